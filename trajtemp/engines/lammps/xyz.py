"""LAMMPS's `dump xyz`: types and positions in order of id, in the run's units, with no box."""

import re

from trajtemp.core.box import Box
from trajtemp.formats import table
from trajtemp.formats.base import FrameRef, Snapshot, docs_row
from trajtemp.formats.rounding import decimal_resolution
from trajtemp.formats.xyz import Xyz

_COMMENT = r"Atoms\. Timestep: *(\d+)(?: +Time: *(\S+))?"
_START = re.compile(rb"\s*\d+[ \t\r]*\n *" + _COMMENT.encode())
_KINDS = {"type": table.LABEL, "position": table.REAL}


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
        ref = self._ref_with_content(snapshot, len(rows), step=int(stamp[1]))
        if stamp[2]:
            ref.time, ref.time_error = float(stamp[2]), 1e-6
        return ref
