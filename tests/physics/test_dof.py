"""Exact degrees of freedom, and finding constraints."""

from itertools import combinations, product

import numpy as np
import pytest
from helpers import (
    DATA,
    FREE_MOMENTUM,
    WATER,
    WATER_MASSES,
    dense_projector,
    gas,
    may_warn,
    rigid_gas,
    run,
    write_data,
    write_dump,
)

import trajtemp
from trajtemp.physics.dof import elimination

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float)
CUBE = np.array(list(product([0.0, 1.0], repeat=3)))
TIP3P = np.array(
    [[0, 0, 0], [1, 0, 0], [np.cos(np.radians(104.52)), np.sin(np.radians(104.52)), 0]]
)
TRIANGLE = [(0, 1), (0, 2), (1, 2)]
SPCE_AXES = [[0.911037, 0.899567, 1], [0.057397, 0.537301, 1], [0.467407, 0.127291, 1]]


def edges(shape):
    return [
        (a, b)
        for a, b in combinations(range(len(shape)), 2)
        if np.isclose(np.linalg.norm(shape[a] - shape[b]), 1)
    ]


def shares(shape, masses, bonds):
    """Return each atom's degrees of freedom along each axis; `bonds` of None is a rigid body."""
    masses = np.broadcast_to(masses, len(shape))
    write_data("a.data", masses, bonds or ())
    write_dump("a.dump", np.ones((1, *shape.shape)), masses, (shape[None] + 9.5) % 10)
    stated = {"rigid": "all"} if bonds is None else {"constraints": "all-bonds"}
    each_atom = {f"atom{number}": f"id {number}" for number in range(1, len(shape) + 1)}
    options = {"group": each_atom, "dof_rule": "exact", "extra_dof": 0, **stated}
    return np.transpose([trajtemp.partial("a.dump", keep=axis, **options).dof for axis in "xyz"])


# From Sanderson, Tee and Searles, J. Chem. Theory Comput. 20, 10615 (2024) and their dofulator's
# tests; TIP3P and C-H follow from the projector's formula.
@pytest.mark.parametrize(
    ("shape", "masses", "bonds", "reference"),
    [
        (WATER, WATER_MASSES, TRIANGLE, SPCE_AXES),
        (WATER, WATER_MASSES, None, SPCE_AXES),
        (WATER, WATER_MASSES, TRIANGLE, [2.810603, 1.594698, 1.594698]),
        (WATER, WATER_MASSES, TRIANGLE[:2], [2.882198, 2.058901, 2.058901]),
        (TIP3P, WATER_MASSES, None, [2.815053, 1.592473, 1.592473]),
        (SQUARE[:2], [12.011, 1.008], [(0, 1)], [2.922575, 2.077425]),
        (SQUARE[:2], 1, [(0, 1)], [[0.5, 1, 1]] * 2),
        (np.outer(range(5), [0.6, 0.48, 0.64]), 1, None, [1.4, 0.8, 0.6, 0.8, 1.4]),
        (SQUARE, 1, None, [[0.375, 0.375, 0.75]] * 4),
        (SQUARE, 1, edges(SQUARE), [[0.5, 0.5, 1]] * 4),
        (CUBE, 1, None, [[0.25] * 3] * 8),
        (CUBE, 1, edges(CUBE), [[0.5] * 3] * 8),
        (
            CUBE,
            1,
            list(combinations(range(8), 2)),
            [[0.25] * 3] * 8,
        ),  # 28 distances, 18 independent
    ],
)
@may_warn("the stated constraints remove .* but the frames of a.dump show 0")  # nothing turns
def test_reference_values(shape, masses, bonds, reference):
    ours = shares(shape, masses, bonds)
    np.testing.assert_allclose(
        ours if np.ndim(reference) == 2 else ours.sum(axis=1), reference, atol=1e-6
    )


