"""Frames one MD step apart give the engine's own temperature, or say why they may not."""

import numpy as np
import pytest
from helpers import DATA, frame_text, lammps, record, recorded, run

RUNS = DATA / "differences"
WATER = f"""
    units real
    atom_style full
    lattice sc 3.107
    region box block 0 4 0 4 0 4
    create_box 2 box bond/types 1 angle/types 1 extra/bond/per/atom 2 extra/angle/per/atom 1 &
        extra/special/per/atom 2
    mass 1 15.9994
    mass 2 1.008
    molecule w {DATA / "water.mol"}
    create_atoms 0 box mol w 310788
    pair_style lj/cut/coul/dsf 0.25 5.5
    pair_coeff * * 0 1
    pair_coeff 1 1 0.1553 3.166
    bond_style harmonic
    bond_coeff 1 529.58 1.0
    angle_style harmonic
    angle_coeff 1 37.95 109.47
    velocity all create 300 126763
    timestep 0.5
    fix m all nve
    fix h all langevin 300 300 20 3
    run 300
    unfix h
    unfix m
"""
NVE = "fix m all nve\n"
RESPA = f"{NVE}run_style respa 2 4 bond 1 pair 2"


def water(timestep, fixes, more=""):
    """Return LAMMPS's temperature at each step of run.dcd."""
    lammps(f"""{WATER}
        timestep {timestep}
        {fixes}
        run 20
        write_data run.data nocoeff
        {record("t", "c_thermo_temp", every=1)}
        dump d all dcd 1 run.dcd
        {more}
        run 40
    """)
    return recorded("t")[:, 0]


def assert_matches(ran, theirs, rtol):
    table = ran.table
    np.testing.assert_allclose(table.temp, theirs[table.frame], rtol=rtol)


@pytest.mark.lammps
@pytest.mark.parametrize(
    ("timestep", "fixes", "rtol"),
    [
        (1, NVE, 2e-5),  # single precision; nine points are 4% above
        (1.8, NVE, 2e-5),
        (1, "fix m all nvt temp 300 300 50", 2e-4),  # second order in the friction
        (1, "fix m all npt temp 300 300 50 iso 1 1 300", 2e-4),
        (1, f"{NVE}fix l all langevin 300 300 20 5", 2e-5),
        (2, f"{NVE}fix s all shake 1e-8 200 0 b 1 a 1", 2e-5),
        (2, "fix m all rigid/nve/small molecule", 2e-3),  # a chord is shorter than its arc
    ],
)
def test_lammps_own_temperature(timestep, fixes, rtol):
    theirs = water(timestep, fixes)
    ran = run("temp run.dcd --input in.test --top run.data")
    assert_matches(ran, theirs, rtol)
    assert list(ran.table.frame) == list(range(1, 40))
    assert "no row for 1 frame at each end" in ran.err
    assert "warning" not in ran.err


@pytest.mark.lammps
def test_respa_keeps_nine_points_and_is_named_where_no_script_rules_it_out():
    theirs = water(1, RESPA)
    ran = run("temp run.dcd --input in.test --top run.data")
    assert_matches(ran, theirs, 5e-3)
    assert "no row for 4 frames" in ran.err
    assert "respa, T is about 3" in run("temp run.dcd --alone --top run.data").err


@pytest.mark.lammps
def test_a_long_step_must_be_stated():
    theirs = water(1.6, NVE)
    assert "too long for single MD steps" in run("temp run.dcd --alone --top run.data").err
    assert_matches(run("temp run.dcd --timestep 1.6 --frame-interval 1.6"), theirs, 2e-5)


@pytest.mark.lammps
@pytest.mark.parametrize(
    ("fixes", "words"),
    [
        ("fix l all temp/csld 300 300 20 5", "velocities jump at random"),
        ("fix s all rattle 1e-8 200 0 b 1 a 1", "under fix rattle"),
    ],
)
def test_fixes_whose_velocities_are_not_verlets(fixes, words):
    water(1, NVE + fixes)
    assert words in run("temp run.dcd --input in.test --top run.data").err


