"""Restarts and states, which hold velocities in each engine's own unit, and velocity DCDs."""

import struct
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, KB, may_warn, rigid_gas, run

import trajtemp

AKMA = 20.45482706  # Å/ps
WATER = [15.999, 1.008, 1.008]


@may_warn(".*")
def test_an_amber_restart_has_the_velocities_of_its_netcdf_file():
    text, binary = (
        trajtemp.temp(DATA / "engines" / "amber" / name, mass=WATER * 185, fix_dof=555)
        for name in ("water.rst7.gz", "velocities.nc")
    )
    assert text.temp[0] == pytest.approx(binary.temp[0], rel=1e-6)
    assert text.time[0] == 0.4


@pytest.mark.parametrize("order", "<>")
def test_namd_restart_velocities(order, random):
    velocities = random.normal(size=(30, 3))
    content = struct.pack(f"{order}i", 30) + (velocities / AKMA).astype(f"{order}f8").tobytes()
    Path("run.restart.vel").write_bytes(content)
    found = run("temp run.restart.vel --mass 40").table.temp[0]
    assert found == pytest.approx(40 * (velocities**2).sum() / 87 / KB, rel=1e-6)
    Path("run.restart.vel").write_bytes(content[:-5])
    assert "cut off" in run("temp run.restart.vel --mass 40").err


def write_namd_dcd(path, frames):
    def record(content):
        return struct.pack("<i", len(content)) + content + struct.pack("<i", len(content))

    control = struct.pack("<9if10i", len(frames), 100, 100, *[0] * 6, 0.04, *[0] * 9, 24)
    content = record(b"CORD" + control) + record(b"\1\0\0\0" + b"CREATED BY NAMD".ljust(80))
    content += record(struct.pack("<i", frames.shape[1]))
    content += b"".join(record(axis.astype("<f4").tobytes()) for one in frames for axis in one.T)
    Path(path).write_bytes(content)


@pytest.mark.parametrize("rigid", [True, False])
def test_a_velocity_dcd_alone_shows_whether_water_is_rigid(rigid, random):
    shape = np.array([[0, 0, 0], [0.757, 0.586, 0], [-0.757, 0.586, 0]])
    velocities = rigid_gas(random, shape, np.array(WATER), 200, 20, temperature=KB * 300)[1]
    if not rigid:
        velocities = (
            random.normal(size=(20, 600, 3)) * np.sqrt(KB * 300 / np.tile(WATER, 200))[:, None]
        )
    write_namd_dcd("run.dcd", np.asarray(velocities) / AKMA)
    rows = (
        f"ATOM  {i + 1:5} {name:4} HOH  {i // 3 + 1:4}    {'   0.000' * 3}"
        f"  1.00  0.00{name[0]:>12}\n"
        for i, name in enumerate(["O", "H1", "H2"] * 200)
    )
    Path("run.pdb").write_text("".join(rows) + "END\n")
    table = run("temp run.dcd --average").table
    assert table.dof[0] == pytest.approx(1197 if rigid else 1797)
    assert table.temp[0] == pytest.approx(300, rel=0.03)


@may_warn(".*", "ResourceWarning")
def test_an_openmm_state_and_an_mmcif_topology(need):
    openmm, app, unit = need("openmm"), need("openmm.app"), need("openmm.unit")
    need("gemmi")
    field, water = app.ForceField("tip3p.xml"), app.Modeller(app.Topology(), [])
    water.addSolvent(field, boxSize=openmm.Vec3(1.5, 1.5, 1.5))
    system = field.createSystem(water.topology, app.CutoffPeriodic, 0.7 * unit.nanometer)
    simulation = app.Simulation(
        water.topology, system, openmm.LangevinMiddleIntegrator(300, 5, 0.001)
    )
    simulation.context.setPositions(water.positions)
    simulation.context.setVelocitiesToTemperature(300, 1)
    simulation.step(20)
    simulation.saveState("state.xml")
    simulation.saveCheckpoint("state.chk")
    Path("system.xml").write_text(openmm.XmlSerializer.serialize(system))
    with open("water.cif", "w") as file:
        app.PDBxFile.writeFile(water.topology, water.positions, file)
    energy = simulation.context.getState(energy=True).getKineticEnergy()._value
    for topology in ("system.xml", "water.cif"):
        row = run(f"temp state.xml {topology}").table.iloc[0]
        assert row.ke == pytest.approx(energy, rel=1e-4)
        assert (row.step, round(row.dof)) == (20, 2 * system.getNumParticles() - 3)
    assert "saveState" in run("temp state.chk").err
