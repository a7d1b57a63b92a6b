"""Each limit in the search for constraints, from a little below and a little above.

A case is a function of one number, and its verdict at two values. Lengths are 1 unless stated.
"""

import numpy as np
import pytest

from trajtemp.core.frames import Box
from trajtemp.physics.detection import bodies, detect, distances, unbonded, water
from trajtemp.physics.detection.distances import Lengths, Sample, Verdict

FREE, MAYBE_FREE, MAYBE_FIXED, FIXED = Verdict
NO_BONDS = np.zeros((0, 2), int)
ANGLE = np.array([[0, 1, 2]])


def on_either_side(cases):
    return pytest.mark.parametrize(("decide", "verdicts"), cases.values(), ids=list(cases))


def one_kind(count):
    return np.zeros(count, int)


def sample_of(positions, velocities=None, *, resolution=0.0, noise=0.0, width=0.0):
    """Take (frames, atoms, 3) arrays. A grid of spacing q gives a length the noise q / √6."""
    box = Box.single(np.zeros(3), width * np.eye(3)) if width else Box.absent()
    boxes, grid = box[one_kind(len(positions))], resolution or noise * np.sqrt(6)
    return Sample(np.asarray(positions, float), velocities, None, boxes, grid)


def dimers(vectors, velocities=None, **more):
    """Return a sample with these (frames, k, 3) separations and relative velocities, the pairs,
    and one kind for all."""

    def atoms(relative):
        return np.stack([np.zeros_like(relative), relative], axis=2).reshape(len(relative), -1, 3)

    vectors = np.asarray(vectors, float)
    moving = None if velocities is None else atoms(np.asarray(velocities, float))
    pairs = np.arange(2 * vectors.shape[1]).reshape(-1, 2)
    return sample_of(atoms(vectors), moving, **more), pairs, one_kind(len(pairs))


def along_x(lengths):
    return np.multiply.outer(lengths, [1.0, 0, 0])


def at_cosines(cosines):
    """Return unit vectors with these cosines to x, in the plane of no two axes."""
    return along_x(cosines) + np.outer(np.sqrt(1 - np.square(cosines)), [0, 0.6, 0.8])


def snapshot(ke_ratios, **more):
    """One frame of pairs with these ratios of kinetic energy along to across, 2 cot²."""
    ratios = np.array(ke_ratios)
    velocities = at_cosines(np.sqrt(ratios / (2 + ratios)))
    return dimers([along_x(np.ones(len(ratios)))], [velocities], **more)


def on_a_cone(spread, turn, frames, count=1):
    """Return separations whose length has this spread, and whose components have that ``turn``."""
    wave = np.arange(frames) % 2
    lengths = 1 + spread * (wave - wave.mean()) / wave.std(ddof=1)
    radius = turn * np.sqrt(3 * (frames - 1) / frames)
    circle = radius * np.exp(2j * np.pi * np.arange(frames) / frames)
    vectors = np.column_stack([np.sqrt(lengths**2 - radius**2), circle.real, circle.imag])
    return np.repeat(vectors[:, None], count, axis=1)


def lengths_with(spreads, turn=1.0, frames=10):
    ones = np.ones(len(spreads))
    return Lengths(np.full(len(spreads), frames), ones, np.array(spreads), turn * ones)


def by_length(spread, others=(), noise=0.0, **more):
    """One pair in ten frames may exceed the noise by the factor 1 + 3 / √9 = 2."""
    lengths = lengths_with([spread, *others], **more)
    return distances._by_length(lengths, one_kind(1 + len(others)), noise)[0]


def exactly_constant(spread, resolution):
    return distances._exactly_constant(lengths_with([spread]), one_kind(1), resolution)[0]


def same_length(lengths, noise=0.0):
    return distances.same_length(*dimers([along_x(lengths)], noise=noise))[0]


def clearly_free(spread, count):
    return distances.clearly_free(*dimers(on_a_cone(spread, 0.2, 2, count)))[0]


