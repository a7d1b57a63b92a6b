"""Finding constraints in a few frames of a run.

Topologies do not say which bonds were constrained, but a constrained distance does not change, and
its atoms have no relative velocity along it. Distances are judged by kind, because a few frames of
one pair say little.
"""

from enum import IntEnum

import numpy as np

from trajtemp.arrays import Floats, Ints, Mask, dot, pick, ratio, totals
from trajtemp.box import Box
from trajtemp.physics.graph import angles, fragments
from trajtemp.record import record

_STEADY = 3e-4  # relative spread of a length that SHAKE or LINCS holds
_RESTLESS = 1e-3  # and of one that they do not
# Kinetic energy along a pair over that across it is 1 if it is free. Velocities half a step from
# the positions, or SHAKE's, leave up to a few hundredths on a fixed pair.
_STILL, _MOVING = 0.05, 0.25
_STRAIGHT = -0.98  # cosine of an angle whose bending hardly shows in the distance across it
SUCCESSIVE = 5  # frames that a sample starts with; the rest may be spread out
_ALIASED = 1.8  # phase of a vibration per frame, past which nine points lose it


class Verdict(IntEnum):
    FREE = 0
    PROBABLY_FREE = 1
    PROBABLY_FIXED = 2
    FIXED = 3


_WEAK = (Verdict.PROBABLY_FREE, Verdict.PROBABLY_FIXED)


@record
class Sample:
    """K frames of the N atoms of a topology. Atoms that a frame lacks are NaN."""

    positions: Floats  # (K, N, 3)
    velocities: Floats | None
    unwrapped: Floats | None
    box: Box
    resolution: float  # the spacing of the grid that the coordinates were rounded to

    def separations(self, pairs: Ints, *, far: bool = False) -> Floats:
        """Return (K, k, 3) vectors between atoms, which may be over half a box apart if ``far``."""
        if far and self.unwrapped is not None:
            return _differences(self.unwrapped, pairs)
        vectors = _differences(self.positions, pairs)
        counts = np.full(len(vectors), len(pairs))
        return self.box.shortest(vectors.reshape(-1, 3), counts).reshape(vectors.shape)


def _differences(values: Floats, pairs: Ints) -> Floats:
    return values.take(pairs[:, 1], axis=1) - values.take(pairs[:, 0], axis=1)


@record
class DetectedConstraints:
    """The outcome of a search."""

    bonds: Ints  # (k, 2) fixed bonds
    spans: Ints  # (k, 2) fixed distances across angles, or between atoms with no bond
    body: Ints  # (N,) the rigid body of each atom, or -1
    doubtful: Ints  # (k, 2) distances on which the evidence is weak
    aliased: Ints  # (k, 2) flexible bonds that vibrate too fast for these frames


def find_constraints(
    sample: Sample,
    *,
    bonds: Ints,
    bond_kinds: Ints,
    atom_kinds: Ints,
    elements: Ints,
    molecules: Ints,
) -> DetectedConstraints:
    """Test bonds, distances across angles, and whole molecules (-1 in ``molecules`` is none)."""
    verdicts = _judge_twice(
        sample,
        bonds,
        _kinds(bond_kinds, atom_kinds[bonds]),
        _kinds(0 * bond_kinds, elements[bonds]),
    )
    held = verdicts >= Verdict.PROBABLY_FIXED
    triples = angles(bonds[held])
    spans = triples[:, ::2]
    across = _judge_twice(
        sample, spans, *(_kinds(one[triples[:, 1]], one[spans]) for one in (atom_kinds, elements))
    )
    bent, stiff = _bending(sample, triples)
    braced = np.where(bent, across >= Verdict.PROBABLY_FIXED, stiff)

    loose = np.zeros(len(atom_kinds), dtype=bool)
    loose[triples[~braced, 1]] = True
    piece = fragments(bonds[held], len(atom_kinds))
    # A bent triangle is left to its three distances, as SHAKE would hold it.
    counts = np.bincount(piece)[piece]
    counts[triples[bent & (counts[triples[:, 1]] == 3), 1]] = 0
    large = ~np.isin(piece, piece[loose | (counts < 3)])
    body = _rigid(sample, np.where(large, piece, -1), atom_kinds)

    loose[bonds[~held]] = True
    unjoined = _in_several_pieces(molecules, piece) & ~np.isin(molecules, molecules[loose])
    whole = _rigid(sample, np.where(unjoined, molecules, -1), atom_kinds)
    body = np.where(whole >= 0, len(piece) + whole, body)

    doubtful = np.concatenate(
        [bonds[np.isin(verdicts, _WEAK)], spans[bent & np.isin(across, _WEAK)]]
    )
    free = bonds[~held]
    aliased = free[_too_fast(sample, free, _kinds(bond_kinds[~held], atom_kinds[free]))]
    return DetectedConstraints(bonds[held], spans[bent & braced], body, doubtful, aliased)


