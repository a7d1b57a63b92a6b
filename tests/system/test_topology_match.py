"""A topology that lies in the folder is used only if it is of the trajectory's system."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, lammps, record, recorded, run, without_script

DUMP = "dump d {} custom 20 run.dump id type x y z vx vy vz\n"


def crystal(spacing=5.4, cells=3, mass=39.948, boundary="p p p"):
    return f"""
        units real
        boundary {boundary}
        lattice fcc {spacing}
        region box block 0 {cells} 0 {cells} 0 {cells}
        create_box 1 box
        create_atoms 1 box
        mass 1 {mass}
        pair_style lj/cut 8
        pair_coeff * * 0.238 3.405
        velocity all create 100 1
        timestep 5
        group some id 1:50
    """


def xenon(name, cells):
    lammps(f"{crystal(6.2, cells, 131.29)}\nwrite_data {name}")


def argon(before="", group="all"):
    lammps(f"{crystal()}\nfix m all nve\n{before}\n{DUMP.format(group)}run 40")


@pytest.mark.lammps
@pytest.mark.parametrize("name", ["xenon.data", "run.data"])
@pytest.mark.parametrize("cells", [2, 3, 4])
def test_another_crystal_is_refused(name, cells):
    xenon(name, cells)
    argon()
    assert run("temp run.dump").table.temp[0] == pytest.approx(100, rel=1e-5)
    without_script()
    done = run("temp run.dump")
    assert done.status == 1
    assert "--top" in done.err
    done = run("temp run.dump --mass 39.948 --units real")
    assert done.table.temp[0] == pytest.approx(100, rel=1e-5)
    assert "warning" not in done.err


@pytest.mark.lammps
def test_as_many_atoms_in_another_box_are_in_doubt():
    xenon("run.data", 3)
    argon("run 40")
    assert "run.data" not in run("temp run.dump").err
    assert "warning" not in run("temp run.dump --top run.data").err
    without_script()
    assert "may be of another system" in run("temp run.dump").err
    assert "warning" not in run("temp run.dump --top run.data").err


@pytest.mark.lammps
def test_the_own_file_is_found_beside_a_stranger():
    xenon("run.data", 4)
    argon("write_data start.data")
    assert run("temp run.dump").table.temp[0] == pytest.approx(100, rel=1e-5)


HEALTHY = {
    "barostat": "fix m all npt temp 100 100 500 iso 1 1 1000",
    "stretch": "fix m all nve\nfix s all deform 1 x erate 0.001",
    "shear": "change_box all triclinic\nfix m all nve\nfix s all deform 1 xy erate 0.0002",
    "shrink-wrapped": "fix m all nve",
    "replicated": "replicate 2 1 1\nfix m all nve",
}


@pytest.mark.lammps
@pytest.mark.parametrize("kind", HEALTHY)
@pytest.mark.parametrize("group", ["all", "some"])
@pytest.mark.parametrize("written", ["before", "after"])
def test_changing_boxes_and_subgroups_belong(kind, group, written):
    if kind == "replicated" and (group, written) == ("some", "before"):
        written = "after"
    write = {"before": "", "after": "", written: "write_data run.data"}
    lammps(f"""{crystal(boundary="s s p" if kind == "shrink-wrapped" else "p p p")}
        {write["before"]}
        {HEALTHY[kind]}
        run 100
        compute t {group} temp
        {record("t", "c_t", 20)}{DUMP.format(group)}
        run 100
        {write["after"]}
    """)
    done = run("temp run.dump")
    np.testing.assert_allclose(done.table.temp, recorded("t")[:, 0], rtol=1e-5)
    assert "another system" not in done.err


@pytest.mark.lammps
@pytest.mark.parametrize("top", ["", "--top final.data"])
@pytest.mark.parametrize("group", ["type 1", "subtract all low"])
def test_deposited_atoms_do_not_join_an_earlier_group(top, group):
    lammps(f"""
        units lj
        boundary p p f
        lattice fcc 1.0
        region box block 0 3 0 3 0 12
        create_box 1 box
        region slab block INF INF INF INF 0.4 2.6
        create_atoms 1 region slab
        mass 1 1
        pair_style lj/cut 2.5
        pair_coeff * * 1 1
        group low id 1:18
        group slab {group}
        velocity all create 0.3 1
        region above block 0 3 0 3 8 10
        fix 1 all nve
        fix 2 all wall/reflect zlo EDGE zhi EDGE
        fix 3 all deposit 8 1 20 7 region above near 1.2 vz -3 -3
        compute t slab temp
        {record("t", "c_t", 20)}{DUMP.format("all")}
        run 200
        write_data final.data
    """)
    table = run(f"compute run.dump --input in.test {top}").table
    np.testing.assert_allclose(table.temp, recorded("t")[:, 0], rtol=1e-5)


def write_gro(name, residue, atoms, length):
    rows = "".join(
        f"{i // len(atoms) + 1:5d}{residue:<5}{atoms[i % len(atoms)]:>5}{i + 1:5d}"
        f"{i % 9 * length / 9:8.3f}{i // 9 % 9 * length / 9:8.3f}{i // 81 * length / 8:8.3f}"
        f"{0.1:8.4f}{-0.1:8.4f}{0.1 * (-1) ** i:8.4f}\n"
        for i in range(648)
    )
    Path(name).write_text(f"test\n648\n{rows}{length} {length} {length}\n")


def test_a_tpr_of_water_is_not_that_of_as_many_argon_atoms():
    shutil.copy(DATA / "gromacs" / "mdvv.tpr", "run.tpr")
    write_gro("run.gro", "AR", ["AR"], 3.1)
    done = run("temp run.gro")
    assert done.status == 1
    assert "run.tpr is taken for another system's" in done.err


def test_names_from_another_box_are_in_doubt():
    shutil.copy(DATA / "gromacs" / "mdvv.trr", "run.trr")
    write_gro("argon.gro", "AR", ["AR"], 3.1)
    assert "argon.gro is used, but may be of another" in run("temp run.trr --guess-masses").err
