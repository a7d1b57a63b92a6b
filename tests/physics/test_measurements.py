"""The five parts of a measurement are independent, and nothing is measured twice."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLE, frame_text, gas, run, write_dump

from trajtemp.core.frames import ALL_AXES, Box, Frames
from trajtemp.physics import thermal as thermal_module
from trajtemp.physics.bias import Bias, FlowProfile, Rotation
from trajtemp.physics.bins.partitions import Slabs
from trajtemp.physics.dof.rules import ExactRule, LammpsRule
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.thermal import Thermal

BIASES = {
    "none": Bias(),
    "com": Bias(subtract=ALL_AXES),
    "rotate": Rotation(subtract=ALL_AXES),
    "profile": FlowProfile(subtract=(True, False, True), bins=Slabs((1, 2, 1))),
}


def removed_modes(name, masses, x):
    """Return the velocity fields that a bias removes, mass-weighted, as rows."""
    fields = []
    if name in ("com", "rotate"):
        fields += [np.tile(axis, (len(x), 1)) for axis in np.eye(3)]
    if name == "rotate":
        fields += [np.cross(axis, x) for axis in np.eye(3)]
    if name == "profile":
        fields += [np.outer((x[:, 1] < 5) == low, np.eye(3)[a]) for low in (0, 1) for a in (0, 2)]
    return np.reshape([field * np.sqrt(masses)[:, None] for field in fields], (-1, x.size))


@pytest.mark.parametrize("name", BIASES)
def test_any_bias_in_bins_that_are_not_its_own_equals_dense_algebra(random, name):
    masses, x = random.uniform(1, 9, 40), random.uniform(0, 10, (40, 3))
    v, stamp = gas(random, 1, masses)[0], np.zeros(1, int)
    box = Box.single(np.zeros(3), 10 * np.eye(3))
    frames = Frames(
        np.array([40]),
        box,
        stamp,
        stamp,
        stamp,
        positions=x,
        unwrapped=x,
        velocities=v,
        masses=masses,
    )
    measurement = Measurement(ExactRule(3, extra=0), bias=BIASES[name])
    thermal = Thermal.of(measurement.bias, measurement.members(frames), Slabs((3, 1, 1)))
    exact, lammps = (
        rule.count(thermal, measurement.selection, frames, None)
        for rule in (measurement.rule, LammpsRule(3))
    )

    modes = removed_modes(name, masses, x)
    left = np.eye(120) - np.linalg.pinv(modes) @ modes
    energies = (left @ (v * np.sqrt(masses)[:, None]).ravel()).reshape(-1, 3) ** 2
    for number in range(3):
        inside = x[:, 0] // (10 / 3) == number
        np.testing.assert_allclose(thermal.tensor()[0, number, :3], energies[inside].sum(axis=0))
        shares = np.diag(left).reshape(-1, 3)[inside].sum(axis=0)
        np.testing.assert_allclose(exact.by_bin.axes[0, number], shares)
    assert lammps.by_bin.axes.sum() == pytest.approx(lammps.whole.axes.sum())


@pytest.mark.parametrize("more", ["", "--average", "--blocks 2 --by type"])
def test_a_plot_changes_no_digit_and_runs_the_kernel_no_more_often(more, monkeypatch):
    monkeypatch.setattr("trajtemp.pipeline.batches.BATCH_ATOMS", 5000)
    kernel, calls = thermal_module.moments, []

    def counting(**arrays):
        calls.append(arrays["size"])
        return kernel(**arrays)

    monkeypatch.setattr(thermal_module, "moments", counting)
    command = f"profile {SAMPLE}/traj.dcd --bins x 10 -j 1 {more}"
    plain, count = run(command).out, len(calls)
    assert run(f"{command} --plot p.svg").out == plain
    assert calls[count:] == calls[:count]


def free_flight(random, steps, timestep=1e-4):
    """Write a dump of the positions of a gas with no forces, and return its temperature."""
    x, v = random.uniform(0, 10, (30, 3)), gas(random, 1, np.ones(30))[0]
    frames = (
        frame_text(step, {"id": np.arange(1, 31), "x y z": (x + v * step * timestep) % 10})
        for step in steps
    )
    Path("a.dump").write_text("".join(frames))
    return (v**2).sum() / 87


@pytest.mark.parametrize("more", ["", "--start 6", "--select 'id 1:30'"])
@pytest.mark.parametrize("first", [[437], [], [499], [0, 100, 200, 400]])
def test_frame_interval_is_that_of_the_usual_spacing(random, first, more):
    temperature = free_flight(random, [*first, *range(500, 2000, 100)])
    done = run(f"temp a.dump --units lj --mass 1 --frame-interval 0.01 {more}")
    np.testing.assert_allclose(done.table.temp, temperature, rtol=1e-9)
    assert "from positions 0.01 τ apart" in done.err


def test_frame_interval_is_doubted_where_the_spacing_is_not_one(random):
    command = "temp a.dump --units lj --mass 1 --frame-interval 0.01"
    free_flight(random, [1, 2, 4, 8, 16, 32, 64, *range(100, 2000, 100)])
    done = run(command)
    assert (done.status, done.out) == (1, "")
    assert "Give --timestep" in done.err
    free_flight(random, [*range(0, 1200, 100), *range(1200, 2000, 50)])
    assert "100 steps apart at first, and later 50" in run(f"{command} -q").err


def test_stored_velocities_need_no_usual_spacing(random):
    v = gas(random, 8, np.ones(30))
    text = Path(write_dump("a.dump", v)).read_text()
    for step in range(7, 0, -1):
        text = text.replace(f"TIMESTEP\n{step}\n", f"TIMESTEP\n{10**step}\n")
    Path("a.dump").write_text(text)
    ours = run("temp a.dump --frame-interval 1").table
    np.testing.assert_allclose(ours.temp, (v**2).sum(axis=(1, 2)) / 87)
    assert ours.time.isna().all()