def _judge_twice(sample: Sample, pairs: Ints, kinds: Ints, families: Ints) -> Ints:
    """Where a kind has too few pairs to tell, go by all the pairs of the same elements."""
    verdicts = judge(sample, pairs, kinds)
    weak = np.isin(verdicts, _WEAK)
    if weak.any():
        weak &= np.bincount(families)[families] > np.bincount(kinds)[kinds]
        verdicts[weak] = judge(sample, pairs, families)[weak]
    return verdicts


def judge(sample: Sample, pairs: Ints, kinds: Ints, *, far: bool = False) -> Ints:
    """Return a verdict on the distance within each pair. Kinds are numbered from 0."""
    if not len(pairs):
        return np.zeros(0, dtype=np.int64)
    vectors = sample.separations(pairs, far=far)
    by_length = _by_length(vectors, kinds, sample.resolution)
    if sample.velocities is None:
        return by_length
    shares = _shares_along(vectors, _differences(sample.velocities, pairs))
    by_speed = _by_speed(shares, kinds, len(vectors))
    sure = np.isin(by_length, (Verdict.FREE, Verdict.FIXED))
    speed_knows = np.isin(by_speed, (Verdict.FREE, Verdict.FIXED)) | (len(vectors) == 1)
    verdicts = np.where(~sure & speed_knows, by_speed, by_length)
    # Lengths that change with no speed to change them: the positions are coarser than we know.
    coarse = (by_speed == Verdict.FIXED) & (_medians(by_length * 1.0, kinds) == Verdict.FREE)
    verdicts[coarse] = Verdict.PROBABLY_FIXED
    # Speed with no change of length: a stiff spring, or one that is seen once in each period.
    steady = (by_length == Verdict.FIXED) & ~_exactly_constant(vectors, kinds, sample.resolution)
    share = _medians(np.where(steady, shares, np.nan), kinds)
    verdicts[steady & (share > _STILL)] = Verdict.PROBABLY_FREE
    verdicts[steady & (share > _MOVING)] = Verdict.FREE
    return verdicts


