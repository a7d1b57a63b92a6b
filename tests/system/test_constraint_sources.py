"""Constraints that a topology states, hydrogen, and positions that were split or rotated."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, WATER, WATER_MASSES, gas, rigid_gas, run, write_data, write_dump

from trajtemp.core.arrays import Labels
from trajtemp.core.provenance import Fact
from trajtemp.core.topology import Topology
from trajtemp.engines.base import Conventions
from trajtemp.system import topology as topology_search
from trajtemp.system.atoms.atoms import elements_from_masses, find_hydrogen

RUNS = DATA / "constraints"
WATERS = 40
MASSES = np.tile(WATER_MASSES, WATERS)
BONDS = np.array([(3 * i, 3 * i + h) for i in range(WATERS) for h in (1, 2)])
TRIANGLES = np.concatenate([BONDS, BONDS[:, 1].reshape(-1, 2)])
WARM = 300 * 8.314462618e-7  # kB T in amu Å² / fs²


@pytest.fixture
def states(monkeypatch):
    """Make the topology state what an engine's own input would."""
    read = topology_search.read_topology

    def state(**values):
        facts = {name: Fact(value, "a.data") for name, value in values.items()}
        monkeypatch.setattr(
            topology_search,
            "read_topology",
            lambda *a, **k: replace(read(*a, **k), state=None).stating(**facts),
        )

    return state


def write_water(random, *, positions=True, stretch=0.0, lengths=(10, 10, 10)):
    """Write rigid water, or with `stretch` water whose atoms stray that far from their places."""
    x, v = rigid_gas(random, WATER, WATER_MASSES, WATERS, 6, temperature=WARM)
    x += stretch * random.normal(size=x.shape)
    if stretch > 0.01:
        v = gas(random, 6, MASSES, WARM)
    v -= np.average(v, axis=1, weights=MASSES)[:, None]
    write_data("a.data", MASSES, BONDS, np.arange(3 * WATERS) // 3 + 1, units="real")
    write_dump("a.dump", v, MASSES, x % 10 if positions else None, lengths, units="real")


def removed(done):
    return 9 * WATERS - 3 - done.table.dof[0]


@pytest.mark.parametrize("positions", [True, False])
@pytest.mark.parametrize("options", ["", "--constraints h-bonds", "--constraints all-bonds"])
def test_stated_constraints_and_settles_count(random, states, positions, options):
    write_water(random, positions=positions)
    states(constraints=TRIANGLES, settles=TRIANGLES)
    done = run(f"temp a.dump --dof-rule exact {options}")
    assert removed(done) == pytest.approx(3 * WATERS)
    assert "a.data)" in done.err.split("40 rigid waters")[1].splitlines()[0]
    assert "warning" not in done.err


def test_options_go_before_the_topology(random, states):
    write_water(random)
    states(constraints=BONDS)
    assert removed(run("temp a.dump --constraints none")) == 0
    assert removed(run("temp a.dump --constraints auto")) == 3 * WATERS
    done = run("temp a.dump --fix-dof 7")
    assert removed(done) == pytest.approx(7)
    assert "but those of a.data remove 80" in done.err


def test_frames_that_contradict_the_topology(random, states):
    write_water(random)
    states(constraints=BONDS[:0])
    done = run("temp a.dump")
    assert removed(done) == 0
    assert "but the frames of a.dump show 120" in done.err
    write_water(random, stretch=0.03)
    states(constraints=TRIANGLES)
    assert "constrains 120 distances that vibrate" in run("temp a.dump").err


def test_loosely_held_constraints_are_no_contradiction(random, states):
    write_water(random, stretch=3e-3)
    states(constraints=TRIANGLES)
    assert "warning" not in run("temp a.dump").err


def test_a_constraint_between_frozen_atoms_removes_nothing(random, states):
    write_water(random)
    frozen = np.zeros((3 * WATERS, 3), dtype=bool)
    frozen[:30], frozen[30:60, 2] = True, True
    states(constraints=TRIANGLES, frozen=frozen)
    assert "30 rigid waters" in run("info a.dump").out


def test_molecules_split_by_an_unknown_box(random):
    write_water(random, lengths=(1e3, 1e3, 1e3))
    done = run("temp a.dump")
    assert removed(done) == 3 * WATERS
    assert "does not join the bonds" in done.err


def test_a_fitted_run_in_water():
    done = run(f"temp {RUNS}/fitted.trr --constraints auto --average")
    assert done.table.temp[0] == pytest.approx(298.3704, rel=1e-5)
    assert "fitted" in done.err


def test_positions_rotated_without_their_velocities():
    done = run(f"temp {RUNS}/peptide-rotated.trr --top {RUNS}/peptide.gro --guess-masses")
    assert "30 bonds to hydrogen (found" in done.err
    assert "its positions were rotated, and its velocities not" in done.err


def test_steady_bonds_are_not_called_free_in_silence(random):
    """Too few bonds to find the rotation from, each held as loosely as LINCS does."""
    masses = np.array([12.011, 1.008])
    x, v = rigid_gas(random, WATER[:2], masses, 5, 8, temperature=WARM)
    x = x @ np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]) + 1e-4 * random.normal(size=x.shape)
    write_data("a.data", np.tile(masses, 5), np.arange(10).reshape(5, 2), units="real")
    write_dump("a.dump", v, np.tile(masses, 5), x % 10, units="real")
    assert "5 bonds keep their lengths" in run("temp a.dump").err


