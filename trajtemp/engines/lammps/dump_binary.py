"""Finding the frames of a binary dump."""

import struct
from collections.abc import Iterator
from typing import Any

from trajtemp.core import limits
from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.dump_header import Cell, Rows, layout_of
from trajtemp.formats.base import File, FrameRef, TruncatedFrame, check_count
from trajtemp.formats.damage import Damage, find_bytes, has_lost_its_end, trailing_zeros

MAGIC = tuple(struct.pack("<q", -len(name)) + name for name in (b"DUMPCUSTOM", b"DUMPATOM"))


def is_general(head: bytes) -> bool:
    """Say whether the first frame has a general triclinic box."""
    return any(head.startswith(magic) and head[len(magic) + 24 :][:1] == b"\2" for magic in MAGIC)


def scan_binary(file: File, stream: Stream) -> Iterator[FrameRef | TruncatedFrame]:
    last = None
    while stream.peek(1):
        start, fault = stream.offset, ""
        try:
            ref = _frame(file, stream)
            _check_end(ref, last, stream)
        except EOFError as cut:
            how = str(cut)
        except ValueError as error:
            how, fault = "", str(error)
        else:
            last = ref
            yield ref
            continue
        which = f"the frame after step {last.step}" if last else "the first frame"
        resumed = _resume(file, stream, start)
        if fault and not resumed and not _only_zeros_remain(stream):
            raise Damage(f"{file.name}, byte {start:,}, in {which}: {fault}")
        yield TruncatedFrame(f"{file.name}, byte {start:,}: {which} is incomplete, cut off{how}")
        if not resumed:
            return
    if stream.cut:
        yield TruncatedFrame.between_frames(file.name)


def _check_end(ref: FrameRef, last: FrameRef | None, stream: Stream) -> None:
    """Raise ValueError if a frame runs into another, or into the zeros that a crash has left."""
    following, values = stream.peek(8), ref.content
    if following and any(magic.startswith(following) for magic in MAGIC):
        return
    if any(magic in values + stream.peek(len(magic) - 1) for magic in MAGIC):
        raise ValueError("another frame starts within it")
    row = 8 * len(ref.layout.columns)
    # Rows differ in their zeros, but none has only those if it has an id or a type.
    usual = 0 if {"id", "type"} & set(ref.layout.columns) else None
    if usual is None and last and last.content:
        usual = trailing_zeros(last.content)
    zeros_follow = bool(following) and not any(following)
    if has_lost_its_end(
        trailing_zeros(values), usual, zeros_follow=zeros_follow, by_chance=row - 1
    ):
        raise EOFError(" by zeros")


def _resume(file: File, stream: Stream, start: int) -> bool:
    """Go to the frame after the broken one at ``start``, if there is one and we can go back."""
    if not stream.plain or not stream.size:
        return False
    with open(file.path, "rb") as raw:
        found = [find_bytes(raw, magic, start + 1, stream.size) for magic in MAGIC]
    if not any(found):
        return False
    stream.skip_to(min(filter(None, found)))
    return True


def _only_zeros_remain(stream: Stream) -> bool:
    while chunk := stream.read(2**20):
        if chunk.strip(b"\0"):
            return False
    return True


def read_values(stream: Stream, total: int) -> bytes:
    """Read the doubles of one frame, which come in a chunk for each process."""
    (chunks,), parts = _unpack(stream, "i"), []
    for _ in range(chunks):
        (size,) = _unpack(stream, "i")
        if not 0 <= size <= total:
            raise ValueError("it holds more values than its atoms and columns make")
        parts.append(_exactly(stream, 8 * size))
        total -= size
    if total:
        raise ValueError("it holds fewer values than its atoms and columns make")
    return b"".join(parts)


def _frame(file: File, stream: Stream) -> FrameRef:
    head = stream.peek(len(MAGIC[0])).rstrip(b"\0")
    magic = next((magic for magic in MAGIC if magic.startswith(head[: len(magic)])), None)
    if magic is None:
        raise ValueError("no frame starts here")
    _exactly(stream, len(magic))
    endian, revision, step, count, kind = _unpack(stream, "iiqqi")
    if (endian, revision) != (1, 2) or kind not in (0, 1, 2) or step < 0:
        raise ValueError("its header is not that of a little-endian dump of revision 2")
    check_count(count)
    cell = _cell(stream, kind)
    (width,) = _unpack(stream, "i")
    units = _text(stream).decode(errors="replace") or None
    time = _unpack(stream, "d")[0] if _unpack(stream, "?")[0] else None
    layout = layout_of(_text(stream))
    if width != len(layout.columns) or not width:
        raise ValueError(f"it has {width} columns and {len(layout.columns)} names for them")
    offset = stream.offset
    if stream.plain and stream.size and offset + 8 * count * width > stream.size:
        raise EOFError(f" short of the {count:,} atoms that it claims")
    values = read_values(stream, count * width)
    place = Rows(offset, stream.offset - offset, None, cell)
    return FrameRef(file, place, count, layout, step, time, 0.0, units, values, stream.progress)


def _cell(stream: Stream, kind: int) -> Cell:
    x, y, z = (boundary == 0 for boundary in _unpack(stream, "6i")[::2])
    if kind == 2:
        numbers = _unpack(stream, "12d")
        return Cell.general(numbers[9:], numbers[:9], (x, y, z))
    bounds = _unpack(stream, "6d")
    return Cell.restricted(bounds, _unpack(stream, "3d") if kind else (), (x, y, z))


def _text(stream: Stream) -> bytes:
    (size,) = _unpack(stream, "i")
    if not 0 <= size <= limits.LINE_BYTES:
        raise ValueError(f"its header claims a text of {size:,} bytes")
    return _exactly(stream, size)


def _unpack(stream: Stream, layout: str) -> tuple[Any, ...]:
    return struct.unpack(f"<{layout}", _exactly(stream, struct.calcsize(f"<{layout}")))


def _exactly(stream: Stream, size: int) -> bytes:
    data = stream.read(size)
    if len(data) < size:
        raise EOFError
    return data
