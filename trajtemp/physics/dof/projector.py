"""Each atom's share of the degrees of freedom, from the mass-weighted projector.

In equilibrium the covariance of √m·v is kB·T·P, where P projects onto the motions that the
constraints allow. So the diagonal of P holds the degrees of freedom of each atom along each axis
(Sanderson, Tee and Searles, J. Chem. Theory Comput. 20, 10615, 2024). The classes here work with
1 − P, what is lost, which is zero for free atoms. P has no units, so masses and lengths may be in
any. A slot is an atom in one frame of a batch.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Array, Floats, Ints, Mask, dot, pick, ratio, totals, vectors
from trajtemp.core.frames import Box
from trajtemp.core.record import record
from trajtemp.physics.dof.elimination import Factors, Pattern
from trajtemp.physics.graph import meetings
from trajtemp.physics.inertia import Inertia

_NO_CELLS = np.zeros(0, dtype=np.int64)
_SCALE = 7  # the place among the arrays of one with a value for each distance outside triangles
_MOST_STEPS = 10**7  # for a frame, beyond which sparse matrices are quicker


class Network:
    """What does not change about fixed distances: which of them meet, and at what mass.

    Takes (k, 2) ``pairs`` and (N,) ``masses``, and repeats them for ``copies`` frames. Distances
    ``first`` and ``second`` meet at the atom ``shared``, whose ±1/m is their ``coupling``.
    """

    def __init__(self, pairs: Ints, masses: Floats, copies: int = 1) -> None:
        pairs = (pairs + len(masses) * np.arange(copies)[:, None, None]).reshape(-1, 2)
        masses = np.tile(masses, copies)
        self.ends = np.ascontiguousarray(pairs.T)
        self.inverse_mass = ratio(1.0, masses, 0.0)
        self.scale = self.inverse_mass[pairs].sum(axis=1) ** -0.5  # gives B Bᵀ a unit diagonal
        first, second = meetings(pairs)
        self.first, self.second, self.shared = first // 2, second // 2, pairs.ravel()[first]
        self.coupling = np.where(first % 2 == second % 2, 1, -1) * self.inverse_mass[self.shared]
        self.pattern = Pattern(np.stack([self.first, self.second], axis=1), len(pairs), copies)


class Distances:
    """1 − P = Bᵀ (B Bᵀ)⁻¹ B, where a row of B holds ±u/√m at the two ends of a fixed distance.

    Here u is the unit vector along that distance. ``positions`` are (slots, 3).
    """

    def __init__(
        self, network: Network, positions: Floats, box: Box, tolerance: float = 1e-12
    ) -> None:
        self._network = network
        copies = len(box.origin)
        bonds = pick(positions, network.ends[0]) - pick(positions, network.ends[1])
        bonds = box.shortest(bonds, np.full(copies, len(bonds) // copies))
        self._rows = bonds * ratio(network.scale, np.sqrt(dot(bonds, bonds)), 0.0)[:, None]
        self._overlap = pick(self._rows, network.first) * pick(self._rows, network.second)
        self._overlap *= network.coupling[:, None]
        self.factors = Factors(network.pattern, self._overlap.sum(axis=1), tolerance)

    def add_lost(self, lost: Floats) -> None:
        """Add the diagonal of 1 − P to ``lost``, (slots, 3)."""
        network, size = self._network, len(self._network.inverse_mass)
        diagonal, off_diagonal = self.factors.inverse()
        off_diagonal = 2 * off_diagonal[: len(network.shared)]
        for axis in range(3):
            own = diagonal * self._rows[:, axis] ** 2
            ends = totals(network.ends[0], own, size) + totals(network.ends[1], own, size)
            lost[:size, axis] += ends * network.inverse_mass
            lost[:size, axis] += totals(network.shared, off_diagonal * self._overlap[:, axis], size)

    def blocked(self, cells: Ints, size: int, fields: Sequence[Floats]) -> Floats:
        """Return (B w)ᵀ (B Bᵀ)⁻¹ (B w), with w and shapes as in ``Projector.blocked``."""
        from scipy.sparse import csr_matrix

        ends = self._network.ends
        cell = cells[ends]
        uniform = all(field.ndim == 1 for field in fields)
        # A uniform motion strains only the distances that leave their cell.
        pairs = np.flatnonzero(cell[0] != cell[1]) if uniform else np.arange(ends.shape[1])
        rows, columns, values = [], [], []
        for end, sign in enumerate((1, -1)):
            inside = pairs[cell[end, pairs] >= 0]
            for number, field in enumerate(fields):
                motion = field if field.ndim == 1 else field[ends[end, inside]]
                rows.append(inside)
                columns.append(cell[end, inside] * len(fields) + number)
                values.append(sign * dot(self._rows[inside], motion))
        if not any(map(len, rows)):
            return np.zeros((size, len(fields)))
        strain = csr_matrix(
            (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
            shape=(ends.shape[1], size * len(fields)),
        )
        return self.factors.quadratic(strain).reshape(size, len(fields))


def loop_arrays(pairs: Ints, masses: Floats, fragment: Ints) -> tuple[Array, ...] | None:
    """Return what the compiled loops need, or None if the distances are too tangled for them.

    ``fragment`` (N,) numbers the sets of atoms that the (k, 2) ``pairs`` join.
    """
    sizes = np.bincount(fragment)
    is_triangle = (sizes == 3) & (np.bincount(fragment[pairs[:, 0]], minlength=len(sizes)) == 3)
    corners = np.flatnonzero(is_triangle[fragment])
    corners = corners[np.argsort(fragment[corners], kind="stable")]
    network = Network(pairs[~is_triangle[fragment[pairs[:, 0]]]], masses)
    if network.pattern.cores:
        return None
    arrays = (masses, corners, network.ends, network.first, network.second, network.shared)
    arrays_of_rest = (network.inverse_mass, network.scale, network.coupling)
    return tuple(map(np.ascontiguousarray, (*arrays, *arrays_of_rest, *network.pattern.in_turn())))


@record
class CompiledDistances:
    """Stands for Distances, which is made only for what the compiled loops cannot do.

    Rigid triangles such as water have a closed form. The other distances are eliminated one by one,
    in the order that their Network has found.
    """

    arrays: tuple[Array, ...]  # from loop_arrays
    network: Callable[[], Network]
    positions: Floats
    box: Box

    @cached_property
    def _general(self) -> Distances:
        return Distances(self.network(), self.positions, self.box)

    def add_lost(self, lost: Floats) -> None:
        """It must be the first to add to ``lost``."""
        if not self._run(_NO_CELLS, lost.T):
            lost[:] = 0
            self._general.add_lost(lost)

    def blocked(self, cells: Ints, size: int, fields: Sequence[Floats]) -> Floats:
        """The loops take a uniform velocity along an axis, and go through the cells one by one."""
        along_axes = all(field.ndim == 1 and np.count_nonzero(field) == 1 for field in fields)
        steps = size // len(self.box.origin) * len(self.arrays[_SCALE])
        if along_axes and steps < _MOST_STEPS and self._run(cells, by_axis := np.zeros((3, size))):
            return np.asarray(by_axis.T @ np.square(fields).T)
        return self._general.blocked(cells, size, fields)

    def _run(self, cells: Ints, out: Floats) -> bool:
        assert compiled.native
        positions = np.ascontiguousarray(self.positions.T, dtype=np.float64)
        table = self.box.table()
        return bool(compiled.native.distance_losses(table, positions, cells, out, self.arrays))


@record
class Bodies:
    """Rigid bodies, for which P is three translations and up to three rotations.

    Distances alone cannot make a straight or flat body rigid, so bodies are treated as such.
    """

    members: Ints  # the slots that are in a body
    inertia: Inertia
    inverse: Floats  # (K, 3, 3) I⁺

    def add_lost(self, lost: Floats) -> None:
        """Add 1 − P_aa = 1 − m (1/M + (r × e_a)ᵀ I⁺ (r × e_a)) to ``lost``, (slots, 3).

        M and I are the mass and inertia of the body, and r is the atom's offset from its centre.
        """
        inertia = self.inertia
        inverse, r = self.inverse[inertia.sets], inertia.offsets
        for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            rotation = (
                inverse[:, b, b] * r[:, c] ** 2
                + inverse[:, c, c] * r[:, b] ** 2
                - 2 * inverse[:, b, c] * r[:, b] * r[:, c]
            )
            allowed = inertia.masses * (1 / inertia.mass[inertia.sets] + rotation)
            lost[self.members, a] += 1 - allowed

    def inverse_inertias(self, slots: Ints, size: int) -> tuple[Mask, Floats]:
        """Flag which of some slots, out of ``size``, are in a body, and return I⁺ for those."""
        body = np.full(size, -1)
        body[self.members] = self.inertia.sets
        held = body[slots] >= 0
        return held, self.inverse[body[slots[held]]]

    def blocked(self, cells: Ints, size: int, fields: Sequence[Floats]) -> Floats:
        """Return Σ m f² − p²/M − Lᵀ I⁺ L for each field f, shaped as in ``Projector.blocked``.

        p = Σ m f and L = Σ m r × f are summed over the part of each body that is in the cell.
        """
        inertia = self.inertia
        inside = np.flatnonzero(cells[self.members] >= 0)
        slots, masses = self.members[inside], inertia.masses[inside, None]
        keys, part = np.unique(inertia.sets[inside] * size + cells[slots], return_inverse=True)
        body, cell = np.divmod(keys, size)
        blocked = []
        for field in fields:
            motion = field if field.ndim == 1 else field[slots]
            momenta = masses * motion
            momentum = totals(part, momenta, len(keys))
            angular = totals(part, np.cross(inertia.offsets[inside], momenta), len(keys))
            allowed = dot(momentum, momentum) / inertia.mass[body]
            allowed += np.einsum("pa,pab,pb->p", angular, self.inverse[body], angular)
            twice_ke = totals(part, dot(momenta, motion), len(keys))
            blocked.append(totals(cell, twice_ke - allowed, size))
        return np.stack(blocked, axis=1)


class Part(Protocol):
    """Constraints of one kind."""

    def add_lost(self, lost: Floats) -> None: ...

    def blocked(self, cells: Ints, size: int, fields: Sequence[Floats]) -> Floats: ...


@record
class Projector:
    """The projector of a system with ``size`` slots for atoms."""

    parts: Sequence[Part]
    size: int

    @cached_property
    def lost(self) -> Floats:
        """One less the degrees of freedom of each slot along each axis, (size, 3)."""
        lost = vectors(self.size)
        for part in self.parts:
            part.add_lost(lost)
        return lost

    def spin_shares(self, *, slots: Ints, moments: Floats, axes: Floats) -> Floats:
        """Return what is left of each particle's spin about its principal ``axes``, (n, 3).

        That is 1 if it is free. In a body it is I_k e_kᵀ I⁺ e_k, for its own moment I_k about e_k.
        """
        shares = np.ones((len(slots), 3))
        for part in self.parts:
            if isinstance(part, Bodies):
                held, inverse = part.inverse_inertias(slots, self.size)
                along = np.einsum("nak,nab,nbk->nk", axes[held], inverse, axes[held])
                shares[held] = moments[held] * along
        return shares

    def blocked(self, *, slots: Ints, cells: Ints, size: int, fields: Sequence[Floats]) -> Floats:
        """Return wᵀ(1 − P)w, (size, fields), where w is √m times a field within one cell.

        ``slots`` and ``cells`` are (n,), and a field is (n, 3), or (3,) if it is uniform. The
        result is the part of Σ m·field² that constraints forbid: zero for a rigid motion of a
        cell that holds whole fragments.
        """
        cell = np.full(self.size, -1)
        cell[slots] = cells
        by_slot = list(fields)
        for number, field in enumerate(fields):
            if field.ndim == 2:
                by_slot[number] = np.zeros((self.size, 3))
                by_slot[number][slots] = field
        return np.asarray(sum(part.blocked(cell, size, by_slot) for part in self.parts))
