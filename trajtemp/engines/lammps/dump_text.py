"""Finding the frames of a text dump without parsing their rows."""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from trajtemp.core import compiled, limits
from trajtemp.core.arrays import Ints
from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.dump_header import NO_CELL, Cell, Rows, layout_of
from trajtemp.formats.base import File, FrameRef, Layout, TruncatedFrame, check_count
from trajtemp.formats.table import is_number

_READ = 2**22
_NEWLINE = ord("\n")
_HEADER = 2**10  # bytes, enough for any item but the column names
_LONGEST_ZEROS = 2**28  # that a crash may leave in place of text
_COMMENT = re.compile(rb"^[ \t]*#.*\n|\xef\xbb\xbf|\x1a", re.MULTILINE)
_STAMP = re.compile(rb"(?:ITEM: TIME\n(\d+(?:\.\d+)?)\n)?ITEM: TIMESTEP\n(\d{1,18})\n")
_LEADING_ITEMS = re.compile(rb"(ITEM: UNITS\s+\S+\s+)?(ITEM: TIME\s+\S+\s+)?\Z")
_USUAL = re.compile(
    rb"ITEM: NUMBER OF ATOMS\n(\d{1,9})\nITEM: BOX BOUNDS([ a-z]*)\n([^I]*)ITEM: ATOMS([^\n]*)\n"
)


def find_items(text: memoryview) -> list[tuple[int, int]]:
    """Return the offset of each "ITEM:" and of the end, with the number of newlines before it."""
    if compiled.native:
        found: list[tuple[int, int]] = compiled.native.find_items(text)
        return found
    data, items, start, lines = bytes(text), [], 0, 0
    for end in [*(match.start() for match in re.finditer(b"ITEM:", data)), len(data)]:
        lines += data.count(b"\n", start, end)
        items.append((start := end, lines))
    return items


def frame_start(path: str, offset: int) -> int:
    """Return where the first frame starts whose TIMESTEP item is at or after ``offset``."""
    with Stream(path) as stream:
        stream.skip_to(offset)
        text = b""
        while (found := text.find(b"ITEM: TIMESTEP")) < 0:
            if not (more := stream.read(2**18)):
                return sys.maxsize
            text = text[-16:] + more
        start = stream.offset - len(text) + found
        stream.skip_to(max(start - _HEADER, 0))
        leading = _LEADING_ITEMS.search(stream.read(start - stream.offset))
        return start - (len(leading[0]) if leading else 0)


def line_at(path: str, offset: int) -> int:
    """Return the number of the line at an offset, by counting. Only error messages need it."""
    with Stream(path) as stream:
        line = 1
        while chunk := stream.read(min(offset - stream.offset, _READ)):
            line += chunk.count(b"\n")
        return line


@dataclass(slots=True)
class Header:
    """The items read so far of one frame."""

    step: int | None = None
    time: float | None = None
    units: str | None = None
    count: int | None = None
    cell: Cell = NO_CELL
    begun: bool = False

    def __str__(self) -> str:
        return "a frame" if self.step is None else f"the frame at step {self.step}"


