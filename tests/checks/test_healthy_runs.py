"""Healthy runs are quiet, and what they resemble is not."""

import re
from pathlib import Path

import healthy_runs
import numpy as np
import pytest
from helpers import gas, lammps, run, write_dump

pytestmark = pytest.mark.lammps


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", healthy_runs.KINDS + healthy_runs.NEED_THEIR_INPUT)
def test_no_warning(kind, seed):
    script, words = kind(np.random.default_rng(seed))
    lammps(script)
    for command in healthy_runs.commands(kind, words):
        done = run(command)
        assert (done.status, "warning" in done.err) == (0, False), done.err


@pytest.mark.parametrize("held", ["all", "some"])
@pytest.mark.parametrize("columns", ["x y z vx vy vz", "vx vy vz"])
def test_hydrogen_that_shake_holds_is_not_taken_for_free(held, columns):
    Path("ch.mol").write_text(
        "CH\n\n2 atoms\n1 bonds\n\nCoords\n\n1 0 0 0\n2 1.09 0 0\n\n"
        "Types\n\n1 1\n2 2\n\nBonds\n\n1 1 1 2\n"
    )
    lammps(f"""
        units real
        atom_style bond
        lattice sc 4.5
        region box block 0 4 0 4 0 4
        create_box 2 box bond/types 1 extra/bond/per/atom 1 extra/special/per/atom 1
        mass 1 12.011
        mass 2 1.008
        molecule ch ch.mol
        create_atoms 0 box mol ch 7
        pair_style lj/cut 6
        pair_coeff * * 0 1
        pair_coeff 1 1 0.1 3.5
        bond_style harmonic
        bond_coeff 1 340 1.09
        group some molecule 1:16
        timestep 0.5
        fix m all nve
        fix t all langevin 300 300 50 7 zero yes
        fix h {held} shake 1e-4 20 0 b 1
        run 400
        dump d all custom 50 run.dump id type mass {columns}
        run 500
    """)
    done = run("temp run.dump --units real --alone")
    assert "T is too low" in done.err or "T be too low" in done.err or "fixed distance" in done.err


def test_velocities_in_another_unit_show_in_a_squeezed_box():
    script, words = healthy_runs.squeezed(np.random.default_rng(5))
    lammps(script)
    done = run(f"{words.replace('0.002', '0.004')} --alone --top run.data")
    assert float(re.search(r"atoms move (\S+) times", done.err)[1]) == pytest.approx(0.5, rel=0.01)


def test_no_advice_to_count_otherwise_than_the_engine():
    """Langevin's momentum is thermal, but with --extra-dof 0 the log would differ all the more."""
    lammps(
        healthy_runs.long_log(np.random.default_rng(0))[0]
        .replace("zero yes", "")
        .replace("0 3 0 3 0 3", "0 2 0 2 0 2")
    )
    done = run("temp run.dump --mass 1.1")
    assert "does not give the temperature" in done.err
    assert "--extra-dof 0" not in done.err


@pytest.mark.parametrize(("atoms", "warns"), [(1, False), (12, True)])
def test_one_hot_atom_may_be_chance_and_a_dozen_are_not(atoms, warns, random):
    types = np.where(np.arange(48) < atoms, 2, 1)
    velocities = gas(random, 100, np.ones(48)) * np.where(types == 2, 2, 1)[:, None]
    write_dump("a.dump", velocities, positions=random.uniform(0, 10, (100, 48, 3)), type=types)
    assert ("times the temperature" in run("temp a.dump --mass 1").err) == warns
