"""Files of other engines. Most hold one gas, whose temperature is known in closed form."""

import os
import re
import shutil
import struct
import sys
from pathlib import Path

import MDAnalysis
import numpy as np
import pytest
from helpers import DATA, FREE_MOMENTUM, KB, expected, may_warn, rigid_gas, run, write_dump
from MDAnalysis.lib.formats.libmdaxdr import TRRFile, XTCFile
from scipy.io import netcdf_file

import trajtemp

MASS, ATOMS, FRAMES, INTERVAL = 39.948, 40, 14, 0.02
VELOCITIES = np.random.default_rng(5).normal(size=(ATOMS, 3)) * np.sqrt(KB * 300 / MASS)
START = np.random.default_rng(6).uniform(0, 20, (ATOMS, 3))
POSITIONS = (START + VELOCITIES * INTERVAL * np.arange(FRAMES)[:, None, None]) % 20
TEMPERATURE = MASS * (VELOCITIES**2).sum() / KB / (3 * ATOMS - 3)
AKMA = 0.04888821
GROMACS = DATA / "gromacs"


def assert_gas(command, rtol=1e-4):
    before = sorted(os.listdir())
    done = run(command)
    np.testing.assert_allclose(done.table.temp, TEMPERATURE, rtol=rtol)
    assert sorted(os.listdir()) == before
    return done


def write_dcd(
    path,
    frames,
    title,
    delta=INTERVAL / 10 / AKMA,
    *,
    tag=b"CORD",
    version=24,
    every=10,
    first=100,
    cell=(20, 0, 20, 0, 0, 20),
):
    def record(data):
        return struct.pack("<i", len(data)) + data + struct.pack("<i", len(data))

    control = struct.pack(
        "<9if10i", len(frames), first, every, *[0] * 6, delta, 1, *[0] * 8, version
    )
    parts = [
        tag + control,
        struct.pack("<i", 1) + title.ljust(80).encode(),
        struct.pack("<i", ATOMS),
    ]
    for frame in frames:
        parts += [struct.pack("<6d", *cell), *(axis.astype("<f4").tobytes() for axis in frame.T)]
    Path(path).write_bytes(b"".join(map(record, parts)))


def write_xtc(path, steps, times, positions=POSITIONS):
    with XTCFile(path, "w") as file:
        for x, step, time in zip(positions, steps, times, strict=True):
            file.write(x / 10, 2 * np.eye(3), step, time, 1e6)


@pytest.mark.parametrize(
    ("title", "more"),
    [
        ("REMARKS FILENAME=a.dcd CREATED BY NAMD", {}),
        ("Created by OpenMM", {"cell": (20, 90, 20, 90, 90, 20)}),
        ("* a run", {"version": 36}),
    ],
)
def test_dcd_of_an_engine_has_akma_time(title, more):
    write_dcd("a.dcd", POSITIONS, title, **more)
    ours = assert_gas(f"temp a.dcd --mass {MASS}").table
    assert ours.step.tolist() == list(range(140, 200, 10))
    assert ours.time[0] == pytest.approx(0.28)


@pytest.mark.parametrize(
    ("title", "more"), [("Created by DCD plugin", {}), ("Created by OpenMM", {"every": 0})]
)
def test_a_rewritten_dcd_needs_its_interval(title, more):
    write_dcd("a.dcd", POSITIONS, title, 1.0, **more)
    assert "Give --frame-interval" in run(f"temp a.dcd --mass {MASS}").err
    assert "Give --frame-interval" in run(f"temp a.dcd --mass {MASS} --timestep 0.002").err
    assert (
        assert_gas(f"temp a.dcd --mass {MASS} --frame-interval {INTERVAL}").table.step.isna().all()
    )


@pytest.mark.parametrize("title", ["Written by LAMMPS", "CREATED BY NAMD", "Created by OpenMM"])
def test_chemfiles_keeps_the_engines_title_but_not_its_steps(title):
    write_dcd("a.dcd", POSITIONS, title, 0.0, every=1, first=0)
    words = f"temp a.dcd --mass {MASS}" + " --units real" * ("LAMMPS" in title)
    assert "Give --frame-interval" in run(f"{words} --timestep 2fs").err
    assert "one step" not in assert_gas(f"{words} --frame-interval 20fs").err


