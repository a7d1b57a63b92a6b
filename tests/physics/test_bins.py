"""Fixed slabs, shells, centres and folds, against sums made by hand and closed forms."""

from pathlib import Path

import numpy as np
import pytest
from drawn_gases import gas, save
from harmonic_crystal import crystal
from helpers import run

PLAIN = "--extra-dof 0"


def assert_binned(table, coordinate, edges, v, dim=3):
    counts = np.array([np.histogram(one, edges)[0] for one in coordinate])
    squares = (v**2).sum(axis=2)
    sums = [
        np.histogram(one, edges, weights=w)[0] for one, w in zip(coordinate, squares, strict=True)
    ]
    assert table["count"].tolist() == counts.ravel().tolist()
    assert table.temp.tolist() == pytest.approx((sums / (dim * counts)).ravel(), rel=1e-6)


def nearest(offsets):
    return offsets - 10 * np.rint(offsets / 10)


def test_a_last_bin_that_overhangs_has_the_volume_and_the_centre_of_what_is_inside(random):
    x, v = gas(random)
    table = run(f"temp run.dump --bin-width y 3 {PLAIN}").table
    assert_binned(table, x[..., 1], [0, 3, 6, 9, 12], v)
    assert table.y[:4].tolist() == pytest.approx([1.5, 4.5, 7.5, 9.5])
    assert (table["count"] / table.density)[:4].tolist() == pytest.approx([300, 300, 300, 100])


def test_a_range_may_cross_a_periodic_face(random):
    x, v = gas(random)
    table = run(f"temp run.dump --bin-width x 2 --bin-range x -3 2 {PLAIN}").table
    assert_binned(table, nearest(x[..., 0]), [-3, -1, 1, 2], v)
    assert (table["count"] / table.density)[:3].tolist() == pytest.approx([200, 200, 100])
    whole = run(f"temp run.dump --bin-range x -3 2 --out tensor {PLAIN}").table
    assert_binned(whole, nearest(x[..., 0]), [-3, 2], v)


def test_fixed_bins_stay_put_as_the_box_grows_and_fractions_are_said_to_move(random):
    x, v = gas(random, lengths=np.linspace([10, 10, 10], [14, 10, 10], 6))
    ran = run(f"temp run.dump --bin-width x 2.5 {PLAIN}")
    assert_binned(ran.table, x[..., 0], [0, 2.5, 5, 7.5, 10], v)
    assert "atoms lie beyond the bins" in ran.err
    assert "the bins move with the box" in run("temp run.dump --bins x 4 --average").err
    assert "the bins move" not in run("temp run.dump --bins y 4 --average").err


@pytest.mark.parametrize(
    ("options", "across", "volume"),
    [
        ("", [0, 1, 2], lambda r: 4 / 3 * np.pi * r**3),
        ("--axis x", [1, 2], lambda r: 10 * np.pi * r**2),
        ("--axis z", [0, 1], lambda r: 10 * np.pi * r**2),
        ("--dim 2", [0, 1], lambda r: np.pi * r**2),
    ],
)
def test_shells_by_the_nearest_image(random, reader, options, across, volume):
    dim = 2 if "dim" in options else 3
    x, v = gas(random, lengths=(10, 10, 10 if dim == 3 else 0.1))
    table = run(f"temp run.dump --bins r 4 --center 1 9 {2 * (dim - 2)} {options} {PLAIN}").table
    edges = np.linspace(0, 5, 5)
    radii = np.linalg.norm(nearest(x - [1, 9, 2])[..., across], axis=2)
    assert_binned(table, radii, edges, v, dim)
    assert (table["count"] / table.density)[:4].tolist() == pytest.approx(np.diff(volume(edges)))
    assert (table.ir[:4].tolist(), table.r[0]) == ([1, 2, 3, 4], 0.625)


@pytest.mark.parametrize(
    "bins",
    [
        "--bin-width x 3",
        "--bin-width y 4 --bin-range x 2 7",
        "--bins r 3 --center '9 1 9'",
        "--bins rz 2 3 --center '9 1 9'",
        "--bins rz 2 3 --axis x --center '9 1 9'",
        "--bins xy 3 2 --center '2 2 2'",
        "--bins x 5 --fold",
    ],
)
def test_a_uniform_gas_in_a_tilted_box_has_its_density_in_every_bin(random, bins):
    gas(random, frames=20, tilt=4.0)
    table = run(f"temp run.dump {bins} --average").table
    assert (abs(table.density / 2 - 1) < 4 / np.sqrt(20 * table["count"])).all()


