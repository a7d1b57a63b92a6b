"""Finding the records near some moments in a log of any length, by bisection of its blocks."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

from trajtemp.core.arrays import Floats
from trajtemp.core.record import record
from trajtemp.core.stream import Stream

Row = tuple[float, float, float]  # step, time in ps and value, with NaN for what is not recorded
STEP, TIME = 0, 1  # places in a row
R = TypeVar("R", bound=tuple[Any, ...])

LINE = re.compile(rb"(?<=[^&]\n)")  # the start of one, unless it continues a command
_BLOCK = 2**20  # bytes that are held at once
_PIECE = 2**9  # bytes that are parsed without being halved again


def blocks(path: str, begins: re.Pattern[bytes] = LINE) -> Iterator[bytes]:
    """Yield a file's content, cut where a record begins."""
    with Stream(path) as stream:
        yield from blocks_of(stream, begins)


def blocks_of(stream: Stream, begins: re.Pattern[bytes] = LINE) -> Iterator[bytes]:
    while block := stream.read(_BLOCK):
        end = begins.search(stream.peek())
        yield block + stream.read(end.start() if end else 0)


def whole_lines(piece: bytes) -> str:
    """A job that still runs may have written only a part of its last line."""
    return piece[: piece.rfind(b"\n") + 1].decode(errors="replace")


@record
class Table(Generic[R]):
    """Records in ascending order, with any other output between them."""

    rows: Callable[[bytes], Iterable[R]]  # parses a piece that is cut where records begin
    begins: re.Pattern[bytes] = LINE

    def in_file(self, path: str, moments: Floats, key: int) -> Iterator[R]:
        for block in blocks(path, self.begins):
            yield from self.near(block, moments, key)

    def near(self, text: bytes, moments: Floats, key: int) -> Iterator[R]:
        """Yield the rows at some moments, and a few beside them. ``key`` is STEP or TIME."""
        if not len(moments) or not (first := self.first(text)):
            return
        yield from self._bisect(text, moments[~(moments < first[key])], key)

    def first(self, text: bytes, start: int = 0) -> R | None:
        while start < len(text):
            end = self._next(text, start + _PIECE // 4)
            for row in self.rows(text[start:end]):
                return row
            start = end
        return None

    def _bisect(self, text: bytes, moments: Floats, key: int) -> Iterator[R]:
        if not len(moments):
            return
        middle = self._next(text, len(text) // 2)
        if len(text) <= _PIECE or middle == len(text):
            yield from self.rows(text)
        elif row := self.first(text, middle):
            earlier = moments < row[key]
            yield from self._bisect(text[:middle], moments[earlier], key)
            yield from self._bisect(text[middle:], moments[~earlier], key)
        else:
            yield from self._bisect(text[:middle], moments, key)

    def _next(self, text: bytes, start: int) -> int:
        found = self.begins.search(text, start)
        return found.start() if found else len(text)
