"""XTC files, which hold positions rounded to a grid."""

import struct
from typing import Any, BinaryIO

import numpy as np

from trajtemp.box import Box
from trajtemp.read.base import FrameRef, Layout, Snapshot
from trajtemp.read.damage import Damage
from trajtemp.read.formats.xdr import XdrFile
from trajtemp.read.formats.xdr_frames import FrameHeader
from trajtemp.read.formats.xtc_check import MOST_UNCOMPRESSED, PACKED_START, is_whole
from trajtemp.read.libraries import reading
from trajtemp.read.opening import check_count, docs_row


class Xtc(XdrFile):
    format = "XTC"
    documentation = docs_row(
        "XTC", "from positions", "steps, time", "a topology; the data file for a LAMMPS run"
    )
    writer_may_be_lammps = scaled_from_any_units = True
    magics = (struct.pack(">i", 1995), struct.pack(">i", 2023))
    _shared_bytes, _zeros_by_chance = 8, 3
    _layout = Layout.holding(positions=True, velocities=False)

    def __init__(self, path: str) -> None:
        super().__init__(path)
        steps, _ = self._first_steps_and_times(2)
        # OpenMM's first frame is one interval in. Those of GROMACS and LAMMPS are at step 0.
        self.restarts_steps = bool(steps) and steps[0] > 0 and steps[-1] == len(steps) * steps[0]

    def _header(self, head: bytes) -> FrameHeader:
        magic, atoms, step, time = struct.unpack_from(">iiif", head)
        check_count(atoms)
        if atoms <= MOST_UNCOMPRESSED:
            return FrameHeader(56 + 12 * atoms, atoms, step, time, self._layout)
        if magic == 2023:
            raise ValueError("XTC's 64-bit variant, for over 300 million atoms, is not supported")
        (packed,) = struct.unpack_from(">i", head, 88)
        if not atoms // 8 <= packed <= 13 * atoms + 64:
            raise ValueError(f"a frame claims {atoms:,} atoms in {packed:,} bytes")
        padding = -packed % 4
        size = PACKED_START + packed + padding
        return FrameHeader(size, atoms, step, time, self._layout, padding)

    def _check(self, file: BinaryIO, ref: FrameRef) -> None:
        file.seek(ref.place)
        with reading(ref):
            head = file.read(PACKED_START)
            frame = head + file.read(max(self._header(head).size - len(head), 0))
            if not is_whole(frame):
                raise Damage(f"{ref}: its compressed positions do not make up its atoms")

    def _snapshot(self, frame: Any, box: Box) -> Snapshot:
        resolution = 1 / frame.prec if len(frame.x) > MOST_UNCOMPRESSED else 0.0
        return Snapshot(box, np.asfortranarray(frame.x), resolution=resolution)
