"""The files of CP2K and i-PI, against the temperatures and energies that those programs wrote."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, run

HARTREE = 2625.4996394799  # kJ/mol


def copy(engine, *patterns):
    for pattern in patterns:
        for path in (DATA / "engines" / engine).glob(pattern):
            shutil.copyfile(path, path.name)


def assert_is_cp2k(ran, project, rtol=2e-5):
    recorded = np.loadtxt(DATA / "engines" / "cp2k" / f"{project}-1.ener")[ran.table.step]
    np.testing.assert_allclose(ran.table.temp, recorded[:, 3], rtol=rtol)
    np.testing.assert_allclose(ran.table.time, recorded[:, 1] / 1000, atol=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        *("plain-pos-1.xyz", "plain-vel-1.xyz", "dcd-pos-1.dcd", "dcd-vel-1.dcd"),
        *("fixed-pos-1.xyz.gz", "unit-pos-1.xyz.gz", "heavy-pos-1.xyz.gz", "cluster-pos-1.xyz"),
    ],
)
def test_a_cp2k_project_needs_no_options(name):
    project = name.split("-")[0]
    copy("cp2k", f"{project}*")
    before = sorted(os.listdir())
    ran = run(f"temp {name}")
    assert_is_cp2k(ran, project)
    assert "warning" not in ran.err
    assert sorted(os.listdir()) == before


def test_fixed_atoms_are_found_from_the_energies_alone():
    copy("cp2k", "fixed-*")
    assert_is_cp2k(run("temp fixed-pos-1.xyz.gz"), "fixed")
    assert run("temp fixed-pos-1.xyz.gz --select 'id 1:8'").table.dof.tolist() == [0] * 13


def test_other_masses_with_no_input_are_noticed():
    copy("cp2k", "heavy-*")
    assert "warning" in run("temp heavy-pos-1.xyz.gz").err
    os.remove("heavy-1.ener")
    assert "masses are the elements' own" in run("temp heavy-pos-1.xyz.gz").err
    assert_is_cp2k(run("temp heavy-pos-1.xyz.gz --mass Kr=131"), "heavy")


def test_constraints_that_only_the_energies_show_are_counted():
    copy("cp2k", "plain-*")
    rows = np.loadtxt("plain-1.ener")
    rows[:, 3] *= 93 / 73
    np.savetxt("plain-1.ener", rows)
    assert run("temp plain-pos-1.xyz").table.dof[0] == pytest.approx(73)
    assert "does not say where its constraints are" in run("temp plain-pos-1.xyz --by type").err


def test_renamed_velocities_are_not_taken_for_positions():
    shutil.copyfile(DATA / "engines" / "cp2k" / "plain-vel-1.xyz", "run.xyz")
    assert_is_cp2k(run("temp run.xyz"), "plain")


def test_velocities_are_used_whatever_their_age():
    copy("cp2k", "plain*")
    os.utime("plain-vel-1.xyz", (0, 0))
    ran = run("temp plain-pos-1.xyz")
    assert "from plain-vel-1.xyz" in ran.err
    assert_is_cp2k(ran, "plain")


def test_velocities_of_another_run_draw_a_warning():
    copy("cp2k", "plain-pos-1.xyz", "plain-vel-1.xyz", "plain.inp")
    velocities = Path("plain-vel-1.xyz")
    flipped = re.sub(
        r"(?m)^( *[A-Z][a-z]? +)(\S+) +(\S+) +(\S+)", r"\1\3 \4 \2", velocities.read_text()
    )
    velocities.write_text(flipped)
    assert "or be of another run" in run("temp plain-pos-1.xyz").err


@pytest.mark.parametrize("name", ["plain-vel-1.xyz", "dcd-vel-1.dcd"])
def test_a_cut_cp2k_file_gives_its_whole_frames(name):
    copy("cp2k", name, name.split("-")[0] + ".inp")
    Path(name).write_bytes(Path(name).read_bytes()[:-9])
    ran = run(f"temp {name}")
    assert len(ran.table) == 12
    assert "dropped" in ran.err


def assert_is_ipi(ran, project, rtol=3e-5):
    recorded = np.loadtxt(DATA / "engines" / "ipi" / f"{project}.out")[ran.table.step // 2]
    np.testing.assert_allclose(ran.table.ke, recorded[:, 3] * HARTREE, rtol=rtol)


@pytest.mark.parametrize(
    "name", ["vel_0.xyz", "mom_0.xyz", "svel_0.xyz", "ev_0.extxyz", "em_0.extxyz"]
)
def test_each_unit_of_ipi(name):
    copy("ipi", f"plain.{name}", "plain.xml", "init.xyz")
    ran = run(f"temp plain.{name}")
    assert_is_ipi(ran, "plain")
    assert ran.table.time[1] == 0.004
    assert ran.table.dof[0] == pytest.approx(21)


@pytest.mark.parametrize("name", ["plain.pos_0.xyz", "plain.apos_0.xyz"])
def test_ipi_positions_in_bohr_and_in_angstroms(name):
    copy("ipi", name, "plain.xml", "init.xyz")
    assert_is_ipi(run(f"temp {name}"), "plain", rtol=0.01)
    copy("ipi", "plain.mom_0.xyz")
    assert_is_ipi(run(f"temp {name}"), "plain")


@pytest.mark.parametrize(("project", "dof"), [("fixed", 18), ("heavy", 21)])
def test_fixed_atoms_and_masses_of_ipi(project, dof):
    copy("ipi", f"{project}.*", "init.xyz")
    ran = run(f"temp {project}.vel_0.xyz")
    assert_is_ipi(ran, project)
    assert ran.table.dof[0] == pytest.approx(dof)


def test_one_bead_is_refused():
    copy("ipi", "beads.*")
    assert "v_centroid" in run("temp beads.vel_0.xyz").err


def test_an_xyz_that_states_no_units_says_what_is_assumed():
    frames = (
        f"2\n\nAr {0.01 * i:.6f} 0 0\nAr 5 {-0.01 * i:.6f} {0.01 * i:.6f}\n" for i in range(12)
    )
    Path("run.xyz").write_text("".join(frames))
    assert "taken to be in Å" in run("temp run.xyz --mass 40 --frame-interval 0.01").err