@pytest.mark.parametrize("fault", ["rewritten with more digits", "far from the origin"])
def test_an_xtc_that_is_coarser_than_it_states(fault, random):
    velocities = random.normal(size=(2000, 3)) * np.sqrt(KB * 300 / MASS) / 10  # nm/ps
    times = 0.004 * np.arange(30) if "digits" in fault else 0.001 * np.arange(30)
    positions = random.uniform(0, 20, (2000, 3)) + velocities * times[:, None, None]
    positions = positions.round(3) if "digits" in fault else positions + 1500
    with XTCFile("a.xtc", "w") as file:
        for frame, x in enumerate(positions):
            file.write(x, 20 * np.eye(3), 10 * frame, times[frame], 1e5)
    expected = 100 * MASS * (velocities**2).sum() / KB / (3 * 2000 - 3)
    table = run(f"temp a.xtc --mass {MASS} --average").table
    assert table.temp[0] == pytest.approx(expected, rel=0.01)  # rounding adds about 15%


def test_frozen_atoms_do_not_make_an_xtc_coarser(random):
    velocities = np.zeros((5000, 3))
    velocities[-10:] = random.normal(size=(10, 3)) * np.sqrt(KB * 300 / MASS) / 10
    start = random.uniform(0, 20, (5000, 3)).round(3)  # as a GRO file has them
    with XTCFile("a.xtc", "w") as file:
        for frame in range(1, 15):
            x = start + velocities * 0.004 * frame
            file.write(x, 20 * np.eye(3), 10 * frame, 0.004 * frame, 1e5)
    table = run(f"temp a.xtc --mass {MASS} --select 'index 4990:4999' --extra-dof 0").table
    expected = 100 * MASS * (velocities**2).sum() / KB / 30
    np.testing.assert_allclose(table.temp, expected, rtol=0.01)


def test_a_lammps_dcd_needs_its_units_and_origin():
    write_dcd("a.dcd", POSITIONS - 7, "Written by LAMMPS", INTERVAL * 100)
    assert "Give --units" in run(f"temp a.dcd --mass {MASS}").err
    assert_gas(f"temp a.dcd --mass {MASS} --units real")
    command = f"profile a.dcd --mass {MASS} --units real --bins x 2 --out bin"
    assert "Give --origin" in run(command).err
    assert run(f"{command} --origin -7 -7 -7").table.x[:2].tolist() == [-2, 8]


@pytest.mark.parametrize(
    ("title", "more"), [("CREATED BY NAMD", {}), ("* a run", {"tag": b"VELD", "version": 36})]
)
def test_velocity_dcd(title, more):
    write_dcd("a.dcd", POSITIONS, "CREATED BY NAMD")
    write_dcd("v.dcd", [VELOCITIES / 20.45482706] * 7, title, every=20, **more)
    done = assert_gas(f"temp a.dcd --velocities v.dcd --mass {MASS}")
    assert done.table.frame.tolist() == list(range(0, 14, 2))
    assert "no row for 7 frames with no velocities" in done.err


@pytest.mark.parametrize("first", [0, 5_000_000, 50_000_000, 2**31 - 50])
def test_xtc_times_late_in_a_run_are_not_subtracted(first):
    steps = first + 10 * np.arange(FRAMES)
    write_xtc("a.xtc", (steps + 2**31) % 2**32 - 2**31, steps * 0.002)
    assert assert_gas(f"temp a.xtc --mass {MASS}").table.step[0] == first + 40


def test_xtc_times_that_cannot_give_the_interval_are_refused():
    write_xtc("a.xtc", 10 * np.arange(FRAMES), 1e6 + INTERVAL * np.arange(FRAMES))
    assert "--timestep" in run(f"temp a.xtc --mass {MASS}").err
    assert_gas(f"temp a.xtc --mass {MASS} --timestep 0.002")
    write_xtc("b.xtc", range(FRAMES), range(FRAMES))
    assert "only the frame numbers" in run(f"temp b.xtc --mass {MASS}").err


def test_the_frames_before_damage_in_an_xtc_can_be_read():
    write_xtc("a.xtc", 10 * np.arange(FRAMES), INTERVAL * np.arange(FRAMES))
    Path("a.xtc").write_bytes(Path("a.xtc").read_bytes() + b"damage" * 99)
    assert "no frame starts here" in run(f"temp a.xtc --mass {MASS}").err
    assert_gas(f"temp a.xtc --mass {MASS} --stop 8")


