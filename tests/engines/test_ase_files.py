"""Extended XYZ with ids, an origin or fixed atoms, and the H5MD of ZnH5MD."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, lammps, record, recorded, run

from trajtemp.core.stated import value_of
from trajtemp.inputs.opening import open_file

ZNH5MD = DATA / "znh5md"


@pytest.fixture
def ase(need):
    for module in ("io", "constraints", "build"):
        need(f"ase.{module}")
    return need("ase")


@pytest.fixture
def copper(ase, random):
    atoms = ase.build.bulk("Cu", cubic=True) * 2
    atoms.set_momenta(random.normal(size=(32, 3)))
    return atoms


def as_ovito_writes(random, columns, wanted):
    """Turn run.dump into extended XYZ, with the rows of each frame in another order."""
    with open("run.xyz", "w") as file:
        for frame in Path("run.dump").read_text().split("ITEM: TIMESTEP\n")[1:]:
            lines = frame.splitlines()
            low, high = np.loadtxt(lines[4:7]).T
            lattice, origin = (" ".join(map(str, x)) for x in (np.diag(high - low).ravel(), low))
            file.write(f'{lines[2]}\nLattice="{lattice}" Origin="{origin}" Properties={columns}\n')
            for row in random.permutation(lines[8:]):
                file.write(" ".join(row.split()[:wanted]) + "\n")


@pytest.mark.lammps
@pytest.mark.parametrize("group", ["all", "some"])
@pytest.mark.parametrize("stored", [True, False])
def test_ids_and_origin(ase, random, group, stored):
    lammps(f"""
        units lj
        lattice fcc 0.7
        region box block -2 2 1 5 -3 1
        create_box 2 box
        create_atoms 1 box
        set type 1 type/fraction 2 0.4 77
        mass 1 1
        mass 2 6
        pair_style lj/cut 2.5
        pair_coeff * * 1 1
        velocity all create 2 4242
        timestep 0.002
        fix m all nve
        run 100
        write_data start.data
        group some id 30:250:2
        region left block EDGE 0 INF INF INF INF
        compute t {group} temp/region left
        {record("t", "c_t", 1)}
        dump d {group} custom 1 run.dump id x y z vx vy vz
        dump_modify d format float %.12g
        run 12
    """)
    columns = "id:I:1:pos:R:3:velo:R:3" if stored else "id:I:1:pos:R:3"
    as_ovito_writes(random, columns, 7 if stored else 4)
    region = "--region 'block EDGE 0 INF INF INF INF'"
    table = run(f"region run.xyz {region} --frame-interval 0.002").table
    theirs = recorded("t")[table.frame, 0]
    np.testing.assert_allclose(table.temp, theirs, rtol=1e-9 if stored else 2e-3)


def frozen_in(path):
    return value_of(open_file(path).stated.frozen_rows)


def test_move_mask(ase, copper):
    ase.io.write("free.xyz", copper)
    assert frozen_in("free.xyz") is None
    expected = np.zeros((32, 3), dtype=bool)
    copper.set_constraint(ase.constraints.FixAtoms([1, 5]))
    expected[[1, 5]] = True
    ase.io.write("atoms.xyz", copper)
    np.testing.assert_array_equal(frozen_in("atoms.xyz"), expected)
    copper.constraints.append(ase.constraints.FixCartesian([7], (False, False, True)))
    expected[7, 2] = True
    copper.new_array("id", np.arange(32, 0, -1))
    ase.io.write("axes.xyz", copper)
    np.testing.assert_array_equal(frozen_in("axes.xyz"), expected[::-1])
    assert (~expected).sum() == copper.get_number_of_degrees_of_freedom()


def test_a_mask_that_changes_is_refused(ase, copper):
    fixed = copper.copy()
    fixed.set_constraint(ase.constraints.FixAtoms([1]))
    ase.io.write("a.xyz", [copper, fixed])
    assert "line 35: move_mask" in run("temp a.xyz").err


@pytest.mark.parametrize("kind", ["plane", "line", "slanted line", "scaled"])
def test_atoms_held_in_planes_and_on_lines_get_no_warning(ase, copper, kind):
    constraints = ase.constraints
    copper.set_constraint(
        {
            "plane": constraints.FixedPlane(range(4), (0, 0, 1)),
            "line": constraints.FixedLine(range(3), (0, 1, 0)),
            "slanted line": constraints.FixedLine(range(3), (1, 1, 0)),
            "scaled": constraints.FixScaled(range(4), (False, False, True)),
        }[kind]
    )
    copper.set_momenta(copper.get_momenta())
    ase.io.write("a.traj", copper)
    assert "warning" not in assert_as_ase(copper, "a.traj").err


def test_files_with_other_constraints_are_not_joined(ase, copper):
    ase.io.write("free.traj", copper)
    for constraint in (ase.constraints.FixCom(), ase.constraints.FixBondLength(0, 1)):
        copper.set_constraint(constraint)
        ase.io.write("held.traj", copper)
        assert "Analyse them separately" in run("temp free.traj held.traj").err


def assert_as_ase(atoms, name="a.xyz"):
    done = run(f"temp {name}")
    assert done.table.temp.iloc[-1] == pytest.approx(atoms.get_temperature(), rel=1e-5)
    return done


def test_ids_that_ase_has_repeated_are_not_ids(ase, copper):
    copper.new_array("id", np.arange(1, 33))
    ase.io.write("a.xyz", copper * (2, 1, 1))
    assert_as_ase(copper)


def test_a_data_file_does_not_make_a_lammps_run_of_ases(ase, copper):
    ase.io.write("a.xyz", copper)
    ase.io.write("a.data", copper, format="lammps-data", masses=True)
    assert "a.data" not in assert_as_ase(copper).err


def test_frames_after_a_blank_line_count(ase, copper):
    ase.io.write("a.xyz", copper)
    Path("a.xyz").write_text("\n".join([Path("a.xyz").read_text()] * 2))
    assert len(assert_as_ase(copper).table) == 2


@pytest.mark.parametrize(
    ("name", "values", "warns"),
    [("held", True, True), ("atomic_mass", 2.0, True), ("MACE_energies", 2.0, False)],
)
def test_columns_that_are_not_read(ase, copper, name, values, warns):
    copper.new_array(name, np.full(32, values))
    ase.io.write("a.xyz", copper)
    assert ("which is not read" in assert_as_ase(copper).err) == warns


def test_ase_never_wraps(ase, copper):
    copper.translate([-0.1, 0, 0])
    ase.io.write("a.xyz", copper)
    table = run("region a.xyz --region 'block 5 INF INF INF INF INF' --extra-dof 0").table
    theirs = copper[copper.get_positions(wrap=True)[:, 0] > 5].get_temperature()
    assert table.temp[0] == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize("name", ["0.3.6-heavy.h5", "0.4.8.h5", "0.4.8-heavy.h5"])
def test_znh5md(need, ase, name):
    need("h5py")
    theirs = pd.read_csv(ZNH5MD / "expected.csv").query("file == @name").temp
    table = run(f"temp {ZNH5MD / name} --extra-dof 0").table
    np.testing.assert_allclose(table.temp, theirs, rtol=1e-5)  # ASE's constants are of 2014
    assert table.time.isna().all()


def test_znh5md_without_masses(need):
    need("h5py")
    assert "ZnH5MD before 0.3" in run(f"temp {ZNH5MD / '0.2.1.h5'}").err
