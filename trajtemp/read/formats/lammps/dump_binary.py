"""Finding the frames of a binary dump."""

import struct
from collections.abc import Iterator
from typing import Any

from trajtemp import limits
from trajtemp.errors import InputError
from trajtemp.read.base import File, FrameRef, TruncatedFrame
from trajtemp.read.formats.lammps.dump_header import Cell, Rows, layout_of
from trajtemp.read.opening import check_count
from trajtemp.read.stream import Stream

MAGIC = tuple(struct.pack("<q", -len(name)) + name for name in (b"DUMPCUSTOM", b"DUMPATOM"))


def scan_binary(file: File, stream: Stream) -> Iterator[FrameRef | TruncatedFrame]:
    last = "the first frame"
    while stream.peek(1):
        start = stream.offset
        try:
            ref = _frame(file, stream)
        except EOFError as cut:
            yield TruncatedFrame(f"{file.name}, byte {start:,}: {last} is incomplete, cut off{cut}")
            return
        except ValueError as error:
            raise InputError(
                f"{file.name}, byte {start:,}, in {last}: {error}. "
                "The file is damaged there; use --stop for the frames before."
            ) from error
        last = f"the frame after step {ref.step}"
        yield ref
    if stream.cut:
        yield TruncatedFrame.between_frames(file.name)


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
    head = stream.peek(len(MAGIC[0]))
    magic = next((magic for magic in MAGIC if magic.startswith(head[: len(magic)])), None)
    if magic is None:
        raise ValueError("no frame starts here") if head.strip(b"\0") else EOFError()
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
