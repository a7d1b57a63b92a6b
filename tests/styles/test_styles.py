"""Properties of the styles, and closed forms."""

import MDAnalysis
import numpy as np
import pytest
from helpers import (
    FLOW,
    RULES_MAY_DIFFER,
    TENSOR,
    expected,
    frame_text,
    gas,
    run,
    write_data,
    write_dump,
)

import trajtemp

STYLES = {
    "temp": {},
    "com": {},
    "rotate": {},
    "partial": {"keep": "xz"},
    "ramp": {"ramp": "vx -1 2 y 2 8"},
    "region": {"region": "sphere 3 3 3 2"},
    "profile": {"bins": {"x": 2, "z": 3}},
}


@pytest.fixture
def cloud(random):
    """A compact group of 200 atoms, in three frames."""
    masses = random.uniform(1, 9, 200)
    return masses, random.uniform(1, 5, (3, 200, 3)), gas(random, 3, masses)


def table(style, masses, positions, velocities, **options):
    write_dump("a.dump", velocities, masses, positions)
    return getattr(trajtemp, style)("a.dump", **STYLES[style] | options)


def assert_same(ours, theirs, rtol=1e-10):
    np.testing.assert_allclose(
        ours[["temp", *TENSOR]], theirs[["temp", *TENSOR]], rtol=rtol, atol=rtol
    )


@pytest.mark.parametrize("style", ["com", "profile", "rotate"])
@RULES_MAY_DIFFER
def test_uniform_drift_changes_nothing(cloud, style):
    masses, x, v = cloud
    assert_same(table(style, masses, x, v + np.array([300, -40, 7])), table(style, masses, x, v))


def test_rigid_spin_changes_nothing(cloud):
    masses, x, v = cloud
    spun = v + np.cross([3, -1, 2], x)
    assert_same(table("rotate", masses, x, spun), table("rotate", masses, x, v))


@pytest.mark.parametrize("style", STYLES)
@RULES_MAY_DIFFER
def test_atom_order_changes_nothing(cloud, random, style):
    masses, x, v = cloud
    order = random.permutation(len(masses))
    assert_same(table(style, masses[order], x[:, order], v[:, order]), table(style, masses, x, v))


@pytest.mark.parametrize("style", [style for style in STYLES if style != "ramp"])
def test_a_gas_has_the_temperature_it_was_drawn_at(random, style):
    masses = random.uniform(1, 9, 300)
    x, v = random.uniform(1, 5, (150, 300, 3)), gas(random, 150, masses, 1.7)
    mean = table(style, masses, x, v, average=True, dof_rule="exact", extra_dof=0).iloc[0]
    assert mean.temp == pytest.approx(1.7, rel=4 * np.sqrt(2 / mean.dof / 150))


@pytest.mark.parametrize("shift", [(7.5, 0, 0), (6.5, 8, 9)])
def test_a_compact_group_is_made_whole(cloud, shift):
    masses, x, v = cloud
    x = x * 1.5  # more than half the box across
    assert_same(table("rotate", masses, (x + shift) % 10, v), table("rotate", masses, x, v))


@RULES_MAY_DIFFER
def test_a_long_chain_is_made_whole_by_its_bonds(random):
    masses = np.ones(60)
    x = np.cumsum(random.normal(0.4, 0.3, (2, 60, 3)), axis=1)  # longer than the box
    v = gas(random, 2, masses)
    write_dump("whole.dump", v, masses, x, lengths=(500, 500, 500))
    theirs = trajtemp.rotate("whole.dump")
    write_data("a.data", masses, [(i, i + 1) for i in range(59)])
    assert_same(table("rotate", masses, x % 10, v, constraints="none"), theirs)


def test_a_rod_keeps_only_its_stretching(random):
    """A long straight rod, for which LAMMPS itself returns noise."""
    axis, places = np.array([1, 2, 2]) / 3, np.linspace(-2, 2, 20)
    x = 5 + places[:, None] * axis
    v = np.cross([0.3, -2, 1], x) + 0.1 * places[:, None] * axis
    ours = table("rotate", np.full(20, 12.0), x[None], v[None], dof_rule="exact").iloc[0]
    assert ours.dof == pytest.approx(55)
    assert 2 * ours.ke == pytest.approx(12 * 0.01 * (places**2).sum())


def test_one_atom_has_no_temperature():
    with pytest.warns(trajtemp.TrajtempWarning, match="no frame has any degrees of freedom"):
        ours = table("rotate", np.ones(1), np.ones((1, 1, 3)), np.ones((1, 1, 3))).iloc[0]
    assert (ours.dof, ours.ke) == (0, 0)
    assert np.isnan(ours.temp)


def test_bin_columns(folder):
    columns = {
        "mass": [1, 3, 2],
        "x y z": [[1, 1, 1], [2, 9, 1], [9, 1, 1]],
        "vx vy vz": [[4, 0, 1], [0, 0, 1], [1, 2, 3]],
    }
    (folder / "a.dump").write_text(frame_text(0, columns))
    ours = trajtemp.profile("a.dump", bins="x 4", out="bin", units="lj")
    assert ours["count"].tolist() == [2, 0, 0, 1]
    assert ours.x.tolist() == [1.25, 3.75, 6.25, 8.75]
    assert ours.density.tolist() == [4 / 250, 0, 0, 2 / 250]
    np.testing.assert_array_equal(ours.vx, [1, np.nan, np.nan, 1])
    np.testing.assert_array_equal(ours.temp, [(9 + 3) / 3, np.nan, np.nan, np.nan])
    assert ours.loc[0, ["temp_x", "temp_y", "temp_z"]].tolist() == [12, 0, 0]


