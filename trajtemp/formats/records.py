"""An engine's own temperatures and energies, and reading the tables that reporters write them to.

No such table names its trajectory, and its steps or times need not be that file's: OpenMM numbers
the frames of a DCD or XTC from the report interval, however many steps came before.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.folder import plain_stem
from trajtemp.core.record import record
from trajtemp.core.stream import Stream, first_text, suffix
from trajtemp.core.units import MD_UNITS
from trajtemp.formats.base import File
from trajtemp.formats.long_logs import Row, Table, whole_lines

_MOST_TABLES = 20  # to look into, in a folder
_SUFFIXES = ("log", "csv", "tsv", "txt", "dat", "out")
# Degrees of freedom for each particle. Rigid molecules with virtual sites or cold shells leave over
# 1, and a frozen slab fewer. No more than 3 are possible, but the columns are rounded.
_FEWEST_DOF, _MOST_DOF = 0.3, 3.03


@record
class Quantity:
    """Something that engines record, and how much of a long log is read for it at first."""

    most_records: int
    most_bytes: int


TEMPERATURE = Quantity(2000, 2**22)  # the plain one of the whole system
POTENTIAL = Quantity(100_000, 2**26)  # energy


@record
class Recorded:
    """A quantity at K moments, in the engine's unit."""

    name: str  # of the file
    values: Floats  # (K,)
    steps: Ints | None  # (K,) ascending, if they are numbered as the trajectory's are
    times: Floats | None  # (K,) ascending, in ps
    simultaneous: bool  # whether they are surely of the very velocities that the trajectory holds
    title: str = ""  # which of the engine's columns it is, if it has several for this
    digits: int = 7  # that were written
    own_steps: Ints | None = None  # if they may differ from the trajectory's by any number
    # If the file may have more records: finds those near some moments, which are a STEP or a TIME
    search: Callable[[Floats, int], Iterable[Row]] | None = None

    def near(self, moments: Floats, key: int) -> "Recorded":
        """Return at least the records at these moments, wherever they are in the file."""
        if not self.search:
            return self
        steps, times, values = np.array(list(self.search(moments, key))).reshape(-1, 3).T
        return replace(
            self,
            values=values,
            steps=None if self.steps is None else steps.astype(np.int64),
            times=None if self.times is None else times,
        )

    def is_sound(self, quantity: Quantity) -> bool:
        """Steps or times that go back are those of several runs."""
        if not (len(self.values) and np.isfinite(self.values).all()):
            return False
        if quantity is TEMPERATURE and self.values.min() < 0:
            return False
        return all((np.diff(one) > 0).all() for one in (self.steps, self.times) if one is not None)


@record
class Record:
    """One frame of an energy file."""

    temperature: float
    kinetic_energy: float  # in kJ/mol
    groups: Mapping[str, float]  # the temperature of each group of the thermostat


def is_long(path: str, records: int) -> bool:
    """Say whether a file may hold more temperatures than the ``records`` that were read of it."""
    if records >= TEMPERATURE.most_records:
        return True
    with Stream(path) as stream:
        return len(stream.read(TEMPERATURE.most_bytes // 8 + 1)) > TEMPERATURE.most_bytes // 8


def table_beside(trajectory: File, header: re.Pattern[str]) -> str | None:
    """Return the table with the trajectory's stem, or the only one beside the only trajectory."""
    folder, own = trajectory.folder, trajectory.name
    names = [name for name in folder.names if suffix(name) in _SUFFIXES or name.startswith("log")]

    def tables(chosen: list[str]) -> list[str]:
        return [path for path in folder.paths(chosen) if header.search(first_text(path, 2**12))]

    found = tables([name for name in names if plain_stem(name) == plain_stem(own)])
    if not found and len(names) <= _MOST_TABLES and folder.has_one_run(own):
        found = tables(names)
    return found[0] if len(found) == 1 else None


def read_table(path: str, header: re.Pattern[str], quantity: Quantity) -> tuple[str, list[str]]:
    """Return the header and the lines after it. Raises ValueError if there are several tables."""
    text = first_text(path, quantity.most_bytes // 8)
    (found,) = header.finditer(text)
    return found[0], text[found.end() :].splitlines()


def numeric_columns(titles: list[str], rows: list[list[str]], most: int) -> dict[str, Floats]:
    rows = [row for row in rows if len(row) >= len(titles) and re.match(r"\s*-?\d", row[0])]
    columns: dict[str, Floats] = {}
    for place, title in enumerate(titles if rows else []):
        try:
            columns[title] = np.array([row[place] for row in rows[:most]], dtype=np.float64)
        except ValueError:  # such as the progress, in %
            continue
    return columns


def fits_atoms(
    kinetic: Floats | None, temperatures: Floats | None, atoms: int, kilojoules: float
) -> bool:
    """Say whether the degrees of freedom, 2 K / (kB T), could be those of so many atoms. The unit
    of the kinetic energies has so many ``kilojoules`` per mole."""
    if kinetic is None or temperatures is None or not temperatures.any():
        return True
    dof = 2 * kinetic.sum() * kilojoules / (MD_UNITS.boltzmann * temperatures.sum())
    return bool(_FEWEST_DOF * atoms < dof < _MOST_DOF * atoms)


def search_in_columns(
    path: str, places: Iterable[int | None], separator: str | None = None
) -> Callable[[Floats, int], Iterable[Row]]:
    """``places`` are those of the step, the time in ps and the value, among a line's words."""
    return partial(Table(partial(_rows_of_columns, list(places), separator)).in_file, path)


def _rows_of_columns(
    places: list[int | None], separator: str | None, piece: bytes
) -> Iterator[Row]:
    for line in whole_lines(piece).splitlines():
        words = line.split(separator)
        try:
            step, time, value = (np.nan if one is None else float(words[one]) for one in places)
        except (ValueError, IndexError):  # a header, or other output
            continue
        yield step, time, value


def reported(
    path: str,
    titles: list[str],
    columns: dict[str, Floats],
    wanted: tuple[str, str, str],
    *,
    trust_times: bool,
    separator: str | None = None,
) -> Recorded | None:
    """Return None if several runs were appended. ``wanted`` are the titles of the step, the time in
    ps and the value."""
    steps, times, values = map(columns.get, wanted)
    if values is None:
        return None
    order = times if steps is None else steps
    if order is not None and (np.diff(order) < 0).any():
        return None
    if not trust_times or (times is not None and (np.diff(times) <= 0).any()):
        times = None
    own_steps = None if steps is None else steps.astype(np.int64)
    places = (titles.index(title) if title in columns else None for title in wanted)
    search = search_in_columns(path, places, separator) if is_long(path, len(values)) else None
    return Recorded(path, values, None, times, False, digits=12, own_steps=own_steps, search=search)
