"""The other files of a run that hold a temperature."""

import os
from contextlib import closing, suppress
from itertools import islice

from trajtemp.core.errors import InputError
from trajtemp.engines.gromacs.mdp import DEFAULT_TRAJECTORIES
from trajtemp.formats.base import File, FrameRef
from trajtemp.formats.records import is_current
from trajtemp.inputs.opening import open_file

_SEARCHED = 100  # frames, for one with velocities


def _named_alike(trajectory: File, suffix: str, default: str) -> list[str]:
    """Return the files with the trajectory's stem, or with the name that mdrun gives by default."""
    folder, own = os.path.split(trajectory.name)
    names = [f"{os.path.splitext(own)[0]}.{suffix}"]
    if own in DEFAULT_TRAJECTORIES:
        names.append(default)
    paths = [os.path.join(folder, name) for name in dict.fromkeys(names) if name != own]
    return [path for path in paths if is_current(path, trajectory.path)]


def log_beside(trajectory: File) -> str | None:
    return next(iter(_named_alike(trajectory, "log", "md.log")), None)


def velocities_beside(trajectory: File) -> list[str]:
    """Return the TRR and the final GRO of the same run, if they hold velocities."""
    found = []
    for path in _named_alike(trajectory, "trr", "traj.trr") + _named_alike(
        trajectory, "gro", "confout.gro"
    ):
        with suppress(InputError), closing(open_file(path).scan()) as refs:  # type: ignore[type-var]
            frames = (ref for ref in islice(refs, _SEARCHED) if isinstance(ref, FrameRef))
            if any(any(ref.layout.velocities) for ref in frames):
                found.append(path)
    return found