def test_unevenly_spaced_frames_get_no_row():
    kept = [0, *range(2, FRAMES)]
    write_xtc("a.xtc", 10 * np.array(kept), INTERVAL * np.array(kept), POSITIONS[kept])
    assert "1 frame with unevenly spaced" in assert_gas(f"temp a.xtc --mass {MASS}").err


@pytest.mark.parametrize("name", ["argon-20fs/traj.dcd", "argon-20fs/traj.xtc", "gromacs/mdvv.trr"])
def test_truncated_binary_files(name):
    source = DATA / name
    top = next(source.parent.glob("traj.data" if "argon" in name else "mdvv.tpr"))
    whole = run(f"temp {source}").table
    Path("cut").write_bytes(source.read_bytes()[:-100])
    done = run(f"temp cut --top {top}")
    assert done.table.temp.tolist() == whole.temp.tolist()[:-1]
    assert "incomplete" in done.err
    assert run(f"temp cut --top {top} --strict").status == 1
    assert os.listdir() == ["cut"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("argon-1000fs", "1 ps apart"),
        ("rigidwater-20fs", "20 fs apart"),
        ("flexwater-5fs", "flexible bonds"),
    ],
)
@pytest.mark.parametrize("suffix", ["dcd", "xtc"])
def test_frames_too_far_apart_are_refused_before_any_row(name, cause, suffix):
    done = run(f"temp {DATA}/{name}/traj.{suffix}")
    assert (done.status, done.out) == (1, "")
    for words in (cause, "must be at most about", "vx vy vz", "nstvout"):
        assert words in done.err


def test_an_xtc_rewritten_as_dcd_keeps_its_rounding():
    """Taken at face value, its rigid bonds would seem to vibrate."""
    source = DATA / "rigidwater-4fs"
    with MDAnalysis.Writer("a.dcd", 375) as file:
        universe = MDAnalysis.Universe(source / "traj.data", shutil.copy(source / "traj.xtc", "."))
        for _ in universe.trajectory:
            file.write(universe.atoms)
    ours = trajtemp.temp("a.dcd", top=source / "traj.data", frame_interval=4)
    assert ours.temp.mean() == pytest.approx(expected("temp", source).temp[4:-4].mean(), rel=0.005)


def test_max_error_lets_coarse_frames_through_with_their_estimate():
    # A sine of this angle per frame, whose nine-point slope falls short by a known factor
    angle, frames = 1.3, np.arange(40)[:, None, None]
    write_xtc(
        "a.xtc",
        10 * np.arange(40),
        INTERVAL * np.arange(40),
        START + np.sin(angle * frames + START),
    )
    slope = 2 * sum(
        c * np.sin(j * angle) for j, c in enumerate([4 / 5, -1 / 5, 4 / 105, -1 / 280], 1)
    )
    done = run(f"temp a.xtc --mass {MASS} --max-error 20%")
    percent = re.search(r"estimated error in T ([\d.]+)%", done.err)[1]
    assert f"warning: T may be off by {percent}% or more" in done.err
    estimate, shortfall = float(percent) / 100, 1 - (slope / angle) ** 2
    assert shortfall < estimate
    assert run(f"temp a.xtc --mass {MASS} --max-error {0.9 * estimate}").status == 1


@pytest.mark.parametrize("name", ["argon-1000fs", "rigidwater-20fs"])
def test_no_setting_lets_through_frames_whose_error_cannot_be_told(name):
    done = run(f"temp {DATA}/{name}/traj.dcd --max-error 99%")
    assert (done.status, done.out) == (1, "")
    assert "no --max-error allows" in done.err


def test_hydrogen_with_unknown_bonds_is_pointed_out():
    write_dcd("a.dcd", POSITIONS, "Created by OpenMM")
    assert "could not be ruled out" in run("temp a.dcd --mass 1.008").err


def test_trr_frames_that_lack_velocities_or_positions():
    done = run(f"temp {GROMACS}/mixed.trr")
    assert done.table.step.tolist() == [0, 30, 60, 90, 120]
    assert done.table.temp_x.isna().tolist() == [False, True, False, True, False]
    assert "half a step" in done.err
    done = run(f"profile {GROMACS}/mixed.trr --bins x 2")
    assert done.table.step.tolist() == [0, 60, 120]
    assert "2 frames with no positions" in done.err


