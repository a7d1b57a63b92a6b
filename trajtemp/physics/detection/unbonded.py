"""Finding fixed distances between atoms that no known bond or molecule joins.

A rigid body may be a part of a molecule, span several, or be in a file that names none. Its atoms
are nearly always close in order of id, so a few such pairs tell whether a search is worthwhile.
These pairs have no kind to be judged with, so each must show by itself that it is fixed.

Shapes are for K frames, N atoms and k pairs.
"""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, dot, ratio
from trajtemp.core.frames import Box
from trajtemp.core.record import record
from trajtemp.physics.detection.distances import (
    BY_CHANCE,
    FEWEST_FRAMES,
    FIXED_KE_RATIO,
    FIXED_SPREAD,
    FREE_KE_RATIO,
    SOME,
    STEADY_STRETCH,
    Sample,
    Verdict,
    differences,
    judge,
    ke_ratios,
    lengths_of,
    norm,
    pair_kinds,
)
from trajtemp.physics.graph import NO_PAIRS, adjacency, distinct, fragments

_PROBED = 2000  # atoms, and as many again of rare kinds
_RARE = 20  # a kind is rare if it has under one atom in so many
_RUN = 16  # successive atoms that are probed together
_NEIGHBOURS = 8
_LARGE_BODY = 7  # atoms
_FIXED_COSINES = (2e-4, 2e-3, 0.05)  # rigid bodies, the same in coarser files, and SHAKE
_DEVIATIONS, _SPARE_PAIRS = 4.5, 1.5  # by which a count of those must exceed what chance gives
_LENGTH_CLASS = 3e-4  # the relative width of a class of equal lengths
_FEWEST_ALIKE, _SHARE_ALIKE = 10, 0.03  # of the pairs, that must be in one such class
_LATTICE_DIRECTIONS = 8  # the most in which a lattice is taken to have one length
_STEADY_NOISE, _TURNED_NOISE = 2, 30  # times Sample.noise: in a fixed length, and in a real turn
_FREE_EXCESS = 3  # times the spread of a fixed length, past which a pair is free
_WIDEST_CHANGE = 6  # of those spreads, between two frames
TURNED = 0.05  # the spread of a component over the length, from which a pair has turned
_CERTAIN_FRAMES = 5  # in which a pair must keep its length, if that is all it shows
_ACROSS, _ROUGHLY_ACROSS = 5e-4, 3e-3  # a fixed pair's cosine with no rounding, and with any


