"""DL_POLY: its HISTORY, under any name. MDAnalysis reads its CONFIG."""

import re
from collections.abc import Generator
from contextlib import closing

import numpy as np

from trajtemp.core.frames import Box
from trajtemp.core.stream import Stream
from trajtemp.core.topology import Topology
from trajtemp.engines.base import Engine
from trajtemp.formats.base import File, FrameRef, Snapshot, TruncatedFrame, check_count, docs_row
from trajtemp.formats.mdanalysis.universe import named_topology
from trajtemp.formats.rounding import decimal_resolution
from trajtemp.formats.table import CutOff, Lines

_STAMP = rb" *timestep +(\d+) +(\d+) +([012]) +(\d) +([-+.\deE]+)(?: +([-+.\deE]+))?"
_KEYS = re.compile(rb"( +\d+){3,5}\s*$")  # the line after the title
_VECTOR = re.compile(rb"(\s*[-+]?\d*\.[-+\deE]+){3}\s*$")
_PARALLELEPIPEDS, _SLAB = (1, 2, 3), 6  # of its kinds of boundary; 0 is none


class History(File):
    format = "DL_POLY HISTORY"
    documentation = docs_row(
        "DL_POLY HISTORY",
        "stored, or from positions",
        "origin, steps, time, names, masses, forces",
        "",
    )
    has_origin = may_be_compressed = True
    force = 0.01

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        """A run that was continued has no title."""
        return bool(re.match(rb"([^\n]*\n[ \d]+\r?\n)?" + _STAMP, head))

    def topology(self) -> Topology | None:
        with closing(self.scan()) as frames:
            first = next(frames, None)
        if not isinstance(first, FrameRef):
            return None
        return named_topology(self.name, first.content.types.tolist())

    def scan(self) -> Generator[FrameRef | TruncatedFrame, None, None]:
        with Stream(self.path) as stream:
            lines = Lines(stream, self.name)
            try:
                for line in lines:
                    if stamp := re.match(_STAMP, line):
                        ref = self._frame(stamp, lines)
                        ref.progress = stream.progress
                        yield ref
                    elif lines.number > 2 and line.strip() and not _KEYS.match(line):
                        place = lines.number  # of a title, if the header is written again
                        if not _KEYS.match(lines.take(1)[0]):
                            raise lines.error("a line `timestep` should stand here", place)
            except CutOff:
                yield TruncatedFrame.at_line(self.name, lines.number)
            else:
                if lines.has_remnant or stream.cut:
                    yield TruncatedFrame.at_line(self.name, lines.number + 1)

    def _frame(self, stamp: re.Match[bytes], lines: Lines) -> FrameRef:
        step, count, level, boundary = map(int, stamp.groups()[:4])
        box, each = Box.absent(), level + 2  # lines for an atom
        rows = lines.take(1 if count or boundary else 0)
        if boundary or (rows and _VECTOR.match(rows[0])):  # later versions always write a cell
            edges, rows = lines.parsed(rows + lines.take(2), "rrr", lines.number - 2), []
            if boundary in (*_PARALLELEPIPEDS, _SLAB):
                box = Box.single(-edges.sum(axis=0) / 2, edges, (True, True, boundary != _SLAB))
        start = lines.number + 1 - len(rows)
        try:
            check_count(count)
            rows += lines.take(count * each - len(rows))
            words = [row.split() for row in rows[::each]]
            order = np.argsort([int(row[1]) for row in words], kind="stable")
            names = np.array([row[0].decode() for row in words])[order]
            masses = np.array([float(row[2]) for row in words])[order]
            time = float(stamp[6]) if stamp[6] else step * float(stamp[5])
        except (ValueError, IndexError):
            raise lines.error(
                "an atom of this frame lacks its name, number or mass", start
            ) from None
        x, v, forces = (
            lines.parsed(rows[part::each], "rrr", start + part, each)[order]
            if part < each
            else None
            for part in (1, 2, 3)
        )
        assert x is not None
        resolution = decimal_resolution(x[:200]) if count else 0.0
        snapshot = Snapshot(box, x, v, resolution, masses=masses, types=names, forces=forces)
        return self.ref_with_content(snapshot, count, step=step, time=time, time_error=5e-7)


class DlPoly(Engine):
    name = "DL_POLY"
    formats = (History,)


ENGINE = DlPoly()
