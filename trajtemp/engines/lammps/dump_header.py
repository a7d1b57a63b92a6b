"""What text and binary LAMMPS dumps say about a frame before its rows, and what they leave out."""

import math
import os
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from trajtemp.core import limits
from trajtemp.core.arrays import Floats
from trajtemp.core.folder import Folder
from trajtemp.core.frames import NO_AXES, Axes, Box, restricting_rotation
from trajtemp.core.provenance import Fact
from trajtemp.formats.base import File, Layout

# Atoms leave a box by half the skin before LAMMPS wraps them. A share of them this large, beyond
# it by this part of an edge, is more than that explains.
_STRAY = 0.05
_ROUNDING = 1e-4  # of an edge, which is more than a file's digits lose
_CLEARLY = 4  # times as far outside the box, on average, if rows are taken the wrong way round
_MOST_LOGS = 20  # to look into, in a folder
_VECTOR = r"\s+([-+.\deE]+)" * 3
_DUMP = re.compile(r"^[ \t]*dump\s+(\S+)(?:[ \t]+\S+){3}[ \t]+[\"']?([^\s\"']+)", re.MULTILINE)
_READ_DATA = re.compile(r"^[ \t]*read_data\s+(\S+)", re.MULTILINE)
_GENERAL = re.compile(
    r"^[ \t]*dump_modify\s+(\S+)[^#\n]*triclinic/general\s+(?:yes|on|true|1)", re.MULTILINE
)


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

    def turned(self, rotation: Floats) -> Self:
        """Return the general box that a rotation takes to this one."""
        edges = np.reshape(self.numbers[3:], (3, 3)) @ rotation.T
        return self.general(self.numbers[:3], edges.ravel().tolist(), self.periodic)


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


def hidden_rotation(file: File, cell: Cell, positions: Floats | None) -> Fact[Floats | None]:
    """Return the rotation that takes a dump's rows into the restricted box of its header.

    Under `dump_modify triclinic/general yes`, the styles that compress and `yaml` rotate the rows
    but not the box. The script or the wrapped ``positions`` tell that they did, and the data file
    or the lattice tells by how much.
    """
    from trajtemp.engines.lammps.script.model import is_named

    origin, edges = np.array(cell.numbers[:3]), np.reshape(cell.numbers[3:], (3, 3))

    def outside(rotation: Floats) -> Floats:
        """Return by what part of an edge each atom is outside the box."""
        if positions is None or not np.linalg.det(edges):
            return np.zeros(1)
        fractions = (positions - origin) @ rotation @ np.linalg.inv(edges)
        return np.asarray((np.abs(fractions - 0.5).max(axis=1) - 0.5).clip(min=0))

    def fits(rotation: Floats) -> bool:
        return bool((outside(rotation) > _STRAY).mean() < _STRAY)

    dumps, cells = _general_boxes(file.folder, os.path.dirname(file.path))
    own = [dump for dump in dumps if is_named(file.path, dump.file)]
    is_stated = any(dump.is_general for dump in own)
    named = [path for path in cells if any(path in dump.sources for dump in own)]
    found, may_be_turned = {}, False
    for path in named or cells:
        rotation = restricting_rotation(cells[path])
        gap = np.abs(cells[path] @ rotation - edges).max() / edges.max()
        same = path in named or gap < _ROUNDING
        error, as_written = outside(rotation).mean(), outside(np.eye(3)).mean()
        if not fits(rotation) or error > _CLEARLY * as_written + _ROUNDING:
            continue
        is_better = as_written > _CLEARLY * error + _ROUNDING
        is_shown = is_better and ((same and not own) or not fits(np.eye(3)))
        if is_shown or (is_stated and same):
            found[path] = rotation
        may_be_turned |= same and not own and not np.allclose(rotation, np.eye(3), atol=_ROUNDING)
    rotations = list(found.values())
    if found and np.allclose(rotations, rotations[0], atol=_ROUNDING):
        return Fact(rotations[0], f"rotated back from the general box of {next(iter(found))}")

    remedy = "Put the run's general data file and its script beside it, or use plain `dump custom`"
    if is_stated or found:
        cause = "its rows are rotated by `dump_modify triclinic/general yes`, and its box is not"
    elif positions is not None and not fits(np.eye(3)) and _within_reach(positions - origin, edges):
        cause = "its atoms lie outside its box, as if `dump_modify triclinic/general` rotated them"
    elif may_be_turned:
        cause = "a data file has its box as a general one, so its rows may be rotated"
    else:
        return Fact(None)
    effect = "Components, bins and velocities from positions are then wrong"
    return Fact(None, warning=f"{file.name}: {cause}. {effect}. {remedy}")


def _within_reach(offsets: Floats, edges: Floats) -> bool:
    """A rotation takes no atom beyond the furthest corner, whereas unwrapping does."""
    reach = np.linalg.norm(np.array(list(np.ndindex(2, 2, 2))) @ edges, axis=1).max()
    return bool(np.linalg.norm(offsets, axis=1).max() < (1 + _STRAY) * reach)


class _DumpCommand(NamedTuple):
    file: str
    is_general: bool
    sources: list[str]  # the paths of its script and of the data files which that reads


@lru_cache(maxsize=1)  # for a run with a file for each frame
def _general_boxes(folder: Folder, place: str) -> tuple[list[_DumpCommand], dict[str, Floats]]:
    """Return the commands that dump into a folder, which is at ``place``, and the general edges in
    its files and in those that the commands' scripts read."""
    dumps, paths = [], []
    for one in [folder, *folder.outer()]:
        logs = one.paths([name for name in one.names if name.endswith(".log")][:_MOST_LOGS])
        for path in [*one.possible_topologies(""), *logs]:
            text, start = _text(one, path), os.path.dirname(path)
            read = _READ_DATA.findall(text)
            sources = [path, *one.paths([*read, *map(os.path.basename, read)])]
            own = [
                _DumpCommand(file, id in _GENERAL.findall(text), sources)
                for id, file in _DUMP.findall(text)
                if one is folder
                or os.path.dirname(os.path.abspath(os.path.join(start, file))) == place
            ]
            dumps += own
            paths += sources if own else [path] if one is folder else []
        if dumps:
            break
    cells = {path: _general_edges(_text(folder, path)) for path in paths}
    return dumps, {path: edges for path, edges in cells.items() if edges is not None}


def _text(folder: Folder, path: str) -> str:
    """Return the start of a script, log or data file, with continued lines joined."""
    if b"ITEM:" in (head := folder.head(path)) or b"\0" in head:
        return ""
    return re.sub(r"&[ \t\r]*\n", " ", head.decode(errors="replace"))


def _general_edges(text: str) -> Floats | None:
    """Read the edges in a data file's header, or the vectors of a script's lattice."""
    if lattice := re.search(r"(?m)^[ \t]*lattice\s[^#\n]*triclinic/general[^#\n]*", text):
        rows = [re.search(rf"a{number}{_VECTOR}", lattice[0]) for number in "123"]
        if any(not row and f"a{n}" in lattice[0] for n, row in enumerate(rows, 1)):  # variables
            return None
    elif "avec" in text:
        rows = [re.search(rf"{_VECTOR}\s+{edge}vec", text) for edge in "abc"]
    else:
        return None
    try:
        pairs = zip(rows, np.eye(3), strict=True)  # which is the default of both
        edges = np.array([row.groups() if row else axis for row, axis in pairs], dtype=np.float64)
    except ValueError:
        return None
    return edges if np.isfinite(edges).all() and np.linalg.det(edges) > 0 else None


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