@pytest.mark.lammps
def test_slices_threads_and_later_spacings(monkeypatch):
    theirs = water(1, NVE, "dump e all atom 1 run.atom\nrun 20\ndump_modify e every 2")
    monkeypatch.setattr("trajtemp.pipeline.batches.BATCH_ATOMS", 400)
    one, three = (run(f"temp run.dcd --jobs {jobs}") for jobs in (1, 3))
    assert (one.out, one.err) == (three.out, three.err)
    assert_matches(run("temp run.dcd --start 7 --stop 30 --step 5"), theirs, 2e-5)
    ran = run("temp run.atom --top run.data --timestep 1")
    assert list(ran.table.frame) == list(range(1, 20))
    assert "several steps apart" in ran.err


@pytest.mark.parametrize("option", ["--timestep", "--frame-interval"])
def test_frame_numbers_are_not_taken_for_steps(option, random):
    """Argon atoms on circles, 50 fs apart, where three points would be 8% low."""
    phases, centres = random.random(50) * 7, random.random((50, 3)) * 10
    with open("run.dump", "w") as file:
        for frame in range(12):
            angles = phases + 0.5 * frame
            circle = 0.2 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
            columns = {"id": np.arange(1, 51), "mass": [40] * 50, "x y z": centres + circle}
            file.write(frame_text(frame, columns))
    table = run(f"temp run.dump --units metal --dim 3 {option} 0.05").table
    np.testing.assert_allclose(table.ke, 50 * 40 * 2.0**2 / 2 * 1.0364269e-4, rtol=1e-4)


def test_gromacs_half_steps():
    ran = run(f"temp {RUNS}/ethanol.trr")
    assert_matches(ran, np.loadtxt(RUNS / "ethanol.txt"), 2e-5)
    assert "at half steps" in ran.err
    assert "warning" not in ran.err


def openmm(name):
    theirs = np.loadtxt(RUNS / f"{name}.csv", delimiter=",")[:, 1]
    return run(f"temp {RUNS}/{name}.dcd --top {RUNS}/water.pdb"), theirs


def test_openmm_langevin_under_a_monte_carlo_barostat():
    ran, theirs = openmm("barostat")
    table = ran.table
    assert table.temp.mean() == pytest.approx(theirs[table.frame].mean(), rel=5e-3)
    assert "warning" not in ran.err


def test_the_account_says_how_far_verlets_temperature_lies_below():
    ran, theirs = openmm("verlet")
    stated = float(ran.err.split("at half steps (")[1].split("%")[0]) / 100
    table = ran.table
    assert table.temp.mean() * (1 - stated) == pytest.approx(theirs[table.frame].mean(), rel=1e-3)


def test_strong_friction_is_measured():
    """At 50/ps and 2 fs, displacements lack (1 − exp(−γΔt))/2 = 4.8% of the energy."""
    ran, _ = openmm("friction")
    assert ran.status == 1
    assert "a thermostat changes the velocities" in ran.err
    # The estimate is of first order in γΔt, and four frames judge it here.
    assert 4.5 < float(ran.err.split("off by about ")[1].split("%")[0]) < 7


def test_ase_with_both_options(need, random):
    ase, io, build = need("ase"), need("ase.io"), need("ase.build")
    atoms = build.bulk("Al", cubic=True) * 2
    atoms.calc = need("ase.calculators.emt").EMT()
    atoms.set_velocities(random.normal(size=(32, 3)) * 0.05)
    dynamics = need("ase.md.verlet").VelocityVerlet(atoms, 10 * ase.units.fs)
    frames, energies = [], []
    for _ in range(5):
        dynamics.run(1)
        frames.append(ase.Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True))
        energies.append(atoms.get_kinetic_energy())
    io.write("run.xyz", frames, format="extxyz")
    options = "--mass Al=26.9815385 --units metal --timestep 0.01 --frame-interval 0.01"
    np.testing.assert_allclose(run(f"temp run.xyz {options}").table.ke, energies[1:-1], rtol=1e-5)


def test_both_options_must_agree_with_each_other_and_the_file():
    command = f"temp {RUNS}/part2.xtc --top {RUNS}/water.pdb --frame-interval 0.004 --timestep"
    assert run(f"{command} 0.002").status == 2
    assert "2 steps apart" in run(f"{command} 0.004").err