def _by_length(vectors: Floats, kinds: Ints, resolution: float) -> Ints:
    frames = len(vectors)
    if frames == 1:
        return np.full(len(kinds), Verdict.PROBABLY_FREE)
    lengths = np.sqrt(dot(vectors, vectors))
    length, spread = lengths.mean(axis=0), lengths.std(axis=0, ddof=1)
    # How far the pair has turned shows whether its length has had the chance to change.
    sway = np.sqrt(vectors.var(axis=0, ddof=1).sum(axis=1) / 3)
    noise = resolution / np.sqrt(6)
    samples = np.bincount(kinds)[kinds] * (frames - 1)
    chance = 1 + 3 / np.sqrt(samples)  # how far noise can exceed its expected size

    steady = np.hypot(_STEADY * length, 1.2 * chance * noise)
    restless = np.hypot(_RESTLESS * length, 1.6 * chance * noise)
    typical = _medians(ratio(spread, steady), kinds)
    stretch = _medians(ratio(spread, sway), kinds)  # near 1 if it moves as freely along as across
    above_noise = _medians(spread, kinds) > 2 * chance * noise

    verdicts = np.where(typical < 1.5, Verdict.PROBABLY_FIXED, Verdict.PROBABLY_FREE)
    verdicts[~(stretch < 0.5)] = Verdict.PROBABLY_FREE
    verdicts[(typical < 1) & (stretch < 0.25) & (samples >= 3)] = Verdict.FIXED
    free = (_medians(ratio(spread, restless), kinds) > 1) | (above_noise & (stretch > 0.4))
    verdicts[free & (typical >= 1) | free & (stretch > 0.4)] = Verdict.FREE
    # A fix may hold only some pairs of a kind. Those stand out by orders of magnitude.
    verdicts[(verdicts == Verdict.FIXED) & (spread > 10 * steady)] = Verdict.FREE
    if frames >= 3:
        frozen = (np.maximum(spread, noise) < 1e-4 * length) & (spread < 3e-3 * sway)
        common = totals(kinds, frozen * 1.0, kinds.max() + 1) > 0.02 * np.bincount(kinds)
        verdicts[frozen & common[kinds] & (frames >= 4 or spread < 1e-5 * length)] = Verdict.FIXED
    # Atoms that stand still are held by nothing that LAMMPS would count.
    verdicts[sway == 0] = Verdict.FREE
    return verdicts


def _exactly_constant(vectors: Floats, kinds: Ints, resolution: float) -> Mask:
    """Flag the kinds whose lengths are steadier than any spring could hold them."""
    lengths = np.sqrt(dot(vectors, vectors))
    length = lengths.mean(axis=0)
    bound = np.clip(0.6 * resolution, 1e-5 * length, 1e-4 * length)
    return _medians(ratio(lengths.std(axis=0), bound), kinds) < 1


