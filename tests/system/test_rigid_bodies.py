"""Rigid bodies of many shapes, found in the frames of live LAMMPS runs."""

from pathlib import Path

import numpy as np
import pytest
from helpers import lammps, run, without_script
from rigid_runs import ATOMS, FREE, RIGID, chains, path, rigid, run_lammps

pytestmark = pytest.mark.lammps
BARE = "--units lj --mass '*=1'"
PRINTED = 2e-5  # dumps have six digits


def without_topology():
    """Leave the dump with no data file, and with no molecule numbers."""
    Path("run.data").unlink()
    Path("run.dump").write_text(Path("run.dump").read_text().replace("id mol", "id q"))


@pytest.mark.parametrize("every", [50, 1])
@pytest.mark.parametrize("shape", RIGID)
def test_bodies_are_counted_as_lammps_does(shape, every):
    temperatures = run_lammps(RIGID[shape], every=every)
    np.testing.assert_allclose(run("temp run.dump").table.temp, temperatures, rtol=PRINTED)
    without_script()
    np.testing.assert_allclose(run("temp run.dump").table.temp, temperatures, rtol=PRINTED)
    without_topology()
    np.testing.assert_allclose(run(f"temp run.dump {BARE}").table.temp, temperatures, rtol=PRINTED)


@pytest.mark.parametrize("frames", [{}, {"every": 1}, {"frames": 1}, {"before": 0, "frames": 2}])
@pytest.mark.parametrize("system", FREE)
def test_free_atoms_lose_nothing(system, frames):
    run_lammps(FREE[system], **frames)
    without_script()
    first = run("temp run.dump")
    without_topology()
    for done in (first, run(f"temp run.dump {BARE}")):
        assert (done.table.dof == 3 * done.table["count"] - 3).all()
        assert "rigid" not in done.err
        assert "fixed" not in done.err


def test_molecule_numbers_alone_do_not_show_that_bonds_are_free():
    run_lammps(FREE["flexible chains"])
    without_script()
    assert "none (found" in run("temp run.dump").err
    Path("run.data").unlink()
    assert "none assumed" in run(f"temp run.dump {BARE}").err


def test_a_rod_longer_than_half_the_box_is_linear():
    rods = (
        chains(12, "1+(v_p>7)").replace("0.15 0.25 0.25", "0 0 0").replace("0 5 0 5", "0 12 0 12")
    )
    temperatures = run_lammps(rods + rigid("molecule"), before=20, every=5)
    done = run("temp run.dump --rigid 'type 1'")
    np.testing.assert_allclose(done.table.temp, temperatures, rtol=PRINTED)


@pytest.mark.parametrize("bonds", [path(0, 1, 2), ()])
def test_molecules_that_leave_follow_those_that_stay(bonds):
    """The first leave before the second frame, and so are in no frame that is tested."""
    leaving = "region all block INF INF INF INF INF INF\n"
    leaving += "fix out all evaporate 50 12 all 5 molecule yes\n"
    leaving += "compute_modify thermo_temp dynamic/dof yes\n"
    if bonds:
        setup = chains(3, "1", bonds) + "fix 2 all nve\nfix 1 all shake 1e-8 99 0 b 1\n" + leaving
        temperatures = run_lammps(setup, before=0)
        np.testing.assert_allclose(run("temp run.dump").table.temp, temperatures, rtol=PRINTED)
        return
    # LAMMPS cannot take atoms out of rigid bodies, so the dump's group shrinks.
    straight = chains(3, "1").replace("0.15 0.25 0.25", "0 0 0") + rigid("molecule")
    shrinking = 'variable stays atom "mol>step/10"\ndump_modify d thresh v_stays > 0\n'
    lammps(
        f"{straight}dump d all custom 50 run.dump id mol type x y z vx vy vz\n{shrinking}run 250"
    )
    table = run(f"temp run.dump {BARE}").table
    assert table["count"].is_monotonic_decreasing
    np.testing.assert_allclose(table.dof, 5 * table["count"] / 3 - 3)


DIMER = """dimer

2 atoms

Coords

1 0 0 0
2 0.9 0 0

Types

1 2
2 2
"""


@pytest.mark.parametrize("columns", ["id mol type", "id type"])
@pytest.mark.parametrize(("wait", "is_rigid"), [(0, True), (700, True), (0, False)])
def test_molecules_that_arrive(columns, wait, is_rigid):
    Path("dimer.mol").write_text(DIMER)
    held = "fix 1 two rigid/nve/small molecule mol dimer\n" if is_rigid else "fix 1 two nve\n"
    lammps(
        f"{ATOMS}molecule dimer dimer.mol\nfix 2 one nve\ntimestep 0.003\n"
        f"dump d all custom 1 run.dump {columns} x y z vx vy vz\nrun {wait}\n{held}"
        "region inside block 1 11 1 4 1 4\nfix in two deposit 10 0 5 7 region inside near 0.3 "
        f"mol dimer vz -1 1 {'rigid 1' if is_rigid else ''}\n"
        "run 100\n"
        "write_data last.top nocoeff\n"
    )
    Path("later").mkdir()
    Path("last.top").rename("later/last.data")
    done = run(f"temp run.dump {BARE}")
    assert ("rigid or constrained molecules have arrived" in done.err) == is_rigid
    if is_rigid:  # follow the remedy
        done = run("temp run.dump --top later/last.data --rigid 'type 2'")
        assert "arrived" not in done.err
        assert done.table.dof.iloc[-1] == 3 * 300 + 5 * 10 - 3
        done = run("temp run.dump --top later/last.data")
        assert "arrived" in done.err or done.table.dof.iloc[-1] == 3 * 300 + 5 * 10 - 3
