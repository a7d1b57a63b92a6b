"""The temperatures that an engine recorded during a run."""

import os
from functools import partial

import numpy as np

from trajtemp.read.base import File
from trajtemp.read.paths import names_in
from trajtemp.read.recorded.temperatures import RecordedTemperatures
from trajtemp.read.stream import suffix

__all__ = ["RecordedTemperatures", "find_recorded_temperatures"]

_LOG_SUFFIXES = ("log", "edr", "csv", "tsv", "txt", "dat", "out")


def find_recorded_temperatures(
    trajectory: File, *, atoms: int, script_path: str | None
) -> RecordedTemperatures | None:
    """Return the first temperatures of the run that wrote a trajectory of so many ``atoms``.

    They come from the log at ``script_path``, or from a file beside the trajectory that shows that
    it belongs. If there is any doubt of that, or the file is damaged, the answer is None.
    """
    if not os.path.isfile(trajectory.path):
        return None
    names = names_in(os.path.dirname(trajectory.path))
    logs = [name for name in names if suffix(name) in _LOG_SUFFIXES or name.startswith("log")]
    if not logs and not script_path:
        return None
    from trajtemp.read.recorded import gromacs, lammps, reporters

    for find in (
        partial(lammps.from_log, trajectory, atoms, logs, script_path),
        partial(gromacs.from_run, trajectory, atoms, logs),
        partial(reporters.from_reporter, trajectory, atoms, logs, names),
    ):
        try:
            found = find()
        except Exception:  # a log is only a check, so no damage in it may stop a measurement
            continue
        if found and _is_sound(found):
            return found
    return None


def _is_sound(found: RecordedTemperatures) -> bool:
    """Steps or times that go back are those of several runs."""
    temperatures = found.temperatures
    if not (len(temperatures) and np.isfinite(temperatures).all() and temperatures.min() >= 0):
        return False
    return all((np.diff(one) > 0).all() for one in (found.steps, found.times) if one is not None)
