"""Frozen components and removed momenta are counted as the run's own files state them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyedr
import pytest
from helpers import DATA, run, write_data, write_dump

from trajtemp.core.provenance import Fact
from trajtemp.system import topology as topology_search

RUNS = DATA / "engines" / "gromacs"
NRDF = pd.read_csv(RUNS / "nrdf.csv", index_col="run").nrdf


def gromacs_temperature(name):
    return pyedr.edr_to_dict(str(RUNS / f"{name}.edr"))["Temperature"]


@pytest.mark.parametrize("name", ["angular", "two-groups"])
def test_comm_mode(name):
    done = run(f"temp {RUNS}/{name}.trr")
    np.testing.assert_allclose(done.table.temp, gromacs_temperature(name), rtol=1e-5)
    assert "warning" not in done.err


@pytest.mark.parametrize("name", ["never", "umbrella", "between", "shell"])
def test_the_count_is_nrdf(name):
    table = run(f"temp {RUNS}/heavy.trr --top {RUNS}/{name}.tpr").table
    np.testing.assert_allclose(table.dof, NRDF[name])


def test_a_stated_extra_is_for_all_groups_together():
    table = run(f"temp {RUNS}/two-groups.trr --extra-dof 8").table
    np.testing.assert_allclose(table.dof, NRDF["never"] - 8)


def test_where_gromacs_counts_otherwise_the_remedy_gives_its_number():
    done = run(f"temp {RUNS}/frozen.trr")
    # 60 atoms, of which 4 are frozen and 4 along z; 46 constraints on atoms that move; momentum
    np.testing.assert_allclose(done.table.dof, 180 - 12 - 4 - 46 - 3)
    assert "but the frames" not in done.err
    remedy = re.search(r"give (--extra-dof \d+)", done.err)[1]
    done = run(f"temp {RUNS}/frozen.trr {remedy}")
    assert done.table.temp.mean() == pytest.approx(gromacs_temperature("frozen").mean(), rel=0.01)
    assert "warning" not in done.err


def test_groups_add_up_with_frozen_atoms():
    table = run(f"temp {RUNS}/frozen.trr --by resname --stop 1").table
    assert table.dof.sum() == pytest.approx(115)


def test_a_bond_to_a_frozen_atom_costs_the_other_end_alone(random, monkeypatch):
    """Each of 30 pendulums swings in two directions."""
    masses, bonds = np.tile([1.0, 2.0], 30), np.arange(60).reshape(-1, 2)
    frozen = np.repeat((masses == 1)[:, None], 3, axis=1)
    positions = np.repeat(random.uniform(1, 8, (30, 3)), 2, axis=0)
    positions[1::2, 0] += 1
    velocities = random.normal(size=(1, 60, 3)) * ~frozen * [0, 1, 1]
    write_data("a.data", masses, bonds)
    write_dump("a.dump", velocities, masses, positions[None])
    read = topology_search.read_topology
    monkeypatch.setattr(
        topology_search,
        "read_topology",
        lambda *given: replace(read(*given), state=None).stating(
            frozen=Fact(frozen, "a.data"), constraints=Fact(bonds, "a.data")
        ),
    )
    table = run("temp a.dump --dof-rule exact --extra-dof 0").table
    assert table.dof[0] == pytest.approx(60, rel=1e-6)
