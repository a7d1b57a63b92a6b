"""Telling the molecules of a system apart, and its solute from its solvent."""

import numpy as np

from trajtemp.core.arrays import Ints, Mask, totals
from trajtemp.system.system import System

_FEWEST = 10  # molecules of a solvent


def molecule_numbers(system: System) -> Ints | None:
    """Number the molecules from 0, or return None if no two atoms share one."""
    bonds = system.bonds
    if system.frame.atoms is None or not bonds.joins_atoms:
        return None
    own = bonds.molecules.copy()
    if (own < 0).all():
        own[bonds.waters] = np.arange(len(bonds.waters))[:, None]
    own = np.where(own >= 0, own, -1 - np.arange(len(own)))
    return np.unique(own, return_inverse=True)[1]


def solute_atoms(system: System, molecules: Ints) -> Mask | None:
    """Flag the atoms of the solute, or return None if there is none.

    The solvent is water, or else the most numerous kind of molecule. Single ions go with it,
    unless they are all that there is besides.
    """
    masses, waters = system.bonds.masses, system.bonds.waters
    sizes = np.bincount(molecules, masses > 0)
    solvent = np.isin(np.arange(len(sizes)), molecules[waters[:, 1]])
    if solvent.sum() < _FEWEST:
        weights = totals(molecules, masses, len(sizes)).round(3)
        _, kinds, counts = np.unique(weights + 1j * sizes, return_inverse=True, return_counts=True)
        solvent = kinds == np.bincount(kinds, sizes > 0).argmax()
        if counts[kinds[solvent][0]] < _FEWEST:
            return None
    solute = ~solvent & (sizes > 1)
    if not solute.any():
        solute = ~solvent & (sizes > 0)
    return solute[molecules] if solute.any() else None
