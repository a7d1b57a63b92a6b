"""AtomGroups, arrays of masses, ASE's Atoms and Universes in memory, as a caller passes them."""

import shutil

import MDAnalysis
import numpy as np
import pytest
from helpers import DATA, FLOW, KB, RULES_MAY_DIFFER, may_warn
from MDAnalysis.coordinates.memory import MemoryReader

import trajtemp

RUNS = DATA / "engines" / "gromacs"


@pytest.fixture
def universe(folder):
    for name in ("heavy.tpr", "heavy.trr"):
        (folder / name).write_bytes((RUNS / name).read_bytes())
    return MDAnalysis.Universe("heavy.tpr", "heavy.trr", to_guess=())


def kinetic_energies(universe, group):
    """In kJ/mol, as MDAnalysis's own loop over the frames gives them."""
    return [(group.masses * (group.velocities**2).T).sum() / 200 for _ in universe.trajectory]


def test_atom_groups_as_groups(universe):
    groups = {name: universe.select_atoms(f"resname {name}") for name in ("SOL", "CHN")}
    table = trajtemp.temp(universe, group=groups)
    for name, group in groups.items():
        expected = kinetic_energies(universe, group)
        np.testing.assert_allclose(table[table.group == name].ke, expected, rtol=1e-5)
    alone = trajtemp.temp("heavy.trr", select=groups["CHN"])
    np.testing.assert_allclose(alone.ke, expected, rtol=1e-5)


def test_an_atom_group_of_another_system_is_refused(universe):
    with pytest.raises(trajtemp.InputError, match="Universe of 5 atoms"):
        trajtemp.temp(universe, select=MDAnalysis.Universe.empty(5).atoms)


@pytest.mark.parametrize("how", ["trajectory", "select", "group"])
def test_updating_groups(universe, how):
    left = universe.select_atoms("prop x < 4.001", updating=True)
    group = universe.select_atoms("group left or around 1.2 group left", left=left, updating=True)
    assert len({len(group) for _ in universe.trajectory}) > 1
    expected = kinetic_energies(universe, group)
    universe.trajectory[2]
    keywords = {"trajectory": universe} | {how: {"left": group} if how == "group" else group}
    np.testing.assert_allclose(trajtemp.temp(**keywords).ke, expected, rtol=1e-5)
    assert universe.trajectory.frame == 2


@RULES_MAY_DIFFER
@may_warn(".*", "UserWarning")
def test_an_updating_group_of_a_dump(flow):
    universe = MDAnalysis.Universe(
        "traj.data", "traj.dump", format="LAMMPSDUMP", atom_style="id type x y z"
    )
    group = universe.select_atoms("prop x < 7", updating=True)
    counts = [len(group) for _ in universe.trajectory]
    assert trajtemp.temp(group)["count"].tolist() == counts


@may_warn(".*")
def test_an_array_of_masses(universe):
    masses = np.where(universe.atoms.masses > 0, np.arange(1.0, 73), 0)
    found = trajtemp.temp("heavy.trr", mass=masses).ke
    universe.atoms.masses = masses
    np.testing.assert_allclose(found, kinetic_energies(universe, universe.atoms), rtol=1e-5)
    with pytest.raises(trajtemp.InputError, match="3 values"):
        trajtemp.temp(FLOW / "traj.dump", mass=[1, 2, 3])
    with pytest.raises(trajtemp.UsageError, match="negative"):
        trajtemp.temp("heavy.trr", mass=-masses)


def drifting_gas(random, **keywords):
    velocities = random.normal(size=(50, 3))
    positions = 10 * random.random((50, 3)) + 0.02 * np.arange(12)[:, None, None] * velocities
    universe = MDAnalysis.Universe.empty(50)
    universe.load_new(positions.astype(np.float32), format=MemoryReader, **keywords)
    return universe, 40 * (velocities**2).sum() / (150 * KB)


def test_a_universe_in_memory_has_its_own_times(random):
    universe, expected = drifting_gas(random, dt=0.02)
    table = trajtemp.temp(universe, mass=40, extra_dof=0)
    np.testing.assert_allclose(table.temp, expected, rtol=1e-4)
    np.testing.assert_allclose(table.time, 0.02 * table.frame)


def test_the_default_time_of_a_universe_in_memory_is_not_believed(random):
    with pytest.raises(trajtemp.InputError, match="--frame-interval"):
        trajtemp.temp(drifting_gas(random)[0], mass=40)


def test_frames_moved_to_memory_keep_their_interval(universe):
    universe.transfer_to_memory(step=2)
    assert trajtemp.temp(universe).time.tolist() == pytest.approx([0, 0.02, 0.04])


@may_warn(".*", "DeprecationWarning")
@may_warn(".*", "FutureWarning")
@pytest.mark.parametrize("kind", ["none", "atoms", "axes", "centre", "plane"])
def test_atoms_and_trajectories_of_ase(kind, need, random):
    constraints, io = need("ase.constraints"), need("ase.io")
    atoms = need("ase.build").bulk("Cu", cubic=True).repeat(2)
    atoms.calc = need("ase.calculators.emt").EMT()
    atoms.set_masses(np.linspace(60, 70, 32))
    atoms.set_constraint(
        {
            "none": [],
            "atoms": constraints.FixAtoms(range(8)),
            "axes": constraints.FixCartesian(range(8), (True, False, True)),
            "centre": constraints.FixCom(),
            "plane": constraints.FixedPlane(range(8), (1, 1, 0)),
        }[kind]
    )
    atoms.set_momenta(random.normal(size=(32, 3)))
    need("ase.md").VelocityVerlet(atoms, 0.3, trajectory="run.traj").run(3)
    images = io.read("run.traj", ":")
    expected = [image.get_temperature() for image in images]
    for source in ("run.traj", images, iter(images)):
        np.testing.assert_allclose(trajtemp.temp(source).temp, expected, rtol=1e-5)
    assert trajtemp.temp(images[-1]).temp[0] == pytest.approx(expected[-1], rel=1e-5)


@pytest.mark.parametrize("more", [{"in_memory": True}, {"transformations": lambda frame: frame}])
def test_a_universe_that_was_left_in_nanometres_is_refused(more):
    paths = [shutil.copy(RUNS / name, ".") for name in ("heavy.tpr", "heavy.trr")]
    universe = MDAnalysis.Universe(*paths, to_guess=(), convert_units=False, **more)
    universe.select_atoms("name HW*").masses = 1.008
    with pytest.raises(trajtemp.InputError, match="not in Å and ps"):
        trajtemp.temp(universe)
