"""Taking a run from an MDAnalysis Universe or AtomGroup."""

import os
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from trajtemp.core.arrays import Ints
from trajtemp.core.errors import InputError
from trajtemp.core.folder import NO_FOLDER
from trajtemp.core.stream import Stream
from trajtemp.core.topology import Topology
from trajtemp.engines import registry
from trajtemp.formats.base import FrameRef
from trajtemp.formats.generic import Generic
from trajtemp.formats.libraries import quietly
from trajtemp.formats.mdanalysis.universe import from_universe, stated_masses
from trajtemp.inputs.opening import format_of, open_file, read_topology
from trajtemp.inputs.trajectory import Trajectory

_HYDROGEN = (1.005, 1.01)  # amu, however a force field rounds it
_BOND_IN_NM = (0.08, 0.13)  # to hydrogen
_WHOLE_FRAMES = 1e-3  # relative difference up to which an interval is a multiple of the file's


def trajectory_of(
    universe: Any, *, alone: bool, through_mdanalysis: bool, forces: bool
) -> Trajectory:
    """Where the Universe comes from files, read those afresh: MDAnalysis misreads the LAMMPS ones,
    and guesses times for the rest. Otherwise take its frames as they are."""
    if not hasattr(universe, "trajectory"):
        raise InputError("the Universe has no trajectory. Load one with load_new().")
    reader = universe.trajectory
    paths = [str(path) for path in getattr(reader, "filenames", [reader.filename])]
    stored = reader.format == "MEMORY" or reader.transformations
    if not stored and all(map(os.path.isfile, paths)):
        return Trajectory.named(
            paths,
            alone=alone,
            through_mdanalysis=through_mdanalysis,
            forces=forces,
            atoms=len(universe.atoms),
        )
    if "dump" in map(_kind, paths):
        raise InputError(
            f"{paths[0]}: MDAnalysis has dropped this dump's origin and precision in memory. "
            "Pass the path, or a Universe with no transformations that is not in memory."
        )
    if not getattr(reader, "convert_units", True) or _is_in_nanometres(universe):
        raise InputError(
            "the Universe's frames are not in Å and ps. Load it without convert_units=False."
        )
    return Trajectory.of(Generic("the Universe", reader, _interval_in_memory(reader)))


def topology_in(universe: Any) -> Topology | None:
    if (kind := _kind(universe.filename)) == "data":
        return _with_changed_masses(read_topology(str(universe.filename)), universe)
    if kind == "dump":
        return _of_dump(universe)
    topology = from_universe(universe, str(universe.filename or "the Universe"))
    if os.path.isfile(topology.name):
        for engine in registry.engines_of(topology.name, b""):
            topology = engine.completed(topology)
    return topology


def chosen_ids(source: Any) -> Ints | None:
    """Return the ids of an AtomGroup or an Atom, or None if it has all the Universe's atoms."""
    universe = source.universe
    atoms = source.atoms if hasattr(source, "atoms") else universe.atoms[[source.index]]
    return atom_ids(universe)[atoms.indices] if len(atoms.unique) < len(universe.atoms) else None


def atom_ids(universe: Any) -> Ints:
    """Return LAMMPS's own ids, or else the atoms' places from 1."""
    ids = universe.atoms.ids if _kind(universe.filename) else universe.atoms.indices + 1
    return np.asarray(ids, dtype=np.int64)


def _is_in_nanometres(universe: Any) -> bool:
    """In memory, only the bonds to hydrogen show that: they are 1 Å long."""
    topology = from_universe(universe, "the Universe")
    if topology.masses is None or not universe.trajectory.ts.has_positions:
        return False
    is_hydrogen = (topology.masses > _HYDROGEN[0]) & (topology.masses < _HYDROGEN[1])
    bonds = topology.bonds[is_hydrogen[topology.bonds].any(axis=1)]
    ends = universe.trajectory.ts.positions[bonds]
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    return bool(len(bonds)) and _BOND_IN_NM[0] < np.median(lengths) < _BOND_IN_NM[1]


def _interval_in_memory(reader: Any) -> float | None:
    """Return the time between frames in ps, unless MDAnalysis made it up or misread it.

    It takes 1 ps where it knows none. Frames that came from a file must be a whole number of that
    file's intervals apart, as we read those.
    """
    if reader.format != "MEMORY" or not reader.dt > 0:
        return None
    interval, source = float(f"{reader.dt:.7g}"), reader.filename
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return None if interval == 1 else interval
    with suppress(InputError, ValueError):
        path = os.fspath(source)
        file = open_file(path, NO_FOLDER.around(path), atoms=reader.n_atoms)
        first, second = (ref.time for ref in islice(file.scan(), 2) if isinstance(ref, FrameRef))
        if file.has_fixed_units and first is not None and second is not None and second > first:
            frames = interval / (second - first)
            if round(frames) and abs(frames - round(frames)) < _WHOLE_FRAMES * frames:
                return round(frames) * (second - first)
    return None


def _kind(path: object) -> str | None:
    """Tell the two kinds of file whose atoms have ids of their own."""
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        return None
    with Stream(os.fspath(path)) as stream:
        format = format_of(os.fspath(path), stream.peek())
    if not isinstance(format, type) or not format.keyed_by_id:
        return None
    return "data" if format.is_topology else "dump"


def _with_changed_masses(topology: Topology, universe: Any) -> Topology:
    """Use the Universe's masses if the caller has set them."""
    with quietly():
        masses = stated_masses(universe)
    if masses is None or topology.types is None or topology.masses is not None:
        return topology
    masses = masses[np.argsort(universe.atoms.ids)]
    if np.allclose(masses, topology.types.look_up(topology.type_masses, np.nan)):
        return topology
    return replace(topology, masses=masses, type_masses={})


def _of_dump(universe: Any) -> Topology | None:
    """Return the masses that the caller has set, if any. MDAnalysis's own are 1, or by element."""
    atoms = universe.atoms[np.argsort(universe.atoms.ids)]
    with quietly():
        if (atoms.masses == 1).all() or hasattr(atoms, "elements"):
            return None
        return Topology("the Universe", ids=atoms.ids, masses=atoms.masses.astype(np.float64))
