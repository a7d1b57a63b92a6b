"""Each threshold of the averages and the verdicts, with an input a little to either side of it."""

from contextlib import ExitStack, nullcontext
from types import SimpleNamespace as Stub

import numpy as np
import pytest

from trajtemp.analysis.average import Averager, Travel, is_unsteady
from trajtemp.analysis.check import estimator_for_check, solute_atoms
from trajtemp.analysis.computes.chunks import _counted
from trajtemp.analysis.findings import Examiner
from trajtemp.analysis.fits import Fits
from trajtemp.analysis.plots import PlotAccumulator
from trajtemp.core.errors import InputError, UsageError
from trajtemp.core.units import UNIT_STYLES
from trajtemp.physics.bins.partitions import Partition, Slabs
from trajtemp.physics.dof.rules import ExactRule
from trajtemp.physics.health import Effect
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.sums import Sums


def plan_with(bins=None):
    one = Measurement(ExactRule(3), partition=Partition(bins=bins))
    return Stub(measurements=(one,), converter=Stub(units=UNIT_STYLES["lj"]), dim=3)


def swinging(change):
    """Two bins in four stretches, of which one bin departs from its mean by ±change."""
    return 1 + change * np.array([[1, 0], [-1, 0], [0, 0], [0, 0]])


# With 200 degrees of freedom, one frame scatters by 10%.
@pytest.mark.parametrize(("dof", "steady", "unsteady"), [(1e6, 0.085, 0.115), (200, 0.36, 0.44)])
def test_a_profile_that_changes(dof, steady, unsteady):
    assert not is_unsteady(swinging(steady), np.full(2, dof))
    assert is_unsteady(swinging(unsteady), np.full(2, dof))


@pytest.mark.parametrize(("atoms", "unsteady"), [(1700, False), (2300, True)])
def test_a_profile_from_forces_needs_more_atoms_to_show_a_change(atoms, unsteady):
    whole = Stub(total=Sums.of((2,), count=atoms, frames=1), temperatures=lambda: swinging(0.4))
    table = Stub(measurements=plan_with(Slabs((2, 1, 1))).measurements, rows=2)
    assert Averager.has_unsteady_profile(Stub(table=table, whole=whole)) == unsteady


@pytest.mark.parametrize(("widths", "warns"), [(0.43, False), (0.57, True)])
def test_bins_that_move(widths, warns):
    centres = np.zeros((2, 2, 3))
    centres[..., 0] = [[0, 1], [widths, 1 + widths]]
    travel = Travel(plan_with(Slabs((2, 1, 1))))
    travel.add(Sums.of((2, 2), centre=centres))
    assert bool(travel.warning()) == warns


@pytest.mark.parametrize(
    ("dof", "refused"), [(0.85, True), (0.95, False), (3.05, False), (3.2, True)]
)
def test_a_variable_is_a_temperature_if_it_implies_one_to_three_dof(dof, refused):
    line = Stub(unknown=lambda cause, remedy: InputError(cause))
    compute = Stub(kinetic_factor=2 / dof, line=line, style="temp/chunk")
    system = Stub(dim=3, units=UNIT_STYLES["lj"])
    with pytest.raises(InputError, match="no temperature") if refused else nullcontext():
        _counted(Measurement(ExactRule(3)), compute, {}, Slabs((2, 1, 1)), system)


def examiner(frames=20, **sums):
    """A run at T = 1, with a tolerance of 1%."""
    dof = np.full((frames, 1), 3000.0)
    return Examiner(
        plan_with(), 0.01, Sums.of((frames,), twice_ke_over_kb=dof, dof=dof, **sums), []
    )


@pytest.mark.parametrize(
    ("size", "error", "verdict"),
    [
        (0.005, 0.02, "ok"),
        (0.005, 0.025, "inconclusive"),
        (0.018, 0.01, "ok"),
        (0.022, 0.01, "inconclusive"),
    ],
)
def test_an_effect_that_is_not_significant(size, error, verdict):
    assert examiner()._finding("target", Effect(size, error, False), "").verdict == verdict


@pytest.mark.parametrize(("temperature", "verdict"), [(1.053, "ok"), (1.067, "problem")])
def test_forces_may_differ_by_the_bias_of_the_time_step(temperature, verdict):
    terms = np.column_stack([temperature + 1e-4 * (-1) ** np.arange(20), np.ones(20)])
    assert examiner(from_forces=terms).forces(None).verdict == verdict


@pytest.mark.parametrize(("frames", "skipped"), [(2, True), (3, False)])
def test_a_drift_takes_three_frames(frames, skipped):
    assert (examiner(frames)._drift(np.arange(frames))[2].verdict == "skipped") == skipped


@pytest.mark.parametrize(("components", "skipped"), [(29, True), (30, False)])
def test_a_kurtosis_takes_enough_components(components, skipped):
    assert (examiner(components=components, kurtosis=1)._maxwell().verdict == "skipped") == skipped


@pytest.mark.parametrize(("errors", "warns"), [(2.7, True), (3.3, False)])
def test_a_conductivity_from_a_slope_near_zero(errors, warns):
    warnings, system = [], Stub(frame=Stub(box=Stub(tilted=False)))
    options = Stub(fit=[(0, 1)], interface=None, flux=1.0)
    fits = Fits(plan_with(Slabs((4, 1, 1))), system, options, warnings.append)
    fits._transport(0, [Stub(slope=errors)], Stub(value=float, error=lambda _: 1.0))
    assert bool(warnings) == warns


@pytest.mark.parametrize(("count", "is_solvent"), [(9, False), (10, True)])
def test_a_solvent_has_many_molecules(count, is_solvent):
    molecules = np.array([0, 0, *range(1, count + 1)])
    bonds = Stub(masses=np.ones(len(molecules)), waters=np.zeros((0, 3), int))
    assert (solute_atoms(Stub(bonds=bonds), molecules) is not None) == is_solvent


@pytest.mark.parametrize(("frames", "why_not"), [(3, "frames with forces"), (4, "constrained")])
def test_check_takes_four_frames_with_forces(frames, why_not):
    """With enough frames, it gets as far as to refuse --fix-dof."""
    system = Stub(name="run", frame=Stub(size=100))
    trajectory = Stub(with_forces=lambda most: [None] * frames)
    assert why_not in estimator_for_check(system, trajectory, None, Stub(fix_dof=1))


@pytest.mark.parametrize(("blocks", "refused"), [(12, False), (13, True)])
def test_a_plot_holds_only_so_many_maps(blocks, refused):
    refusal = pytest.raises(UsageError, match="draws maps") if refused else nullcontext()
    with ExitStack() as stack, refusal:
        PlotAccumulator(plan_with(Slabs((2, 2, 1))), [], blocks, stack)
