"""Opening whatever a caller names as the trajectory."""

import os
from contextlib import suppress
from functools import cache
from typing import Any

from trajtemp.core.errors import UsageError
from trajtemp.core.stream import Stream, suffix
from trajtemp.formats.base import ENERGY_FILE_MAGIC
from trajtemp.inputs.opening import read_topology
from trajtemp.inputs.paths import expand, is_topology
from trajtemp.inputs.trajectory import Inputs, Trajectory
from trajtemp.options.common import InputOptions


def open_inputs(trajectory: Any, *, top: str | None, reader: str, forces: bool = False) -> Inputs:
    through = reader == "mdanalysis"
    if hasattr(trajectory, "universe"):
        from trajtemp.inputs.objects import unpack

        return unpack(trajectory, through_mdanalysis=through, forces=forces)
    if images := _ase_images(trajectory):
        from trajtemp.engines.ase.atoms import AseAtoms

        return Inputs(Trajectory.of(AseAtoms("the Atoms", images)), None, None)
    if not (names := _names(trajectory)):
        raise UsageError(
            "the trajectory is a path, a list of paths, a Universe, an AtomGroup or ASE's Atoms."
        )
    count_atoms = cache(lambda: len(read_topology(top))) if top else None
    files = Trajectory.named(
        names, through_mdanalysis=through, forces=forces, count_atoms=count_atoms
    )
    return Inputs(files, None, None)


def _ase_images(trajectory: Any) -> Any:
    """Return one Atoms as a list, and a list or an open trajectory of them as it is."""
    if hasattr(trajectory, "get_chemical_symbols"):
        return [trajectory]
    with suppress(TypeError, LookupError):
        if hasattr(trajectory[0], "get_chemical_symbols"):
            return trajectory
    return None


def _names(trajectory: Any) -> list[str]:
    """Return nothing for what is neither a path nor paths."""
    if hasattr(trajectory, "universe"):
        return []
    single = isinstance(trajectory, str | os.PathLike) or not hasattr(trajectory, "__iter__")
    try:
        return [os.fspath(path) for path in ([trajectory] if single else trajectory)]
    except TypeError:
        return []


def take_other_files(options: InputOptions) -> None:
    """Move a topology and an index from among the paths to the options that they belong to."""
    if len(names := _names(options.trajectory)) < 2:
        return
    indexes = [name for name in names if suffix(name) == "ndx"]
    if len(indexes) == 1 and not options.index:
        options.index = indexes[0]
        names.remove(indexes[0])
    if len(names) > 1 and not options.top:
        ends = dict.fromkeys([*names[:2], *names[-2:]])  # of what may be thousands of files
        found = [name for name in ends if is_topology(name, beside=_others(name, names))]
        if found:  # of a structure and a TPR, the structure is the frame
            options.top = top = min(found, key=lambda name: suffix(name) in ("gro", "pdb"))
            names.remove(top)
    options.trajectory = names


def _others(name: str, names: list[str]) -> list[str]:
    return [other for other in [*names[:3], *names[-3:]] if other != name] or [name]


def open_records(trajectory: Any) -> Trajectory | None:
    """Open the files if they hold an engine's own temperatures, and no atoms."""
    if not (names := _names(trajectory)) or not os.path.isfile(path := expand(names[:1])[0][1][0]):
        return None
    with Stream(path) as stream:
        if not stream.peek(8).startswith(ENERGY_FILE_MAGIC):
            return None
    return Trajectory.named(names)
