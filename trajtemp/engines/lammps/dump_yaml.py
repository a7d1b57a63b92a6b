"""LAMMPS's `dump yaml`, whose rows become those of a text dump once their brackets are gone."""

import re
from collections.abc import Iterator

from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.dump import DumpDecoder
from trajtemp.engines.lammps.dump_header import NO_CELL, Cell, Rows, layout_of
from trajtemp.formats.base import FrameRef, TruncatedFrame, check_count, docs_row
from trajtemp.formats.text_rows import CutOff, Lines

_WITHOUT_MARKS = bytes.maketrans(b',]"', b"   ")


class YamlDump(DumpDecoder):
    format = "LAMMPS YAML dump"
    documentation = docs_row("LAMMPS YAML dump", "as a text dump", "the same", "the same")
    binary = may_be_one_rank = False
    why_no_time = "it has no times"

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(re.match(rb"---\s+creator: LAMMPS", head))

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        with Stream(self.path) as stream:
            lines = Lines(stream, self.name)
            header: dict[bytes, list[bytes]] = {}  # the lines of each key
            key = b""
            try:
                for line in lines:
                    if line.startswith(b"data:"):
                        ref = self._frame(header, lines)
                        ref.progress, header = stream.progress, {}
                        yield ref
                    elif line[:1].isalpha():
                        key, _, value = line.partition(b":")
                        header[key] = [value] if value.strip() else []
                    elif line.startswith(b" ") and key in header:
                        header[key].append(line)
            except CutOff:
                pass
            if header or stream.cut:
                yield TruncatedFrame.at_line(self.name, lines.number)

    def _frame(self, header: dict[bytes, list[bytes]], lines: Lines) -> FrameRef:
        def words(key: bytes) -> list[bytes]:
            return re.findall(
                rb"[^\s,\"']+",
                re.sub(rb"(?m)^\s*-? ?\[|\]\s*$", b" ", b"".join(header.get(key, ()))),
            )

        try:
            check_count(count := int(words(b"natoms")[0]))
            step, layout = int(words(b"timestep")[0]), layout_of(b" ".join(words(b"keywords")))
            time = float(words(b"time")[0]) if b"time" in header else None
            bounds, cell = list(map(float, words(b"box"))), NO_CELL
            if bounds:
                x, y, z = (word == b"p" for word in words(b"boundary")[::2])
                cell = Cell.restricted(bounds[:6], bounds[6:], (x, y, z))
        except (ValueError, IndexError):
            raise lines.error("the header of this frame is damaged") from None
        first, rows = lines.number + 1, lines.take(count)
        text = b"".join(rows).replace(b"- [", b"   ").translate(_WITHOUT_MARKS)
        units = words(b"units")[0].decode() if b"units" in header else None
        place = Rows(0, len(text), first, cell)
        return FrameRef(self, place, count, layout, step, time, units=units, content=text)
