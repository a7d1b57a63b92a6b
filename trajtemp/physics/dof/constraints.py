"""What holds atoms together: fixed distances and rigid bodies, and how LAMMPS counts them."""

from dataclasses import field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Array, Floats, Ints, Mask, totals
from trajtemp.core.frames import Box, Frames
from trajtemp.core.record import record
from trajtemp.physics.dof.projector import (
    Bodies,
    CompiledDistances,
    Distances,
    Network,
    Part,
    Projector,
    loop_arrays,
)
from trajtemp.physics.graph import distinct, fragments
from trajtemp.physics.inertia import STRAIGHT, Inertia, inertia_tensors
from trajtemp.physics.members import Members

_KINK = 3  # steps of the grid, by which rounding may bend a flat or straight arrangement


@record
class Geometry:
    """One arrangement of all N atoms of the topology. Those that it lacks are NaN."""

    positions: Floats
    unwrapped: Floats | None
    box: Box
    resolution: float  # the spacing of the grid that the coordinates were rounded to


@record
class Constraints:
    """Independent constraints among the N atoms of a topology."""

    masses: Floats  # (N,)
    pairs: Ints  # (k, 2) fixed distances
    body: Ints  # (N,) the rigid body of each atom, or -1
    turning: Floats  # (K, 3) flags for the principal axes that each body can turn about
    dim: int
    geometry: Geometry | None  # stands in for frames that have no positions
    sized: Mask | None = None  # (N,) the atoms that have a size, if any in a body has
    _networks: dict[int, Network] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(
        cls, *, masses: Floats, pairs: Ints, body: Ints, dim: int, geometry: Geometry | None
    ) -> Self:
        """Reduce fixed distances and bodies, numbered in any way, to an independent set."""
        body = _renumbered(np.where(masses > 0, body, -1))
        pairs = distinct(pairs[(masses[pairs] > 0).all(axis=1) & (body[pairs] < 0).any(axis=1)])
        shape = _complete(geometry, len(masses), dim)
        if _may_be_redundant(pairs, len(masses)):
            pairs = _independent(pairs, masses, shape)
        turning = _turning(body, masses, shape)
        if geometry is not None and len(turning):
            placed = np.isfinite(geometry.positions[:, 0])
            turning = turning[_placed_twins(body, masses, placed)]
        return cls(masses, pairs, body, turning, dim, geometry)

    def __bool__(self) -> bool:
        return bool(len(self.pairs) or len(self.turning))

    @cached_property
    def body_sizes(self) -> Ints:
        return np.bincount(self.body[self.body >= 0], minlength=len(self.turning))

    @cached_property
    def body_losses(self) -> Floats:
        """The degrees of freedom that each body lacks: 3n − 6, 3n − 5 if linear, 2n − 3 in 2D."""
        rotations = self.turning.sum(axis=1) if self.dim == 3 else 1.0
        return np.asarray(self.dim * (self.body_sizes - 1.0) - rotations)

    @cached_property
    def _lammps_losses(self) -> Floats:
        """LAMMPS also takes from a body the spin of each atom with a size. None such is linear."""
        if self.sized is None:
            return self.body_losses
        spins = 3 if self.dim == 3 else 1
        sized = np.bincount(self.body[self.sized & (self.body >= 0)], minlength=len(self.turning))
        losses = self.dim * (self.body_sizes - 1.0) + spins * (sized - 1)
        return np.where(sized > 0, losses, self.body_losses)

    @property
    def total(self) -> int:
        return len(self.pairs) + int(self.body_losses.sum())

    @cached_property
    def fragment(self) -> Ints:
        """A number for each atom, shared by those that constraints join."""
        joined = fragments(self.pairs, len(self.masses))
        return np.where(self.body >= 0, len(self.masses) + self.body, joined)

    @cached_property
    def _charged(self) -> Floats:
        """The fixed distances that fix shake charges to each atom: all of a cluster's go to its
        centre, which in a pair is the first atom. In a rigid triangle we take the heaviest."""
        size = len(self.masses)
        degree = np.bincount(self.pairs.ravel(), minlength=size)
        first, second = self.pairs.T
        centre = np.where(degree[second] > degree[first], second, first)
        atoms = np.bincount(self.fragment)[self.fragment[first]]
        triangle = (atoms == 3) & (degree[first] == 2) & (degree[second] == 2)
        order = np.lexsort((-np.arange(size), self.masses))
        heaviest = np.zeros(self.fragment.max() + 1, dtype=np.int64)
        heaviest[self.fragment[order]] = order
        centre[triangle] = heaviest[self.fragment[first[triangle]]]
        return np.bincount(centre, minlength=size).astype(np.float64)

    def with_sizes(self, sized: Mask) -> Self:
        """Note which atoms have a size. A body that holds one can turn about every axis."""
        turning = self.turning.copy()
        turning[self.body[sized & (self.body >= 0)]] = 1
        return replace(self, sized=sized, turning=turning)

    @cached_property
    def losses(self) -> Floats:
        """What each atom is charged, (N,): its clusters' distances, or an even part of its body's
        loss. That adds up to the right number for any whole molecule of point atoms."""
        per_atom = np.append(self.body_losses / self.body_sizes, 0.0)
        return np.asarray(self._charged + per_atom[self.body])

    def lammps_count(self, members: Members) -> Floats:
        """Return what LAMMPS subtracts for each set, (S,): the clusters whose centre it holds, and
        the bodies that it holds entirely."""
        atoms, size = members.frames.atoms, members.set_count
        assert atoms is not None
        atoms, sets = atoms[atoms >= 0], members.sets[atoms >= 0]
        count = totals(sets, self._charged[atoms], size)
        if bodies := len(self.turning):
            rigid = self.body[atoms] >= 0
            keys = sets[rigid] * bodies + self.body[atoms[rigid]]
            keys, held = np.unique(keys, return_counts=True)
            sets, body = np.divmod(keys, bodies)
            count += totals(sets, self._lammps_losses[body] * (held == self.body_sizes[body]), size)
        return count

    def splits(self, atoms: Ints, sets: Ints) -> bool:
        """Say whether any of the sets holds only a part of a constrained fragment."""
        known = atoms >= 0
        sizes = np.bincount(self.fragment)
        keys = sets[known] * len(sizes) + self.fragment[atoms[known]]
        keys, held = np.unique(keys, return_counts=True)
        return bool((held != sizes[keys % len(sizes)]).any())

    def projector(self, frames: Frames) -> Projector:
        """Return the projector for a batch, as one system of F × N slots; see ``slots``."""
        copies, size = len(frames), len(self.masses)
        if frames.positions is None:
            shape = _complete(self.geometry, size, self.dim)
            box = shape.box[np.zeros(copies, dtype=np.int64)]
            positions = np.tile(shape.positions, (copies, 1))
            unwrapped = None if shape.unwrapped is None else np.tile(shape.unwrapped, (copies, 1))
        elif self._has_all_in_order(frames):
            box, positions, unwrapped = frames.box, frames.positions, frames.unwrapped
        else:
            box, slots = frames.box, self.slots(frames)
            positions = _scattered(frames.positions, slots, copies * size)
            unwrapped = None
            if frames.unwrapped is not None and len(self.turning):
                unwrapped = _scattered(frames.unwrapped, slots, copies * size)

        parts: list[Part] = []
        if len(self.pairs) and compiled.native and (arrays := self._loop_arrays):
            network = partial(self._network, copies)
            parts.append(CompiledDistances(arrays, network, positions, box))
        elif len(self.pairs):
            parts.append(Distances(self._network(copies), positions, box))
        if len(self.turning):
            shift = len(self.turning) * np.arange(copies)[:, None]
            body = np.where(self.body >= 0, self.body + shift, -1).ravel()
            members = np.flatnonzero(body >= 0)
            own = None
            if self.sized is not None:
                own = np.zeros((copies * size + 1, 3, 3))
                own[self.slots(frames)] = inertia_tensors(frames)
            shape = Geometry(positions, unwrapped, box, 0.0)
            inertia = _inertia(body, np.tile(self.masses, copies), shape, own)
            inverse = inertia.pseudo_inverse(np.tile(self.turning, (copies, 1)))
            parts.append(Bodies(members, inertia, inverse))
        return Projector(parts, copies * size + 1)

    def slots(self, frames: Frames) -> Ints:
        """Return frame × N + atom for each row. Unknown atoms share the free, spare slot -1."""
        assert frames.atoms is not None
        if self._has_all_in_order(frames):
            return np.arange(frames.size)
        return np.where(frames.atoms >= 0, frames.owner * len(self.masses) + frames.atoms, -1)

    def member_slots(self, members: Members, frames: Frames) -> Ints:
        if members.rows is not None and self._has_all_in_order(frames):
            return members.rows
        return members.picked(self.slots(frames))

    def _has_all_in_order(self, frames: Frames) -> bool:
        return frames.size == len(frames) * len(self.masses) and frames.has_atoms_in_order

    @cached_property
    def _loop_arrays(self) -> tuple[Array, ...] | None:
        return loop_arrays(self.pairs, self.masses, self.fragment)

    def _network(self, copies: int) -> Network:
        if (network := self._networks.get(copies)) is None:
            network = Network(self.pairs, self.masses, copies)
            if len(self._networks) > 3:
                self._networks.clear()
            self._networks[copies] = network
        return network


