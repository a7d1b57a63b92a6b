"""Whether the assumptions behind a temperature hold: of the motion of the whole system, of atoms
that may not move thermally, such as those of walls and pistons, and of equipartition between kinds.

Velocities are (K, N, 3), for K frames of the same N atoms.

Kinds of atoms must have the same temperature where they meet. They are compared within small
cells, each with its mean velocity removed, so that neither a flow nor a gradient tells them apart.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trajtemp.core.arrays import Floats, Ints, Mask, dot, ratio, totals
from trajtemp.core.frames import Box
from trajtemp.core.record import record
from trajtemp.physics.inertia import NO_ROTATION, Inertia

STEP_WINDOW = 15  # rows, around a step in the temperature
_LEAST_STEP = 0.18  # in its logarithm, which is 20%
_OVER_SCATTER, _OVER_OTHERS = 8, 5  # times the canonical scatter, and any change as quick nearby
_SAME_VELOCITY, _WIDEST_SAME = 6, 0.02  # times the noise, and at most this part of the spread
_NEARLY_ALL, _NEARLY_NONE = 0.95, 0.05  # of the atoms of a kind
_STILL, _LEAST_STILL = 1.5, 1e-6  # what rounding moves an atom by: grid steps, and of the extent
_TOO_COARSE = 0.05  # that over the mean step, past which steps are alike by chance
_FLOW_EXCESS = 1.15  # an axis's energy over the next one's, past which it is taken to hold a flow
_MOST_ATOMS = 2000  # from which the correlation between frames is found
_ANY_DIRECTION = np.array([0.56, 0.68, 0.47])  # along no axis or diagonal of a lattice
_ATOMS_PER_CELL = 24
_PRESUMED_SLOW = 2  # atoms that keep their energy are added to those seen, as a few show little


def drift_energy(*, velocities: Floats, masses: Floats) -> Floats:
    """Return P² / M, (K,), in mass × velocity², for the total momentum P of (K, N, 3) velocities.

    Its mean is d kB T if the centre of mass moves thermally, and 0 if the momentum is removed.
    """
    momentum = masses @ velocities
    return np.asarray(dot(momentum, momentum) / masses.sum())


def rotation_energy(*, velocities: Floats, positions: Floats, masses: Floats) -> tuple[Floats, int]:
    """Return L · I⁻¹ L, (K,), in mass × velocity², and the number of axes that it is about.

    The (K, N, 3) positions must be in one piece. Its thermal mean is kB T for each axis.
    """
    frames, atoms, _ = velocities.shape
    sets, m = np.repeat(np.arange(frames), atoms), np.tile(masses, frames)
    inertia = Inertia.of(sets=sets, size=frames, masses=m, positions=positions.reshape(-1, 3))
    turning = (inertia.principal > NO_ROTATION * inertia.principal[:, 2:]) * 1.0
    spin = inertia.spin(velocities.reshape(-1, 3), turning)
    return (m * dot(spin, spin)).reshape(frames, atoms).sum(axis=1), int(turning[0].sum())


@record
class Flight:
    """How the displacements between two frames compare with the stored velocities."""

    memory: float  # the correlation between the two frames' velocities; near 1 if they are close
    alignment: float  # the correlation between the displacements and the mean of those
    scale: float  # displacement over velocity × time


def flight(*, velocities: Floats, displacements: Floats, masses: Floats, time: float) -> Flight:
    """Take (2, N, 3) velocities and (N, 3) displacements. The centre of mass's are left out.

    While the memory is above 0.8, the trapezium rule gives a scale within 4% of 1.
    """

    def weighted(vectors: Floats) -> Floats:
        return np.asarray((vectors - masses @ vectors / masses.sum()) * np.sqrt(masses)[:, None])

    def correlation(a: Floats, b: Floats) -> float:
        return float(ratio(np.vdot(a, b), np.sqrt(np.vdot(a, a) * np.vdot(b, b)), 0.0))

    before, after, moved = weighted(velocities[0]), weighted(velocities[1]), weighted(displacements)
    mean = (before + after) / 2
    scale = float(ratio(np.vdot(moved, mean), np.vdot(mean, mean) * time))
    return Flight(correlation(before, after), correlation(moved, mean), scale)


def temperature_steps(*, temperatures: Floats, dof: Floats) -> tuple[Ints, Floats]:
    """Return the rows at which a series of temperatures jumps, and the factor of each jump.

    A change of time step shows within a row on either side. So a jump must be over 20%, beyond the
    canonical scatter of √(2/dof), and five times any change as quick in the rows around it. Unlike
    the passage of a single vibration through zero, it lasts.
    """
    if len(temperatures) < STEP_WINDOW:
        return np.zeros(0, dtype=np.int64), np.zeros(0)
    logarithm = np.log(np.where(temperatures > 0, temperatures, np.nan))
    changes = sliding_window_view(np.abs(logarithm[2:] - logarithm[:-2]), STEP_WINDOW - 2)
    middle = changes.shape[1] // 2
    around = np.delete(changes, range(middle - 2, middle + 3), axis=1).max(axis=1)
    rows = np.arange(len(changes)) + STEP_WINDOW // 2
    least = np.maximum(_LEAST_STEP, _OVER_SCATTER * np.sqrt(ratio(2, dof[rows], np.inf)))
    lasting = logarithm[rows + 4] - logarithm[rows - 4]
    jumps = changes[:, middle] > np.maximum(least, _OVER_OTHERS * around)
    jumps &= np.abs(lasting) > least / 2
    return rows[jumps], np.exp(lasting[jumps])


def still_components(velocities: Floats) -> Mask:
    """Flag the components, (N, 3), that are zero in every frame."""
    return np.asarray(~velocities.any(axis=0))


def chance_of_stillness(velocities: Floats, *, masses: Floats, noise: float) -> Floats:
    """Return the chance, (N,), that rounded positions hide all thermal motion along an axis.

    ``noise`` is the spread that rounding gives a component, which is about 0.4 steps of its grid.
    """
    thermal_speed = np.sqrt(np.mean(masses[:, None] * velocities**2) / masses)
    return np.asarray(noise / (thermal_speed * len(velocities))).clip(max=1)


def moving_together(velocities: Floats, *, noise: float) -> Mask:
    """Flag the atoms, (N,), that have the same velocity as two others in every frame.

    ``noise`` is the spread that rounding gives a component. Such atoms are neighbours once all are
    sorted by their speed along some direction.
    """
    spread = float(velocities[-1].std(axis=0).max())
    tolerance = np.clip(_SAME_VELOCITY * noise, 1e-9 * spread, _WIDEST_SAME * spread)
    order = np.argsort(velocities[-1] @ _ANY_DIRECTION)
    same = np.ones(len(order) - 1, dtype=bool)  # as the next in that order
    for component in velocities.transpose(0, 2, 1).reshape(-1, len(order)):
        same &= np.abs(np.diff(component[order])) <= tolerance
        if not same.any():
            break
    middle = np.flatnonzero(same[:-1] & same[1:]) + 1
    together = np.zeros(len(order), dtype=bool)
    together[order[np.concatenate([middle - 1, middle, middle + 1])]] = True
    return together


def never_integrated(velocities: Floats, *, positions: Floats | None, kinds: Ints) -> Mask:
    """Flag the atoms, (N,), that keep a velocity which does not move them.

    An atom of a thin gas also keeps its velocity. So with no positions, nearly all atoms of a kind
    must keep theirs, while those of another kind do not.
    """
    if len(velocities) < 2:
        return np.zeros(len(kinds), dtype=bool)
    kept: Mask = (velocities[1:] == velocities[0]).all(axis=(0, 2))
    if not kept.any():
        return kept
    if positions is not None:
        return np.asarray(kept & (positions[1:] == positions[0]).all(axis=(0, 2)))
    share = ratio(totals(kinds, kept * 1.0, kinds.max() + 1), np.bincount(kinds))
    return np.asarray(kept & (share[kinds] > _NEARLY_ALL) & (np.nanmin(share) < _NEARLY_NONE))


def held_in_place(positions: Floats, *, box: Box, resolution: float, dim: int) -> Mask:
    """Flag the atoms, (N,), that are frozen along some axis, or are moved as one with others.

    ``positions`` are (K, N, 3), from K frames that may be far apart, and ``box`` is theirs. An atom
    that a frame lacks is NaN there, and is not flagged.
    """
    placed: Mask = np.asarray(np.isfinite(positions).all(axis=(0, 2)))
    if len(positions) < 2 or not placed.any():
        return np.zeros_like(placed)
    if not placed.all():
        found = np.zeros_like(placed)
        found[placed] = held_in_place(positions[:, placed], box=box, resolution=resolution, dim=dim)
        return found
    frames, atoms = positions.shape[:2]
    counts = np.full(frames - 1, atoms)
    slack = max(_STILL * resolution, _LEAST_STILL * float(np.ptp(positions[0], axis=0).max()))
    steps = box[1:].shortest((positions[1:] - positions[:-1]).reshape(-1, 3), counts)
    steps = steps.reshape(-1, atoms, 3)
    held = np.asarray((np.abs(steps) <= slack).all(axis=0))
    if box.exists:  # a barostat carries frozen atoms along
        fractions = box.fractions(positions.reshape(-1, 3), np.full(frames, atoms))
        changes = np.diff(fractions.reshape(positions.shape), axis=0)
        held |= (np.abs(changes - np.rint(changes)) * box.lengths[1:, None] <= slack).all(axis=0)
    return np.asarray(held[:, :dim].any(axis=1) | _in_step_with_others(steps, slack))


def _in_step_with_others(steps: Floats, slack: float) -> Mask:
    """Take three steps from all over the frames, and look for atoms that share them with three."""
    from scipy.spatial import KDTree

    paths = np.concatenate(steps[np.linspace(0, len(steps) - 1, 3).astype(int)], axis=1)
    if len(steps) < 3 or slack > _TOO_COARSE * np.abs(paths).mean():
        return np.zeros(len(paths), dtype=bool)
    distinct, which, copies = np.unique(paths, axis=0, return_inverse=True, return_counts=True)
    third = KDTree(distinct).query(distinct, [4], p=np.inf, distance_upper_bound=2 * slack)[0][:, 0]
    return np.asarray((np.isfinite(third) | (copies > 3))[which.ravel()])


@record
class LocalMotion:
    """Each atom's ``cell``, its m w² about that cell's mean velocity, and the degrees of freedom
    in that, all (K N,)."""

    cell: Ints
    twice_ke: Floats
    dof: Floats
    frames: int
    independent_frames: float


def local_motion(
    *,
    velocities: Floats,
    positions: Floats | None,
    masses: Floats,
    dof: Floats,
    variance: float,
    dim: int,
) -> LocalMotion:
    """``dof`` (K, N) is what constraints leave each atom, and rounding has added ``variance`` to
    each component of velocity. With no positions, each frame is one cell."""
    frames, atoms = dof.shape
    cell: Ints = np.repeat(np.arange(frames), atoms)
    if positions is not None:
        cell = _cells(positions.reshape(-1, 3)[:, :dim], cell, atoms)
    size, m = int(cell.max()) + 1, np.tile(masses, frames)
    cell_mass = totals(cell, m, size)
    axes = _axes_without_flow(velocities[..., :dim], masses)
    twice_ke = -len(axes) * variance * m
    for axis in axes:
        component = velocities[..., axis].ravel()
        mean = ratio(totals(cell, m * component, size), cell_mass, 0.0)
        twice_ke += m * (component - mean[cell]) ** 2
    left = np.maximum(dof.ravel() / dim - m / cell_mass[cell], 0) * len(axes)
    return LocalMotion(cell, twice_ke, left, frames, independent_frames(velocities, masses))


def _axes_without_flow(velocities: Floats, masses: Floats) -> Ints:
    """Leave out an axis that has 15% more energy than the next. What is left of a flow within the
    cells would make heavy atoms look hot, whereas a wrong mass shows along every axis."""
    components = np.moveaxis(velocities, -1, 0)
    energies = np.array([(masses @ (v - v.mean()).T ** 2).sum() for v in components])
    return np.flatnonzero(energies <= _FLOW_EXCESS * np.sort(energies)[-2])


def _cells(positions: Floats, frame: Ints, atoms: int) -> Ints:
    """Number the cells of a cubic grid over the atoms, with other numbers in each frame."""
    columns = [column - column.min() for column in positions.T]
    extents = np.array([column.max() for column in columns])
    extents = np.maximum(extents, 1e-3 * extents.max() + 1e-300)
    width = (extents.prod() * _ATOMS_PER_CELL / atoms) ** (1 / len(extents))
    cell = frame
    for column, extent in zip(columns, extents, strict=True):
        slices = int(np.clip(np.rint(ratio(extent, width, 1.0)), 1, atoms))
        cell = cell * slices + (column * (slices / extent * (1 - 1e-12))).astype(np.int64)
    return cell


def independent_frames(velocities: Floats, masses: Floats) -> float:
    """Return K² / Σ c², where c is the mass-weighted correlation of velocity between two frames.

    The squares of Gaussian variables have the correlation c². By chance, n components give 1 / n.
    """
    stride = max(len(masses) // _MOST_ATOMS, 1)
    weighted = velocities[:, ::stride] * np.sqrt(masses[::stride, None])
    components = weighted.reshape(len(weighted), -1)
    overlaps = components @ components.T
    squares = ratio(overlaps**2, np.outer(np.diag(overlaps), np.diag(overlaps)), 1.0)
    frames, chance = len(velocities), 1 / weighted[0].size
    return float(frames**2 / max(squares.sum() - frames * (frames - 1) * chance, frames))


@record
class Contrast:
    """Each kind against all others in the same cells. Each array has a value for each kind."""

    ratio: Floats  # of its temperature to theirs
    error: Floats  # relative, by chance, if there were just one frame
    mixing: Floats  # 0.5 to 1 in a mixture, and less where it meets the others only at a surface


def independent_energies(motion: LocalMotion, atoms: Mask) -> float:
    """Return how many frames the energies of some atoms are worth, from how those differ.

    An atom that is weakly coupled, such as an adatom, keeps its energy long after its velocity is
    forgotten. That is one draw of kinetic and potential energy together, and is worth two frames.
    Over K independent frames, the temperature of f degrees of freedom has the variance 2 T² / f K.
    """
    energy, dof = (
        values.reshape(motion.frames, -1)[:, atoms].mean(axis=0)
        for values in (motion.twice_ke, motion.dof)
    )
    relative = ratio(energy * dof.sum(), dof * energy.sum(), 1.0)
    scatter = dof @ (relative - 1) ** 2 / 2
    return float(max((len(dof) - 1 + _PRESUMED_SLOW) / (scatter + _PRESUMED_SLOW / 2), 2))


def contrast(motion: LocalMotion, kinds: Ints) -> Contrast:
    """Compare the kinds, (N,), numbered from 0.

    With E and f for a kind's energy and degrees of freedom in a cell, and E' and f' for those of
    the others, the ratio is Σ E f' / (f + f') over Σ E' f / (f + f'). It is 1 whatever the cells'
    own temperatures are, as in Mantel and Haenszel's estimate.
    """
    count = int(kinds.max()) + 1
    keys = motion.cell * count + np.tile(kinds, motion.frames)
    size = (motion.cell.max() + 1) * count
    energy = totals(keys, motion.twice_ke, size).reshape(-1, count)
    dof = totals(keys, motion.dof, size).reshape(-1, count)
    part = ratio(dof, dof.sum(axis=1, keepdims=True), 0.0)
    others = energy.sum(axis=1, keepdims=True) - energy
    overlap, own = (dof * (1 - part)).sum(axis=0), dof.sum(axis=0)
    return Contrast(
        ratio=ratio((energy * (1 - part)).sum(axis=0), (others * part).sum(axis=0), 1.0),
        error=np.sqrt(ratio(2 * motion.frames, overlap, np.inf)),
        mixing=ratio(overlap, np.minimum(own, own.sum() - own), 0.0),
    )


def relative_temperatures(*, velocities: Floats, masses: Floats, pairs: Ints, dim: int) -> Floats:
    """Return kB T of the relative motion in each of (k, 2) pairs, in mass × velocity².

    That is μ ⟨|v₁ − v₂|²⟩ / d, with the reduced mass μ.
    """
    first, second = pairs.T
    difference = velocities[:, first] - velocities[:, second]
    reduced = masses[first] * masses[second] / (masses[first] + masses[second])
    return np.asarray(reduced * dot(difference, difference).mean(axis=0) / dim)
