"""Translation, rotation and vibration, against dense algebra and gases of known temperatures."""

from pathlib import Path

import numpy as np
import pytest
from helpers import (
    DATA,
    FREE_MOMENTUM,
    RULES_MAY_DIFFER,
    TENSOR,
    UNEQUAL_TYPES,
    WATER,
    WATER_MASSES,
    dense_projector,
    frame_text,
    may_warn,
    rigid_gas,
    rotations,
    run,
    write_data,
    write_dump,
)

import trajtemp
from trajtemp.core import compiled

pytestmark = [FREE_MOMENTUM, RULES_MAY_DIFFER, UNEQUAL_TYPES]
KINDS = ["translation", "rotation", "vibration"]
ZIGZAG = np.array([[0.8 * i, 0.5 * (i % 2), 0.3 * (i % 3)] for i in range(9)])  # over half the box
SPECIES = {  # shape, masses, bonds
    "water": (WATER, WATER_MASSES, [(0, 1), (0, 2)]),
    "dimer": (WATER[:2], np.array([14.0, 14.0]), [(0, 1)]),
    "rod": (np.outer([-1.1, 0, 1.1], [1, 0, 0]), np.array([16.0, 12, 16]), [(0, 1), (1, 2)]),
    "ion": (WATER[:1], np.array([23.0]), []),
    "chain": (ZIGZAG, np.full(9, 15.0), [(i, i + 1) for i in range(8)]),
}


def projectors(positions, masses):
    """Return those onto one molecule's three motions, in mass-weighted velocities."""
    offsets, roots = positions - masses @ positions / masses.sum(), np.sqrt(masses)[:, None]
    shifts = np.array([(roots * axis).ravel() for axis in np.eye(3)])
    turns = np.array([(roots * np.cross(axis, offsets)).ravel() for axis in np.eye(3)])
    moved, turned = (
        np.linalg.pinv(rows, 1e-7) @ rows for rows in (shifts, turns * (len(masses) > 1))
    )
    return moved, turned, np.eye(len(moved)) - moved - turned


def mixture(copies=8, frames=2, temperatures=(1, 1, 1), seed=0, species=SPECIES):
    """Write run.data and run.dump, wrapped. Return each molecule's centre and twice its three
    energies, (frames, molecules, 3), and their degrees of freedom."""
    random = np.random.default_rng(seed)
    masses, bonds, numbers, x, v, centres, energies, dof = ([] for _ in range(8))
    for shape, own, links in list(species.values()) * copies:
        bonds += [(len(masses) + a, len(masses) + b) for a, b in links]
        masses += list(own)
        numbers += [len(dof) + 1] * len(own)
        x.append(shape @ rotations(random, frames) + random.random((frames, 1, 3)) * 10)
        splits = [projectors(one, own) for one in x[-1]]
        parts = np.array([np.array(split) @ random.normal(size=3 * len(own)) for split in splits])
        parts *= np.sqrt(temperatures)[:, None]
        v.append(parts.sum(axis=1).reshape(frames, -1, 3) / np.sqrt(own)[:, None])
        centres.append(own @ x[-1] / own.sum() % 10)
        energies.append((parts**2).sum(axis=2))
        dof.append([round(np.trace(one)) for one in splits[0]])
    write_data("run.data", masses, bonds, numbers)
    write_dump("run.dump", np.hstack(v), masses, np.hstack(x) % 10, mol=numbers)
    return np.stack(centres, axis=1), np.stack(energies, axis=1), np.array(dof)


def by_kind(table, column):
    return np.stack([table[column][table.motion == kind] for kind in KINDS], axis=-1)


@pytest.mark.parametrize("native", [True, False])
def test_a_mixture_across_periodic_faces(native, monkeypatch):
    if not native:
        monkeypatch.setattr(compiled, "native", None)
    _, energies, dof = mixture()
    table = trajtemp.temp("run.dump", motion="each", constraints="none", extra_dof=0)
    np.testing.assert_allclose(2 * by_kind(table, "ke"), energies.sum(axis=1), rtol=1e-10)
    np.testing.assert_allclose(by_kind(table, "dof")[0], [8 * 15, 8 * 10, 8 * 29])
    assert list(dof[:5, 1]) == [3, 2, 2, 0, 3]
    assert set(table["count"]) == {40}


