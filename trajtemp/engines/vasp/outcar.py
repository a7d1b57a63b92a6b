"""VASP's OUTCAR, whose positions have five decimals."""

import re
from collections.abc import Iterator

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.stream import Stream
from trajtemp.engines.vasp.base import VaspFile
from trajtemp.engines.vasp.settings import of_outcar
from trajtemp.formats.base import FrameRef, TruncatedFrame
from trajtemp.formats.opening import docs_row
from trajtemp.formats.text_rows import CutOff, Lines

_NUMBER = re.compile(rb"-?\d+\.\d{9}")  # wide ones run into each other


class Outcar(VaspFile):
    format = "OUTCAR"
    documentation = docs_row("VASP: OUTCAR", "from positions", "the same, with fewer digits", "")

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(re.search(rb"(?m)^ vasp\.\d", head[:2000]))

    def __init__(self, path: str) -> None:
        super().__init__(path, of_outcar(path))

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        """A step ends with its kinetic energy, and has the last positions before that. While a
        force field is learnt, it may have them twice: with its forces, and then with the exact."""
        with Stream(self.path) as stream:
            lines, steps = Lines(stream, self.name), 0
            edges = rows = None
            try:
                for line in lines:
                    if b"direct lattice vectors" in line:
                        edges = _edges(lines)
                    elif b"TOTAL-FORCE" in line and line.split()[0] == b"POSITION":
                        lines.take(1)
                        rows = lines.numbers(self.count, "rrrrrr")
                    elif b"nergy EKIN " in line:
                        steps += 1
                        if edges is None or rows is None:  # a low NWRITE leaves them out
                            continue
                        step = steps * self.settings.steps_per_energy
                        ref = self.frame(step, edges, rows[:, :3], 1e-5, rows[:, 3:])
                        ref.progress, rows = stream.progress, None
                        yield ref
                    elif line.startswith(b" vasp.") and steps:
                        raise lines.error("another run starts here; split the file, and give both")
            except CutOff:
                yield TruncatedFrame.at_line(self.name, lines.number)
            else:
                if rows is not None:
                    yield TruncatedFrame.at_line(self.name, lines.number)


def _edges(lines: Lines) -> Floats:
    numbers = [_NUMBER.findall(row)[:3] for row in lines.take(3)]
    if any(len(row) < 3 for row in numbers):
        raise lines.error("the lattice vectors are damaged")
    return np.array(numbers, dtype=np.float64)
