"""What text and binary LAMMPS dumps say about a frame before its rows."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from trajtemp.core import limits
from trajtemp.core.arrays import Floats
from trajtemp.core.frames import NO_AXES, Axes, Box, restricting_rotation
from trajtemp.formats.base import Layout


class PositionForm(NamedTuple):
    """A way to write a position."""

    ending: str  # of the columns' names, after x, y or z
    scaled: bool
    unwrapped: bool


POSITION_FORMS = (  # best first
    PositionForm("", scaled=False, unwrapped=False),
    PositionForm("s", scaled=True, unwrapped=False),
    PositionForm("u", scaled=False, unwrapped=True),
    PositionForm("su", scaled=True, unwrapped=True),
)


class Cell(NamedTuple):
    """One frame's box as plain numbers, which are cheaper to make than arrays."""

    numbers: tuple[float, ...]  # the origin, then a, b and c
    periodic: Axes
    triclinic: bool
    rotated: bool  # away from the axes that LAMMPS computes in, as a general triclinic box is

    @classmethod
    def restricted(cls, bounds: Sequence[float], tilts: Sequence[float], periodic: Axes) -> Self:
        """Take xlo xhi ylo yhi zlo zhi of the bounding box, and xy xz yz if it is triclinic."""
        (xlo, xhi, ylo, yhi, zlo, zhi), (xy, xz, yz) = bounds, tilts or (0, 0, 0)
        xlo, xhi = xlo - min(0, xy, xz, xy + xz), xhi - max(0, xy, xz, xy + xz)
        ylo, yhi = ylo - min(0, yz), yhi - max(0, yz)
        numbers = (xlo, ylo, zlo, xhi - xlo, 0, 0, xy, yhi - ylo, 0, xz, yz, zhi - zlo)
        if not all(map(math.isfinite, numbers)) or min(numbers[3::4]) < 0:
            raise ValueError("the box's bounds are not finite and in order")
        return cls(numbers, periodic, bool(tilts), False)

    @classmethod
    def general(cls, origin: Sequence[float], edges: Sequence[float], periodic: Axes) -> Self:
        if not all(map(math.isfinite, (*origin, *edges))):
            raise ValueError("the box's edges are not finite")
        return cls((*origin, *edges), periodic, True, True)


class Rows(NamedTuple):
    """Where a frame's rows are."""

    offset: int
    size: int
    line: int | None  # of the first row, if the scan began at the top of a text file
    cell: Cell


NO_CELL = Cell((0.0,) * 12, NO_AXES, False, False)


def boxes(cells: Sequence[Cell]) -> tuple[Box, Floats | None]:
    """Return the boxes with a along x, and the rotations that took general ones there."""
    same = cells.count(cells[0]) == len(cells)
    numbers = np.array([cell.numbers for cell in (cells[:1] if same else cells)], dtype=np.float64)
    numbers = numbers.repeat(len(cells) if same else 1, axis=0)
    origin, edges = numbers[:, :3], numbers[:, 3:].reshape(-1, 3, 3)
    if not any(cell.rotated for cell in cells):
        return Box(origin, edges, cells[0].periodic, cells[0].triclinic), None
    rotations = np.array([restricting_rotation(one) for one in edges])
    return Box(origin, np.tril(edges @ rotations), cells[0].periodic, True), rotations


@lru_cache(maxsize=64)
def layout_of(names: bytes) -> Layout:
    """Return the layout that the column names stand for."""
    columns = tuple(names.decode(errors="replace").split())
    if len(columns) > limits.COLUMNS:
        raise ValueError(f"the header names more than {limits.COLUMNS:,} columns")
    form = position_form(columns)
    return Layout(
        positions=present(columns, "", form.ending) if form else NO_AXES,
        velocities=present(columns, "v", ""),
        columns=columns,
        forces=present(columns, "f", ""),
    )


def present(columns: Sequence[str], prefix: str, ending: str) -> Axes:
    x, y, z = (f"{prefix}{axis}{ending}" in columns for axis in "xyz")
    return x, y, z


def position_form(columns: Sequence[str], *, unwrapped: bool = False) -> PositionForm | None:
    """Return the most complete of POSITION_FORMS in the columns, of unwrapped ones if asked."""
    forms = [form for form in POSITION_FORMS if form.unwrapped or not unwrapped]
    best = max(forms, key=lambda form: sum(present(columns, "", form.ending)))
    return best if any(present(columns, "", best.ending)) else None
