"""YAML dumps, and dumps whose rows have no ids, against LAMMPS itself."""

from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, lammps, record, recorded, run

pytestmark = pytest.mark.lammps

LIQUID = """
units lj
lattice fcc 0.8
region box prism 0 4 0 4 0 4 0.5 0 0
create_box 2 box
create_atoms 1 box
set group all type/fraction 2 0.3 1
mass 1 1
mass 2 3
pair_style lj/cut 2.5
pair_coeff * * 1 1
velocity all create 2 1
fix 1 all nve
run 50
reset_timestep 0
write_data run.data
"""


def test_a_yaml_dump_equals_lammps():
    lammps(
        f"{LIQUID}compute t all temp/profile 1 1 1 y 3\n{record('t', 'c_t')}"
        "dump 1 all yaml 5 run.yaml id type x y z vx vy vz\n"
        "dump_modify 1 units yes time yes thermo yes format float %.17g\nrun 20\n"
    )
    table = run("profile run.yaml --bins y 3").table
    np.testing.assert_allclose(table.temp, recorded("t")[:, 0], rtol=1e-9)
    Path("cut.yaml").write_text(Path("run.yaml").read_text()[:-50])
    assert len(run("temp cut.yaml run.data").table) == 4


@pytest.mark.parametrize("is_sorted", [True, False])
def test_positions_with_no_ids_give_velocities_only_while_sorted(is_sorted):
    lammps(
        f"{LIQUID}atom_modify sort 5 1\ncompute t all temp\n{record('t', 'c_t', every=1)}"
        "dump 1 all custom 1 run.dump type x y z\ndump_modify 1 format float %.12g"
        f"{' sort id' * is_sorted}\nneigh_modify every 5 check no\nrun 40\n"
    )
    ran = run("temp run.dump --timestep 0.005")
    if is_sorted:
        np.testing.assert_allclose(ran.table.temp, recorded("t")[ran.table.step, 0], rtol=1e-6)
    else:
        assert (ran.status, "rows change order" in ran.err) == (1, True)


def test_the_script_says_that_rows_are_in_order_of_id():
    lammps(
        f"{LIQUID}group some id 1:50\ncompute t some temp\n{record('t', 'c_t')}"
        "dump 1 all custom 5 run.dump type vx vy vz\ndump_modify 1 sort id\nrun 20\n"
    )
    found = run("compute run.dump --input in.test --top run.data --id t").table.temp
    np.testing.assert_allclose(found, recorded("t")[:, 0], rtol=1e-5)
    assert "Dump `id` too" in run("temp run.dump --alone --top run.data --select 'id 1:50'").err


def test_the_types_of_water_show_that_rows_are_in_order():
    folder, lines, names = DATA / "water-shake", [], None
    for line in (folder / "traj.dump").read_text().split("ITEM: ")[1:]:
        if line.startswith("ATOMS"):
            names, *rows = (row.split() for row in line.splitlines())
            assert names[1] == "id"
            rows.sort(key=lambda row: int(row[0]))
            line = "".join(
                " ".join(row) + "\n" for row in [["ATOMS", *names[2:]], *(r[1:] for r in rows)]
            )
        lines.append(line)
    Path("run.dump").write_text("ITEM: " + "ITEM: ".join(lines))
    found = run(f"temp run.dump {folder / 'traj.data'}").table.temp
    np.testing.assert_allclose(found, run(f"temp {folder / 'traj.dump'}").table.temp)
