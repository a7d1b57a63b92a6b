"""Finding the whole frames of an XTC or TRR file, each by its header and by what follows it."""

import os
import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

from trajtemp.formats.base import Layout, TruncatedFrame
from trajtemp.formats.damage import Damage, find_bytes, has_lost_its_end, zeros_before

_HEAD = 96  # bytes, enough for either format's header


class FrameHeader(NamedTuple):
    size: int  # of the whole frame
    atoms: int
    step: int
    time: float
    layout: Layout
    padding: int = 0  # bytes at its end


class FrameFinder:
    """``read_header`` raises ValueError for a wrong header. All headers start with the same
    ``shared`` bytes, and up to ``zeros_by_chance`` may end a frame that is whole."""

    def __init__(
        self,
        file: BinaryIO,
        name: str,
        read_header: Callable[[bytes], FrameHeader],
        *,
        shared: int,
        zeros_by_chance: int,
    ) -> None:
        self._file = file
        self._name = name
        self._read_header = read_header
        self._zeros_by_chance = zeros_by_chance
        self.size = os.fstat(file.fileno()).st_size
        self._start = self._head(0)[:shared]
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
                raise Damage(f"{self._name}, byte {offset:,}: {fault}")
            what = f"{self._name}: frame {frames} is incomplete, cut off at byte {end:,}"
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
            return self._read_header(head), "a frame is broken off"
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
            by_chance=self._zeros_by_chance,
        )

    def _zeros(self, offset: int, header: FrameHeader) -> int:
        return zeros_before(self._file, offset, offset + header.size - header.padding)
