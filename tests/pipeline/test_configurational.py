"""The temperature from stored forces, against closed forms."""

import itertools
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harmonic_crystal import crystal, sampled, write
from helpers import KB, SAMPLE, may_warn, run

import trajtemp
from trajtemp.core.frames import Box, Frames
from trajtemp.physics.neighbours import close_pairs

MEAN = "--configurational --average"


def assert_close(table, truth=1.0, largest_error=0.03):
    assert (table.temp_err < largest_error * np.asarray(truth)).all()
    assert (abs(table.temp - truth) < 3.5 * table.temp_err).all(), table.temp


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(8))
def test_the_pairs_are_those_of_a_search_over_all_images(reader, dim, seed):
    random, count = np.random.default_rng(seed), 25
    edges = np.diag(random.uniform(1, 6, 3)) + np.tril(random.uniform(-0.5, 0.5, (3, 3)), -1)
    periodic = (*(random.random(2) < 0.7).tolist(), dim == 3)
    edges[2, :2] *= dim == 3
    positions = random.uniform(-0.5, 1.5, (count, 3)) * (np.arange(3) < dim) @ edges
    kinds, clusters = random.integers(2, size=count), random.integers(20, size=count)
    reach, one = np.array([[1.4, 0.9], [0.9, 0.0]]), np.zeros(1, dtype=int)
    box = Box.single(np.zeros(3), edges, periodic)
    frames = Frames(np.array([count]), box, one, one, one * 1.0, positions=positions)
    pairs = close_pairs(frames, kinds=kinds, clusters=clusters, reach=reach, dim=dim)

    shifts = np.array(list(itertools.product(*(range(-5 * p, 5 * p + 1) for p in periodic))))
    first, second = np.triu_indices(count, 1)
    distances = np.linalg.norm(
        positions[first] - positions[second] + (shifts @ edges)[:, None], axis=2
    )
    close = (distances < reach[kinds[first], kinds[second]]) & (clusters[first] != clusters[second])
    assert np.sort(pairs.distance) == pytest.approx(np.sort(distances[close]), abs=1e-12)


@pytest.mark.parametrize("shape", ["cubic", "tilted", "breathing", "open", "flat"])
def test_a_harmonic_crystal_in_any_box(random, shape):
    cells = (15, 15, 1) if shape == "flat" else (6, 6, 6)
    sites, moves, forces = sampled(random, 100, cells=cells)
    lengths, options = np.array(cells), {}
    if shape == "tilted":
        sites[:, 0] += sites[:, 1] / 3
        options = {"tilt": 2.0}
    if shape == "breathing":
        growth = random.uniform(0.95, 1.05, (100, 1, 1))
        sites, lengths = sites * growth, lengths * growth[:, 0]
    if shape == "open":
        options = {"boundary": "ff ff ff"}
    write("run.dump", sites + moves, forces, lengths, **options)
    ran = run(f"temp run.dump {MEAN}" + (" --dim 2" if shape == "flat" else ""))
    assert_close(ran.table, largest_error=0.012)
    assert "warning" not in ran.err


def test_error_bars_cover_the_truth_as_often_as_they_claim(random):
    crystal(random, frames=1000, cells=(4, 4, 4))
    table = run(f"profile run.dump --bins xy 2 2 --out bin {MEAN} --blocks 20").table
    assert 0.85 <= (abs(table.temp - 1) < 1.96 * table.temp_err).mean() <= 1
    assert 0.5 <= (abs(table.temp - 1) < table.temp_err).mean() <= 0.87


