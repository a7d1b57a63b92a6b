"""Judging from a few frames whether the distance between two atoms is fixed.

A constrained distance does not change, and its atoms have no relative velocity along it. Distances
are judged by kind, because a few frames of one pair say little. A kind is a number from 0 that
pairs with the same bond and atom types share. A pair that no frame holds follows its kind.

Shapes are for K frames, N atoms and k pairs. Lengths and velocities may be in any units, since
every test is on a ratio.
"""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, dot, pick, ratio
from trajtemp.core.frames import Box
from trajtemp.core.record import record

FIXED_SPREAD = 3e-4  # std(length) / length of a distance that SHAKE or LINCS holds
_FREE_SPREAD = 1e-3  # and of one that they do not
_VIBRATING_SPREAD = 1e-2  # and of one that not even a poorly converged LINCS holds
_SAME_LENGTH = 3 * FIXED_SPREAD  # how far one fixed length may be from that of its kind
_CONSTANT_SPREAD, _EXACT_SPREAD = 1e-4, 1e-5  # less than a spring allows; and beyond all doubt
_NEARLY_FIXED = 1.5  # times what a constraint allows, up to which a kind is probably fixed
_STRAY, _FAR_STRAY = 3, 10  # times that, for a free pair in a fixed kind; the second suffices
_STANDS_OUT = 100  # times the usual spread of its kind, which the first needs as well
NOISE_MARGIN = 3  # times Sample.noise, within which rounding explains a change of length
_FIXED_NOISE, _FREE_NOISE, _CLEAR_NOISE = 1.2, 1.6, 2  # the same, for a median over a kind
_ROUNDED_SPREAD = 0.6  # steps of the grid, of which rounding gives an exact length 0.41
# The stretch is std(length) over the spread of a component, and is near 1 for a free pair.
_FIXED_STRETCH, _FREE_STRETCH, _LOOSE_STRETCH = 0.25, 0.4, 0.5  # the last is only probably fixed
STEADY_STRETCH = 3e-3  # under which one pair looks fixed by itself
# Kinetic energy along a pair over that across it is 1 if it is free. Velocities half a step from
# the positions, or SHAKE's, leave up to a few hundredths on a fixed pair.
FIXED_KE_RATIO, FREE_KE_RATIO = 0.05, 0.25
_LOW_KE_RATIO = FIXED_KE_RATIO / 5  # for which a few pairs will do
_SLOW, _FAST = 1e-3, 0.1  # in one frame, chance leaves 2% of free pairs so slow, and 78% so fast
_HELD = 1e-5  # which parts the fixed from the free in a kind that has both
_EXACT, _CERTAIN = 1e-7, 1e-8  # no speed to the last digit; the second decides for however few
_BETWEEN = 0.6  # pairs from _HELD to _FAST for each faster one, of which free pairs have 0.28
SOME, _MANY, _MOST = 0.02, 0.1, 0.75  # parts of a kind
BY_CHANCE, _EXACT_BY_CHANCE = 3, 5  # pairs that are allowed for on top of such a part
ENOUGH_PAIRS = 10  # of a kind, for one frame to tell
FEWEST_FRAMES, _ENOUGH_FRAMES = 3, 4  # for a pair, or for a kind's pairs together, to look fixed
_MOST_PAIRS = 1000  # that are looked at for a quick answer


class Verdict(IntEnum):
    FREE = 0
    PROBABLY_FREE = 1
    PROBABLY_FIXED = 2
    FIXED = 3


WEAK = (Verdict.PROBABLY_FREE, Verdict.PROBABLY_FIXED)


