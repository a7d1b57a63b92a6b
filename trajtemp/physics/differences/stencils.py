"""Atoms' and boxes' velocities by differences. docs/velocities-from-positions.md has the method."""

from collections.abc import Sequence
from enum import Enum, auto
from functools import partial

import numpy as np

from trajtemp.core import compiled, limits
from trajtemp.core.arrays import Array, Floats, Ints, Mask, ratio, spread, totals
from trajtemp.core.frames import Box
from trajtemp.core.record import record
from trajtemp.physics.differences.faults import Continuity

REACH = limits.NEIGHBOURS  # frames on either side
_FOLLOWING = 0.05  # the square of the atoms' stretch over the box's, from which it carries them
_SAME_RATE = 1e-3  # the relative difference of a box's rates before and after a frame
_STEADY_RATE = 0.02  # the relative scatter of its rate, past which a barostat is taken to drive it
_BOX_ROUNDING = 2e-7  # of a length in single precision


class Stencil(Enum):
    NINE = auto()
    SEVEN = auto()
    FIVE = auto()
    THREE = auto()  # a Verlet integrator's own velocity, if frames are one step apart
    BACKWARD = auto()  # with FORWARD, the half-step velocities of a leap-frog integrator
    FORWARD = auto()


WIDE = (Stencil.NINE, Stencil.SEVEN, Stencil.FIVE)  # the first is judged by the others
HALF_STEPS = (Stencil.BACKWARD, Stencil.FORWARD)
_WEIGHTS = {  # of x(t + jh) − x(t − jh)
    Stencil.NINE: [4 / 5, -1 / 5, 4 / 105, -1 / 280],
    Stencil.SEVEN: [3 / 4, -3 / 20, 1 / 60, 0],
    Stencil.FIVE: [2 / 3, -1 / 12, 0, 0],
    Stencil.THREE: [1 / 2, 0, 0, 0],
}


@record
class Derivative:
    stencil: Stencil
    velocities: Floats  # (n, 3)
    noise: Floats  # (F,) the variance that rounding adds to each component
    continuity: Continuity | None = None  # the first of a batch's derivatives has it
    is_finite: bool = True


@record
class AffineRemap:
    """The changes of a box that carry atoms along without being part of their velocities."""

    components: Mask  # (3, 3), of the edges
    may_shrink_wrap: bool  # if so, the atoms must show that they follow the box


def differentiate(
    *,
    positions: Sequence[Array],
    boxes: Sequence[Box],
    counts: Ints,
    interval: Floats,
    resolution: Floats,
    complete: Mask,
    remap: AffineRemap,
    stencils: Sequence[Stencil],
) -> list[Derivative]:
    """Return the velocities of a batch of F frames by each of the ``stencils``, central ones first.

    ``positions`` holds nine (n, 3) arrays, from four frames before to four after, with their
    ``boxes``. ``interval`` and the ``resolution`` of the positions are (F,). Frames that are not
    ``complete`` repeat a nearer neighbour in place of those that they lack.
    """
    central = [stencil for stencil in stencils if stencil in _WEIGHTS]
    weights = np.array([_WEIGHTS[stencil] for stencil in central])
    sums = partial(
        _weighted_spans, counts=counts, rates=1 / interval, remap=remap, complete=complete
    )
    velocities, is_finite = sums(positions, boxes, weights)
    grid = (resolution / interval) ** 2
    derivatives = [
        Derivative(stencil, values.T, 2 * (row**2).sum() * grid / 12, is_finite=is_finite)
        for stencil, values, row in zip(central, velocities, weights, strict=True)
    ]
    for stencil, frames in (
        (Stencil.BACKWARD, (REACH - 1, REACH, REACH)),
        (Stencil.FORWARD, (REACH, REACH, REACH + 1)),
    ):
        if stencil in stencils:
            ends = [positions[i] for i in frames]
            (values,), _ = sums(ends, [boxes[i] for i in frames], np.ones((1, 1)))
            derivatives.append(Derivative(stencil, values.T, 2 * grid / 12))
    return derivatives


