"""VASP's vasprun.xml, read line by line, as a run that was stopped leaves no whole XML."""

import re
from collections.abc import Iterator

from trajtemp.core.stream import Stream
from trajtemp.engines.vasp.base import VaspFile, fractional_resolution
from trajtemp.engines.vasp.settings import of_vasprun
from trajtemp.formats.base import FrameRef, TruncatedFrame
from trajtemp.formats.opening import docs_row
from trajtemp.formats.text_rows import CutOff, Lines

_VECTOR = "-rrr-"  # <v> x y z </v>


class Vasprun(VaspFile):
    format = "vasprun.xml"
    documentation = docs_row(
        "VASP: vasprun.xml",
        "from positions",
        "steps, time, masses, fixed atoms, forces",
        "",
    )

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(re.match(rb"\s*(<\?xml[^>]*>)?\s*<modeling>", head))

    def __init__(self, path: str) -> None:
        super().__init__(path, of_vasprun(path))

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        """A step ends with its kinetic energy. That of a learned force field is no calculation."""
        with Stream(self.path) as stream:
            lines, steps = Lines(stream, self.name), 0
            edges = fractions = forces = None
            try:
                for line in lines:
                    if b'name="basis"' in line:
                        edges = lines.numbers(3, _VECTOR)
                    elif b'name="positions"' in line:
                        fractions, forces = lines.numbers(self.count, _VECTOR), None
                    elif b'<varray name="forces"' in line:
                        forces = lines.numbers(self.count, _VECTOR)
                    elif b'name="kinetic"' in line:
                        steps += 1
                        if edges is None or fractions is None:
                            continue
                        step = steps * self.settings.steps_per_energy
                        resolution = fractional_resolution(edges)
                        ref = self.frame(step, edges, fractions @ edges, resolution, forces)
                        ref.progress, fractions = stream.progress, None
                        yield ref
                    elif b'name="primitive_cell"' in line:  # which may have fewer atoms
                        next((one for one in lines if b"</structure>" in one), None)
                    elif b'name="finalpos"' in line or b"</modeling>" in line:
                        return
            except CutOff:
                pass
            what = f"{self.name}, line {lines.number}: the file is cut off after step {steps}"
            yield TruncatedFrame(what, partly_there=False)