@pytest.mark.parametrize(
    "command",
    [
        "profile --bins x 12 --out bin",  # whose edges go through the atoms' sites
        "profile --bins xy 2 3 --out bin --by type",
        "profile --bins z 3",
        "temp --by type",
        "com --select 'type 2'",
        "rotate --group a='id 1:40' --group b='id 30:216'",
        "region --region 'sphere 3 3 3 2.1'",
        "region --region 'block EDGE 2.5 EDGE EDGE EDGE EDGE'",
        "deform",
    ],
)
def test_groups_bins_and_regions_have_no_boundary_term(random, command):
    crystal(random, frames=300, types=1 + (np.arange(216) // 3 % 2))
    table = run(f"{command} run.dump {MEAN} --max-error 30%").table.dropna(subset="temp")
    assert_close(table, largest_error=0.3)
    weights = table.temp_err**-2
    assert np.average(table.temp, weights=weights) == pytest.approx(1, abs=0.03)


def two_crystals(random, frames, temperatures, spacings=(1.0, 1.0)):
    """Write two crystals with a gap along x, in a box that is 32 long."""
    parts = [sampled(random, frames, temperature=one) for one in temperatures]
    starts = np.array([[1.0, 0, 0], [17.0, 0, 0]])
    positions = [s * d + m + x for (s, m, _), d, x in zip(parts, spacings, starts, strict=True)]
    forces = np.concatenate([part[2] for part in parts], axis=1)
    write("run.dump", np.concatenate(positions, axis=1), forces, (32, 8, 8))


def test_a_profile_follows_the_temperature(random):
    two_crystals(random, 60, (1.0, 1.3))
    table = run(f"profile run.dump --bins x 2 --out bin {MEAN} --trust-forces").table
    assert_close(table, np.array([1.0, 1.3]))
    assert table["count"].tolist() == [216, 216]
    assert table.density.tolist() == pytest.approx([216 / 1024] * 2)


def test_the_sample_gives_the_profile_of_lammps():
    ran = run(f"profile {SAMPLE}/coarse.dump.gz --bins x 6 --out bin {MEAN}")
    assert_close(ran.table, np.loadtxt(SAMPLE / "coarse.txt", skiprows=4)[:, 3], 0.04)
    assert "warning" not in ran.err


def test_a_mean_over_unequal_places_says_that_it_favours_the_dense(random):
    two_crystals(random, 60, (1.0, 2.0), spacings=(1.0, 1.15))
    ran = run(f"temp run.dump {MEAN} --trust-forces")
    assert ran.table.temp[0] < 1.4
    assert "T varies along x, and a mean from forces favours the dense parts" in ran.err


@pytest.mark.parametrize("how", ["still", "sliding", "along z"])
def test_frozen_atoms_are_left_out(random, how):
    sites, moves, forces = sampled(random, 60)
    wall = np.broadcast_to(sites[::6] - [0, 0, 0.9], (60, 36, 3)).copy()
    if how == "sliding":
        wall[:, :, 0] += 0.37 * np.arange(60)[:, None]
    if how == "along z":
        wall[:, :, :2] += random.normal(0, 0.05, (60, 36, 2))
    positions = np.concatenate([sites + moves, wall], axis=1) + np.array([0, 0, 1])
    write("run.dump", positions, np.concatenate([forces, 0 * wall], axis=1), (6, 6, 9))
    ran = run(f"temp run.dump {MEAN}")
    assert_close(ran.table)
    assert "216 atoms, without 36 that are frozen" in ran.err


def test_rigid_molecules_move_as_one(random):
    """Each site holds a dumbbell, on whose ends the forces also pull apart at random."""
    sites, moves, forces = sampled(random, 60)
    arms = random.normal(size=moves.shape)
    arms *= 0.1 / np.linalg.norm(arms, axis=2, keepdims=True)
    tension = arms * random.normal(200, 100, (60, 216, 1))
    positions = np.concatenate([sites + moves + arms, sites + moves - arms], axis=1)
    forces = np.concatenate([forces / 2 + tension, forces / 2 - tension], axis=1)
    write("run.dump", positions, forces, (6, 6, 6), mol=np.tile(np.arange(1, 217), 2))
    ran = run(f"temp run.dump {MEAN}")
    assert_close(ran.table)
    assert "432 atoms in 216 clusters" in ran.err
    assert "heaviest atom" in run(f"temp run.dump {MEAN} --select 'id 1:300'").err


@pytest.mark.parametrize("suffix", ["trr", "ncdf", "h5md", "extxyz"])
@may_warn("", "UserWarning")
@may_warn("", "DeprecationWarning")
def test_each_format_in_its_own_unit_of_force(random, need, suffix):
    sites, moves, forces = sampled(random, 40, temperature=KB * 0.01 * 300, stiffness=60.0)
    positions, path = 3 * sites + moves, f"run.{suffix}"  # in Å, with forces in kJ/(mol Å)
    if suffix == "extxyz":
        ase, frames = need("ase"), []
        for x, f in zip(positions, forces, strict=True):
            frames.append(ase.Atoms("Ar216", x, cell=[18, 18, 18], pbc=True))
            frames[-1].new_array("forces", f * ase.units.kJ / ase.units.mol)
        need("ase.io").write(path, frames)
    else:
        mda = need("MDAnalysis")
        if suffix == "h5md":
            need("h5py")
        universe = mda.Universe.empty(216, trajectory=True, forces=True)
        options = {"trr": {}, "ncdf": {"forces": True}, "h5md": {"velocities": False}}[suffix]
        with mda.Writer(path, 216, **options) as writer:
            for number, (x, f) in enumerate(zip(positions, forces, strict=True)):
                universe.atoms.positions, universe.atoms.forces = x, f
                universe.dimensions, frame = [18, 18, 18, 90, 90, 90], universe.trajectory.ts
                frame.time, frame.data["step"], frame.frame = 10.0 * number, number, number
                if suffix == "h5md":
                    universe.trajectory.units = {"length": "Angstrom", "time": "ps"}
                    universe.trajectory.units |= {"force": "kJ/(mol*Angstrom)", "velocity": None}
                writer.write(universe.atoms)
        if suffix == "h5md":
            writer.h5md_file.close()
    units = "--units metal" if suffix == "extxyz" else ""
    assert_close(run(f"temp {path} --mass 39.948 {units} {MEAN}").table, 300)


def test_the_table_keeps_its_columns_and_names_its_estimator(random):
    speeds = dict(zip(("vx", "vy", "vz"), random.normal(size=(3, 60, 216)), strict=True))
    crystal(random, **speeds)
    kinetic = trajtemp.temp("run.dump")
    table = trajtemp.temp("run.dump", configurational=True)
    assert list(table.columns) == list(kinetic.columns)
    assert table.dropna(axis=1).columns.tolist() == ["frame", "step", "count", "temp"]
    assert (table.attrs["estimator"], kinetic.attrs["estimator"]) == ("configurational", "kinetic")
    assert "half steps" in table.attrs["account"]["estimator"]


@may_warn("", "ResourceWarning")
def test_threads_and_a_cluster_give_the_same_digits(random, need, monkeypatch):
    monkeypatch.setattr("trajtemp.pipeline.batches.BATCH_ATOMS", 3000)
    crystal(random, frames=100)
    options = {"bins": {"x": 3}, "out": "bin", "configurational": True, "average": True}
    alone = trajtemp.profile("run.dump", jobs=1, **options)
    pd.testing.assert_frame_equal(
        trajtemp.profile("run.dump", jobs=3, **options), alone, check_exact=True
    )
    with need("distributed").Client(processes=False, dashboard_address="127.0.0.1:0") as client:
        spread = trajtemp.profile("run.dump", client=client, **options)
    pd.testing.assert_frame_equal(spread, alone, check_exact=True)


def test_forces_of_another_potential_are_refused_unless_trusted(random):
    sites, moves, forces = sampled(random, 100)
    write("run.dump", sites + moves, forces * (1 + np.abs(forces) / 10), (6, 6, 6))
    ran = run(f"temp run.dump {MEAN}")
    assert (ran.status, ran.out) == (1, "")
    assert "the forces do not fit the positions" in ran.err
    assert (
        "warning: run.dump: the forces do not fit"
        in run(f"temp run.dump {MEAN} --trust-forces").err
    )


def test_rows_with_too_large_an_error_are_empty(random):
    crystal(random, frames=30, types=1 + (np.arange(216) == 100))
    ran = run(f"temp run.dump {MEAN} --by type")
    assert np.isnan(ran.table.temp).tolist() == [False, True]
    assert "temp is empty in 1 of 2 rows" in ran.err
    assert "scatters by about" in run("profile run.dump --configurational --bins x 6 --out bin").err


def test_a_starting_lattice_is_pointed_out(random):
    sites, moves, forces = sampled(random, 30, cells=(8, 8, 8))
    moves[0] = forces[0] = 0
    write("run.dump", sites + moves, forces, (8, 8, 8))
    assert "Leave it out with --start 1" in run(f"temp run.dump {MEAN}").err
    assert_close(run(f"temp run.dump {MEAN} --start 1").table)


def test_a_thermostat_in_the_forces_is_pointed_out(random):
    sites, moves, forces = sampled(random, 100)
    write("run.dump", sites + moves, forces + random.normal(0, 60, forces.shape), (6, 6, 6))
    ran = run(f"temp run.dump {MEAN}")
    assert_close(ran.table)
    assert "Langevin" in ran.err


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("temp --configurational --stop 9", 1, "at least 10 frames"),
        ("temp --configurational --max-error 0.1%", 1, "the error of T from its 20 frames"),
        ("temp --configurational --fix-dof 30", 1, "which atoms are constrained"),
        ("temp --configurational --input in.dpd", 1, "not those of a potential"),
        ("partial --keep x --configurational", 2, "along single axes"),
        ("temp --configurational --pressure", 2, "leave out --pressure"),
        ("temp --engine lmp", 2, "--engine is for --rerun"),
        ("temp --rerun", 1, "Give LAMMPS's script or log as --input"),
    ],
)
def test_refusals(random, command, status, words):
    crystal(random, frames=20)
    Path("in.dpd").write_text(
        "units lj\npair_style hybrid/overlay lj/cut 2 dpd/tstat 1 1 2 3\nrun 9\n"
    )
    ran = run(f"{command} run.dump")
    assert (ran.status, ran.out) == (status, "")
    assert words in ran.err