class Scanner:
    """Yields the frames of a stream from its present offset up to ``stop``.

    A frame counts only if all its rows are there, each with its newline.
    """

    def __init__(self, file: File, stream: Stream, stop: int = sys.maxsize) -> None:
        self._file = file
        self._stream = stream
        self._stop = stop
        self._read = max(_READ // stream.among, 2**12)  # bytes at a time
        self._title_size = 0  # of the last ITEM: ATOMS line
        self._progress = 0.0
        # Of the start of the buffer:
        self._offset = stream.offset
        self._line = 1 if stream.offset <= 3 else None

    def __iter__(self) -> Iterator[FrameRef | TruncatedFrame]:
        held, size, ended, truncated = memoryview(b""), self._read, False, False
        while not ended:
            text, ended = self._extended(held, size)
            items = find_items(text)
            self._progress = self._stream.progress
            frames, (used, lines) = 0, (0, 0)
            for result, (used, lines) in self._walk(text, items, ended):  # noqa: B007
                frames, truncated = frames + 1, isinstance(result, TruncatedFrame)
                yield result
            held = text[used:]
            self._offset += used
            self._line = None if self._line is None else self._line + lines
            # Read whole frames and a little more, so that little is left to copy and scan again.
            frame = used // frames if frames else 0
            size = frame * max(self._read // frame, 1) + frame // 128 + _HEADER if frame else 0
            size = max(size, 2 * len(held) + _HEADER, 0 if frame else self._read)
        if self._stream.cut and not truncated:
            yield TruncatedFrame.between_frames(self._file.name)

    def _extended(self, held: memoryview, size: int) -> tuple[memoryview, bool]:
        """Return what is held and more, and whether that is all."""
        stream = self._stream
        if stream.plain and stream.size:  # or a small file's frames would keep a large buffer alive
            size = min(size, len(held) + max(stream.size - stream.offset, len(held)) + _HEADER)
        buffer = np.empty(size, dtype=np.uint8).data
        buffer[: len(held)] = held
        room = min(size - len(held), self._stop - stream.offset)
        filled = len(held) + stream.fill(buffer[len(held) : len(held) + room])
        if filled < size // 2:
            return memoryview(bytes(buffer[:filled])), True
        return buffer[:filled], filled < size

    def _walk(
        self, text: memoryview, items: list[tuple[int, int]], ended: bool
    ) -> Iterator[tuple[FrameRef | TruncatedFrame, tuple[int, int]]]:
        """Yield each frame that ends within the text, with the offset and line of its end."""
        header = Header()
        number, last = 0, len(items) - (1 if ended else 2)
        while number < last:
            if not header.begun and (usual := self._usual_frame(text, items, number, last)):
                ref, number = usual
                yield ref, items[number]
                continue
            item, following = items[number : number + 2]
            number += 1
            start, end = item[0] + len("ITEM:"), following[0]
            title, newline, body = bytes(text[start : min(end, start + _HEADER)]).partition(b"\n")
            if not newline and end > start + _HEADER:
                title, newline, body = bytes(text[start:end]).partition(b"\n")
            words = title.split()
            try:
                if newline and words[:1] == [b"ATOMS"]:
                    rows = (start + len(title) + 1, item[1] + 1)
                    for result in self._frame(header, title, text, rows, following):
                        yield result, following
                    header = Header()
                    continue
                if header.step is not None and starts_anew(words, header):
                    yield self._cut(header, *item, "in its header"), item
                    header = Header(time=None if header.count is not None else header.time)
                if not (newline and read_item(header, words, body)):
                    yield self._cut(header, *following, "in its header"), following
                    header = Header()
            except ValueError as error:
                raise self._error(header, *item, str(error)) from error
        if ended and header.begun:
            yield self._cut(header, *items[-1], "in its header"), items[-1]
        if not ended:
            self._check_growth(header, text, items)

    def _usual_frame(
        self, text: memoryview, items: list[tuple[int, int]], first: int, last: int
    ) -> tuple[FrameRef, int] | None:
        """Read a frame in one go if it is just as LAMMPS writes it, which small frames need for
        speed. Return it, and the number of the item after it."""
        if not (stamp := _STAMP.match(text, items[first][0])):
            return None
        time, step = stamp.groups()
        if (after := first + (5 if time else 4)) > last:
            return None
        (title, line), (end, lines) = items[after - 1], items[after]
        start = title + self._title_size
        usual = (
            start <= end
            and start - stamp.end() < _HEADER
            and usual_items(bytes(text[stamp.end() : start]))
        )
        if not usual or lines - line - 1 != usual[0] or text[end - 1] != _NEWLINE:
            return None
        count, cell, layout = usual
        if end - start < count * len(layout.columns):
            return None
        place = Rows(self._offset + start, end - start, self._line and self._line + line + 1, cell)
        clock, rows = float(time) if time else None, text[start:end]
        return FrameRef(
            self._file, place, count, layout, int(step), clock, 0.0, None, rows, self._progress
        ), after

    def _frame(
        self,
        header: Header,
        title: bytes,
        text: memoryview,
        first: tuple[int, int],
        last: tuple[int, int],
    ) -> list[FrameRef | TruncatedFrame]:
        """Return the frame whose rows run between two (offset, line) places, if it is whole."""
        if header.step is None or header.count is None:
            raise ValueError("ITEM: ATOMS comes without a TIMESTEP and a NUMBER OF ATOMS")
        layout = layout_of(title.lstrip()[len("ATOMS") :])
        self._title_size = len("ITEM:") + len(title) + 1
        rows, after = text[first[0] : last[0]], []
        if last[1] - first[1] != header.count or text[last[0] - 1] != _NEWLINE:
            ends = _row_ends(rows)
            if len(ends) < header.count:
                return [self._cut(header, *last, f"after {len(ends):,} of {header.count:,} atoms")]
            size = int(ends[header.count - 1]) if header.count else 0
            rows, rest = rows[:size], _COMMENT.sub(b"", rows[size:]).lstrip()
            if b"\n" in rest.rstrip(b"\r\n") or (rest.endswith(b"\n") and rest.strip(b"\0\r\n")):
                line = first[1] + bytes(rows).count(b"\n")
                cause = f"more rows than the {header.count:,} atoms announced"
                raise self._error(header, first[0] + size, line, cause)
            if rest:
                after = [self._cut(Header(), *last, f"at its start, after step {header.step}")]
        if len(rows) < header.count * len(layout.columns) // 2:  # or we would allocate for nothing
            raise ValueError(f"the rows are too short for {len(layout.columns):,} columns")
        number = None if self._line is None else self._line + first[1]
        place = Rows(self._offset + first[0], len(rows), number, header.cell)
        ref = FrameRef(
            self._file,
            place,
            header.count,
            layout,
            header.step,
            header.time,
            units=header.units,
            content=rows,
            progress=self._progress,
        )
        return [ref, *after]

    def _check_growth(self, header: Header, text: memoryview, items: list[tuple[int, int]]) -> None:
        """Refuse an unfinished item that has outgrown what it can be, before it fills memory."""
        start, first = items[-2] if len(items) > 1 else (0, 0)
        tail = bytes(text[max(start, len(text) - 256) :])
        if b"\n" not in tail and len(text) - start > limits.LINE_BYTES:
            zeros = not tail.strip(b"\0")
            longest = _LONGEST_ZEROS if zeros else limits.LINE_BYTES
            if len(text) - start > longest and b"\n" not in bytes(text[-longest - 1 :]):
                cause = f"a line of more than {longest:,} bytes"
                raise self._error(header, *items[-1], cause)
        if items[-1][1] - first > 2 * (header.count or 0) + 100_000:
            raise self._error(header, start, first, "far more rows than the header announces")

    def _where(self, offset: int, lines: int) -> str:
        if self._line is None:
            return f"{self._file.name}, line {line_at(self._file.path, self._offset + offset)}"
        return f"{self._file.name}, line {self._line + lines}"

    def _cut(self, header: Header, offset: int, lines: int, how: str) -> TruncatedFrame:
        return TruncatedFrame(
            f"{self._where(offset, lines)}: {header} is incomplete, cut off {how}"
        )

    def _error(self, header: Header, offset: int, lines: int, cause: str) -> InputError:
        step = "" if header.step is None else f", step {header.step}"
        return InputError(
            f"{self._where(offset, lines)}{step}: {cause}. Mend or remove that frame."
        )


def _row_ends(rows: memoryview) -> Ints:
    """Return the offset just past each finished line that is not blank."""
    data = np.frombuffer(rows, dtype=np.uint8)
    ends = np.flatnonzero(data == _NEWLINE) + 1
    if not len(ends):
        return ends
    not_blank = np.logical_or.reduceat(data[: ends[-1]] > ord(" "), np.append(0, ends[:-1]))
    return ends[not_blank]


def starts_anew(words: list[bytes], header: Header) -> bool:
    """Say whether an item, in a frame that has its step, shows that a new run was appended."""
    if words == [b"TIME"]:
        return header.time is not None or header.count is not None
    return words in ([b"TIMESTEP"], [b"UNITS"])


def read_item(header: Header, title: list[bytes], body: bytes) -> bool:
    """Note an item of the header. Return False if it is cut off."""
    header.begun = True
    body = body[: body.rfind(b"\n") + 1]
    if title[:2] == [b"BOX", b"BOUNDS"]:
        cell = _cell(b" ".join(title[2:]), body)
        header.cell = cell or NO_CELL
        return cell is not None
    name, words = b" ".join(title), body.split()
    if name not in (b"TIMESTEP", b"NUMBER OF ATOMS", b"TIME", b"UNITS"):
        raise ValueError(f"'ITEM: {_shown(name)}' does not belong in a dump of atoms")
    if not words:
        return False
    value = words[0]
    whole = name in (b"TIMESTEP", b"NUMBER OF ATOMS")
    if len(words) > 1 or not (value.isdigit() if whole else name == b"UNITS" or is_number(value)):
        raise ValueError(f"ITEM: {_shown(name)} is followed by '{_shown(b' '.join(words))}'")
    if name == b"TIMESTEP":
        if len(value) > 18:
            raise ValueError(f"the step {_shown(value)} is out of range")
        header.step = int(value)
    elif name == b"NUMBER OF ATOMS":
        check_count(count := int(value))
        header.count = count
    elif name == b"TIME":
        header.time = float(value)
    else:
        header.units = _shown(value)
    return True


@lru_cache(maxsize=2)
def usual_items(header: bytes) -> tuple[int, Cell, Layout] | None:
    """Read the items from the atom count to the column names, if nothing is odd about them."""
    match = _USUAL.fullmatch(header)
    try:
        if match and (cell := _cell(match[2], match[3])):
            return int(match[1]), cell, layout_of(match[4])
    except ValueError:
        pass  # the slow way reports it
    return None


@lru_cache(maxsize=2)
def _cell(title: bytes, body: bytes) -> Cell | None:
    rows = [row for line in body.splitlines() if (row := line.split())]
    if len(rows) < 3:
        return None
    words = title.split()
    width = 4 if b"abc" in words else 3 if b"xy" in words else 2
    if len(rows) > 3 or any(len(row) != width or not all(map(is_number, row)) for row in rows):
        raise ValueError(f"BOX BOUNDS needs three rows of {width} numbers")
    flags = [word for word in words if len(word) == 2 and not word.strip(b"pfsm")]
    x, y, z = (flag == b"pp" for flag in flags) if len(flags) == 3 else (True, True, True)
    values = [[float(word) for word in row] for row in rows]
    if width == 4:
        edges = [value for row in values for value in row[:3]]
        return Cell.general([row[3] for row in values], edges, (x, y, z))
    tilts = [row[2] for row in values if width == 3]
    return Cell.restricted([value for row in values for value in row[:2]], tilts, (x, y, z))


def _shown(text: bytes) -> str:
    return repr(text[:40])[2:-1]