@record
class Sample:
    """K frames of the N atoms of a topology. Atoms that a frame lacks are NaN."""

    positions: Floats  # (K, N, 3)
    velocities: Floats | None
    unwrapped: Floats | None
    box: Box
    resolution: float  # the spacing of the grid that the coordinates were rounded to

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def noise(self) -> float:
        """What rounding both ends to a grid of spacing q adds to std(length): √(2 q²/12)."""
        return float(self.resolution / np.sqrt(6))

    @property
    def placed(self) -> Mask:
        """Which atoms each frame holds, (K, N)."""
        return np.asarray(np.isfinite(self.positions[..., 0]))

    def as_unwrapped(self) -> "Sample | None":
        """Return the same frames with unwrapped positions and no box, if the file gives those."""
        if self.unwrapped is None:
            return None
        no_box = Box.absent()[np.zeros(len(self), dtype=np.int64)]
        return replace(self, positions=self.unwrapped, box=no_box)

    def separations(self, pairs: Ints, *, far: bool = False) -> Floats:
        """Return (K, k, 3) vectors between atoms, which may be over half a box apart if ``far``."""
        if far and self.unwrapped is not None:
            return differences(self.unwrapped, pairs)
        vectors = differences(self.positions, pairs)
        counts = np.full(len(vectors), len(pairs))
        return self.box.shortest(vectors.reshape(-1, 3), counts).reshape(vectors.shape)


def differences(values: Floats, pairs: Ints) -> Floats:
    """Return the (K, k, 3) differences of (K, N, 3) values between the ends of each pair."""
    return values.take(pairs[:, 1], axis=1) - values.take(pairs[:, 0], axis=1)


