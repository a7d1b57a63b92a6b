"""The thermal motion of molecules, divided into translation, rotation and vibration.

The three are orthogonal in mass-weighted velocities, so their energies and degrees of freedom add
up to those of the atoms. MolecularMotion finds them for each molecule, and MolecularRows sums them
by cell. docs/motions.md has the method.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Floats, Ints, Mask, dot, pick, ratio, totals
from trajtemp.core.frames import Box
from trajtemp.core.record import record
from trajtemp.options.motion_words import PAIRS, ROTATION, SHELLS, TRANSLATION, VIBRATION
from trajtemp.physics.differences.stencils import Derivative, Stencil
from trajtemp.physics.dof.rules import DofCount, DofTerms, Rule
from trajtemp.physics.inertia import STRAIGHT
from trajtemp.physics.molecules.table import Molecules
from trajtemp.physics.moments import kept_components, products
from trajtemp.physics.thermal import Thermal

_WHOLE_NUMBER = 1e-6  # by which a molecule's count of degrees of freedom may miss one
_CYCLE = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
_PLACE = ((0, 3, 4), (3, 1, 5), (4, 5, 2))  # of the component ab among xx, yy, zz, xy, xz, yz
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
_PLACES = {TRANSLATION: 0, ROTATION: 1, VIBRATION: 2, PAIRS: 0, SHELLS: 2}  # in Energies
_STRAIN = 3


class Divided(NamedTuple):
    """Values for K molecules, (K, ...), by kind. A pair's relative motion is its vibration."""

    translation: Floats
    rotation: Floats
    vibration: Floats


class Energies(NamedTuple):
    """The same for energies, with None for 0. ``strain`` is what a constraint algorithm has left
    of the motion that would deform rigid molecules. It has no degrees of freedom."""

    translation: Floats | None
    rotation: Floats | None
    vibration: Floats | None
    strain: Floats | None


@record
class MoleculeSums:
    """For K molecules, with u = v − V and r = x − X for their atoms. Tensors are (K, 6), in the
    order of ``TENSOR_NAMES``. With no positions, the last four fields are 0."""

    mass: Floats  # (K,)
    velocity: Floats  # (K, 3) V, of the centre of mass
    internal: Floats  # Σ m u_a u_b
    centre: Floats  # (K, 3) X, near the first atom
    extent: Floats  # Σ m r_a r_b
    angular_momentum: Floats  # (K, 3) Σ m r × u
    longest_link: float  # between two joined atoms, as a part of the periodic box

    @classmethod
    def of(cls, molecules: Molecules, velocities: Floats, *, placed: bool) -> "MoleculeSums":
        """Take the members' (n, 3) velocities, and their positions if they are to be ``placed``."""
        if not compiled.native:
            return _sums(molecules, velocities, placed)
        positions, box = _positions(molecules) if placed else (np.empty((0, 3)), Box.absent())
        sums = np.zeros((22, len(molecules)))
        indices = molecules.order, molecules.back, molecules.starts, molecules.owner
        values = molecules.members.frames.m, velocities.T, positions.T
        longest = compiled.native.molecule_sums(
            *(np.ascontiguousarray(one, dtype=np.int64) for one in indices),
            *(np.ascontiguousarray(one, dtype=np.float64) for one in values),
            np.ascontiguousarray(box.edges),
            np.ascontiguousarray(box.inverse * box.periodic),
            sums,
        )
        velocity, internal, centre, extent, turning = np.split(sums[1:].T, [3, 9, 12, 18], axis=1)
        return cls(sums[0], velocity, internal, centre, extent, turning, longest)


def _positions(molecules: Molecules) -> tuple[Floats, Box]:
    """Return the positions to start from, and the box in which links are to be made shortest."""
    frames = molecules.members.frames
    if frames.unwrapped is None or molecules.follows_bonds:  # image flags are often inconsistent
        return frames.x, frames.box
    return frames.unwrapped, Box(frames.box.origin, frames.box.edges, (False, False, False))


