"""Spin, core-shell pairs and the energies of chunks, against the LAMMPS program."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    FREE_MOMENTUM,
    RULES_MAY_DIFFER,
    UNEQUAL_TYPES,
    lammps,
    may_warn,
    record,
    recorded,
    run,
)
from random_runs import WATER, assert_equal, random_computes, random_system

import trajtemp

pytestmark = pytest.mark.lammps

DIGITS = 'dump_modify d format float "%.17g"\n'
SPHERES = "radius mass omegax omegay omegaz"
ELLIPSOIDS = "mass angmomx angmomy angmomz c_q[*]"


def dump(columns=""):
    return f"dump d all custom 5 run.dump id type x y z ix iy iz vx vy vz {columns}\n{DIGITS}"


def sized_system(random, style):
    """Return a random gas of spheres and points, or of ellipsoids, that turn at random."""
    script, dim, middle = random_system(random)
    lines = [line for line in script.splitlines() if not line.strip().startswith("mass ")]
    script = "\n".join(lines).replace("region box", f"atom_style {style}\nregion box")
    sizes = ""
    for kind in (1, 2, 3):
        a, b, c = random.uniform(0.6, 2, 3).round(3)
        size = f"diameter {a * (kind != 2)}" if style == "sphere" else f"shape {a} {b} {c}"
        sizes += f"set type {kind} {size}\nset type {kind} mass {random.uniform(1, 40):.3f}\n"
    sizes += "variable w atom normal(0,1,1)\n"
    turning = "v_w v_w v_w" if dim == 3 else "0 0 v_w"
    if style == "sphere":
        sizes += f"set group all omega {turning}\ngroup sized type 1 3\nfix move sized nve/sphere\n"
    else:
        sizes += f"set group all quat/random 7 angmom {turning}\nfix move all nve/asphere\n"
        sizes += "compute q all property/atom quati quatj quatk quatw shapex shapey shapez\n"
    return script.replace("fix move all nve", sizes), dim, middle


@pytest.mark.parametrize("seed", range(8))
@RULES_MAY_DIFFER
@UNEQUAL_TYPES
@may_warn(".* K is an unlikely temperature")
@may_warn(".* atoms (do not move along|of 400 keep a constant)")  # the points are not integrated
@may_warn(".* keep a constant velocity")
def test_random_spheres_and_ellipsoids_with_any_bias(seed):
    random, style = np.random.default_rng(seed), ["sphere", "ellipsoid"][seed % 2]
    script, dim, middle = sized_system(random, style)
    compute, names = f"temp/{'sphere' if style == 'sphere' else 'asphere'}", []
    for number, (_, words) in enumerate(random_computes(random, dim, middle)):
        if "region" in words:
            continue
        name, group = f"c{number}", random.choice(["all", "pair", "ids", "mixed"])
        options = f"dof {random.choice(['all', 'all', 'rotate'])}"
        if words != "temp":
            script += f"compute b{number} {group} {words.replace('out bin', 'out tensor')}\n"
            options += f" bias b{number}"
        script += f"compute {name} {group} {compute} {options}\n"
        if random.random() < 0.3:
            script += f"compute_modify {name} extra/dof {random.uniform(-2, 7):.2f}\n"
        script += record(name, f"c_{name} c_{name}[*]")
        names.append(name)
    lammps(script + dump(SPHERES if style == "sphere" else ELLIPSOIDS) + "run 15\n")
    for name in names:
        table = trajtemp.compute("run.dump", input=["in.test", "log.lammps"][seed // 4], id=name)
        assert_equal(table, name)


def clumps(style, dim=3):
    """Return a script's first part, for rigid bodies of three particles in a heat bath."""
    sizes = "set type 1 diameter 1.2\nset type 2 diameter 0"
    if style == "ellipsoid":
        sizes = "set type * shape 0.7 1 1.9\nset group all quat/random 5"
    return f"""
        dimension {dim}
        atom_style hybrid {style} molecular
        lattice custom 3 basis 0 0 0 basis 0.23 0 0 basis 0 0.2 0
        region box block 0 {"5 0 5 0 5" if dim == 3 else "11 0 11 -0.1 0.1"}
        create_box 2 box
        create_atoms 1 box basis 3 2
        variable body atom floor((id-1)/3)+1
        set group all mol v_body
        mass * 1
        {sizes}
        set type * mass 1.5
        pair_style zero 2
        pair_coeff * *
        compute q all property/atom {"radius" if style == "sphere" else "quatw quati quatj quatk"}
        compute_modify thermo_temp extra/dof -2000
        fix h all rigid/small molecule langevin 1.5 1.5 0.1 77
        {"fix flat all enforce2d" * (dim == 2)}
        run 300
    """


