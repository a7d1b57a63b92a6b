"""Which atoms are hydrogen, and the elements of atoms for which the files state none."""

import re

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Labels, Mask
from trajtemp.core.topology import Topology
from trajtemp.formats.mdanalysis.universe import elements_by_mass
from trajtemp.physics.detection import water

_HEAVIEST_HYDROGEN = 6.5  # amu; past it, a name such as HG or H1 is that of a metal or a bead
_DEUTERIUM = 2.014
_HYDROGEN_NAME = re.compile(r"\d*H.*", re.IGNORECASE)
_HEAVY_NAME = re.compile(r"\d*[BCNOPS].*", re.IGNORECASE)


def stated_elements(atoms: Topology, is_lammps: bool) -> Labels | None:
    """Return the elements, unless all are C, which LAMMPS writes when it was told none."""
    if atoms.elements and is_lammps and set(atoms.elements.present()) <= {"C", ""}:
        return None
    return atoms.elements


def find_hydrogen(atoms: Topology, masses: Floats, bonds: Ints, is_lammps: bool) -> Mask:
    """Tell hydrogen, (N,), by its element, else by its name or type label, else by its mass."""
    light = (masses > 0.5) & (masses < _HEAVIEST_HYDROGEN)
    if not light.any():
        return light
    hydrogen = water.weighs_like_hydrogen(masses, bonds)
    if names := atoms.names or atoms.types:

        def spelled(name: str) -> str:
            return atoms.spellings("atom", [name])[-1] if name.isdecimal() else name

        def matching(pattern: re.Pattern[str]) -> Mask:
            return names.among(name for name in names.names if pattern.fullmatch(spelled(name)))

        # HE is helium too, which only its mass and bonds can tell.
        helium = matching(re.compile(r"HE\d*|He.*"))
        hydrogen[matching(_HYDROGEN_NAME) & ~helium] = True
        hydrogen[matching(_HEAVY_NAME) & (masses > 1.1)] = False
    if elements := stated_elements(atoms, is_lammps):
        stated = ~elements.among(["", "X"])
        hydrogen[stated] = elements.among(["H", "D", "T"])[stated]
    return np.asarray(hydrogen & light)


def elements_from_masses(masses: Floats, hydrogen: Mask, bonds: Ints) -> Labels:
    """Name each atom by its mass, after undoing any repartitioning of hydrogen's.

    Heavy hydrogen need not have taken its mass from its neighbours, so that is assumed only if it
    leaves more of them with the mass of an element.
    """
    deuterium = np.abs(masses - _DEUTERIUM) < 0.001
    restored = water.before_repartitioning(masses, hydrogen & ~deuterium, bonds)
    candidates = [elements_by_mass(np.where(hydrogen, restored, one)) for one in (masses, restored)]

    def unnamed(elements: Labels) -> int:
        return int(elements.among(name for name in elements.names if " " in name).sum())

    return min(candidates, key=unnamed)
