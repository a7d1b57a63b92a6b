"""The atoms of a run: those of its topology, with what the first frame adds."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Ints, Labels
from trajtemp.core.frame import Frames
from trajtemp.core.topology import Topology, topology_of
from trajtemp.system.atoms.mass_table import MassTable
from trajtemp.system.files import RunFiles


def listed_atoms(run: RunFiles) -> Topology:
    """Return the topology, or else the first frame's atoms, with the script's type labels."""
    atoms = run.topology or topology_of(run.trajectory.frame, run.file.name)
    own = {kind: aliases for kind, aliases in atoms.aliases.items() if aliases}
    return replace(atoms, aliases={"atom": run.script.script.labels, **own})


def atoms_in_frame(
    atoms: Topology, frame: Frames, types: Labels | None, table: MassTable
) -> Topology:
    """Give every atom its mass, and take over what a frame says of the atoms that it has.

    ``types`` are those that the file itself holds for the frame.
    """
    everyone = Frames(
        np.array([len(atoms)]),
        frame.box,
        frame.index,
        frame.step,
        frame.time,
        types=atoms.types,
        elements=atoms.elements,
        atoms=np.arange(len(atoms)),
    )
    masses = table.masses_of(everyone).copy()
    if frame.atoms is None:
        return replace(atoms, masses=masses)
    rows = np.flatnonzero(frame.atoms >= 0)
    places = frame.atoms[rows]
    masses[places] = frame.m[rows]
    if atoms.universe is not None:
        return replace(atoms, masses=masses)
    molecules = atoms.molecules
    if frame.molecules is not None:
        molecules = np.zeros_like(atoms.ids) if molecules is None else molecules.copy()
        molecules[places] = frame.molecules[rows]
    return replace(
        atoms,
        masses=masses,
        molecules=molecules,
        types=_updated(atoms.types, types, rows, places, len(atoms)),
        elements=_updated(atoms.elements, frame.elements, rows, places, len(atoms)),
    )


def _updated(
    old: Labels | None, new: Labels | None, rows: Ints, places: Ints, size: int
) -> Labels | None:
    if new is None:
        return old
    old = old or Labels(np.zeros(size, dtype=np.int64), ("",))
    names = tuple(dict.fromkeys(old.names + new.names))
    numbers = {name: code for code, name in enumerate(names)}
    codes = old.look_up(numbers, -1)
    codes[places] = new[rows].look_up(numbers, -1)
    return Labels(codes, names)