def test_molecules_are_binned_by_their_centres():
    centres, energies, dof = mixture(frames=1)
    options = {"motion": "each", "constraints": "none", "extra_dof": 0}
    table = trajtemp.temp("run.dump", bins="y 3", **options)
    bins = (centres[0, :, 1] * 0.3).astype(int)
    theirs = [
        energies[0, bins == one].sum(axis=0) / dof[bins == one].sum(axis=0) for one in range(3)
    ]
    np.testing.assert_allclose(by_kind(table, "temp"), theirs, rtol=1e-10)
    region = trajtemp.region("run.dump", region=f"block INF INF 0 {10 / 3} INF INF", **options)
    np.testing.assert_allclose(region.temp, theirs[0], rtol=1e-10)
    inside = np.linalg.norm(centres[0] - 5, axis=1) < 4
    sphere = trajtemp.temp("run.dump", bins="r 1", bin_range="r 0 4", center="5 5 5", **options)
    np.testing.assert_allclose(sphere.temp * sphere.dof, energies[0, inside].sum(axis=0))


@pytest.mark.parametrize("rule", ["lammps", "exact"])
@pytest.mark.parametrize(
    "words",
    [
        "temp",
        "temp --extra-dof 6",
        "com --select 'resid 1:23'",
        "partial --keep xz",
        "profile --bins xy 3 2",
        "profile --bins z 4 --subtract x",
        "ramp --ramp vx 0 2 y 0 10",
        "rotate --select 'resid 5'",
        "temp --by molecule --extra-dof 0",
    ],
)
def test_the_three_add_up_to_the_atoms(words, rule):
    mixture()
    command, _, options = words.partition(" ")
    if command == "rotate" and rule == "lammps":
        options += " --extra-dof 6"
    kinds = f"--motion atoms --motion each --constraints none --dof-rule {rule}"
    table = run(f"{command} run.dump {options} {kinds}").table
    columns = ["ke", "dof", *TENSOR]
    atoms, *parts = (table[columns][table.motion == kind].values for kind in ["atoms", *KINDS])
    np.testing.assert_allclose(sum(parts), atoms, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("words", ["temp", "partial --keep x", "profile --bins xyz 3 3 3"])
def test_each_kind_has_the_temperature_that_it_was_given(words):
    """With a bias in bins, which mixes the kinds, that holds for equal temperatures."""
    temperatures = (1.5, 1.5, 1.5) if "profile" in words else (1, 2, 3)
    mixture(copies=12, frames=150, temperatures=temperatures)
    command, _, options = words.partition(" ")
    options += " --motion each --constraints none --dof-rule exact --extra-dof 0 --average"
    table = run(f"{command} run.dump {options}").table
    assert (abs(table.temp - np.array(temperatures)) < 3.5 * table.temp_err).all()
    assert (table.temp_err < 0.025 * table.temp).all()


def test_constraints_come_out_of_vibration_axis_by_axis():
    random, shape, pairs = np.random.default_rng(1), ZIGZAG[:4], [(0, 1), (2, 3)]
    masses = np.array([1.0, 12, 16, 1])
    x = shape @ rotations(random, 30) + random.random((30, 1, 3)) * 10
    allowed = [dense_projector(one, masses, pairs) for one in x]
    v = np.array([one @ random.normal(size=12) for one in allowed]).reshape(1, -1, 3)
    bonds = [(4 * n + i, 4 * n + i + 1) for n in range(30) for i in range(3)]
    write_data("run.data", np.tile(masses, 30), bonds, np.arange(120) // 4 + 1)
    write_dump(
        "run.dump",
        v / np.sqrt(np.tile(masses, 30))[:, None],
        np.tile(masses, 30),
        x.reshape(1, -1, 3) % 10,
    )
    options = {"motion": "each", "shake": "m 1.0", "extra_dof": 0, "dof_rule": "exact"}
    table = trajtemp.partial("run.dump", keep="y", **options)
    shares = [
        [np.diag(one @ p)[1::3].sum() for one in projectors(r, masses)]
        for r, p in zip(x, allowed, strict=True)
    ]
    np.testing.assert_allclose(table.dof, np.sum(shares, axis=0), rtol=1e-10)


def rigid_water(count=60, frames=1, blur=0.0):
    random = np.random.default_rng(2)
    x, v = rigid_gas(random, WATER, WATER_MASSES, count, frames)
    masses = np.tile(WATER_MASSES, count)
    v += blur * random.normal(size=v.shape) / np.sqrt(masses)[:, None]
    bonds = [(3 * n, 3 * n + i) for n in range(count) for i in (1, 2)]
    write_data("run.data", masses, bonds, np.arange(3 * count) // 3 + 1)
    write_dump("run.dump", v, masses, x % 10)
    return x, v, masses


def test_rigid_molecules_need_no_positions():
    _, v, masses = rigid_water()
    placed = trajtemp.temp("run.dump", motion="each", rigid="all")
    assert list(placed.motion) == KINDS[:2]
    write_dump("run.dump", v, masses)
    bare = trajtemp.temp("run.dump", motion="each", fix_dof=180)
    np.testing.assert_allclose(bare[["temp", "dof"]], placed[["temp", "dof"]], rtol=1e-10)
    refused = run("temp run.dump --motion vibration --constraints none")
    assert "rotation+vibration" in refused.err
    assert run("temp run.dump --motion rotation+vibration --constraints none").status == 0


@may_warn("the stated constraints remove")
def test_the_strain_of_rigid_molecules_does_not_heat_the_vibration_of_others():
    rigid_water(blur=0.1)
    alone = trajtemp.temp("run.dump", motion="vibration", select="resid 1:2", constraints="none")
    table = trajtemp.temp("run.dump", motion=["atoms", "each"], rigid="resid 3:60")
    assert table.temp[3] == pytest.approx(alone.temp[0], rel=1e-10)
    assert table.ke[1:].sum() == pytest.approx(table.ke[0], rel=1e-10)


def test_one_molecule_in_a_vacuum_loses_its_rotation_to_the_conserved_angular_momentum():
    mixture(copies=1, species={"chain": SPECIES["chain"]}, temperatures=(0, 0, 1))
    table = trajtemp.temp("run.dump", motion="each", constraints="none", extra_dof=6, stop=1)
    np.testing.assert_allclose(table.dof, [0, 0, 21], atol=1e-9)


@pytest.mark.parametrize("words", ["--select 'id 1:2'", "--group 'a=mass 1.008'"])
def test_parts_of_molecules_are_refused(words):
    rigid_water()
    done = run(f"temp run.dump --constraints none --motion rotation {words}")
    assert done.status == 1
    assert "only a part of the molecule of atom" in done.err
    whole = "--select 'same fragment as (id 1:2)'"
    assert run(f"temp run.dump --constraints none --motion rotation {whole}").table.dof[0] == 3


def test_one_number_for_all_molecules_does_not_make_them_one():
    _, _, masses = rigid_water()
    write_data("run.data", masses, [(3 * n, 3 * n + i) for n in range(60) for i in (1, 2)])
    done = run("temp run.dump --constraints none --motion translation --extra-dof 0")
    assert done.table.dof[0] == 180
    assert "told apart by their bonds" in done.err


def test_large_molecules_with_no_bonds_need_image_flags():
    random = np.random.default_rng(3)
    x, v = random.normal(size=(60, 3)) * 4, random.normal(size=(60, 3))
    columns = {"id": np.arange(1, 61), "mol": np.ones(60, int), "x y z": x % 10, "vx vy vz": v}
    Path("run.dump").write_text(frame_text(0, columns))
    command = "temp run.dump --mass 1 --units lj --motion rotation --constraints none"
    assert "ix iy iz" in run(command).err
    Path("run.dump").write_text(frame_text(0, columns | {"ix iy iz": (x // 10).astype(int)}))
    expected = v.ravel() @ projectors(x, np.ones(60))[1] @ v.ravel() / 3
    assert run(command).table.temp[0] == pytest.approx(expected, rel=1e-10)


def test_molecules_that_arrive_or_react_go_by_the_dumps_own_numbers():
    def frame(step, numbers):
        x = np.outer(np.arange(len(numbers)), [1, 0, 0])
        ids = np.arange(1, len(numbers) + 1)
        return frame_text(step, {"id": ids, "mol": numbers, "x y z": x, "vx vy vz": x})

    Path("run.dump").write_text(frame(0, [1, 1, 2, 2]) + frame(1, [1, 2, 2, 0, 3, 3]))
    options = "--mass 1 --units lj --constraints none --extra-dof 0 --motion translation"
    table = run(f"temp run.dump {options}").table
    np.testing.assert_allclose(2 * table.ke, [2 * 0.5**2 + 2 * 2.5**2, 2 * 1.5**2 + 9 + 2 * 4.5**2])
    assert list(table.dof) == [6, 12]


def turning_and_breathing(step, digits):
    """Dimers that drift, turn and stretch at known rates. Returns the mean 2 KE of each kind."""
    random, time = np.random.default_rng(4), step * np.arange(60)[:, None, None]
    turns, drift = rotations(random, 200), random.normal(size=(200, 3))
    phase, omega = random.random((200, 1)) * 2 * np.pi, 2.0
    length, rate = 1 + 0.05 * np.sin(20 * time + phase), np.cos(20 * time + phase)
    arms = length / 2 * (np.cos(omega * time) * turns[:, 0] + np.sin(omega * time) * turns[:, 1])
    centres = random.random((200, 3)) * 10 + drift * time
    x = np.stack([centres + arms, centres - arms], axis=2).reshape(60, 400, 3)
    write_data("run.data", np.ones(400), np.arange(400).reshape(-1, 2), np.arange(400) // 2 + 1)
    write_dump("run.dump", None, 1.0, (x % 10).round(digits))
    parts = [2 * (drift**2).sum(axis=1), (omega * length[4:-4]) ** 2 / 2, rate[4:-4] ** 2 / 2]
    return [200 * part.mean() for part in parts]


@pytest.mark.parametrize("digits", [9, 2])
def test_from_positions_with_the_rounding_of_each_kind_removed(digits):
    theirs = turning_and_breathing(0.025, digits)
    options = "--frame-interval 0.025 --constraints none --motion each --average"
    table = run(f"temp run.dump {options}").table
    np.testing.assert_allclose(2 * table.ke, theirs, rtol=0.006)  # the excess is up to 4%


def test_the_vibration_of_one_molecule_from_positions():
    turning_and_breathing(0.025, 9)
    random, time = np.random.default_rng(4), 0.025 * np.arange(4, 56)
    rotations(random, 200), random.normal(size=(200, 3))
    twice_ke = np.cos(20 * time + random.random() * 2 * np.pi) ** 2 / 2
    options = "--frame-interval 0.025 --constraints none --motion vibration --select 'id 1 2'"
    done = run(f"temp run.dump {options}")
    np.testing.assert_allclose(2 * done.table.ke, twice_ke, atol=1e-4)  # the error of nine points
    assert "jumps" not in done.err


def test_frames_that_miss_the_vibration_still_give_the_translation():
    theirs = turning_and_breathing(0.11, 9)
    command = "temp run.dump --frame-interval 0.11 --constraints none --average --motion"
    assert 2 * run(f"{command} translation").table.ke[0] == pytest.approx(theirs[0], rel=1e-6)
    assert "too far" in run(f"{command} vibration").err


def test_rigid_molecules_need_no_positions_beside_flexible_ones():
    _, energies, _ = mixture(species={name: SPECIES[name] for name in ("dimer", "chain")})
    rows = np.loadtxt("run.dump", skiprows=11, max_rows=88)
    write_dump("run.dump", rows[None, :, -3:], rows[:, 1], mol=rows[:, 2].astype(int))
    words = "temp run.dump --rigid 'mass < 14.5' --motion rotation"
    table = run(f"{words} --select 'mass < 14.5'").table
    assert 2 * table.ke[0] == pytest.approx(energies[0, ::2, 1:].sum())
    assert "lacks the positions" in run(words).err


def test_check_compares_the_three():
    mixture(copies=12, frames=60, temperatures=(1, 1, 0.8))
    findings = trajtemp.check("run.dump", constraints="none").set_index("check")
    assert findings.verdict["molecules"] == "problem"
    assert findings.detail["molecules"].startswith("vibration is at")
    assert findings.effect["molecules"] == pytest.approx(-0.2 / 0.89, abs=0.03)  # of the mean
    mixture(copies=12, frames=60)
    findings = trajtemp.check("run.dump", constraints="none").set_index("check")
    assert findings.verdict["molecules"] != "problem"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--motion rotaton", "Did you mean rotation"),
        ("--motion atoms+rotation", "twice"),
        ("--motion each+spin", "stands alone"),
        ("--motion rotation --configurational", "leave out --motion"),
        ("--motion rotation --velocities-out v.dump", "atoms' own"),
        ("--shells 'mass 1.008'", "--motion pairs"),
        ("--column q=c_q", "NAME=COLUMN"),
    ],
)
def test_wrong_words(words, cause):
    rigid_water()
    done = run(f"temp run.dump {words}")
    assert done.status == 2
    assert cause in done.err


def test_hoomds_rigid_bodies_and_spin():
    pytest.importorskip("gsd")
    theirs = np.genfromtxt(DATA / "hoomd/expected.csv", delimiter=",", names=True)
    table = trajtemp.temp(DATA / "hoomd/run.gsd", units="lj", motion=["atoms+spin", "spin"])
    # GSD holds single precision.
    np.testing.assert_allclose(table.temp[::2], theirs["temp"], rtol=1e-6)
    np.testing.assert_allclose(table.dof[::2], theirs["dof"])
    np.testing.assert_allclose(table.ke[1::2], theirs["spin_ke"], rtol=1e-6)
    np.testing.assert_allclose(table.dof[1::2], theirs["spin_dof"])
    words = f"temp {DATA / 'hoomd/run.gsd'} --units lj --motion translation+rotation"
    assert "Use --motion spin" in run(words).err


def test_grains_that_are_poured_in_later_are_single_particles(random):
    velocities, text = random.normal(size=(60, 3)), ""
    for step, count in enumerate([30, 60]):
        columns = {"id": np.arange(1, count + 1), "mass radius": np.ones((count, 2))}
        text += frame_text(step, columns | {"vx vy vz": velocities[:count]})
    Path("run.dump").write_text(text)
    table = run("temp run.dump --units lj --motion translation").table
    assert table.temp[1] == pytest.approx((velocities**2).sum() / 177)


def test_spin_that_the_run_never_changes_is_pointed_out(random):
    sizes = {"radius": np.ones(50), "omegax omegay omegaz": random.normal(size=(50, 3))}
    write_dump("run.dump", random.normal(size=(3, 50, 3)), **sizes)
    assert "stays exactly the same" in run("temp run.dump --motion spin").err


@may_warn("(Reader has no dt|Could not find netCDF4)", "UserWarning")
def test_openmms_drude_water_with_its_massless_sites():
    openmm = pytest.importorskip("openmm")
    from openmm import app, unit

    field, water = app.ForceField("swm4ndp.xml"), app.Modeller(app.Topology(), [])
    water.addSolvent(field, model="swm4ndp", boxSize=openmm.Vec3(1.5, 1.5, 1.5))
    system = field.createSystem(water.topology, app.CutoffPeriodic, 0.7 * unit.nanometer)
    Path("system.xml").write_text(openmm.XmlSerializer.serialize(system))
    integrator = openmm.DrudeLangevinIntegrator(300, 20, 1, 50, 0.0005)
    integrator.setRandomNumberSeed(1)
    integrator.setMaxDrudeDistance(0.02)
    simulation = app.Simulation(
        water.topology, system, integrator, openmm.Platform.getPlatformByName("Reference")
    )
    simulation.context.setPositions(water.positions)
    simulation.minimizeEnergy(maxIterations=20)
    simulation.step(200)
    state = simulation.context.getState(getPositions=True, getVelocities=True)
    write_netcdf("run.nc", state)
    table = trajtemp.temp(
        "run.nc", top="system.xml", motion=["pairs", "shells", "translation", "rotation"]
    )
    theirs = [integrator.computeSystemTemperature(), integrator.computeDrudeTemperature()]
    np.testing.assert_allclose(table.temp[:2], [one._value for one in theirs], rtol=1e-5)
    count = system.getNumParticles() // 5
    np.testing.assert_allclose(table.dof, np.array([6, 3, 3, 3]) * count - [3, 0, 3, 0])
    assert "Use --motion pairs, which" in run("temp run.nc --top system.xml").err


def write_netcdf(path, state):
    import MDAnalysis

    x, v = (np.array(one._value) * 10 for one in (state.getPositions(), state.getVelocities()))
    universe = MDAnalysis.Universe.empty(len(x), trajectory=True, velocities=True)
    universe.atoms.positions, universe.atoms.velocities = x, v
    universe.dimensions = [15, 15, 15, 90, 90, 90]
    with MDAnalysis.Writer(path, len(x), velocities=True, dt=1.0) as writer:
        writer.write(universe)