@pytest.mark.parametrize("neighbours", [32, 3])  # the second leaves a dense core
@pytest.mark.parametrize("seed", range(4))
@may_warn("the stated constraints remove .* but the frames of a.dump show 0")
@may_warn("a.dump. atoms move along the distances")  # the frames are a random gas
@FREE_MOMENTUM
def test_bins_equal_dense_algebra(seed, neighbours, monkeypatch):
    """A random network with rings, cut by bins whose mean velocity is removed."""
    monkeypatch.setattr(elimination, "_MOST_NEIGHBOURS", neighbours)
    random = np.random.default_rng(seed)
    masses, x = random.choice([1.0, 12.0, 16.0], 60), random.uniform(0, 4.9, (2, 60, 3))
    pairs = {(int(random.integers(i)), i) for i in range(1, 50)}
    pairs = sorted(
        pairs | {tuple(sorted(random.choice(50, 2, replace=False))) for _ in range(15 * seed)}
    )
    write_data("a.data", masses, pairs)
    write_dump("a.dump", gas(random, 2, masses), masses, x)
    options = {"constraints": "all-bonds", "dof_rule": "exact"}
    ours = trajtemp.profile("a.dump", bins="x 8", subtract="xy", out="bin", **options)
    for row in ours[ours["count"] > 0].itertuples():
        inside = (x[row.frame, :, 0] // 1.25 == row.bin - 1) * 1.0
        mean, total = (
            np.sqrt(masses) * inside / np.sqrt(masses @ inside),
            np.sqrt(masses / masses.sum()),
        )
        covariance = dense_projector(x[row.frame], masses, pairs) - np.kron(
            np.outer(total, total), np.eye(3)
        )
        thermal = np.kron(np.diag(inside), np.eye(3)) - np.kron(
            np.outer(mean, mean), np.diag([1, 1, 0])
        )
        assert row.dof == pytest.approx(np.trace(thermal @ covariance), abs=1e-8)


@pytest.mark.parametrize("stated", [{"constraints": "all-bonds"}, {"rigid": "all"}])
def test_rotation_of_a_group_that_cuts_molecules(random, stated):
    masses = np.tile(WATER_MASSES, 6)
    x, v = rigid_gas(random, WATER, WATER_MASSES, 6, 1, reach=(2, 2, 2))
    pairs = [(3 * i + a, 3 * i + b) for i in range(6) for a, b in TRIANGLE]
    write_data("a.data", masses, pairs, np.arange(18) // 3 + 1)
    write_dump("a.dump", v, masses, x + 3)
    inside = np.arange(18) < 11
    fields = [np.tile(axis, (18, 1)) for axis in np.eye(3)] + [
        np.cross(axis, x[0]) for axis in np.eye(3)
    ]
    modes = np.array([(field * (np.sqrt(masses) * inside)[:, None]).ravel() for field in fields])
    thermal = np.diag(inside.repeat(3) * 1.0) - np.linalg.pinv(modes) @ modes
    ours = trajtemp.rotate("a.dump", select="id 1:11", dof_rule="exact", **stated)
    assert ours.dof[0] == pytest.approx(np.trace(thermal @ dense_projector(x[0], masses, pairs)))


@may_warn("temp_err is empty in 1 of 25 rows")  # a bin at the edge of the vacuum
def test_equipartition_by_element_axis_and_thin_bin_with_a_vacuum(random):
    """Rigid water at 300 K in half the box. With no topology, it is told by its masses."""
    frames, masses = 120, np.tile(WATER_MASSES, 80)
    x, v = rigid_gas(
        random,
        WATER,
        WATER_MASSES,
        80,
        frames,
        temperature=300 * 8.617343e-5 / 1.0364269e-4,
        reach=(10, 10, 5),
    )
    v -= (masses @ v / masses.sum())[:, None]
    write_dump("a.dump", v, masses, x % 10, units="metal")
    options = {"dof_rule": "exact", "average": True}
    elements = trajtemp.temp("a.dump", by="element", **options)
    assert elements.group.tolist() == ["H", "O"]
    bins = trajtemp.profile("a.dump", bins="z 25", out="bin", **options)
    assert (bins["count"] == 0).sum() > 5
    for table in (elements, bins[bins.dof > 1], trajtemp.profile("a.dump", bins="z 25", **options)):
        for name, dof in (("temp", table.dof), *((f"temp_{a}", table.dof / 3) for a in "xyz")):
            assert (abs(table[name] / 300 - 1) < 4 * np.sqrt(2 / dof / frames)).all()


def test_momentum_is_never_counted_twice(flow):
    exact = {"dof_rule": "exact", "stop": 1}
    assert trajtemp.temp("traj.dump", by="type", **exact).dof.sum() == pytest.approx(717)
    assert trajtemp.com("traj.dump", **exact).dof[0] == pytest.approx(717)
    assert trajtemp.profile("traj.dump", bins="x 4", subtract="x", **exact).dof[0] == pytest.approx(
        714
    )
    occupied = (
        trajtemp.profile("traj.dump", bins="xyz 9 9 9", out="bin", **exact)["count"] > 0
    ).sum()
    assert trajtemp.profile("traj.dump", bins="xyz 9 9 9", **exact).dof[0] == pytest.approx(
        720 - 3 * occupied
    )


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (
            f"temp {DATA}/water-shake/traj.dump --select 'type 2'",
            "cut through constrained molecules",
        ),
        (f"region {DATA}/water-shake/traj.dump --region 'sphere 0 0 7 6'", "ignores constraints"),
        ("profile traj.dump --bins xyz 6 6 5", "empty bins"),
        (f"rotate {DATA}/tilted/traj.dump --select 'type 2'", "rotation"),
    ],
)
def test_the_lammps_rule_warns_once_where_it_misleads(flow, command, cause):
    err = run(f"{command} -q").err
    assert cause in err
    assert err.count("--dof-rule exact") == 1


def test_the_lammps_rule_is_silent_where_it_is_right():
    assert run(f"temp {DATA}/water-shake/traj.dump -q").err == ""