@pytest.mark.parametrize("rule", ["lammps", "exact"])
@pytest.mark.parametrize(
    ("options", "dim"), [("", 3), ("--axis z", 3), ("--axis z --bins z 2", 3), ("--dim 2", 2)]
)
def test_profile_on_shells_removes_their_flow_and_counts_what_that_costs(
    random, reader, rule, options, dim
):
    def flow(x):
        outward = (x - 5) * (np.arange(3) < (2 if options else 3))
        outward /= np.linalg.norm(outward, axis=2, keepdims=True)
        return (
            3 * outward + (2 * np.cross([0, 0, 1], outward) if options else 0) + np.array([0, 0, 1])
        )

    gas(random, flow, frames=300, atoms=200, lengths=(10, 10, 10 if dim == 3 else 0.1))
    shells = "--bin-width r 0.5 --bin-range r 3 5 --center '5 5 5'"
    table = run(
        f"profile run.dump {shells} {options} --dof-rule {rule} {PLAIN} --out bin --average"
    ).table
    assert (abs(table.temp - 1) < 4 * table.temp_err).all()
    assert table.temp.mean() == pytest.approx(1, abs=0.02)
    assert table.vr.tolist() == pytest.approx([3] * len(table), abs=0.1)
    if options:
        assert table.vphi.tolist() == pytest.approx([2] * len(table), abs=0.1)


def test_a_centre_follows_a_drop_through_the_faces(random):
    drop = random.normal(0, 0.8, (8, 300, 3)).clip(-2.5, 2.5)
    drop -= drop.mean(axis=1, keepdims=True)
    x = np.concatenate(
        [drop + 1.9 * np.arange(8)[:, None, None], 10 * random.random((8, 200, 3))], 1
    )
    v = random.normal(size=x.shape)
    save(x % 10, v, types=1 + (np.arange(500) >= 300))
    offsets = nearest(x - 1.9 * np.arange(8)[:, None, None])
    shells = run(f"temp run.dump --bins r 3 --center 'type 1' {PLAIN}").table
    assert_binned(shells, np.linalg.norm(offsets, axis=2), np.linspace(0, 5, 4), v)
    slabs = run(f"temp run.dump --bins y 4 --center 'type 1' --select 'type 2' {PLAIN}").table
    assert_binned(slabs, offsets[:, 300:, 1], np.linspace(-5, 5, 5), v[:, 300:])
    assert slabs.y[:4].tolist() == pytest.approx([-3.75, -1.25, 1.25, 3.75])
    assert "fill the box" in run("temp run.dump --bins r 3 --center 'type 2'").err


