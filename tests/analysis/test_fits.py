"""Lines through a profile, on gases whose temperature is known at every point."""

from pathlib import Path

import numpy as np
import pytest
from drawn_gases import gas
from helpers import run

from trajtemp.physics.line_fits import Line, Profile


@pytest.mark.parametrize(("frames", "memory"), [(8, 0.0), (100, 0.0), (400, 0.9), (100, 0.8)])
def test_errors_cover_the_slope_when_bins_wander_together(random, frames, memory):
    """The residuals of one line would not show the slow tilt that all the bins share."""
    places, trials = np.arange(10.0), 400
    tilts = random.normal(size=(trials, frames))
    for frame in range(1, frames):
        tilts[:, frame] = memory * tilts[:, frame - 1] + np.sqrt(1 - memory**2) * tilts[:, frame]
    noise = 0.3 * tilts[..., None] * (places - 4.5) + random.normal(size=(trials, frames, 10))
    line, covered, warned = Line.through(places=places, weights=np.ones(10)), 0, 0
    for series in 100 + 2 * places + noise:
        profile = Profile(series.mean(axis=0), series - series.mean(axis=0))
        covered += abs(profile.value(line.slope) - 2) < 1.96 * profile.error(line.slope)
        warned += bool(profile.bend(line) or profile.change(line))
    assert 0.9 <= covered / trials <= 0.99
    assert warned / trials < 0.05


def two_slopes(x):
    return np.where(x[..., 2] < 5, 2 - 0.1 * x[..., 2], 1.0 - 0.05 * (x[..., 2] - 5))


def test_gradients_a_jump_and_what_a_flux_makes_of_them(random):
    gas(random, lambda x: 0.01 * x[..., 2:] * [0, 1, 0], frames=100, heat=two_slopes)
    ran = run("profile run.dump --bins z 20 --fit 0 5 --fit 5 10 --interface 5 --flux 0.2")
    table = ran.table
    assert "warning" not in ran.err
    assert table[["fit", "lo", "hi"]].values.tolist() == [[1, 0, 5], [2, 5, 10]]
    truths = {"slope": [-0.1, -0.05], "jump": -0.5, "conductivity": [2, 4], "resistance": 2.5}
    for name, truth in truths.items():
        assert (abs(table[name] - truth) < 3.5 * table[f"{name}_err"]).all()
        assert (table[f"{name}_err"] < 0.06 * np.abs(truth)).all()
    assert table.temp_mid.tolist() == pytest.approx([1.75, 0.875], abs=0.02)
    assert table.slope_vy.tolist() == pytest.approx([0.01, 0.01], abs=0.01)
    assert "conductivity_si" not in table


@pytest.mark.parametrize(
    ("units", "watts_per_metre", "watts_per_area"),
    [("metal", 1602.1766, 1.6021766e13), ("real", 69476.95, 6.947695e14), ("si", 1.0, 1.0)],
)
def test_si_units(random, units, watts_per_metre, watts_per_area):
    gas(random, heat=two_slopes)
    Path("run.dump").write_text(Path("run.dump").read_text().replace("\nlj\n", f"\n{units}\n"))
    row = run("temp run.dump --bins z 10 --fit 0 5 --fit 5 10 --interface 5 --flux 1").table.iloc[0]
    assert row.conductivity_si / row.conductivity == pytest.approx(watts_per_metre, rel=1e-5)
    assert row.resistance / row.resistance_si == pytest.approx(watts_per_area, rel=1e-5)


def test_the_gradient_in_a_tilted_box_is_normal_to_the_slabs(random):
    gas(random, frames=60, tilt=5.0, heat=lambda x: 1 + 0.2 * (x[..., 0] - x[..., 1] / 2))
    row = run("temp run.dump --bins x 10 --fit 0 15").table.iloc[0]
    assert row.slope == pytest.approx(0.2 * np.hypot(1, 0.5), abs=3.5 * row.slope_err)


def test_each_group_and_block_has_its_fits(random):
    gas(random, frames=30, heat=two_slopes, types=1 + np.arange(2000) % 2)
    table = run("temp run.dump --bins z 10 --fit 0 5 --by type --blocks 2 -o fits.parquet")
    assert table.status == 0
    table = run("temp run.dump --bins z 10 --fit 0 5 --by type --blocks 2").table
    assert table[["block", "group"]].values.tolist() == [[1, 1], [1, 2], [2, 1], [2, 2]]
    assert (abs(table.slope + 0.1) < 4 * table.slope_err).all()


def test_a_curved_or_growing_profile_is_pointed_out(random):
    gas(random, frames=40, heat=lambda x: 1 + 0.02 * x[..., 2] ** 2)
    assert "the profile is curved" in run("temp run.dump --bins z 10 --fit 0 10").err
    gas(random, frames=40, heat=lambda x: 1 + 0.002 * x[..., 2] * np.arange(40)[:, None])
    assert "is not steady" in run("temp run.dump --bins z 10 --fit 0 10").err