def test_axis_temperatures_are_those_of_partial(flow):
    ours = trajtemp.temp("traj.dump", select="type 1 3")
    np.testing.assert_allclose(ours.temp_x, expected("partialone").temp, rtol=1e-12)


@pytest.mark.parametrize(
    "select", ["type 1:3 and not type 2", "type 1 3*", "not type 2 to 2", "prop mass < 2"]
)
def test_ranges_of_types(flow, select):
    np.testing.assert_allclose(
        trajtemp.temp("traj.dump", select=select).temp, expected("group").temp, rtol=1e-12
    )


def test_geometric_selections_use_the_files_coordinates(flow):
    first = trajtemp.region("traj.dump", region="block INF 0 INF INF INF INF").iloc[0]
    ours = trajtemp.temp("traj.dump", select="prop x < 0")
    assert ours["count"].tolist() == [first["count"]] * 4
    assert ours.temp[0] == pytest.approx(first.temp)


@pytest.mark.parametrize("select", ["type 2", "not type 1"])
def test_types_are_read_in_every_frame(folder, select):
    v = np.ones((3, 3))
    frames = [
        frame_text(0, {"id": [1, 2, 3], "type": [1, 2, 2], "vx vy vz": v}),
        frame_text(1, {"id": [1, 2, 9], "type": [2, 1, 2], "vx vy vz": v * [[1], [5], [3]]}),
    ]
    (folder / "a.dump").write_text("".join(frames))
    ours = trajtemp.temp("a.dump", units="lj", mass={1: 1, 2: 2}, select=select, dof_rule="exact")
    assert ours.ke.tolist() == [6, 30]


def test_by_gives_what_selections_give(flow):
    split = trajtemp.profile("traj.dump", bins="y 2", by="type")
    assert split.group.tolist() == ["1", "2", "3"] * 4
    for name, part in split.groupby("group"):
        assert_same(part, trajtemp.profile("traj.dump", bins="y 2", select=f"type {name}"))


@pytest.mark.parametrize(
    "part", [slice(1, None), slice(None, -1), slice(-3, -1), slice(None, None, 3)]
)
def test_frames_are_a_python_slice(flow, part):
    ours = trajtemp.temp("traj.dump", start=part.start, stop=part.stop, step=part.step)
    assert ours.frame.tolist() == [0, 1, 2, 3][part]
    np.testing.assert_allclose(ours.temp, expected("temp").temp[part], rtol=1e-12)


@pytest.mark.parametrize("style", STYLES)
@RULES_MAY_DIFFER
def test_bias_of_arrays_equals_that_of_the_file(cloud, style):
    masses, x, v = cloud
    bias = trajtemp.bias(
        style, velocities=v[0], masses=masses, positions=x[0], box=[10, 10, 10], **STYLES[style]
    )
    thermal = bias.remove(v[0])
    assert masses @ (thermal**2).sum(axis=1) == pytest.approx(2 * table(style, masses, x, v).ke[0])
    np.testing.assert_allclose(bias.restore(thermal), v[0], atol=1e-14)


def test_bias_of_a_sheared_box_in_2d():
    bias = trajtemp.bias(
        "deform",
        velocities=[[0, 0]],
        masses=1,
        positions=[[1, 3]],
        box=[4, 4],
        box_rate=[[0, 0], [2, 0]],
    )
    assert bias.values.tolist() == [[1.5, 0]]


def test_thermal_velocities_written_out_have_the_tensor(flow):
    run("profile traj.dump --bins x 10 --velocities-out thermal.dump")
    np.testing.assert_allclose(
        trajtemp.temp("thermal.dump")[TENSOR], expected("profile")[TENSOR], rtol=1e-10
    )


def test_a_universe_or_atom_group_of_lammps_files_is_read_afresh():
    universe = MDAnalysis.Universe(
        FLOW / "traj.data",
        FLOW / "traj.dump",
        format="LAMMPSDUMP",
        atom_style="id type x y z",
        dt=1,
    )
    assert_same(trajtemp.com(universe), expected("com"))
    assert_same(trajtemp.com(universe.select_atoms("type 2")), expected("comgroup"))


def test_unknown_keywords_get_a_suggestion(flow):
    with pytest.raises(trajtemp.UsageError, match="Did you mean select"):
        trajtemp.temp("traj.dump", selection="all")
    with pytest.raises(trajtemp.UsageError, match="takes a string"):
        trajtemp.temp("traj.dump", select=["all"])
    with pytest.warns(trajtemp.TrajtempWarning, match="temp_err is empty"):
        mean = trajtemp.temp("traj.dump", average=np.True_, dim=np.int64(3), output="a.parquet")
    assert len(mean) == 1
