"""Masses that a script takes from potential, data and restart files, against LAMMPS's own."""

import gzip
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import FREE_MOMENTUM, LMP, UNEQUAL_TYPES, lammps, record, recorded, run

from trajtemp.engines.lammps.script import pair_styles
from trajtemp.engines.lammps.script.interpreter import read_script
from trajtemp.engines.lammps.script.state import ACCELERATED

pytestmark = [pytest.mark.lammps, FREE_MOMENTUM, UNEQUAL_TYPES]

BOX = """units metal
atom_style {style}
lattice sc 3
region b block 0 3 0 3 0 3
create_box 3 b
create_atoms 1 box
set atom 10*18 type 2
set atom 19*27 type 3
"""
ATOMS = BOX.format(style="atomic")
PLACEHOLDERS = f"{ATOMS}mass * 1\nwrite_data start.data\n"
START = "units metal\nread_data start.data\n"
ZERO = "pair_style zero 4\npair_coeff * *\n"
ALLOY = "pair_style eam/alloy\npair_coeff * * ab.alloy B A B\n"


def table(count):
    return " ".join(["0"] * (count - 2)) + "\n0 0\n"


@pytest.fixture(autouse=True)
def potentials(tmp_path, monkeypatch):
    """Write potentials with no forces, of the elements A and B with masses 20 and 50."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LAMMPS_POTENTIALS", raising=False)
    grid = "7 0.1 6 1.0 4.0\n"
    Path("a.eam").write_text(f"title\n10 20.0 3.0 sc\n{grid}{table(7)}{table(6) * 2}")
    for name, densities, pairs in (("ab.alloy", 1, 3), ("ab.fs", 2, 3), ("ab.adp", 1, 9)):
        elements = "".join(f"10 {m} 3.0 sc\n{table(7)}{table(6) * densities}" for m in (20, 50))
        Path(name).write_text(f"one\n\n# three\n2 A B\n{grid}{elements}{table(6) * pairs}")
    entry = "'{}' 'fcc' 12 10 {}\n5 2 2 2 2 4.2 3 1\n1 2 3 4 1 0\n"
    entries = entry.format("A", 20) + entry.format("B", 50) + entry.format("A", 99)
    Path("ab.meam").write_text(f"# a library\n{entries}")


def simulate(script, before="", columns="id type vx vy vz"):
    """Run a script, after another that makes its files."""
    if before:
        lammps(before)
    lammps(
        f"{script}velocity all create 300 1 loop local\n{record('t', 'c_thermo_temp')}"
        f"dump d all custom 5 run.dump {columns}\ndump_modify d format float %.17g\nrun 0\n"
    )


def assert_right(options="--input in.test"):
    done = run(f"temp run.dump {options}")
    # LAMMPS's constants for metal and real units have eight digits.
    np.testing.assert_allclose(done.table.temp, recorded("t")[:, 0], rtol=1e-6)
    return done.err


def refusal(options="--input in.test"):
    done = run(f"temp run.dump {options}")
    assert done.status == 1
    return done.err


@pytest.mark.parametrize(
    "potential",
    [
        "pair_style eam\npair_coeff * * a.eam\nmass 2 7",
        "pair_style eam/alloy/opt\npair_coeff * * ab.alloy B A B\nmass *2 7",
        "mass 2 7\npair_style eam/fs\npair_coeff * * ab.fs B A B",
        "pair_style adp\npair_coeff * * ab.adp A B B",
        "pair_style meam\npair_coeff * * ab.meam A B NULL B A A",
        "pair_style hybrid eam zero 4\npair_coeff * * zero\npair_coeff 2* 2* eam a.eam",
        "pair_style hybrid/overlay zero 4 eam/alloy eam/alloy\npair_coeff * * zero\n"
        "pair_coeff * * eam/alloy 1 ab.alloy NULL A NULL\n"
        "pair_coeff * * eam/alloy 2 ab.alloy NULL NULL B",
        "labelmap atom 1 X 2 Y 3 Z\nmass Y 3\npair_style hybrid/scaled 1 zero 4 0.5 eam\n"
        "pair_coeff * * zero\npair_coeff Y Y eam a.eam",
    ],
)
def test_a_potential_overrides_the_masses_before_it(potential):
    simulate(f"{PLACEHOLDERS}clear\n{START}{potential}\n")
    assert "the potential file a" in assert_right()
    assert_right("--input log.lammps")
    assert_right("--input in.test --top start.data")


def test_a_potential_that_is_not_found_is_named_and_each_remedy_works(monkeypatch):
    simulate(START + ALLOY, before=PLACEHOLDERS)
    Path("far").mkdir()
    Path("far/ab.alloy.gz").write_bytes(gzip.compress(Path("ab.alloy").read_bytes()))
    Path("ab.alloy").unlink()
    assert "line 4: the potential file ab.alloy" in refusal()
    assert "ab.alloy" in refusal("--input in.test --top start.data --mass 1=50")
    assert_right("--input in.test --mass 1=50,2=20,3=50")
    monkeypatch.setenv("LAMMPS_POTENTIALS", "far")
    assert_right()
    Path("ab.alloy").write_text("one\ntwo\nthree\n2 A B\n")
    assert "ab.alloy sets the masses anew, and cannot be read" in refusal()


def test_a_data_file_written_after_the_potential_has_its_masses():
    simulate(f"{ATOMS}{ALLOY}write_data run.data\n")
    Path("ab.alloy").unlink()
    assert_right()


def test_an_unknown_pair_style_hides_only_the_masses_before_it():
    simulate(f"{ATOMS}mass * 4\n{ZERO}mass 1*2 9\n")
    Path("in.test").write_text(Path("in.test").read_text().replace("zero", "homemade"))
    assert "pair style homemade is not known" in refusal()
    assert_right("--input in.test --mass 3=4")


def test_every_pair_style_of_the_program_is_classified():
    text = subprocess.run([LMP, "-h"], capture_output=True, text=True, check=True).stdout
    styles = text.partition("* Pair styles:")[2].partition("* Bond styles")[0].split()
    listed = {*pair_styles.LAYOUTS, *pair_styles.UNREAD, *pair_styles.HYBRIDS}
    assert len(styles) > 100
    assert {ACCELERATED.sub("", style) for style in styles} <= listed | pair_styles.LEAVE_MASSES


def test_the_mass_option_replaces_only_the_types_that_it_names():
    simulate(f"{START}mass 2 5\nmass 3 9\n", before=PLACEHOLDERS)
    assert_right("--input in.test --mass 3=9")


MIXED = f"{ATOMS}mass 1 2\nmass 2 5\nmass 3 11\nwrite_data start.data\n"
EMPTY = "units metal\nregion b block 0 9 0 9 0 19\ncreate_box 6 b\nmass * 70\n"


@pytest.mark.parametrize(
    "script",
    [
        f"{START}replicate 2 1 2\nreplicate 1 2 1\n",
        f"{START}group g id 3:12\ndelete_atoms group g\n",
        f"{START}create_atoms 2 single 1 1 1 units box\n",
        f"{EMPTY}read_data start.data add append\nmass 2 6\n"
        "read_data start.data add append offset 3 0 0 0 0 shift 0 0 9\n",
    ],
)
def test_a_data_files_masses_by_type_outlast_its_atoms(script):
    simulate(script, before=MIXED)
    assert_right()


def test_types_are_not_taken_from_a_data_file_whose_atoms_were_renumbered():
    script = f"{START}group g id 3:12\ndelete_atoms group g\n"
    simulate(script, before=MIXED, columns="id vx vy vz")
    assert "no mass is known" in refusal()


def test_one_mass_for_all_types_does_not_hide_the_exceptions():
    simulate(f"{ATOMS}mass * 1\nmass 2 8\n", columns="id vx vy vz")
    assert "no mass is known" in refusal()


def test_a_restart_file_gives_units_masses_and_the_time_step():
    first = f"{ATOMS}labelmap atom 2 Y\ngroup g type 1\n{ALLOY}timestep 0.004\nwrite_restart a.1\n"
    simulate(f"read_restart a.*\n{ZERO}mass Y 3\n", before=first)
    assert_right()
    assert read_script("in.test", [], None).timestep == 0.004
    Path("a.1").write_bytes(Path("a.1").read_bytes()[:300])
    assert "the restart file a.* has the masses" in refusal("--input in.test --units metal")
    assert_right("--input in.test --units metal --mass 1=50,2=3,3=50")


@pytest.mark.parametrize("kind", ["restart", "data"])
def test_a_file_that_the_script_wrote_need_not_be_kept(kind):
    simulate(f"{ATOMS}{ALLOY}write_{kind} kept\nclear\nunits metal\nread_{kind} kept\n{ZERO}")
    Path("kept").unlink()
    assert_right()


def test_a_file_that_is_overwritten_does_not_tell_the_earlier_masses():
    simulate("read_restart a\n", before=f"{MIXED}write_restart a\n")
    lammps(Path("in.test").read_text() + "undump d\nmass 1 90\nwrite_restart a\n")
    assert "a is overwritten here" in refusal()


@pytest.mark.parametrize(
    "script",
    [
        BOX.format(style="hybrid sphere charge") + "set atom 2*5 mass 4\nmass * 1\n",
        f"{ATOMS}fix p all property/atom rmass\nset type * mass 4\nmass * 1\n",
    ],
)
def test_masses_by_type_do_not_count_where_atoms_have_their_own(script):
    simulate(script)
    assert "masses of their own" in refusal()


@pytest.mark.parametrize(
    ("style", "settings"),
    [
        ("sphere", "set type 1 diameter 2 density 3\nset type 2 mass 4 diameter 3\n"),
        ("hybrid sphere charge", "group g type 2 3\nset group g mass 4\nmass * 9\n"),
        ("ellipsoid", "set type 2* mass 4\nset group all shape 1 2 3\nreplicate 2 1 1\n"),
        ("smd", "set group all volume 2\nset group all smd/mass/density 3\nset type 2 mass 1\n"),
        ("peri", "set type 1 density 5\nset group all volume 3\n"),
    ],
)
def test_masses_that_set_gives_to_whole_types(style, settings):
    simulate(BOX.format(style=style) + settings)
    assert_right()


@pytest.mark.parametrize(
    "later",
    [
        "set atom 1*5 type 2",
        "create_atoms 2 single 1 1 1 units box",
        "fix d all deposit 1 2 1 7 region b\nrun 5",
    ],
)
def test_atoms_that_join_a_type_do_not_take_its_mass(later):
    simulate(f"{BOX.format(style='sphere')}set type 2 mass 4\n{later}\n")
    assert "masses of their own" in refusal()


POURED = """atom_style sphere
boundary p p f
comm_modify vel yes
region b block 0 20 0 20 0 20
create_box 2 b
region top block 2 18 2 18 12 18
pair_style gran/hooke 1 NULL 0 NULL 0 0
pair_coeff * *
fix m all nve/sphere
fix g all gravity 1 vector 0 0 -1
"""


@pytest.mark.parametrize("keywords", ["", "diam one 1.5", "diam range 2 2 dens 3 3"])
def test_spheres_that_are_poured_alike(keywords):
    simulate(f"{POURED}fix p all pour 30 1 7 region top {keywords}\nrun 5\n")
    assert_right()


@pytest.mark.parametrize(
    "more", ["diam range 1 2", "dens 1 2", "\nfix q all pour 9 2 8 region top diam one 0.5"]
)
def test_spheres_that_are_poured_unlike(more):
    simulate(f"{POURED}fix p all pour 30 1 7 region top {more}\nrun 5\n")
    assert "Dump a mass column" in refusal()


SPHERES = BOX.format(style="sphere") + "set type 2 mass 4\nwrite_data start.data\n"


@pytest.mark.parametrize("change", ["set type 1 diameter 2", "replicate 2 1 1"])
def test_spheres_keep_the_masses_of_the_data_file(change):
    simulate(f"atom_style sphere\n{START}{change}\n", before=SPHERES)
    assert_right()


def test_spheres_that_are_renumbered_need_a_later_data_file():
    script = "group g id 3:12\ndelete_atoms group g\nwrite_data later.data\n"
    simulate(f"atom_style sphere\n{START}{script}", before=SPHERES)
    Path("later.data").rename("moved")
    assert "written afterwards as --top" in refusal()
    assert_right("--input in.test --top moved")


def test_shake_holds_the_bonds_of_replicated_molecules():
    Path("start.data").write_text(
        "dimers\n\n4 atoms\n2 atom types\n2 bonds\n2 bond types\n"
        "0 9 xlo xhi\n0 9 ylo yhi\n0 9 zlo zhi\n\nMasses\n\n1 12\n2 3\n\nAtoms # bond\n\n"
        "1 1 1 1 1 1\n2 1 2 2 1 1\n5 2 1 1 5 1\n7 2 2 2 5 1\n\nBonds\n\n1 1 1 2\n2 2 5 7\n"
    )
    simulate(
        f"atom_style bond\n{START}replicate 2 3 2\n{ZERO}bond_style zero\nbond_coeff * 1\n"
        "fix s all shake 1e-8 50 0 b 1\n",
        columns="id x y z vx vy vz",
    )
    assert_right()
