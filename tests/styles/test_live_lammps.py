"""Differential tests against the LAMMPS program."""

from pathlib import Path

import numpy as np
import pytest
from helpers import (
    RULES_MAY_DIFFER,
    TENSOR,
    UNEQUAL_TYPES,
    lammps,
    may_warn,
    record,
    recorded,
    run,
)
from random_runs import DUMP, LIQUID, WATER, assert_equal, random_computes, random_system

import trajtemp

pytestmark = pytest.mark.lammps


@pytest.mark.parametrize("seed", range(12))
@RULES_MAY_DIFFER
@may_warn(".* K is an unlikely temperature")  # speeds are near 1 in every unit style
@may_warn("no frame has any degrees of freedom")  # a random region may be empty
@UNEQUAL_TYPES
def test_random_boxes_groups_and_options(seed):
    random = np.random.default_rng(seed)
    script, dim, middle = random_system(random)
    computes = {}
    for number, (before, words) in enumerate(random_computes(random, dim, middle)):
        if "EDGE" in before and "p m p" in script:  # a shrink-wrapped EDGE cannot be known
            before = before.replace("EDGE", "-99")
        name, computes[f"c{number}"] = f"c{number}", words
        script += (
            f"{before}compute {name} {random.choice(['all', 'pair', 'ids', 'mixed'])} {words}\n"
        )
        if random.random() < 0.3 and "region" not in words:
            script += f"compute_modify {name} extra/dof {random.uniform(-2, 7):.2f}\n"
        binned = "out bin" in words
        script += record(name, f"c_{name}[*]" if binned else f"c_{name} c_{name}[*]", vector=binned)
    lammps(script + DUMP + "run 15\n")
    for name, words in computes.items():
        table = trajtemp.compute("run.dump", input=["in.test", "log.lammps"][seed % 2], id=name)
        if "out bin" in words:
            np.testing.assert_allclose(
                table[["count", "temp"]].fillna(0), recorded(name, 2), rtol=1e-10
            )
        else:
            assert_equal(table, name)


@pytest.mark.parametrize(
    ("fixes", "stated"),
    [
        ("fix m all nve\nfix h all shake 1e-8 200 0 b 1 a 1", {"shake": "b 1 a 1"}),
        ("fix m all nve\nfix h all shake 1e-4 200 0 t 2", {"constraints": "h-bonds"}),
        ("fix m all nve\nfix h all rattle 1e-8 200 0 m 1.0 a 1", {"constraints": "water"}),
        ("fix m all nve\nfix h some shake 1e-8 200 0 b 1 a 1", None),
        ("fix h all rigid/small molecule", {"rigid": "all"}),
        ("fix m others nve\nfix h some rigid/nve molecule", {"rigid": "resid 1:40"}),
        ("fix m others nve\nfix h some rigid single", {"rigid_body": "resid 1:40"}),
    ],
)
@RULES_MAY_DIFFER
@UNEQUAL_TYPES
def test_constraint_counts(fixes, stated):
    script = f"{WATER}{fixes}\nrun 200\nwrite_data run.data nocoeff\ngroup cut id 1:100\n"
    for group in ("all", "cut"):
        script += f"compute {group} {group} temp/com\n" + record(group, f"c_{group}")
    lammps(script + DUMP + "run 40\n")
    for group, select in (("all", None), ("cut", "id 1:100")):
        assert_equal(trajtemp.compute("run.dump", input="in.test", id=group), group)
        if stated:
            assert_equal(trajtemp.com("run.dump", select=select, **stated), group)
    assert_equal(trajtemp.com("run.dump"), "all")


@pytest.mark.parametrize(
    ("dim", "shape"),
    [(3, "0 0 0 1 0 0 2.1 0 0"), (3, "0 0 0 1 0 0 1 1 0 0 1 0"), (2, "0 0 0 1 0 0 2.1 0 0")],
)
def test_straight_and_flat_bodies_with_no_bonds(dim, shape):
    atoms = np.array(shape.split(), float).reshape(-1, 3)
    rows = "".join(f"{i} {x} {y} {z}\n" for i, (x, y, z) in enumerate(atoms, 1))
    types = "".join(f"{i + 1} 1\n" for i in range(len(atoms)))
    Path("body.mol").write_text(f"body\n\n{len(atoms)} atoms\n\nCoords\n\n{rows}\nTypes\n\n{types}")
    lammps(f"""
        dimension {dim}
        atom_style molecular
        lattice {"sc 0.015" if dim == 3 else "sq 0.06"}
        region box block 0 4 0 4 {"0 2" if dim == 3 else "-0.1 0.1"}
        create_box 1 box
        molecule m body.mol
        create_atoms 0 box mol m 11
        mass 1 1
        pair_style lj/cut 1.12
        pair_coeff * * 1 1
        velocity all create 1 7
        fix h all rigid molecule
        {"fix flat all enforce2d" * (dim == 2)}
        run 100
        write_data run.data nocoeff
        {record("t", "c_thermo_temp")}{DUMP}
        run 40
    """)
    assert_equal(trajtemp.temp("run.dump", dim=dim, rigid="all"), "t")
    assert_equal(trajtemp.temp("run.dump", dim=dim), "t")


