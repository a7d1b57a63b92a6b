"""Finding constraints in a few frames of a run.

Topologies do not say which bonds were constrained, but a constrained distance does not change, and
its atoms have no relative velocity along it. Distances are judged by kind, because a few frames of
one pair say little. A kind is a number from 0 that pairs with the same bond and atom types share.

Shapes are for K frames, N atoms and k pairs. Lengths and velocities may be in any units, since
every test is on a ratio.
"""

from enum import IntEnum

import numpy as np

from trajtemp.arrays import Floats, Ints, Mask, dot, pick, ratio, totals
from trajtemp.box import Box
from trajtemp.physics.graph import angles, fragments
from trajtemp.record import record

_FIXED_SPREAD = 3e-4  # std(length) / length of a distance that SHAKE or LINCS holds
_FREE_SPREAD = 1e-3  # and of one that they do not
# Kinetic energy along a pair over that across it is 1 if it is free. Velocities half a step from
# the positions, or SHAKE's, leave up to a few hundredths on a fixed pair.
_FIXED_KE_RATIO, _FREE_KE_RATIO = 0.05, 0.25
_STRAIGHT_COSINE = -0.98  # of an angle whose bending hardly shows in the distance across it
SUCCESSIVE = 5  # frames that a sample starts with; the rest may be spread out
_ALIASED_PHASE = 1.8  # radians of a vibration per frame, past which a nine-point derivative fails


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
    """Test bonds, distances across angles, and whole molecules.

    ``bonds`` is (k, 2) and ``bond_kinds`` (k,); the rest are (N,). Molecule -1 means none.
    """
    kinds = _kinds(bond_kinds, atom_kinds[bonds])
    element_kinds = _kinds(np.zeros_like(bond_kinds), elements[bonds])
    verdicts = _judge_or_pool(sample, bonds, kinds, element_kinds)
    fixed = verdicts >= Verdict.PROBABLY_FIXED
    triples = angles(bonds[fixed])
    centres, spans = triples[:, 1], triples[:, ::2]
    angle_kinds = _kinds(atom_kinds[centres], atom_kinds[spans])
    angle_elements = _kinds(elements[centres], elements[spans])
    span_verdicts = _judge_or_pool(sample, spans, angle_kinds, angle_elements)
    bent, stays_straight = _bending(sample, triples)
    fixed_angle = np.where(bent, span_verdicts >= Verdict.PROBABLY_FIXED, stays_straight)

    flexible = np.zeros(len(atom_kinds), dtype=bool)  # atoms at which an angle or a bond is free
    flexible[centres[~fixed_angle]] = True
    fragment = fragments(bonds[fixed], len(atom_kinds))
    # A bent triangle is left to its three distances, as SHAKE would hold it.
    sizes = np.bincount(fragment)[fragment]
    sizes[centres[bent & (sizes[centres] == 3)]] = 0
    candidate = ~np.isin(fragment, fragment[flexible | (sizes < 3)])
    body = _rigid(sample, np.where(candidate, fragment, -1), atom_kinds)

    free = bonds[~fixed]
    flexible[free] = True
    unjoined = _in_several_fragments(molecules, fragment) & ~np.isin(molecules, molecules[flexible])
    rigid_molecule = _rigid(sample, np.where(unjoined, molecules, -1), atom_kinds)
    body = np.where(rigid_molecule >= 0, len(fragment) + rigid_molecule, body)

    doubtful_spans = spans[bent & np.isin(span_verdicts, _WEAK)]
    doubtful = np.concatenate([bonds[np.isin(verdicts, _WEAK)], doubtful_spans])
    aliased = free[_too_fast(sample, free, _kinds(bond_kinds[~fixed], atom_kinds[free]))]
    return DetectedConstraints(bonds[fixed], spans[bent & fixed_angle], body, doubtful, aliased)


