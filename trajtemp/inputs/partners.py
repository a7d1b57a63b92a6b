"""Runs whose positions and velocities are in two files, of which a user has named one."""

import os
from contextlib import suppress
from itertools import islice

from trajtemp.core.errors import InputError
from trajtemp.core.provenance import Warn
from trajtemp.formats.base import FrameRef
from trajtemp.formats.records import is_current
from trajtemp.inputs.trajectory import Trajectory

_COMPARED = 3  # frames of the file that was named
_SEARCHED = 100  # frames of its partner, for those


def with_partners(
    named: Trajectory, warn: Warn, *, through_mdanalysis: bool
) -> tuple[Trajectory, Trajectory | None]:
    """Return the positions and the velocities, or just what was named if it has no partner with
    the same frames."""
    has_velocities = named.first.position_partner() is not None
    if not has_velocities and named.first.velocity_partner() is None:
        return named, None
    with suppress(InputError):  # the file that was named can be read without its partner
        paths = [
            file.position_partner() if has_velocities else file.velocity_partner()
            for file in named.files()
        ]
        if not all(paths):
            return named, None
        others = Trajectory.named(
            list(filter(None, paths)),
            velocities=not has_velocities,
            through_mdanalysis=through_mdanalysis,
        )
        ours, theirs = _frames(named, _COMPARED), _frames(others, _SEARCHED)
        if has_velocities:
            same = ours == theirs[:_COMPARED] and is_current(others.first.path, named.first.path)
            return (others, named) if same else (named, None)
        if not is_current(others.first.path, named.first.path):
            cause = f"is older than {os.path.basename(named.first.name)}"
        elif not set(ours) <= set(theirs):
            cause = f"does not have all the frames of {os.path.basename(named.first.name)}"
        else:
            return named, others
        warn(f"{others.name} {cause}, so it is not used. To use it, give it as --velocities")
    return named, None


def _frames(files: Trajectory, count: int) -> list[tuple[int | None, int]]:
    """Return the steps and the numbers of atoms of the first frames."""
    refs = islice(files.first.scan(), count)
    return [(ref.step, ref.count) for ref in refs if isinstance(ref, FrameRef)]
