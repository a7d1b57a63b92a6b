"""Finding positions whose differences are no velocities: gaps, jumps, and fitted frames.

For gaps and jumps, ``positions`` are nine (n, 3) arrays for a batch of F frames, from four frames
before to four after, with their ``boxes``. Every test is on a ratio, so any unit will do.

A fit moves each frame as a rigid body, so that a solute stays in place. Whatever surrounds the
solute then shakes and turns as a whole, far more than heat could make it. A solute alone has no
such motion left. For fits, shapes are for K steps of n atoms.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Array, Floats, Ints, Mask, ratio
from trajtemp.core.frames import Box
from trajtemp.core.record import record

_JUMP = 20  # times the usual step, of that atom and of the others
_GAP = 1.6  # times any other step of the same frames; one missing frame gives nearly 2
_MOVING = 1.5  # steps of the grid, beyond which an atom's usual step is more than rounding
_ATOMS = 32  # of a frame, that are looked at for its usual step
_STRIDE = 6  # frames, as so many steps lie inside a window with another on each side
_OUTLIER = 10  # times the median step: an atom that has crossed a face of a box that was turned


@record
class Continuity:
    complete: Mask  # (F,) the frames that have all four neighbours on each side
    jumps: Mask | None  # (n,) the atoms that jump in a way that the box does not explain
    gap: int | None  # the number of a frame that the next one does not follow on from


def stray_jumps(*, positions: Sequence[Array], boxes: Sequence[Box], counts: Ints) -> Mask | None:
    """Flag the atoms, (n,), that cross the system in one step, even by the minimum image.

    They do if they were wrapped into a box other than the one given. Return None if none does.
    """
    middle = len(positions) // 2
    box = boxes[middle]
    if not len(positions[middle]):
        return None
    if box.exists:
        widths = 1 / np.linalg.norm(box.inverse, axis=1).max(axis=0)
    else:
        widths = np.ptp(positions[middle], axis=0)
    if box.exists and all(box.periodic):  # a wrong box shows in many windows, so one step will do
        pairs = [(positions[middle], positions[middle + 1])]
    else:
        pairs = list(pairwise(positions))
    crossed = np.zeros(len(positions[middle]), dtype=bool)
    limits = np.where(widths > 0, widths / 2, np.inf)
    for before, after in pairs:
        if compiled.native:
            compiled.native.flag_long_steps(before, after, tuple(limits), crossed)
        else:
            crossed |= (np.abs(after - before) > limits).any(axis=1)
    rows = np.flatnonzero(crossed)
    if not len(rows):
        return None
    steps = _step_lengths(positions, boxes, counts, rows)
    longest = steps.max(axis=0)
    jumped = longest > _JUMP * steps.min(axis=0)  # which is quicker, and mostly settles it
    jumped[jumped] = longest[jumped] > _JUMP * np.median(steps[:, jumped], axis=0)
    if not jumped.any():
        return None
    others = np.arange(0, len(crossed), max(len(crossed) // (10 * _ATOMS), 1))
    usual = _step_lengths(positions, boxes, counts, others)
    if not usual.any():
        return None
    crossed[rows] = jumped & (longest > _JUMP * np.median(usual[usual > 0]))
    return crossed if crossed.any() else None


def rows_change_order(*, positions: Sequence[Array], boxes: Sequence[Box], counts: Ints) -> Mask:
    """Flag the frames, (F,), near which some row goes much further than an atom does in a step."""
    steps = _step_lengths(positions, boxes, counts, np.arange(counts.sum()))
    box, owner = boxes[len(boxes) // 2], np.repeat(np.arange(len(counts)), counts)
    if not steps.any():
        return np.zeros(len(counts), dtype=bool)
    limit = _JUMP * float(np.median(steps[steps > 0]))
    if box.exists:  # all the rows may have changed places
        limit = min(limit, 0.5 * float(box.volume(3)[0] / counts[0]) ** (1 / 3))
    return np.asarray(np.bincount(owner, steps.max(axis=0) > limit, len(counts)) > 0)


def first_gap(
    *,
    positions: Sequence[Array],
    boxes: Sequence[Box],
    counts: Ints,
    index: Ints,
    complete: Mask,
    resolution: float,
) -> tuple[int, int] | None:
    """Find a step in which most atoms go much further than in those around it, or do not move.

    ``index`` (F,) numbers the frames in the run. Return the place of a frame in the batch, and the
    place in its window of the frame that the step starts from.
    """
    frames = np.flatnonzero(complete & (counts >= _ATOMS))
    if not len(frames):
        return None
    chosen = np.diff(index[frames] // _STRIDE, prepend=-1) > 0
    chosen[-1] = True
    frames = frames[chosen]
    starts = np.cumsum(counts) - counts
    rows = starts[frames, None] + np.arange(_ATOMS) * counts[frames, None] // _ATOMS
    lengths = _step_lengths(positions, boxes, counts, rows.ravel())
    lengths = lengths.reshape(-1, len(frames), _ATOMS)
    # Each atom is compared with itself, so that light, heavy and frozen ones can be mixed.
    usual = np.sort(lengths, axis=0)[len(lengths) // 2]
    moving = usual > _MOVING * resolution
    steps = (np.minimum(ratio(lengths, usual, 0.0), 3) * moving).sum(axis=2)  # (8, frames)
    inner, second_longest = steps[1:-1], np.sort(steps, axis=0)[-2]
    faults = ((inner > _GAP * second_longest) | (inner == 0)) & (moving.sum(axis=1) >= _ATOMS / 2)
    if not faults.any():
        return None
    frame, step = np.argwhere(faults.T)[0]
    return int(frames[frame]), int(step) + 1


def _step_lengths(
    positions: Sequence[Array], boxes: Sequence[Box], counts: Ints, rows: Ints
) -> Floats:
    """Return how far the atoms in ascending ``rows`` move from each frame to the next, (8, k).

    A barostat may scale the box in a single step, and what that explains is left out.
    """
    if compiled.native:
        frame = np.searchsorted(np.cumsum(counts), rows, side="right")
        steps = np.empty((len(positions) - 1, len(rows)))
        compiled.native.step_lengths(tuple(positions), Box.join(boxes).table(), rows, frame, steps)
        return steps
    held = np.diff(np.searchsorted(rows, np.cumsum(counts)), prepend=0)
    places = [one[rows].astype(np.float64) for one in positions]
    lengths = []
    for (old, new), (before, after) in zip(pairwise(boxes), pairwise(places), strict=True):
        length = np.linalg.norm(new.shortest(after - before, held), axis=1)
        if old.exists and not np.array_equal(old.edges, new.edges):
            carried = new.positions(old.fractions(before, held), held)
            length = np.minimum(length, np.linalg.norm(new.shortest(after - carried, held), axis=1))
        lengths.append(length)
    return np.array(lengths)


@record
class RigidMotion:
    """Means over the steps of Σ m d², where d is an atom's step."""

    translation: float  # of the whole
    rotation: float
    unsteady_translation: float  # the same, after their means over the steps are taken out
    unsteady_rotation: float
    internal: float  # what is left
    components: int  # that share it
    persistence: float  # its correlation from one step to the next; near 1 if frames are close

    @property
    def thermal(self) -> float:
        """What equipartition would give to the translation, and to the rotation."""
        return 3 * self.internal / self.components