LOOSE = [0.05] * 9  # the spreads of other pairs of the kind
LENGTHS = {
    "fixed": (by_length, {2.6e-4: FIXED, 3.4e-4: MAYBE_FIXED}),
    "nearly fixed": (by_length, {4e-4: MAYBE_FIXED, 5e-4: MAYBE_FREE}),
    "free": (by_length, {8.5e-4: MAYBE_FREE, 1.15e-3: FREE}),
    "fixed in noise": (lambda x: by_length(x, noise=0.01), {0.021: FIXED, 0.027: MAYBE_FIXED}),
    "free in noise": (lambda x: by_length(x, noise=0.01), {0.028: MAYBE_FIXED, 0.035: FREE}),
    "clear of noise": (
        lambda x: by_length(x, turn=x, noise=1e-5),
        {3.4e-5: MAYBE_FREE, 4.6e-5: FREE},
    ),
    "fixed stretch": (lambda x: by_length(2e-4, turn=2e-4 / x), {0.21: FIXED, 0.29: MAYBE_FIXED}),
    "free stretch": (lambda x: by_length(2e-4, turn=2e-4 / x), {0.35: MAYBE_FIXED, 0.45: FREE}),
    "stretch in noise": (
        lambda x: by_length(2e-4, turn=2e-4 / x, noise=1e-4),
        {0.43: MAYBE_FIXED, 0.57: MAYBE_FREE},
    ),
    "frames of a kind": (lambda n: by_length(2e-4, frames=n), {3: MAYBE_FIXED, 4: FIXED}),
    "stray pair": (lambda x: by_length(x, [1e-6] * 9), {8e-4: FIXED, 1e-3: FREE}),
    "standing out": (lambda x: by_length(2e-3, [2e-3 / x] * 9), {85: FIXED, 115: FREE}),
    "far stray pair": (lambda x: by_length(x, [2e-4] * 9), {2.6e-3: FIXED, 3.4e-3: FREE}),
    "constant pair": (lambda x: by_length(x, LOOSE), {8.5e-5: FIXED, 1.15e-4: FREE}),
    "its stretch": (lambda x: by_length(5e-5, LOOSE, turn=5e-5 / x), {2.6e-3: FIXED, 3.4e-3: FREE}),
    "its share": (lambda n: by_length(5e-5, [0.05] * n), {43: FIXED, 57: FREE}),
    "its frames": (lambda n: by_length(5e-5, LOOSE, frames=n), {3: FREE, 4: FIXED}),
    "exact pair": (lambda x: by_length(x, LOOSE, frames=3), {8.5e-6: FIXED, 1.15e-5: FREE}),
    "frames if exact": (lambda n: by_length(1e-6, LOOSE, frames=n), {2: FREE, 3: FIXED}),
    "no spring": (lambda x: exactly_constant(x, 0), {8.5e-6: True, 1.15e-5: False}),
    "no spring, fine grid": (lambda x: exactly_constant(x, 1e-4), {5.2e-5: True, 6.8e-5: False}),
    "no spring, coarse": (lambda x: exactly_constant(x, 0.01), {8.5e-5: True, 1.15e-4: False}),
    "one length": (lambda x: same_length([1, 1, 1 + x]), {8e-4: True, 1e-3: False}),
    "one in noise": (lambda x: same_length([1, 1, 1 + x], 0.01), {0.026: True, 0.034: False}),
    "share of one": (lambda n: same_length([1] * n + [2] * (100 - n)), {66: False, 84: True}),
    "vibrating": (lambda x: clearly_free(x, 5), {0.0085: False, 0.0115: True}),
    "vibrating pairs": (lambda n: clearly_free(0.05, n), {4: False, 5: True}),
}


@on_either_side(LENGTHS)
def test_lengths(decide, verdicts):
    assert {value: decide(value) for value in verdicts} == verdicts


def by_speed(*groups):
    """Judge the first pair in one frame of (ratio of kinetic energies, number of pairs)."""
    return distances.judge(*snapshot(np.repeat(*zip(*groups, strict=True))))[0]


def moves_along(fast):
    return distances.moves_along(*snapshot([1.0] * fast + [0.0] * (20 - fast))[:2])


