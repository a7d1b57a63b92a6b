"""What XTC and TRR files share. We walk their frame headers, and MDAnalysis can decode the frames.

Its low-level classes are used, as its readers leave offset and lock files beside the input.
"""

import os
import struct
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any, BinaryIO, ClassVar, NamedTuple

import numpy as np

from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box
from trajtemp.formats.base import File, FrameRef, Layout, Snapshot, TruncatedFrame
from trajtemp.formats.damage import Damage, find_bytes, has_lost_its_end, zeros_before
from trajtemp.formats.libraries import mdanalysis, plainly_named, reading
from trajtemp.formats.rounding import TimeFit, refined_time

_HEAD = 96  # bytes, enough for either format's header


class FrameHeader(NamedTuple):
    size: int  # of the whole frame
    atoms: int
    step: int
    time: float
    layout: Layout
    padding: int = 0  # bytes at its end


class XdrFile(File):
    seekable = half_step_temperature = True
    angstroms = speed = 10.0
    why_no_time = "its times are only the frame numbers"
    _by_library = False
    shared_bytes: ClassVar[int]  # that are the same at the start of every frame
    zeros_by_chance: ClassVar[int]  # bytes that may end a frame which is whole

    @abstractmethod
    def header(self, head: bytes) -> FrameHeader:
        """Raise ValueError for one that is wrong."""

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
            finder, step = FrameFinder(file, self), None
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


class FrameFinder:
    """Walks from header to header, and takes up again after a frame that is broken off."""

    def __init__(self, file: BinaryIO, xdr: XdrFile) -> None:
        self._file, self._xdr = file, xdr
        self.size = os.fstat(file.fileno()).st_size
        self._start = self._head(0)[: xdr.shared_bytes]
        self._earlier: dict[Layout, tuple[int, FrameHeader]] = {}  # the last frame of each layout

    def __iter__(self) -> Iterator[tuple[int, FrameHeader] | TruncatedFrame]:
        """Yield the offset and the header of each frame."""
        offset, frames, head = 0, 0, self._head(0)
        while offset < self.size:
            header, fault = self._header(head)
            following = self._head(offset + header.size) if header else b""
            if header and self._is_whole(offset, header, following):
                self._earlier[header.layout] = offset, header
                yield offset, header
                offset, frames, head = offset + header.size, frames + 1, following
                continue
            resumed = find_bytes(self._file, self._start, offset + 1, self.size)
            end = self.size if resumed is None else resumed
            end -= zeros_before(self._file, offset, end)
            if end > offset + (header.size if header else _HEAD):
                raise Damage(f"{self._xdr.name}, byte {offset:,}: {fault}")
            what = f"{self._xdr.name}: frame {frames} is incomplete, cut off at byte {end:,}"
            yield TruncatedFrame(what)
            if resumed is None:
                return
            offset, head = resumed, self._head(resumed)

    def _head(self, offset: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(_HEAD)

    def _header(self, head: bytes) -> tuple[FrameHeader | None, str]:
        """Return the header, or else what is wrong with it."""
        if head[:4] != self._start[:4]:
            return None, "no frame starts here"
        try:
            return self._xdr.header(head), "a frame is broken off"
        except (struct.error, ValueError) as error:
            return None, str(error)

    def _is_whole(self, offset: int, header: FrameHeader, following: bytes) -> bool:
        end = offset + header.size
        if following[:4] == self._start[:4]:
            return True
        if end > self.size or find_bytes(self._file, self._start, offset + 1, end):
            return False
        earlier = self._earlier.get(header.layout)
        return not has_lost_its_end(
            self._zeros(offset, header),
            self._zeros(*earlier) if earlier else None,
            zeros_follow=bool(following) and not any(following[:4]),
            by_chance=self._xdr.zeros_by_chance,
        )

    def _zeros(self, offset: int, header: FrameHeader) -> int:
        return zeros_before(self._file, offset, offset + header.size - header.padding)