def _scattered(values: Floats, slots: Ints, size: int) -> Floats:
    placed = np.zeros((3, size + 1))
    for axis in range(3):
        placed[axis, slots] = values[:, axis]
    return placed[:, :-1].T


def _renumbered(body: Ints) -> Ints:
    """Number the bodies from 0, leaving out those of one atom."""
    names, body, sizes = np.unique(body, return_inverse=True, return_counts=True)
    real = (names >= 0) & (sizes > 1)
    return np.where(real, np.cumsum(real) - 1, -1)[body]


def _complete(geometry: Geometry | None, size: int, dim: int) -> Geometry:
    """Put atoms of unknown position at random, which gives the count of a general arrangement."""
    random = np.random.default_rng(0).random((size, 3)) * (np.arange(3) < dim)
    if geometry is None:
        return Geometry(random, None, Box.absent(), 0.0)
    missing = np.isnan(geometry.positions)
    positions, unwrapped = np.where(missing, random, geometry.positions), geometry.unwrapped
    if unwrapped is not None:
        unwrapped = np.where(missing, random, unwrapped)
    return replace(geometry, positions=positions, unwrapped=unwrapped)


def _may_be_redundant(pairs: Ints, size: int) -> bool:
    """Trees and single rings, water among them, have no constraint to spare."""
    fragment = fragments(pairs, size)
    atoms = np.bincount(fragment)
    return bool((np.bincount(fragment[pairs[:, 0]], minlength=len(atoms)) > atoms).any())


