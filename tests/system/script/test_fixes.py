"""Fixes, their computes and their molecules, against the running program."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, LMP, lammps, record, recorded, run

from trajtemp.engines.lammps.script import fix_styles

pytestmark = pytest.mark.lammps

LIQUID = """
    lattice fcc 0.8
    region box prism 0 3 0 3 0 3 0 0 0
    create_box 1 box
    create_atoms 1 box
    mass 1 2.0
    pair_style lj/cut 2.5
    pair_coeff * * 1 1
    velocity all create 1.5 7
    group some id 1:60
"""
DUMP = """
    dump d all custom 5 run.dump id type x y z vx vy vz
    dump_modify d format float %.15g
"""
SUBSTRATE = """
    atom_style molecular
    lattice fcc 1.0
    region box block 0 4 0 4 0 8
    create_box 3 box bond/types 1 angle/types 1 extra/bond/per/atom 2 extra/angle/per/atom 1 &
        extra/special/per/atom 2
    region low block INF INF INF INF INF 1
    create_atoms 1 region low
    mass * 1
    mass 2 6
    pair_style lj/cut 1.5
    pair_coeff * * 0.1 0.8
    bond_style harmonic
    bond_coeff 1 50 1
    angle_style harmonic
    angle_coeff 1 50 90
    molecule bent bent.mol toff 1
    region slab block 0 4 0 4 2.5 6.5
    group base type 1
    group added empty
    velocity all create 0.3 5
    fix b base nve
"""
# fix shake takes the length across an angle from a molecule that is there when it starts.
ONE_MOLECULE = "create_atoms 0 single 2 2 2 mol bent 1\ngroup added type 2 3\n"
BENT = """a bent molecule

3 atoms
2 bonds
1 angles

Coords

1 0 0 0
2 1 0 0
3 0 1 0

Types

1 1
2 2
3 2

Bonds

1 1 1 2
2 1 1 3

Angles

1 1 2 1 3

Shake Flags

1 1
2 1
3 1

Shake Atoms

1 1 2 3
2 1 2 3
3 1 2 3

Shake Bond Types

1 1 1 1
2 1 1 1
3 1 1 1
"""


def assert_equal(options="", source="in.test"):
    table = run(f"compute run.dump --input {source} {options}").table
    np.testing.assert_allclose(table.temp, recorded("t")[:, 0], rtol=1e-9)


def test_every_fix_of_the_program_is_classified():
    text = subprocess.run([LMP, "-h"], capture_output=True, text=True, check=True).stdout
    styles = text.partition("* Fix styles")[2].partition("* Compute styles")[0].split()
    plain = [one for one in styles if not re.search(r"/(omp|kk|gpu|intel|opt)\b", one)]
    assert len(plain) > 200
    assert [one for one in plain if not fix_styles.is_known(one)] == []


def test_an_unknown_fix_is_refused_until_the_facts_are_stated():
    lammps(f"{LIQUID}fix m all nve{DUMP}{record('t', 'c_thermo_temp')}run 10")
    Path("in.own").write_text(Path("in.test").read_text().replace("all nve", "all my/own 1"))
    for options in ("", "--mass 2"):
        done = run(f"temp run.dump --input in.own {options}")
        assert done.status == 1
        assert "the fix style my/own is not known" in done.err
    assert_equal("--mass 2 --constraints none", "in.own")


@pytest.mark.parametrize(
    "fix",
    [
        "some nvt temp 1 1 1",
        "some npt temp 1 1 1 iso 1 1 5",
        "some temp/csvr 1 1 1 3",
        "some nph iso 1 1 5",
        "some nvt temp 1 1 1\ncompute_modify f_temp extra/dof 0",
        "all nvt/sllod temp 1 1 1\nfix s all deform 1 xy erate 0.5 remap v",
    ],
)
@pytest.mark.parametrize("source", ["in.test", "log.lammps"])
def test_the_compute_of_a_fix(fix, source):
    lammps(f"{LIQUID}fix f {fix}\nthermo_modify temp f_temp{DUMP}{record('t', 'c_f_temp')}run 10")
    assert_equal("--id f_temp", source)
    assert_equal("", source)


def test_thermo_style_undoes_thermo_modify():
    thermo = "fix f some nvt temp 1 1 1\nthermo_modify temp f_temp\nthermo_style custom step temp"
    lammps(f"{LIQUID}{thermo}{DUMP}variable t equal temp\n{record('t', 'v_t')}run 10")
    assert_equal()


def test_a_region_that_is_defined_again():
    first = "fix m all nve\nregion r block 0 1.1 INF INF INF INF\ncompute t all temp/region r\n"
    second = "region r delete\nregion r block 1.1 2.7 INF INF INF INF\n"
    lammps(f"{LIQUID}{first}run 5\n{second}{DUMP}{record('t', 'c_t')}run 10")
    assert_equal()

    lammps(f"{LIQUID}{first}{DUMP}run 5\n{second}{record('t', 'c_t')}run 10")
    refused = run("compute run.dump --input in.test")
    assert "the compute t differs from the run before" in refused.err
    table = run("compute run.dump --input in.test --start 2").table
    np.testing.assert_allclose(table.temp, recorded("t")[1:, 0], rtol=1e-9)


@pytest.mark.parametrize(
    "fix",
    [
        "m all nve\nfix c all shake 1e-8 50 0 b 1 a 1",
        "m all nve\nlabelmap bond 1 side\nfix c all shake 1e-8 50 0 b side",
        "m all nve\nfix c all shake 1e-8 50 0 b 1 mol bent",
        "c new rigid/small molecule mol bent",
    ],
)
def test_molecules_made_from_a_template(fix):
    Path("bent.mol").write_text(BENT)
    made = "create_atoms 0 random 6 3 slab mol bent 7 overlap 1.5\ngroup new type 2 3\n"
    made += "velocity all create 0.3 5\n" + ("unfix b\n" if "nve" in fix else "")
    lammps(f"{SUBSTRATE}{made}fix {fix}{DUMP}{record('t', 'c_thermo_temp')}run 10")
    assert_equal()


def test_a_label_that_nothing_defines_is_refused():
    run_folder = DATA / "water-shake"
    done = run(f"temp {run_folder}/traj.dump --shake 'b 1 OH'")
    assert done.status == 1
    assert "names the bond type OH" in done.err


@pytest.mark.parametrize("before", [0, 12])
@pytest.mark.parametrize(
    ("keyword", "fix"),
    [
        ("shake", f"{ONE_MOLECULE}fix m added nve\nfix c all shake 1e-8 50 0 b 1 a 1 mol bent"),
        ("rigid", "fix c added rigid/small molecule mol bent"),
    ],
)
def test_molecules_that_are_deposited(keyword, fix, before):
    Path("bent.mol").write_text(BENT)
    deposit = f"fix i added deposit 9 0 4 17 region slab near 1.5 mol bent vz -1 -0.5 {keyword} c"
    compute = "compute t all temp\ncompute_modify t dynamic/dof yes\n"
    lammps(f"{SUBSTRATE}{fix}\n{deposit}\n{compute}run {before}{DUMP}{record('t', 'c_t')}run 30")
    assert_equal()
    whole = run("temp run.dump --input in.test").table
    exact = run("temp run.dump --input in.test --dof-rule exact").table
    np.testing.assert_allclose(exact.dof, whole.dof, rtol=1e-6)
