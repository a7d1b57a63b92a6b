"""Which atoms are shells or Drude particles, and which is the core of each."""

from typing import TYPE_CHECKING

import numpy as np

from trajtemp.core.arrays import Ints, Mask
from trajtemp.core.errors import InputError
from trajtemp.core.provenance import Fact, Provenance
from trajtemp.physics.graph import NO_PAIRS, distinct
from trajtemp.system.atoms.bonds import FARTHEST_SHELL
from trajtemp.system.selection.selections import selected_atoms
from trajtemp.system.system import System

if TYPE_CHECKING:
    from trajtemp.physics.molecules.table import MoleculeTable

NAME_THEM = "Name them with --shells, as in --shells 'type 2'"
MASSLESS = "Shells with no mass do not count, so the plain temperature is right: leave out --motion"


def find_pairs(text: str | None, system: System, provenance: Provenance) -> Fact[Ints | None]:
    """Return (core, shell), (k, 2), or None if nothing says that there are shells."""
    if text is not None:
        return with_cores(selected_atoms(text, system, provenance), f"--shells '{text}'", system)
    if system.script:
        from trajtemp.system.script.groups import shells_of_script

        if found := shells_of_script(system, provenance):
            return with_cores(*found, system)
    if (pairs := massive_drude_pairs(system)) is not None:
        return Fact(pairs, f"{len(pairs):,} ({system.atoms.name})")
    return Fact(None)


def massive_drude_pairs(system: System) -> Ints | None:
    """Return the topology's pairs. A shell with no mass has no motion of its own."""
    if (pairs := system.atoms.drude_pairs) is None:
        return None
    pairs = pairs[(system.bonds.masses[pairs] > 0).all(axis=1)]
    return pairs if len(pairs) else None


def with_cores(shells: Mask, source: str, system: System) -> Fact[Ints]:
    """A shell's core is the one atom that it is bonded to, shares a molecule with, or overlaps."""
    atoms, massive = system.atoms, system.bonds.masses > 0
    if not (shells := shells & massive).any():
        remedy = MASSLESS if system.atoms.drude_pairs is not None else NAME_THEM
        raise InputError(f"{system.name}: {source} has no atoms with a mass. {remedy}.")
    links = atoms.bonds if atoms.drude_pairs is None else atoms.drude_pairs
    if not len(links):
        links = _molecules_of_two(system.bonds.molecules)
    if not len(links):
        links = _overlapping(system)
    links = distinct(links[massive[links].all(axis=1) & (shells[links].sum(axis=1) == 1)])
    pairs = np.where(shells[links[:, :1]], links[:, ::-1], links)
    partners = np.bincount(pairs.ravel(), minlength=len(atoms))
    if (wrong := (partners > 1) | (shells & (partners == 0))).any():
        atom = int(wrong.argmax())
        what = f"the shell {atoms.ids[atom]} is bonded to {partners[atom]} cores"
        if not shells[atom]:
            what = f"the core {atoms.ids[atom]} is bonded to {partners[atom]} shells"
        raise InputError(
            f"{atoms.name}: by {source}, {what}, and not to one. "
            "Check which atoms are the shells, and give a topology with their bonds as --top."
        )
    return Fact(pairs, f"{len(pairs):,} ({source})")


def _molecules_of_two(molecules: Ints) -> Ints:
    atoms = np.flatnonzero(molecules >= 0)
    _, which, sizes = np.unique(molecules[atoms], return_inverse=True, return_counts=True)
    atoms = atoms[sizes[which] == 2]
    return np.asarray(atoms[np.argsort(molecules[atoms], kind="stable")].reshape(-1, 2))


def _overlapping(system: System) -> Ints:
    """Return the atoms that are closer in the first frame than any chemical bond leaves them."""
    from trajtemp.physics.neighbours import close_pairs

    frame, same = system.frame, np.zeros(system.frame.size, dtype=np.int64)
    has_positions = all(system.first.layout.positions[: system.dim])
    if frame.atoms is None or not (has_positions and system.units.atomistic):
        return NO_PAIRS
    reach = np.array([[FARTHEST_SHELL / system.units.nm]])
    close = close_pairs(
        frame, kinds=same, clusters=np.arange(frame.size), reach=reach, dim=system.dim
    )
    return np.asarray(frame.atoms[np.stack([close.first, close.second], axis=1)])


def pair_table(pairs: Ints, system: System) -> "MoleculeTable":
    """Make a molecule of each pair, and of each other atom."""
    from trajtemp.physics.molecules.table import MoleculeTable

    molecules = np.arange(len(system.atoms))
    molecules[pairs[:, 1]] = pairs[:, 0]
    massive = system.bonds.masses > 0
    return MoleculeTable.of(molecules=molecules, bonds=pairs, massive=massive, first=pairs[:, 0])
