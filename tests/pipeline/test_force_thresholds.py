"""Each threshold of the temperature from forces, with an input a little to either side of it."""

from contextlib import nullcontext
from types import SimpleNamespace as Stub

import numpy as np
import pytest

from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box, Frames
from trajtemp.core.units import UNIT_STYLES
from trajtemp.physics.dof.rules import ExactRule
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.configurational import run, validation
from trajtemp.pipeline.configurational.estimator import Estimator, PairField, on_uneven_temperature
from trajtemp.pipeline.configurational.rerun import Rounding
from trajtemp.pipeline.plan import Plan

LJ = UNIT_STYLES["lj"]


@pytest.mark.parametrize(
    ("units", "grid", "refused"),
    [
        ("lj", 0.003 * 1.008, False),
        ("lj", 0.003 * 1.012, True),
        ("real", 0.01 * 1.008, False),
        ("real", 0.01 * 1.012, True),
    ],
)
def test_positions_that_are_rounded_too_coarsely(monkeypatch, units, grid, refused):
    """Pairs reach to 1.6 times the closest approach, which is 1 here."""
    fitted = Stub(value=Stub(field=Stub(reach=np.array([1.6]))), source="")
    monkeypatch.setattr(run, "fit_estimator", lambda *_: fitted)
    monkeypatch.setattr(run, "on_uneven_temperature", lambda *_: None)
    system, provenance = Stub(name="run", units=UNIT_STYLES[units]), Stub(note=lambda *_: None)
    with pytest.raises(InputError, match="rounded to") if refused else nullcontext():
        run.ForcePass(None, system, None, None, provenance)._fitted([], grid)


@pytest.mark.parametrize(("share", "are_random"), [(0.43, False), (0.57, True)])
def test_forces_that_do_not_add_up_to_zero(share, are_random):
    # Two forces of size 1 at an angle θ have a sum whose square is (1 + cos θ) Σ f².
    pair = np.array([[1, 0, 0], [share - 1, np.sqrt(1 - (share - 1) ** 2), 0]])
    stamps, forces = [np.arange(2)] * 3, np.concatenate([pair, -pair])
    frames = Frames(np.array([2, 2]), Box.absent(), *stamps, forces=forces)
    assert run._holds_random_forces([frames], 2) == are_random


def uneven(monkeypatch, *, temperatures, pairs):
    """Two slabs along x have as many atoms, and these ``pairs``, whose T has the error 1/√pairs."""
    divergence = np.zeros((1, 64))
    divergence[0, :2] = pairs
    hypervirial = divergence * np.resize(temperatures, 64)
    sums = Sums.of((1, 64), hypervirial_over_kb=hypervirial, divergence=divergence, count=1)
    monkeypatch.setattr(Estimator, "sums", lambda *_: sums)
    monkeypatch.setattr(PairField, "terms", lambda *_: ([None], False))
    plan = Plan("run", Stub(units=LJ), (Measurement(ExactRule(3)),), 3, None, False, False)
    estimator = Estimator(PairField(plan, None, None, True), (None,), (0, 0), (0, 0))
    return on_uneven_temperature(estimator, [Stub(box=Stub(exists=True))])


@pytest.mark.parametrize(("sigmas", "warns"), [(4.5, False), (5.5, True)])
def test_an_uneven_temperature_must_be_beyond_chance(monkeypatch, sigmas, warns):
    temperatures = 1, 1 + sigmas * np.sqrt(1 / 400 + 1 / 1200)
    assert bool(uneven(monkeypatch, temperatures=temperatures, pairs=(400, 1200))) == warns


@pytest.mark.parametrize(("error", "warns"), [(0.085, True), (0.115, False)])
def test_a_slab_with_a_rough_temperature_is_not_used(monkeypatch, error, warns):
    assert bool(uneven(monkeypatch, temperatures=(1, 3), pairs=(error**-2, 1000))) == warns


def energies_agree(scatter=100, difference=0, offset=0, coarseness=0, noise=0, frames=20):
    """10,000 atoms at kB T = 1, whose energy usually scatters by 100."""
    signs = (-1.0) ** np.arange(frames)
    theirs = signs * scatter / 1.48  # as the scatter is taken from the median deviation
    system, recorded = Stub(atoms=range(10_000), units=LJ), Stub(title="", digits=17)
    comparison = validation.EnergyComparison(recorded, system, coarseness, Rounding((), {}, noise))
    return comparison._compared(theirs + offset + signs * difference, theirs, 1.0).misfit <= 1


@pytest.mark.parametrize(
    ("case", "name", "agreeing", "differing"),
    [
        ({}, "difference", 1.8, 2.2),
        ({"coarseness": 1}, "difference", 18, 22),
        ({"scatter": 1}, "difference", 0.54, 0.66),
        ({"scatter": 1000}, "difference", 5.4, 6.6),
        ({"noise": 10}, "difference", 18, 22),
        ({}, "offset", 38, 46),
        ({"scatter": 1, "difference": 1}, "frames", 7, 8),
    ],
)
def test_recomputed_energies_against_the_log(case, name, agreeing, differing):
    assert energies_agree(**case, **{name: agreeing})
    assert not energies_agree(**case, **{name: differing})


def validation_of(frames=1):
    """Return a validation that has seen so many frames at T = 1, and its warnings."""
    warnings, plan = [], Stub(measurements=[Measurement(ExactRule(3))])
    estimator = Estimator(Stub(plan=plan), (np.ones((3, 1, 4)),), (0, 0), (0, 0))
    options, provenance = Stub(trust_forces=False), Stub(warn=warnings.append)
    one = validation.Validation(Stub(name="run"), estimator, "stored", None, options, provenance)
    one._rows.add(np.ones((frames, 2, 1)))
    return one, warnings


@pytest.mark.parametrize(
    ("excess", "scatter", "warns"),
    [(0.54, 0.1, False), (0.66, 0.1, True), (0.26, 0.001, False), (0.34, 0.001, True)],
)
def test_a_first_frame_that_is_unlike_the_others(excess, scatter, warns):
    one, _ = validation_of(frames=100)
    temperatures = [1 + excess, *(1 + scatter * (-1) ** np.arange(20))]
    one._first = np.column_stack([np.arange(21), temperatures, np.ones(21)])
    assert bool(one._unlike_first_frame()[0]) == warns


@pytest.mark.parametrize(
    ("chance", "size", "refused"),
    [(0.00115, 0.5, False), (0.00085, 0.5, True), (0, 0.026, False), (0, 0.034, True)],
)
def test_pairs_at_different_distances_disagree(monkeypatch, chance, size, refused):
    monkeypatch.setattr(validation, "disagreement", lambda *_: Stub(chance=chance, size=size))
    with pytest.raises(InputError, match="do not fit") if refused else nullcontext():
        validation_of()[0]._check_agreement()