@pytest.mark.parametrize(("style", "dim"), [("sphere", 3), ("sphere", 2), ("ellipsoid", 3)])
@FREE_MOMENTUM
def test_rigid_bodies_of_particles_with_a_size(style, dim):
    compute = "temp/sphere" if style == "sphere" else "temp/asphere"
    columns = SPHERES if style == "sphere" else ELLIPSOIDS
    lammps(f"""{clumps(style, dim)}
        write_data run.data nocoeff
        compute t all {compute}
        {record("t", "c_t")}{dump("mol " + columns).replace(" 5 ", " 25 ")}
        run 2500
    """)
    theirs = recorded("t")[::5, 0]
    for options in ({}, {"dof_rule": "exact"}):
        table = trajtemp.temp("run.dump", input="in.test", motion="atoms+spin", **options)
        np.testing.assert_allclose(table.temp, theirs, rtol=1e-9)
    # In equilibrium each part has the temperature of the whole, which only the right shares give.
    kinds = ["atoms", "each"]
    parts = trajtemp.temp("run.dump", input="in.test", motion=kinds, average=True, extra_dof=0)
    assert list(parts.motion) == ["atoms", "translation", "rotation", "spin"]
    np.testing.assert_allclose(parts.temp, theirs.mean(), rtol=0.04)
    assert parts.dof[0] + parts.dof[3] == pytest.approx(125 * 6 if dim == 3 else 121 * 3)


def test_rigid_spheres_are_found_in_a_dump_alone():
    lammps(f"""{clumps("sphere")}compute t all temp/sphere
        {record("t", "c_t")}{dump("mol " + SPHERES)}run 40""")
    done = run("temp run.dump --units lj --motion atoms+spin")
    np.testing.assert_allclose(done.table.temp, recorded("t")[:, 0], rtol=1e-9)
    assert "exact" in run("temp run.dump --units lj").err


SPINNING = """
atom_style {style}
lattice sc 0.1
region box block 0 4 0 4 0 4
create_box 1 box
create_atoms 1 box
set type 1 {size}
set type 1 mass 2
pair_style zero 1
pair_coeff * *
{fixes}
compute t all temp/{kind}
run 100
"""
TUMBLING = SPINNING.format(
    style="ellipsoid",
    size="shape 1 1.5 2.2 quat/random 3",
    fixes="fix m all nve/asphere\nfix h all langevin 1 1 0.1 5 angmom 3.333 zero yes",
    kind="asphere",
)


def test_columns_are_named_by_an_option_or_by_colname():
    lammps(f"""{TUMBLING}write_data run.data nocoeff
        compute q all property/atom quatw quati quatj quatk
        {record("t", "c_t")}{dump(ELLIPSOIDS)}
        dump e all custom 5 named.dump id type vx vy vz {ELLIPSOIDS}
        dump_modify e format float %.17g colname c_q[1] w colname c_q[2] quati
        run 10""")
    refused = run("temp run.dump --motion atoms+spin --alone --top run.data")
    assert "no quat columns" in refused.err
    assert "compute q all property/atom" in refused.err
    assert "--column quat=c_q" in refused.err
    for words in ("run.dump --column quat=c_q", "named.dump --input in.test --top run.data"):
        assert_equal(run(f"temp {words} --motion atoms+spin").table, "t")
    assert "length" in run("temp run.dump --motion spin --column quat=c_q --column quatw=vx").err
    first = run("temp run.data --motion atoms+spin").table.temp[0]
    assert first == pytest.approx(recorded("t")[0, 0], rel=1e-9)


