"""Each witness warns of its fault, with a remedy that works, and is otherwise quiet."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    DATA,
    frame_text,
    gas,
    lammps,
    record,
    recorded,
    run,
    without_script,
    write_data,
    write_dump,
)

RUNS = DATA / "witnesses"
MASSES, TYPES = np.tile([1.0, 4.0], 200), np.tile([1, 2], 200)
LIQUID = """
    lattice fcc 0.7
    region box block 0 4 0 4 0 6
    create_box 2 box
    create_atoms 1 box
    mass * 1
    pair_style lj/cut 2.5
    pair_coeff * * 1 1
    region wall block INF INF INF INF INF 1.2
    group wall region wall
    group fluid subtract all wall
    velocity all create 1.5 7
"""
DUMP = "dump d all custom 20 run.dump id type x y z vx vy vz\n"


def warnings_of(command):
    done = run(f"{command} -q")
    assert done.status == 0, done.err
    return done.err


def remedy(message, flag):
    return re.search(rf"{flag} ('[^']*'|[\d.]*\d)", message)[0]


def write_typed(velocities, positions, lengths=(10, 10, 10)):
    """Write a dump that has types and no masses."""
    ids = np.arange(1, velocities.shape[1] + 1)
    frames = (
        frame_text(step, {"id": ids, "type": TYPES[: len(ids)], "x y z": x, "vx vy vz": v}, lengths)
        for step, (x, v) in enumerate(zip(positions, velocities, strict=True))
    )
    Path("a.dump").write_text("ITEM: UNITS\nlj\n" + "".join(frames))


@pytest.mark.lammps
@pytest.mark.parametrize("by_type", [True, False])
@pytest.mark.parametrize(
    ("wall", "cause"),
    [
        ("velocity wall set 0 0 0\nfix m fluid nve", "stand still"),
        ("velocity wall set 0.3 0 0\nfix m all nve\nfix w wall setforce 0 0 0", "same velocity"),
        ("velocity wall set 0 0 0\nfix m all nve\nfix w wall aveforce 0 0 0.1", "same velocity"),
        ("fix m fluid nve\nfix w wall move wiggle 0.3 0 0 2", "same velocity"),
        ("fix m fluid nve", "constant velocity"),
    ],
)
def test_walls(wall, cause, by_type):
    types = "set group wall type 2\n" if by_type else ""
    lammps(
        f"{LIQUID}{types}{wall}\ncompute t fluid temp\nrun 60\nwrite_data run.data nocoeff\n"
        f"{record('t', 'c_thermo_temp c_t', every=20)}{DUMP}run 100"
    )
    said = warnings_of("temp run.dump")
    assert re.search(f"96 atoms of 384 .*{cause}", said)
    np.testing.assert_allclose(run("temp run.dump").table.temp, recorded("t")[:, 0], rtol=1e-5)
    mended = run(f"temp run.dump -q {remedy(said, '--select')}")
    np.testing.assert_allclose(mended.table.temp, recorded("t")[:, 1], rtol=1e-5)
    assert mended.err == ""


@pytest.mark.lammps
def test_a_sliding_wall_in_a_file_of_positions():
    wall = "velocity wall set 0.3 0 0\nfix m all nve\nfix w wall setforce 0 0 0"
    lammps(f"{LIQUID}{wall}\nrun 60\nwrite_data run.data nocoeff\ndump d all dcd 2 run.dcd\nrun 60")
    assert "96 atoms of 384 move together" in warnings_of("profile run.dcd --bins x 2")


@pytest.mark.parametrize("batch", [190_000, 500])  # in the second, a batch is one frame
def test_atoms_that_were_never_integrated(random, batch, monkeypatch):
    monkeypatch.setattr("trajtemp.pipeline.batches.BATCH_ATOMS", batch)
    v, x = gas(random, 6, np.ones(400)), random.uniform(0, 10, (6, 400, 3))
    v[:, :100], x[:, :100] = v[0, :100], x[0, :100]
    assert "--select 'not id 1:100'" in warnings_of(f"temp {write_dump('a.dump', v, 1, x)}")
    assert warnings_of("temp a.dump --select 'id 101:400'") == ""


def test_a_gas_with_no_collisions_is_no_wall(random):
    v = gas(random, 1, np.ones(400)).repeat(6, axis=0)
    x = (random.uniform(0, 10, (400, 3)) + v * np.arange(6)[:, None, None]) % 10
    assert warnings_of(f"temp {write_dump('a.dump', v, 1, x)} --timestep 1") == ""
    assert warnings_of(f"temp {write_dump('a.dump', v)}") == ""


def test_atoms_frozen_along_one_axis(random):
    v = gas(random, 30, np.ones(400), 2.0)
    v[:, :150, 2] = 0
    said = warnings_of(f"temp {write_dump('a.dump', v)}")
    assert "150 atoms of 400 stand still along z" in said
    assert "partial --keep xy" in said
    mended = run("partial a.dump --keep xy --average -q")
    assert mended.table.temp[0] == pytest.approx(2, rel=4 * np.sqrt(2 / 800 / 30))
    assert "stand still" not in mended.err


@pytest.mark.parametrize("command", ["temp", "profile --bins x 4", "com --select 'type 2'"])
@pytest.mark.parametrize("masses", ["1=4,2=1", "1", "1=1,2=6.5"])
def test_swapped_dummy_and_wrong_masses(random, masses, command):
    write_typed(gas(random, 8, MASSES), random.uniform(0, 10, (8, 400, 3)))
    assert "times the temperature" in warnings_of(f"{command} a.dump --mass {masses}")
    assert "times the temperature" not in warnings_of(f"{command} a.dump --mass 1=1,2=4")


def test_a_flow_and_layers_at_different_temperatures_are_no_fault(random):
    x = random.uniform(0, 1, (20, 400, 3)) * [20, 6, 6]
    x[:, TYPES == 2, 0] += 20
    v = gas(random, 20, MASSES) * np.sqrt(1 + x[..., :1] / 15)
    v[..., 1] += 3 * np.sin(2 * np.pi * x[..., 0] / 40)
    write_typed(v, x, (40, 6, 6))
    assert warnings_of("temp a.dump --mass 1=1,2=4") == ""


def test_hydrogen_that_openmm_repartitioned():
    said = warnings_of(f"temp {RUNS}/openmm-hmr-prmtop/run.nc")
    assert "repartitioned" in said
    assert "system.xml" in said


def test_drude_particles_and_the_remedy():
    command = f"temp {RUNS}/drude/run.nc --average"
    said = warnings_of(command)
    assert "Drude" in said
    assert "Use --motion pairs," in said
    assert "cores" in warnings_of(f"{command} --select 'mass 1:99'")
    theirs = pd.read_csv(RUNS / "drude/expected.csv").temp[0]
    done = run(f"{command} --motion pairs -q")
    assert done.table.temp[0] == pytest.approx(theirs, rel=1e-3)
    assert "Drude" not in done.err


def test_the_shells_of_a_core_shell_model(random):
    masses = np.tile([20.0, 2.0], 100)
    centres = gas(random, 4, np.full(100, 22.0)).repeat(2, axis=1)
    x = random.uniform(0, 10, (4, 100, 3)).repeat(2, axis=1) + random.normal(0, 0.02, (4, 200, 3))
    write_data("a.data", masses, np.arange(200).reshape(-1, 2), np.arange(200) // 2 + 1)
    write_dump("a.dump", centres + gas(random, 4, masses, 0.001), masses, x)
    assert "--motion pairs --shells 'type 1'" in warnings_of("temp a.dump")


def test_momenta_of_a_small_system(random):
    masses = np.ones(20)
    v, x = gas(random, 3000, masses), random.normal(5, 0.6, (3000, 20, 3))
    x -= x.mean(axis=1, keepdims=True) - 5
    at_rest = v - v.mean(axis=1, keepdims=True)
    inertia = np.einsum("kna,knb->kab", x - 5, x - 5)
    inertia = np.trace(inertia, axis1=1, axis2=2)[:, None, None] * np.eye(3) - inertia
    spin = np.linalg.solve(inertia, np.cross(x - 5, at_rest).sum(axis=1)[..., None])[..., 0]
    not_turning = at_rest - np.cross(spin[:, None], x - 5)
    for velocities, advice in ((v, "--extra-dof 0"), (at_rest, ""), (not_turning, "--extra-dof 6")):
        said = warnings_of(f"temp {write_dump('a.dump', velocities, 1, x)}")
        assert (remedy(said, "--extra-dof") if said else "") == advice
        mended = run(f"temp a.dump --average -q {advice}")
        assert mended.table.temp[0] == pytest.approx(1, rel=4 * np.sqrt(2 / 54 / 3000))
        assert mended.err == ""


@pytest.mark.lammps
def test_velocities_that_do_not_fit_the_displacements():
    close = DUMP.replace("custom 20", "custom 4")
    lammps(f"{LIQUID}fix m all nve\nrun 100\nwrite_data run.data nocoeff\n{close}run 20")
    assert warnings_of("temp run.dump --timestep 0.005") == ""
    assert "atoms move 0.5" in warnings_of("temp run.dump --timestep 0.01")


@pytest.mark.lammps
@pytest.mark.parametrize(("later", "step"), [(0.002, False), (0.0025, True), (0.001, True)])
def test_a_time_step_that_changed_within_a_dcd(later, step):
    lammps(
        f"{LIQUID}fix m all nve\ntimestep 0.002\nrun 400\nwrite_data run.data nocoeff\n"
        f"{record('t', 'c_thermo_temp', every=2)}dump d all dcd 2 run.dcd\n"
        f"run 120\ntimestep {later}\nrun 120"
    )
    without_script()
    done = run("temp run.dcd -q")
    assert ("time step" in done.err) == step
    if step and not done.status:
        after = run(f"temp run.dcd -q {remedy(done.err, '--start')} --timestep {later}")
        np.testing.assert_allclose(after.table.temp, recorded("t")[after.table.frame, 0], rtol=2e-3)
        assert "jumps" not in after.err


def test_atoms_that_move_less_than_the_rounding_are_not_frozen(random):
    """In one step, a third of these components stay on their point of a grid of 0.001."""
    velocities = gas(random, 1, np.ones(400), 1.0)[0]
    start = random.uniform(2, 8, (400, 3))
    positions = [np.round(start + 0.0006 * step * velocities, 3) for step in range(3)]
    write_dump("a.dump", None, positions=positions)
    done = run("temp a.dump --timestep 0.0006 --frame-interval 0.0006 --max-error 99%")
    assert done.status == 0, done.err
    assert "stand still" not in done.err


def test_two_atoms_in_a_heat_bath(random):
    write_dump("run.dump", gas(random, 100, np.ones(2)))
    assert "makes T 100.0% too high" in run("temp run.dump").err
