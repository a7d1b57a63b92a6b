"""Positions that do not go with their box or with their velocities.

A file may lack the box that its molecules were wrapped into. A fit to a reference structure
rotates the positions, and usually leaves the box and the velocities as they were. Either would
make fixed bonds look free. Shapes are for K frames, N atoms and k bonds.
"""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, dot
from trajtemp.physics.detection.bodies import set_sizes
from trajtemp.physics.detection.distances import (
    FIXED_KE_RATIO,
    Sample,
    differences,
    kind_medians,
    norm,
    same_length,
)
from trajtemp.physics.graph import fragments

_LEFT_OUT_WHOLE = 50  # atoms in a molecule; of a larger one, only the ends of split bonds are
_FEWEST_BONDS, _MOST_BONDS = 12, 2000  # to find a rotation from


def without_split_bonds(sample: Sample, bonds: Ints, kinds: Ints) -> Sample | None:
    """Leave out the atoms of bonds that cross a face, if the box does not join them again.

    Return None if it does join them.
    """
    if not len(bonds):
        return None
    stored = norm(differences(sample.positions, bonds))
    crossing = _crossing(sample, stored, kinds)
    if not crossing.any():
        return None
    # Joined by the right box, they are about as long as the others of their kind.
    low, high = np.full((2, kinds.max() + 1), np.nan)
    others = np.where(crossing, np.nan, stored)
    np.fmin.at(low, kinds, np.fmin.reduce(others, axis=0))
    np.fmax.at(high, kinds, np.fmax.reduce(others, axis=0))
    few = np.bincount(kinds, np.isfinite(others).sum(axis=0)) < 10
    margin = (high - low) + np.where(few, 0.5, 3e-3) * high + 4 * sample.resolution
    joined = norm(sample.separations(bonds))
    wrong = (joined < (low - margin)[kinds]) | (joined > (high + margin)[kinds])
    if sample.box.exists and 3 * (wrong & crossing).sum() <= crossing.sum():
        return None

    molecule = fragments(bonds, sample.positions.shape[1])
    small, positions = set_sizes(molecule) <= _LEFT_OUT_WHOLE, sample.positions.copy()
    for frame, split in zip(positions, crossing, strict=True):
        frame[bonds[split]] = np.nan
        frame[small & np.isin(molecule, molecule[bonds[split]])] = np.nan
    return replace(sample, positions=positions, unwrapped=None)


def _crossing(sample: Sample, stored: Floats, kinds: Ints) -> Mask:
    """Flag the (K, k) stored lengths that are far too long for a bond, and span the system."""
    shortest = np.fmin.reduce(stored, axis=0)
    if np.isnan(shortest).all():
        return np.zeros(stored.shape, dtype=bool)
    usual = np.fmin(kind_medians(shortest, kinds), 2 * np.nanmedian(shortest))
    too_long = stored > 2.5 * usual
    if not too_long.any():
        return np.asarray(too_long)
    positions = sample.positions[sample.placed.sum(axis=1).argmax()]
    extent = np.nanmax(positions, axis=0) - np.nanmin(positions, axis=0)
    return np.asarray(too_long & (stored > 0.35 * extent[extent > 0].min(initial=np.inf)))


def with_velocities_rotated(sample: Sample, bonds: Ints, kinds: Ints) -> Sample | None:
    """Rotate each frame's velocities as its positions were, or return None if they were not.

    The bonds that have one length throughout are taken as fixed. If their atoms move along them,
    and one rotation of all the velocities ends that, the positions were rotated by it.
    """
    if sample.velocities is None or len(bonds) < _FEWEST_BONDS:
        return None
    stride = max(len(bonds) // (10 * _MOST_BONDS), 1)
    bonds, kinds = bonds[::stride], kinds[::stride]
    repeated = (np.bincount(kinds)[kinds] * len(sample)) >= 3
    fixed = bonds[same_length(sample, bonds, kinds) & repeated]
    fixed = fixed[:: max(len(fixed) // _MOST_BONDS, 1)]
    if len(fixed) < _FEWEST_BONDS:
        return None
    rotations, before, after = [], [], []
    for r, u in zip(sample.separations(fixed), differences(sample.velocities, fixed), strict=True):
        moving = norm(r) * norm(u) > 0
        r, u = r[moving] / norm(r[moving])[:, None], u[moving] / norm(u[moving])[:, None]
        if len(r) < _FEWEST_BONDS:
            return None
        rotations.append(_rotation_across(directions=r, velocities=u))
        before.append(np.mean(dot(r, u) ** 2))
        after.append(np.mean(dot(r, u @ rotations[-1]) ** 2))
    # These are means of cos², which is a third for a free pair.
    left, removed = float(np.mean(after)), float(np.mean(before))
    if left > FIXED_KE_RATIO or removed < max(3 * left, 2e-3):
        return None
    return replace(sample, velocities=sample.velocities @ np.array(rotations))


def _rotation_across(*, directions: Floats, velocities: Floats) -> Floats:
    """Return the rotation R, (3, 3), that best gives (u R) · r = 0 for all (k, 3) unit u and r.

    That is linear in the nine entries of R. The rotation nearest to the least-squares solution is
    refined by small turns θ, each of which changes u · r by θ · (u × r).
    """
    products = (velocities[:, :, None] * directions[:, None, :]).reshape(-1, 9)
    rotation = _nearest_rotation(np.linalg.eigh(products.T @ products)[1][:, 0].reshape(3, 3))
    for _ in range(4):
        turned = velocities @ rotation
        turn = np.linalg.lstsq(np.cross(turned, directions), -dot(turned, directions), None)[0]
        rotation = _nearest_rotation(rotation + np.cross(turn, rotation))
    return rotation


def _nearest_rotation(matrix: Floats) -> Floats:
    """Return the rotation that is nearest to a matrix, or to its negative."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right * np.sign(np.linalg.det(left @ right)))