def test_a_tpr_is_no_frame_and_an_unknown_one_names_the_way_out():
    assert "Give it as --top" in run(f"temp {GROMACS}/mdvv.tpr").err
    content = bytearray((GROMACS / "mdvv.tpr").read_bytes())
    content[content.index(struct.pack(">i", 127)) + 3] = 250
    Path("new.tpr").write_bytes(content)
    assert "--mass" in run(f"temp {GROMACS}/mdvv.trr --top new.tpr").err


# MDAnalysis reports each column of a PDB file that it fills in.
PDB_DEFAULTS = may_warn(
    "Found (no information for attr|missing chainIDs|chainIDs with)", "UserWarning"
)


@pytest.fixture
def water():
    return MDAnalysis.Universe(GROMACS / "mdvv.tpr", shutil.copy(GROMACS / "mdvv.trr", "copy.trr"))


@PDB_DEFAULTS
def test_water_in_a_pdb_or_gro_with_no_bonds(water):
    theirs = expected("mdvv", GROMACS).temp
    water.atoms.write("a.pdb", bonds=None)
    water.atoms.write("b.gro")
    np.testing.assert_allclose(trajtemp.temp("copy.trr", top="a.pdb").temp, theirs, rtol=1e-4)
    os.remove("a.pdb")
    assert "--guess-masses" in run("temp b.gro").err
    done = run("temp b.gro --guess-masses")
    assert done.table.temp[0] == pytest.approx(theirs[0], rel=1e-4)
    assert "masses are a guess" in done.err


@PDB_DEFAULTS
def test_water_without_its_hydrogen_gets_a_warning(water):
    oxygens = water.select_atoms("name OW")
    oxygens.write("a.pdb", bonds=None)
    oxygens.write("a.trr", frames="all")
    assert "but no hydrogen" in run("temp a.trr --top a.pdb").err
    assert "but no hydrogen" not in run("temp a.trr --top a.pdb --constraints none").err


@PDB_DEFAULTS
def test_water_that_is_left_to_bend_gets_a_warning_if_no_frame_tells(water):
    water.atoms.write("a.pdb", bonds=None)
    write_dump("a.dump", water.trajectory[-1].velocities[None], water.atoms.masses, units="metal")
    command = "temp a.dump --top a.pdb --constraints h-bonds"
    assert "add --constraints water" in run(command).err
    done = run(f"{command} --constraints water")
    assert "angles" not in done.err
    assert done.table.temp[0] == pytest.approx(expected("mdvv", GROMACS).temp.iloc[-1], rel=1e-4)


def test_a_universe_in_memory_and_an_atom_group(water):
    theirs = trajtemp.temp(GROMACS / "mdvv.trr", select="name OW").temp
    np.testing.assert_array_equal(trajtemp.temp(water.select_atoms("name OW")).temp, theirs)
    water.transfer_to_memory()
    water.trajectory[3]
    np.testing.assert_allclose(trajtemp.temp(water.select_atoms("name OW")).temp, theirs, rtol=1e-5)
    assert water.trajectory.ts.frame == 3


@PDB_DEFAULTS
@FREE_MOMENTUM
def test_the_bonds_of_a_solute_in_a_pdb_are_told_by_distance(random):
    """Rigid methane, four to a row, has 6 degrees of freedom for each molecule."""
    shape = np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * 0.63
    x, v = rigid_gas(random, shape, np.array([12.011, *[1.008] * 4]), 4, 6, reach=(1, 1, 1))
    x += np.arange(20)[:, None] // 5 * [5, 0, 0]
    universe = MDAnalysis.Universe.empty(20, trajectory=True)
    for attribute in ("names", "elements"):
        universe.add_TopologyAttr(attribute, list("CHHHH" * 4))
    universe.dimensions = [20, 20, 20, 90, 90, 90]
    universe.atoms.write("a.pdb")
    with TRRFile("a.trr", "w") as file:
        for step in range(6):
            file.write(x[step] / 10, v[step], None, 2 * np.eye(3), step, step, 0, 20)
    np.testing.assert_allclose(trajtemp.temp("a.trr").dof, 21)
    with pytest.warns(trajtemp.TrajtempWarning, match="constraints remove 16 .* show 36"):
        np.testing.assert_allclose(trajtemp.temp("a.trr", constraints="h-bonds").dof, 41)


