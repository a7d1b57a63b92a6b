"""Making a group whole across periodic faces, when the file has no image flags."""

import numpy as np

from trajtemp.arrays import Floats, Ints, Mask, totals
from trajtemp.box import Box
from trajtemp.physics.graph import adjacency, fragments


def gather(*, positions: Floats, box: Box, counts: Ints) -> tuple[Floats, Mask]:
    """Put each frame's atoms around its first, and flag the frames where that is beyond doubt:
    those whose atoms then span less than half the box."""
    first = (np.cumsum(counts) - counts)[counts > 0]
    anchors = np.repeat(positions[first], counts[counts > 0], axis=0)
    gathered = anchors + box.shortest(positions - anchors, counts)
    fractions = box.fractions(gathered, counts)[:, np.array(box.periodic)]
    sure = np.ones(len(counts), dtype=bool)
    if len(first):
        spans = np.maximum.reduceat(fractions, first) - np.minimum.reduceat(fractions, first)
        sure[counts > 0] = (spans < 0.5).all(axis=1)
    return gathered, sure


def make_whole(*, positions: Floats, box: Box, bonds: Ints) -> Floats | None:
    """Return one frame's (n, 3) positions unwrapped, or None if that is ambiguous.

    Atoms follow their (k, 2) bonds. Pieces that no bond joins are put together if the group is
    compact, which is when one gap along each periodic axis is clearly the way round the outside.
    """
    counts = np.array([len(positions)])
    if len(positions) < 2 or not box.exists:
        return positions
    fractions = box.fractions(positions, counts)
    piece = fragments(bonds, len(positions))
    followed = _follow(fractions, bonds, piece, np.array(box.periodic)) if len(bonds) else fractions
    if followed is None:
        return None
    if piece.max() > 0:
        for axis in np.flatnonzero(box.periodic):
            start = _outside(fractions[:, axis] % 1)
            if start is None:
                return None
            centres = totals(piece, followed[:, axis], piece.max() + 1) / np.bincount(piece)
            followed[:, axis] -= np.floor(centres - start)[piece]
    return box.positions(followed, counts)


def _outside(fractions: Floats) -> float | None:
    """Return the middle of the one gap that is wider than the group, or that spans a fifth of the
    box and is three times as wide as any other."""
    ordered = np.sort(fractions)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    second, widest = np.argsort(gaps)[-2:]
    if gaps[widest] > 0.5 or gaps[widest] > max(0.2, 3 * gaps[second]):
        return float(ordered[widest] + gaps[widest] / 2)
    return None


def _follow(fractions: Floats, bonds: Ints, piece: Ints, periodic: Floats) -> Floats | None:
    """Unwrap along a spanning tree. None if bonds close a loop through a periodic face."""
    from scipy.sparse.csgraph import breadth_first_order

    size = len(fractions)
    _, roots = np.unique(piece, return_index=True)
    forest = np.concatenate([bonds, np.stack([np.full_like(roots, size), roots], axis=1)])
    parent = breadth_first_order(adjacency(forest, size + 1), size, directed=False)[1][:size]
    parent[roots] = roots
    images = np.rint(fractions[parent] - fractions) * periodic
    while (parent != parent[parent]).any():  # each pass doubles the reach towards the root
        images, parent = images + images[parent], parent[parent]
    followed: Floats = fractions + images
    torn = np.rint(followed[bonds[:, 0]] - followed[bonds[:, 1]]) * periodic
    return None if torn.any() else followed
