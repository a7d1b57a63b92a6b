"""Finding atoms that do not move thermally, such as those of walls and pistons.

Velocities are (K, N, 3), for K frames of the same N atoms.
"""

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, ratio, totals
from trajtemp.core.box import Box

_ANY_DIRECTION = np.array([0.56, 0.68, 0.47])  # along no axis or diagonal of a lattice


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
    tolerance = np.clip(6 * noise, 1e-9 * spread, 0.02 * spread)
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
    return np.asarray(kept & (share[kinds] > 0.95) & (np.nanmin(share) < 0.05))


def held_in_place(positions: Floats, *, box: Box, resolution: float, dim: int) -> Mask:
    """Flag the atoms, (N,), that are frozen along some axis, or are moved as one with others.

    ``positions`` are (K, N, 3), from K frames that may be far apart, and ``box`` is theirs. An atom
    that a frame lacks is NaN there, and is not flagged.
    """
    placed: Mask = np.asarray(np.isfinite(positions).all(axis=(0, 2)))
    if len(positions) < 2 or not placed.all():
        found: Mask = np.zeros_like(placed)
        if len(positions) > 1 and placed.any():
            found[placed] = held_in_place(
                positions[:, placed], box=box, resolution=resolution, dim=dim
            )
        return found
    frames, atoms = positions.shape[:2]
    counts = np.full(frames - 1, atoms)
    slack = max(1.5 * resolution, 1e-6 * float(np.ptp(positions[0], axis=0).max()))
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
    if len(steps) < 3 or slack > 0.05 * np.abs(paths).mean():  # too coarse to tell
        return np.zeros(len(paths), dtype=bool)
    distinct, which, copies = np.unique(paths, axis=0, return_inverse=True, return_counts=True)
    third = KDTree(distinct).query(distinct, [4], p=np.inf, distance_upper_bound=2 * slack)[0][:, 0]
    return np.asarray((np.isfinite(third) | (copies > 3))[which.ravel()])