def _weighted_spans(
    positions: Sequence[Array],
    boxes: Sequence[Box],
    weights: Floats,
    *,
    counts: Ints,
    rates: Floats,
    remap: AffineRemap,
    complete: Mask,
) -> tuple[Floats, bool]:
    """Return the sums over j of (K, reach) ``weights`` times the spans, times each frame's rate,
    as (K, 3, n), and whether they are finite.

    The compiled loop does all in one pass, unless atoms may not follow their box.
    """
    reach, every_box = len(positions) // 2, Box.join(boxes)
    edges = every_box.edges.reshape(len(boxes), -1)
    is_steady = not every_box.exists or bool((edges == edges[reach]).all())
    if not compiled.native or (remap.may_shrink_wrap and not is_steady):
        spans = _spans(positions, boxes, counts, remap, complete)
        sums = np.einsum("kj,jan->kan", weights, spans)
        return sums * spread(rates, counts), bool(np.isfinite(sums.sum()))
    remaps: Floats = np.zeros(0)
    if not is_steady:
        growth, shift = _box_changes(boxes, remap)
        stretches = np.diagonal(growth.any(axis=(0, 1)))
        remaps = np.concatenate([growth, (shift * stretches)[:, :, None]], axis=2)
    jump = (_width(every_box) / 2) ** 2 if every_box.exists else np.inf
    sums = np.empty((len(weights), 3, len(positions[reach])))
    window = tuple(positions), every_box.table(), counts.astype(np.int64)
    is_finite = compiled.native.differentiate(*window, weights, rates, remaps, jump, sums)
    return sums, is_finite


def _width(box: Box) -> float:
    """Return the least distance between opposite faces."""
    return float(1 / np.sqrt((box.inverse**2).sum(axis=1).max()))


def _box_changes(boxes: Sequence[Box], remap: AffineRemap) -> tuple[Floats, Floats]:
    """Return how the edges that carry atoms change over each span, (reach, F, 3, 3), and how the
    origin does, (reach, F, 3)."""
    reach = len(boxes) // 2
    before, after = Box.join(boxes[reach - 1 :: -1]), Box.join(boxes[reach + 1 :])
    change = box_velocity(before, after, np.ones(len(before.origin)))
    growth = change.edges.reshape(reach, -1, 3, 3) * remap.components * boxes[reach].periodic
    return growth, change.origin.reshape(reach, -1, 3)


def _spans(
    positions: Sequence[Array],
    boxes: Sequence[Box],
    counts: Ints,
    remap: AffineRemap,
    complete: Mask,
) -> Floats:
    """Return x(t + jh) − x(t − jh), (reach, 3, n), from the 2 reach + 1 frames around t."""
    reach = len(positions) // 2
    spans = np.empty((reach, 3, len(positions[reach])))
    for j, span in enumerate(spans, 1):
        np.subtract(positions[reach + j], positions[reach - j], out=span.T, dtype=np.float64)
    _undo_wrapping(spans, positions, boxes, counts)
    _undo_remap(spans, positions[reach], boxes, counts, remap, complete)
    return spans


def _undo_wrapping(
    spans: Floats, positions: Sequence[Array], boxes: Sequence[Box], counts: Ints
) -> None:
    """Follow the few atoms that have jumped, frame by frame outwards, each in that frame's box."""
    reach = len(spans)
    centre = boxes[reach]
    if not centre.exists:
        return
    rows = np.flatnonzero(np.einsum("jan,jan->n", spans, spans) > (_width(centre) / 2) ** 2)
    if not len(rows):
        return
    jumped = np.diff(np.searchsorted(rows, np.cumsum(counts)), prepend=0)
    spans[:, :, rows] = 0
    for sign in (1, -1):
        followed = positions[reach][rows].astype(np.float64)
        for j in range(1, reach + 1):
            frame = reach + sign * j
            followed = followed + boxes[frame].shortest(positions[frame][rows] - followed, jumped)
            spans[j - 1][:, rows] += sign * followed.T