def test_a_barostats_jumps_are_not_velocity():
    scale = np.where(np.arange(FRAMES) < 7, 1, 1.0005)
    with XTCFile("a.xtc", "w") as file:
        for frame, factor in enumerate(scale):
            file.write(
                POSITIONS[frame] * factor / 10,
                2 * factor * np.eye(3),
                10 * frame,
                INTERVAL * frame,
                1e6,
            )
    assert_gas(f"temp a.xtc --mass {MASS}", rtol=2e-3)


def test_parts_of_a_continued_run_are_in_order():
    steps = 10 * np.arange(FRAMES)
    for name, part in (("md.xtc", slice(8)), ("md.part0002.xtc", slice(7, None))):
        write_xtc(name, steps[part], steps[part] * 0.002, POSITIONS[part])
    assert len(assert_gas(f"temp md.part0002.xtc md.xtc --mass {MASS}").table) == FRAMES - 8


def gro_frame(names, velocities, step=0):
    rows = [
        f"{i:5d}{residue:<5}{name:>5}{i:5d}"
        + "".join(f"{x:8.3f}" for x in START[i - 1] / 10)
        + "".join(f"{u:8.4f}" for u in v / 10)
        for i, ((residue, name), v) in enumerate(zip(names, velocities, strict=True), 1)
    ]
    return "\n".join([f"gas t= {step / 500} step= {step}", str(len(rows)), *rows, "2 2 2\n"])


def test_gro_with_several_frames_and_with_partial_velocities():
    text = "".join(gro_frame([("AR", "AR")] * ATOMS, VELOCITIES, step) for step in (0, 50))
    Path("a.gro").write_text(text)
    assert assert_gas("temp a.gro --guess-masses", 1e-3).table.step.tolist() == [0, 50]
    lines = text.splitlines()
    Path("a.gro").write_text("\n".join([*lines[:5], lines[5][:44], *lines[6:]]))
    assert "only some atoms have velocities" in run("temp a.gro --mass 40").err


@pytest.mark.parametrize(
    ("residue", "name", "mass"),
    [
        ("CA", "CA", 40.08),
        ("ALA", "CA", 12.011),
        ("HE", "HE", 4.0026),
        ("ARG", "NE", 14.007),
        ("SOL", "EPW", 0),
        ("W", "BB", None),
    ],
)
def test_guessed_masses(residue, name, mass):
    Path("a.gro").write_text(
        gro_frame([("AR", "AR"), (residue, name)], np.array([[0, 0, 0], [0, 0, 10]]))
    )
    done = run("temp a.gro --guess-masses")
    if mass is None:
        assert "no mass is known for type BB" in done.err
    else:
        assert done.table.ke[0] == pytest.approx(mass / 2, rel=1e-3)


@pytest.mark.parametrize("positions", [True, False])
def test_amber_netcdf(positions):
    with netcdf_file("a.nc", "w", version=2) as file:
        for name, size in (("frame", None), ("atom", ATOMS), ("spatial", 3)):
            file.createDimension(name, size)
        velocities = file.createVariable("velocities", "f", ("frame", "atom", "spatial"))
        velocities.units, velocities.scale_factor = "angstrom/picosecond", 20.455
        velocities[:] = [VELOCITIES / 20.455] * FRAMES
        if positions:
            file.createVariable("coordinates", "f", ("frame", "atom", "spatial"))[:] = POSITIONS
    assert "half a step" in assert_gas(f"temp a.nc --mass {MASS}").err
    os.truncate("a.nc", os.path.getsize("a.nc") - 50)
    assert f"frame {FRAMES - 1} is incomplete" in assert_gas(f"temp a.nc --mass {MASS}").err


