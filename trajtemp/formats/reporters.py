"""Tables that a script writes beside its trajectory, as OpenMM's and ASE's reporters do.

None names its trajectory, and their steps or times need not be that file's: OpenMM numbers the
frames of a DCD or XTC from the report interval, however many steps came before.
"""

import re

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.folder import plain_stem
from trajtemp.core.stream import first_text, suffix
from trajtemp.core.units import MD_UNITS
from trajtemp.formats.base import File
from trajtemp.formats.records import Quantity, Recorded, is_current

_MOST_TABLES = 20  # to look into, in a folder
_SUFFIXES = ("log", "csv", "tsv", "txt", "dat", "out")


def table_beside(trajectory: File, header: re.Pattern[str]) -> str | None:
    """Return the table with the trajectory's stem, or the only one beside the only trajectory."""
    folder, own = trajectory.folder, trajectory.name
    names = [name for name in folder.names if suffix(name) in _SUFFIXES or name.startswith("log")]

    def tables(chosen: list[str]) -> list[str]:
        return [path for path in folder.paths(chosen) if header.search(first_text(path, 2**12))]

    found = tables([name for name in names if plain_stem(name) == plain_stem(own)])
    if not found and len(names) <= _MOST_TABLES and folder.has_one_run(own):
        found = tables(names)
    return found[0] if len(found) == 1 and is_current(found[0], trajectory.path) else None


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
    return bool(0.3 * atoms < dof < 3.03 * atoms)


def reported(
    path: str, values: Floats, *, steps: Floats | None, times: Floats | None, trust_times: bool
) -> Recorded | None:
    """Return None if several runs were appended. ``times`` are in ps."""
    order = times if steps is None else steps
    if order is not None and (np.diff(order) < 0).any():
        return None
    if not trust_times or (times is not None and (np.diff(times) <= 0).any()):
        times = None
    own_steps = None if steps is None else steps.astype(np.int64)
    return Recorded(path, values, None, times, simultaneous=False, digits=12, own_steps=own_steps)