@pytest.mark.parametrize(
    "deform", ["xy erate 0.9", "xz erate -0.4 yz erate 0.1", "x erate 0.05 y vel -0.2 xy vel 1"]
)
@may_warn(".* the atoms do not stream at the box's rate")  # the runs are too short for that
def test_deform_through_flips(deform):
    lammps(f"""{LIQUID}
        fix m all nve
        fix shear all deform 1 {deform} remap v
        compute t all temp/deform
        run 50
        {record("t", "c_t c_t[*]")}{DUMP}
        run 150
    """)
    assert_equal(trajtemp.deform("run.dump", input="in.test"), "t")


def test_deform_warns_of_a_changing_rate():
    lammps(f"{LIQUID}fix m all nve\nfix w all deform 1 xy wiggle 1 0.3 remap v\n{DUMP}run 30\n")
    assert "rate is not constant" in run("deform run.dump --input in.test").err


def test_equipartition_in_a_slab_of_rigid_water():
    slab = WATER.replace("2 0 4", "2 -3 7\nregion slab block -2 1.9 -2 1.9 0 3.5").replace(
        "0 box mol", "0 region slab mol"
    )
    lammps(f"""{slab}
        fix m all nve
        fix t all langevin 300 300 100 7 zero yes
        fix h all rattle 1e-8 200 0 b 1 a 1
        timestep 1
        run 1000
        write_data run.data nocoeff
        compute t all temp
        {record("t", "c_t", every=50)}
        {DUMP.replace("custom 5", "custom 50")}
        run 8000
    """)
    options = {"dof_rule": "exact", "average": True}
    elements = trajtemp.temp("run.dump", by="element", **options)
    bins = trajtemp.profile("run.dump", bins="z 30", out="bin", **options)
    whole = trajtemp.temp("run.dump", **options).iloc[0]
    assert (bins["count"] < 0.5).sum() > 8
    filled = bins[bins.dof > 3]
    # 64 rigid molecules have 6 degrees of freedom each, and a bin's mean velocity takes 3.
    assert len(elements) == 2
    assert filled.dof.sum() + 3 * len(filled) == pytest.approx(6 * 64, rel=0.02)
    # Every part has the temperature that LAMMPS gives the whole. The mean of n independent frames
    # scatters by T √(2 / (n dof)), and at least every other frame of the 161 is independent.
    target = recorded("t").mean()
    for temperatures, dof in [
        (elements.temp, elements.dof),
        (filled.temp, filled.dof),
        (whole[["temp_x", "temp_y", "temp_z"]], whole.dof / 3),
    ]:
        scatter = target * np.sqrt(2 / (80 * dof))
        np.testing.assert_array_less(abs(temperatures - target), 3 * scatter)
    assert run("check run.dump --target 300").status == 0


@pytest.mark.parametrize("dim", [2, 3])
@UNEQUAL_TYPES
def test_pressure(dim):
    script = random_system(np.random.default_rng({2: 11, 3: 0}[dim]))[0]
    assert f"dimension {dim}" in script
    lammps(
        f"{script}compute t all temp/com\ncompute p all pressure t ke\n"
        f"{record('p', 'c_p[*]')}{DUMP}run 10\n"
    )
    ours = trajtemp.com("run.dump", input="in.test", pressure=True).filter(like="press_")
    np.testing.assert_allclose(ours, recorded("p"), rtol=1e-10)


