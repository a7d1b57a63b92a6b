"""From fixed distances that follow no bond to rigid bodies. Shapes are for N atoms and k pairs."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask
from trajtemp.core.record import record
from trajtemp.physics.detection import unbonded
from trajtemp.physics.detection.bodies import (
    SMALL,
    changes_shape,
    judge_within,
    pairs_within,
    set_sizes,
)
from trajtemp.physics.detection.distances import Sample, Verdict, differences, norm
from trajtemp.physics.graph import NO_PAIRS, among, distinct, fragments
from trajtemp.physics.periodic import follow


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
    doubtful = np.concatenate([found.doubtful, weak])
    doubtful = np.concatenate([doubtful, new[unclear[new[:, 0]]]])
    return replace(found, spans=spans, body=body, doubtful=doubtful)


def _links(body: Ints) -> Ints:
    """Return pairs that join the atoms of each body."""
    members = np.flatnonzero(body >= 0)
    if not len(members):
        return NO_PAIRS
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
    far = (np.abs(sample.separations(pairs) @ sample.box.inverse * periodic) > 0.4).any(axis=(0, 2))
    if followed is not None:
        lengths = norm(differences(followed[None], pairs)[0] @ box.edges[0])
        width = 1 / norm(box.inverse[0].T)[periodic].max()
        far |= placed[pairs].all(axis=1) & (lengths > 0.5 * width)
    return np.asarray(far)
