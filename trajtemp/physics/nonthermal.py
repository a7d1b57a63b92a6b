"""Finding atoms that do not move thermally, such as those of walls and pistons.

Velocities are (K, N, 3), for K frames of the same N atoms.
"""

import numpy as np

from trajtemp.arrays import Floats, Ints, Mask, ratio, totals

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
