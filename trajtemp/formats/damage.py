"""What a crash leaves in a binary file: a tail of zeros, or a cut frame with others after it.

When a node fails, a file may have its new length but not the data, which then read as zeros.
"""

import os
from collections.abc import Callable
from typing import BinaryIO

from trajtemp.core import limits
from trajtemp.core.errors import InputError, mended_by

_BLOCK = 2**20
ZEROS_BY_CHANCE = 7  # bytes; eight are a whole number in double precision


class Damage(InputError):
    """Names the place and the cause. Whoever knows the frame's number adds the remedy."""

    def with_remedy(self, frame: int, *, has_velocities: bool) -> InputError:
        stop = frame if has_velocities else frame - limits.NEIGHBOURS
        cause = f"{self}. The file is damaged there."
        if stop <= 0:
            return InputError(f"{cause} Copy it again.")
        return mended_by(InputError(f"{cause} Use --stop {stop} for the frames before."), stop=stop)


def trailing_zeros(data: bytes) -> int:
    return len(data) - len(data.rstrip(b"\0"))


def zeros_before(file: BinaryIO, start: int, end: int) -> int:
    """Count the zero bytes that end a part of a file."""
    offset, size = end, 2**12
    while offset > start:
        size = min(size, offset - start)
        offset = file.seek(offset - size)
        if kept := file.read(size).rstrip(b"\0"):
            return end - offset - len(kept)
        size = _BLOCK
    return end - start


def zero_tail(path: str) -> int:
    with open(path, "rb") as file:
        return zeros_before(file, 0, os.fstat(file.fileno()).st_size)


def find_bytes(file: BinaryIO, wanted: bytes, start: int, end: int) -> int | None:
    """Return the first offset from ``start`` and below ``end`` at which a file has these bytes."""
    for offset in range(start, end, _BLOCK):
        file.seek(offset)
        found = file.read(min(_BLOCK, end - offset) + len(wanted) - 1).find(wanted)
        if found >= 0:
            return offset + found
    return None


def has_lost_its_end(zeros: int, usual: int | None, *, zeros_follow: bool, by_chance: int) -> bool:
    """Judge a frame by the zero bytes that end it.

    Frozen atoms or a flat system end every frame with some, and an earlier frame tells the
    ``usual`` number. Up to ``by_chance`` more are no sign by themselves.
    """
    if zeros_follow:
        return zeros > (usual or 0)
    return usual is not None and zeros > usual + by_chance


def frames_before_zeros(path: str, frames: int, content: Callable[[int], bytes]) -> int:
    """Count the frames that a file's tail of zeros has left whole, by their ``content``."""
    tail, whole = zero_tail(path), frames
    if tail <= ZEROS_BY_CHANCE:
        return frames
    while whole and 0 < len(data := content(whole - 1)) == trailing_zeros(data) <= tail:
        tail, whole = tail - len(data), whole - 1
    if whole < 2 or not tail:
        return whole if frames > 1 else frames
    zeros, usual = (trailing_zeros(content(frame)) for frame in (whole - 1, whole - 2))
    if has_lost_its_end(min(zeros, tail), usual, zeros_follow=False, by_chance=ZEROS_BY_CHANCE):
        return whole - 1
    return whole
