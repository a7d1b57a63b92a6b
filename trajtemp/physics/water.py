"""Telling hydrogen and water by their masses, in amu."""

import numpy as np

from trajtemp.arrays import Floats, Ints, Mask
from trajtemp.physics.graph import angles


def is_hydrogen(masses: Floats) -> Mask:
    """Deuterium and repartitioned hydrogen count; helium and Drude particles do not."""
    return np.asarray((masses > 0.9) & (masses < 4.1) & (np.abs(masses - 4.0026) > 0.005))


def _weighs_like_water(triples: Ints, masses: Floats) -> Mask:
    """Test (k, 3) triples of H, O, H. Repartitioning changes the oxygen, but not the total."""
    first, oxygen, second = masses[triples].T
    total = first + oxygen + second
    has_oxygen = (np.abs(oxygen - 16) < 0.1) | (np.abs(total - 18.015) < 0.1)
    return np.asarray(is_hydrogen(first) & is_hydrogen(second) & has_oxygen)


def bonded_waters(bonds: Ints, masses: Floats) -> Ints:
    """Return (H, O, H), (k, 3), for each water. It may have an H-H bond too, as in Amber."""
    hydrogen = is_hydrogen(masses)
    bonds = bonds[~hydrogen[bonds].all(axis=1)]
    degree = np.bincount(bonds.ravel(), minlength=len(masses))
    triples = angles(bonds[hydrogen[bonds].any(axis=1)])
    triples = triples[(degree[triples] == (1, 2, 1)).all(axis=1)]
    return np.asarray(triples[_weighs_like_water(triples, masses)])


def possible_waters(unbonded: Mask, masses: Floats, molecules: Ints) -> tuple[Ints, Mask]:
    """Return (H, O, H), (k, 3), for unbonded atoms that are stored in the order O, H, H.

    Also say whether each is a whole molecule, (k,), in which case the order does not matter.
    """
    atoms = np.flatnonzero(unbonded & (masses > 0))
    _, molecule, sizes = np.unique(molecules[atoms], return_inverse=True, return_counts=True)
    alone = (sizes[molecule] == 3) & (molecules[atoms] >= 0)
    order = np.lexsort((np.where(alone, -masses[atoms], 0), molecule))
    atoms, alone = atoms[order], alone[order]
    triples = np.stack([atoms[1:-1], atoms[:-2], atoms[2:]], axis=1)
    together = (molecules[triples] == molecules[triples[:, :1]]).all(axis=1)
    chosen = together & _weighs_like_water(triples, masses)
    return triples[chosen], alone[:-2][chosen]
