"""An engine's own temperatures and energies, and what the readers of its logs share."""

import os
from collections.abc import Mapping

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.record import record
from trajtemp.core.stream import Stream

_OLDEST = 300  # in seconds before the trajectory was last written


@record
class Quantity:
    """What is looked for, under each engine's name, and how much of a long log is read for it."""

    lammps: tuple[str, ...]  # in order of preference; a + adds two columns
    gromacs: str
    openmm: str
    most_records: int
    most_bytes: int


# The plain temperature of the whole system, and the potential energy
TEMPERATURE = Quantity(("Temp",), "Temperature", "Temperature (K)", 2000, 2**22)
POTENTIAL = Quantity(
    ("PotEng", "E_pair+E_mol"), "Potential", "Potential Energy (kJ/mole)", 100_000, 2**26
)


@record
class Recorded:
    """A quantity at K moments, in the engine's unit."""

    name: str  # of the file
    values: Floats  # (K,)
    steps: Ints | None  # (K,) ascending, if they are numbered as the trajectory's are
    times: Floats | None  # (K,) ascending, in ps
    simultaneous: bool  # whether they are surely of the very velocities that the trajectory holds
    title: str = ""  # which of LAMMPS's columns it is
    digits: int = 7  # that were written
    own_steps: Ints | None = None  # if they may differ from the trajectory's by any number


@record
class Record:
    """One frame of an energy file."""

    temperature: float
    kinetic_energy: float  # in kJ/mol
    groups: Mapping[str, float]  # the temperature of each group of the thermostat


def is_current(path: str, trajectory: str) -> bool:
    """Say whether this is a plain file, and not one left by a run before the trajectory's."""
    if not os.path.isfile(path):
        return False
    return os.path.getmtime(path) > os.path.getmtime(trajectory) - _OLDEST


def first_text(path: str, size: int) -> str:
    """Return the whole lines among a file's first bytes."""
    with Stream(path) as stream:
        content = stream.read(size)
    return content[: content.rfind(b"\n") + 1].decode(errors="replace")
