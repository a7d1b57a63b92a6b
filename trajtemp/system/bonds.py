"""What is known of a system's bonds, and what its first frames show about them."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from trajtemp.arrays import Floats, Ints, Mask
from trajtemp.box import Box
from trajtemp.errors import InputError
from trajtemp.frame import EVERYTHING, Frames
from trajtemp.physics import water
from trajtemp.physics.detect import SUCCESSIVE, DetectedConstraints, Sample, find_constraints
from trajtemp.physics.graph import pair_keys
from trajtemp.pipeline.loader import length_of
from trajtemp.read.mdanalysis.universe import close_pairs
from trajtemp.system.system import System

_SAMPLE_ATOMS = 300_000  # over all the frames of a sample, which has 8 to 20
_LONGEST_OH, _LONGEST_BOND = 0.13, 0.2  # nm
_NO_TRIPLES: Ints = np.empty((0, 3), dtype=np.int64)


class BondGraph:
    def __init__(self, system: System) -> None:
        self.system = system

    @cached_property
    def masses(self) -> Floats:
        atoms = self.system.atoms
        assert atoms.masses is not None
        if np.isnan(atoms.masses[atoms.bonds]).any():
            raise InputError(
                f"some bonded atoms of {atoms.name} have no mass. Give all with --mass."
            )
        return np.nan_to_num(atoms.masses)

    @cached_property
    def hydrogen(self) -> Mask:
        return water.is_hydrogen(self.masses) & self.system.units.atomistic

    @cached_property
    def molecules(self) -> Ints:
        """-1 for atoms that have none, which LAMMPS numbers 0, and for massless sites."""
        molecules = self.system.molecules
        if molecules is None:
            return np.full(len(self.masses), -1)
        return np.where((molecules > 0) & (self.masses > 0), molecules, -1)

    @cached_property
    def _own(self) -> Ints:
        """The topology's bonds that join two masses, each once."""
        bonds = self.system.atoms.bonds
        first = np.unique(pair_keys(bonds), return_index=True)[1]
        return first[(self.masses[bonds[first]] > 0).all(axis=1)]

    @cached_property
    def _recognised(self) -> Ints:
        """(H, O, H) for the waters that the topology gives no bonds for."""
        system, unbonded = self.system, np.ones(len(self.masses), dtype=bool)
        unbonded[system.atoms.bonds[self._own]] = False
        if not (self.hydrogen & unbonded).any():
            return _NO_TRIPLES
        triples, alone = water.possible_waters(unbonded, self.masses, self.molecules)
        if len(triples) and system.frame.atoms is not None and system.frame.positions is not None:
            first = self._sample_of([system.frame], 0.0)
            arms = [first.separations(triples[:, ends])[0] for ends in ([1, 0], [1, 2])]
            alone |= (np.linalg.norm(arms, axis=2) * system.units.nm < _LONGEST_OH).all(axis=0)
        return triples[alone]

    @cached_property
    def bonds(self) -> Ints:
        """The topology's bonds, then those of water, then any that only distances show."""
        recognised = self._recognised
        known = np.concatenate(
            [self.system.atoms.bonds[self._own], recognised[:, :2], recognised[:, 1:]]
        )
        return np.concatenate([known, self._by_distance(known)])

    def _by_distance(self, known: Ints) -> Ints:
        """Find a solute's bonds in a PDB or GRO file, if hydrogens show that it lacks some."""
        system, frame = self.system, self.system.frame
        if system.is_lammps or frame.positions is None or not self._unbonded(known).any():
            return known[:0]
        light = (self.masses > 0) & (self.masses < 36) & self.present
        light[water.bonded_waters(known, self.masses)] = False
        atoms, to_nm = np.flatnonzero(light), system.units.nm
        positions = system.by_atom(frame, frame.positions)[atoms]
        pairs, lengths = close_pairs(positions, frame.box, _LONGEST_BOND / to_nm)
        pairs = atoms[pairs]
        hydrogens, heaviest = (
            self.hydrogen[pairs].sum(axis=1),
            self.masses[pairs].max(axis=1, initial=0),
        )
        longest = np.where(hydrogens, _LONGEST_OH, 0.175) + 0.02 * (heaviest > 28)  # P and S
        new = (
            (hydrogens < 2)
            & (lengths * to_nm < longest)
            & ~np.isin(pair_keys(pairs), pair_keys(known))
        )
        if new.any():
            system.account.add("topology", f"{new.sum():,} more bonds told by distance")
        return np.asarray(pairs[new])

    def _unbonded(self, bonds: Ints) -> Mask:
        bonded: Mask = np.bincount(bonds.ravel(), minlength=len(self.masses)) > 0
        return self.hydrogen & ~bonded

    @cached_property
    def waters(self) -> Ints:
        return water.bonded_waters(self.bonds[~self.sites[self.bonds].any(axis=1)], self.masses)

    @cached_property
    def sites(self) -> Mask:
        """Atoms that stand for massless ones in LAMMPS, which wants some mass for each."""
        return np.asarray((self.masses > 0) & (self.masses < 1e-6 * self.masses.max()))

    @cached_property
    def unbonded_hydrogens(self) -> int:
        """How many have no known bond, where that does not mean that they have none."""
        if self.system.atoms.lammps and len(self.system.atoms.bonds):
            return 0
        return int(self._unbonded(self.bonds).sum())

    @cached_property
    def present(self) -> Mask:
        """The atoms that are in the first frame."""
        places = self.system.frame.atoms
        if places is None:
            return np.ones(len(self.masses), dtype=bool)
        return np.bincount(places[places >= 0], minlength=len(self.masses)) > 0

    @cached_property
    def worth_testing(self) -> bool:
        return bool(
            len(self.bonds) or (np.diff(np.sort(self.molecules[self.molecules >= 0])) == 0).any()
        )

    @cached_property
    def sample(self) -> Sample | None:
        """The first frames of the slice, or None if they do not place identified atoms."""
        system, frames = self.system, []
        if system.frame.atoms is None:
            return None
        size = int(np.clip(_SAMPLE_ATOMS // len(self.masses), 8, 20))
        entries = system.source.sample(SUCCESSIVE + 1, spread=size - SUCCESSIVE - 1)
        if len(entries) > (3 if entries and entries[0].step else 1):
            entries = entries[1:]  # a starting structure need not obey the constraints
        for entry in entries:
            with suppress(InputError):  # it is raised again if that frame is used
                frames.append(system.loader.frames([entry], EVERYTHING))
        if not frames or not all(entries[0].layout.positions[: system.dim]):
            return None
        resolution = entries[0].file.resolution(entries[0]) * length_of(system.file, system.units)
        return self._sample_of(frames, resolution)

    @cached_property
    def data_sample(self) -> Sample | None:
        """The data file's one frame, with its velocities if a run has shaped them."""
        topology = self.system.topology
        if not topology or not topology.state:
            return None
        state = topology.state()
        speeds = (
            state.velocities[None] if state.velocities is not None and state.step[0] > 0 else None
        )
        return Sample(state.x[None], speeds, None, state.box, 0.0)

    def _sample_of(self, frames: list[Frames], resolution: float) -> Sample:
        def stacked(name: str) -> Floats | None:
            if any(getattr(frame, name) is None for frame in frames):
                return None
            return np.array([self.system.by_atom(frame, getattr(frame, name)) for frame in frames])

        positions = stacked("positions")
        assert positions is not None
        box = Box.join([frame.box for frame in frames])
        return Sample(positions, stacked("velocities"), stacked("unwrapped"), box, resolution)

    @cached_property
    def found(self) -> DetectedConstraints | None:
        return self.search(self.sample) if self.sample else None

    def search(self, sample: Sample) -> DetectedConstraints:
        atoms = self.system.atoms
        kinds = np.zeros(len(self.bonds), dtype=np.int64)
        if atoms.bond_types:
            kinds[: len(self._own)] = atoms.bond_types.codes[self._own] + 1
        labels = atoms.types.codes if atoms.types else self.masses
        return find_constraints(
            sample,
            bonds=self.bonds,
            bond_kinds=kinds,
            atom_kinds=np.unique(labels, return_inverse=True)[1],
            elements=np.unique(self.masses.round(), return_inverse=True)[1],
            molecules=self.molecules,
        )