@pytest.mark.parametrize(
    ("later", "cause"),
    [
        ("set type 1 diameter 2", "changes the sizes that start.data"),
        ("variable d equal 1+step/99\nfix a all adapt 1 atom diameter v_d", "fix adapt changes"),
    ],
)
def test_sizes_that_the_data_file_no_longer_gives_are_refused(later, cause):
    fixes = "fix m all nve/sphere\nfix h all langevin 1 1 0.1 5 omega yes zero yes"
    start = SPINNING.format(style="sphere", size="diameter 1.3", fixes=fixes, kind="sphere")
    lammps(f"{start}write_data start.data nocoeff")
    columns = "mass omegax omegay omegaz"
    lammps(f"atom_style sphere 1\nread_data start.data\n{fixes}\n{later}\n{dump(columns)}run 5")
    done = run("temp run.dump --input in.test --motion spin")
    assert done.status == 1
    assert cause in done.err
    assert "omegax omegay omegaz" in done.err


GROWING = SPINNING.format(
    style="sphere 1",
    size="diameter 1.3",
    fixes="fix m all nve/sphere\nfix h all langevin 1 1 0.1 5 omega yes zero yes",
    kind="sphere",
)
GROWTH = "variable d equal 1.3+step/999\nfix a all adapt 1 atom diameter v_d\n"
TURNING = dump("mass omegax omegay omegaz")


@pytest.mark.parametrize("given", ["", "--input in.test --top run.data"])
@pytest.mark.parametrize(
    "stages",
    [
        "{data}set type 1 diameter 2\n{frames}",
        "{frames}set type 1 diameter 2\n{data}",
        "{data}" + GROWTH + "run 50\nunfix a\n{frames}",
        "{data}set type 1 diameter 2\n{frames}{data}",
    ],
)
def test_sizes_that_change_between_the_data_file_and_the_frames_are_refused(stages, given):
    lammps(GROWING + stages.format(data="write_data run.data\n", frames=f"{TURNING}run 5\n"))
    assert "changes the sizes that run.data" in run(f"temp run.dump --motion spin {given}").err


@pytest.mark.parametrize("given", ["", "--input in.test --top run.data"])
def test_sizes_that_changed_before_the_data_file_was_written_are_used(given):
    lammps(f"""{GROWING}{GROWTH}run 50
        unfix a
        write_data run.data
        {record("t", "c_t")}{TURNING}run 10""")
    assert_equal(run(f"temp run.dump --motion atoms+spin {given}").table, "t")


def test_a_data_file_whose_masses_are_out_of_date_gets_a_warning():
    lammps(f"{GROWING}write_data run.data\n{GROWTH}{dump()}run 5")
    done = run("temp run.dump --input in.test --top run.data")
    assert "fix adapt changes masses during the run" in done.err
    lammps(f"{GROWING}write_data run.data\nset type 1 density 9\n{dump()}run 5")
    done = run("temp run.dump --input in.test --top run.data")
    assert "in.test changes the masses that run.data gives" in done.err


@pytest.mark.parametrize("name", ["run.dump", "run.yaml"])
def test_points_among_ellipsoids_do_not_spin_though_their_shape_is_dumped(name):
    lammps(f"""{TUMBLING.replace("run 100", "")}
        group big id 1:40
        group small subtract all big
        set group small shape 0 0 0
        unfix m
        unfix h
        uncompute t
        fix m big nve/asphere
        fix n small nve
        fix h big langevin 1 1 0.1 5 angmom 3.333 zero yes
        velocity small create 1 1
        compute t big temp/asphere dof rotate
        compute_modify t extra/dof 0
        compute q all property/atom quatw quati quatj quatk shapex shapey shapez
        run 100
        write_data run.data
        dump y all yaml 5 run.yaml id type x y z vx vy vz {ELLIPSOIDS}
        {record("t", "c_t")}{dump(ELLIPSOIDS)}run 10""")
    table = run(f"temp {name} --input in.test --motion spin").table
    np.testing.assert_allclose(table.temp, recorded("t")[:, 0], rtol=1e-5)  # YAML's six digits
    Path("run.data").unlink()
    assert "may be point particles" in run(f"temp {name} --input in.test --motion spin").err


def test_grains_in_si_units_may_be_very_hot():
    lammps(f"""units si
        atom_style sphere
        lattice sc 2e-3
        region box block 0 4 0 4 0 4
        create_box 1 box
        create_atoms 1 box
        set type 1 diameter 1e-3 density 2500
        velocity all create 1e14 1
        {dump(SPHERES)}run 0""")
    done = run("temp run.dump --units si")
    assert done.table.temp[0] == pytest.approx(1e14)
    assert "unlikely" not in done.err


