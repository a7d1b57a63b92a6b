"""GROMACS's TRR files, in single or double precision."""

import struct
from typing import Any

from trajtemp.box import Box
from trajtemp.read.base import Layout, Snapshot
from trajtemp.read.formats.xdr import XdrFile
from trajtemp.read.formats.xdr_frames import FrameHeader
from trajtemp.read.opening import check_count, docs_row


class Trr(XdrFile):
    format = "TRR"
    documentation = docs_row("TRR", "stored, or from positions", "steps, time", "a topology")
    separate_write_intervals = True
    force = 0.1
    magics = (struct.pack(">i", 1993),)
    velocity_remark = "half a step before the positions if the integrator was leap-frog (md, sd)"
    _shared_bytes, _zeros_by_chance = 24, 7

    def _header(self, head: bytes) -> FrameHeader:
        *sizes, atoms, step, _ = struct.unpack_from(">13i", head, 24)
        check_count(atoms)
        box, (x, v, f) = sizes[2], sizes[7:]
        width = box // 9 or max(x, v, f) // max(3 * atoms, 1)
        fitting = {x, v, f} <= {0, 3 * atoms * width} and set(sizes[2:5]) <= {0, 9 * width}
        if width not in (4, 8) or not fitting or any(sizes[:2] + sizes[5:7]):
            raise ValueError(f"a frame's sizes do not suit its {atoms:,} atoms")
        (time,) = struct.unpack_from(">f" if width == 4 else ">d", head, 76)
        layout = Layout.holding(positions=bool(x), velocities=bool(v), forces=bool(f))
        return FrameHeader(76 + 2 * width + sum(sizes), atoms, step, time, layout)

    def _snapshot(self, frame: Any, box: Box) -> Snapshot:
        return Snapshot(
            box,
            frame.x if frame.hasx else None,
            frame.v if frame.hasv else None,
            forces=frame.f if frame.hasf else None,
        )
