"""Each limit behind a warning or a refusal, from a little below and a little above.

A case is a function of one number, and its verdict at two values.
"""

import numpy as np
import pytest

from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box, Frames
from trajtemp.physics import bias, configurational, consistency, health, periodic
from trajtemp.physics.bins.grid import Centre
from trajtemp.physics.differences import faults, stencils
from trajtemp.physics.dof import constraints, elimination
from trajtemp.physics.line_fits import Line, Profile
from trajtemp.physics.members import Members, Selection
from trajtemp.physics.statistics import error_of_mean
from trajtemp.physics.thermal import Thermal, relative_kurtosis

NO_BOX = Box.absent()


def on_either_side(cases):
    return pytest.mark.parametrize(("decide", "verdicts"), cases.values(), ids=list(cases))


def along_x(values):
    return np.multiply.outer(values, [1.0, 0, 0])


def cubes(*widths):
    return Box(np.zeros((len(widths), 3)), np.multiply.outer(widths, np.eye(3)))


def frame_of(positions):
    """One frame of unit masses at rest, in a box of 10."""
    first, masses = np.zeros(1, int), np.ones(len(positions))
    atoms = {"positions": positions, "unwrapped": positions, "velocities": 0 * positions}
    return Frames(np.array([len(masses)]), cubes(10), first, first, first, masses=masses, **atoms)


def has_step(size, dof=1e9, nearby=0.0, rows=15):
    """The logarithm of T rises by ``size`` in the middle, and by ``nearby`` at the start."""
    temperatures = np.exp(size * (np.arange(rows) >= 7) + nearby * (np.arange(rows) >= 1))
    return len(consistency.temperature_steps(temperatures=temperatures, dof=np.full(rows, dof))[0])


def move_together(gap, noise):
    """Two fast atoms make the spread of the five velocities 1."""
    velocities = along_x([[-gap, 0, gap, -np.sqrt(2.5), np.sqrt(2.5)]])
    return consistency.moving_together(velocities, noise=noise)[0]