def test_the_exact_rule_is_not_held_against_the_log():
    lammps(f"{TUMBLING.replace(' zero yes', '')}{dump('mass')}thermo 5\nrun 10")
    for command in ("temp run.dump --dof-rule exact", "check run.dump"):
        assert "agrees with log.lammps" in run(f"{command} --input in.test").err


def test_a_compute_whose_columns_were_not_dumped_is_left_out_unless_it_is_named():
    lammps(f"{TUMBLING}compute plain all temp\n{record('p', 'c_plain')}{dump('mass')}run 5")
    done = run("compute run.dump --input in.test")
    assert_equal(done.table, "p")
    assert "t is left out" in done.err
    assert run("compute run.dump --input in.test --id t").status == 1


def test_discs_have_their_own_inertia_under_the_exact_rule():
    lammps(f"""
        dimension 2
        atom_style sphere
        lattice sq 0.1
        region box block 0 3 0 3 -0.1 0.1
        create_box 1 box
        create_atoms 1 box
        set type 1 diameter 2 mass 3 omega 0 0 5
        velocity all create 1 1
        fix m all nve/sphere disc
        {dump(SPHERES)}run 5""")
    done = run("temp run.dump --input in.test --motion spin")
    assert done.table.temp[0] == pytest.approx(0.4 * 3 * 25)
    assert "turns discs" in done.err
    exact = run("temp run.dump --input in.test --motion spin --dof-rule exact")
    assert exact.table.temp[0] == pytest.approx(0.5 * 3 * 25)


def polarisable(random):
    """Return a script's first part, for pairs, some of whose cores are held by SHAKE, and ions."""
    Path("m.mol").write_text(
        "m\n\n3 atoms\n2 bonds\n\nCoords\n\n1 0 0 0\n2 0.02 0 0\n3 0 1 0\n\n"
        "Types\n\n1 1\n2 2\n3 4\n\nBonds\n\n1 1 1 2\n2 2 1 3\n"
    )
    return f"""
        units real
        atom_style full
        lattice sc 5
        region box prism 0 4 0 4 0 4 {random.uniform(-1, 1):.2f} 0 0
        create_box 4 box bond/types 2 extra/bond/per/atom 2 extra/special/per/atom 4
        mass 1 {random.uniform(10, 30):.2f}
        mass 2 0.4
        mass 3 23
        mass 4 1
        molecule m m.mol
        region left block 0 2.6 INF INF INF INF
        create_atoms 0 region left mol m {random.integers(1, 9999)}
        create_atoms 3 random 25 {random.integers(1, 9999)} box
        pair_style zero 4
        pair_coeff * *
        bond_style harmonic
        bond_coeff 1 500 0
        bond_coeff 2 300 1
        comm_modify vel yes
        group cores type 1
        group shells type 2
        group some molecule 1:30
        fix kinds all drude C D N N
        timestep 0.5
        fix move all nve
        fix heat all langevin/drude 300 20 5 1 10 7
        {"fix hold all shake 1e-8 100 0 b 2" * int(random.integers(2))}
        run 400
        write_data run.data nocoeff
    """


@pytest.mark.parametrize("seed", range(4))
@RULES_MAY_DIFFER
@FREE_MOMENTUM
@may_warn(".* LAMMPS also subtracts the")
def test_random_core_shell_and_drude_pairs(seed):
    random = np.random.default_rng(seed)
    script = polarisable(random)
    for group in ("all", "some"):
        script += f"compute d{group} {group} temp/drude\n" + record(f"d{group}", f"c_d{group}[*]")
    script += f"compute cs {['all', 'some'][seed % 2]} temp/cs cores shells\n"
    script += f"compute_modify cs extra/dof {random.uniform(0, 5):.2f}\n" * (seed > 1)
    lammps(script + record("cs", "c_cs c_cs[*]") + dump() + "run 15\n")
    assert_equal(trajtemp.compute("run.dump", input="in.test", id="cs"), "cs")
    for name in ("dall", "dsome"):
        table = trajtemp.compute("run.dump", input="in.test", id=name)
        ours = table.pivot(index="frame", columns="motion", values=["temp", "dof", "ke"])
        np.testing.assert_allclose(ours, recorded(name), rtol=1e-10)

    # A pair counts with either of its atoms.
    for select in ("type 1 3 4", "type 2 3 4"):
        options = {"shells": "type 2", "extra_dof": 0, "select": select}
        table = trajtemp.temp("run.dump", motion=["pairs", "shells"], **options)
        np.testing.assert_allclose(table.temp, recorded("dall")[:, :2].ravel(), rtol=1e-10)