def moves_along(sample: Sample, pairs: Ints) -> bool:
    """Say whether velocities ignore these fixed distances."""
    if sample.velocities is None or not len(pairs):
        return False
    pairs = pairs[:: max(len(pairs) // 1000, 1)]
    shares = _shares_along(sample.separations(pairs), _differences(sample.velocities, pairs))
    return bool((shares > _MOVING).mean() > 0.5)


def _shares_along(vectors: Floats, speeds: Floats) -> Floats:
    """Return each pair's kinetic energy along itself, over that along one direction across."""
    along = ratio(dot(speeds, vectors) ** 2, dot(vectors, vectors)).sum(axis=0)
    return ratio(along, (dot(speeds, speeds).sum(axis=0) - along) / 2)


def _by_speed(shares: Floats, kinds: Ints, frames: int) -> Ints:
    # The upper median, because a free pair may be still by chance but a fixed one is never fast.
    share, sizes = -_medians(-shares, kinds), np.bincount(kinds)[kinds]
    # In one frame, chance leaves 2% of free pairs as still as this, and 78% as fast.
    still, fast = (
        np.bincount(kinds, flags * 1.0)[kinds] for flags in (shares < 1e-3, shares > 0.1)
    )
    verdicts = np.where(share < _STILL, Verdict.PROBABLY_FIXED, Verdict.PROBABLY_FREE)
    verdicts[(share < _STILL) & (sizes >= 10) | (share < 1e-8)] = Verdict.FIXED
    verdicts[(share < _STILL / 5) & (sizes * frames >= 4)] = Verdict.FIXED
    verdicts[(share > _MOVING) | (fast >= np.maximum(sizes / 2, 3))] = Verdict.FREE
    mixed = np.minimum(still, fast) > 3 + 0.1 * sizes
    verdicts[mixed] = np.clip(verdicts[mixed], Verdict.PROBABLY_FREE, Verdict.PROBABLY_FIXED)
    return verdicts


def _bending(sample: Sample, triples: Ints) -> tuple[Mask, Mask]:
    """Say which angles are bent, and which of the straight ones stay straight."""
    first, second = (sample.separations(triples[:, ends]) for ends in ([1, 0], [1, 2]))
    reach = np.sqrt(dot(first, first) * dot(second, second))
    cosine = ratio(dot(first, second), reach)
    slack = np.maximum(2e-3, 4 * ratio(sample.resolution, np.sqrt(reach)))
    bent, stiff = (cosine > _STRAIGHT).any(axis=0), (1 - cosine**2 < slack**2).all(axis=0)
    return np.asarray(bent), np.asarray(stiff)


def _in_several_pieces(molecules: Ints, piece: Ints) -> Mask:
    _, first, which = np.unique(molecules, return_index=True, return_inverse=True)
    return (molecules >= 0) & np.isin(which, which[piece != piece[first][which]])


def _rigid(sample: Sample, sets: Ints, atom_kinds: Ints) -> Ints:
    """Keep the sets in which every atom stays at a fixed distance from four of them."""
    members = np.flatnonzero(sets >= 0)
    if not len(members):
        return sets
    members = members[np.argsort(sets[members], kind="stable")]
    _, first, which, sizes = np.unique(
        sets[members], return_index=True, return_inverse=True, return_counts=True
    )
    # Sets of the same size and make-up are judged together, place by place.
    make_up = totals(which, np.sqrt(atom_kinds[members] + 2.0), len(sizes)).round(6)
    species = np.unique(make_up + 1j * sizes, return_inverse=True)[1][which]
    place = np.arange(len(members)) - first[which]
    rigid = np.ones(len(sizes), dtype=bool)
    for part in range(4):
        anchor = members[first + (sizes - 1) * part // 3][which]
        tested = np.flatnonzero((anchor != members) & rigid[which])
        pairs = np.stack([anchor, members], axis=1)[tested]
        kinds = np.unique(species[tested] * len(members) + place[tested], return_inverse=True)[1]
        verdicts = judge(sample, pairs, kinds, far=sizes.max() > 12)
        rigid[which[tested[verdicts < Verdict.PROBABLY_FIXED]]] = False
    kept = np.full_like(sets, -1)
    kept[members[rigid[which]]] = sets[members[rigid[which]]]
    return kept


def _too_fast(sample: Sample, bonds: Ints, kinds: Ints) -> Mask:
    """Flag flexible bonds that vibrate too fast for the spacing of the frames.

    By equipartition a bond stretches as fast as it swings, so its step across itself over the
    spread of its length is the phase ω·h of the stretch, even where that is aliased.
    """
    if len(sample.positions) < SUCCESSIVE or not len(bonds):
        return np.zeros(len(bonds), dtype=bool)
    vectors = sample.separations(bonds)
    lengths = np.sqrt(dot(vectors, vectors))
    steps = np.diff(vectors[:SUCCESSIVE], axis=0)
    swing = (dot(steps, steps) - np.diff(lengths[:SUCCESSIVE], axis=0) ** 2).mean(axis=0) / 2
    size = kinds.max() + 1
    mean = totals(kinds, lengths.mean(axis=0), size) / np.bincount(kinds)
    stretch = ((lengths - mean[kinds]) ** 2).mean(axis=0)
    phase = np.sqrt(ratio(totals(kinds, swing, size), totals(kinds, stretch, size), 0.0))
    return phase[kinds] > _ALIASED


def _kinds(own: Ints, ends: Ints) -> Ints:
    """Number the combinations of a pair's own kind with those of its ends, in either order."""
    base = ends.max(initial=0) + 1
    keys = (own * base + ends.min(axis=1)) * base + ends.max(axis=1)
    return np.unique(keys, return_inverse=True)[1]


def _medians(values: Floats, kinds: Ints) -> Floats:
    """Return, for each value, the median of its kind, leaving out NaN."""
    known = totals(kinds, np.isfinite(values) * 1.0, kinds.max() + 1).astype(np.int64)
    sizes = np.bincount(kinds)
    middle = np.cumsum(sizes) - sizes + np.maximum(known - 1, 0) // 2
    return pick(values[np.lexsort((values, kinds))][middle], kinds)
