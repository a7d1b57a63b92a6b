"""ASE: its .traj files, a caller's Atoms, and the table of its MDLogger."""

import re
from collections.abc import Sequence
from typing import Any

from trajtemp.core.stream import suffix
from trajtemp.core.units import ELECTRONVOLT
from trajtemp.engines.base import Engine
from trajtemp.formats import reporters
from trajtemp.formats.base import File
from trajtemp.formats.records import TEMPERATURE, Quantity, Recorded

_HEADER = re.compile(r"^(Time\[ps\])? +Etot(/N)?\[eV\] .* T\[K\].*$", re.MULTILINE)
_TRAJECTORY_SUFFIXES = ("xyz", "extxyz", "traj", "h5md")
_COLDEST = 20  # K; below that, the logger's rounding to 0.1 K matters


class Ase(Engine):
    name = "ASE"
    formats = ("atoms:AseTrajectory",)

    def open_objects(self, objects: Sequence[Any]) -> File:
        from trajtemp.engines.ase.atoms import AseAtoms

        return AseAtoms("the Atoms", objects)

    def recorded(
        self, quantity: Quantity, trajectory: File, atoms: int, named: str | None
    ) -> Recorded | None:
        is_ours = suffix(trajectory.name) in _TRAJECTORY_SUFFIXES
        if quantity is not TEMPERATURE or not is_ours or trajectory.is_from("LAMMPS"):
            return None
        if not (path := reporters.table_beside(trajectory, _HEADER)):
            return None
        header, lines = reporters.read_table(path, _HEADER, quantity)
        titles = header.partition("--")[0].split()  # the columns of stress have no titles
        rows = [line.split() for line in lines]
        columns = reporters.numeric_columns(titles, rows, quantity.most_records)
        values, times = columns.get("T[K]"), columns.get("Time[ps]")
        if values is None or values.mean() < _COLDEST:
            return None
        if not reporters.fits_atoms(columns.get("Ekin[eV]"), values, atoms, ELECTRONVOLT):
            return None
        return reporters.reported(path, values, steps=None, times=times, trust_times=True)


ENGINE = Ase()
