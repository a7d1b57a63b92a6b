"""Opening whatever a caller names as the trajectory."""

import os
from functools import cache
from typing import Any

from trajtemp.errors import UsageError
from trajtemp.read.registry import read_topology
from trajtemp.read.trajectory import Inputs, Trajectory


def open_inputs(trajectory: Any, *, top: str | None, reader: str, forces: bool = False) -> Inputs:
    through = reader == "mdanalysis"
    if hasattr(trajectory, "universe"):
        from trajtemp.read.mdanalysis.objects import unpack

        return unpack(trajectory, through_mdanalysis=through, forces=forces)
    single = isinstance(trajectory, str | os.PathLike) or not hasattr(trajectory, "__iter__")
    try:
        names = [os.fspath(path) for path in ([trajectory] if single else trajectory)]
    except TypeError:
        names = []
    if not names:
        raise UsageError("the trajectory is a path, a list of paths, a Universe or an AtomGroup.")
    count_atoms = cache(lambda: len(read_topology(top))) if top else None
    files = Trajectory.named(
        names, through_mdanalysis=through, forces=forces, count_atoms=count_atoms
    )
    return Inputs(files, None, None)
