"""Periodic faces: wrapping positions into the box, and making a group whole across them."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, spread, totals
from trajtemp.core.frames import Box, Frames
from trajtemp.core.record import record
from trajtemp.physics.graph import adjacency, fragments
from trajtemp.physics.members import Members

_FEWEST_CROSSINGS = 6  # of a face, from which to tell the length of a box
_USUAL_KINKS = 0.9  # the quantile of the other atoms' kinks that those at a face are compared with
_CLEAR_KINK = 3  # times that, from which the box is the wrong one
_ROUNDING_KINK = 1e-5  # of the box, as positions on opposite faces are rounded differently
_LEAST_GAP, _CLEAR_GAP = 0.2, 3  # the outside of a group, over the box and over any other gap


@record
class Wrap:
    """Moves atoms by whole edges of the box. Each frame is judged alone."""

    axes: Mask  # (3,) along which to wrap
    slack: float | None  # a frame is left as it is if no atom is further outside; None wraps all
    bricks: bool  # as for `distance_outside`

    def __call__(self, frames: Frames) -> Frames:
        box, counts = frames.box, frames.counts
        if frames.positions is None or not box.exists:
            return frames
        images = np.floor(box.fractions(frames.x, counts)) * self.axes
        if self.slack is not None:
            outside = distance_outside(frames, bricks=self.bricks)[:, self.axes]
            unwrapped = outside.max(axis=1, initial=0) > self.slack
            images *= unwrapped[frames.owner, None]
        return replace(frames, positions=frames.x - box.along_edges(images, counts))


def distance_outside(frames: Frames, *, bricks: bool) -> Floats:
    """Return how far each frame's furthest atom is beyond the box along each axis, (F, 3).

    GROMACS and OpenMM wrap a tilted cell's atoms into the rectangular brick of the same lx, ly, lz.
    With ``bricks``, a frame is measured against whichever of the two shapes it fits better.
    """
    box = frames.box
    lengths = np.linalg.norm(box.edges, axis=2)
    outside: Floats = _beyond(box.fractions(frames.x, frames.counts), frames) * lengths
    if bricks and box.tilted and box.lengths.all():
        scaled = (frames.x - spread(box.origin, frames.counts)) / spread(box.lengths, frames.counts)
        brick = _beyond(scaled, frames) * np.abs(box.lengths)
        outside = np.where((brick.max(axis=1) < outside.max(axis=1))[:, None], brick, outside)
    return outside


def span(frame: Frames) -> Floats:
    """Return the extent of one frame's atoms along each edge, (1, 3), measured like lx, ly, lz."""
    fractions = frame.box.fractions(frame.x, frame.counts)
    return np.asarray(np.ptp(fractions, axis=0) * frame.box.lengths)


def error_of_length(*, positions: Floats, box: Box) -> float:
    """Return how far a box's length is from the one that F successive frames were wrapped into.

    ``positions`` is (F, n, 3). An error δ in the length adds δ to the step of each atom that
    crosses a face, which shows as a kink |x₊ − 2x + x₋| beyond those of the other atoms. The result
    is 0 if there is none, as it also is for frames too far apart to follow atoms.
    """
    stored = np.diff(positions, axis=0)
    steps = box.shortest(stored.reshape(-1, 3), np.array([stored.size // 3])).reshape(stored.shape)
    crosses = (steps != stored).any(axis=2)
    kinks = np.linalg.norm(np.diff(steps, axis=0), axis=2)
    crossing = crosses[1:] != crosses[:-1]
    if crossing.sum() < _FEWEST_CROSSINGS or crossing.mean() > 0.5:
        return 0.0
    rounding = _ROUNDING_KINK * float(box.lengths.max())  # which even the right box leaves
    usual = max(float(np.quantile(kinks[~crossing], _USUAL_KINKS)), rounding)
    kink = float(np.median(kinks[crossing]))
    return kink if kink > _CLEAR_KINK * usual else 0.0


def _beyond(fractions: Floats, frames: Frames) -> Floats:
    """Return each frame's greatest distance of a fraction from the range 0 to 1, (F, 3)."""
    beyond, filled = np.zeros((len(frames), 3)), frames.counts > 0
    starts = (np.cumsum(frames.counts) - frames.counts)[filled]
    if len(starts):
        beyond[filled] = np.maximum.reduceat(np.abs(fractions - 0.5), starts) - 0.5
    return beyond


def unwrap_sets(members: Members, *, bonds: Ints, atom_count: int) -> Floats:
    """Return (n, 3) positions in which each set is whole, or NaN if it is ambiguous.

    ``bonds`` (k, 2) are among the ``atom_count`` atoms of the topology.
    """
    frames = members.frames
    positions, compact = _around_first_atom(members)
    for number in np.flatnonzero(~compact).tolist():
        frame = number // members.group_count
        rows = frames.rows_of(frame)
        rows = rows[members.sets[rows] == number]
        places = np.full(atom_count + 1, -1)
        if frames.atoms is not None:
            places[frames.atoms[rows]] = np.arange(len(rows))
        own = places[bonds][(places[bonds] >= 0).all(axis=1)]
        whole = _make_whole(positions=frames.x[rows], box=frames.box[frame : frame + 1], bonds=own)
        positions[rows] = np.nan if whole is None else whole
    return positions


def _around_first_atom(members: Members) -> tuple[Floats, Mask]:
    """Put each set's atoms around its first, and flag the sets where that is beyond doubt: those
    that then span less than half the box."""
    frames, sets, size = members.frames, members.sets, members.set_count
    first = np.full(size, frames.size)
    np.minimum.at(first, sets, np.arange(frames.size))
    anchors = frames.x[first[sets]]
    gathered = anchors + frames.box.shortest(frames.x - anchors, frames.counts)
    fractions = frames.box.fractions(gathered, frames.counts)
    compact = np.ones(size, dtype=bool)
    for axis in np.flatnonzero(frames.box.periodic):
        low, high = np.full(size, np.inf), np.full(size, -np.inf)
        np.minimum.at(low, sets, fractions[:, axis])
        np.maximum.at(high, sets, fractions[:, axis])
        compact &= high - low < 0.5
    return gathered, compact


def _make_whole(*, positions: Floats, box: Box, bonds: Ints) -> Floats | None:
    """Return one frame's (n, 3) positions unwrapped, or None if that is ambiguous.

    Atoms follow their (k, 2) bonds. Pieces that no bond joins are put together if the group is
    compact, which is when one gap along each periodic axis is clearly the way round the outside.
    """
    counts = np.array([len(positions)])
    if len(positions) < 2 or not box.exists:
        return positions
    fractions = box.fractions(positions, counts)
    piece = fragments(bonds, len(positions))
    followed = follow(fractions, bonds, piece, np.array(box.periodic)) if len(bonds) else fractions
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
    if gaps[widest] > 0.5 or gaps[widest] > max(_LEAST_GAP, _CLEAR_GAP * gaps[second]):
        return float(ordered[widest] + gaps[widest] / 2)
    return None


def follow(fractions: Floats, bonds: Ints, piece: Ints, periodic: Floats) -> Floats | None:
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