@pytest.mark.parametrize("labelled", [True, False])
def test_h5md_pairs_by_step_and_reads_masses_and_momenta(need, labelled):
    with need("h5py").File("a.h5", "w") as file:
        group = file.create_group("particles/argon")
        group["mass"], group["box/edges"] = np.full(ATOMS, MASS), [20.0, 20, 20]
        group["position/value"], group["position/step"] = POSITIONS, 10 * np.arange(FRAMES)
        group["momentum/value"], group["momentum/step"] = (
            [VELOCITIES * MASS / (10 if labelled else 1)] * 3,
            [0, 15, 30],
        )
        if labelled:
            group["momentum/value"].attrs["unit"] = "u nm ps-1"
    if not labelled:
        assert "Give --units" in run("temp a.h5").err
    units = "" if labelled else "--units metal"
    assert_gas(f"temp a.h5 {units}")
    assert run(f"profile a.h5 --bins x 2 {units}").table.step.tolist() == [0, 30]


def test_gsd_does_not_fill_in_velocities(need):
    hoomd = need("gsd.hoomd")
    with hoomd.open("a.gsd", "w") as file:
        for step in range(3):
            frame = hoomd.Frame()
            frame.configuration.step, frame.configuration.box = step, [20, 20, 20, 0.5, 0, 0]
            frame.particles.N, frame.particles.position = ATOMS, POSITIONS[step] - 10
            frame.particles.mass = np.full(ATOMS, MASS)
            frame.particles.velocity = None if step == 1 else VELOCITIES * (1 + step)
            file.append(frame)
    ours = run("temp a.gsd --units lj").table
    assert ours.step.tolist() == [0, 2]
    np.testing.assert_allclose(ours.temp, TEMPERATURE * KB * np.array([1, 9]), rtol=1e-5)
    bins = run("profile a.gsd --units lj --bins y 2 --out bin").table
    assert bins.loc[:1, ["x", "y"]].to_numpy().tolist() == [[-2.5, -5], [2.5, 5]]


def test_extended_xyz_from_ase(need):
    atoms = need("ase").Atoms(f"Ar{ATOMS}", START, cell=[20, 20, 20], pbc=True)
    atoms.set_velocities(VELOCITIES / 1000 / need("ase.units").fs)
    need("ase.io").write("a.xyz", [atoms] * 2)
    assert_gas("temp a.xyz --extra-dof 3")
    np.testing.assert_allclose(run("temp a.xyz").table.temp, atoms.get_temperature(), rtol=1e-5)


def test_tng(need):
    need("pytng")
    assert run(f"temp {GROMACS}/mdvv.tng --top {GROMACS}/mdvv.tpr").table.temp[
        :3
    ].tolist() == pytest.approx(expected("mdvv", GROMACS).temp[:3].tolist(), rel=1e-4)


def test_dl_poly_history_has_masses_and_times():
    rows = "".join(
        f"Ar {i} {MASS} 0\n{' '.join(map(str, x))}\n{' '.join(map(str, v))}\n"
        for i, (x, v) in enumerate(zip(START, VELOCITIES, strict=True), 1)
    )
    frame = f"timestep 1 {ATOMS} 1 1 0.001 0.001\n20 0 0\n0 20 0\n0 0 20\n{rows}"
    Path("HISTORY").write_text(f"gas\n1 1 {ATOMS} 1 {2 + 4 + 3 * ATOMS}\n{frame}")
    assert assert_gas("temp HISTORY").table.time.tolist() == [0.001]


def test_masses_in_the_wrong_unit_are_noticed():
    with TRRFile("a.trr", "w") as file:
        file.write(START / 10, VELOCITIES / 10, None, 2 * np.eye(3), 0, 0, 0, ATOMS)
    assert "the masses may not be in amu" in run(f"temp a.trr --mass {MASS / 1000}").err


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.nc", b"CDF\x05" + bytes(99), "CDF-5"),
        ("a.vel", b"10 0.5\n1.0 1.0 1.0\n", "cp.x"),
        ("a.h5", b"\x89HDF\r\n", "pip install h5py"),
        ("a.gsd", struct.pack("<Q", 0x65DF65DF65DF65DF), "pip install gsd"),
        ("a.tng", b"x" * 99, "pip install pytng"),
        ("a.txt", b"1 2 3\n", "not a trajectory in a known format"),
    ],
)
def test_named_refusals_and_missing_libraries(name, content, cause, monkeypatch):
    for module in ("h5py", "gsd.hoomd", "pytng"):
        monkeypatch.setitem(sys.modules, module, None)
    Path(name).write_bytes(content)
    assert cause in run(f"temp {name} --mass 1").err