def _undo_remap(
    spans: Floats,
    positions: Array,
    boxes: Sequence[Box],
    counts: Ints,
    remap: AffineRemap,
    complete: Mask,
) -> None:
    """Take out the motion of the point of the box at which each atom is."""
    reach = len(spans)
    centre, frames = boxes[reach], len(counts)
    if not centre.exists or all(np.array_equal(box.edges, centre.edges) for box in boxes):
        return
    growth, shift = _box_changes(boxes, remap)
    fractions = centre.fractions(positions.astype(np.float64), counts)
    owner = np.repeat(np.arange(frames), counts)
    for edge, axis in zip(*np.nonzero(growth.any(axis=(0, 1))), strict=True):
        fraction, grown = fractions[:, edge], growth[..., edge, axis]
        moved = grown[:, owner] * fraction
        if edge == axis:
            moved += shift[:, owner, axis]
        if remap.may_shrink_wrap and edge == axis:
            # A shrink-wrapped box changes in jumps, and does not move its atoms.
            centred = fraction - ratio(totals(owner, fraction, frames), counts, 0.0)[owner]
            slope = np.array([totals(owner, centred * span[axis], frames) for span in spans])
            slope = ratio(slope, totals(owner, centred**2, frames), 0.0)
            follows = (slope**2).sum(axis=0) > _FOLLOWING * (grown**2).sum(axis=0)
            changes = np.diff([box.lengths[:, axis] for box in boxes], axis=0) != 0
            smooth = np.where(complete, changes.all(axis=0), changes[reach - 1] & changes[reach])
            moved *= (follows & smooth)[owner]
        spans[:, axis] -= moved


def central_box_rate(boxes: Sequence[Box], gaps: Floats) -> tuple[Box, bool]:
    """Return d(origin)/dt and dH/dt of F frames, and whether they are the same on both sides.

    ``boxes`` are those of the frames before, the frames and those after. ``gaps`` (2, F) are the
    times between them, and 0 where a frame has no neighbour on that side.
    """
    usable = gaps > 0
    spans = np.where(usable, gaps, np.inf)
    earlier = box_velocity(boxes[0], boxes[1], spans[0])
    later = box_velocity(boxes[1], boxes[2], spans[1])
    # The nearer neighbour weighs more, which is exact for a constant acceleration.
    weight = np.where(usable.all(axis=0), gaps[1] / np.abs(gaps).sum(axis=0), usable[0])
    rate = Box(
        later.origin + weight[:, None] * (earlier.origin - later.origin),
        later.edges + weight[:, None, None] * (earlier.edges - later.edges),
    )
    change = np.abs(earlier.edges - later.edges)[usable.all(axis=0)].max(initial=0)
    return rate, bool(change <= _SAME_RATE * np.abs(rate.edges).max())


def steady_box_rate(boxes: Box, gaps: Floats) -> Floats:
    """Return dH/dt, (3, 3), for the components that change steadily over successive boxes, and 0
    for those that scatter by over 2%, as under a barostat. ``gaps`` are the times between them."""
    rates = box_velocity(boxes[:-1], boxes[1:], np.where(gaps > 0, gaps, np.inf)).edges
    mean = rates.mean(axis=0)
    rounding = _BOX_ROUNDING * np.abs(boxes.edges).max() / np.abs(gaps).mean()
    steady = rates.std(axis=0) < _STEADY_RATE * np.abs(mean) + rounding
    return np.where(steady & (np.abs(mean) > rounding), mean, 0.0)


def box_velocity(before: Box, after: Box, time: Floats) -> Box:
    """Return the rate of change of the origin and edges, seeing through flips of the tilts."""
    change, edges = after.edges - before.edges, after.edges
    for edge, along in ((2, 1), (2, 0), (1, 0)):
        flips = np.rint(ratio(change[:, edge, along], edges[:, along, along], 0.0))
        basis = before.edges[:, along] if along else edges[:, along]
        change[:, edge] -= flips[:, None] * basis
    return Box((after.origin - before.origin) / time[:, None], change / time[:, None, None])
