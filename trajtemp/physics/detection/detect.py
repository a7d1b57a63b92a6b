"""Finding constraints in a few frames of a run: fixed bonds, fixed angles and rigid bodies.

Most topologies do not say which bonds were constrained. distances.py judges single distances, and
this module chooses which to judge. Shapes are for K frames, N atoms and k pairs.
"""

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, dot, ratio, totals
from trajtemp.physics.detection.bodies import changes_shape, rigid_sets
from trajtemp.physics.detection.clusters import DetectedConstraints, with_unbonded
from trajtemp.physics.detection.distances import (
    WEAK,
    Sample,
    Verdict,
    differences,
    frame_mean,
    judge,
    ke_ratios,
    kind_medians,
    lengths_of,
    norm,
    pair_kinds,
    same_length,
)
from trajtemp.physics.graph import among, angles, fragments

_STRAIGHT_COSINE = -0.98  # of an angle whose bending hardly shows in the distance across it
SUCCESSIVE = 5  # frames that a sample starts with; the rest may be spread out
_ALIASED_PHASE = 1.8  # radians of a vibration per frame, past which a nine-point derivative fails


def find_constraints(
    sample: Sample,
    *,
    bonds: Ints,
    bond_kinds: Ints,
    atom_kinds: Ints,
    masses: Floats,
    molecules: Ints,
) -> DetectedConstraints:
    """Test bonds, distances across angles, whole molecules, and then atoms that nothing joins.

    ``bonds`` is (k, 2) and ``bond_kinds`` (k,); the rest are (N,). Molecule -1 means none.
    """
    elements = np.unique(masses.round(), return_inverse=True)[1]
    kinds = pair_kinds(atom_kinds[bonds], bond_kinds)
    verdicts = _judge_or_pool(sample, bonds, kinds, pair_kinds(elements[bonds]))
    fixed = verdicts >= Verdict.PROBABLY_FIXED
    fragment = fragments(bonds[fixed], len(atom_kinds))

    triples = angles(bonds[fixed])
    centres, spans = triples[:, 1], triples[:, ::2]
    bonded = among(spans, bonds[fixed])  # in a ring of three, which says nothing of other angles
    angle_kinds = pair_kinds(atom_kinds[spans], 2 * atom_kinds[centres] + bonded)
    angle_elements = pair_kinds(elements[spans], 2 * elements[centres] + bonded)
    span_verdicts = _judge_or_pool(sample, spans, angle_kinds, angle_elements)
    bent, stays_straight = _bending(sample, triples, angle_kinds)
    kinked = ~bent & ~stays_straight
    kinked[kinked] = _keeps_its_kink(sample, triples[kinked])
    fixed_angle = np.where(bent, span_verdicts >= Verdict.PROBABLY_FIXED, stays_straight | kinked)

    flexible = np.zeros(len(atom_kinds), dtype=bool)  # atoms at which an angle or a bond is free
    flexible[centres[~fixed_angle]] = True
    # A bent triangle is left to its three distances, as SHAKE would hold it.
    sizes = np.bincount(fragment)[fragment]
    sizes[centres[(bent | kinked) & (sizes[centres] == 3)]] = 0
    candidate = ~np.isin(fragment, fragment[flexible | (sizes < 3)])
    body = rigid_sets(sample, np.where(candidate, fragment, -1), atom_kinds)

    free = bonds[~fixed]
    flexible[free] = True
    unjoined = _in_several_fragments(molecules, fragment) & ~np.isin(molecules, molecules[flexible])
    rigid_molecule = rigid_sets(sample, np.where(unjoined, molecules, -1), atom_kinds)
    body = np.where(rigid_molecule >= 0, len(fragment) + rigid_molecule, body)

    hinged = changes_shape(sample, body, atom_kinds, masses)
    body[hinged] = -1
    if (across_hinge := hinged[centres] & ~bonded).any():
        alike = same_length(sample, spans, angle_kinds)
        span_verdicts[across_hinge] = Verdict.FREE
        span_verdicts[across_hinge & alike] = Verdict.PROBABLY_FIXED
        fixed_angle &= alike | ~across_hinge

    doubtful_spans = spans[bent & np.isin(span_verdicts, WEAK)]
    doubtful = np.concatenate([bonds[np.isin(verdicts, WEAK)], doubtful_spans])
    aliased = free[_too_fast(sample, free, pair_kinds(atom_kinds[free], bond_kinds[~fixed]))]
    spans = spans[(bent | kinked) & fixed_angle]
    found = DetectedConstraints(bonds[fixed], spans, body, doubtful, aliased)
    lacks_bonds = _in_several_fragments(molecules, fragments(bonds, len(atom_kinds)))
    molecules = np.where(lacks_bonds & ((rigid_molecule < 0) | hinged), molecules, -1)
    return with_unbonded(sample, found, molecules=molecules, atom_kinds=atom_kinds, masses=masses)