def test_the_warning_on_cold_shells_has_a_remedy_that_works():
    script = polarisable(np.random.default_rng(0))
    lammps(f"{script}compute t all temp/cs cores shells\n{record('t', 'c_t')}{dump()}run 40")
    assert "Use --motion pairs --shells 'type 2'" in run("temp run.dump").err
    done = run("temp run.dump --motion pairs --shells 'type 2'")
    assert_equal(done.table, "t")
    assert "follow their partners" not in done.err
    assert "--shells" in run("temp run.dump --motion pairs --alone --top run.data").err
    assert "bonded to 0 cores" in run("temp run.dump --motion pairs --shells 'type 3'").err
    assert "too low" not in run("temp run.dump --input in.test --motion atoms --motion pairs").err
    assert "cold shells" in run("temp run.dump --input in.test --motion each").err


def test_check_judges_the_pairs_of_a_polarisable_run():
    script = polarisable(np.random.default_rng(0))
    lammps(f"{script}compute t all temp/cs cores shells\n{record('t', 'c_t')}{dump()}run 40")
    assert "Use --shells 'type 2'" in run("check run.dump --alone --top run.data").err
    for words in ("--shells 'type 2'", "--input in.test"):
        report = json.loads(run(f"check run.dump --json {words}").out)
        # It also removes the centre of mass, which holds a hundredth of the energy.
        assert report["temp"] == pytest.approx(recorded("t").mean(), rel=0.02)
        assert report["ok"]


@pytest.mark.parametrize("options", ["", "temp com yes", "temp bias flow"])
@pytest.mark.parametrize("chunks", ["molecule", "bin/1d x lower 0.25 units reduced"])
@RULES_MAY_DIFFER
def test_kecom_and_internal(chunks, options):
    lammps(f"""{WATER}fix m all nve
        run 20
        write_data run.data nocoeff
        compute flow all temp/profile 1 1 0 y 2
        compute chunks all chunk/atom {chunks}
        compute t all temp/chunk chunks kecom internal {options}
        {record("t", "c_t[1] c_t[2]", vector=True)}{dump()}run 10""")
    table = trajtemp.compute("run.dump", input="in.test", id="t")
    np.testing.assert_allclose(table[["kecom", "internal"]], recorded("t", 2), rtol=1e-9)


@pytest.mark.parametrize(
    "held", ["", "fix h all shake 1e-8 200 0 b 1", "fix h some shake 1e-8 99 0 b 1 a 1"]
)
def test_translation_and_rotation_of_water(held):
    lammps(f"""{WATER}fix m all nve\n{held}
        run 200
        write_data run.data nocoeff
        compute each all chunk/atom molecule
        compute e all temp/chunk each kecom internal
        compute w all omega/chunk each
        compute l all angmom/chunk each
        {record("t", "c_e[*] c_w[*] c_l[*]", vector=True)}{dump().replace("ix iy iz", "")}run 10""")
    theirs = recorded("t", 8).reshape(3, 64, 8)
    rotation = (theirs[..., 2:5] * theirs[..., 5:]).sum(axis=(1, 2)) * 2390.0573615334906 / 2
    ours = trajtemp.temp("run.dump", motion="each").pivot(index="frame", columns="motion")
    np.testing.assert_allclose(ours.ke.translation, theirs[..., 0].sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(ours.ke.rotation, rotation, rtol=1e-9)
    np.testing.assert_allclose(ours.ke.vibration, theirs[..., 1].sum(axis=1) - rotation, rtol=1e-9)
    vibrations = 192 if not held else 64 if "all" in held else 72
    np.testing.assert_allclose(ours.dof.iloc[0], [192, 189, vibrations])
