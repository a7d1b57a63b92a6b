"""The ITEM lines that head each frame of a text dump."""

import re
from dataclasses import dataclass
from functools import lru_cache

from trajtemp.engines.lammps.dump_header import NO_CELL, Cell, layout_of
from trajtemp.formats.base import Layout
from trajtemp.formats.opening import check_count
from trajtemp.formats.table import is_number

_USUAL = re.compile(
    rb"ITEM: NUMBER OF ATOMS\n(\d{1,9})\nITEM: BOX BOUNDS([ a-z]*)\n([^I]*)ITEM: ATOMS([^\n]*)\n"
)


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