def _judge_or_pool(sample: Sample, pairs: Ints, kinds: Ints, element_kinds: Ints) -> Ints:
    """Where a kind has too few pairs to tell, go by all the pairs of the same elements."""
    verdicts = judge(sample, pairs, kinds)
    weak = np.isin(verdicts, WEAK)
    if weak.any():
        weak &= np.bincount(element_kinds)[element_kinds] > np.bincount(kinds)[kinds]
        verdicts[weak] = judge(sample, pairs, element_kinds)[weak]
    return verdicts


def _bending(sample: Sample, triples: Ints, kinds: Ints) -> tuple[Mask, Mask]:
    """Say which (end, centre, end) angles are ever bent, and which have sin θ ≈ 0 throughout."""
    first, second = (sample.separations(triples[:, ends]) for ends in ([1, 0], [1, 2]))
    length_product = np.sqrt(dot(first, first) * dot(second, second))
    cosine = ratio(dot(first, second), length_product)
    sine_limit = np.maximum(2e-3, 4 * ratio(sample.resolution, np.sqrt(length_product)))
    seen = np.isfinite(cosine).any(axis=0)

    def or_as_its_kind(flags: Mask) -> Mask:
        if seen.all():
            return flags
        return np.where(seen, flags, kind_medians(np.where(seen, flags, np.nan), kinds) == 1)

    bent = np.asarray((cosine > _STRAIGHT_COSINE).any(axis=0))
    straight = np.asarray(~(1 - cosine**2 >= sine_limit**2).any(axis=0))
    return or_as_its_kind(bent), or_as_its_kind(straight)


def _keeps_its_kink(sample: Sample, triples: Ints) -> Mask:
    """Flag the fixed ones, (k,), among angles θ that are nearly straight.

    Bending changes the distance across one in proportion to sin θ, so the limits shrink by that.
    """
    if not len(triples):
        return np.zeros(0, dtype=bool)
    first, second = (sample.separations(triples[:, ends]) for ends in ([1, 0], [1, 2]))
    sine = frame_mean(ratio(norm(np.cross(first, second)), norm(first) * norm(second)))
    lengths = lengths_of(second - first)
    steady = np.maximum(lengths.spread, sample.noise) < 0.02 * sine * lengths.vector_spread
    steady &= lengths.frames >= 3
    if sample.velocities is not None:
        ratios = ke_ratios(second - first, differences(sample.velocities, triples[:, ::2]))
        steady |= ratios < (0.02 * sine) ** 2
    return np.asarray(steady)


def _in_several_fragments(molecules: Ints, fragment: Ints) -> Mask:
    """Flag the atoms, (N,), of molecules that fixed bonds do not join into one fragment."""
    _, first, which = np.unique(molecules, return_index=True, return_inverse=True)
    return (molecules >= 0) & np.isin(which, which[fragment != fragment[first][which]])


def _too_fast(sample: Sample, bonds: Ints, kinds: Ints) -> Mask:
    """Flag flexible bonds that vibrate too fast for the spacing of the frames.

    By equipartition a bond has the same mean square velocity along itself as across. So a stretch
    of frequency ω advances by ω·h = √(⟨Δr⊥²⟩ / var|r|) in the time h between frames, even where it
    is aliased. Δr⊥ is the step of the bond vector r along one direction across itself.
    """
    if len(sample) < SUCCESSIVE or not len(bonds):
        return np.zeros(len(bonds), dtype=bool)
    vectors = sample.separations(bonds)
    lengths = norm(vectors)
    steps = np.diff(vectors[:SUCCESSIVE], axis=0)
    across = frame_mean(dot(steps, steps) - np.diff(lengths[:SUCCESSIVE], axis=0) ** 2) / 2
    seen = np.isfinite(across)

    def by_kind(values: Floats) -> Floats:
        return totals(kinds[seen], values[seen], kinds.max() + 1)

    mean = ratio(by_kind(frame_mean(lengths)), by_kind(np.ones(len(bonds))))
    variance = frame_mean((lengths - mean[kinds]) ** 2)
    phase = np.sqrt(ratio(by_kind(across), by_kind(variance), 0.0))
    return phase[kinds] > _ALIASED_PHASE