def norm(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def frame_mean(values: Floats) -> Floats:
    """Average over the first axis, leaving out NaN."""
    return ratio(np.nansum(values, axis=0), np.isfinite(values).sum(axis=0))


def _frame_variance(values: Floats) -> Floats:
    squares = np.nansum((values - frame_mean(values)) ** 2, axis=0)
    return ratio(squares, np.isfinite(values).sum(axis=0) - 1)


@record
class Lengths:
    """What the frames that hold a pair show of its separation r. Each is (k,)."""

    frames: Ints
    mean: Floats  # of |r|
    spread: Floats  # std(|r|), or NaN with fewer than two frames
    # The same for a component of r. It shows whether the length has had the chance to change.
    vector_spread: Floats


def lengths_of(vectors: Floats) -> Lengths:
    """Take (K, k, 3) separations."""
    lengths = norm(vectors)
    return Lengths(
        frames=np.isfinite(lengths).sum(axis=0),
        mean=frame_mean(lengths),
        spread=np.sqrt(_frame_variance(lengths)),
        vector_spread=np.sqrt(_frame_variance(vectors).sum(axis=1) / 3),
    )


def ke_ratios(vectors: Floats, velocities: Floats) -> Floats:
    """Return each pair's kinetic energy along itself, over that along one direction across, (k,).

    That is Σ u∥² / (½ Σ u⊥²), summed over frames, for (K, k, 3) relative velocities u.
    """
    along = ratio(dot(velocities, vectors) ** 2, dot(vectors, vectors))
    across = dot(velocities, velocities) - along
    return ratio(np.nansum(along, axis=0), np.nansum(across, axis=0) / 2)


def judge(sample: Sample, pairs: Ints, kinds: Ints, *, far: bool = False) -> Ints:
    """Return a Verdict, (k,), on each distance, from its length and the velocity along it."""
    if not len(pairs):
        return np.zeros(0, dtype=np.int64)
    vectors = sample.separations(pairs, far=far)
    lengths = lengths_of(vectors)
    by_length = _by_length(lengths, kinds, sample.noise)
    if sample.velocities is None:
        return by_length
    ratios = ke_ratios(vectors, differences(sample.velocities, pairs))
    by_velocity = _by_velocity(ratios, kinds, lengths.frames)
    velocity_decides = ~np.isin(by_velocity, WEAK) | (len(vectors) == 1)
    verdicts = np.where(np.isin(by_length, WEAK) & velocity_decides, by_velocity, by_length)
    # Lengths that change with no speed to change them: the positions are coarser than we know.
    length_varies = kind_medians(by_length.astype(float), kinds) == Verdict.FREE
    verdicts[length_varies & (by_velocity == Verdict.FIXED)] = Verdict.PROBABLY_FIXED
    # Speed with no change of length: a stiff spring, or one that is seen once in each period.
    spring = (by_length == Verdict.FIXED) & ~_exactly_constant(lengths, kinds, sample.resolution)
    ke_ratio = kind_medians(np.where(spring, ratios, np.nan), kinds)
    verdicts[spring & (ke_ratio > FIXED_KE_RATIO)] = Verdict.PROBABLY_FREE
    verdicts[spring & (ke_ratio > FREE_KE_RATIO)] = Verdict.FREE
    # Where some of a kind have no speed along them to the last digit, each pair speaks for itself.
    sizes, fast = np.bincount(kinds), np.bincount(kinds, ratios > _FAST)
    exact = np.bincount(kinds, (ratios > 0) & (ratios < _EXACT)) >= _EXACT_BY_CHANCE + _MANY * sizes
    between = np.bincount(kinds, (ratios >= _HELD) & (ratios <= _FAST))
    mixed = exact & (fast > SOME * sizes) & (between < BY_CHANCE + _BETWEEN * fast)
    verdicts[mixed[kinds] & (ratios >= _HELD)] = Verdict.FREE
    steady = ~(lengths.spread > np.hypot(FIXED_SPREAD * lengths.mean, NOISE_MARGIN * sample.noise))
    verdicts[mixed[kinds] & (ratios < _HELD) & steady] = Verdict.FIXED
    return verdicts


def _by_length(lengths: Lengths, kinds: Ints, noise: float) -> Ints:
    """Compare std(|r|) with what a constraint allows, and with the spread of a component of r."""
    length, spread, vector_spread = lengths.mean, lengths.spread, lengths.vector_spread
    samples = np.bincount(kinds, np.maximum(lengths.frames - 1, 0))[kinds]
    margin = 1 + ratio(3, np.sqrt(samples))  # how far noise can exceed its expected size

    fixed_limit = np.hypot(FIXED_SPREAD * length, _FIXED_NOISE * margin * noise)
    free_limit = np.hypot(_FREE_SPREAD * length, _FREE_NOISE * margin * noise)
    relative_spread = kind_medians(ratio(spread, fixed_limit), kinds)
    stretch = kind_medians(ratio(spread, vector_spread), kinds)
    usual_spread = kind_medians(spread, kinds)

    nearly = (relative_spread < _NEARLY_FIXED) & (stretch < _LOOSE_STRETCH)
    verdicts = np.where(nearly, Verdict.PROBABLY_FIXED, Verdict.PROBABLY_FREE)
    steady = (relative_spread < 1) & (stretch < _FIXED_STRETCH)
    verdicts[steady & (samples >= FEWEST_FRAMES)] = Verdict.FIXED
    varies = kind_medians(ratio(spread, free_limit), kinds) > 1
    varies |= (usual_spread > _CLEAR_NOISE * margin * noise) & (stretch > _FREE_STRETCH)
    verdicts[varies & ((relative_spread >= 1) | (stretch > _FREE_STRETCH))] = Verdict.FREE
    # A fix may hold only some pairs of a kind. Those stand out by orders of magnitude.
    stands_out = (spread > _STRAY * fixed_limit) & (spread > _STANDS_OUT * usual_spread)
    stands_out |= spread > _FAR_STRAY * fixed_limit
    verdicts[(verdicts == Verdict.FIXED) & stands_out] = Verdict.FREE
    constant = np.maximum(spread, noise) < _CONSTANT_SPREAD * length
    constant &= (spread < STEADY_STRETCH * vector_spread) & (lengths.frames >= FEWEST_FRAMES)
    common = np.bincount(kinds, constant) > SOME * np.bincount(kinds)
    conclusive = (lengths.frames >= _ENOUGH_FRAMES) | (spread < _EXACT_SPREAD * length)
    verdicts[constant & common[kinds] & conclusive] = Verdict.FIXED
    # Atoms that stand still are held by nothing that LAMMPS would count.
    verdicts[vector_spread < 1e-12 * length] = Verdict.FREE
    return verdicts


def _exactly_constant(lengths: Lengths, kinds: Ints, resolution: float) -> Mask:
    """Flag the kinds whose lengths vary less than any spring would let them."""
    least, most = _EXACT_SPREAD * lengths.mean, _CONSTANT_SPREAD * lengths.mean
    bound = np.clip(_ROUNDED_SPREAD * resolution, least, most)
    return kind_medians(ratio(lengths.spread, bound), kinds) < 1


def _by_velocity(ratios: Floats, kinds: Ints, frames: Ints) -> Ints:
    # The upper median, because a free pair may be slow by chance but a fixed one is never fast.
    median = -kind_medians(-ratios, kinds)
    sizes, samples = np.bincount(kinds, frames > 0)[kinds], np.bincount(kinds, frames)[kinds]
    slow = np.bincount(kinds, ratios < _SLOW)[kinds]
    fast = np.bincount(kinds, ratios > _FAST)[kinds]
    verdicts = np.where(median < FIXED_KE_RATIO, Verdict.PROBABLY_FIXED, Verdict.PROBABLY_FREE)
    verdicts[median < np.where(sizes >= ENOUGH_PAIRS, FIXED_KE_RATIO, _CERTAIN)] = Verdict.FIXED
    verdicts[(median < _LOW_KE_RATIO) & (samples >= _ENOUGH_FRAMES)] = Verdict.FIXED
    verdicts[(median > FREE_KE_RATIO) | (fast >= np.maximum(sizes / 2, BY_CHANCE))] = Verdict.FREE
    mixed = np.minimum(slow, fast) > BY_CHANCE + _MANY * sizes
    verdicts[mixed] = np.clip(verdicts[mixed], Verdict.PROBABLY_FREE, Verdict.PROBABLY_FIXED)
    return verdicts


def same_length(sample: Sample, pairs: Ints, kinds: Ints) -> Mask:
    """Flag the kinds, (k,), in which three pairs of four have one length, in every frame."""
    lengths = norm(sample.separations(pairs))
    usual = kind_medians(frame_mean(lengths), kinds)
    alike = np.abs(lengths - usual) < np.hypot(_SAME_LENGTH * usual, NOISE_MARGIN * sample.noise)
    seen = np.bincount(kinds, np.isfinite(lengths).sum(axis=0))
    return np.asarray(np.bincount(kinds, alike.sum(axis=0)) > _MOST * seen)[kinds]


def moves_along(sample: Sample, pairs: Ints) -> bool:
    """Say whether velocities ignore these fixed distances."""
    if sample.velocities is None or not len(pairs):
        return False
    pairs = pairs[:: max(len(pairs) // _MOST_PAIRS, 1)]
    ratios = ke_ratios(sample.separations(pairs), differences(sample.velocities, pairs))
    return bool((ratios > FREE_KE_RATIO).sum() > np.isfinite(ratios).sum() / 2)


def clearly_free(sample: Sample, pairs: Ints, kinds: Ints) -> Mask:
    """Flag the kinds, (k,), that vibrate as no constraint lets them, however loosely it is held."""
    vectors = sample.separations(pairs)
    lengths = lengths_of(vectors)
    enough = np.bincount(kinds, lengths.frames)[kinds] >= ENOUGH_PAIRS

    def spread_exceeds(relative: float) -> Mask:
        limit = np.hypot(relative * lengths.mean, NOISE_MARGIN * sample.noise)
        return kind_medians(ratio(lengths.spread, limit), kinds) > 1

    if sample.velocities is None:
        return enough & spread_exceeds(_VIBRATING_SPREAD)
    ratios = ke_ratios(vectors, differences(sample.velocities, pairs))
    fast = enough & (kind_medians(ratios, kinds) > FREE_KE_RATIO)
    if len(sample) == 1:
        return fast & ~same_length(sample, pairs, kinds)
    return fast & spread_exceeds(_FREE_SPREAD)


def pair_kinds(ends: Ints, own: Ints | int = 0) -> Ints:
    """Number the combinations of a pair's own kind with the (k, 2) kinds of its ends."""
    base = ends.max(initial=0) + 1
    first, second = ends.T
    keys = (own * base + np.minimum(first, second)) * base + np.maximum(first, second)
    return np.unique(keys, return_inverse=True)[1]


def kind_medians(values: Floats, kinds: Ints) -> Floats:
    """Return, for each value, the median of its kind, leaving out NaN."""
    known = np.bincount(kinds, np.isfinite(values)).astype(np.int64)
    sizes = np.bincount(kinds)
    middle = np.cumsum(sizes) - sizes + np.maximum(known - 1, 0) // 2
    return pick(values[np.lexsort((values, kinds))], middle[kinds])
