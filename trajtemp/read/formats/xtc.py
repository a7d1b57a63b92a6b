"""XTC files, which hold positions rounded to a grid."""

import struct
from typing import Any

import numpy as np

from trajtemp.box import Box
from trajtemp.read.base import Layout, Snapshot
from trajtemp.read.formats.xdr import FrameHeader, XdrFile
from trajtemp.read.opening import check_count, docs_row


class Xtc(XdrFile):
    format = "XTC"
    documentation = docs_row(
        "XTC", "from positions", "steps, time", "a topology; the data file for a LAMMPS run"
    )
    writer_may_be_lammps = scaled_from_any_units = True
    magics = (struct.pack(">i", 1995), struct.pack(">i", 2023))
    _layout = Layout.holding(positions=True, velocities=False)

    def __init__(self, path: str) -> None:
        super().__init__(path)
        steps, _ = self._first_steps_and_times(2)
        # OpenMM's first frame is one interval in. Those of GROMACS and LAMMPS are at step 0.
        self.restarts_steps = bool(steps) and steps[0] > 0 and steps[-1] == len(steps) * steps[0]

    def _header(self, head: bytes) -> FrameHeader:
        magic, atoms, step, time = struct.unpack_from(">iiif", head)
        check_count(atoms)
        if atoms <= 9:  # too few to be compressed
            return FrameHeader(56 + 12 * atoms, atoms, step, time, self._layout)
        if magic == 2023:
            raise ValueError("XTC's 64-bit variant, for over 300 million atoms, is not supported")
        (packed,) = struct.unpack_from(">i", head, 88)
        if not atoms // 8 <= packed <= 13 * atoms + 64:
            raise ValueError(f"a frame claims {atoms:,} atoms in {packed:,} bytes")
        return FrameHeader(92 + (packed + 3) // 4 * 4, atoms, step, time, self._layout)

    def _snapshot(self, frame: Any, box: Box) -> Snapshot:
        resolution = 1 / frame.prec if len(frame.x) > 9 and frame.prec > 0 else 0.0
        return Snapshot(box, np.asfortranarray(frame.x), resolution=resolution)
