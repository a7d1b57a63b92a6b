"""OpenMM's System as a topology, and the Drude pairs of a PSF."""

import shutil
from pathlib import Path

import MDAnalysis
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, KB, run

import trajtemp
from trajtemp.inputs.opening import read_topology

RUN = DATA / "engines" / "openmm"
SYSTEM = (RUN / "system.xml").read_text()


@pytest.fixture
def files():
    for name in ("run.dcd", "run.pdb", "system.xml", "drude.xml", "integrator.xml"):
        shutil.copyfile(RUN / name, name)


def test_what_a_system_states():
    topology = read_topology(str(RUN / "system.xml"))
    first = pd.read_csv(RUN / "run.csv").iloc[0]
    theirs = 2 * first["Kinetic Energy (kJ/mole)"] / first["Temperature (K)"] / 8.314462618e-3
    assert topology.stated.momentum_removal.value.linear
    assert 3 * (topology.masses > 0).sum() - len(
        topology.stated.constraints.value
    ) - 3 == pytest.approx(theirs)
    assert np.flatnonzero(topology.stated.frozen.value.all(axis=1)).tolist() == [
        43
    ]  # and no virtual site
    assert topology.molecules.tolist() == [*np.repeat(range(1, 11), 4), 11, 11, 11, 12]
    waters = [[4 * i, 4 * i + h] for i in range(10) for h in (1, 2)]
    assert sorted(topology.bonds.tolist()) == [*waters, [40, 41], [41, 42]]
    assert (topology.masses[42], topology.elements.words()[42]) == (4, "H")


def test_a_drude_system():
    topology = read_topology(str(RUN / "drude.xml"))
    assert topology.drude_pairs.tolist() == [[0, 4], [5, 9]]
    assert topology.molecules.tolist() == [1] * 5 + [2] * 5
    assert not topology.stated.momentum_removal.value.linear
    assert topology.stated.frozen is topology.names is None


@pytest.mark.parametrize("names", [True, False])
def test_a_system_of_any_name_goes_before_the_pdb(files, names):
    Path("system.xml").rename("anything.xml")
    if not names:
        Path("run.pdb").unlink()
    done = run("temp run.dcd")
    assert "anything.xml" in done.err
    theirs = pd.read_csv(RUN / "run.csv")["Temperature (K)"].to_numpy()
    # Velocities come from positions, and OpenMM's from half a step with a shift.
    np.testing.assert_allclose(done.table.temp, theirs[done.table.step - 1], rtol=5e-3)


@pytest.mark.parametrize(
    ("selection", "count"),
    [("protein", 3), ("resname HOH", 30), ("name O", 10), ("prop mass == 4", 1)],
)
def test_selections_use_the_names_beside_it(files, selection, count):
    assert run(f"temp run.dcd --select '{selection}'").table["count"][0] == count


def test_several_systems_count_as_one_only_if_their_dynamics_agree(files):
    Path("npt.xml").write_text(SYSTEM.replace('k="100000"', 'k="5"'))
    assert run("temp run.dcd").status == 0
    Path("npt.xml").write_text(SYSTEM.replace('mass="4"', 'mass="1.008"'))
    assert "several topologies fit it (system.xml, npt.xml)" in run("temp run.dcd").err
    assert run("temp run.dcd --top system.xml").status == 0


def test_a_system_of_another_size_is_passed_over(files):
    Path("system.xml").unlink()
    Path("drude.xml").rename("run.xml")
    assert "run.pdb (same name)" in run("info run.dcd").out


def test_other_and_damaged_xml_is_refused(files):
    assert "an OpenMM Integrator, and not a System" in run("temp run.dcd --top integrator.xml").err
    Path("system.xml").write_text(SYSTEM[: SYSTEM.index("<Forces>")])
    assert "system.xml: cannot be read" in run("temp run.dcd --top system.xml").err


@pytest.mark.parametrize(
    ("masses", "pairs"),
    [((15.6, 1.008, 0.4, 0), [[0, 2]]), ((0.016, 0.001, 0.012, 0.001), None)],
    ids=["drude", "kg/mol"],
)
def test_drude_pairs_of_a_psf(masses, pairs):
    atoms = "".join(
        f"{i:8} W    1    SWM4 {name:4} {name:4}   0.000000{mass:14.5f}           0\n"
        for i, name, mass in zip(range(1, 5), ("O", "H1", "OD", "M"), masses, strict=True)
    )
    bonds = "".join(f"{i:8}" for i in (1, 2, 3, 1, 1, 4))
    Path("a.psf").write_text(
        f"PSF\n\n       1 !NTITLE\n REMARKS\n\n       4 !NATOM\n{atoms}\n"
        f"       3 !NBOND: bonds\n{bonds}\n"
    )
    found = read_topology("a.psf").drude_pairs
    assert (None if found is None else found.tolist()) == pairs


@pytest.mark.parametrize(
    ("header", "kind", "numbers"),
    [
        ("PSF EXT CMAP CHEQ", "  22", "{:10.5f}    {:10.4f}    "),
        ("PSF EXT XPLOR", "CT1   ", "{:14.6f}{:14.4f}"),
    ],
)
def test_the_masses_of_an_extended_psf(header, kind, numbers):
    masses = [12.011, 14.007, 15.9994]
    atoms = "".join(
        f"{i:10} SYS      1        GRA      C{i}       {kind} {numbers.format(0.11666, mass)}"
        "       0\n"
        for i, mass in enumerate(masses, 1)
    )
    Path("a.psf").write_text(f"{header}\n\n         1 !NTITLE\n*\n\n         3 !NATOM\n{atoms}")
    topology = read_topology("a.psf")
    assert topology.masses.tolist() == masses
    assert len(topology.universe.select_atoms("prop mass > 13")) == 2
    universe = MDAnalysis.Universe("a.psf", np.zeros((1, 3, 3)), velocities=np.ones((1, 3, 3)))
    table = trajtemp.temp(universe, extra_dof=0, constraints="none")
    assert table.temp[0] == pytest.approx(sum(masses) / KB / 3)