@pytest.mark.parametrize(
    "words",
    [
        "temp",
        "temp/com",
        "temp/rotate",
        "temp/partial 0 1 1",
        "temp/ramp vx 0 2 y 1 4",
        "temp/region slab",
        "temp/profile 1 1 0 xy 2 3",
        "temp/deform",
    ],
)
@RULES_MAY_DIFFER
def test_rescale_equals_fix_temp_rescale(words):
    """Atoms that feel no force and are not moved change only by the thermostat."""
    setup = f"""{LIQUID}
        velocity all ramp vx 0 3 y 1 5 sum yes
        group heavy type 2
        displace_atoms all random 0.2 0.2 0.2 5
        region slab block 0 2 INF INF INF INF
        compute t heavy {words}
        {"fix shear all deform 1 xy erate 0.5 remap none" * (words == "temp/deform")}
        {DUMP.replace("custom 5", "custom 1")}
    """
    lammps(f"{setup}fix r heavy temp/rescale 1 0.7 0.7 0 1\nfix_modify r temp t\nrun 1\n")
    theirs = np.loadtxt(Path("run.dump").read_text().splitlines()[-320:])
    lammps(f"{setup}run 1\n")
    trajtemp.compute(
        "run.dump", input="in.test", id="t", start=1, velocities_out="new.dump", rescale=0.7
    )
    lammps(
        f"{LIQUID}read_dump new.dump 1 x y z vx vy vz\n"
        f"{DUMP.replace('custom 5', 'custom 1')}run 0\n"
    )
    ours = np.loadtxt(Path("run.dump").read_text().splitlines()[-320:])
    by_id = [rows[np.argsort(rows[:, 0]), -3:] for rows in (ours, theirs)]
    np.testing.assert_allclose(*by_id, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", ["run.dump", "run.bin"])
def test_general_triclinic(name):
    lammps(f"""
        lattice custom 0.8 a1 1 0.3 0.2 a2 -0.2 1 0.1 a3 0.1 -0.3 1 basis 0 0 0 triclinic/general
        create_box 1 NULL -1 4 0 5 1 6
        create_atoms 1 box
        mass 1 1.5
        pair_style lj/cut 2
        pair_coeff * * 1 1
        velocity all create 2 3
        fix m all nve
        run 100
        write_data run.data nocoeff triclinic/general
        compute t all temp/profile 1 0 1 xy 2 3
        compute r all temp/rotate
        compute m all temp/ramp vy 0 1 z 2 5 units box
        {"".join(record(c, f"c_{c} c_{c}[*]") for c in "trm")}{DUMP.replace("run.dump", name)}
        dump_modify d triclinic/general yes
        run 10
    """)
    assert_equal(trajtemp.profile(name, bins="xy 2 3", subtract="xz"), "t")
    assert_equal(trajtemp.rotate(name), "r")
    assert_equal(trajtemp.ramp(name, ramp="vy 0 1 z 2 5"), "m")
    np.testing.assert_allclose(
        trajtemp.rotate("run.data")[TENSOR].iloc[0], recorded("r")[0, 1:], rtol=1e-10
    )


@pytest.mark.parametrize(
    "lattice",
    [
        "bcc 0.9",
        "hcp 1.1",
        "diamond 0.5",
        "fcc 0.8 orient x 1 1 0 orient y -1 1 0 orient z 0 0 1",
        "sc 0.7 origin 0.2 0 0 spacing 1 2 0.5",
        "none 1.7",
    ],
)
@RULES_MAY_DIFFER
def test_lattice_spacings(lattice):
    lammps(f"""{LIQUID}
        fix m all nve
        run 20
        lattice {lattice}
        region r ellipsoid 0.5 2 -0.5 2 1.5 2.5
        compute t all temp/region r
        {record("t", "c_t")}{DUMP}
        run 5
    """)
    assert_equal(trajtemp.compute("run.dump", input="in.test"), "t")


@pytest.mark.parametrize(
    ("fixes", "compute", "style"),
    [
        ("fix m all npt temp 2 2 0.5 aniso 6 6 0.3", "temp", "temp"),
        ("fix m all nve\nfix b all press/berendsen iso 9 9 0.3", "temp", "temp"),
        ("fix m all nve\nfix s all deform 1 x erate -0.2 remap x", "temp", "temp"),
        (
            "fix m all nvt/sllod temp 2 2 0.5\nfix s all deform 1 xy erate 0.9 remap v",
            "temp/deform",
            "deform",
        ),
        ("fix m all npt temp 2 2 0.5 tri 6 6 0.3 # xy", "temp", "temp"),
        ("change_box all boundary p s p\nfix m all nve", "temp", "temp"),
        ("velocity all set 90 NULL NULL sum yes units box\nfix m all nve", "temp/com", "com"),
    ],
)
@may_warn(".* the atoms do not stream at the box's rate")  # the runs are too short for that
@may_warn("the box deforms, and its stretching is taken out")
def test_positions_in_changing_boxes(fixes, compute, style):
    ortho = "change_box all ortho\n" * ("xy" not in fixes)
    lammps(f"""{LIQUID}{ortho}{fixes}
        timestep 0.002
        run 100
        write_data run.data nocoeff
        compute t all {compute}
        {record("t", "c_t", every=4)}
        dump a all dcd 4 run.dcd
        dump b all xtc 4 run.xtc
        dump c all atom 4 run.atom
        run 240
    """)
    for name in ("run.dcd", "run.xtc", "run.atom"):
        ours = getattr(trajtemp, style)(name, timestep=0.002 if name == "run.atom" else None)
        # A stencil of nine points at this spacing is good to a few parts in a thousand.
        np.testing.assert_allclose(
            ours.temp.mean(), recorded("t")[4:-4].mean(), rtol=4e-3, err_msg=name
        )


@pytest.mark.parametrize("deform", ["xy erate 0.9 remap x", "x erate 0.4 remap v"])
def test_the_script_says_whether_a_deforming_box_is_a_flow(deform):
    move = "nvt/sllod temp 2 2 0.5" if "remap v" in deform else "nve"
    lammps(f"""{LIQUID}
        fix m all {move}
        fix s all deform 1 {deform}
        timestep 0.002
        run 100
        write_data run.data nocoeff
        {record("t", "c_thermo_temp", every=4)}
        dump a all dcd 4 run.dcd
        run 100
    """)
    ours = trajtemp.temp("run.dcd", input="in.test")
    np.testing.assert_allclose(ours.temp.mean(), recorded("t")[4:-4].mean(), rtol=4e-3)
    assert "Positions cannot tell" in run("temp run.dcd --alone --top run.data").err


@UNEQUAL_TYPES
def test_what_a_script_does_behind_the_files_back():
    lammps(f"""{LIQUID}
        fix pm all property/atom rmass
        set group all mass 1
        set type 2 mass 7
        fix m all nve
        write_data run.data nocoeff
        {record("t", "c_thermo_temp")}{DUMP}
        dump b all xtc 1 run.xtc
        dump_modify b sfactor 10
        run 20
    """)
    assert_equal(trajtemp.temp("run.dump"), "t")
    assert_equal(trajtemp.temp("run.dump", input="in.test"), "t")
    assert "sfactor" in run("temp run.xtc").err


def test_molecules_that_the_data_file_lacks_are_refused():
    fixes = "fix m all nve\nfix h all shake 1e-8 200 0 b 1 a 1\n"
    lammps(f"{WATER}write_data run.data nocoeff\nreplicate 2 1 1\n{fixes}{DUMP}run 20\n")
    assert "atoms that run.data lacks" in run("temp run.dump").err


@pytest.mark.parametrize("damping", [2, 0.3, 0.2, 0.1, 0.05])
def test_positions_under_a_langevin_thermostat_are_right_or_refused(damping):
    lammps(f"""{LIQUID}
        timestep 0.001
        fix m all nve
        fix l all langevin 1 1 {damping} 9 zero yes
        run 300
        write_data run.data nocoeff
        {record("t", "c_thermo_temp", every=10)}
        dump a all dcd 10 run.dcd
        run 400
    """)
    done = run("temp run.dcd")
    if damping == 2 or done.status == 0:
        np.testing.assert_allclose(done.table.temp.mean(), recorded("t")[4:-4].mean(), rtol=0.02)
    else:
        assert "apart" in done.err


def test_extended_xyz_and_yaml(need):
    need("ase")
    lammps(f"""{LIQUID}
        fix m all nve
        run 20
        write_data run.data nocoeff
        compute t all temp/profile 1 1 1 x 3
        {record("t", "c_t")}
        dump a all extxyz 5 run.xyz
        dump_modify a element Ar Kr
        dump b all yaml 5 run.yaml id type x y z vx vy vz
        dump c all custom 5 bare.txt id type vx vy vz
        dump_modify c header no
        run 10
    """)
    assert_equal(trajtemp.profile("run.xyz", bins="x 3"), "t", rtol=1e-5)
    assert_equal(trajtemp.profile("run.yaml", bins="x 3"), "t", rtol=1e-5)
    assert "header no" in run("temp bare.txt").err


def test_groups_by_region_are_taken_from_the_first_frame_or_refused():
    body = f"""{LIQUID}
        region low block INF INF INF 2.2 INF INF
        group low region low
        compute t low temp
        fix m all nve
        WAIT
        {record("t", "c_t")}{DUMP}
        run 100
    """
    lammps(body.replace("WAIT", ""))
    assert_equal(trajtemp.compute("run.dump", input="in.test"), "t")
    lammps(body.replace("WAIT", "run 50"))
    assert (
        "in.test, line 15: the group depends on positions"
        in run("compute run.dump --input in.test").err
    )


@pytest.mark.parametrize(
    "words",
    [
        '""',
        '"300 steps"',
        '"# a remark"',
        '"to be continued &"',
        '"unknown: $(1 + 1)"',
        '"""\nmass 1 99\nmass 1 98\n"""',
        '"mass 1 97" file said.txt',
        '"mass 1 96" screen yes',
        '"mass 1 95" screen no',
    ],
)
def test_in_a_log_printed_text_is_no_command_and_hides_none(words):
    body = f"print {words}\nmass 2 7\ncompute t all temp\n"
    lammps(LIQUID + body + record("t", "c_t") + DUMP + "run 5\n")
    assert_equal(trajtemp.compute("run.dump", input="log.lammps"), "t")
