"""Rows of text into columns of numbers, by the compiled tokenizer or by NumPy.

The two accept the same text and give the same bits. Neither explains a refusal: that is left to a
plain loop, which runs only then. ``Lines`` takes such rows from a stream, and counts them.
"""

import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from trajtemp.core import compiled, limits
from trajtemp.core.arrays import Array, Floats, Labels
from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream

# The kinds of field
SKIP, REAL, WHOLE, LABEL = "-", "r", "w", "t"

Text = bytes | memoryview
Block = tuple[Text, int]  # whole lines, and the number of them that are not blank

_NUMBER = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_ORDINARY = b"\t\r\n" + bytes(range(32, 256))


@dataclass
class BadRow(Exception):
    """The first fault in the text; ``block`` and ``line`` count from 0."""

    block: int
    line: int
    cause: str


def parse(blocks: Sequence[Block], kinds: str, names: Sequence[str]) -> tuple[Floats, list[str]]:
    """Return one row of values for each field that is not skipped, and the labels that the values
    of LABEL fields index. ``names`` name the fields in messages."""
    parser = _parse_compiled if compiled.native else _parse_numpy
    parsed = parser(blocks, kinds)
    if parsed is None:
        raise _first_fault(blocks, kinds, names)
    values, labels = parsed
    return values, [label.decode(errors="replace") for label in labels]


def as_labels(values: Floats, labels: Sequence[str] | None) -> Labels:
    """Return a parsed field as labels; pass None for the labels if it was of kind WHOLE."""
    codes = values.astype(np.int64)
    return Labels.of(codes) if labels is None else Labels(codes, tuple(labels))


def is_number(word: bytes) -> bool:
    return bool(_NUMBER.fullmatch(word))


def _empty(blocks: Sequence[Block], kinds: str) -> Floats:
    return np.empty((len(kinds) - kinds.count(SKIP), sum(rows for _, rows in blocks)))


def _parse_compiled(blocks: Sequence[Block], kinds: str) -> tuple[Floats, list[bytes]] | None:
    assert compiled.native
    values = _empty(blocks, kinds)
    labels = compiled.native.parse(tuple(blocks), kinds, values)
    return None if labels is None else (values, labels)


def _parse_numpy(blocks: Sequence[Block], kinds: str) -> tuple[Floats, list[bytes]] | None:
    values, labels = _empty(blocks, kinds), dict[str, int]()
    types = {SKIP: "U1", REAL: "f8", WHOLE: "f8", LABEL: "O"}
    dtype = np.dtype([(str(field), types[kind]) for field, kind in enumerate(kinds)])
    wanted = [(str(field), kind) for field, kind in enumerate(kinds) if kind != SKIP]
    start = 0
    for text, rows in blocks:
        table = _load(bytes(text), dtype)
        if table is None or len(table) != rows:
            return None
        for (field, kind), out in zip(wanted, values[:, start : start + rows], strict=True):
            if kind == LABEL:
                out[:] = [labels.setdefault(word, len(labels)) for word in table[field]]
            else:
                out[:] = table[field]
            if not np.isfinite(out).all() or (kind == WHOLE and not all_whole(out)):
                return None
        start += rows
    if len(labels) > limits.LABELS:
        return None
    return values, [label.encode("ascii", "surrogateescape") for label in labels]


def _load(text: bytes, dtype: np.dtype[np.void]) -> Array | None:
    if text.translate(None, _ORDINARY) or text[-1:] not in b"\n" or _has_long_line(text):
        return None
    if not text.strip():
        return np.empty(0, dtype)
    lines = io.StringIO(text.replace(b"\r", b" ").decode("ascii", "surrogateescape"))
    try:
        return np.loadtxt(lines, dtype=dtype, comments=None, ndmin=1)
    except ValueError:
        return None


def _has_long_line(text: bytes) -> bool:
    start = 0
    while len(text) - start > limits.LINE_BYTES:
        if not (start := text.rfind(b"\n", start, start + limits.LINE_BYTES + 1) + 1):
            return True
    return False


def all_whole(values: Floats) -> bool:
    return bool(((np.abs(values) < 2**53) & (values == np.floor(values))).all())


def _first_fault(blocks: Sequence[Block], kinds: str, names: Sequence[str]) -> BadRow:
    for block, (text, rows) in enumerate(blocks):
        *lines, unfinished = bytes(text).split(b"\n")
        for number, line in enumerate(lines):
            if cause := _fault(line, kinds, names):
                return BadRow(block, number, cause)
        found = sum(1 for line in lines if line.strip())
        if unfinished or found != rows:
            return BadRow(block, len(lines), f"{found:,} whole rows where {rows:,} were announced")
    return BadRow(0, 0, f"more than {limits.LABELS:,} different words in the text columns")


def _fault(line: bytes, kinds: str, names: Sequence[str]) -> str | None:
    if len(line) > limits.LINE_BYTES:
        return f"a line of more than {limits.LINE_BYTES:,} bytes"
    if control := _CONTROL.search(line):
        return f"the control character 0x{control[0].hex()} among the text"
    words = line.split()
    if words and len(words) != len(kinds):
        return f"{len(words)} fields where {len(kinds)} were expected ({' '.join(names)[:200]})"
    for word, kind, name in zip(words, kinds, names, strict=False):
        if kind in (REAL, WHOLE):
            value = float(word) if is_number(word) else math.nan
            shown = word[:40].decode(errors="replace")
            if not math.isfinite(value):
                return f"{name} is '{shown}', not a finite number"
            if kind == WHOLE and not all_whole(np.array([value])):
                return f"{name} is '{shown}', not a whole number"
    return None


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
        """Parse the next rows, (count, fields), with fields of the kinds that parse takes."""
        return self.parsed(self.take(count), kinds, self.number - count + 1)

    def parsed(self, rows: list[bytes], kinds: str, first: int, stride: int = 1) -> Floats:
        """Do the same for rows that were at these lines."""
        names = [f"field {number + 1}" for number in range(len(kinds))]
        try:
            return parse([(b"".join(rows), len(rows))], kinds, names)[0].T
        except BadRow as fault:
            raise self.error(fault.cause, first + stride * fault.line) from None

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self._name}, line {line or self.number}: {cause}. Mend that frame.")
