"""Each threshold on frames and their velocities, with an input a little to either side of it."""

from contextlib import nullcontext
from types import SimpleNamespace as Stub

import numpy as np
import pytest
from helpers import run, write_data, write_dump

from trajtemp.core.errors import InputError
from trajtemp.core.units import UNIT_STYLES
from trajtemp.physics.dof.rules import ExactRule
from trajtemp.physics.measurement import Measurement
from trajtemp.pipeline.batches import Windows
from trajtemp.pipeline.kinetic import accuracy
from trajtemp.pipeline.kinetic.other_motions import _check_columns
from trajtemp.pipeline.plan import _check_bins
from trajtemp.pipeline.recorded import _group_dof


def refusal(words, refused):
    return pytest.raises(InputError, match=words) if refused else nullcontext()


def windows(times, time_error=0.0, one_step=False):
    file = Stub(name="run")
    refs = [Stub(index=i, time=time, count=1, step=None, file=file) for i, time in enumerate(times)]
    clock = Stub(time=lambda ref: ref.time, error=lambda _: time_error, steps_per_frame=None)
    return list(Windows(range(9), clock, 4, lambda _: None, print, one_step)(refs))


@pytest.mark.parametrize(("frames", "one_step"), [(9, False), (3, True)])
@pytest.mark.parametrize(("delay", "refused"), [(0.85e-6, False), (1.15e-6, True)])
def test_frames_that_are_unevenly_spaced(frames, one_step, delay, refused):
    with refusal("unevenly spaced", refused):
        windows([*range(frames - 1), frames - 1 + delay], one_step=one_step)


@pytest.mark.parametrize(("part", "refused"), [(3.5e-3, False), (4.5e-3, True)])
def test_times_that_are_stored_too_coarsely(part, refused):
    with refusal("too coarsely", refused):
        windows(range(9), time_error=8 * part)


@pytest.fixture
def accuracy_of(monkeypatch):
    """Make the estimate for frames 1 τ apart, with given errors in place of measured ones."""

    def make(spacing=0.0, rounding=0.0, fit=None, limit=0.03):
        monkeypatch.setattr(accuracy, "find_fit", lambda *_: fit)
        monkeypatch.setattr(accuracy.Accuracy, "_parts", (spacing, rounding))
        monkeypatch.setattr(accuracy.Accuracy, "add", lambda *_: None)
        monkeypatch.setattr(accuracy.Accuracy, "_doubts", lambda _: ())
        system = Stub(
            name="run",
            units=UNIT_STYLES["lj"],
            converter=Stub(clock=Stub(time=float)),
            bonds=Stub(pairs=[], unbonded_hydrogens=False),
            evidence=Stub(detected=None),
            stated=Stub(position_doubts=()),
            frame=None,
            first=Stub(count=1_000_000),
        )
        plan, trajectory = Stub(one_step=None, measurements=()), Stub(sample=range)
        return accuracy.Accuracy(system, trajectory, plan, limit, Stub(warn_once=print))

    return make


@pytest.mark.parametrize(("error", "refused"), [(0.08, False), (0.1, True)])
def test_no_limit_allows_frames_that_have_lost_their_memory(accuracy_of, error, refused):
    with refusal("any amount", refused):
        accuracy_of(spacing=error, limit=1)._judge("")


@pytest.mark.parametrize(("error", "advice"), [(0.072, "about 0.6 "), (0.088, "about 0.02 ")])
def test_the_spacing_that_is_advised_is_scaled_from_a_small_error(accuracy_of, error, advice):
    assert advice in str(accuracy_of(spacing=error).refusal())


@pytest.mark.parametrize(("error", "read"), [(0.135, 5), (0.165, 1)])
def test_a_hopeless_run_is_refused_at_once(accuracy_of, error, read):
    results = iter([Stub(frame=[0], sums=[])] * 5)
    with refusal("too far", True):
        next(accuracy_of(spacing=error).guarded(results, hold=True))
    assert 5 - len(list(results)) == read


@pytest.mark.parametrize(("error", "is_blamed"), [(0.009, False), (0.011, True)])
def test_a_refusal_blames_a_cause_of_a_third_of_the_limit(accuracy_of, error, is_blamed):
    assert ("rounding drowns" in str(accuracy_of(0.05, rounding=error).refusal())) == is_blamed
    fit = Stub(error=error, cause="they were fitted", remedy="")
    assert ("were fitted" in str(accuracy_of(0.05, fit=fit).refusal())) == is_blamed


@pytest.mark.parametrize(("error", "text"), [(0.9e-4, "under 0.01%"), (1.1e-4, "0.011%")])
def test_a_tiny_error_is_not_given_as_a_number(error, text):
    assert accuracy._percent(error) == text


@pytest.mark.parametrize(("femtoseconds", "is_lost"), [(2.502, False), (2.503, True)])
def test_frames_too_far_apart_for_a_bond_to_hydrogen(femtoseconds, is_lost):
    none = np.zeros((0, 2), int)
    system = Stub(
        dim=3,
        bonds=Stub(pairs=np.array([[0, 1]]), masses=np.array([12, 1.0]), hydrogen=np.arange(2) > 0),
        evidence=Stub(detected=Stub(aliased=none, bonds=none)),
        frame=Stub(atoms=np.arange(2), size=2),
    )
    plan = Stub(constraints=None, measurements=[Measurement(ExactRule(3))])
    assert (accuracy._aliased_share(system, plan, femtoseconds) > 0) == is_lost


@pytest.mark.parametrize(("length", "refused"), [(1.017, False), (1.023, True)])
def test_a_quaternion_that_is_not_of_length_one(length, refused):
    ones, orientations = np.ones((1, 3)), np.array([[length, 0, 0, 0]])
    frames = Stub(
        angular_velocities=ones, inertias=ones, orientations=orientations, owner=[0], place=str
    )
    with refusal("a quaternion has the length", refused):
        _check_columns(frames, Stub(name="run", converter=Stub(shapes=None)))


@pytest.mark.parametrize(("length", "refused"), [(4.2, False), (4.8, True)])
def test_a_bond_of_nearly_half_the_box(random, length, refused):
    positions = np.array([[[1, 1, 1], [1 + length, 1, 1], [1, 3, 1], [2, 3, 1]]])
    write_dump("run.dump", random.normal(size=(1, 4, 3)), positions=positions)
    write_data("run.data", np.ones(4), [(0, 1), (2, 3)], molecules=[1, 1, 2, 2])
    done = run("temp run.dump --top run.data --constraints none --motion rotation")
    assert (done.status != 0, "half a box apart" in done.err) == (refused, refused), done.err


@pytest.mark.parametrize(("atoms", "refused"), [(11_000, False), (9_000, True)])
def test_a_million_bins_for_few_atoms(atoms, refused):
    measurement = Stub(bias=Stub(bins=Stub(size=1_000_000)), partition=Stub(bins=None))
    with refusal("alone in its bin", refused):
        _check_bins(measurement, Stub(name="run", frame=Stub(size=atoms)))


@pytest.mark.parametrize(
    ("weights", "are_shares"),
    [
        ((0.5, 0.50085), True),
        ((0.5, 0.50115), False),
        ((1.00085, -0.00085), True),
        ((1.00115, -0.00115), False),
    ],
)
def test_coupling_groups_must_add_up_to_the_whole(weights, are_shares):
    rows = np.array([[300, 310], [305, 290], [280, 300]])
    records = [Stub(groups=dict(enumerate(row)), temperature=row @ weights) for row in rows]
    assert (_group_dof(records, 1000) is not None) == are_shares
