"""Checking an XTC frame before it is decompressed. The decoder would write past its buffers.

The positions are a stream of bits. Each full position is followed by a flag. If that is set, five
bits give how many atoms follow as small offsets, and whether later offsets take a bit more or less.
If it is not, as many follow as the last time.
"""

import math
import struct

from trajtemp.core import compiled

MOST_UNCOMPRESSED = 9  # atoms
PACKED_START = 92  # bytes into a frame
_SMALL_BITS = range(9, 73)


def is_whole(frame: bytes) -> bool:
    """Say whether a frame's bits hold just its atoms, and end where its header says."""
    (atoms,), (atoms_again,) = (struct.unpack_from(">i", frame, place) for place in (4, 52))
    if atoms != atoms_again or atoms <= MOST_UNCOMPRESSED:
        return bool(atoms == atoms_again)
    precision, *bounds, small_bits, size = struct.unpack_from(">f8i", frame, 56)
    spans = [high - low + 1 for low, high in zip(bounds[:3], bounds[3:], strict=True)]
    if not 0 < precision < math.inf or not all(0 < span < 2**32 for span in spans):
        return False
    full_bits = math.prod(spans).bit_length()
    if max(spans) >= 2**24:  # too large to be packed into one number
        full_bits = sum(span.bit_length() for span in spans)
    check = compiled.native.xtc_is_whole if compiled.native else _bits_are_whole
    packed = memoryview(frame)[PACKED_START : PACKED_START + size]
    return bool(check(packed, atoms, full_bits, small_bits))


def _bits_are_whole(packed: memoryview, atoms: int, full_bits: int, small_bits: int) -> bool:
    data, size = bytes(packed) + b"\0", len(packed)
    bit = seen = followers = 0
    while seen < atoms:
        bit += full_bits
        at = bit // 8
        if at >= size or small_bits not in _SMALL_BITS:
            return False
        six_bits = ((data[at] << 8 | data[at + 1]) >> (10 - bit % 8)) & 63
        change = 0
        bit += 1
        if six_bits >= 32:
            followers, change = (six_bits - 32) // 3, (six_bits - 32) % 3 - 1
            bit += 5
        bit += followers * small_bits
        seen += 1 + followers
        small_bits += change
    return seen == atoms and (bit + 7) // 8 == size and small_bits <= _SMALL_BITS[-1]
