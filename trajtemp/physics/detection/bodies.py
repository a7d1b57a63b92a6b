"""Finding rigid bodies: whether given sets of atoms, such as molecules, are rigid in whole or in
part, and which bodies are made by fixed distances that follow no bond.

Shapes are for K frames and N atoms. ``sets`` is (N,), with a number for each atom's set, or -1.
Sets of the same size and composition are of one species, and are judged together, atom by atom.
"""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, dot, ratio, totals
from trajtemp.core.record import record
from trajtemp.physics.detection import unbonded
from trajtemp.physics.detection.distances import (
    ENOUGH_PAIRS,
    Sample,
    Verdict,
    differences,
    judge,
    kind_medians,
    lengths_of,
    norm,
    same_length,
)
from trajtemp.physics.graph import NO_PAIRS, among, distinct, equal_pairs, fragments
from trajtemp.physics.inertia import STRAIGHT, Inertia
from trajtemp.physics.periodic import follow

SMALL = 12  # atoms in a set of which every pair can be tested
FEW_FRAMES = 2  # which do not show a slow change of shape in the lengths
_HINGE_MOTIONS = 0.3  # free internal motions, of which a hinge has 1 and a rigid body none
_COMMON_SPECIES = 30  # sets, which are believed to be rigid even if they have hardly turned
_FAR = 0.4  # of the box along an axis, near enough to a half for another image to be the nearest


@record
class _Sets:
    """The n atoms that are in S sets, set after set."""

    members: Ints  # (n,)
    which: Ints  # (n,) the set of each, from 0
    first: Ints  # (S,) where each set starts among the members
    sizes: Ints  # (S,)
    species: Ints  # (S,)

    @property
    def place(self) -> Ints:
        """Each member's place in its set, (n,)."""
        return np.arange(len(self.members)) - self.first[self.which]


def _arranged(sets: Ints, atom_kinds: Ints) -> _Sets:
    members = np.flatnonzero(sets >= 0)
    members = members[np.argsort(sets[members], kind="stable")]
    _, first, which, sizes = np.unique(
        sets[members], return_index=True, return_inverse=True, return_counts=True
    )
    composition = totals(which, np.sqrt(atom_kinds[members] + 2.0), len(sizes)).round(6)
    species = np.unique(composition + 1j * sizes, return_inverse=True)[1]
    return _Sets(members, which, first, sizes, species)


def set_sizes(sets: Ints) -> Ints:
    """Return the size of each atom's set, (N,), or 0 if it is in none."""
    _, which, sizes = np.unique(sets, return_inverse=True, return_counts=True)
    return np.where(sets >= 0, sizes[which], 0)


def pairs_within(sets: Ints) -> Ints:
    """Return every two atoms that are in the same set, (k, 2)."""
    members = np.flatnonzero(sets >= 0)
    members = members[np.argsort(sets[members], kind="stable")]
    return np.asarray(members[np.stack(equal_pairs(sets[members]), axis=1)])


