"""The groups of a script, against the temperatures that LAMMPS gives for them."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import expected, lammps, record, recorded, run

CRYSTAL = """
    units lj
    atom_style molecular
    boundary p p f
    lattice fcc 1.0 origin 0.1 0.1 0.1
    region box block 0 3 0 3 0 12
    create_box 3 box
    region slab block INF INF INF INF 0.4 2.9
    region low block INF INF INF INF INF 0.9
    region above block 0 3 0 3 8 10
    create_atoms 1 region slab
    mass * 1
    pair_style lj/cut 2.0
    pair_coeff * * 1 1
    velocity all create 0.3 1
"""
FROM_DATA = """
    units lj
    atom_style molecular
    boundary p p f
    read_data start.data
    pair_style lj/cut 2.0
    pair_coeff * * 1 1
    lattice fcc 1.0
    region low block INF INF INF INF INF 0.9
    region above block 0 3 0 3 8 10
"""
MOVE = "fix 1 all nve\nfix 2 all wall/reflect zlo EDGE zhi EDGE\n"
COLUMNS = "id mol type x y z vx vy vz"
GCMC = "gcmc 5 9 0 2 7 1.0 2.0 0.1 region above"
DIMER = "dimer\n\n2 atoms\n\nCoords\n\n1 0 0 0\n2 1.1 0 0\n\nTypes\n\n1 2\n2 3\n"


def deposit(group="g", kind=2, more="", name="add"):
    return f"fix {name} {group} deposit 12 {kind} 7 77 region above near 1.2 vz -4 -2 {more}\n"


def simulate(body, head=CRYSTAL, runs="run 60", columns=COLUMNS):
    """Run a script that measures the group g."""
    lammps(
        f"{head}{MOVE}{body}\ncompute t g temp\ncompute_modify t dynamic/dof yes extra/dof 0\n"
        f"{record('t', 'c_t', 20)}dump d all custom 20 run.dump {columns}\n"
        f"dump_modify d format float %.17g\n{runs}\n"
    )


def compute(options=""):
    return run(f"compute run.dump --input in.test {options}")


def assert_right(done):
    # LAMMPS gives 0 for an empty group. The dump has every digit.
    np.testing.assert_allclose(done.table.temp.fillna(0), recorded("t")[:, 0], rtol=1e-9)


def write_start():
    lammps(f"{CRYSTAL}write_data start.data nocoeff\n")


RETYPE = "set group all type/fraction 2 0.4 5\nset region low type 3\n"
MOLECULES = "set atom 1*20 mol 1\nset atom 21*40 mol 2\nset atom 41*50 mol 3\n"
LABELS = "labelmap atom 1 A 2 B 3 C\n"


@pytest.mark.lammps
@pytest.mark.parametrize(
    "body",
    [
        "group g id < 9\ngroup g id >= 80\ngroup g id <> 20 25\ngroup g id 30:60:7 11",
        f"{RETYPE}group g type != 2\ngroup h type <= 1\ngroup g subtract all h",
        "group g id 1:30\ngroup a id 25:50\ngroup b id 20:27\ngroup g subtract a b",
        "group g id 1:30\ngroup g subtract all g\ngroup g id 40:50",
        f"{LABELS}{RETYPE}group g type B C",
        f"{MOLECULES}group g id 3 45 70\ngroup g include molecule",
        f"{MOLECULES}group g molecule > 1\ngroup g static",
        "group g id 1:30\ngroup h union g\ngroup g clear\ngroup g subtract all h",
        "group g id 1:30\ngroup g delete\ngroup g empty\ngroup g region low",
        "region out sphere 1 1 1 1.2 side out\nregion u intersect 2 out low\ngroup g region u",
        "displace_atoms all move 0 0 0.5\ngroup g region low",
        "group g region low\ncreate_atoms 2 single 1 1 0.1",
    ],
)
def test_styles_of_group(body):
    simulate(body)
    assert_right(compute())


@pytest.mark.lammps
@pytest.mark.parametrize("from_data", [False, True])
@pytest.mark.parametrize(
    "body",
    [
        f"group g type 2\n{deposit()}",
        f"group g region low\n{deposit(kind=1, more='id next')}",
        f"group g type 1\ngroup new empty\n{deposit('new', kind=1)}",
        f"group new empty\n{deposit('new')}group g union new\ngroup g id 1:9",
        f"group g id 1:9\n{deposit()}run 20\ngroup g clear",
        f"group g id 1:9\n{deposit()}run 40\ngroup new type 2\ngroup g subtract g new",
        f"group g empty\nmolecule two two.mol\n{deposit(kind=0, more='mol two')}",
        f"group g empty\nmolecule two two.mol\n{deposit(kind=0, more='mol two')}run 20",
        f"group g empty\n{deposit()}{deposit('all', 3, name='other').replace('77', '5')}",
        f"{deposit('all')}run 40\ngroup g type 2",
        f"group g empty\n{deposit(kind=1)}fix out g evaporate 15 1 above 3",
        f"group g type 2\nfix mc g {GCMC}",
        f"group g empty\ngroup gas type 2\nfix mc gas {GCMC} group g",
    ],
)
def test_atoms_that_fixes_add(body, from_data):
    Path("two.mol").write_text(DIMER)
    if from_data:
        write_start()
    if "gcmc" in body:
        body = f"compute_modify thermo_temp dynamic/dof yes\n{body}"
    simulate(body, FROM_DATA if from_data else CRYSTAL)
    assert_right(compute("--constraints none"))


@pytest.mark.lammps
def test_a_filled_group_can_be_selected_and_needs_no_ids():
    simulate(f"group g empty\n{deposit()}", columns="type vx vy vz")
    assert_right(compute())
    assert_right(run("temp run.dump --input in.test --select 'group g' --extra-dof 0"))


@pytest.mark.lammps
def test_atoms_created_later_are_told_by_their_region():
    simulate(
        "group old type 1\nregion more block INF INF INF INF 4 5\ncreate_atoms 1 region more\n"
        "group g subtract all old\ngroup g region low"
    )
    assert_right(compute())


@pytest.mark.lammps
def test_the_group_of_a_second_data_file():
    write_start()
    simulate("read_data start.data add append shift 0 0 6 group g", FROM_DATA)
    assert_right(compute())


@pytest.mark.lammps
def test_a_data_file_that_is_overwritten_does_not_place_a_group():
    write_start()
    body = "group g region low\nvelocity all set NULL NULL 3"
    simulate(body, FROM_DATA, runs="run 60\nwrite_data start.data nocoeff")
    assert_right(compute())


@pytest.mark.lammps
def test_a_count_that_lammps_kept_is_reported():
    simulate(
        f"group g id 1:9\ngroup old union all\n{deposit()}compute a g temp\ncompute b old temp"
    )
    warned = re.findall(r"`compute_modify (\w+) dynamic/dof yes`", compute().err)
    assert warned == ["a"]


@pytest.mark.lammps
def test_the_group_of_read_data():
    write_start()
    simulate(deposit("all", kind=1), FROM_DATA.replace("start.data", "start.data group g"))
    assert_right(compute())


@pytest.mark.lammps
@pytest.mark.parametrize(
    ("body", "runs", "name", "selection"),
    [
        ("group w region low\nrun 20\ngroup g subtract all w", "run 40", "w", "id 1:18"),
        ('variable v atom "id<19"\ngroup w variable v\ngroup g union w', "run 40", "w", "id 1:18"),
        (f"group g type 1\n{deposit('all', kind=1)}run 20", "run 40", "g", "id 1:90"),
        ("group g type 1\nset atom 1*9 type 2", "run 40", "g", "all"),
        (
            "group w region low\ngroup g union w\ngroup w clear\nrun 20",
            "run 40",
            "g",
            "id 1:18",
        ),
    ],
)
def test_the_advice_to_define_a_group_works(body, runs, name, selection):
    simulate(body, runs=runs)
    done = compute()
    assert done.status == 1
    assert re.findall(r"--group '(\w+)=SELECTION'", done.err) == [name]
    done = compute(f"--group '{name}={selection}'")
    assert_right(done)
    assert "group" not in done.table


@pytest.mark.lammps
def test_a_stated_group_serves_a_constraint():
    simulate(
        'variable v atom "id<19"\ngroup w variable v\nunfix 1\nfix r w rigid single\n'
        "group g union all"
    )
    assert "--rigid" in compute().err
    done = compute("--group 'w=id 1:18'")
    assert_right(done)
    assert "group" not in done.table


@pytest.mark.lammps
def test_a_stated_group_that_differs_from_the_scripts_is_reported():
    simulate("group w id 1:9\ngroup g subtract all w")
    assert "differs from it in 3 atoms" in compute("--group 'w=id 1:12'").err
    assert_right(compute("--group 'w=group w'"))


@pytest.mark.lammps
def test_a_group_made_after_a_run_is_doubted_at_a_periodic_boundary():
    simulate("run 20\nregion r block 0 1.3 INF INF INF INF\ngroup g region r")
    assert "next to a periodic boundary" in compute().err


@pytest.mark.lammps
def test_atoms_that_enter_a_dump_later_are_placed_by_type_or_refused():
    runs = "dump_modify d thresh vz > 0\nrun 60"
    simulate(f"{RETYPE}group g type 2\ngroup h region low", runs=runs)
    by_type = run("temp run.dump --input in.test --select 'type 2' --extra-dof 0").table.temp
    np.testing.assert_array_equal(compute().table.temp, by_type)
    assert "not in the first frame" in compute("-c 'compute u h temp'").err


@pytest.mark.usefixtures("flow")
def test_a_group_grown_for_thousands_of_rounds():
    grow = "group one id {}\ngroup g union g one\ngroup one delete\n"
    rounds = "".join(grow.format(number + 1) for number in range(3000))
    Path("in.x").write_text(
        f"units lj\nread_data traj.data\ngroup g empty\n{rounds}compute t g temp\nrun 9\nrun 9\n"
    )
    ours = run("compute traj.dump --input in.x").table.temp
    np.testing.assert_allclose(ours, expected("temp").temp, rtol=1e-12)