def rigid_motion(*, positions: Floats, steps: Floats, masses: Floats) -> RigidMotion:
    """Fit d = V + Ω × r to each of the (K, n, 3) ``steps``, by least squares weighted by mass.

    ``positions`` (K, n, 3) are those halfway through the steps, and ``masses`` is (n,).
    """
    squares = np.einsum("kna,kna->kn", steps, steps)
    weights = masses * (squares <= _OUTLIER**2 * np.median(squares, axis=1, keepdims=True))
    mass = weights.sum(axis=1)
    drift = (weights[:, None] @ steps)[:, 0] / mass[:, None]
    arms = positions - weights[:, None] @ positions / mass[:, None, None]
    weighted = (weights[..., None] * arms).transpose(0, 2, 1)
    second = weighted @ arms
    inertia = np.trace(second, axis1=1, axis2=2)[:, None, None] * np.eye(3) - second
    moment = weighted @ steps
    momentum = (moment - moment.transpose(0, 2, 1))[:, [1, 2, 0], [2, 0, 1]]
    turn = (np.linalg.pinv(inertia, 1e-9) @ momentum[..., None])[..., 0]
    left = (steps - drift[:, None] - np.cross(turn[:, None], arms)) * np.sqrt(weights)[..., None]

    def translation(velocity: Floats) -> float:
        return float(np.mean(mass * (velocity**2).sum(axis=1)))

    def rotation(omega: Floats) -> float:
        return float(np.einsum("ka,kab,kb->", omega, inertia, omega) / len(omega))

    internal = np.einsum("kna,kna->k", left, left).mean()
    successive = np.einsum("kna,kna->k", left[1:], left[:-1]).mean()
    return RigidMotion(
        translation=translation(drift),
        rotation=rotation(turn),
        unsteady_translation=translation(drift - drift.mean(axis=0)),
        unsteady_rotation=rotation(turn - turn.mean(axis=0)),
        internal=float(internal),
        components=max(3 * int(np.count_nonzero(masses)) - 6, 1),
        persistence=float(ratio(successive, internal, 0.0)),
    )
