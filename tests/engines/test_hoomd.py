"""Runs of HOOMD, against its own temperatures. data/engines/hoomd/make.py made them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, run

from trajtemp.engines.hoomd.bodies import carried_particles

RUNS = DATA / "engines/hoomd"
DIGITS = 1e-5  # HOOMD's tables have five decimals


@pytest.fixture(autouse=True)
def library(need):
    need("gsd")


def copy(case, *names):
    for name in names or [path.name for path in (RUNS / case).iterdir()]:
        shutil.copyfile(RUNS / case / name, name)


def theirs(case, name="thermo.txt"):
    table = pd.read_csv(RUNS / case / name, sep=r"\s+")
    return table.rename(columns=lambda title: title.split(".")[-1]).set_index("timestep")


def assert_theirs(done, *log, atol=DIGITS):
    expected = theirs(*log).kinetic_temperature[done.table.step]
    np.testing.assert_allclose(done.table.temp, expected, atol=atol)


@pytest.mark.parametrize(
    ("case", "names"),
    [
        ("nvt", "traj.gsd thermo.txt"),
        ("nvt", "momenta.gsd thermo.txt"),
        ("langevin", "traj.gsd thermo.txt"),
        ("langevin", "traj.gsd log.h5"),
        ("langevin", "logged.gsd"),
        ("obstacles", "traj.gsd thermo.txt"),
        ("changing", "attributes.gsd thermo.txt"),
    ],
)
def test_the_log_gives_the_count_and_is_a_witness(case, names, need):
    need("h5py")
    copy(case, *names.split())
    done = run(f"temp {names.split()[0]}")
    assert_theirs(done, case)
    assert len(done.table) == 4
    assert f"agrees with {names.split()[-1]}" in done.err
    assert "warning" not in done.err


@pytest.mark.parametrize("case", ["nvt", "langevin"])
def test_with_no_log_the_momentum_gives_the_count(case):
    copy(case, "traj.gsd")
    done = run("temp traj.gsd")
    assert_theirs(done, case)
    assert "warning" not in done.err


def test_the_account_says_how_to_get_kelvin():
    copy("nvt", "traj.gsd")
    assert "kelvin" in run("temp traj.gsd").err
    assert "kelvin" not in run("temp traj.gsd --units lj").err


def test_a_log_of_other_particles_is_not_used():
    copy("nvt", "part.gsd", "thermo.txt")
    err = run("temp part.gsd").err
    assert "thermo.txt" not in err
    assert "warning" not in err


def test_wrong_masses_show_against_the_log():
    copy("nvt", "traj.gsd", "thermo.txt")
    assert "does not give the temperature in thermo.txt" in run("temp traj.gsd --mass 1").err


@pytest.mark.parametrize("text", ["", "timestep kinetic_temperature\n", "kinetic_temperature\n1\n"])
def test_a_damaged_log_is_passed_over(text):
    copy("nvt", "traj.gsd")
    for name in ("thermo.txt", "log.h5"):
        Path(name).write_text(text)
    assert_theirs(run("temp traj.gsd"), "nvt")


def test_what_is_not_dynamic_is_not_taken_from_the_first_frame():
    copy("nvt")
    done = run("temp default.gsd")
    assert done.table.step.tolist() == [2200]
    assert "dynamic=['property', 'momentum']" in done.err
    assert run("profile momenta.gsd --bins x 2").table.step.tolist() == [2200]
    copy("changing", "traj.gsd")
    assert "Add 'attribute'" in run("temp traj.gsd").err


@pytest.mark.parametrize("types", ["SRAB", "SR", "RAB", "R"])
def test_rigid_bodies_under_a_filter(types):
    log = "thermo.txt" if "S" in types else "centres.txt"
    copy("bodies")
    done, table = run(f"temp {types}.gsd"), theirs("bodies", log)
    np.testing.assert_allclose(done.table.ke, table.translational_kinetic_energy, atol=2 * DIGITS)
    np.testing.assert_allclose(done.table.dof, table.translational_degrees_of_freedom)
    assert "warning" not in done.err
    assert_theirs(run(f"temp {types}.gsd --motion atoms+spin"), "bodies", log)


def test_a_temperature_that_includes_spin_gives_the_count():
    copy("bodies", "R.gsd")
    table = theirs("bodies", "centres.txt")
    table[["kinetic_temperature"]].to_csv("log.csv")
    done = run("temp R.gsd")
    np.testing.assert_allclose(done.table.dof, table.translational_degrees_of_freedom)
    assert "warning" not in done.err


def test_constituents_without_their_centres():
    copy("bodies")
    for name in ("AB.gsd", "A.gsd"):
        done = run(f"temp {name}")
        assert done.status == 1
        assert "only the constituents" in done.err
        assert "--mass" not in done.err
    done = run("temp SAB.gsd")
    assert "left out the central particles of 18 rigid bodies" in done.err
    energies = (theirs("bodies", name) for name in ("thermo.txt", "centres.txt"))
    everyone, centres = (table.translational_kinetic_energy for table in energies)
    np.testing.assert_allclose(done.table.ke, everyone - centres, atol=3 * DIGITS)


@pytest.mark.parametrize(
    ("body", "types", "carried"),
    [
        ([0, 0, 0, 3, 3, 3], "RAARAA", "011011"),  # each centre before its own constituents
        ([2, 2, 2, 5, 5, 5], "RAARAA", "011011"),  # less two particles before them
        ([0, 0, 3, 3], "AAAA", "1111"),
        ([0, 0, 1, 1, 2, 2], "ABABAB", "111111"),
        ([-1, -2, -2, 7], "SSSR", "0000"),  # floppy bodies are free particles
    ],
)
def test_orders_of_tags(body, types, carried):
    codes = np.array([ord(type) for type in types])
    found = carried_particles(body=np.array(body), types=codes, is_plain=codes < 0)
    assert found.tolist() == [flag == "1" for flag in carried]


@pytest.mark.parametrize("case", ["dcd", "flat"])
@pytest.mark.parametrize(
    ("beside", "words"),
    [
        ("init.gsd", "--timestep 0.004"),
        ("init.gsd final.gsd", "--frame-interval 0.008"),
        ("init.gsd", "init.gsd --timestep 0.004"),
        ("final.gsd", "--top final.gsd --timestep 0.004"),
    ],
)
def test_a_dcd_takes_a_gsd_as_its_topology(case, beside, words):
    copy(case, "traj.dcd", "thermo.txt", *beside.split())
    done = run(f"temp traj.dcd {words}")
    # The slope of the path is not quite the integrator's velocity.
    assert_theirs(done, case, atol=0.01)
    assert "agrees with thermo.txt" in done.err
    assert "warning" not in done.err


@pytest.mark.parametrize("case", ["dcd", "flat"])
def test_a_dcd_has_the_box_of_its_gsd(case):
    copy(case)
    words = "--bins xy 2 2 --out bin"
    ours = run(f"profile traj.dcd --timestep 0.004 {words}").table
    final = run(f"profile final.gsd {words}").table
    np.testing.assert_allclose(ours[["x", "y"]][:4], final[["x", "y"]], atol=1e-5)


def test_a_dcd_asks_for_what_it_lacks():
    copy("dcd")
    assert "--timestep" in run("temp traj.dcd").err
    copy("bodies", "SR.gsd")  # another system with as many particles, in another box
    assert "SR.gsd" not in run("temp traj.dcd --timestep 0.004").err
    for name in ("init.gsd", "final.gsd"):
        Path(name).unlink()
    assert "may be of another system" in run("temp traj.dcd --timestep 0.004").err


def test_the_last_step_in_a_dcd_header_may_lag_by_a_frame():
    content = bytearray((DATA / "engines/hoomd/dcd/traj.dcd").read_bytes())
    content[20:24] = (2038).to_bytes(4, "little")
    Path("traj.dcd").write_bytes(content)
    done = run("temp traj.dcd --mass 1 --timestep 0.004")
    assert done.table.step.tolist() == list(range(2010, 2034, 2))
