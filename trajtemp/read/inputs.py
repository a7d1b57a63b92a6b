"""Opening whatever a caller names as the trajectory."""

import os
from collections.abc import Sequence
from typing import Any

from trajtemp.errors import UsageError
from trajtemp.read.mdanalysis.objects import Inputs, unpack
from trajtemp.read.registry import read_topology
from trajtemp.read.trajectory import Trajectory


def open_inputs(trajectory: Any, *, top: str | None, reader: str) -> Inputs:
    through = reader == "mdanalysis"
    if hasattr(trajectory, "universe"):
        return unpack(trajectory, through_mdanalysis=through)
    single = isinstance(trajectory, str | os.PathLike) or not hasattr(trajectory, "__iter__")
    try:
        names: Sequence[str] = [
            os.fspath(path) for path in ([trajectory] if single else trajectory)
        ]
    except TypeError:
        names = []
    if not names:
        raise UsageError("the trajectory is a path, a list of paths, a Universe or an AtomGroup.")
    atoms = None
    if top and names[0].lower().endswith((".trz", ".mdcrd", ".trj", ".crdbox")):
        atoms = len(read_topology(top))
    return Inputs(Trajectory.named(names, through_mdanalysis=through, atoms=atoms), None, None)
