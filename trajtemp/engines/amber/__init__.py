"""Amber: its text restarts, with positions, then velocities and a box if there are any, six to a
line. Its NetCDF files and its prmtop are formats that others share."""

import re
from collections.abc import Iterator

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.frames import Box, edges_from_cosines
from trajtemp.core.stream import Stream
from trajtemp.engines.base import Engine
from trajtemp.formats.base import File, FrameRef, Snapshot, TruncatedFrame, check_count, docs_row
from trajtemp.formats.libraries import reading
from trajtemp.formats.netcdf import NetCdf
from trajtemp.formats.table import Lines

_START = re.compile(
    rb"[^\n\0]*\n *\d+( +[-+.\deE]+)* *\r?\n([ \d-]{4}\.\d{7}){3}(([ \d-]{4}\.\d{7}){3})? *\r?\n"
)
_WIDTH = 12
_SHORTEST_EDGE = 5  # Å. No atom is that fast: as a velocity it would be 100 Å/ps.


class AmberRestart(File):
    format = "Amber text restart"
    documentation = docs_row("Amber text restart", "stored", "time", "a topology")
    may_be_compressed = True
    speed = 20.455  # Å/ps, as Amber rounds its unit
    velocity_remark = NetCdf.velocity_remark

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(_START.match(head))

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        yield self._frame()

    def _frame(self) -> FrameRef | TruncatedFrame:
        with Stream(self.path) as stream, reading(self.name):
            lines = Lines(stream, self.name)
            _, header = lines.take(2)
            count, *stamp = header.split()
            check_count(atoms := int(count))
            rows = [row for line in lines if (row := line.rstrip())]
            size = (atoms + 1) // 2  # lines, for one vector of each atom
            # With one or two atoms, a box takes as many lines as the velocities.
            has_velocities = len(rows) >= 2 * size and not (len(rows) == 2 and _is_box(rows[1]))
            rest = rows[2 * size if has_velocities else size :]
            is_whole = len(rows) >= size and len(rest) <= 1 and not lines.has_remnant
            if not (is_whole and all(map(_is_box, rest))):
                return TruncatedFrame.at_line(self.name, lines.number)
            positions = _numbers(rows[:size]).reshape(atoms, 3)
            velocities = (
                _numbers(rows[size : 2 * size]).reshape(atoms, 3) if has_velocities else None
            )
            box = Box.absent()
            if rest:
                cell = np.append(_numbers(rest), [90.0] * 3)
                edges = edges_from_cosines(cell[:3], np.cos(np.radians(cell[3:6])))
                box = Box.single(np.zeros(3), edges)
            time = float(stamp[0]) if stamp else None
        snapshot = Snapshot(box, positions, velocities, 1e-7)
        return self.ref_with_content(snapshot, atoms, time=time, progress=1.0)


def _numbers(rows: list[bytes]) -> Floats:
    return np.frombuffer(b"".join(rows), f"S{_WIDTH}").astype(np.float64)


def _is_box(row: bytes) -> bool:
    return len(row) % _WIDTH == 0 and bool((_numbers([row]) > _SHORTEST_EDGE).all())


class Amber(Engine):
    name = "Amber"
    formats = (AmberRestart,)
    refusals_by_suffix = {
        "mdvel": "Amber's text velocities are not read. Convert them with "
        "`printf 'trajin mdcrd mdvel FILE\\ntrajout run.nc\\n' | cpptraj prmtop`."
    }


ENGINE = Amber()