def test_a_hinge_is_not_taken_for_a_rigid_body():
    Path("hinge.gro").write_bytes((RUNS / "hinge.gro").read_bytes())
    done = run("temp hinge.gro --mass B=54")
    assert done.status == 1
    assert "unclear which bonds were constrained or rigid" in done.err
    assert run("temp hinge.gro --mass B=54 --fix-dof 350").table.dof[0] == pytest.approx(487)


def test_hydrogen_of_4_amu():
    done = run(f"temp {RUNS}/heavy-hydrogen.nc --constraints h-bonds --average")
    assert done.table.temp[0] == pytest.approx(304.0913, rel=1e-4)  # velocities are float32


METHANOL = np.array([(0, 1), (0, 2), (0, 3), (0, 4), (4, 5)])


@pytest.mark.parametrize(
    "masses",
    [
        [12.011, 1.008, 1.008, 1.008, 15.999, 1.008, 4.0026],
        [3.035, 4.0, 4.0, 4.0, 13.007, 4.0, 4.0026],
        [5.963, 3.024, 3.024, 3.024, 13.983, 3.024, 4.0026],
        [12.011, 4.0, 4.0, 4.0, 15.999, 4.0, 4.0026],
    ],
)
@pytest.mark.parametrize("names", [None, ["CB", "HE1", "HE2", "HE", "OG", "HG", "HE"]])
def test_methanol_beside_helium(masses, names):
    masses = np.array(masses)
    atoms = Topology("a", np.arange(7), names=names and Labels.of(names))
    hydrogen = find_hydrogen(atoms, masses, METHANOL, Conventions())
    elements = elements_from_masses(masses, hydrogen, METHANOL)
    assert elements.words().tolist() == ["C", "H", "H", "H", "O", "H", "He"]


def test_an_element_goes_before_a_name_and_a_name_before_a_mass():
    masses, names = np.array([4.0, 3.0, 72.0, 200.6]), Labels.of(["H1", "C1", "H2", "HG"])
    atoms = Topology("a", np.arange(4), names=names)
    assert find_hydrogen(atoms, masses, BONDS[:0], Conventions()).tolist() == [
        True,
        False,
        False,
        False,
    ]
    atoms = replace(atoms, elements=Labels.of(["He", "H", "", "Hg"]))
    assert find_hydrogen(atoms, masses, BONDS[:0], Conventions()).tolist() == [
        False,
        True,
        False,
        False,
    ]


def test_repartitioned_water_with_no_topology(random):
    masses = np.array([10.015, 4.0, 4.0])
    x, v = rigid_gas(random, WATER, masses, WATERS, 4, temperature=WARM)
    write_dump("a.dump", v, np.tile(masses, WATERS), x % 10, units="real")
    done = run("temp a.dump --by element --dof-rule exact --constraints water")
    assert "40 rigid waters" in done.err
    assert set(done.table.group) == {"H", "O"}
