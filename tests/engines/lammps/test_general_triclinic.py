"""`dump_modify triclinic/general yes`, under which some styles rotate the rows but not the box."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from helpers import TENSOR, lammps, record, recorded, run

pytestmark = pytest.mark.lammps

COLUMNS = "id type x y z vx vy vz"
TURNED = "a1 1 0.3 0.2 a2 -0.2 1 0.1 a3 0.1 -0.3 1"
NUDGED = "a1 1 0.03 0.02 a2 -0.2 1 0.01 a3 0.1 -0.3 1"
FLAGS = "--units lj --mass 1.5"


def simulate(dump, *, general="yes", vectors=TURNED, keep=("in.test", "run.data"), every=5):
    lammps(f"""
        lattice custom 0.8 {vectors} basis 0 0 0 triclinic/general
        create_box 1 NULL -1 4 0 5 1 6
        create_atoms 1 box
        mass 1 1.5
        pair_style lj/cut 2
        pair_coeff * * 1 1
        velocity all create 2 3
        fix m all nve
        run 100
        write_data run.data nocoeff triclinic/general
        compute t all temp
        compute p all temp/profile 1 0 1 xy 2 3
        {record("t", "c_t c_t[*]", every)}{record("p", "c_p", every)}
        dump d all {dump.format(every)}
        dump_modify d triclinic/general {general}
        run 10
    """)
    for name in {"in.test", "log.lammps", "run.data"} - set(keep):
        Path(name).unlink()


def assert_tensor(words):
    done = run(f"temp {words} {FLAGS}")
    assert "warning" not in done.err
    # The dumps have six digits.
    np.testing.assert_allclose(done.table[TENSOR], recorded("t")[:, 1:], atol=5e-3)


@pytest.mark.parametrize("general", ["yes", "no"])
@pytest.mark.parametrize("keep", ["in.test", "log.lammps", "run.data"])
@pytest.mark.parametrize(
    "dump", ["custom/gz {} run.gz", "yaml {} run.yaml", "custom {} run.bin", "custom {} run.dump"]
)
def test_any_one_file_gives_the_rotation(dump, keep, general):
    simulate(f"{dump} {COLUMNS}", general=general, keep=[keep])
    assert_tensor(name := dump.split()[-1])
    ours = run(f"profile {name} --bins xy 2 3 --subtract xz {FLAGS}").table.temp
    np.testing.assert_allclose(ours, recorded("p")[:, 0], rtol=1e-5)


@pytest.mark.parametrize("general", ["yes", "no"])
@pytest.mark.parametrize("keep", ["in.test", "run.data"])
def test_a_rotation_of_two_degrees(keep, general):
    simulate(f"custom/gz {{}} run.gz {COLUMNS}", general=general, vectors=NUDGED, keep=[keep])
    assert_tensor("run.gz")


@pytest.mark.parametrize("general", ["yes", "no"])
@pytest.mark.parametrize("positions", ["", "xs ys zs", "xu yu zu"])
def test_the_script_tells_where_positions_cannot(positions, general):
    simulate(f"custom/gz {{}} run.gz id type {positions} vx vy vz", general=general)
    assert_tensor("run.gz")
    Path("in.test").unlink()
    assert "may be rotated" in run(f"temp run.gz {FLAGS}").err


def test_a_dump_in_a_folder_of_its_own():
    Path("out").mkdir()
    simulate("custom/gz {} out/run.gz id type vx vy vz")
    assert_tensor("out/run.gz")


@pytest.mark.parametrize(("share", "beyond", "is_doubted"), [(6, 0.6, 1), (4, 0.6, 0), (6, 0.4, 0)])
def test_how_many_atoms_may_stray_and_how_far(share, beyond, is_doubted, random):
    positions = random.uniform(0, 10, (100, 3))
    positions[:share, 0] = -beyond
    box = "ITEM: BOX BOUNDS xy xz yz pp pp pp\n" + "0 10 0\n" * 3
    with open("run.dump", "w") as file:
        file.write(
            f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n100\n{box}ITEM: ATOMS x y z vx vy vz\n"
        )
        np.savetxt(file, np.hstack([positions, random.normal(size=(100, 3))]), "%.3f")
    assert ("triclinic/general" in run(f"temp run.dump {FLAGS}").err) == is_doubted


@pytest.mark.parametrize("name", ["run.*.gz", "run.%.gz"])
def test_several_files(name):
    simulate(f"custom/gz {{}} {name} {COLUMNS}")
    assert_tensor(f"'{name}'")


@pytest.mark.parametrize("general", ["yes", "no"])
def test_a_dump_alone_is_doubted_and_keeps_its_total(general):
    simulate(f"custom/gz {{}} run.gz {COLUMNS}", general=general, keep=[])
    Path("run.dump").write_bytes(gzip.decompress(Path("run.gz").read_bytes()))
    done = run(f"temp run.dump {FLAGS}")
    assert ("triclinic/general" in done.err) == (general == "yes")
    np.testing.assert_allclose(done.table.temp, recorded("t")[:, 0], rtol=1e-5)


@pytest.mark.parametrize("scale", ["yes", "no"])
def test_velocities_from_the_positions_of_atom_style(scale):
    simulate("atom/gz {} run.gz", general=f"yes scale {scale}", every=1)
    table = run(f"temp run.gz --timestep 0.005 {FLAGS}").table
    # Six digits, over steps that move an atom by a thousandth of the box.
    np.testing.assert_allclose(table[TENSOR], recorded("t")[table.step - 100, 1:], atol=0.5)


@pytest.mark.parametrize("name", ["run.dump", "run.bin"])
def test_a_vector_that_lacks_a_component(name):
    simulate(f"custom {{}} {name} id type x vx vy vz")
    assert "lacks a component" in run(f"temp {name} {FLAGS}").err


def test_mdanalysis_is_not_asked():
    simulate(f"custom/gz {{}} run.gz {COLUMNS}")
    assert "Leave out --reader" in run(f"temp run.gz --reader mdanalysis {FLAGS}").err