def whole_positions(molecules: Molecules) -> tuple[Floats, float]:
    """Return (n, 3) positions in which each molecule is in one piece, and the longest link."""
    (positions, box), counts = _positions(molecules), molecules.members.frames.counts
    listed = pick(positions, molecules.order)
    parent = np.arange(len(listed)) - molecules.back
    links = box.shortest(listed - pick(listed, parent), counts)
    fractions = Box(0 * box.origin, box.edges).fractions(links, counts) * box.periodic
    while (parent != parent[parent]).any():  # each pass doubles the reach towards the first atom
        links, parent = links + pick(links, parent), parent[parent]
    whole = np.empty_like(listed)
    whole[molecules.order] = pick(listed, parent) + links
    return whole, float(np.abs(fractions).max(initial=0))


def _sums(molecules: Molecules, velocities: Floats, placed: bool) -> MoleculeSums:
    """The NumPy twin of molecules.c."""
    masses = molecules.members.frames.m[:, None]
    mass = molecules.totals(masses[:, 0])

    def mean_and_rest(values: Floats) -> tuple[Floats, Floats]:
        start = pick(values, molecules.first)  # so that a lone atom is exactly at its own centre
        steps = values - pick(start, molecules.of_row)
        mean = molecules.totals(masses * steps) / mass[:, None]
        return start + mean, steps - pick(mean, molecules.of_row)

    positions, longest = whole_positions(molecules) if placed else (0 * velocities, 0.0)
    (velocity, u), (centre, r) = mean_and_rest(velocities), mean_and_rest(positions)
    internal, extent = (molecules.totals(masses * products(one)) for one in (u, r))
    turning = molecules.totals(masses * np.cross(r, u))
    return MoleculeSums(mass, velocity, internal, centre, extent, turning, longest)


@record
class Rotors:
    """K molecules. Symmetric tensors are (K, 6), and written out, as that is ten times faster than
    linear algebra on small matrices.

    With S = Σ m r rᵀ, the inertia is I = tr S − S. It has no inverse for a linear molecule, whose
    pseudo-inverse is I / (tr S)².
    """

    extent: Floats  # S, in mass × length²
    inverse: Floats  # I⁺
    rank: Floats  # (K,) about how many axes each can turn

    @classmethod
    def of(cls, *, extent: Floats, blur: Floats, straight: Mask, dim: int) -> Self:
        """A moment below ``blur`` (K,) is only rounding. Some may be known to be ``straight``."""
        trace = extent[:, 0] + extent[:, 1] + extent[:, 2]
        per_trace = ratio(1.0, trace, 0.0)
        inverse = np.zeros((6, len(trace))).T
        if dim == 2:
            inverse[:, 2] = per_trace
            return cls(extent, inverse, (trace > 0) * 1.0)
        inertia = extent * -per_trace[:, None]  # over tr S, so that no unit overflows
        inertia[:, :3] += 1
        for a, b, c in _CYCLE:
            ab, ac, bc = (inertia[:, _PLACE[i][j]] for i, j in ((a, b), (a, c), (b, c)))
            inverse[:, a] = inertia[:, b] * inertia[:, c] - bc * bc
            inverse[:, _PLACE[b][c]] = ab * ac - inertia[:, a] * bc
        determinant = sum(inertia[:, place] * inverse[:, place] for place in _PLACE[0])
        straight = straight | (determinant <= np.maximum(STRAIGHT, blur * per_trace))
        inverse *= ratio(per_trace, determinant, 0.0)[:, None]
        if straight.any():
            inverse = np.where(straight[:, None], inertia * per_trace[:, None], inverse)
        return cls(extent, inverse, np.where(straight, 2.0, 3.0) * (trace > 0))

    def tensor(self, angular_momentum: Floats) -> Floats:
        """Return Σ m (ω × r)_a (ω × r)_b, (K, 6), in mass × velocity²."""
        omega = _applied(self.inverse, angular_momentum)  # ω = I⁺ L

        def extent(a: int, b: int) -> Floats:
            return self.extent[:, _PLACE[a][b]]

        components = []
        for first, second in _PAIRS:
            (_, b, c), (_, d, e) = _CYCLE[first], _CYCLE[second]
            components.append(
                omega[:, b] * (omega[:, d] * extent(c, e) - omega[:, e] * extent(c, d))
                - omega[:, c] * (omega[:, d] * extent(b, e) - omega[:, e] * extent(b, d))
            )
        return np.array(components).T

    def dof(self) -> Floats:
        """Return the degrees of freedom of rotation along each axis, (K, 3)."""
        shares = axis_shares(inverse=self.inverse, extent=self.extent)
        total = shares[:, 0] + shares[:, 1] + shares[:, 2]
        return shares * ratio(self.rank, total, 0.0)[:, None]


