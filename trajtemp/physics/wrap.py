"""Wrapping positions into the box, and measuring how far outside it they are."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Mask, spread
from trajtemp.core.box import Box
from trajtemp.core.frame import Frames
from trajtemp.core.record import record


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
    return np.asarray(
        np.ptp(frame.box.fractions(frame.x, frame.counts), axis=0) * frame.box.lengths
    )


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
    if crossing.sum() < 6 or crossing.mean() > 0.5:
        return 0.0
    # Even the right box leaves a kink, as positions on opposite faces are rounded differently.
    usual = max(float(np.quantile(kinks[~crossing], 0.9)), 1e-5 * float(box.lengths.max()))
    kink = float(np.median(kinks[crossing]))
    return kink if kink > 3 * usual else 0.0


def _beyond(fractions: Floats, frames: Frames) -> Floats:
    """Return each frame's greatest distance of a fraction from the range 0 to 1, (F, 3)."""
    beyond, filled = np.zeros((len(frames), 3)), frames.counts > 0
    starts = (np.cumsum(frames.counts) - frames.counts)[filled]
    if len(starts):
        beyond[filled] = np.maximum.reduceat(np.abs(fractions - 0.5), starts) - 0.5
    return beyond