def test_a_force_that_is_not_finite_names_its_frame(random):
    sites, moves, forces = sampled(random, 20)
    forces[13, 5] = np.nan
    write("run.dump", sites + moves, forces, (6, 6, 6))
    ran = run(f"temp run.dump {MEAN}")
    assert ran.status == 1
    assert "--stop 13" in ran.err


@pytest.mark.parametrize(
    "command",
    [
        "temp run.dump",
        "profile run.dump --bins x 2 --timestep 0.005 --select 'type 1' --out bin --average",
        "partial run.dump --keep x --timestep 0.005 --pressure --group a='id 1:99'",
        "region run.dump --region 'sphere 3 3 3 2' --max-error 5% --mass 1=2 -q",
        "check run.dump --target 1 --timestep 0.005",
        "info run.dump --timestep 0.005",
        "info run.dump",
    ],
)
def test_the_refusal_of_coarse_frames_prints_a_command_that_works(random, command):
    crystal(random)
    ran = run(command)
    (line,) = [
        line.strip() for line in (ran.out + ran.err).splitlines() if "--configurational" in line
    ]
    assert shlex.split(line)[0] == "trajtemp"
    assert run(line.removeprefix("trajtemp")).table.temp.mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("scale", "verdict"), [(1.0, "ok"), (1.2, "problem")])
def test_check_compares_the_two_temperatures(random, scale, verdict):
    speeds = dict(zip(("vx", "vy", "vz"), random.normal(size=(3, 60, 216)), strict=True))
    crystal(random, scale=scale, **speeds)
    found = json.loads(run("check run.dump --json").out)["findings"][-1]
    assert (found["check"], found["verdict"]) == ("forces", verdict)
    assert found["effect"] == pytest.approx(scale - 1, abs=3.5 * found["error"])


@pytest.mark.parametrize("bins", ["x 3 --out bin", "x 3", "xy 2 2 --out bin", "xyz 2 2 2"])
def test_plots_have_no_panel_for_a_flow(random, bins):
    crystal(random)
    assert run(f"profile run.dump --bins {bins} {MEAN} --plot plot.svg").status == 0
    text = Path("plot.svg").read_text()
    assert "from forces" in text
    assert "streaming" not in text
