"""Each threshold of the checks, with an input a little to either side of it."""

from pathlib import Path
from types import SimpleNamespace as Stub

import numpy as np
import pytest
from helpers import frame_text, run

from trajtemp.checks import arrivals, equipartition, measurements, motion
from trajtemp.checks.sample import WitnessSample
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box, Frames
from trajtemp.core.units import UNIT_STYLES
from trajtemp.physics.consistency import LocalMotion
from trajtemp.physics.detection.distances import Sample


def cube(length, frames=1):
    return Box.single(np.zeros(3), length * np.eye(3))[np.zeros(frames, int)]


def frames_of(count, atoms, **columns):
    index = np.arange(count)
    masses = np.ones(count * atoms)
    return Frames(np.full(count, atoms), cube(10, count), *[index] * 3, masses=masses, **columns)


def sample_of(velocities, **changes):
    """Free atoms of one type and of mass 1, in frames one unit of time apart."""
    frames, atoms, _ = velocities.shape
    plain = {
        "atoms": None,
        "masses": np.ones(atoms),
        "types": np.zeros(atoms, int),
        "counted": np.ones(atoms, bool),
        "positions": None,
        "dof": np.full((frames, atoms), 3.0),
        "type_names": ("1", "2"),
        "box": cube(1e6, frames),
        "times": np.arange(frames),
        "variance": 0.0,
    }
    return WitnessSample(velocities=velocities, **plain | changes)


def causes(doubts):
    return " ".join(doubt.cause for doubt in doubts)


@pytest.mark.parametrize(
    ("drift", "rotation", "words", "warns"),
    [
        (0.22, 1, "thermal size", False),
        (0.28, 1, "thermal size", True),
        (5.5, 0, "thermal size", True),
        (7.0, 0, "thermal size", False),
        (0.017, 0, "angular momentum", True),
        (0.023, 0, "angular momentum", False),
        (0, 0.0043, "angular momentum", True),
        (0, 0.0057, "angular momentum", False),
    ],
)
def test_momenta_as_multiples_of_their_thermal_energy(random, drift, rotation, words, warns):
    positions = random.normal(size=(20, 3))
    positions -= positions.mean(axis=0)
    # A cluster that expands has no momentum of either kind. With its turning, it is at kB T = 1.
    velocities = positions * np.sqrt(57 - 3 * rotation) / np.linalg.norm(positions)
    turning = np.cross([0, 0, 1], positions)
    velocities += turning * np.sqrt(3 * rotation) / np.linalg.norm(turning) + np.sqrt(drift / 20)
    sample = sample_of(velocities[None], positions=positions[None])
    doubts = motion.on_momenta(sample, Stub(name="run", dim=3), 3, removes_mean=False)
    assert (words in causes(doubts)) == warns


@pytest.mark.parametrize(("distance", "is_cluster"), [(4.2, True), (4.8, False)])
def test_a_cluster_stays_clear_of_half_the_box(distance, is_cluster):
    positions = np.array([[[0, 0, 0], [distance, 0, 0]]])
    sample = sample_of(np.zeros((1, 2, 3)), positions=positions, box=cube(10))
    assert (motion._in_one_piece(sample) is not None) == is_cluster


def flight(random, atoms=30, memory=1.0, alignment=1.0, scale=1.0, step=100, grid_steps=1e9):
    """Build two frames from three orthogonal fields of velocity that have no momentum."""
    fields = random.normal(size=(atoms, 3, 3))
    fields = np.linalg.qr((fields - fields.mean(axis=0)).reshape(-1, 3))[0]
    first, second, third = fields.T.reshape(3, atoms, 3)
    velocities = np.array([first, memory * first + np.sqrt(1 - memory**2) * second])
    mean = velocities.mean(axis=0)
    moved = scale * (mean + third * np.linalg.norm(mean) * np.tan(np.arccos(alignment)))
    system = Stub(
        name="run",
        dim=3,
        first=Stub(step=step),
        frame=Stub(time=[0]),
        constraints=True,
        units=UNIT_STYLES["lj"],
        converter=Stub(resolution=lambda _: np.abs(velocities).mean() / grid_steps),
        evidence=Stub(rotated=False),
    )
    sample = sample_of(velocities, positions=np.array([0 * moved, moved]))
    return causes(motion.on_flight(sample, system, uses_positions=True))


@pytest.mark.parametrize(
    ("quiet", "doubted", "words"),
    [
        ({"scale": 2, "atoms": 9}, {"scale": 2, "atoms": 10}, "times as far"),
        ({"scale": 2, "memory": 0.77}, {"scale": 2, "memory": 0.83}, "times as far"),
        ({"scale": 2, "alignment": 0.88}, {"scale": 2, "alignment": 0.92}, "times as far"),
        ({"scale": 1.085}, {"scale": 1.115}, "times as far"),
        ({"scale": 1.22, "step": 0}, {"scale": 1.28, "step": 0}, "times as far"),
        ({"alignment": 0.55}, {"alignment": 0.45}, "do not move along"),
        (
            {"alignment": 0.1, "grid_steps": 8.5},
            {"alignment": 0.1, "grid_steps": 11.5},
            "do not move along",
        ),
    ],
)
def test_displacements_against_velocities(random, quiet, doubted, words):
    assert flight(random, **quiet) == ""
    assert words in flight(random, **doubted)


