"""GRO files, with every frame: MDAnalysis reads only the first, and zeroes missing velocities."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box
from trajtemp.core.stream import Stream, suffix
from trajtemp.core.topology import Topology
from trajtemp.formats.base import File, FrameRef, Snapshot, TruncatedFrame, check_count, docs_row
from trajtemp.formats.mdanalysis.universe import read_with_mdanalysis
from trajtemp.formats.xdr.trr import Trr

_BOX_ORDER = [[0, 3, 4], [5, 1, 6], [7, 8, 2]]


class Gro(File):
    format = "GRO"
    documentation = docs_row(
        "GRO, one frame or many", "stored", "names", "a topology, or `--guess-masses`"
    )
    recognised_by_name = may_be_compressed = True
    angstroms = speed = 10.0
    velocity_remark = Trr.velocity_remark

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return suffix(path) == "gro"

    def topology(self) -> Topology:
        return read_with_mdanalysis(self.name, "GRO")

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        with Stream(self.path) as stream:
            lines, first = stream.lines(), 1
            while head := list(islice(lines, 2)):
                # Joined files may have blank lines between them. A title may be blank too.
                while head and not head[0].strip() and not b"".join(head[1:]).strip().isdigit():
                    head, first = [*head[1:], *islice(lines, 1)], first + 1
                if not head:
                    break
                try:
                    count = int(head[1]) if len(head) == 2 and head[1].endswith(b"\n") else 0
                    check_count(count)
                    rows = list(islice(lines, count + 1))
                    if len(rows) <= count or not _is_box(rows[-1]):
                        if next(lines, b"").strip():
                            raise ValueError(f"line {first + count + 2} should be its box")
                        yield TruncatedFrame.at_line(self.name, first)
                        return
                    snapshot = _snapshot(rows)
                except ValueError as error:
                    raise InputError(
                        f"{self.name}, frame at line {first}: {error}. Mend or remove that frame."
                    ) from error
                ref = self.ref_with_content(snapshot, count, progress=stream.progress)
                if time := re.search(rb"\bt=\s*([-+]?\d+\.?\d*)", head[0]):
                    ref.time = float(time[1])
                if step := re.search(rb"\bstep=\s*(\d+)", head[0]):
                    ref.step = int(step[1])
                yield ref
                first += count + 3
            if stream.cut:
                yield TruncatedFrame.between_frames(self.name)


def _is_box(line: bytes) -> bool:
    return len(line.split()) in (3, 9) and b"\0" not in line


def _snapshot(rows: list[bytes]) -> Snapshot:
    *atoms, cell = (row.rstrip() for row in rows)
    if not atoms:
        raise ValueError("it has no atoms")
    if not all(atoms):
        raise ValueError("it has a blank line among its atoms")
    point = atoms[0].index(b".", 20)
    width = atoms[0].index(b".", point + 1) - point
    fields = {(len(row) - 20) // width for row in atoms}
    if fields not in ({3}, {6}):
        raise ValueError("only some atoms have velocities, or a line is damaged")
    size = fields.pop() * width
    words = np.frombuffer(b"".join(row[20 : 20 + size] for row in atoms), f"S{width}")
    values = words.astype(np.float64).reshape(len(atoms), -1)
    edges = np.array([*map(float, cell.split()), *[0.0] * 6])[_BOX_ORDER]
    velocities = values[:, 3:] if values.shape[1] == 6 else None
    return Snapshot(Box.single(np.zeros(3), edges), values[:, :3], velocities, 10.0 ** (5 - width))
