"""LAMMPS's `dump yaml` and `dump xyz`."""

import re
from collections.abc import Generator

from trajtemp.core.frames import Box
from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.dump import DumpDecoder
from trajtemp.engines.lammps.dump_header import NO_CELL, Cell, Rows, layout_of
from trajtemp.formats import table
from trajtemp.formats.base import (
    File,
    FrameRef,
    OpenRequest,
    Snapshot,
    TruncatedFrame,
    check_count,
    docs_row,
)
from trajtemp.formats.rounding import decimal_resolution
from trajtemp.formats.table import CutOff, Lines
from trajtemp.formats.xyz import Xyz

_WITHOUT_MARKS = bytes.maketrans(b',]"', b"   ")
_COMMENT = r"Atoms\. Timestep: *(\d+)(?: +Time: *(\S+))?"
_START = re.compile(rb"\s*\d+[ \t\r]*\n *" + _COMMENT.encode())
_KINDS = {"type": table.LABEL, "position": table.REAL}


class YamlDump(DumpDecoder):
    format = "LAMMPS YAML dump"
    documentation = docs_row("LAMMPS YAML dump", "as a text dump", "the same", "the same")
    binary = may_be_one_rank = False
    why_no_time = "it has no times"

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(re.match(rb"---\s+creator: LAMMPS", head))

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        dump = cls(request.path)
        is_triclinic = re.search(rb"box:\s*(- \[.*\s*){4}", request.head)
        return dump.examined(request.folder) if is_triclinic else dump

    def _scan(self) -> Generator[FrameRef | TruncatedFrame, None, None]:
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


class DumpXyz(Xyz):
    format = "LAMMPS XYZ dump"
    documentation = docs_row(
        "LAMMPS `dump xyz`",
        "from positions",
        "steps, types",
        "a data file, for the box, masses and units; `--timestep`",
    )
    writer = "LAMMPS"
    has_fixed_units = False

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(_START.match(head))

    def _frame(self, comment: str, rows: list[bytes], line: int) -> FrameRef:
        if not (stamp := re.match(_COMMENT, comment)):
            raise ValueError("its second line gives no time step")
        columns = self._columns(rows, ["type", *["position"] * 3], _KINDS, line)
        types, positions = columns["type"], columns["position"]
        named = len(rows) and not types[0].isdecimal()  # by `dump_modify element`
        resolution = decimal_resolution(positions[:200]) if rows else 0.0
        snapshot = Snapshot(
            Box.absent(),
            positions,
            None,
            resolution,
            types=types,
            elements=types if named else None,
        )
        ref = self.ref_with_content(snapshot, len(rows), step=int(stamp[1]))
        if stamp[2]:
            ref.time, ref.time_error = float(stamp[2]), 1e-6
        return ref