@pytest.mark.parametrize(("by_chance", "is_wall"), [(0.028, True), (0.039, False)])
def test_atoms_move_together_only_if_rounding_makes_few_alike(random, by_chance, is_wall):
    velocities = random.normal(size=(1, 100, 3))
    velocities[0, :3] = velocities[0, 0]
    # N (noise / speed)³ atoms are expected to be rounded to any one velocity.
    variance = np.mean(velocities**2) * (by_chance / 100) ** (2 / 3)
    walls = motion.find_walls(sample_of(velocities, variance=variance))
    assert any(atoms.any() for atoms in walls.values()) == is_wall


@pytest.mark.parametrize(
    ("ranges", "is_slab", "words"),
    [(6, True, "not index"), (7, True, "prop x"), (60, False, "not index"), (61, False, "mobile")],
)
def test_a_remedy_spells_out_only_so_many_ranges(ranges, is_slab, words):
    atoms = np.arange(2 * ranges)
    positions = np.outer(atoms % 2, [1.0, 0, 0])[None]
    sample = sample_of(positions, atoms=atoms, positions=positions if is_slab else None)
    system = Stub(frame=Stub(types=None), file=Stub(keyed_by_id=False))
    assert words in motion._selection(sample, atoms % 2 == 1, system)


def mixture(factor, mixing=0.5, sigmas=100, has_positions=True, other_types=1):
    """Half the atoms are light, and at ``factor`` times the temperature of the others. They share
    one cell with those for a part 2 × ``mixing``, and are otherwise in a cell of their own."""
    is_light, place = np.arange(1000) < 500, np.arange(1000) % 500
    cell = np.where(place < round(1000 * mixing), 0, 1 + is_light)
    # The error of the ratio is √(2 / overlap), with an overlap of 500 × mixing × dof.
    error = 3 * (np.cbrt(1 / factor) - 1) / sigmas
    dof = np.full(1000, 2 / error**2 / (500 * mixing))
    local = LocalMotion(cell, dof * np.where(is_light, factor, 1), dof, 1, 1.0)
    velocities = np.ones((1, 1000, 3))
    sample = sample_of(
        velocities,
        masses=np.where(is_light, 1.0, 2.0),
        types=np.where(is_light, 0, 1 + place % other_types),
        positions=velocities if has_positions else None,
    )
    return " ".join(map(str, equipartition.on_equipartition(sample, local, Stub(name="run"))))


@pytest.mark.parametrize(
    ("quiet", "doubted"),
    [
        ({"factor": 1 / 1.25}, {"factor": 1 / 1.35}),
        ({"factor": 1 / 2.7, "mixing": 0.2}, {"factor": 1 / 3.3, "mixing": 0.2}),
        ({"factor": 1 / 1.8, "has_positions": False}, {"factor": 1 / 2.2, "has_positions": False}),
        ({"factor": 0.5, "mixing": 0.39}, {"factor": 0.5, "mixing": 0.45}),
        ({"factor": 0.1, "mixing": 0.085}, {"factor": 0.1, "mixing": 0.115}),
        ({"factor": 0.5, "sigmas": 4.5}, {"factor": 0.5, "sigmas": 5.5}),
        ({"factor": 0.5, "other_types": 300}, {"factor": 0.5, "other_types": 299}),
    ],
)
def test_types_at_different_temperatures(quiet, doubted):
    assert mixture(**quiet) == ""
    assert "times the temperature" in mixture(**doubted)


@pytest.mark.parametrize(("factor", "may_be_shell"), [(0.26, True), (0.34, False)])
def test_a_very_cold_light_type_may_be_a_shell(factor, may_be_shell):
    assert ("cold shell" in mixture(factor)) == may_be_shell


@pytest.mark.parametrize(
    ("temperature", "count", "lost", "are_shells"),
    [
        (0.22, 20, 0, True),
        (0.28, 20, 0, False),
        (0.01, 8, 0, True),
        (0.01, 7, 0, False),
        (0.01, 20, 0.085, True),
        (0.01, 20, 0.115, False),
    ],
)
def test_cold_pairs_are_cores_and_shells(temperature, count, lost, are_shells):
    atoms = np.arange(2 * count)
    velocities = np.zeros((1, 2 * count, 3))
    velocities[0, 1::2] = np.sqrt(2 * temperature)  # as the reduced mass is 1/2

    class Atoms(list):
        drude_pairs = atoms.reshape(-1, 2)

    sample = sample_of(velocities, atoms=atoms, dof=np.full((1, 2 * count), 3 - lost))
    local = LocalMotion(atoms, np.ones(1), np.ones(1), 1, 1.0)
    pairs = equipartition.find_shells(sample, local, Stub(atoms=Atoms(atoms), dim=3))
    assert len(pairs) == count * are_shells