def axis_shares(*, inverse: Floats, extent: Floats) -> Floats:
    """Return Σ m (r × e_a)ᵀ I⁺ (r × e_a) for each axis e_a, over the atoms that make ``extent``.

    That is their part of the diagonal of the projector onto rotations.
    """
    shares = [
        inverse[:, b] * extent[:, c]
        + inverse[:, c] * extent[:, b]
        - 2 * inverse[:, _PLACE[b][c]] * extent[:, _PLACE[b][c]]
        for _, b, c in _CYCLE
    ]
    return np.array(shares).T


def _applied(tensor: Floats, vectors: Floats) -> Floats:
    rows = [sum(tensor[:, place] * vectors[:, b] for b, place in enumerate(row)) for row in _PLACE]
    return np.array(rows).T


@record
class MolecularMotion:
    """The members of ``thermal``, which has removed the bias, as ``molecules``."""

    molecules: Molecules
    sums: MoleculeSums  # with the bias left in
    thermal: Thermal
    rule: Rule
    whole: DofTerms  # the rule's count for each set of atoms
    lost: Floats  # (K, 3) to constraints and freezing
    are_pairs: bool
    placed: bool  # whether the sums are with positions
    resolution: float  # of those

    @cached_property
    def _axes(self) -> Mask:
        return np.arange(3) < self.rule.dim

    @cached_property
    def _lost_in_all(self) -> Floats:
        return self.lost[:, 0] + self.lost[:, 1] + self.lost[:, 2]

    @cached_property
    def rigid(self) -> Mask:
        """Flag the molecules whose internal degrees of freedom are all of rotation, (K,)."""
        if self.are_pairs:
            return np.zeros(len(self.molecules), dtype=bool)
        return is_rigid(sizes=self.molecules.sizes, lost=self._lost_in_all, dim=self.rule.dim)

    @cached_property
    def _rotors(self) -> Rotors | None:
        if self.are_pairs or not self.placed:
            return None
        sizes = self.molecules.sizes
        is_rod = np.abs(3 * sizes - self._lost_in_all - 5) < _WHOLE_NUMBER
        return Rotors.of(
            extent=self.sums.extent,
            blur=self.sums.mass * self.resolution**2 * ~self.rigid,
            straight=is_rod | (sizes == 2),
            dim=self.rule.dim,
        )

    def _divided(self, translation: Floats, internal: Floats, rotation: Floats | None) -> Divided:
        """Vibration is what rotation leaves of the internal part, or nothing if that is rigid."""
        if self.rigid.all():
            return Divided(translation, internal, np.zeros_like(internal))
        if rotation is None:
            rotation = np.zeros_like(internal)
        if self.rigid.any():
            rotation = np.where(self.rigid[:, None], internal, rotation)
        return Divided(translation, rotation, internal - rotation)

    def _energies(self, translation: Floats, internal: Floats, rotation: Floats | None) -> Energies:
        if rotation is None:
            return Energies(*self._divided(translation, internal, None), None)
        rest = internal - rotation
        if self.rigid.all():
            return Energies(translation, rotation, None, rest)
        strain = rest * self.rigid[:, None] if self.rigid.any() else None
        return Energies(translation, rotation, rest if strain is None else rest - strain, strain)

    def tensors(self, thermal: Thermal) -> Energies:
        """Return Σ m w_a w_b, each (K, 6), for our own ``thermal`` or one of other velocities."""
        bias, frames, sums = thermal.bias, thermal.members.frames, self.sums
        is_uniform = bias.bins.size == 1 and thermal.residual is frames.v
        if thermal is self.thermal and is_uniform and any(bias.subtract) and all(bias.keep):
            drift = thermal.bias_moments.mean * bias.subtract  # which changes only the translation
            sums = replace(sums, velocity=sums.velocity - pick(drift, self.molecules.sets))
        elif any(bias.subtract) or thermal.residual is not frames.v:
            sums = MoleculeSums.of(self.molecules, thermal.velocities(), placed=bool(self._rotors))
        elif thermal is not self.thermal:
            sums = MoleculeSums.of(self.molecules, frames.v, placed=bool(self._rotors))
        rotation = self._rotors.tensor(sums.angular_momentum) if self._rotors else None
        translation = sums.mass[:, None] * products(sums.velocity)
        parts = self._energies(translation, sums.internal, rotation)
        if all(bias.keep):
            return parts
        kept = kept_components(bias.keep)
        return Energies(*(None if part is None else part * kept for part in parts))

    @cached_property
    def _offsets(self) -> Floats:
        """Each atom's position from its molecule's centre of mass, (n, 3)."""
        return whole_positions(self.molecules)[0] - pick(self.sums.centre, self.molecules.of_row)

    def _weighted_shares(self, weights: Floats) -> tuple[Floats, Floats, Floats | None]:
        """Return Σ weight × share, (K, 3), for translation, internal motion and rotation. The
        shares are the diagonals of their projectors, and the ``weights`` are (n, 3)."""
        molecules, masses = self.molecules, self.molecules.members.frames.m[:, None]
        translation = molecules.totals(weights * masses) / self.sums.mass[:, None]
        rotation = None
        if self._rotors:
            inverse = pick(self._rotors.inverse, molecules.of_row)
            shares = axis_shares(inverse=inverse, extent=masses * products(self._offsets))
            rotation = molecules.totals(weights * shares)
        return translation, molecules.totals(weights) - translation, rotation

    def rounding_masses(self) -> Energies:
        """Return what a unit variance in each component of velocity adds to Σ m w², each (K, 3)."""
        masses, kept = self.molecules.members.frames.m[:, None], self._axes & self.thermal.bias.keep
        return self._energies(*self._weighted_shares(masses * kept))

    def free_dof(self) -> Divided:
        """Return the degrees of freedom that there would be with no constraints, each (K, 3)."""
        translation = np.ones(len(self.molecules)) * self._axes[:, None]
        internal = (self.molecules.sizes - 1.0) * self._axes[:, None]
        rotation = self._rotors.dof() if self._rotors and not self.rigid.all() else None
        return self._divided(translation.T, internal.T, rotation)

    def lost_dof(self, free: Divided) -> Divided:
        """Return what constraints and freezing take from the ``free`` ones, each (K, 3)."""
        zeros, frames = np.zeros_like(self.lost), self.molecules.members.frames
        frozen = Divided(zeros, zeros, zeros)
        if self.rule.uses_projector and self.rule.frozen is not None:
            frozen = self._divided(*self._weighted_shares(self.rule.frozen_in(frames) * 1.0))
        if self.are_pairs:  # constraints hold the cores, and the shells stay free
            return Divided(self.lost - frozen.vibration, zeros, frozen.vibration)
        parts = self._divided(frozen.translation, self.lost - frozen.translation, frozen.rotation)
        if self.rule.uses_projector or not self._rotors or not parts.vibration.any():
            return parts
        # LAMMPS's rules do not know along which axes the constraints act.
        part = ratio(parts.vibration.sum(axis=1), free.vibration.sum(axis=1), 0.0)
        return parts._replace(vibration=free.vibration * part[:, None])

    def bias_dof(self) -> Divided | None:
        """Share out what the rule takes for the bias, by each kind's part in what is removed."""
        taken = self.whole.bias[:, 0]
        if not taken.any():
            return None
        costs, sets = self._bias_costs(), self.molecules.sets
        translation, rotation, rest = (totals(sets, one, len(taken)) for one in costs)
        if self.rule.uses_projector:  # constraints lower the cost, and only for internal motion
            scale = np.minimum(ratio(taken, translation + rotation, 0.0), 1)
        else:
            scale = ratio(taken, translation + rotation + rest, 0.0)
        rest_scale = ratio(taken - scale * (translation + rotation), rest * (rest > 1e-12), 0.0)
        turning = costs.rotation * scale[sets]
        internal = turning + costs.vibration * rest_scale[sets]
        return self._divided(costs.translation * scale[sets], internal, turning)

    def _removed_fields(self) -> Iterator[tuple[Floats, Ints, int]]:
        """Yield each velocity field that is fitted, (n, 3), with its cells and their number."""
        thermal, members = self.thermal, self.thermal.members
        cells = thermal.bias_cells, len(thermal.bias_moments.mass)
        for axis in np.eye(3)[self._axes & thermal.bias.subtract]:
            yield np.broadcast_to(axis, (members.frames.size, 3)), *cells
        for field in thermal.bias.flows_in_bins(members):
            yield field, *cells
        for field in thermal.bias.fitted_flows(members):
            yield field, members.sets, members.set_count

    def _bias_costs(self) -> Divided:
        """Return Σ |Π u|² over the removed fields u, each of norm 1 in its cell, where Π projects
        onto a kind of motion of one molecule. The rotation of rigid ones is left in the last."""
        molecules, count = self.molecules, len(self.molecules)
        masses = molecules.members.frames.m[:, None]
        whole, translation, rotation = np.zeros((3, 3, count)).transpose(0, 2, 1)
        last_cells, bias, members = None, self.thermal.bias, self.thermal.members
        if bias.bins.size == 1 and not (bias.flows_in_bins(members) or bias.fitted_flows(members)):
            # A uniform velocity is all translation.
            share = self.sums.mass / self.thermal.bias_moments.mass[molecules.sets]
            return Divided(np.outer(self._axes & bias.subtract, share).T, rotation, whole)
        for field, cells, size in self._removed_fields():
            if cells is not last_cells:  # a piece is what one molecule has in one cell
                keys, piece = np.unique(molecules.of_row * size + cells, return_inverse=True)
                (molecule, cell), last_cells = np.divmod(keys, size), cells
            squares = totals(piece, masses * field**2, len(keys))
            per_norm = ratio(1.0, totals(cell, squares.sum(axis=1), size), 0.0)[cell, None]
            moved = totals(piece, masses * field, len(keys)) ** 2 / self.sums.mass[molecule, None]
            whole += totals(molecule, squares * per_norm, count)
            translation += totals(molecule, moved * per_norm, count)
            if self._rotors and not self.rigid.all():
                turning = totals(piece, masses * np.cross(self._offsets, field), len(keys))
                inverse, left = self._rotors.inverse[molecule], np.maximum(squares - moved, 0)
                energy = dot(turning, _applied(inverse, turning))  # Lᵀ I⁺ L
                by_axis = left * ratio(energy, left.sum(axis=1), 0.0)[:, None]
                rotation += totals(molecule, by_axis * per_norm, count)
        rotation[self.rigid] = 0
        return Divided(translation, rotation, np.maximum(whole - translation - rotation, 0))

    def extra_dof(self, moving: Floats) -> Divided | None:
        """Share out what the rule takes for conserved quantities, by the mass that can move along
        each axis, ``moving`` (K, 3) times that of a molecule. Momentum comes from translation."""
        taken, sets = self.whole.extra[:, 0], self.molecules.sets
        if not taken.any():
            return None
        masses = moving * self.sums.mass[:, None]
        shares = masses * pick(ratio(taken, totals(sets, masses, len(taken)), 0.0), sets)
        conserved, dim = self.rule.conserved_count, self.rule.dim
        if conserved <= dim or self.are_pairs:
            return Divided(shares, *np.zeros((2, 3, len(sets))).transpose(0, 2, 1))
        paid_by_bias = self.rule.uses_projector and all(self.thermal.bias.subtract[:dim])
        angular = 1.0 if paid_by_bias else 1 - dim / conserved
        turning = shares * (angular * self._own_part_of_inertia()[sets, None])
        return self._divided(shares - turning, turning, turning)

    def _own_part_of_inertia(self) -> Floats:
        """Return the part of each set's inertia that its molecules have about their own centres,
        (S,). That part of a conserved angular momentum comes from their rotation."""
        sums, sets, size = self.sums, self.molecules.sets, len(self.whole.extra)
        mass = totals(sets, sums.mass, size)[:, None]
        middle = ratio(totals(sets, sums.mass[:, None] * sums.centre, size), mass, 0.0)
        apart = totals(sets, sums.mass * ((sums.centre - middle[sets]) ** 2).sum(axis=1), size)
        own = totals(sets, sums.extent[:, :3].sum(axis=1), size)
        return np.where(np.bincount(sets, minlength=size) == 1, 1.0, ratio(own, own + apart, 0.0))


