"""Which atoms the configurational temperature moves as one, and which it leaves out."""

from collections.abc import Sequence

import numpy as np

from trajtemp.core.arrays import Ints, Mask
from trajtemp.core.errors import counted
from trajtemp.core.frames import Frames
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record
from trajtemp.physics.configurational import Clustered
from trajtemp.physics.consistency import held_in_place
from trajtemp.physics.graph import fragments
from trajtemp.system.atoms.bonds import FARTHEST_SHELL
from trajtemp.system.constraints.evidence import atom_kinds, sample_of
from trajtemp.system.system import System
from trajtemp.system.topology_match import pair_lengths

_MOST_KINDS = 16


@record
class ForceClusters:
    """Each array has a row for each of the N atoms, and a last for any that the topology lacks."""

    numbers: Ints | None  # of the clusters; None if each atom is one of its own
    heaviest: Mask  # of its cluster
    moving: Mask  # and so taking part
    kinds: Ints

    @property
    def kind_count(self) -> int:
        return int(self.kinds.max()) + 1

    def gathered(self, frames: Frames) -> Clustered:
        """Leave out the clusters that a frame holds only a part of, as their force is not known."""
        assert frames.atoms is not None
        rows, numbers = np.flatnonzero(self.moving[frames.atoms]), None
        if self.numbers is not None:
            sizes, own = np.bincount(self.numbers), self.numbers[frames.atoms[rows]]
            numbers = frames.owner[rows] * len(sizes) + own
            whole = np.bincount(numbers)[numbers] == sizes[own]
            rows, numbers = rows[whole], numbers[whole]
        kinds = self.kinds[frames.atoms[rows]]
        return Clustered.of(frames, rows=rows, kinds=kinds, clusters=numbers)


def find_force_clusters(
    system: System, frames: Sequence[Frames], resolution: float
) -> Fact[ForceClusters]:
    """``frames`` are a few single ones, which show the atoms that are frozen."""
    masses, size = system.bonds.masses, len(system.atoms)
    numbers = fragments(_links(system, frames[-1]), size)
    held = _held(system, frames, resolution) & (masses > 0)
    moving = (masses > 0) & ~np.isin(numbers, numbers[held])
    by_mass = np.lexsort((-masses, numbers))
    heaviest = np.zeros(size, dtype=bool)
    heaviest[by_mass[np.diff(numbers[by_mass], prepend=-1) > 0]] = True

    joins = not heaviest.all()
    clusters = ForceClusters(
        np.append(numbers, numbers.max() + 1) if joins else None,
        np.append(heaviest, True),
        np.append(moving, not joins),  # what a new atom is joined to is not known
        np.append(_kinds(system, moving), 0),
    )
    present = system.bonds.present
    text = counted(int((moving & present).sum()), "atom")
    if joins:
        text += f" in {counted(int((moving & present & heaviest).sum()), 'cluster')}"
    if frozen := int((~moving & present & (masses > 0)).sum()):
        text += f", without {frozen:,} that are frozen or moved as one"
    return Fact(clusters, text)


def _links(system: System, frame: Frames) -> Ints:
    """Return the pairs of atoms, (k, 2), that are constrained, or that vibrate too fast for the
    time step and the rounding of positions."""
    bonds, size = system.bonds, len(system.atoms)
    links = [bonds.pairs[bonds.hydrogen[bonds.pairs].any(axis=1)]]
    if system.constraints:
        fragment = system.constraints.fragment
        _, first, which = np.unique(fragment, return_index=True, return_inverse=True)
        links.append(np.stack([np.arange(size), first[which]], axis=1))
    if system.atoms.drude_pairs is not None:
        links.append(system.atoms.drude_pairs)
    if system.units.atomistic and len(bonds.pairs):
        lengths = pair_lengths(frame.by_atom(frame.x, size), bonds.pairs, frame.box)
        links.append(bonds.pairs[lengths * system.units.nm < FARTHEST_SHELL])
    pairs = np.concatenate(links)
    return np.asarray(pairs[(bonds.masses[pairs] > 0).all(axis=1)])


def _held(system: System, frames: Sequence[Frames], resolution: float) -> Mask:
    size = len(system.atoms)
    sample = sample_of(list(frames), size, resolution)
    held = held_in_place(sample.positions, box=sample.box, resolution=resolution, dim=system.dim)
    return held if system.frozen is None else held | system.frozen.any(axis=1)


def _kinds(system: System, moving: Mask) -> Ints:
    """Number the types, or in molecules the elements. The rarest share the last number."""
    kinds = atom_kinds(system.bonds)
    if system.units.atomistic and system.bonds.joins_atoms:
        kinds = np.unique(system.bonds.masses.round(), return_inverse=True)[1]
    counts = np.bincount(kinds, moving)
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    return np.asarray(ranks[kinds].clip(max=np.clip(np.count_nonzero(counts), 1, _MOST_KINDS) - 1))
