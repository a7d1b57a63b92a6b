"""What XTC and TRR files share. We walk their frame headers, and MDAnalysis decodes the frames.

Its low-level classes are used, as its readers leave offset and lock files beside the input.
"""

import os
import struct
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from trajtemp.box import Box
from trajtemp.errors import InputError
from trajtemp.read.base import File, FrameRef, Layout, Snapshot, TruncatedFrame
from trajtemp.read.libraries import mdanalysis, reading
from trajtemp.read.rounding import TimeFit, refined_time

_HEADER = 128  # bytes, enough for either format


class FrameHeader(NamedTuple):
    size: int  # of the whole frame
    atoms: int
    step: int
    time: float
    layout: Layout


class XdrFile(File):
    seekable = half_step_temperature = True
    angstroms = speed = 10.0
    why_no_time = "its times are only the frame numbers"

    @abstractmethod
    def _header(self, head: bytes) -> FrameHeader: ...

    @abstractmethod
    def _snapshot(self, frame: Any, box: Box) -> Snapshot: ...

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        steps, times = self._first_steps_and_times(TimeFit.FRAMES)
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

    def _first_steps_and_times(self, frames: int) -> tuple[list[int], list[float]]:
        """Return the steps and times of the first frames. Damage is reported when it is reached."""
        steps, times = [], []
        with suppress(InputError):
            for item in islice(self._walk(), frames):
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
                advance = (header.step - step + 2**31) % 2**32 - 2**31
                step = step + advance if frame else header.step % 2**32
                place, offset, frame = offset, offset + header.size, frame + 1
                yield FrameRef(
                    self,
                    place,
                    header.atoms,
                    header.layout,
                    step,
                    header.time,
                    progress=offset / size,
                )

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
    decimals = np.frombuffer(single_precision, np.float32).astype(str)
    return Box.single(np.zeros(3), decimals.astype(float))