def never_integrated(own, other):
    """So many of each of two kinds of 100 atoms keep their velocities."""
    changes = np.concatenate([np.arange(100) >= own, np.arange(100) >= other])
    velocities = along_x([np.ones(200), 1 + changes])
    return consistency.never_integrated(velocities, positions=None, kinds=np.arange(200) // 100)[0]


def is_held(step, resolution):
    positions = np.array([[0.0, 10], [step, 9]])[..., None] * np.ones(3)
    return consistency.held_in_place(positions, box=cubes(0, 0), resolution=resolution, dim=3)[0]


def are_in_step(slack):
    return consistency._in_step_with_others(np.ones((3, 4, 3)), slack)[0]


def axes_without_flow(energy):
    velocities = np.sqrt([1, 1, energy]) * np.array([[[1], [-1]]])
    return len(consistency._axes_without_flow(velocities, np.ones(2)))


def has_centre(gathered):
    """Two atoms at the angles ±θ around the box have the mean cos θ."""
    frames = frame_of(along_x([-1, 1]) * 10 * np.arccos(gathered) / (2 * np.pi))
    try:
        Centre(selection=Selection()).added_to(frames)
    except InputError:
        return False
    return True


def counts_in_kurtosis(share):
    """The mean velocity takes 0.01 from each of 100 atoms."""
    frames = frame_of(np.zeros((100, 3)))
    thermal = Thermal.of(bias.Bias(), Members.of(frames, Selection(), None))
    shares = np.full((100, 3), share + 0.01)
    return relative_kurtosis(thermal, velocities=frames.v, shares=shares, dim=3)[1][0] > 0


MOTION = {
    "step": (has_step, {0.16: 0, 0.2: 1}),
    "step in scatter": (lambda x: has_step(x, dof=200), {0.7: 0, 0.9: 1}),
    "step among others": (lambda x: has_step(1, nearby=1 / x), {4.3: 0, 5.7: 1}),
    "rows for a step": (lambda n: has_step(1, rows=n), {14: 0, 15: 1}),
    "same velocity": (lambda x: move_together(x, 1e-3), {5.2e-3: True, 6.8e-3: False}),
    "same in much noise": (lambda x: move_together(x, 1), {0.017: True, 0.023: False}),
    "nearly all": (lambda n: never_integrated(n, 0), {94: False, 96: True}),
    "nearly none": (lambda n: never_integrated(100, n), {4: True, 6: False}),
    "still": (lambda x: is_held(x, 0), {8.5e-6: True, 1.15e-5: False}),
    "still on a grid": (lambda x: is_held(x, 0.01), {0.013: True, 0.017: False}),
    "too coarse": (are_in_step, {0.043: True, 0.057: False}),
    "flow": (axes_without_flow, {1.12: 3, 1.18: 2}),
    "centre": (has_centre, {0.085: False, 0.115: True}),
    "kurtosis": (counts_in_kurtosis, {0.21: False, 0.29: True}),
}


@on_either_side(MOTION)
def test_motion_of_atoms(decide, verdicts):
    assert {value: decide(value) for value in verdicts} == verdicts


def cross(part, length=1.0):
    """Four unit masses, with the moments 2 L² (p, 1, 1 + p) for the ``part`` p."""
    return length * np.array([[1, 0, 0], [-1, 0, 0], [0, part**0.5, 0], [0, -(part**0.5), 0]])


def rotation_axes(part):
    positions = cross(part)[None]
    return consistency.rotation_energy(
        velocities=0 * positions, positions=positions, masses=np.ones(4)
    )[1]


def fitted_axes(part, length):
    return bias._inertia(Members.of(frame_of(cross(part, length)), Selection(), None))[1].sum()


def body_losses(part):
    shape, pairs = constraints.Geometry(cross(part), None, NO_BOX, 0.0), np.zeros((0, 2), int)
    return constraints.Constraints.of(
        masses=np.ones(4), pairs=pairs, body=np.zeros(4, int), dim=3, geometry=shape
    ).total


def independent_sides(steps):
    """A flat triangle of height h leaves its last side a pivot of 3 h², here (steps × grid)²."""
    positions = np.array([[-1, 0, 0], [0, steps * 1e-3 / np.sqrt(3), 0], [1, 0, 0]])
    shape = constraints.Geometry(positions, None, NO_BOX, 1e-3)
    return len(constraints._independent(np.array([[0, 1], [1, 2], [0, 2]]), np.ones(3), shape))


def is_too_tangled(size):
    chain = np.column_stack([np.arange(size - 1), np.arange(1, size)])
    try:
        elimination._cores(chain, np.arange(size - 1), np.ones(size, bool))
    except elimination.TooTangled:
        return True
    return False


SHAPES = {
    "axes of the whole": (rotation_axes, {8.5e-7: 2, 1.15e-6: 3}),
    "axes of temp/rotate": (lambda x: fitted_axes(x, 0.1), {8.5e-7: 2, 1.15e-6: 3}),
    "its determinant": (lambda x: fitted_axes(x / 8, 1), {8.5e-7: 2, 1.15e-6: 3}),
    "its long rod": (lambda x: fitted_axes(x, 100), {8.5e-11: 2, 1.15e-10: 3}),
    "linear body": (body_losses, {8.5e-8: 7, 1.15e-7: 6}),
    "flat on a grid": (independent_sides, {2.6: 2, 3.4: 3}),
    "tangled": (is_too_tangled, {8000: False, 8001: True}),
}


@on_either_side(SHAPES)
def test_shapes(decide, verdicts):
    assert {value: decide(value) for value in verdicts} == verdicts


def box_is_wrong(error, crossing=6, others=100, kinks=0.0):
    """Some atoms step across a face of a box of 10, and the others stay inside with ``kinks``."""
    wrapped = np.tile([[9.7], [9.9], [0.1 + error]], crossing)
    inside = 5 + np.outer([0, 0, 1], np.broadcast_to(kinks, others))
    positions = along_x(np.concatenate([wrapped, inside], axis=1))
    return periodic.error_of_length(positions=positions, box=cubes(10)) > 0


def has_outside(gap, others):
    """Atoms fill the box up to one ``gap``, and the next widest is ``others``."""
    return periodic._outside(np.append(0, np.linspace(others, 1 - gap, 200))) is not None


def window(steps):
    """Nine frames with no box, from (8, atoms) steps."""
    positions = along_x(np.cumsum(np.vstack([0 * steps[0], steps]), axis=0))
    return {"positions": list(positions), "boxes": [NO_BOX] * 9, "counts": np.array([len(steps.T)])}


def rows_change_order(longest):
    return faults.rows_change_order(**window(np.tile([longest, 1.0, 1.0], (8, 1))))[0]


def has_gap(longest, resolution=0.0, atoms=32):
    steps = np.outer([1, 1, 1, longest, 1, 1, 1, 1], np.ones(atoms))
    frame = {"index": np.array([4]), "complete": np.array([True])}
    return faults.first_gap(**window(steps), **frame, resolution=resolution) is not None


def is_left_out_of_fit(step):
    """The other atoms all take a step of 1, which leaves no internal motion."""
    steps, positions = along_x([[step, 1, 1, 1]] * 2), np.array([cross(1)] * 2)
    return faults.rigid_motion(positions=positions, steps=steps, masses=np.ones(4)).internal < 1e-9


def box_carries_atoms(square):
    """The box grows by 0.01 in a frame, and stretches the atoms by √square of that."""
    times, start = np.arange(-4, 5), along_x([0.0, 5.0])
    (derivative,) = stencils.differentiate(
        positions=[start * (1 + np.sqrt(square) * 0.001 * time) for time in times],
        boxes=[cubes(10 + 0.01 * time) for time in times],
        counts=np.array([2]),
        interval=np.ones(1),
        resolution=np.zeros(1),
        complete=np.array([True]),
        remap=stencils.AffineRemap(np.eye(3, dtype=bool), may_shrink_wrap=True),
        stencils=[stencils.Stencil.NINE],
    )
    return derivative.velocities[1, 0] < 0


def has_one_rate(change):
    return stencils.central_box_rate([cubes(9), cubes(10), cubes(11 + change)], np.ones((2, 1)))[1]


def grows_steadily(rate, scatter=0.0):
    boxes = cubes(10 - rate, 10 + rate * scatter, 10 + rate)
    return stencils.steady_box_rate(boxes, np.ones(2)).any()


POSITIONS = {
    "crossings": (lambda n: box_is_wrong(0.01, crossing=n), {5: False, 6: True}),
    "most cross": (lambda n: box_is_wrong(0.01, crossing=n), {90: True, 110: False}),
    "kink": (lambda x: box_is_wrong(x, kinks=0.01), {0.026: False, 0.034: True}),
    "kink from rounding": (box_is_wrong, {2.6e-4: False, 3.4e-4: True}),
    "others with kinks": (
        lambda n: box_is_wrong(0.01, kinks=0.01 * (np.arange(100) < n)),
        {8: True, 12: False},
    ),
    "outside": (lambda x: has_outside(x, 0.01), {0.17: False, 0.23: True}),
    "clear outside": (lambda x: has_outside(0.3, 0.3 / x), {2.6: False, 3.4: True}),
    "jump": (rows_change_order, {17: False, 23: True}),
    "gap": (has_gap, {1.4: False, 1.8: True}),
    "gap on a grid": (lambda x: has_gap(2, resolution=1 / x), {1.3: False, 1.7: True}),
    "atoms for a gap": (lambda n: has_gap(2, atoms=n), {31: False, 32: True}),
    "outlier": (is_left_out_of_fit, {8.5: False, 11.5: True}),
    "carried": (box_carries_atoms, {0.043: False, 0.057: True}),
    "one rate": (has_one_rate, {8.5e-4: True, 1.15e-3: False}),
    "steady rate": (lambda x: grows_steadily(1, x), {0.017: True, 0.023: False}),
    "rate from rounding": (grows_steadily, {1.7e-6: False, 2.3e-6: True}),
}


@on_either_side(POSITIONS)
def test_positions_and_boxes(decide, verdicts):
    assert {value: decide(value) for value in verdicts} == verdicts


def has_error(count):
    return np.isfinite(error_of_mean((-1.0) ** np.arange(count)).error)


def has_own_error(series):
    return health.judged(0.0, series, single=99.0).error != 99


def square_wave(samples):
    """Each half period is worth two independent samples."""
    return np.repeat((-1.0) ** np.arange(samples // 2), 40)


def fast_wave(share):
    """A wave of frequency ω has 1 / (1 + 2 cos ω) independent samples for each of 24 values."""
    return np.sin(np.arccos((1 / share - 1) / 2) * np.arange(1, 25))


def is_visible(size, error):
    """The slope is 1, with no error."""
    places = np.arange(4.0)
    line = Line.through(places=places, weights=np.ones(4))
    return Profile(places, np.zeros((20, 4)))._if_visible(size, error, line) > 0


def line_has_error(count):
    return np.isfinite(Profile(np.ones(1), np.arange(count)[:, None] * 1.0).error(np.ones(1)))


def has_weight(pairs):
    products = configurational.Products(np.array([pairs]), np.ones((1, 8)), np.eye(8)[None])
    return configurational.fitted_weights(products).any()


def disagrees(weight=0.5, count=20):
    """The class with this weight has two shapes whose temperatures are off, either way."""
    blocks = 1 + 1e-3 * np.random.default_rng(0).normal(size=(count, 2, 2, 4))
    blocks[:, 0, 0, :2] += [0.5, -0.5]
    weights = np.outer([weight, 1 - weight], np.ones(4))
    return configurational.disagreement(blocks, weights).chance < 1e-6


STATISTICS = {
    "samples": (has_error, {11: False, 12: True}),
    # Once in a thousand times, a Gaussian is over 3.29 deviations from its mean.
    "false alarms": (
        lambda x: health.judged(x, np.ones(1), 1).significant,
        {3.25: False, 3.33: True},
    ),
    "correlated": (lambda n: has_own_error(square_wave(n)), {22: False, 28: True}),
    "uncorrelated": (lambda x: has_own_error(fast_wave(x)), {0.7: False, 0.9: True}),
    "significant bend": (lambda x: is_visible(x, 1), {2.9: False, 3.7: True}),
    "visible bend": (lambda x: is_visible(x, 0), {0.085: False, 0.115: True}),
    "stretches": (line_has_error, {4: False, 5: True}),
    "pairs of a class": (has_weight, {99: False, 100: True}),
    "weight of a class": (disagrees, {0.043: False, 0.057: True}),
    "blocks": (lambda n: disagrees(count=n), {9: False, 10: True}),
}


@on_either_side(STATISTICS)
def test_statistics(decide, verdicts):
    assert {value: decide(value) for value in verdicts} == verdicts
