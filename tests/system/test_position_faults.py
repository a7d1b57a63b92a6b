"""Positions that were wrapped, fitted or interrupted, and files whose steps restart."""

from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, run

RUNS = DATA / "differences"
WATER = f"--top {RUNS}/water.pdb"


def logged(name):
    return np.loadtxt(RUNS / f"{name}.csv", delimiter=",")[:, 1]


def write_gas(random, *, wrap):
    """Write free argon atoms, 20 fs apart, of which the first crosses a face of a box of 20 Å."""
    start, velocities = 3 + random.random((60, 3)) * 14, random.normal(size=(60, 3))
    start[0, 0], velocities[0, 0] = 19.5, 2
    lines = []
    for frame in range(30):
        positions = start + 0.02 * frame * velocities
        rows = positions % 20 if wrap else positions
        lines += ["60", "gas", *(f"Ar {x:.6f} {y:.6f} {z:.6f}" for x, y, z in rows)]
    Path("gas.xyz").write_text("\n".join(lines) + "\n")
    return 40 * (velocities**2).sum(axis=1) / 200  # kJ/mol


@pytest.mark.parametrize("more", ["", "--timestep 0.02"])
def test_a_missing_box_is_named(random, more):
    command = f"temp gas.xyz --mass Ar=40 --frame-interval 0.02 {more}"
    energies = write_gas(random, wrap=True)
    ran = run(command)
    assert ran.status == 1
    assert "a periodic box that the file does not hold" in ran.err
    others = run(f"{command} --select 'id 2:60'").table
    np.testing.assert_allclose(others.ke, energies[1:].sum(), rtol=1e-3)
    energies = write_gas(random, wrap=False)
    np.testing.assert_allclose(run(command).table.ke, energies.sum(), rtol=1e-3)


@pytest.mark.parametrize("name", ["fitted", "centred"])
@pytest.mark.parametrize("command", ["temp", "info"])
def test_a_fitted_solution_is_refused_as_such(name, command):
    ran = run(f"{command} {RUNS}/{name}.xtc --top {RUNS}/ethanol.tpr --constraints h-bonds")
    assert "fitted or centred" in ran.out + ran.err
    assert ran.status == 1 or command == "info"


def test_whole_molecules_do_no_harm():
    ran = run(f"temp {RUNS}/whole.xtc --top {RUNS}/ethanol.tpr")
    theirs = np.loadtxt(RUNS / "whole.txt")[ran.table.frame]
    assert ran.table.temp.mean() == pytest.approx(theirs.mean(), rel=5e-3)
    assert "warning" not in ran.err


def test_a_fitted_solute_has_lost_six_degrees_of_freedom():
    options = f"--top {RUNS}/solute.tpr --constraints h-bonds"
    assert "were fitted" in run(f"temp {RUNS}/solute-fitted.xtc {options}").err
    assert "were fitted" not in run(f"temp {RUNS}/solute-fitted.xtc {options} --extra-dof 6").err
    assert "were fitted" not in run(f"temp {RUNS}/solute.xtc {options}").err


def test_a_file_that_was_opened_after_an_equilibration_is_paired_in_turn():
    ran = run(f"temp {RUNS}/late.dcd --velocities {RUNS}/late.nc {WATER}")
    np.testing.assert_allclose(ran.table.temp, logged("late"), rtol=1e-4)
    assert "warning" not in ran.err


def test_a_wrong_pairing_is_refused_and_the_remedy_works():
    ran = run(f"temp {RUNS}/sparse.xtc --velocities {RUNS}/sparse.nc {WATER}")
    assert ran.status == 1
    assert "cannot be paired" in ran.err
    alone = run(f"temp {RUNS}/sparse.nc {WATER} --constraints water").table
    np.testing.assert_allclose(alone.temp, logged("sparse")[1::2], rtol=1e-4)


def test_a_pairing_that_cannot_be_checked_is_doubted():
    ran = run(f"temp {RUNS}/sparse.xtc --velocities {RUNS}/sparse.nc {WATER} --constraints none")
    assert "may be paired wrongly" in ran.err


def test_parts_lose_no_frame_and_are_not_differenced_across_the_join():
    both = run(f"temp {RUNS}/part1.xtc {RUNS}/part2.xtc {WATER}")
    second = run(f"temp {RUNS}/part2.xtc {WATER}").table
    assert "repeated" not in both.err
    assert list(both.table.frame) == list(second.frame + 1)
    np.testing.assert_allclose(both.table.temp, second.temp, rtol=1e-9)


def test_a_gap_inside_an_appended_file_is_named():
    command = f"temp {RUNS}/appended.xtc {WATER}"
    assert "frame 16 does not follow on from frame 15" in run(command).err
    for part in ("--stop 12", "--start 20"):
        ran = run(f"{command} {part}")
        assert ran.status == 0
        assert "warning" not in ran.err