@pytest.mark.parametrize(("count", "are_fixed"), [(19, False), (20, True)])
def test_one_frame_shows_fixed_bonds_only_among_many(count, are_fixed):
    atoms = np.arange(2 * count)
    positions, velocities = np.outer(atoms, [1.0, 0, 0]), np.outer(atoms % 2, [0, 1.0, 0])
    sample = Sample(positions[None], velocities[None], None, cube(100), 0.0)
    assert arrivals._has_fixed_bonds(sample, 1 + atoms // 2, 0 * atoms, -1 - atoms) == are_fixed


@pytest.mark.parametrize(("shrinking", "warns"), [(1.0085, False), (1.0115, True)])
def test_a_shrinking_box_cuts_the_outer_shell(random, shrinking, warns):
    columns = {"id": np.arange(1, 201), "mass": np.ones(200)}
    columns |= {"x y z": 9 * random.random((200, 3)), "vx vy vz": random.normal(size=(200, 3))}
    frames = [frame_text(0, columns), frame_text(1, columns, [10 / shrinking] * 3)]
    Path("run.dump").write_text("".join(frames))
    done = run("temp run.dump --units lj --bins r 2 --center 5 5 5")
    assert done.status == 0, done.err
    assert ("outer shell is cut" in done.err) == warns


def test_chunks_are_refused_once_the_box_changes():
    def refuse(change):
        grid = Stub(box=cube(10 * (1 + change)), divisions=[Stub(axis=0)])
        measurements._refuse_moved_chunks(grid, frames_of(1, 1), "run")

    refuse(0.85e-6)
    with pytest.raises(InputError, match="the box has changed"):
        refuse(1.15e-6)


@pytest.mark.parametrize(
    ("atoms", "share", "warns"),
    [(20, 1, False), (21, 1, True), (100, 0.12, False), (100, 0.14, True)],
)
def test_shear_that_the_box_does_not_explain(random, atoms, share, warns):
    frames = frames_of(1, atoms, positions=10 * random.random((atoms, 3)))
    heights = frames.x[:, 1] - frames.x[:, 1].mean()
    residual = np.zeros((atoms, 3))
    residual[:, 0] = heights * np.sqrt(share) / heights.std()
    residual[:, 2] = np.sqrt(1 - share)  # which no gradient fits
    thermal = Stub(members=Stub(frames=frames), residual=residual, bias=Stub(needs_box_rate=True))
    batch = Stub(number=0, plan=Stub(name="run"), measured=[Stub(atoms=thermal)])
    assert bool(measurements.UnfittedShear(None).on_batch(batch)) == warns


@pytest.mark.parametrize(
    ("spin", "translation", "is_uncoupled"),
    [(0.85e-6, 0.1, True), (1.15e-6, 0.1, False), (0, 1.15e-3, True), (0, 0.85e-3, False)],
)
def test_the_energy_of_spin_stays_while_the_other_changes(spin, translation, is_uncoupled):
    frames = frames_of(
        2,
        1,
        inertias=np.ones((2, 3)),
        angular_velocities=np.sqrt([[1, 0, 0], [1 - spin, 0, 0]]),
        velocities=np.sqrt([[1, 0, 0], [1 - translation, 0, 0]]),
    )
    assert measurements._is_uncoupled(frames) == is_uncoupled


@pytest.mark.parametrize(
    ("units", "without", "with_words", "words"),
    [
        ("real", 0.55, 0.45, "unlikely"),
        ("real", 4.5e4, 5.5e4, "unlikely"),
        ("lj", 1.1e-3, 0.9e-3, "unlikely"),
        ("lj", 90, 110, "unlikely"),
        # Velocities in Å/ps that are read as Å/fs make T a million times too high.
        ("real", 9e6, 11e6, "--units metal"),
        ("real", 5.5e9, 4.5e9, "--units metal"),
        # kB is 8.314e-7 amu Å² fs⁻² K⁻¹.
        ("real", 0.09 / 8.314e-7, 0.11 / 8.314e-7, "--units lj"),
        ("real", 11 / 8.314e-7, 9 / 8.314e-7, "--units lj"),
    ],
)
def test_unlikely_temperatures(units, without, with_words, words):
    converter = Stub(units=UNIT_STYLES[units], shapes=Stub(expected=False))
    plan = Stub(converter=converter, differentiates=False, is_logged=False)
    assert words not in (measurements.on_magnitude(plan, without) or "")
    assert words in measurements.on_magnitude(plan, with_words)
