"""Finding constraints in a few frames of a run: fixed bonds, fixed angles and rigid bodies.

Most topologies do not say which bonds were constrained. distances.py judges single distances, and
this module chooses which to judge. Shapes are for K frames, N atoms and k pairs.

Before that, the positions must go with their box and their velocities. A file may lack the box that
its molecules were wrapped into. A fit to a reference structure rotates the positions, and usually
leaves the box and the velocities as they were. Either would make fixed bonds look free.
"""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, dot, ratio, totals
from trajtemp.physics.detection.bodies import (
    DetectedConstraints,
    changes_shape,
    rigid_sets,
    set_sizes,
    with_unbonded,
)
from trajtemp.physics.detection.distances import (
    ENOUGH_PAIRS,
    FEWEST_FRAMES,
    FIXED_KE_RATIO,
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
_STRAIGHT_SINE = 2e-3  # of an angle that is held straight
_ROUNDING_STEPS = 4  # of the grid, which rounding may add to a length or to a kink
_FIXED_KINK = 0.02  # the stretch across a fixed angle that is nearly straight, over its sine
SUCCESSIVE = 5  # frames that a sample starts with; the rest may be spread out
_ALIASED_PHASE = 1.8  # radians of a vibration per frame, past which a nine-point derivative fails
_LEFT_OUT_WHOLE = 50  # atoms in a molecule; of a larger one, only the ends of split bonds are
_FEWEST_BONDS, _MOST_BONDS = 12, 2000  # to find a rotation from
_LEAST_REMOVED, _LEAST_GAIN = 2e-3, 3  # the mean cos² that it must end, and over what it leaves
_TOO_LONG, _SPANNING = 2.5, 0.35  # a bond across a face, over the usual one and over the system
_LONGEST_KIND = 2  # times the median of all bonds, past which a kind's own median is not trusted
_JOINED, _ROUGHLY_JOINED = 3e-3, 0.5  # relative error of a joined bond, among many and among few
_MISJOINED_ONE_IN = 3  # of the bonds across faces, past which the box is the wrong one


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
    rounding = _ROUNDING_STEPS * ratio(sample.resolution, np.sqrt(length_product))
    seen = np.isfinite(cosine).any(axis=0)

    def or_as_its_kind(flags: Mask) -> Mask:
        if seen.all():
            return flags
        return np.where(seen, flags, kind_medians(np.where(seen, flags, np.nan), kinds) == 1)

    bent = np.asarray((cosine > _STRAIGHT_COSINE).any(axis=0))
    straight = np.asarray(~(1 - cosine**2 >= np.maximum(_STRAIGHT_SINE, rounding) ** 2).any(axis=0))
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
    steady = np.maximum(lengths.spread, sample.noise) < _FIXED_KINK * sine * lengths.vector_spread
    steady &= lengths.frames >= FEWEST_FRAMES
    if sample.velocities is not None:
        ratios = ke_ratios(second - first, differences(sample.velocities, triples[:, ::2]))
        steady |= ratios < (_FIXED_KINK * sine) ** 2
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


def without_split_bonds(sample: Sample, bonds: Ints, kinds: Ints) -> Sample | None:
    """Leave out the atoms of bonds that cross a face, if the box does not join them again.

    Return None if it does join them.
    """
    if not len(bonds):
        return None
    stored = norm(differences(sample.positions, bonds))
    crossing = _crossing(sample, stored, kinds)
    if not crossing.any():
        return None
    # Joined by the right box, they are about as long as the others of their kind.
    low, high = np.full((2, kinds.max() + 1), np.nan)
    others = np.where(crossing, np.nan, stored)
    np.fmin.at(low, kinds, np.fmin.reduce(others, axis=0))
    np.fmax.at(high, kinds, np.fmax.reduce(others, axis=0))
    few = np.bincount(kinds, np.isfinite(others).sum(axis=0)) < ENOUGH_PAIRS
    margin = (high - low) + np.where(few, _ROUGHLY_JOINED, _JOINED) * high
    margin += _ROUNDING_STEPS * sample.resolution
    joined = norm(sample.separations(bonds))
    wrong = (joined < (low - margin)[kinds]) | (joined > (high + margin)[kinds])
    if sample.box.exists and _MISJOINED_ONE_IN * (wrong & crossing).sum() <= crossing.sum():
        return None

    molecule = fragments(bonds, sample.positions.shape[1])
    small, positions = set_sizes(molecule) <= _LEFT_OUT_WHOLE, sample.positions.copy()
    for frame, split in zip(positions, crossing, strict=True):
        frame[bonds[split]] = np.nan
        frame[small & np.isin(molecule, molecule[bonds[split]])] = np.nan
    return replace(sample, positions=positions, unwrapped=None)


def _crossing(sample: Sample, stored: Floats, kinds: Ints) -> Mask:
    """Flag the (K, k) stored lengths that are far too long for a bond, and span the system."""
    shortest = np.fmin.reduce(stored, axis=0)
    if np.isnan(shortest).all():
        return np.zeros(stored.shape, dtype=bool)
    usual = np.fmin(kind_medians(shortest, kinds), _LONGEST_KIND * np.nanmedian(shortest))
    too_long = stored > _TOO_LONG * usual
    if not too_long.any():
        return np.asarray(too_long)
    positions = sample.positions[sample.placed.sum(axis=1).argmax()]
    extent = np.nanmax(positions, axis=0) - np.nanmin(positions, axis=0)
    return np.asarray(too_long & (stored > _SPANNING * extent[extent > 0].min(initial=np.inf)))


def with_velocities_rotated(sample: Sample, bonds: Ints, kinds: Ints) -> Sample | None:
    """Rotate each frame's velocities as its positions were, or return None if they were not.

    The bonds that have one length throughout are taken as fixed. If their atoms move along them,
    and one rotation of all the velocities ends that, the positions were rotated by it.
    """
    if sample.velocities is None or len(bonds) < _FEWEST_BONDS:
        return None
    stride = max(len(bonds) // (10 * _MOST_BONDS), 1)
    bonds, kinds = bonds[::stride], kinds[::stride]
    repeated = (np.bincount(kinds)[kinds] * len(sample)) >= FEWEST_FRAMES
    fixed = bonds[same_length(sample, bonds, kinds) & repeated]
    fixed = fixed[:: max(len(fixed) // _MOST_BONDS, 1)]
    if len(fixed) < _FEWEST_BONDS:
        return None
    rotations, before, after = [], [], []
    for r, u in zip(sample.separations(fixed), differences(sample.velocities, fixed), strict=True):
        moving = norm(r) * norm(u) > 0
        r, u = r[moving] / norm(r[moving])[:, None], u[moving] / norm(u[moving])[:, None]
        if len(r) < _FEWEST_BONDS:
            return None
        rotations.append(_rotation_across(directions=r, velocities=u))
        before.append(np.mean(dot(r, u) ** 2))
        after.append(np.mean(dot(r, u @ rotations[-1]) ** 2))
    # These are means of cos², which is a third for a free pair.
    left, removed = float(np.mean(after)), float(np.mean(before))
    if left > FIXED_KE_RATIO or removed < max(_LEAST_GAIN * left, _LEAST_REMOVED):
        return None
    return replace(sample, velocities=sample.velocities @ np.array(rotations))


def _rotation_across(*, directions: Floats, velocities: Floats) -> Floats:
    """Return the rotation R, (3, 3), that best gives (u R) · r = 0 for all (k, 3) unit u and r.

    That is linear in the nine entries of R. The rotation nearest to the least-squares solution is
    refined by small turns θ, each of which changes u · r by θ · (u × r).
    """
    products = (velocities[:, :, None] * directions[:, None, :]).reshape(-1, 9)
    rotation = _nearest_rotation(np.linalg.eigh(products.T @ products)[1][:, 0].reshape(3, 3))
    for _ in range(4):
        turned = velocities @ rotation
        turn = np.linalg.lstsq(np.cross(turned, directions), -dot(turned, directions), None)[0]
        rotation = _nearest_rotation(rotation + np.cross(turn, rotation))
    return rotation


def _nearest_rotation(matrix: Floats) -> Floats:
    """Return the rotation that is nearest to a matrix, or to its negative."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right * np.sign(np.linalg.det(left @ right)))