def test_negative_count_is_refused():
    done = run(f"temp {DATA}/water-shake/traj.dump --select 'type 1'")
    assert (done.status, done.out) == (1, "")
    assert "--dof-rule exact" in done.err


def test_stating_too_few_constraints_is_noticed():
    assert (
        "remove 250 degrees of freedom, but the frames"
        in run(f"temp {DATA}/water-shake/traj.dump --shake 'b 1'").err
    )


@pytest.mark.parametrize(
    ("name", "lost"), [("shake", 375), ("rigid", 375), ("bonds", 250), ("flexible", 0)]
)
def test_one_frame_is_judged_by_its_velocities(name, lost):
    ours = trajtemp.temp(DATA / f"water-{name}/traj.dump", start=3)
    assert ours.dof.tolist() == [3 * 375 - 3 - lost]


@pytest.mark.parametrize(("name", "lost"), [("shake", 375), ("flexible", 0)])
def test_water_is_recognised_with_no_topology(folder, name, lost):
    (folder / "a.dump").write_bytes((DATA / f"water-{name}/traj.dump").read_bytes())
    assert trajtemp.temp("a.dump", units="real", mass="1=15.9994,2=1.008").dof[0] == 1122 - lost


METHANE = np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * 0.6
ZIGZAG = np.array([[0, 0, 0], [1, 0.5, 0], [2, 0, 0], [3, 0.5, 0.4], [3.5, 1.2, 1]])


@pytest.mark.parametrize("digits", [17, 6])
@pytest.mark.parametrize(
    ("shape", "bonds", "dof"),
    [
        (METHANE, [(0, i) for i in range(1, 5)], 6),
        (ZIGZAG, [(i, i + 1) for i in range(4)], 6),
        (np.outer([0, 1, 2], [1.16, 0, 0]), [(0, 1), (1, 2)], 5),
        (SQUARE, edges(SQUARE), 6),
        (SQUARE[:2], [], 5),
    ],
)
@FREE_MOMENTUM
def test_rigid_molecules_are_found_and_counted_independently(random, shape, bonds, dof, digits):
    size = len(shape)
    x, v = rigid_gas(random, shape, np.ones(size), 20, 5)
    rounded = np.vectorize(lambda value: float(f"{value:.{digits}g}"))(x % 10)
    pairs = [(size * i + a, size * i + b) for i in range(20) for a, b in bonds]
    write_data("a.data", np.ones(20 * size), pairs, np.arange(20 * size) // size + 1)
    write_dump("a.dump", v, 1, rounded)
    for rule in ("lammps", "exact"):
        np.testing.assert_allclose(trajtemp.temp("a.dump", dof_rule=rule).dof, 20 * dof - 3)


@FREE_MOMENTUM
def test_a_stiff_spring_is_not_a_constraint(random):
    """Its length hardly changes, but its atoms move along it as freely as across."""
    x, _ = rigid_gas(random, SQUARE[:2], np.ones(2), 30, 5)
    write_data("a.data", np.ones(60), np.arange(60).reshape(30, 2))
    v = gas(random, 5, np.ones(60))
    write_dump("a.dump", v, 1, (x + 1e-4 * random.normal(size=x.shape)) % 10)
    assert trajtemp.temp("a.dump").dof[0] == 177
    done = run(f"temp {write_dump('a.dump', v, 1, x % 10)}")  # no spring is as steady as this
    assert done.table.dof[0] == 147
    assert "atoms move along the distances" in done.err


@FREE_MOMENTUM
def test_water_with_a_nearly_massless_site(random):
    shape, masses = np.vstack([WATER, [0.08, 0.12, 0]]), np.append(WATER_MASSES, 1e-100)
    x, v = rigid_gas(random, shape, masses, 10, 3)
    bonds = [(4 * i, 4 * i + k) for i in range(10) for k in (1, 2, 3)]
    write_data("a.data", np.tile(masses, 10), bonds, np.arange(40) // 4 + 1, units="real")
    write_dump("a.dump", v / 100, np.tile(masses, 10), x % 10, units="real")  # about 100 K
    for constraints in ("water", "auto"):
        assert trajtemp.temp("a.dump", constraints=constraints).dof[0] == 57


def test_unclear_evidence_is_refused_with_the_options():
    """One bond in one frame, with little motion along it."""
    write_data("a.data", np.ones(2), [(0, 1)])
    write_dump("a.dump", [[[0.1, 1, 1], [0, 0, 0]]], 1, [[[1, 1, 1], [2, 1, 1]]])
    done = run("temp a.dump")
    assert done.status == 1
    assert "unclear" in done.err
    assert "--constraints none|water" in done.err


def test_no_bonds_are_said_to_mean_none(flow):
    assert "none assumed, as no bonds are known" in run("temp traj.dump").err


def test_frozen_atoms_are_pointed_out(random):
    v = gas(random, 2, np.ones(50))
    v[:, :20] = 0
    assert "20 atoms of 50 stand still" in run(f"temp {write_dump('a.dump', v)}").err
