"""The header and sections of a LAMMPS data file, as text and as columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from trajtemp.core import limits
from trajtemp.core.arrays import Floats, Ints, Labels
from trajtemp.core.errors import InputError
from trajtemp.core.record import record
from trajtemp.core.stream import Stream, long_line
from trajtemp.formats import table

_KINDS = dict.fromkeys(("id", "mol", "ix", "iy", "iz", "first", "second", "third"), table.WHOLE)
_OWN_TITLES = ("Atoms", "Velocities", "Masses", "Bonds", "Angles", "Dihedrals", "Impropers")
# What write_data calls the section of a fix property/atom that has only this column.
_FIX_TITLES = {"mol": "Molecules", "q": "Charges"}
_PIECE = 2**18  # bytes, which the processor's cache holds
_HEADER_LINE = re.compile(r"((?:[-+.\d][-+.\deE]*\s+)+)([a-z][a-z ]*)")


def read_header(text: bytes) -> dict[str, list[float]]:
    """Return the numbers before each keyword of the header. Line 1 is a title, whatever it says."""
    header = {}
    for line in text[: 2**16].decode(errors="replace").split("\n")[1:]:
        if line := " ".join(line.partition("#")[0].split()):
            match = _HEADER_LINE.fullmatch(line)
            if not match or not all(table.is_number(word.encode()) for word in match[1].split()):
                break
            header[match[2]] = [float(word) for word in match[1].split()]
    return header


def is_data_file(head: bytes) -> bool:
    return {"atoms", "atom types"} <= read_header(head).keys()


@record
class Section:
    name: str
    comment: str
    text: table.Text
    rows: int
    line: int  # of the first row
    first: list[bytes]  # the words of that row


class Sections:
    """A data file's text, in which sections are found when they are asked for."""

    def __init__(self, path: str) -> None:
        with Stream(path) as stream:
            text = stream.read()
        self.path = path
        self._text = text if text.endswith(b"\n") else text + b"\n"
        self.header = read_header(text)
        self.title = text[:1000].partition(b"\n")[0].decode(errors="replace")
        # People leave off the last newline, but LAMMPS does not.
        self._cut = "write_data" in self.title and not text.endswith(b"\n")
        if not is_data_file(text):
            raise InputError(f"{path}: its header gives no atoms and atom types. Mend the header.")
        if (long := np.diff(self._newlines, prepend=-1) > limits.LINE_BYTES + 1).any():
            raise long_line(path, int(long.argmax()) + 1)

    @cached_property
    def _newlines(self) -> Ints:
        text = np.frombuffer(self._text, dtype=np.uint8)
        starts = range(0, len(text), _PIECE)
        return np.concatenate(
            [start + np.flatnonzero(text[start : start + _PIECE] == ord("\n")) for start in starts]
        )

    def count(self, keyword: str) -> int:
        count = self.header.get(keyword, [0])[0]
        if not 0 <= count <= len(self._newlines) and not keyword.endswith("types"):
            raise self.error(1, f"the header claims {count:,.0f} {keyword}, more than it has lines")
        return int(min(max(count, 0), 2**31))

    def find(self, name: str, keyword: str) -> Section | None:
        """Find a section by its title. Those that we never ask for, known or not, are skipped."""
        text, newlines, rows = self._text, self._newlines, self.count(keyword)
        # Looking for one capital is far faster than for a word, in a file of numbers.
        at, initial = int(newlines[0]), name.split()[-1][0].encode()
        while rows and (at := text.find(initial, at + 1)) > 0:
            if not text.startswith(name.split()[-1].encode(), at):
                continue
            line = int(np.searchsorted(newlines, at))
            title, _, comment = text[newlines[line - 1] + 1 : newlines[line]].partition(b"#")
            if title.strip() == name.encode():
                return self._body(name, comment.decode(errors="replace"), line + 1, rows)
        return None

    def with_column(self, column: str, rows: int) -> Section | None:
        """Find a section of fix property/atom, which is titled like "name # column ..."."""
        if column in _FIX_TITLES and (section := self.find(_FIX_TITLES[column], "atoms")):
            return replace(section, comment=column) if len(section.first) == 2 else None
        text, newlines, word = self._text, self._newlines, column.encode()
        at = text.rfind(b"#")
        while at > 0 and word not in text[at : text.index(b"\n", at)].split():
            at = text.rfind(b"#", 0, at)
        if at <= newlines[0]:
            return None
        line = int(np.searchsorted(newlines, at))
        title = text[newlines[line - 1] + 1 : newlines[line]]
        name, _, comment = title.decode(errors="replace").partition("#")
        if len(name.split()) != 1 or name.strip() in _OWN_TITLES:
            return None
        return self._body(name.strip(), comment, line + 1, rows)

    def _body(self, name: str, comment: str, first: int, rows: int) -> Section:
        text, newlines = self._text, self._newlines

        def words(line: int) -> list[bytes]:
            return text[newlines[line - 1] + 1 : newlines[line]].partition(b"#")[0].split()

        if name != "Masses" and first < len(newlines) and not b"".join(words(first)[:1]).isdigit():
            first += 1  # LAMMPS skips this line, and some people name the columns in it
        while first < len(newlines) and not words(first):
            first += 1
        if first + rows > len(newlines):
            raise self.error(len(newlines), f"the file ends within the {rows:,} rows of {name}")
        if first + rows == len(newlines) and self._cut:
            raise self.error(len(newlines), f"the file is cut off in the last row of {name}")
        # LAMMPS takes the next line for a title, and ignores it if it is the last of the file.
        if first + rows + 1 < len(newlines) and b"".join(words(first + rows)[:1]).isdigit():
            raise self.error(first + rows + 1, f"{name} has more rows than the header's {rows:,}")
        start, end = newlines[first - 1] + 1, newlines[first + rows - 1] + 1
        body: table.Text = memoryview(text)[start:end]
        if text.find(b"#", start, end) >= 0:
            body = re.sub(rb"#.*", b"", body)
        return Section(name, comment, body, rows, first + 1, words(first))

    def required(self, name: str, keyword: str) -> Section:
        if not self.count(keyword):
            return Section(name, "", b"", 0, 1, [])
        if section := self.find(name, keyword):
            return section
        raise self.error(1, f"the header announces {keyword}, but there is no {name} section")

    def columns(
        self, section: Section, names: list[str], wanted: Sequence[str]
    ) -> tuple[dict[str, Floats], Labels]:
        """Parse the wanted columns and the types, which may be numbers, labels or both."""
        read = [name for name in names if name in wanted or name == "type"]
        for type_kind in (table.WHOLE, table.LABEL):
            known = _KINDS | {"type": type_kind}
            kinds = "".join(known.get(n, table.REAL) if n in read else table.SKIP for n in names)
            try:
                values, labels = table.parse([(section.text, section.rows)], kinds, names)
            except table.BadRow as fault:
                error = self.error(section.line + fault.line, f"in {section.name}, {fault.cause}")
                continue
            columns = dict(zip(read, values, strict=True))
            types = columns.pop("type", np.zeros(0))
            return columns, table.as_labels(types, labels if type_kind == table.LABEL else None)
        raise error

    def pairs(self, name: str, keyword: str) -> Iterator[tuple[int, str, str]]:
        if section := self.find(name, keyword):
            lines = bytes(section.text).decode(errors="replace").split("\n")[:-1]
            for number, line in enumerate(lines, section.line):
                if not line.strip():  # some tools list only the types that they use
                    return
                if len(words := line.split()) != 2:
                    raise self.error(number, f"a row of {name} needs two fields")
                yield number, words[0], words[1]

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}. Mend the data file.")