def probed_atoms(atom_kinds: Ints) -> Ints:
    """Return runs of successive atoms from all over the system, and those of rare kinds."""
    size, counts = len(atom_kinds), np.bincount(atom_kinds)
    rare = np.flatnonzero((counts < size // _RARE)[atom_kinds])
    return np.union1d(_runs(size), rare[_runs(len(rare))])


def _runs(size: int) -> Ints:
    if size <= _PROBED:
        return np.arange(size)
    runs = _PROBED // _RUN
    starts = np.arange(runs) * (size - _RUN) // (runs - 1)
    return (starts[:, None] + np.arange(_RUN)).ravel()


def _apart(atoms: Ints, places: int) -> Ints:
    return np.stack([atoms[:-places], atoms[places:]], axis=1)


def _pairs_in_order(atoms: Ints, atom_kinds: Ints) -> Ints:
    """Pair each atom with the next two, and with the next two of its own kind."""
    by_kind = atoms[np.argsort(atom_kinds[atoms], kind="stable")]
    return np.concatenate([_apart(order, gap) for order in (atoms, by_kind) for gap in (1, 2)])


def _nearest_pairs(sample: Sample, *, centres: Ints, atoms: Ints, count: int) -> Ints:
    """Pair each centre with so many of the nearest atoms. The tilt of the box is ignored."""
    from scipy.spatial import KDTree

    frame = int(sample.placed[:, atoms].sum(axis=1).argmax())
    placed, box = sample.placed[frame], sample.box[frame : frame + 1]
    centres, atoms = centres[placed[centres]], atoms[placed[atoms]]
    if len(atoms) < 2 or not len(centres):
        return NO_PAIRS
    positions, periods = sample.positions[frame], None
    if box.exists:
        periods = norm(box.edges[0])
        fractions = box.fractions(positions, np.array([len(positions)])) % 1
        positions = np.minimum(fractions, 1 - 1e-12) * periods
    count = min(count, len(atoms) - 1)
    nearest = KDTree(positions[atoms], boxsize=periods).query(positions[centres], count + 1)[1]
    return np.stack([np.repeat(centres, count), atoms[nearest[:, 1:].ravel()]], axis=1)


def _is_set_by_hand(velocities: Floats) -> Mask:
    """Flag relative velocities of zero or along one axis, as walls and ramps have them."""
    return np.asarray(np.count_nonzero(velocities, axis=-1) < 2)


def hints_at_fixed_distances(
    *, positions: Floats, velocities: Floats | None, box: Box, atom_kinds: Ints
) -> bool:
    """Say whether one frame of (n, 3) atoms, in order of id, is worth a search."""
    orders = [np.arange(len(positions))]
    if len(positions) < 2:
        return False
    if (np.diff(atom_kinds) < 0).any():
        orders.append(np.argsort(atom_kinds, kind="stable"))
    for order in orders:
        vectors = box.shortest(np.diff(positions[order], axis=0), np.array([len(order) - 1]))
        if velocities is not None:
            kinds = pair_kinds(atom_kinds[_apart(order, 1)])
            if _many_move_across(vectors, np.diff(velocities[order], axis=0), kinds):
                return True
        if _many_share_a_length(vectors):
            return True
    return False


def _many_move_across(vectors: Floats, velocities: Floats, kinds: Ints) -> bool:
    """Take the (k, 3) separations and relative velocities of pairs.

    Between free atoms the cosine of the angle between them is uniform, so a share ε of the pairs
    has it under ε. Fixed pairs add to that share.
    """
    cosines = np.abs(ratio(dot(velocities, vectors), norm(velocities) * norm(vectors)))
    cosines[_is_set_by_hand(velocities)] = np.nan
    tested = np.bincount(kinds, np.isfinite(cosines))
    for limit in _FIXED_COSINES:
        chance = limit * tested
        most = chance + _DEVIATIONS * np.sqrt(chance) + _SPARE_PAIRS
        if (np.bincount(kinds, cosines < limit) > most).any():
            return True
    return False


def _many_share_a_length(vectors: Floats) -> bool:
    """Molecules have one length in many directions, where a lattice has it in a few."""
    lengths = norm(vectors)
    vectors, lengths = vectors[lengths > 0], lengths[lengths > 0]
    classes = np.rint(np.log(lengths) / _LENGTH_CLASS)
    _, alike, counts = np.unique(classes, return_inverse=True, return_counts=True)
    if counts.max(initial=0) < max(_FEWEST_ALIKE, _SHARE_ALIKE * len(lengths)):
        return False
    commonest = alike == counts.argmax()
    directions = np.rint(20 * np.abs(vectors[commonest] / lengths[commonest, None]))
    return len(set((directions @ [1, 21, 441]).tolist())) > _LATTICE_DIRECTIONS


@record
class PairTests:
    """What each of k pairs shows by itself. One that shows nothing is False throughout."""

    certain: Mask  # it has turned, and kept its length
    likely: Mask  # it looks fixed, as up to 0.3% of free pairs do for a moment
    free: Mask


def examine_pairs(sample: Sample, pairs: Ints) -> PairTests:
    vectors = sample.separations(pairs)
    lengths = lengths_of(vectors)
    frames, spread, turn = lengths.frames, lengths.spread, lengths.vector_spread
    limit = np.hypot(FIXED_SPREAD * lengths.mean, _STEADY_NOISE * sample.noise)
    steady, free = spread < limit, spread > _FREE_EXCESS * limit
    turned = turn > np.maximum(TURNED * lengths.mean, _TURNED_NOISE * sample.noise)
    precise = sample.noise < FIXED_SPREAD * lengths.mean  # or rounding could hide a vibration
    certain = steady & turned & precise & (frames >= _CERTAIN_FRAMES)
    likely = steady & (np.maximum(spread, sample.noise / 2) < STEADY_STRETCH * turn)
    likely &= frames >= FEWEST_FRAMES
    if sample.velocities is not None:
        velocities = differences(sample.velocities, pairs)
        ratios = ke_ratios(vectors, velocities)
        rounding = 2 * ratio(sample.resolution, lengths.mean)
        cosine_limit = np.minimum(_ACROSS + rounding, _ROUGHLY_ACROSS)
        across = (ratios < 2 * cosine_limit**2) & (steady | (frames == 1))
        across &= ~_is_set_by_hand(velocities).all(axis=0)
        slow = ~(ratios > FREE_KE_RATIO)
        certain, likely = (certain & slow) | (across & turned), (likely & slow) | across
        free |= (frames == 1) & (ratios > FIXED_KE_RATIO)
    return PairTests(certain, likely | certain, free)


def free_share(
    sample: Sample, *, centres: Ints, atoms: Ints, atom_kinds: Ints, reach: float
) -> float:
    """Return the share of the ``centres`` that clearly move against the nearest of the ``atoms``.
    One that has none within ``reach`` shows nothing."""
    pairs = _nearest_pairs(sample, centres=centres[_runs(len(centres))], atoms=atoms, count=1)
    if not len(pairs):
        return 0.0
    free = judge(sample, pairs, pair_kinds(atom_kinds[pairs])) == Verdict.FREE
    if len(sample) >= _CERTAIN_FRAMES:  # a fix may hold only some of a kind
        free &= examine_pairs(sample, pairs).free
    return float(np.mean(free & (norm(sample.separations(pairs)) < reach).any(axis=0)))


def _may_be_fixed(sample: Sample, pairs: Ints) -> Mask:
    """Rule out most free pairs cheaply, by their lengths in the first and the last frame."""
    ends = np.array([0, -1])
    two = replace(sample, positions=sample.positions[ends], box=sample.box[ends])
    first, last = norm(two.separations(pairs))
    limit = _WIDEST_CHANGE * np.hypot(FIXED_SPREAD * first, sample.noise)
    return np.asarray(~(np.abs(last - first) > limit))


def _fixed_among(sample: Sample, pairs: Ints, atom_kinds: Ints) -> Ints:
    """Keep the pairs that are certain, and the likely ones that chance does not explain: those
    that form triangles, and lone pairs of successive atoms, if those are common for their kinds."""
    if not len(pairs):
        return pairs
    tested = np.flatnonzero(_may_be_fixed(sample, pairs))
    if not len(tested):
        return NO_PAIRS
    tests = examine_pairs(sample, pairs[tested])
    likely, kept = tested[tests.likely], tests.certain[tests.likely]
    successive = pairs[:, 1] - pairs[:, 0] == 1
    kinds = pair_kinds(atom_kinds[pairs], successive.astype(np.int64))
    sizes = np.bincount(kinds)
    common = np.bincount(kinds[likely], minlength=len(sizes)) >= BY_CHANCE + SOME * sizes
    if len(likely) >= 3 and not kept.all():
        graph = adjacency(pairs[likely], len(atom_kinds))
        graph = graph + graph.T
        kept |= np.asarray((graph @ graph)[tuple(pairs[likely].T)]).ravel()
    alone = ~np.isin(pairs[likely], pairs[likely[kept]]).any(axis=1)
    kept |= alone & successive[likely] & common[kinds[likely]]
    return np.asarray(pairs[likely[kept]])


def _between(pairs: Ints, fragment: Ints) -> Ints:
    return distinct(pairs[fragment[pairs[:, 0]] != fragment[pairs[:, 1]]])


def probe(sample: Sample, *, atoms: Ints, atom_kinds: Ints, fragment: Ints) -> Ints:
    """Test a few pairs among ``atoms``, and return the fixed ones, (k, 2).

    Atoms that share a number in ``fragment``, (N,), are known to be joined, and are not paired.
    """
    pairs = _pairs_in_order(atoms[probed_atoms(atom_kinds[atoms])], atom_kinds)
    return _fixed_among(sample, _between(pairs, fragment), atom_kinds)


def search(sample: Sample, *, atoms: Ints, atom_kinds: Ints, fragment: Ints) -> tuple[Ints, Ints]:
    """Return the fixed pairs among ``atoms``, and all that were tested, if ``probe`` finds any."""
    if not len(probe(sample, atoms=atoms, atom_kinds=atom_kinds, fragment=fragment)):
        return NO_PAIRS, NO_PAIRS
    near = _nearest_pairs(sample, centres=atoms, atoms=atoms, count=_NEIGHBOURS)
    pairs = _between(np.concatenate([_pairs_in_order(atoms, atom_kinds), near]), fragment)
    fixed = _fixed_among(sample, pairs, atom_kinds)

    # A large body may have outlying atoms, with free ones in between.
    joined = fragments(fixed, len(fragment))
    centres = np.flatnonzero(np.bincount(joined)[joined] >= _LARGE_BODY)
    if not 0 < len(centres) <= _PROBED:
        return fixed, pairs
    wider = _nearest_pairs(sample, centres=centres, atoms=atoms, count=8 * _NEIGHBOURS)
    pairs = _between(np.concatenate([pairs, wider]), fragment)
    fixed = _fixed_among(sample, pairs, atom_kinds)
    if whole := sample.as_unwrapped():  # and parts that are over half a box apart
        fixed = distinct(np.concatenate([fixed, _fixed_among(whole, pairs, atom_kinds)]))
    return fixed, pairs
