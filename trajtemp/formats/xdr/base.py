"""What XTC and TRR files share. We walk their frame headers, and MDAnalysis can decode the frames.

Its low-level classes are used, as its readers leave offset and lock files beside the input.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any, BinaryIO, ClassVar

import numpy as np

from trajtemp.core.box import Box
from trajtemp.core.errors import InputError
from trajtemp.formats.base import File, FrameRef, Snapshot, TruncatedFrame
from trajtemp.formats.libraries import mdanalysis, reading
from trajtemp.formats.library_files import plainly_named
from trajtemp.formats.rounding import TimeFit, refined_time
from trajtemp.formats.xdr.frames import FrameFinder, FrameHeader


class XdrFile(File):
    seekable = half_step_temperature = True
    angstroms = speed = 10.0
    why_no_time = "its times are only the frame numbers"
    _by_library = False
    _shared_bytes: ClassVar[int]  # at the start of every frame
    _zeros_by_chance: ClassVar[int]  # bytes at the end of a frame

    @abstractmethod
    def _header(self, head: bytes) -> FrameHeader: ...

    @abstractmethod
    def _snapshot(self, frame: Any, box: Box) -> Snapshot: ...

    def _check(self, file: BinaryIO, ref: FrameRef) -> None:
        """Raise Damage for a frame that it would not be safe to decode."""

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
            finder = FrameFinder(
                file,
                self.name,
                self._header,
                shared=self._shared_bytes,
                zeros_by_chance=self._zeros_by_chance,
            )
            step = None
            for item in finder:
                if isinstance(item, TruncatedFrame):
                    yield item
                    continue
                offset, header = item
                if step is None:
                    step = header.step % 2**32
                # Steps are stored in 32 bits, and long runs wrap around.
                step += (header.step - step + 2**31) % 2**32 - 2**31
                progress = (offset + header.size) / finder.size
                yield FrameRef(
                    self, offset, header.atoms, header.layout, step, header.time, progress=progress
                )

    def through_mdanalysis(self) -> File:
        self._by_library = True
        return self

    def _check_count(self, ref: FrameRef, atoms: int) -> None:
        if ref.count != atoms:
            raise InputError(
                f"{ref}: {ref.count:,} atoms, where the first frame has {atoms:,}. "
                "Analyse the two parts separately."
            )

    @contextmanager
    def _opened_by_library(self) -> Iterator[Callable[[FrameRef], Snapshot]]:
        def fetch(ref: FrameRef) -> Snapshot:
            self._check_count(ref, file.n_atoms)
            self._check(raw, ref)
            with reading(ref):
                file.set_offsets(np.array([0, ref.place]))
                file.seek(1)
                frame = file.read()
            return self._snapshot(frame, box_of(frame.box.tobytes()))

        library = mdanalysis("lib.formats.libmdaxdr")
        with plainly_named(self.path) as path:
            with reading(self.name):
                file = getattr(library, f"{self.format}File")(path)
            with file, open(path, "rb", buffering=0) as raw:
                yield fetch


@lru_cache(maxsize=1)
def box_of(single_precision: bytes) -> Box:
    """Return the box with the decimal edges that single precision stands for."""
    decimals = np.frombuffer(single_precision, np.float32).astype(str)
    return Box.single(np.zeros(3), decimals.astype(float))
