"""An engine's own temperatures and energies, and what the readers of its logs share."""

import os
from collections.abc import Mapping

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.record import record

_OLDEST = 300  # in seconds before the trajectory was last written


@record
class Quantity:
    """Something that engines record, and how much of a long log is read for it."""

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


def is_current(path: str, trajectory: str) -> bool:
    """Say whether this is a plain file, and not one left by a run before the trajectory's."""
    if not os.path.isfile(path):
        return False
    return os.path.getmtime(path) > os.path.getmtime(trajectory) - _OLDEST