def _independent(pairs: Ints, masses: Floats, shape: Geometry) -> Ints:
    # Rounding kinks a flat or straight arrangement, which would pass for one more constraint.
    separations = shape.positions[pairs[:, 1]] - shape.positions[pairs[:, 0]]
    length = np.median(np.linalg.norm(separations, axis=1))
    tolerance = max(1e-9, float(_KINK * shape.resolution / length) ** 2)
    network = Network(pairs, np.ones_like(masses))
    return pairs[Distances(network, shape.positions, shape.box, tolerance).factors.independent()]


def _inertia(body: Ints, masses: Floats, shape: Geometry, own: Floats | None = None) -> Inertia:
    """Return the inertia of the bodies, each made whole around its first atom if need be."""
    members = np.flatnonzero(body >= 0)
    _, first = np.unique(body[members], return_index=True)
    if shape.unwrapped is not None:
        positions = shape.unwrapped[members]
    else:
        copies = len(shape.box.origin)
        offsets = shape.positions[members] - shape.positions[members[first]][body[members]]
        positions = shape.box.shortest(offsets, np.full(copies, len(members) // copies))
    sets, masses = body[members], masses[members]
    own = None if own is None else own[members]
    return Inertia.of(sets=sets, size=len(first), masses=masses, positions=positions, own=own)


def _placed_twins(body: Ints, masses: Floats, placed: Mask) -> Ints:
    """Return the body whose shape each has, (K,): itself if all its atoms are ``placed``, and
    otherwise one of the same size and mass whose atoms are."""
    members = body >= 0
    sizes, mass = np.bincount(body[members]), np.bincount(body[members], masses[members])
    whole = np.bincount(body[members], placed[members]) == sizes
    species = np.unique(mass.round(6) + 1j * sizes, return_inverse=True)[1]
    twin = np.full(species.max() + 1, -1)
    twin[species[whole]] = np.flatnonzero(whole)
    return np.where(whole | (twin[species] < 0), np.arange(len(sizes)), twin[species])


def _turning(body: Ints, masses: Floats, shape: Geometry) -> Floats:
    if (body < 0).all():
        return np.empty((0, 3))
    turning = _turning_axes(_inertia(body, masses, shape), shape.resolution)
    if shape.unwrapped is None and shape.box.exists:
        # A rod may be longer than half the box, and is whole if each atom follows the one before.
        members = np.flatnonzero(body >= 0)
        members = members[np.argsort(body[members], kind="stable")]
        steps = np.diff(shape.positions[members], axis=0, prepend=0)
        unwrapped = np.zeros_like(shape.positions)
        unwrapped[members] = shape.box.shortest(steps, np.array([len(steps)])).cumsum(axis=0)
        inertia = _inertia(body, masses, replace(shape, unwrapped=unwrapped))
        turning = np.minimum(turning, _turning_axes(inertia, shape.resolution))
    return turning


def _turning_axes(inertia: Inertia, resolution: float) -> Floats:
    # Rounding adds up to M q² to a moment.
    floor = np.maximum(STRAIGHT * inertia.principal[:, 2], inertia.mass * resolution**2)
    return np.asarray(inertia.principal > floor[:, None], dtype=np.float64)
