"""Telling hydrogen and water by masses, in amu, and by bonds."""

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask
from trajtemp.physics.graph import angles

_HYDROGEN, _HELIUM, _WATER = 1.008, 4.0026, 18.015
LIGHTEST_HYDROGEN = 0.5  # below it are Drude particles and massless sites
HEAVIEST_HYDROGEN = 4.1  # by its mass alone, after the usual repartitioning
HEAVIEST_NAMED_HYDROGEN = 6.5  # past it, a name such as HG or H1 is that of a metal or a bead
_LIGHTEST_UNNAMED_HYDROGEN = 0.9  # by its mass alone
_LIGHTEST_OXYGEN, _HEAVIEST_OXYGEN = 15.5, 16.1  # a Drude particle takes 0.4 amu from it
_SAME_MASS, _NEARLY_SAME_MASS = 0.005, 0.1  # the first tells helium from a hydrogen of 4.032


def weighs_like_hydrogen(masses: Floats, bonds: Ints) -> Mask:
    """Flag hydrogen, (N,), where nothing names it. Deuterium and repartitioned hydrogen count.

    At 4 amu it differs from helium by having a bond, or by making up the mass of a water with the
    atoms next to it. A carbon that repartitioning has left as light has more bonds.
    """
    light = (masses > _LIGHTEST_UNNAMED_HYDROGEN) & (masses < HEAVIEST_HYDROGEN)
    if not light.any():
        return light
    degree = np.bincount(bonds.ravel(), minlength=len(masses))
    helium = (np.abs(masses - _HELIUM) < _SAME_MASS) & (degree == 0)
    total = masses[:-2] + masses[1:-1] + masses[2:]
    oxygens = np.flatnonzero(helium[1:-1] & helium[2:] & (np.abs(total - _WATER) < _SAME_MASS))
    helium[oxygens + 1] = helium[oxygens + 2] = False
    return np.asarray(light & ~helium & (degree < 3))


def before_repartitioning(masses: Floats, hydrogen: Mask, bonds: Ints) -> Floats:
    """Return the masses, (N,), with each hydrogen's excess given back to the atom that holds it."""
    ends = np.concatenate([bonds, bonds[:, ::-1]])
    light, heavy = ends[hydrogen[ends[:, 0]] & ~hydrogen[ends[:, 1]]].T
    returned = np.bincount(heavy, masses[light] - _HYDROGEN, len(masses))
    return np.where(hydrogen, _HYDROGEN, masses + returned)


def _is_water(triples: Ints, masses: Floats, hydrogen: Mask) -> Mask:
    """Test (k, 3) triples of H, O, H. Repartitioning changes the oxygen, but not the total."""
    oxygen, total = masses[triples[:, 1]], masses[triples].sum(axis=1)
    has_oxygen = (oxygen > _LIGHTEST_OXYGEN) & (oxygen < _HEAVIEST_OXYGEN)
    has_oxygen |= np.abs(total - _WATER) < _NEARLY_SAME_MASS
    return np.asarray((hydrogen[triples] == (True, False, True)).all(axis=1) & has_oxygen)


def bonded_waters(bonds: Ints, masses: Floats, hydrogen: Mask) -> Ints:
    """Return (H, O, H), (k, 3), for each water. It may have an H-H bond too, as in Amber."""
    bonds = bonds[~hydrogen[bonds].all(axis=1)]
    degree = np.bincount(bonds.ravel(), minlength=len(masses))
    triples = angles(bonds[hydrogen[bonds].any(axis=1)])
    triples = triples[(degree[triples] == (1, 2, 1)).all(axis=1)]
    return np.asarray(triples[_is_water(triples, masses, hydrogen)])


def possible_waters(
    unbonded: Mask, masses: Floats, hydrogen: Mask, molecules: Ints
) -> tuple[Ints, Mask]:
    """Return (H, O, H), (k, 3), for unbonded atoms that are stored in the order O, H, H.

    Also say whether each is a whole molecule, (k,), in which case the order does not matter.
    """
    atoms = np.flatnonzero(unbonded & (masses > 0))
    _, molecule, sizes = np.unique(molecules[atoms], return_inverse=True, return_counts=True)
    alone = (sizes[molecule] == 3) & (molecules[atoms] >= 0)
    order = np.lexsort((alone & hydrogen[atoms], molecule))
    atoms, alone = atoms[order], alone[order]
    triples = np.stack([atoms[1:-1], atoms[:-2], atoms[2:]], axis=1)
    together = (molecules[triples] == molecules[triples[:, :1]]).all(axis=1)
    chosen = together & _is_water(triples, masses, hydrogen)
    return triples[chosen], alone[:-2][chosen]