def rigid_sets(sample: Sample, sets: Ints, atom_kinds: Ints) -> Ints:
    """Keep the sets in which every atom holds its distance from four of the others."""
    if (sets < 0).all():
        return sets
    arranged = _arranged(sets, atom_kinds)
    members, which, sizes = arranged.members, arranged.which, arranged.sizes
    keys = arranged.species[which] * len(members) + arranged.place
    rigid = np.ones(len(sizes), dtype=bool)
    for third in range(4):
        reference = members[arranged.first + (sizes - 1) * third // 3][which]
        tested = np.flatnonzero((reference != members) & rigid[which])
        pairs = np.stack([reference, members], axis=1)[tested]
        kinds = np.unique(keys[tested], return_inverse=True)[1]
        verdicts = judge(sample, pairs, kinds, far=sizes.max() > SMALL)
        rigid[which[tested[verdicts < Verdict.PROBABLY_FIXED]]] = False
    kept = np.full_like(sets, -1)
    kept[members[rigid[which]]] = sets[members[rigid[which]]]
    return kept


def changes_shape(sample: Sample, sets: Ints, atom_kinds: Ints, masses: Floats) -> Mask:
    """Flag the atoms, (N,), of small sets whose velocities are not those of a rigid body.

    A hinge that is nearly flat bends while hardly changing any distance, which a few frames miss.
    But its kinetic energy shows. With w = v − V − ω × r, the number of free internal motions is
    about 3 Σ m w² / Σ m (ω × r)², because rotation has three.
    """
    flagged, sizes = np.zeros(len(sets), dtype=bool), set_sizes(sets)
    sets = np.where((sizes > 3) & (sizes <= SMALL), sets, -1)
    if sample.velocities is None or len(sample) > FEW_FRAMES or (sets < 0).all():
        return flagged
    arranged = _arranged(sets, atom_kinds)
    members, which, count = arranged.members, arranged.which, len(arranged.sizes)
    offsets = sample.separations(np.stack([members[arranged.first][which], members], axis=1))[-1]
    m, v = masses[members], sample.velocities[-1, members]
    whole = np.isfinite(totals(which, dot(offsets, v), count))[which, None]
    offsets, v = np.where(whole, offsets, 0.0), np.where(whole, v, 0.0)

    inertia = Inertia.of(sets=which, size=count, masses=m, positions=offsets)
    v = v - ratio(totals(which, m[:, None] * v, count), inertia.mass[:, None], 0.0)[which]
    spin = inertia.spin(v, 1.0 * (inertia.principal > STRAIGHT * inertia.principal[:, 2:]))
    species = arranged.species[which]
    internal = np.bincount(species, m * dot(v - spin, v - spin))
    rotation = np.bincount(species, m * dot(spin, spin))
    flagged[members] = (3 * internal > _HINGE_MOTIONS * rotation)[species]
    return flagged


def judge_within(sample: Sample, sets: Ints, atom_kinds: Ints) -> tuple[Ints, Ints]:
    """Return every pair within the small sets, (k, 2), and a Verdict on each, (k,)."""
    sets = np.where(set_sizes(sets) <= SMALL, sets, -1)
    if (sets < 0).all():
        return NO_PAIRS, np.zeros(0, dtype=np.int64)
    arranged = _arranged(sets, atom_kinds)
    first, second = equal_pairs(arranged.which)
    pairs, place = arranged.members[np.stack([first, second], axis=1)], arranged.place
    keys = (arranged.species[arranged.which[first]] * SMALL + place[first]) * SMALL + place[second]
    kinds = np.unique(keys, return_inverse=True)[1]
    verdicts = judge(sample, pairs, kinds)
    # Among so many pairs, some of a rare species are slow for a moment by chance.
    count = np.bincount(kinds)[kinds]
    if len(sample) <= FEW_FRAMES:
        verdicts[~same_length(sample, pairs, kinds)] = Verdict.FREE
        chance = count < ENOUGH_PAIRS
    else:
        lengths = lengths_of(sample.separations(pairs))
        turn = kind_medians(ratio(lengths.vector_spread, lengths.mean), kinds)
        chance = (count < _COMMON_SPECIES) & (turn < unbonded.TURNED)
    verdicts[chance] = np.minimum(verdicts[chance], Verdict.PROBABLY_FREE)
    return pairs, verdicts


@record
class DetectedConstraints:
    """The outcome of a search."""

    bonds: Ints  # (k, 2) fixed bonds
    spans: Ints  # (k, 2) fixed distances across angles, or between atoms with no bond
    body: Ints  # (N,) the rigid body of each atom, or -1
    doubtful: Ints  # (k, 2) distances on which the evidence is weak
    aliased: Ints  # (k, 2) flexible bonds that vibrate too fast for these frames


def with_unbonded(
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
    weak = within[(verdicts == Verdict.PROBABLY_FIXED) & ~among(within, new)]
    new = distinct(np.concatenate([new, within[verdicts >= Verdict.PROBABLY_FIXED]]))
    if not len(new):
        return found

    cluster = fragments(np.concatenate([known, new]), size)
    cluster[~np.isin(cluster, cluster[new])] = -1
    small = set_sizes(cluster) <= SMALL
    inside = np.concatenate([pairs_within(np.where(small, cluster, -1)), tested])
    inside = inside[(cluster[inside[:, 0]] == cluster[inside[:, 1]]) & (cluster[inside[:, 0]] >= 0)]
    inside = distinct(inside[~among(inside, np.concatenate([known, new]))])
    tests = unbonded.examine_pairs(sample, inside)
    free = tests.free | (among(inside, within[verdicts == Verdict.FREE]) & ~tests.likely)
    if whole := sample.as_unwrapped():
        free &= ~unbonded.examine_pairs(whole, inside).likely
    free &= ~_is_far(sample, inside, fixed=np.concatenate([found.bonds, new]))
    rigid = (cluster >= 0) & ~np.isin(cluster, cluster[inside[free]])
    # Fewer distances than a flat body has cannot show that a large cluster is rigid.
    distances = np.bincount(cluster[np.concatenate([known, new])[:, 0]] + 1, minlength=size + 1)
    rigid &= small | (distances[cluster + 1] >= 2 * set_sizes(cluster) - 3)
    hinged = changes_shape(sample, np.where(rigid, cluster, -1), atom_kinds, masses)

    body = np.where(cluster >= 0, -1, found.body)
    body[rigid] = body.max() + 1 + cluster[rigid]
    had_body = np.isin(cluster, cluster[(found.body >= 0) & (cluster >= 0)])
    unclear = hinged | (~rigid & (~small | had_body))
    spans = np.concatenate([found.spans, new, inside[tests.likely]])
    doubtful = np.concatenate([found.doubtful, weak, new[unclear[new[:, 0]]]])
    return replace(found, spans=spans, body=body, doubtful=doubtful)


def _links(body: Ints) -> Ints:
    """Return pairs that join the atoms of each body."""
    members = np.flatnonzero(body >= 0)
    members = members[np.argsort(body[members], kind="stable")]
    links = np.stack([members[:-1], members[1:]], axis=1)
    return np.asarray(links[body[links[:, 0]] == body[links[:, 1]]])


def _is_far(sample: Sample, pairs: Ints, *, fixed: Ints) -> Mask:
    """Flag the pairs, (k,), whose minimum image may not be the one that ``fixed`` pairs lead to."""
    frame = int(sample.placed.sum(axis=1).argmax())
    placed, box = sample.placed[frame], sample.box[frame : frame + 1]
    if not box.exists or not any(box.periodic):
        return np.zeros(len(pairs), dtype=bool)
    fixed, periodic = fixed[placed[fixed].all(axis=1)], np.array(box.periodic)
    fractions = box.fractions(np.nan_to_num(sample.positions[frame]), np.array([len(placed)]))
    followed = follow(fractions, fixed, fragments(fixed, len(placed)), periodic)
    apart = np.abs(sample.separations(pairs) @ sample.box.inverse * periodic)
    far = (apart > _FAR).any(axis=(0, 2))
    if followed is not None:
        lengths = norm(differences(followed[None], pairs)[0] @ box.edges[0])
        width = 1 / norm(box.inverse[0].T)[periodic].max()
        far |= placed[pairs].all(axis=1) & (lengths > width / 2)
    return np.asarray(far)
