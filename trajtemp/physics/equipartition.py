"""Whether kinds of atoms have the same temperature where they meet.

Kinds are compared within small cells, each with its mean velocity removed, so that neither a flow
nor a gradient tells them apart. Arrays are for K frames of the same N atoms.
"""

import numpy as np

from trajtemp.core.arrays import Floats, Ints, dot, ratio, totals
from trajtemp.core.record import record

_ATOMS_PER_CELL = 24


@record
class LocalMotion:
    """Each atom's ``cell``, its m w² about that cell's mean velocity, and the degrees of freedom
    in that, all (K N,)."""

    cell: Ints
    twice_ke: Floats
    dof: Floats
    frames: int
    independent_frames: float


@record
class Contrast:
    """Each kind against all others in the same cells. Each array has a value for each kind."""

    ratio: Floats  # of its temperature to theirs
    error: Floats  # relative, by chance, if there were just one frame
    mixing: Floats  # 0.5 to 1 in a mixture, and less where it meets the others only at a surface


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
    energies = np.array(
        [(masses @ (v - v.mean()).T ** 2).sum() for v in np.moveaxis(velocities, -1, 0)]
    )
    return np.flatnonzero(energies <= 1.15 * np.sort(energies)[-2])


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
    stride = max(len(masses) // 2000, 1)
    weighted = velocities[:, ::stride] * np.sqrt(masses[::stride, None])
    components = weighted.reshape(len(weighted), -1)
    overlaps = components @ components.T
    squares = ratio(overlaps**2, np.outer(np.diag(overlaps), np.diag(overlaps)), 1.0)
    frames, chance = len(velocities), 1 / weighted[0].size
    return float(frames**2 / max(squares.sum() - frames * (frames - 1) * chance, frames))


def contrast(motion: LocalMotion, kinds: Ints) -> Contrast:
    """Compare the kinds, (N,), numbered from 0.

    With E and f for a kind's energy and degrees of freedom in a cell, and E' and f' for those of
    the others, the ratio is Σ E f' / (f + f') over Σ E' f / (f + f'). It is 1 whatever the cells'
    own temperatures are, as in Mantel and Haenszel's estimate.
    """
    count = int(kinds.max()) + 1
    keys, size = (
        motion.cell * count + np.tile(kinds, motion.frames),
        (motion.cell.max() + 1) * count,
    )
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