@pytest.mark.parametrize("count", [4, 5])
def test_folding_pools_mirror_images(random, count):
    x, v = gas(random, lambda x: np.sign(x - 5) * [2, 0, 0])
    table = run(f"temp run.dump --bins x {count} --fold {PLAIN}").table
    edges = np.linspace(0, 10, count + 1)[: (count + 3) // 2]
    assert_binned(table, 5 - abs(x[..., 0] - 5), edges, v)
    assert table.vx[0] == pytest.approx(-2, abs=0.2)
    about = run(f"temp run.dump --bin-width x 2 --center '3 0 0' --fold {PLAIN}").table
    assert_binned(about, abs(nearest(x[..., 0] - 3)), [0, 2, 4, 6], v)


def test_a_folded_profile_removes_the_flow_of_each_half(random):
    gas(random, lambda x: np.sign(x[..., :1] - 5) * [0, 3, 0])
    table = run("profile run.dump --bins x 4 --fold").table
    assert (len(table), table.temp.mean()) == (12, pytest.approx(1, abs=0.03))


@pytest.mark.parametrize("style", ["com", "partial --keep yz", "ramp --ramp vx 2 2 y 0 1"])
@pytest.mark.parametrize("rule", ["lammps", "lammps-2021", "exact"])
def test_bins_under_other_styles_groups_and_rules(random, style, rule):
    gas(
        random,
        lambda x: np.array([2, 0, 0]),
        frames=15,
        types=1 + np.arange(2000) % 2,
        heat=lambda x: 1 + (x[..., 2] > 5),
    )
    command = f"{style} run.dump --bin-width z 5 --bin-range y 0 6 --by type --dof-rule {rule}"
    table = run(f"{command} --average").table
    assert table.temp.tolist() == pytest.approx([1, 2, 1, 2], rel=0.05)


def test_forces_give_a_temperature_in_shells(random):
    crystal(random, frames=200)
    table = run("temp run.dump --bins r 2 --center '1 1 1' --configurational --average").table
    assert (abs(table.temp - 1) < 3.5 * table.temp_err).all()
    assert len(table) == 2


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--bins r 3", 2, "--center"),
        ("--center all", 2, "--center needs --bins"),
        ("--bins x 3 --axis z", 2, "--axis is for cylindrical"),
        ("--bins x 3 --bin-width x 2", 2, "--bins and --bin-width"),
        ("--bins xy 2 2 --fold", 2, "--fold needs"),
        ("--bin-width x 3 --fold", 2, "--fold needs bins that are each other's"),
        ("--bins rx 2 2 --axis y --center all", 2, "--axis"),
        ("--bin-range x 4 1", 2, "--bin-range takes the lower end first"),
        ("--bin-width x 0", 2, "--bin-width must be greater"),
        ("--bin-width x 1e-9", 2, "--bin-width makes"),
        ("--bins r 3 --bin-range r 0 6 --center 0 0 0", 1, "past half the periodic box"),
        ("--bins x 4 --flux 1", 2, "need --fit"),
        ("--fit 1 4", 2, "--fit needs bins"),
        ("--bins xy 4 4 --fit 1 4", 2, "--fit needs bins along one"),
        ("--bins x 4 --fit 1 4 --interface 5", 2, "needs a --fit on either side"),
        ("--bins x 4 --fit 20 30", 1, "centres run from 1.25 to 8.75"),
        ("--bin-range x 1 4 --velocities-out v.dump", 2, "--velocities-out needs bins"),
    ],
)
def test_bad_combinations_name_their_flags(random, options, status, words):
    gas(random, frames=2, atoms=50)
    ran = run(f"temp run.dump {options}")
    assert (ran.status, ran.out) == (status, "")
    assert words in ran.err


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize("selection", ["mobile", "mobile and not type 3", "not (not mobile)"])
def test_mobile_leaves_out_walls_that_stand_or_slide(random, stored, selection):
    v = np.tile(random.normal(size=(300, 3)), (12, 1, 1))
    v += 0.01 * random.normal(size=(300, 3)) * np.arange(12)[:, None, None]
    v[:, :40], v[:, 40:70] = 0, [1, 0, 0]
    x = 10 * random.random((300, 3)) + 0.01 * np.cumsum(v, axis=0)
    save(x, v, types=1 + np.arange(300) % 2)
    if not stored:
        Path("run.dump").write_text(Path("run.dump").read_text().replace("vx vy vz", "d e f"))
    ran = run(f"temp run.dump --select '{selection}' --timestep 1e-5")
    assert set(ran.table["count"]) == {230}
    assert "`mobile` leaves out 70" in ran.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("temp --bins r 4 --center '5 5 5'", ["r (σ)", "vr"]),
        ("profile --bins rz 3 3 --center '5 5 5'", ["r (σ)", "z (σ)"]),
        ("com --bin-width x 3 --bin-width z 2", ["x (σ)", "z (σ)"]),
        ("temp --bins x 8 --fold --out bin --blocks 2", ["block 2"]),
        ("temp --bins x 8 --fit 0 5 --fit 5 10 --interface 5", ["jump", "ε/kB/σ"]),
        ("temp --by molecule", ["number of molecules"]),
    ],
)
def test_plots(random, options, words):
    gas(random, frames=14, mol=1 + np.arange(2000) // 10)
    assert run(f"{options} run.dump --plot plot.svg").status == 0
    text = Path("plot.svg").read_text()
    assert all(word in text for word in words)
    assert "not steady" not in text


def test_a_moving_front_is_drawn_over_time(random):
    gas(random, frames=20, heat=lambda x: 1 + 4 * (x[..., 0] < np.arange(20)[:, None] / 2))
    ran = run("temp run.dump --bins x 10 --average --plot plot.svg")
    assert "its mean is none that existed" in ran.err
    assert "not steady" in Path("plot.svg").read_text()
