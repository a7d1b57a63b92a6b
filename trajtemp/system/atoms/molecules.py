"""Which atoms make up each molecule, for its translation, rotation and vibration."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Ints, Mask, totals
from trajtemp.core.errors import counted
from trajtemp.core.provenance import Fact
from trajtemp.physics.detection.bodies import SMALL
from trajtemp.physics.graph import NO_PAIRS, fragments
from trajtemp.physics.molecules.motion import is_rigid
from trajtemp.physics.molecules.table import MoleculeTable
from trajtemp.system.system import System


def find_molecules(system: System, shell_pairs: Ints | None) -> Fact[MoleculeTable]:
    """A molecule is all that bonds, constraints, a rigid body or one molecule number join."""
    graph, constraints, count = system.bonds, system.constraints, len(system.atoms)
    massive = graph.masses > 0
    fixed = constraints.pairs if constraints else NO_PAIRS
    bonds = np.concatenate([graph.pairs, fixed, NO_PAIRS if shell_pairs is None else shell_pairs])
    bonds = bonds[massive[bonds].all(axis=1)]
    held = np.concatenate([bonds, _chains(constraints.body) if constraints else NO_PAIRS])
    several = _number_several(system, fragments(held, count))
    numbers = np.where(several, -1, graph.molecules)
    molecules = fragments(np.concatenate([held, _chains(numbers)]), count)
    table = MoleculeTable.of(molecules=molecules, bonds=bonds, massive=massive)

    sizes = table.places.size[massive & (table.places.back == 0)]
    stated = len(np.unique(numbers[numbers >= 0])) + int((massive & (numbers < 0)).sum())
    if system.frame.molecules is not None and stated == len(sizes) and not several.any():
        table = replace(table, numbers=system.atoms.molecules)
    has_templates = system.script and system.script.script.templates
    are_grains = system.converter.shapes.expected and not has_templates
    table = replace(table, all_single=are_grains and bool((sizes == 1).all()))
    source = f"{(sizes > 1).sum():,}, and {counted(int((sizes == 1).sum()), 'single atom')}"
    warning = ""
    if several.any():
        warning = (
            f"{system.atoms.name} gives the number {graph.molecules[several][0]} to several "
            "molecules that no bond joins. They are told apart by their bonds"
        )
    return Fact(table, source, warning)


def _chains(numbers: Ints) -> Ints:
    """Return pairs, (k, 2), that join the atoms of each number but -1."""
    atoms = np.flatnonzero(numbers >= 0)
    atoms = atoms[np.argsort(numbers[atoms], kind="stable")]
    return np.asarray(np.stack([atoms[:-1], atoms[1:]], axis=1)[np.diff(numbers[atoms]) == 0])


def _number_several(system: System, piece: Ints) -> Mask:
    """Flag the atoms whose number in a data file is not that of one molecule, as when all
    water has the same. It then covers two bonded pieces, or a great many single atoms."""
    numbers = system.bonds.molecules
    if not (system.atoms.free_molecule_numbers and len(system.atoms.bonds)):
        return np.zeros(len(numbers), dtype=bool)
    which = np.unique(numbers, return_inverse=True)[1]
    first = np.unique(which * len(piece) + piece, return_index=True)[1]  # of each piece of each
    is_bonded = np.bincount(piece)[piece[first]] > 1
    bonded, pieces = np.bincount(which[first], is_bonded), np.bincount(which[first])
    return np.asarray(((bonded > 1) | (pieces > SMALL))[which] & (numbers >= 0))


def can_vibrate(table: MoleculeTable, system: System, unplaced: float) -> Mask:
    """Flag the atoms of flexible molecules. ``unplaced`` constraints are spread over all atoms."""
    molecule, massive = table.places.molecule, system.bonds.masses > 0
    lost = unplaced / max(massive.sum(), 1) * massive
    if system.constraints:
        lost = lost + system.constraints.losses
    sizes = np.bincount(molecule)
    rigid = is_rigid(sizes=sizes, lost=totals(molecule, lost, len(sizes)), dim=system.dim)
    return np.asarray(~rigid[molecule])
