"""Finding constraints in a few frames of a run: fixed bonds, fixed angles and rigid bodies.

Most topologies do not say which bonds were constrained. distances.py judges single distances, and
this module chooses which to judge. Shapes are for K frames, N atoms and k pairs.
"""

from dataclasses import replace

import numpy as np

from trajtemp.arrays import Floats, Ints, Mask, dot, ratio, totals
from trajtemp.physics import unbonded
from trajtemp.physics.bodies import (
    SMALL,
    changes_shape,
    judge_within,
    pairs_within,
    rigid_sets,
    set_sizes,
)
from trajtemp.physics.distances import (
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
from trajtemp.physics.graph import NO_PAIRS, angles, distinct, fragments, pair_keys
from trajtemp.record import record

_STRAIGHT_COSINE = -0.98  # of an angle whose bending hardly shows in the distance across it
SUCCESSIVE = 5  # frames that a sample starts with; the rest may be spread out
_ALIASED_PHASE = 1.8  # radians of a vibration per frame, past which a nine-point derivative fails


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
    bonded = _among(spans, bonds[fixed])  # in a ring of three, which says nothing of other angles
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
    return _with_unbonded(sample, found, molecules=molecules, atom_kinds=atom_kinds, masses=masses)


def _with_unbonded(
    sample: Sample, found: DetectedConstraints, *, molecules: Ints, atom_kinds: Ints, masses: Floats
) -> DetectedConstraints:
    """Add the fixed distances that follow no bond. ``molecules`` are those that lack bonds.

    The atoms that they join are a rigid body if no two of them are seen to be free. Otherwise a
    small cluster keeps its distances, and a large one is in doubt, as some may have been missed.
    """
    size = len(masses)
    known = np.concatenate([found.bonds, found.spans, _links(found.body)])
    fragment = fragments(known, size)
    within, verdicts = judge_within(sample, molecules, atom_kinds)
    verdicts[fragment[within[:, 0]] == fragment[within[:, 1]]] = -1  # judged as bonds and angles
    atoms = np.flatnonzero((masses > 0) & sample.placed.any(axis=0))
    new, tested = unbonded.search(sample, atoms=atoms, atom_kinds=atom_kinds, fragment=fragment)
    weak = within[(verdicts == Verdict.PROBABLY_FIXED) & ~_among(within, new)]
    new = distinct(np.concatenate([new, within[verdicts >= Verdict.PROBABLY_FIXED]]))
    if not len(new):
        return found

    cluster = fragments(np.concatenate([known, new]), size)
    cluster[~np.isin(cluster, cluster[new])] = -1
    small = set_sizes(cluster) <= SMALL
    inside = np.concatenate([pairs_within(np.where(small, cluster, -1)), tested])
    inside = inside[(cluster[inside[:, 0]] == cluster[inside[:, 1]]) & (cluster[inside[:, 0]] >= 0)]
    inside = distinct(inside[~_among(inside, np.concatenate([known, new]))])
    tests = unbonded.examine_pairs(sample, inside)
    free = tests.free | (_among(inside, within[verdicts == Verdict.FREE]) & ~tests.likely)
    rigid = (cluster >= 0) & ~np.isin(cluster, cluster[inside[free & ~_is_far(sample, inside)]])
    # Fewer distances than a flat body has cannot show that a large cluster is rigid.
    distances = np.bincount(cluster[np.concatenate([known, new])[:, 0]] + 1, minlength=size + 1)
    rigid &= small | (distances[cluster + 1] >= 2 * set_sizes(cluster) - 3)
    hinged = changes_shape(sample, np.where(rigid, cluster, -1), atom_kinds, masses)

    body = np.where(cluster >= 0, -1, found.body)
    body[rigid] = body.max() + 1 + cluster[rigid]
    had_body = np.isin(cluster, cluster[(found.body >= 0) & (cluster >= 0)])
    unclear = hinged | (~rigid & (~small | had_body))
    spans = np.concatenate([found.spans, new, inside[tests.likely]])
    doubtful = np.concatenate([found.doubtful, weak])
    doubtful = np.concatenate([doubtful, new[unclear[new[:, 0]]]])
    return replace(found, spans=spans, body=body, doubtful=doubtful)


def _among(pairs: Ints, others: Ints) -> Mask:
    return np.isin(pair_keys(pairs), pair_keys(others))


def _links(body: Ints) -> Ints:
    """Return pairs that join the atoms of each body."""
    members = np.flatnonzero(body >= 0)
    if not len(members):
        return NO_PAIRS
    members = members[np.argsort(body[members], kind="stable")]
    links = np.stack([members[:-1], members[1:]], axis=1)
    return np.asarray(links[body[links[:, 0]] == body[links[:, 1]]])


def _is_far(sample: Sample, pairs: Ints) -> Mask:
    """Flag the pairs, (k,), whose minimum image may not be the one within their body."""
    fractions = sample.separations(pairs) @ sample.box.inverse * sample.box.periodic
    return np.asarray((np.abs(fractions) > 0.4).any(axis=(0, 2)))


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
