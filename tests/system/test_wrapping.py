"""Regions and ramps on files with no box, no origin or unwrapped positions."""

from pathlib import Path

import numpy as np
import pytest
from helpers import KB, lammps, record, recorded, run

STEPS = 400


def liquid(dumps, *, fix="nve", neighbours="", tilt=0, before=0):
    lammps(f"""
        units lj
        lattice fcc 0.7
        region box prism -2 2 1 5 -3 1 {tilt} 0 0
        create_box 2 box
        create_atoms 1 box
        set type 1 type/fraction 2 0.4 77
        mass 1 1
        mass 2 2.5
        pair_style lj/cut 2.5
        pair_coeff * * 1 1
        velocity all create 4 4242
        {neighbours or "neighbor 0 bin"}
        timestep 0.004
        fix m all {fix}
        run {before}
        write_data run.data nocoeff
        region left block INF -1 INF INF INF INF units box
        compute t all temp/region left
        compute r all temp/ramp vx 0 3 y 2 8 units box
        {record("t", "c_t", 1)}{record("r", "c_r", 1)}{record("all", "c_thermo_temp", 1)}
        dump v all custom 1 vel.dump id vx vy vz
        {dumps}
        run {STEPS}
    """)


REGION = "--region 'block INF -1 INF INF INF INF'"
RAMP = "--ramp vx 0 3 y 2 8"


def assert_as_lammps(command, name, rtol=1e-5):
    table = run(command).table
    theirs = recorded(name)[table.step - (table.step.iloc[0] // 100) * 100, 0]
    np.testing.assert_allclose(table.temp, theirs, rtol=rtol)


@pytest.mark.lammps
@pytest.mark.parametrize("tilt", [0, 1])
def test_unwrapped_from_a_lattice_onwards(tilt):
    # With no skin LAMMPS wraps at every step, also while the atoms are hardly outside.
    liquid("dump d all dcd 1 run.dcd\ndump_modify d unwrap yes", tilt=tilt)
    for more in ("", "--jobs 1 --stop 6", "--input in.test --stop 6"):
        given = f"run.dcd --velocities vel.dump {more}"
        assert_as_lammps(f"ramp {given} {RAMP}", "r")
        table = run(f"region {given} {REGION}").table[1:]  # at first, a plane lies on the face
        np.testing.assert_allclose(table.temp, recorded("t")[table.step, 0], rtol=1e-5)
    Path("run.data").unlink()
    lacking = f"region run.dcd --alone --velocities vel.dump --units lj --mass 1 {REGION}"
    assert "--origin" in run(lacking).err


@pytest.mark.lammps
@pytest.mark.parametrize("dump", ["dcd 1 run.dcd", "xyz 1 run.xyz"])
def test_wrapped_atoms_stay_where_lammps_sees_them(dump):
    liquid(f"dump d all {dump}", neighbours="neighbor 2 bin", before=100)
    given = f"{dump.split()[-1]} --velocities vel.dump"
    assert_as_lammps(f"region {given} {REGION}", "t")
    assert_as_lammps(f"ramp {given} {RAMP}", "r")


@pytest.mark.lammps
def test_dump_xyz_has_the_box_of_the_data_file():
    liquid("dump d all xyz 1 run.xyz\ndump_modify d element Ar Kr", before=100)
    assert_as_lammps("temp run.xyz --timestep 0.004", "all", rtol=0.01)
    account = run("temp run.xyz --timestep 0.004").err
    assert "the box is that of run.data" in account
    assert "warning" not in account
    Path("run.data").unlink()
    assert "--units" in run("temp run.xyz --alone --timestep 0.004 --mass 1").err


@pytest.mark.lammps
@pytest.mark.parametrize("script", ["", "--input in.test"])
def test_dump_xyz_under_a_barostat_is_noticed(script):
    liquid("dump d all xyz 1 run.xyz", fix="npt temp 2 2 0.5 iso 1 1 2", before=100)
    assert "warning: run.xyz has no box" in run(f"temp run.xyz --timestep 0.004 {script}").err


def region_temperature(velocities, inside, mass=39.948):
    return mass * (velocities[inside] ** 2).sum() / (3 * inside.sum() - 3) / KB


def test_dl_poly_is_centred_on_zero(random):
    wrapped, velocities = random.uniform(-10, 10, (300, 3)), random.normal(size=(300, 3))
    positions = wrapped + 20 * random.integers(-1, 2, (300, 3))
    rows = "".join(
        f"Ar {i} 39.948 0\n{' '.join(map(str, x))}\n{' '.join(map(str, v))}\n"
        for i, (x, v) in enumerate(zip(positions, velocities, strict=True), 1)
    )
    frame = f"timestep 1 300 1 1 0.001 0.001\n20 0 0\n0 20 0\n0 0 20\n{rows}"
    Path("HISTORY").write_text(f"gas\n1 1 300 1 906\n{frame}")
    region = "--region 'block EDGE 0 INF INF INF INF' --dof-rule lammps"
    ours = run(f"region HISTORY --mass 39.948 {region}").table.temp[0]
    assert ours == pytest.approx(region_temperature(velocities, wrapped[:, 0] < 0), rel=1e-5)


def test_the_brick_of_a_tilted_gromacs_box_is_not_unwrapped(random):
    positions, velocities = random.uniform(0, 3, (900, 3)), random.normal(size=(900, 3)) / 10
    positions, velocities = positions.round(3), velocities.round(4)
    rows = "".join(
        f"{i:5d}AR      AR{i:5d}{x[0]:8.3f}{x[1]:8.3f}{x[2]:8.3f}"
        f"{v[0]:8.4f}{v[1]:8.4f}{v[2]:8.4f}\n"
        for i, (x, v) in enumerate(zip(positions, velocities, strict=True), 1)
    )
    Path("a.gro").write_text(f"gas\n900\n{rows}3 3 3 0 0 1.4 0 1.4 1.4\n")
    region = "--region 'block INF 10.005 INF INF INF INF' --dof-rule lammps"
    ours = run(f"region a.gro --mass 39.948 {region}").table.temp[0]
    assert ours == pytest.approx(region_temperature(velocities * 10, positions[:, 0] <= 1), 1e-5)
