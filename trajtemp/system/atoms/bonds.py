"""What is known of a system's bonds and molecules."""

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask
from trajtemp.core.frames import Frames
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record
from trajtemp.core.topology import Topology
from trajtemp.core.units import Units
from trajtemp.engines.base import Conventions
from trajtemp.formats.mdanalysis.universe import close_pairs
from trajtemp.physics.detection import water
from trajtemp.physics.graph import NO_PAIRS, among, fragments, pair_keys
from trajtemp.system.atoms.atoms import find_hydrogen

# In nm: bonds to hydrogen, other bonds, what P or S adds to either, and a reach that covers all
_LONGEST_OH, _LONGEST_HEAVY, _LONGER_WITH_P_OR_S, _LONGEST_BOND = 0.13, 0.175, 0.02, 0.2
_BELOW_PHOSPHORUS, _ABOVE_CHLORINE = 28, 36  # amu; heavier atoms get no bonds by distance
FARTHEST_SHELL = 0.06  # nm from its core, which is closer than any chemical bond
_SITE_MASS = 1e-6  # of the heaviest atom's, below which a mass stands for none
_MOSTLY_WHOLE = 0.7  # of the O-H pairs, from which the rest may be water that a box has split
_SPLIT_EXTENT, _SPLIT_BONDS = 0.35, 3  # such a pair spans more of the system, and more O-H bonds


@record
class BondGraph:
    """Each array has a row for each of the system's N atoms, unless it says otherwise."""

    atoms: Topology
    masses: Floats  # 0 where it is not known
    hydrogen: Mask
    sites: Mask  # which stand for massless ones in LAMMPS, as that wants some mass for each
    present: Mask  # in the first frame
    numbered_molecules: Ints | None  # as the files number them, or else by bonds and residues
    molecules: Ints  # the same, with -1 for massless sites and for atoms that are in none
    pairs: Ints  # (k, 2): the topology's, then those of water, then any that distances show
    kinds: Ints  # (k,) a number for each type of bond
    waters: Ints  # (w, 3) as H, O, H
    unbonded_hydrogens: int  # with no known bond, where that does not mean that they have none

    @property
    def joins_atoms(self) -> bool:
        """Whether there is any bond, or any molecule of several atoms."""
        numbers = np.sort(self.molecules[self.molecules >= 0])
        return bool(len(self.pairs) or (np.diff(numbers) == 0).any())


def find_bonds(
    atoms: Topology, frame: Frames, units: Units, conventions: Conventions
) -> Fact[BondGraph]:
    assert atoms.masses is not None
    masses = np.nan_to_num(atoms.masses)
    sites = (masses > 0) & (masses < _SITE_MASS * masses.max())
    present = np.ones(len(atoms), dtype=bool)
    if frame.atoms is not None:
        present = np.bincount(frame.atoms[frame.atoms >= 0], minlength=len(atoms)) > 0
    numbered, molecules = _numbered_molecules(atoms), np.full(len(atoms), -1)
    if numbered is not None:  # LAMMPS gives the number 0 to atoms that are in none
        molecules = np.where((numbered > 0) & (masses > 0), numbered, -1)

    own = np.unique(pair_keys(atoms.bonds), return_index=True)[1]
    own = own[(masses[atoms.bonds[own]] > 0).all(axis=1)]
    pairs, by_distance = atoms.bonds[own], NO_PAIRS
    hydrogen = np.zeros(len(atoms), dtype=bool)
    if units.atomistic:
        hydrogen = find_hydrogen(atoms, masses, pairs, conventions)
    unbonded = _unbonded(pairs, len(atoms))
    if (hydrogen & unbonded).any():
        triples, sure = water.possible_waters(unbonded, masses, hydrogen, molecules)
        triples = triples[sure | _holds_together(triples, len(atoms), frame, units)]
        pairs = np.concatenate([pairs, triples[:, :2], triples[:, 1:]])
    lacking = hydrogen & _unbonded(pairs, len(atoms))
    if lacking.any() and not conventions.may_have_no_bonds and frame.positions is not None:
        by_distance = _bonds_by_distance(pairs, masses * present, hydrogen, frame, units)
        pairs = np.concatenate([pairs, by_distance])
        lacking = hydrogen & _unbonded(pairs, len(atoms))

    kinds = np.zeros(len(pairs), dtype=np.int64)
    if atoms.bond_types:
        kinds[: len(own)] = atoms.bond_types.codes[own] + 1
    waters = water.bonded_waters(pairs[~sites[pairs].any(axis=1)], masses, hydrogen)
    unknown = 0 if atoms.lists_all_bonds and len(atoms.bonds) else int(lacking.sum())
    graph = BondGraph(
        atoms, masses, hydrogen, sites, present, numbered, molecules, pairs, kinds, waters, unknown
    )
    source = f"{len(by_distance):,} more bonds told by distance" if len(by_distance) else ""
    return Fact(graph, source)


def _numbered_molecules(atoms: Topology) -> Ints | None:
    if atoms.molecules is not None:
        return atoms.molecules
    links = atoms.bonds
    if atoms.residues is not None:
        same = np.flatnonzero(np.diff(atoms.residues) == 0)
        links = np.concatenate([links, np.stack([same, same + 1], axis=1)])
    return fragments(links, len(atoms)) + 1 if len(links) else None


def _unbonded(pairs: Ints, size: int) -> Mask:
    return np.asarray(np.bincount(pairs.ravel(), minlength=size) == 0)


def _holds_together(triples: Ints, size: int, frame: Frames, units: Units) -> Mask:
    """Flag the (k, 3) triples of H, O, H whose atoms are as close as those of a water.

    If most are, so are those that span the system: a box that we do not know has split them.
    """
    if not len(triples) or frame.atoms is None or frame.positions is None:
        return np.zeros(len(triples), dtype=bool)
    positions = frame.by_atom(frame.positions, size)
    arms = (positions[triples[:, ::2]] - positions[triples[:, 1:2]]).reshape(-1, 3)
    lengths = np.linalg.norm(frame.box.shortest(arms, np.array([len(arms)])), axis=1)
    close = lengths * units.nm < _LONGEST_OH
    if close.mean() > _MOSTLY_WHOLE:
        extent = np.ptp(frame.positions, axis=0).min()
        split = max(_SPLIT_EXTENT * extent, _SPLIT_BONDS * _LONGEST_OH / units.nm)
        close |= np.linalg.norm(arms, axis=1) > split
    return np.asarray(close.reshape(-1, 2).all(axis=1))


def _bonds_by_distance(
    known: Ints, masses: Floats, hydrogen: Mask, frame: Frames, units: Units
) -> Ints:
    """Find the bonds between a solute's light atoms, which a PDB or GRO file does not list."""
    light = (masses > 0) & (masses < _ABOVE_CHLORINE)
    light[water.bonded_waters(known, masses, hydrogen)] = False
    atoms = np.flatnonzero(light)
    positions = frame.by_atom(frame.x, len(masses))[atoms]
    pairs, lengths = close_pairs(positions, frame.box, _LONGEST_BOND / units.nm)
    pairs = atoms[pairs]
    hydrogens = hydrogen[pairs].sum(axis=1)
    longest = np.where(hydrogens, _LONGEST_OH, _LONGEST_HEAVY)
    longest[masses[pairs].max(axis=1, initial=0) > _BELOW_PHOSPHORUS] += _LONGER_WITH_P_OR_S
    bonded = (hydrogens < 2) & (lengths * units.nm < longest)
    return np.asarray(pairs[bonded & ~among(pairs, known)])
