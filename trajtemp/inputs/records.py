"""The temperatures and energies that an engine recorded during a run."""

import os
from contextlib import suppress
from functools import partial

import numpy as np

from trajtemp.core.errors import InputError
from trajtemp.core.stream import suffix
from trajtemp.formats.base import File
from trajtemp.formats.records import POTENTIAL, TEMPERATURE, Quantity, Recorded
from trajtemp.inputs.paths import names_in

__all__ = ["POTENTIAL", "TEMPERATURE", "Recorded", "find_recorded"]

_LOG_SUFFIXES = ("log", "edr", "csv", "tsv", "txt", "dat", "out")


def find_recorded(
    quantity: Quantity, trajectory: File, *, atoms: int, script_path: str | None
) -> Recorded | None:
    """Return the first records of the run that wrote a trajectory of so many ``atoms``.

    They come from the log at ``script_path``, or from a file beside the trajectory that shows that
    it belongs. If there is any doubt of that, or the file is damaged, the answer is None.
    """
    if not os.path.isfile(trajectory.path):
        return None
    with suppress(InputError, ValueError):  # which only a check may not raise
        own = trajectory.recorded_temperatures() if quantity is TEMPERATURE else None
        if own and _is_sound(own, quantity):
            return own
    names = names_in(os.path.dirname(trajectory.path))
    logs = [name for name in names if suffix(name) in _LOG_SUFFIXES or name.startswith("log")]
    if not logs and not script_path:
        return None
    from trajtemp.engines.gromacs.records import from_run
    from trajtemp.engines.lammps.records import from_log
    from trajtemp.formats import reporters

    for find in (
        partial(from_log, quantity, trajectory, atoms, logs, script_path),
        partial(from_run, quantity, trajectory, atoms, logs),
        partial(reporters.from_reporter, quantity, trajectory, atoms, logs, names),
    ):
        try:
            found = find()
        except Exception:  # a log is only a check, so no damage in it may stop a measurement
            continue
        if found and _is_sound(found, quantity):
            return found
    return None


def _is_sound(found: Recorded, quantity: Quantity) -> bool:
    """Steps or times that go back are those of several runs."""
    if not (len(found.values) and np.isfinite(found.values).all()):
        return False
    if quantity is TEMPERATURE and found.values.min() < 0:
        return False
    return all((np.diff(one) > 0).all() for one in (found.steps, found.times) if one is not None)
