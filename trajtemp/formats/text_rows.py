"""Reading a text file by lines, where a frame counts only if all of its lines are whole."""

from collections.abc import Iterator
from itertools import islice

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream
from trajtemp.formats import table


class CutOff(Exception):
    """The file ends before the lines that were asked for."""


class Lines:
    """The lines of a stream, without a last one that has no newline."""

    def __init__(self, stream: Stream, name: str) -> None:
        self._lines = stream.lines()
        self._name = name
        self.number = 0  # of the last line that was given
        self.has_remnant = False

    def __iter__(self) -> Iterator[bytes]:
        return self

    def __next__(self) -> bytes:
        line = next(self._lines)
        if not line.endswith(b"\n"):
            self.has_remnant = bool(line.strip())
            raise StopIteration
        self.number += 1
        return line

    def take(self, count: int) -> list[bytes]:
        if len(rows := list(islice(self, count))) < count:
            raise CutOff
        return rows

    def numbers(self, count: int, kinds: str = "rrr") -> Floats:
        """Parse the next rows, (count, fields), with fields of the kinds that table.parse takes."""
        return self.parsed(self.take(count), kinds, self.number - count + 1)

    def parsed(self, rows: list[bytes], kinds: str, first: int, stride: int = 1) -> Floats:
        """Do the same for rows that were at these lines."""
        names = [f"field {number + 1}" for number in range(len(kinds))]
        try:
            return table.parse([(b"".join(rows), len(rows))], kinds, names)[0].T
        except table.BadRow as fault:
            raise self.error(fault.cause, first + stride * fault.line) from None

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self._name}, line {line or self.number}: {cause}. Mend that frame.")