def _judge_or_pool(sample: Sample, pairs: Ints, kinds: Ints, element_kinds: Ints) -> Ints:
    """Where a kind has too few pairs to tell, go by all the pairs of the same elements."""
    verdicts = judge(sample, pairs, kinds)
    weak = np.isin(verdicts, _WEAK)
    if weak.any():
        weak &= np.bincount(element_kinds)[element_kinds] > np.bincount(kinds)[kinds]
        verdicts[weak] = judge(sample, pairs, element_kinds)[weak]
    return verdicts


def judge(sample: Sample, pairs: Ints, kinds: Ints, *, far: bool = False) -> Ints:
    """Return a Verdict, (k,), on each distance, from its length and the velocity along it."""
    if not len(pairs):
        return np.zeros(0, dtype=np.int64)
    vectors = sample.separations(pairs, far=far)
    by_length = _by_length(vectors, kinds, sample.resolution)
    if sample.velocities is None:
        return by_length
    ke_ratios = _ke_ratios(vectors, _differences(sample.velocities, pairs))
    by_velocity = _by_velocity(ke_ratios, kinds, len(vectors))
    velocity_decides = ~np.isin(by_velocity, _WEAK) | (len(vectors) == 1)
    verdicts = np.where(np.isin(by_length, _WEAK) & velocity_decides, by_velocity, by_length)
    # Lengths that change with no speed to change them: the positions are coarser than we know.
    length_varies = _medians(by_length.astype(float), kinds) == Verdict.FREE
    verdicts[length_varies & (by_velocity == Verdict.FIXED)] = Verdict.PROBABLY_FIXED
    # Speed with no change of length: a stiff spring, or one that is seen once in each period.
    spring = (by_length == Verdict.FIXED) & ~_exactly_constant(vectors, kinds, sample.resolution)
    ke_ratio = _medians(np.where(spring, ke_ratios, np.nan), kinds)
    verdicts[spring & (ke_ratio > _FIXED_KE_RATIO)] = Verdict.PROBABLY_FREE
    verdicts[spring & (ke_ratio > _FREE_KE_RATIO)] = Verdict.FREE
    return verdicts


def _by_length(vectors: Floats, kinds: Ints, resolution: float) -> Ints:
    """Judge (K, k, 3) separations r by std(|r|) over the frames; return (k,) verdicts.

    It is compared with what a constraint allows, and with the spread of a component of r. Rounding
    both ends to a grid of spacing q adds a variance of 2 q²/12 to the length.
    """
    frames = len(vectors)
    if frames == 1:
        return np.full(len(kinds), Verdict.PROBABLY_FREE)
    lengths = np.sqrt(dot(vectors, vectors))
    length, spread = lengths.mean(axis=0), lengths.std(axis=0, ddof=1)
    # How far the pair has turned shows whether its length has had the chance to change.
    vector_spread = np.sqrt(vectors.var(axis=0, ddof=1).sum(axis=1) / 3)
    noise = resolution / np.sqrt(6)
    samples = np.bincount(kinds)[kinds] * (frames - 1)
    margin = 1 + 3 / np.sqrt(samples)  # how far noise can exceed its expected size

    fixed_limit = np.hypot(_FIXED_SPREAD * length, 1.2 * margin * noise)
    free_limit = np.hypot(_FREE_SPREAD * length, 1.6 * margin * noise)
    relative_spread = _medians(ratio(spread, fixed_limit), kinds)
    stretch = _medians(ratio(spread, vector_spread), kinds)  # near 1 if as free along as across
    above_noise = _medians(spread, kinds) > 2 * margin * noise

    verdicts = np.full(len(kinds), Verdict.PROBABLY_FREE)
    verdicts[(relative_spread < 1.5) & (stretch < 0.5)] = Verdict.PROBABLY_FIXED
    verdicts[(relative_spread < 1) & (stretch < 0.25) & (samples >= 3)] = Verdict.FIXED
    varies = (_medians(ratio(spread, free_limit), kinds) > 1) | (above_noise & (stretch > 0.4))
    verdicts[varies & ((relative_spread >= 1) | (stretch > 0.4))] = Verdict.FREE
    # A fix may hold only some pairs of a kind. Those stand out by orders of magnitude.
    verdicts[(verdicts == Verdict.FIXED) & (spread > 10 * fixed_limit)] = Verdict.FREE
    if frames >= 3:
        constant = (np.maximum(spread, noise) < 1e-4 * length) & (spread < 3e-3 * vector_spread)
        common = np.bincount(kinds, constant) > 0.02 * np.bincount(kinds)
        conclusive = (frames >= 4) | (spread < 1e-5 * length)
        verdicts[constant & common[kinds] & conclusive] = Verdict.FIXED
    # Atoms that stand still are held by nothing that LAMMPS would count.
    verdicts[vector_spread == 0] = Verdict.FREE
    return verdicts


