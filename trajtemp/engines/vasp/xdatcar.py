"""VASP's XDATCAR, which holds only species, cells and fractional positions."""

import os
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice

from trajtemp.core.arrays import Floats
from trajtemp.core.stream import Stream
from trajtemp.engines.vasp.base import VaspFile, fractional_resolution
from trajtemp.engines.vasp.settings import head_of, of_structure
from trajtemp.formats.base import FrameRef, TruncatedFrame
from trajtemp.formats.libraries import reading
from trajtemp.formats.opening import check_count, docs_row
from trajtemp.formats.rounding import decimal_resolution
from trajtemp.formats.text_rows import CutOff, Lines

_STAMP = re.compile(rb" *Direct configuration= *(\d*)")
_BLANK = re.compile(rb"()\s*$")  # which early versions wrote in place of that


class Xdatcar(VaspFile):
    format = "XDATCAR"
    documentation = docs_row(
        "VASP: XDATCAR",
        "from positions",
        "steps, species; the rest from OUTCAR, INCAR and their kin beside it",
        "without those, `--frame-interval`",
    )

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        lines = head.split(b"\n", 8)[6:8]
        is_named = "XDATCAR" in os.path.basename(path)
        return any(_STAMP.match(line) or (is_named and _BLANK.match(line)) for line in lines)

    def __init__(self, path: str) -> None:
        with reading(path):
            head = head_of(path, b"Direct configuration").splitlines()
            self._own, _, self._header_lines = of_structure(head)
            self._stamp = _BLANK if len(head) > self._header_lines + 1 else _STAMP
            check_count(sum(self._own.counts or ()))
        super().__init__(path, self._own)

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        """Some versions number the configurations by their steps, and others one by one."""
        with closing(self._configurations()) as found:
            first = [one[0] for one in islice(found, 2) if isinstance(one, tuple)]
        are_counted = len(first) == 2 and first[1] == first[0] + 1
        scale = max(self.settings.block or 1, self.settings.output_block or 1) if are_counted else 1
        for one in self._configurations():
            if isinstance(one, TruncatedFrame):
                yield one
                continue
            number, edges, fractions, progress = one
            resolution = fractional_resolution(edges, decimal_resolution(fractions[:200]) or 1e-8)
            ref = self.frame(number * scale, edges, fractions @ edges, resolution, None)
            ref.progress = progress
            yield ref

    def _configurations(
        self,
    ) -> Generator[tuple[int, Floats, Floats, float] | TruncatedFrame, None, None]:
        """A cell that changes is written again before each, with the species."""
        with Stream(self.path) as stream:
            lines, number, gap, edges = Lines(stream, self.name), 0, 1, None
            try:
                for line in lines:
                    first = lines.number
                    if not (stamp := self._stamp.match(line)):
                        edges = self._cell([line, *lines.take(self._header_lines - 1)], lines)
                        stamp = self._stamp.match(lines.take(1)[0])
                    if stamp is None or edges is None:
                        raise lines.error("`Direct configuration=` should stand here")
                    if stamp[1] and number:
                        gap = int(stamp[1]) - number
                    number = int(stamp[1] or number + gap)  # it overflows into asterisks
                    yield number, edges, lines.numbers(self.count), stream.progress
            except CutOff:
                has_rows = self._stamp is _BLANK and lines.number > first + 1
                if line.strip() or has_rows:
                    yield TruncatedFrame.at_line(self.name, lines.number)
            else:
                if lines.has_remnant or stream.cut:
                    yield TruncatedFrame.at_line(self.name, lines.number + 1)

    def _cell(self, header: list[bytes], lines: Lines) -> Floats:
        try:
            own, edges, _ = of_structure([line.decode("latin-1") for line in header])
        except (ValueError, IndexError):
            raise lines.error(
                "no cell or configuration starts here", lines.number - len(header) + 1
            ) from None
        if (own.species, own.counts) != (self._own.species, self._own.counts):
            raise lines.error("the atoms are not those of the first frame")
        return edges