VELOCITIES = {
    "fixed": (lambda x: by_speed((x, 1)), {0.043: MAYBE_FIXED, 0.057: MAYBE_FREE}),
    "free": (lambda x: by_speed((x, 1)), {0.21: MAYBE_FREE, 0.29: FREE}),
    "certain": (lambda x: by_speed((x, 1)), {8.5e-9: FIXED, 1.15e-8: MAYBE_FIXED}),
    "enough pairs": (lambda n: by_speed((0.03, n)), {9: MAYBE_FIXED, 10: FIXED}),
    "low": (lambda x: by_speed((x, 4)), {0.0085: FIXED, 0.0115: MAYBE_FIXED}),
    "low pairs": (lambda n: by_speed((0.005, n)), {3: MAYBE_FIXED, 4: FIXED}),
    "fast": (lambda x: by_speed((x, 3)), {0.085: MAYBE_FREE, 0.115: FREE}),
    "fast pairs": (lambda n: by_speed((0.15, n)), {2: MAYBE_FREE, 3: FREE}),
    "slow": (lambda x: by_speed((x, 10), (1, 10)), {8.5e-4: MAYBE_FREE, 1.15e-3: FREE}),
    "slow pairs": (lambda n: by_speed((1e-4, n), (1, 200 - n)), {20: FREE, 26: MAYBE_FREE}),
    "exact": (lambda x: by_speed((x, 50), (1, 50)), {8.5e-8: FIXED, 1.15e-7: MAYBE_FREE}),
    "exact pairs": (lambda n: by_speed((1e-9, n), (1, 12)), {6: MAYBE_FREE, 7: FIXED}),
    "held": (lambda x: by_speed((x, 1), (1e-9, 50), (1, 50)), {8.5e-6: FIXED, 1.15e-5: FREE}),
    "pairs between": (
        lambda n: by_speed((1e-9, 100), (0.01, n), (1, 100)),
        {55: FIXED, 71: MAYBE_FIXED},
    ),
    "fast among exact": (lambda n: by_speed((1, n), (1e-9, 1000 - n)), {17: FIXED, 23: FREE}),
    "ignoring constraints": (moves_along, {9: False, 11: True}),
}


@on_either_side(VELOCITIES)
def test_velocities(decide, verdicts):
    assert {value: decide(value) for value in verdicts} == verdicts


def kinked(sine):
    return np.array([[[-1, 0, 0], [0, 0, 0], [np.sqrt(1 - sine**2), sine, 0]]])


def bending(sine, resolution=0.0):
    sample = sample_of(kinked(sine), resolution=resolution)
    bent, straight = detect._bending(sample, ANGLE, one_kind(1))
    return "bent" if bent[0] else "straight" if straight[0] else "kinked"


def keeps_kink(root_of_ke_ratio):
    """The sine is 0.1."""
    positions, velocities = kinked(0.1), np.zeros((1, 3, 3))
    span = positions[0, 2] - positions[0, 0]
    velocities[0, 2] = span / np.linalg.norm(span) * root_of_ke_ratio + [0, 0, np.sqrt(2)]
    return detect._keeps_its_kink(sample_of(positions, velocities), ANGLE)[0]


def is_aliased(phase, frames=6):
    """A bond of length 1 ± a that turns by θ in a frame has the phase θ / (√2 a)."""
    steps = np.arange(frames)
    ends = (1 + 0.01 * (-1) ** steps) * np.exp(1j * steps * phase * 0.01 * np.sqrt(2))
    return detect._too_fast(*dimers(np.column_stack([ends.real, ends.imag, 0 * steps])[:, None]))[0]


def crosses(length, extent=1.0, kind=0):
    sample, stored = sample_of([along_x([0, extent])]), np.array([[length] + [1.0] * 9])
    return detect._crossing(sample, stored, np.array([kind] + [0] * 9))[0, 0]


def box_joins(errors, inside=100):
    """Some bonds cross a face of a box of 10, which makes them too long by these errors."""
    vectors = along_x([*(9 - np.array(errors)), *[1] * inside])
    return detect.without_split_bonds(*dimers([vectors], width=10)) is None


def is_left_out_whole(atoms):
    chain = np.column_stack([np.arange(atoms - 1), np.arange(1, atoms)])
    sample = sample_of([along_x([*range(atoms - 1), 1000])])
    return not detect.without_split_bonds(sample, chain, one_kind(atoms - 1)).placed.any()


