"""An OpenMM State as XmlSerializer and saveState write it, which is one frame."""

from collections.abc import Iterator

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.box import Box
from trajtemp.core.stream import Stream
from trajtemp.engines.openmm.system import root_element
from trajtemp.formats.base import File, FrameRef, Snapshot, TruncatedFrame, docs_row
from trajtemp.formats.libraries import reading

_VECTORS = ("A", "B", "C", "Position", "Velocity", "Force")


class OpenMmState(File):
    format, writer = "State XML", "OpenMM"
    documentation = docs_row(
        "OpenMM State XML", "stored", "step, time", "`system.xml`, or another topology"
    )
    may_be_compressed = True
    angstroms = speed = 10.0
    force = 0.1
    velocity_remark = "half a step before the positions under most of OpenMM's integrators"

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return root_element(head) == b"State"

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        from xml.parsers import expat

        stamp: dict[str, str] = {}
        numbers: dict[str, list[float]] = {name: [] for name in _VECTORS}

        def start(tag: str, values: dict[str, str]) -> None:
            if tag == "State":
                stamp.update(values)
            elif tag in numbers:
                numbers[tag] += (float(values[axis]) for axis in "xyz")

        def vectors(*tags: str) -> Floats | None:
            values = np.concatenate([numbers[tag] for tag in tags])
            return values.reshape(-1, 3) if len(values) else None

        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        remedy = "Write it again, from context.getState(positions=True, velocities=True)."
        with Stream(self.path) as stream, reading(self.name, remedy):
            while chunk := stream.read(2**20):
                parser.Parse(chunk)
            parser.Parse(b"", True)
            x, v, forces = (vectors(tag) for tag in _VECTORS[3:])
            counts = {len(one) for one in (x, v, forces) if one is not None}
            if len(counts) != 1:
                raise ValueError("it has no positions or velocities, or not equally many")
            edges = vectors("A", "B", "C")
            box = Box.absent() if edges is None else Box.single(np.zeros(3), edges)
            step = int(stamp["stepCount"]) if "stepCount" in stamp else None
            time = float(f"{float(stamp['time']):.11g}") if "time" in stamp else None
        snapshot = Snapshot(box, x, v, forces=forces)
        yield self._ref_with_content(snapshot, counts.pop(), step=step, time=time, progress=1.0)
