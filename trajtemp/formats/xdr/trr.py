"""GROMACS's TRR files, in single or double precision."""

import struct
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, BinaryIO

import numpy as np

from trajtemp.core.frames import Box
from trajtemp.core.stream import fill
from trajtemp.formats.base import FrameRef, Layout, Snapshot, check_count, docs_row
from trajtemp.formats.damage import ZEROS_BY_CHANCE
from trajtemp.formats.libraries import reading
from trajtemp.formats.xdr.base import FrameHeader, XdrFile, box_of


class Trr(XdrFile):
    format = "TRR"
    documentation = docs_row("TRR", "stored, or from positions", "steps, time", "a topology")
    separate_write_intervals = True
    force = 0.1
    magics = (struct.pack(">i", 1993),)
    velocity_remark = "half a step before the positions if the integrator was leap-frog (md, sd)"
    shared_bytes, zeros_by_chance = 24, ZEROS_BY_CHANCE

    def header(self, head: bytes) -> FrameHeader:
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

    def opened(self) -> AbstractContextManager[Callable[[FrameRef], Snapshot]]:
        return self._opened_by_library() if self._by_library else self._opened_directly()

    @contextmanager
    def _opened_directly(self) -> Iterator[Callable[[FrameRef], Snapshot]]:
        """Give views of a frame's bytes, so that only the arrays that are used get converted."""

        def fetch(ref: FrameRef) -> Snapshot:
            self._check_count(ref, atoms)
            with reading(ref):
                file.seek(ref.place)
                return self._read(file, ref)

        with open(self.path, "rb", buffering=0) as file:
            with reading(self.name):
                atoms = self.header(file.read(96)).atoms
            yield fetch

    def _read(self, file: BinaryIO, ref: FrameRef) -> Snapshot:
        """After its time and lambda, a frame has the box, the virial, the pressure, x, v and f."""
        sizes = struct.unpack_from(">10i", file.read(76), 24)[2:]
        width = sizes[0] // 9 or max(sizes) // (3 * ref.count)
        numbers = np.empty(2 + sum(sizes) // width, f">f{width}")
        if not fill(file, numbers):
            raise EOFError("the frame is no longer whole")
        ends = list(accumulate((size // width for size in sizes), initial=2))
        edges, *_, x, v, forces = (
            numbers[start:end].reshape(-1, 3) if end > start else None
            for start, end in pairwise(ends)
        )
        if edges is None:
            box = box_of(bytes(36))
        elif width == 4:
            box = box_of(edges.astype(np.float32).tobytes())
        else:
            box = Box.single(np.zeros(3), edges)
        return Snapshot(box, x, v, forces=forces)

    def snapshot(self, ref: FrameRef) -> Snapshot:
        """Its positions are in this machine's byte order."""
        if ref.cache is None:
            x = ref.content.positions
            native = None if x is None else np.asfortranarray(x, x.dtype.char)
            ref.cache = replace(ref.content, positions=native)
        snapshot: Snapshot = ref.cache
        return snapshot

    def box(self, ref: FrameRef) -> Box:
        box: Box = ref.content.box
        return box

    def _snapshot(self, frame: Any, box: Box) -> Snapshot:
        return Snapshot(
            box,
            frame.x if frame.hasx else None,
            frame.v if frame.hasv else None,
            forces=frame.f if frame.hasf else None,
        )
