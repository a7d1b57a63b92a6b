"""GROMACS's XTC and TRR files. We walk their frame headers, and MDAnalysis decodes the frames.

Its low-level classes are used, as its readers leave offset and lock files beside the input.
"""

import os
import struct
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any, ClassVar, NamedTuple

import numpy as np

from trajtemp.box import Box
from trajtemp.errors import InputError
from trajtemp.read.base import File, FrameRef, Layout, Snapshot, TruncatedFrame
from trajtemp.read.formats.lammps.dump_header import check_count
from trajtemp.read.mdanalysis.library import mdanalysis, reading
from trajtemp.read.rounding import TimeFit, refined_time

_HEADER = 128  # bytes, enough for either format


class _Header(NamedTuple):
    size: int  # of the whole frame
    atoms: int
    step: int
    time: float
    layout: Layout


class _XdrFile(File):
    seekable = True
    angstroms = speed = 10.0
    why_no_time = "its times are only the frame numbers"
    magics: ClassVar[tuple[bytes, ...]]

    @abstractmethod
    def _header(self, head: bytes) -> _Header: ...

    @abstractmethod
    def _snapshot(self, frame: Any, box: Box) -> Snapshot: ...

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        steps, times = self._first_steps_and_times()
        # Converters fill in frame numbers, or zeros, where they have no steps or times.
        has_steps = len(steps) < 2 or len(set(steps)) > 1
        numbered = times == steps == list(range(len(steps)))
        has_times = len(times) < 2 or (len(set(times)) > 1 and not numbered)
        fit = TimeFit.through(steps if has_steps else range(len(steps)), times)
        for frame, item in enumerate(self._walk()):
            if isinstance(item, FrameRef):
                tick = (item.step or 0) if has_steps else frame
                time, item.time_error = refined_time(fit, tick, item.time or 0.0)
                item.time = time if has_times else None
                item.step = item.step if has_steps and (has_times or not numbered) else None
            yield item

    def _first_steps_and_times(self) -> tuple[list[int], list[float]]:
        """Return the steps and times of the first frames. Damage is reported when it is reached."""
        steps, times = [], []
        with suppress(InputError):
            for item in islice(self._walk(), TimeFit.FRAMES):
                if isinstance(item, FrameRef):
                    steps.append(item.step or 0)
                    times.append(item.time or 0.0)
        return steps, times

    def _walk(self) -> Iterator[FrameRef | TruncatedFrame]:
        with open(self.path, "rb", buffering=0) as file:
            size, offset, frame, step = os.fstat(file.fileno()).st_size, 0, 0, 0
            while offset < size:
                file.seek(offset)
                head = file.read(_HEADER)
                try:
                    if head.strip(b"\0") and len(head) >= 4 and not head.startswith(self.magics):
                        raise ValueError("no frame starts here")
                    header = self._header(head) if head.strip(b"\0") else None
                except struct.error:
                    header = None
                except ValueError as error:
                    raise InputError(
                        f"{self.name}, byte {offset:,}: {error}. The file is damaged there; "
                        f"use --stop {frame} for the frames before."
                    ) from error
                if header is None or offset + header.size > size:
                    yield TruncatedFrame(
                        f"{self.name}: frame {frame} is incomplete, cut off at byte {size:,}"
                    )
                    return
                # Steps are stored in 32 bits, and long runs wrap around.
                step += (
                    (header.step - step + 2**31) % 2**32 - 2**31 if frame else header.step % 2**32
                )
                place, offset, frame = offset, offset + header.size, frame + 1
                _, atoms, _, time, layout = header
                yield FrameRef(self, place, atoms, layout, step, time, progress=offset / size)

    @contextmanager
    def opened(self) -> Iterator[Callable[[FrameRef], Snapshot]]:
        with reading(self.name):
            file = getattr(mdanalysis("lib.formats.libmdaxdr"), f"{self.format}File")(self.path)

        def fetch(ref: FrameRef) -> Snapshot:
            if ref.count != file.n_atoms:
                raise InputError(
                    f"{ref}: {ref.count:,} atoms, where the first frame has {file.n_atoms:,}. "
                    "Analyse the two parts separately."
                )
            with reading(ref):
                file.set_offsets(np.array([0, ref.place]))
                file.seek(1)
                frame = file.read()
            return self._snapshot(frame, _box(frame.box.tobytes()))

        with file:
            yield fetch


@lru_cache(maxsize=1)
def _box(single_precision: bytes) -> Box:
    """Return the box with the decimal edges that single precision stands for."""
    return Box.single(
        np.zeros(3), np.frombuffer(single_precision, np.float32).astype(str).astype(float)
    )


class Xtc(_XdrFile):
    format = "XTC"
    writer_may_be_lammps = scaled_from_any_units = True
    magics = (struct.pack(">i", 1995), struct.pack(">i", 2023))
    _layout = Layout.holding(positions=True, velocities=False)

    def _header(self, head: bytes) -> _Header:
        magic, atoms, step, time = struct.unpack_from(">iiif", head)
        check_count(atoms)
        if atoms <= 9:  # too few to be compressed
            return _Header(56 + 12 * atoms, atoms, step, time, self._layout)
        if magic == 2023:
            raise ValueError("XTC's 64-bit variant, for over 300 million atoms, is not supported")
        (packed,) = struct.unpack_from(">i", head, 88)
        if not atoms // 8 <= packed <= 13 * atoms + 64:
            raise ValueError(f"a frame claims {atoms:,} atoms in {packed:,} bytes")
        return _Header(92 + (packed + 3) // 4 * 4, atoms, step, time, self._layout)

    def _snapshot(self, frame: Any, box: Box) -> Snapshot:
        rounded = len(frame.x) > 9 and frame.prec > 0
        return Snapshot(
            box, np.asfortranarray(frame.x), resolution=1 / frame.prec if rounded else 0.0
        )


class Trr(_XdrFile):
    format = "TRR"
    separate_write_intervals = True
    magics = (struct.pack(">i", 1993),)
    velocity_remark = "half a step before the positions if the integrator was leap-frog (md, sd)"

    def _header(self, head: bytes) -> _Header:
        *sizes, atoms, step, _ = struct.unpack_from(">13i", head, 24)
        check_count(atoms)
        box, (x, v, f) = sizes[2], sizes[7:]
        width = box // 9 or max(x, v, f) // max(3 * atoms, 1)
        if width not in (4, 8) or min(sizes) < 0 or {x, v, f} - {0, 3 * atoms * width}:
            raise ValueError(f"a frame's sizes do not suit its {atoms:,} atoms")
        (time,) = struct.unpack_from(">f" if width == 4 else ">d", head, 76)
        layout = Layout.holding(positions=bool(x), velocities=bool(v))
        return _Header(76 + 2 * width + sum(sizes), atoms, step, time, layout)

    def _snapshot(self, frame: Any, box: Box) -> Snapshot:
        return Snapshot(box, frame.x if frame.hasx else None, frame.v if frame.hasv else None)
