"""The tables that OpenMM's StateDataReporter and ASE's MDLogger write.

Neither names its trajectory, and neither's steps or times need be that file's: OpenMM numbers the
frames of a DCD or XTC from the report interval, however many steps came before.
"""

import os
import re

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.stream import suffix, without_compression
from trajtemp.formats.base import File
from trajtemp.formats.records import TEMPERATURE, Quantity, Recorded, first_text, is_current
from trajtemp.inputs.paths import is_only_trajectory

_MOST_TABLES = 20  # to look into, in a folder
_OPENMM_HEADER = re.compile(
    r'^#(".*)?"(Temperature \(K|Potential Energy \(kJ/mole)\)".*$', re.MULTILINE
)
_ASE_HEADER = re.compile(r"^(Time\[ps\])? +Etot(/N)?\[eV\] .* T\[K\].*$", re.MULTILINE)
_OPENMM_SUFFIXES = ("dcd", "xtc", "nc", "ncdf", "netcdf", "h5", "pdb")
_ASE_SUFFIXES = ("xyz", "extxyz", "traj", "h5md")
# Each column of kinetic energy, with Boltzmann's constant in its unit
_BOLTZMANN = {"Kinetic Energy (kJ/mole)": 8.314462618e-3, "Ekin[eV]": 8.617333262e-5}


def from_reporter(
    quantity: Quantity, trajectory: File, atoms: int, logs: list[str], names: list[str]
) -> Recorded | None:
    """``logs`` are those of the ``names`` in the trajectory's folder that may be such a table."""
    kind = suffix(trajectory.path)
    if trajectory.lammps or kind not in _OPENMM_SUFFIXES + _ASE_SUFFIXES:
        return None
    if kind == "dcd" and trajectory.writer in ("NAMD", "CHARMM"):
        return None
    header = _ASE_HEADER if kind in _ASE_SUFFIXES else _OPENMM_HEADER
    if not (path := _table_of(trajectory, header, logs, names)):
        return None
    columns = _columns(first_text(path, quantity.most_bytes // 8), header, quantity.most_records)
    temperatures = columns.get(TEMPERATURE.openmm, columns.get("T[K]"))
    values = temperatures if quantity is TEMPERATURE else columns.get(quantity.openmm)
    times = columns.get("Time (ps)", columns.get("Time[ps]"))
    if values is None or not (temperatures is None or _fits(columns, temperatures, atoms)):
        return None
    if (np.diff(columns.get("Step", [] if times is None else times)) < 0).any():
        return None  # several runs were appended
    if "T[K]" in columns and values.mean() < 20:  # ASE rounds to 0.1 K
        return None
    if kind in ("dcd", "xtc") or (times is not None and (np.diff(times) <= 0).any()):
        times = None
    steps = columns["Step"].astype(np.int64) if "Step" in columns else None
    return Recorded(path, values, None, times, simultaneous=False, digits=12, own_steps=steps)


def _table_of(
    trajectory: File, header: re.Pattern[str], logs: list[str], names: list[str]
) -> str | None:
    """Return the table with the trajectory's stem, or the only one beside the only trajectory."""
    folder, own = os.path.split(trajectory.name)

    def tables(chosen: list[str]) -> list[str]:
        paths = filter(os.path.isfile, (os.path.join(folder, name) for name in chosen))
        return [path for path in paths if header.search(first_text(path, 2**12))]

    found = tables([name for name in logs if _stem(name) == _stem(own)])
    if not found and len(logs) <= _MOST_TABLES and is_only_trajectory(own, names):
        found = tables(logs)
    return found[0] if len(found) == 1 and is_current(found[0], trajectory.path) else None


def _stem(name: str) -> str:
    return os.path.splitext(without_compression(name))[0]


def _columns(text: str, header: re.Pattern[str], most: int) -> dict[str, Floats]:
    """Return the columns that hold numbers, or none if the file has several tables."""
    first, *others = header.finditer(text)
    if others:
        return {}
    separator = None
    if header is _OPENMM_HEADER:
        quoted = first[0].split('"')
        titles = quoted[1::2]
        separator = quoted[2] if len(titles) > 1 else None
    else:
        titles = first[0].partition("--")[0].split()  # the columns of stress have no titles
    rows = [line.split(separator) for line in text[first.end() :].splitlines()]
    rows = [row for row in rows if len(row) >= len(titles) and re.match(r"\s*-?\d", row[0])]
    columns: dict[str, Floats] = {}
    for place, title in enumerate(titles if rows else []):
        try:
            columns[title] = np.array([row[place] for row in rows[:most]], dtype=np.float64)
        except ValueError:  # such as the progress, in %
            continue
    return columns


def _fits(columns: dict[str, Floats], temperatures: Floats, atoms: int) -> bool:
    """Say whether the degrees of freedom, 2 K / (kB T), could be those of so many atoms."""
    for title, boltzmann in _BOLTZMANN.items():
        if title in columns and temperatures.any():
            dof = 2 * columns[title].sum() / (boltzmann * temperatures.sum())
            return bool(0.3 * atoms < dof < 3.03 * atoms)
    return True