def is_rigid(*, sizes: Ints, lost: Floats, dim: int) -> Mask:
    """Flag the molecules to which constraints leave no more than translation and rotation take.
    They have so many atoms, and have ``lost`` so many degrees of freedom."""
    rotations = np.minimum(sizes, 3) if dim == 3 else 1
    return np.asarray(dim * (sizes - 1) - lost <= rotations + _WHOLE_NUMBER)


def by_cell(values: Floats, cells: Ints, thermal: Thermal) -> Floats:
    """Sum (n, k) values into the sets and bins of a thermal, (S, B, k)."""
    size = len(thermal.moments.mass)
    if not values.any():
        return thermal.by_bin(np.zeros((size, values.shape[1])))
    if size > len(thermal.members.frames):
        return thermal.by_bin(totals(cells, values, size))
    sums, starts = np.zeros((size, values.shape[1])), np.searchsorted(cells, np.arange(size + 1))
    filled = np.diff(starts) > 0  # each frame is one cell, so its rows stand together
    sums[filled] = np.add.reduceat(values.T, starts[:-1][filled], axis=1).T
    return thermal.by_bin(sums)


class MolecularRows:
    """Every kind of the molecules' motion, by cell. ``centres`` has the molecules for members."""

    def __init__(self, motion: MolecularMotion, centres: Thermal) -> None:
        self.motion = motion
        self.centres = centres
        self._tensors: dict[Stencil | None, list[Floats]] = {}

    def _by_cell(self, parts: Sequence[Floats | None] | None, width: int = 3) -> list[Floats]:
        centres = self.centres
        zeros = centres.by_bin(np.zeros((len(centres.moments.mass), width)))
        return [
            zeros if part is None else by_cell(part, centres.cells, centres)
            for part in parts or [None] * 3
        ]

    def tensors(self, derivative: Derivative | None) -> list[Floats]:
        """Return Σ m w_a w_b of each kind, with the frames' velocities or a derivative's."""
        stencil = derivative.stencil if derivative else None
        if stencil not in self._tensors:
            thermal = self.motion.thermal
            if derivative and derivative.velocities is not thermal.members.frames.v:
                thermal = thermal.with_velocities(thermal.members.picked(derivative.velocities))
            self._tensors[stencil] = self._by_cell(self.motion.tensors(thermal), 6)
        return self._tensors[stencil]

    @cached_property
    def rounding_masses(self) -> list[Floats]:
        return self._by_cell(self.motion.rounding_masses())

    @cached_property
    def dof(self) -> list[DofTerms]:
        motion = self.motion
        free = motion.free_dof()
        lost = motion.lost_dof(free)
        moving = free.translation if motion.are_pairs else free.translation - lost.translation
        terms = map(self._by_cell, (free, lost, motion.bias_dof(), motion.extra_dof(moving)))
        kept = np.array(motion.thermal.bias.keep)
        return [DofTerms(*(term * kept for term in kind)) for kind in zip(*terms, strict=True)]


@record
class SomeKinds:
    """The sum of some of the kinds in those rows."""

    rows: MolecularRows
    kinds: Sequence[str]

    def _added(self, parts: list[Floats]) -> Floats:
        """All of a molecule's internal motion includes its strain, as that of its atoms does."""
        places = [_PLACES[kind] for kind in self.kinds]
        if ROTATION in self.kinds and VIBRATION in self.kinds:
            places.append(_STRAIN)
        return np.asarray(np.sum([parts[place] for place in places], axis=0))

    def uncounted(self, derivative: Derivative | None) -> Floats | float:
        """Return the strain, if it belongs to the energy of these kinds and not to their T."""
        if VIBRATION in self.kinds and ROTATION not in self.kinds:
            return self.rows.tensors(derivative)[_STRAIN]
        return 0.0

    def tensor(self, derivative: Derivative | None) -> Floats:
        return self._added(self.rows.tensors(derivative))

    def rounding_mass(self) -> Floats:
        return self._added(self.rows.rounding_masses)

    def dof(self) -> DofCount:
        first, *others = (self.rows.dof[_PLACES[kind]] for kind in self.kinds)
        return DofCount.of_bins(sum(others, first))