def finds_rotation(added, left=0.0, count=2000):
    """Bonds have a cos² of ``left`` to their velocities. Turning those by θ adds θ² / 3 to it."""
    first, second = np.random.default_rng(0).normal(size=(2, count, 3))
    along, across = (
        one / np.linalg.norm(one, axis=1)[:, None] for one in (first, np.cross(first, second))
    )
    velocities = across + np.sqrt(left) * along * (-1) ** np.arange(count)[:, None]
    cosine, sine = np.sqrt(1 - 3 * added), np.sqrt(3 * added)
    turned = velocities @ [[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]
    return detect.with_velocities_rotated(*dimers([along], [turned])) is not None


BONDS = {
    "bent": (bending, {0.17: "kinked", 0.23: "bent"}),
    "straight": (bending, {1.7e-3: "straight", 2.3e-3: "kinked"}),
    "straight on a grid": (lambda x: bending(x, 0.01), {0.034: "straight", 0.046: "kinked"}),
    "fixed kink": (keeps_kink, {1.7e-3: True, 2.3e-3: False}),
    "aliased": (is_aliased, {1.55: False, 2.05: True}),
    "successive frames": (lambda n: is_aliased(3, n), {4: False, 5: True}),
    "too long": (crosses, {2.2: False, 2.8: True}),
    "too long a kind": (lambda x: crosses(x, kind=1), {4.3: False, 5.7: True}),
    "spanning": (lambda x: crosses(5, extent=5 / x), {0.3: False, 0.4: True}),
    "joined": (lambda x: box_joins([x]), {2.6e-3: True, 3.4e-3: False}),
    "joined among few": (lambda x: box_joins([x], 5), {0.43: True, 0.57: False}),
    "few": (lambda n: box_joins([0.1], n), {9: True, 10: False}),
    "misjoined": (lambda n: box_joins([0.1] * n + [0] * (30 - n)), {9: True, 11: False}),
    "left out whole": (is_left_out_whole, {50: True, 51: False}),
    "rotated": (finds_rotation, {1.7e-3: False, 2.3e-3: True}),
    "gain": (lambda x: finds_rotation((x - 1) * 0.005, 0.005), {2.6: False, 3.4: True}),
    "bonds for a rotation": (lambda n: finds_rotation(0.1, count=n), {11: False, 12: True}),
}


@on_either_side(BONDS)
def test_bonds_and_angles(decide, verdicts):
    assert {value: decide(value) for value in verdicts} == verdicts


def move_across(cosine, count, total=1000):
    velocities = at_cosines([cosine] * count + [0.5] * (total - count))
    return unbonded._many_move_across(along_x(np.ones(total)), velocities, one_kind(total))


def share_a_length(count=12, others=0, directions=10, gap=0.0):
    """So many pairs have one of two lengths, ``gap`` apart. The others all differ."""
    turns = np.arange(count) % directions * 0.15
    lengths = np.exp(gap / 2 * (-1) ** np.arange(count))
    alike = np.column_stack([np.cos(turns), np.sin(turns), 0 * turns]) * lengths[:, None]
    return unbonded._many_share_a_length(np.concatenate([alike, along_x(2 + np.arange(others))]))


def shows(sample, pairs, _):
    tests = unbonded.examine_pairs(sample, pairs)
    return next((name for name in ("certain", "likely", "free") if getattr(tests, name)[0]), None)


def alone(spread, turn=0.3, frames=6, noise=0.0, moving=False):
    vectors = on_a_cone(spread, turn, frames)
    return shows(*dimers(vectors, np.cross(vectors, [1, 2, 3]) if moving else None, noise=noise))


def across(cosine, resolution=0.0):
    return shows(*snapshot([2 * cosine**2], resolution=resolution))


def may_be_fixed(change):
    return unbonded._may_be_fixed(*dimers(along_x([[1], [1 + change]]))[:2])[0]


def lone_pairs_count(count):
    sample, pairs, _ = snapshot([0.0] * count + [1.0] * (500 - count))
    return len(unbonded._fixed_among(sample, pairs, one_kind(1000))) > 0


UNBONDED = {
    "rigid cosine": (lambda x: move_across(x, 5), {1.7e-4: True, 2.3e-4: False}),
    "rounded cosine": (lambda x: move_across(x, 12), {1.7e-3: True, 2.3e-3: False}),
    "shaken cosine": (lambda x: move_across(x, 100), {0.043: True, 0.057: False}),
    "beyond chance": (lambda n: move_across(0.01, n), {78: False, 89: True}),
    "beyond it in 100": (lambda n: move_across(0, n, 100), {2: False, 3: True}),
    "beyond it in 400": (lambda n: move_across(0, n, 400), {2: False, 3: True}),
    "equal lengths": (lambda x: share_a_length(gap=x), {2.6e-4: True, 3.4e-4: False}),
    "number alike": (share_a_length, {9: False, 10: True}),
    "share alike": (lambda n: share_a_length(n, 1000 - n), {26: False, 34: True}),
    "lattice": (lambda n: share_a_length(directions=n), {8: False, 9: True}),
    "steady": (alone, {2.6e-4: "certain", 3.4e-4: None}),
    "steady in noise": (lambda x: alone(x, noise=2.9e-4), {5.7e-4: "certain", 7.4e-4: None}),
    "free": (alone, {8e-4: None, 1e-3: "free"}),
    "turned": (lambda x: alone(0, x), {0.043: "likely", 0.057: "certain"}),
    "turned in noise": (
        lambda x: alone(0, x, noise=0.005, moving=True),
        {0.13: "likely", 0.17: "certain"},
    ),
    "frames if certain": (lambda n: alone(0, frames=n), {4: "likely", 5: "certain"}),
    "frames if likely": (lambda n: alone(0, frames=n), {2: None, 3: "likely"}),
    "stretch": (lambda x: alone(1e-4, 1e-4 / x), {2.6e-3: "likely", 3.4e-3: None}),
    "across": (across, {4.3e-4: "likely", 5.7e-4: None}),
    "across on a grid": (lambda x: across(x, 0.01), {2.6e-3: "likely", 3.4e-3: None}),
    "change": (may_be_fixed, {1.55e-3: True, 2.05e-3: False}),
    "lone pairs": (lone_pairs_count, {12: False, 14: True}),
}


@on_either_side(UNBONDED)
def test_unbonded_atoms(decide, verdicts):
    assert {value: decide(value) for value in verdicts} == verdicts


def is_hinged(motions=1.0, atoms=4, frames=1):
    """A ring that turns at the speed 1 and grows at the speed b has 3 b² internal motions."""
    turns = 2 * np.pi * np.arange(atoms) / atoms
    ring = np.tile(np.column_stack([np.cos(turns), np.sin(turns), 0 * turns]), (frames, 1, 1))
    sample = sample_of(ring, np.cross([0, 0, 1], ring) + np.sqrt(motions / 3) * ring)
    return bodies.changes_shape(sample, one_kind(atoms), one_kind(atoms), np.ones(atoms))[0]


def within(sample, pairs, _):
    return bodies.judge_within(sample, pairs.ravel() // 2, one_kind(pairs.size))[1][0]


def turning(turn, count):
    return within(*dimers(on_a_cone(0, turn, 4, count)))


def is_far(part):
    sample, pairs, _ = dimers([along_x([10 * part])], width=10)
    return bodies._is_far(sample, pairs, fixed=NO_BONDS)[0]


BODIES = {
    "hinge": (is_hinged, {0.26: False, 0.34: True}),
    "small": (lambda n: is_hinged(atoms=n), {12: True, 13: False}),
    "few frames": (lambda n: is_hinged(frames=n), {2: True, 3: False}),
    "rare in one frame": (lambda n: within(*snapshot([0.0] * n)), {9: MAYBE_FREE, 10: FIXED}),
    "rare": (lambda n: turning(0.02, n), {29: MAYBE_FREE, 30: FIXED}),
    "rare but turning": (lambda x: turning(x, 5), {0.043: MAYBE_FREE, 0.057: FIXED}),
    "far": (is_far, {0.35: False, 0.45: True}),
}


@on_either_side(BODIES)
def test_bodies(decide, verdicts):
    assert {value: decide(value) for value in verdicts} == verdicts


def is_hydrogen(*masses):
    return water.weighs_like_hydrogen(np.array(masses), NO_BONDS)[-1]


def is_water(oxygen, hydrogen=2.014):
    masses, bonds = np.array([oxygen, hydrogen, hydrogen]), np.array([[0, 1], [0, 2]])
    return len(water.bonded_waters(bonds, masses, np.array([False, True, True]))) == 1


MASSES = {
    "lightest hydrogen": (is_hydrogen, {0.8: False, 1.0: True}),
    "heaviest hydrogen": (is_hydrogen, {4.05: True, 4.2: False}),
    "helium": (lambda x: is_hydrogen(4.0026 + x), {0.0043: False, 0.0057: True}),
    "in water": (lambda x: is_hydrogen(10.015 + x, 4, 4), {0.0043: True, 0.0057: False}),
    "lightest oxygen": (is_water, {15.4: False, 15.6: True}),
    "heaviest oxygen": (is_water, {16.05: True, 16.15: False}),
    "whole water": (lambda x: is_water(12.015 + x, 3), {0.085: True, 0.115: False}),
}


@on_either_side(MASSES)
def test_masses(decide, verdicts):
    assert {value: decide(value) for value in verdicts} == verdicts