def _exactly_constant(vectors: Floats, kinds: Ints, resolution: float) -> Mask:
    """Flag the kinds whose lengths vary less than any spring would let them."""
    lengths = np.sqrt(dot(vectors, vectors))
    length = lengths.mean(axis=0)
    bound = np.clip(0.6 * resolution, 1e-5 * length, 1e-4 * length)
    return _medians(ratio(lengths.std(axis=0), bound), kinds) < 1


def moves_along(sample: Sample, pairs: Ints) -> bool:
    """Say whether velocities ignore these fixed distances."""
    if sample.velocities is None or not len(pairs):
        return False
    pairs = pairs[:: max(len(pairs) // 1000, 1)]
    ke_ratios = _ke_ratios(sample.separations(pairs), _differences(sample.velocities, pairs))
    return bool((ke_ratios > _FREE_KE_RATIO).mean() > 0.5)


def _ke_ratios(vectors: Floats, velocities: Floats) -> Floats:
    """Return each pair's kinetic energy along itself, over that along one direction across, (k,).

    That is Σ u∥² / (½ Σ u⊥²), summed over frames, for (K, k, 3) relative velocities u.
    """
    along = ratio(dot(velocities, vectors) ** 2, dot(vectors, vectors)).sum(axis=0)
    return ratio(along, (dot(velocities, velocities).sum(axis=0) - along) / 2)


def _by_velocity(ke_ratios: Floats, kinds: Ints, frames: int) -> Ints:
    # The upper median, because a free pair may be slow by chance but a fixed one is never fast.
    median, sizes = -_medians(-ke_ratios, kinds), np.bincount(kinds)[kinds]
    # In one frame, chance leaves 2% of free pairs as slow as this, and 78% as fast.
    slow = np.bincount(kinds, ke_ratios < 1e-3)[kinds]
    fast = np.bincount(kinds, ke_ratios > 0.1)[kinds]
    verdicts = np.where(median < _FIXED_KE_RATIO, Verdict.PROBABLY_FIXED, Verdict.PROBABLY_FREE)
    verdicts[((median < _FIXED_KE_RATIO) & (sizes >= 10)) | (median < 1e-8)] = Verdict.FIXED
    verdicts[(median < _FIXED_KE_RATIO / 5) & (sizes * frames >= 4)] = Verdict.FIXED
    verdicts[(median > _FREE_KE_RATIO) | (fast >= np.maximum(sizes / 2, 3))] = Verdict.FREE
    mixed = np.minimum(slow, fast) > 3 + 0.1 * sizes
    verdicts[mixed] = np.clip(verdicts[mixed], Verdict.PROBABLY_FREE, Verdict.PROBABLY_FIXED)
    return verdicts


def _bending(sample: Sample, triples: Ints) -> tuple[Mask, Mask]:
    """Say which (end, centre, end) angles are ever bent, and which have sin θ ≈ 0 throughout."""
    first, second = (sample.separations(triples[:, ends]) for ends in ([1, 0], [1, 2]))
    length_product = np.sqrt(dot(first, first) * dot(second, second))
    cosine = ratio(dot(first, second), length_product)
    sine_limit = np.maximum(2e-3, 4 * ratio(sample.resolution, np.sqrt(length_product)))
    bent = (cosine > _STRAIGHT_COSINE).any(axis=0)
    return np.asarray(bent), np.asarray((1 - cosine**2 < sine_limit**2).all(axis=0))


def _in_several_fragments(molecules: Ints, fragment: Ints) -> Mask:
    """Flag the atoms, (N,), of molecules that fixed bonds do not join into one fragment."""
    _, first, which = np.unique(molecules, return_index=True, return_inverse=True)
    return (molecules >= 0) & np.isin(which, which[fragment != fragment[first][which]])


def _rigid(sample: Sample, sets: Ints, atom_kinds: Ints) -> Ints:
    """Keep the sets in which every atom stays at a fixed distance from four of its atoms.

    ``sets`` and the result are (N,), with -1 for an atom in no set.
    """
    members = np.flatnonzero(sets >= 0)
    if not len(members):
        return sets
    members = members[np.argsort(sets[members], kind="stable")]
    _, first, which, sizes = np.unique(
        sets[members], return_index=True, return_inverse=True, return_counts=True
    )
    # Sets of the same size and composition are judged together, atom by atom.
    composition = totals(which, np.sqrt(atom_kinds[members] + 2.0), len(sizes)).round(6)
    species = np.unique(composition + 1j * sizes, return_inverse=True)[1][which]
    place = np.arange(len(members)) - first[which]
    rigid = np.ones(len(sizes), dtype=bool)
    for third in range(4):
        reference = members[first + (sizes - 1) * third // 3][which]
        tested = np.flatnonzero((reference != members) & rigid[which])
        pairs = np.stack([reference, members], axis=1)[tested]
        kinds = np.unique(species[tested] * len(members) + place[tested], return_inverse=True)[1]
        verdicts = judge(sample, pairs, kinds, far=sizes.max() > 12)
        rigid[which[tested[verdicts < Verdict.PROBABLY_FIXED]]] = False
    kept = np.full_like(sets, -1)
    kept[members[rigid[which]]] = sets[members[rigid[which]]]
    return kept


def _too_fast(sample: Sample, bonds: Ints, kinds: Ints) -> Mask:
    """Flag flexible bonds that vibrate too fast for the spacing of the frames.

    By equipartition a bond has the same mean square velocity along itself as across. So a stretch
    of frequency ω advances by ω·h = √(⟨Δr⊥²⟩ / var|r|) in the time h between frames, even where it
    is aliased. Δr⊥ is the step of the bond vector r along one direction across itself.
    """
    if len(sample.positions) < SUCCESSIVE or not len(bonds):
        return np.zeros(len(bonds), dtype=bool)
    vectors = sample.separations(bonds)
    lengths = np.sqrt(dot(vectors, vectors))
    steps = np.diff(vectors[:SUCCESSIVE], axis=0)
    across = (dot(steps, steps) - np.diff(lengths[:SUCCESSIVE], axis=0) ** 2).mean(axis=0) / 2
    size = kinds.max() + 1
    mean = totals(kinds, lengths.mean(axis=0), size) / np.bincount(kinds)
    variance = ((lengths - mean[kinds]) ** 2).mean(axis=0)
    phase = np.sqrt(ratio(totals(kinds, across, size), totals(kinds, variance, size), 0.0))
    return phase[kinds] > _ALIASED_PHASE


def _kinds(own: Ints, ends: Ints) -> Ints:
    """Number the combinations of a pair's own kind with those of its ends, in either order."""
    base = ends.max(initial=0) + 1
    keys = (own * base + ends.min(axis=1)) * base + ends.max(axis=1)
    return np.unique(keys, return_inverse=True)[1]


def _medians(values: Floats, kinds: Ints) -> Floats:
    """Return, for each value, the median of its kind, leaving out NaN."""
    known = np.bincount(kinds, np.isfinite(values)).astype(np.int64)
    sizes = np.bincount(kinds)
    middle = np.cumsum(sizes) - sizes + np.maximum(known - 1, 0) // 2
    return pick(values[np.lexsort((values, kinds))][middle], kinds)
