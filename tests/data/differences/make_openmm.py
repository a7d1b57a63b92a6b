"""Write the OpenMM runs of this folder: 60 rigid TIP3P waters, with a time step of 2 fs."""

import numpy as np
import openmm
from openmm import app
from scipy.io import netcdf_file

FIELD = app.ForceField("tip3p.xml")
WATER = app.Modeller(app.Topology(), [])
WATER.addSolvent(FIELD, boxSize=openmm.Vec3(1.25, 1.25, 1.25))


def start(integrator, state=None, barostat=False):
    cutoff = 0.5 if barostat else 0.6
    system = FIELD.createSystem(WATER.topology, app.CutoffPeriodic, cutoff)
    if barostat:
        system.addForce(openmm.MonteCarloBarostat(1, 300, 5))
    platform = openmm.Platform.getPlatformByName("CPU")
    run = app.Simulation(WATER.topology, system, integrator, platform, {"Threads": "1"})
    run.context.setPositions(state.getPositions() if state else WATER.positions)
    if state:
        run.context.setVelocities(state.getVelocities())
    return run


def langevin(friction):
    return openmm.LangevinMiddleIntegrator(300, friction, 0.002)


def write(run, name, every, frames, *, velocities=0, append=False):
    """Write positions and the log, and every so many frames' velocities with the run's own time."""
    stem, kind = name.split(".")
    reporter = app.DCDReporter if kind == "dcd" else app.XTCReporter
    log = app.StateDataReporter(f"{stem}.csv", every, step=True, temperature=True, append=append)
    run.reporters[:] = [reporter(name, every, append=append), log]
    states = []
    for _ in range(frames):
        run.step(every)
        states.append(run.context.getState(velocities=True))
    run.reporters.clear()
    if not velocities:
        return
    with netcdf_file(f"{stem}.nc", "w", version=2) as file:
        file.Conventions = "AMBER"
        for dimension, size in (("frame", None), ("atom", 180), ("spatial", 3)):
            file.createDimension(dimension, size)
        times = file.createVariable("time", "f", ("frame",))
        values = file.createVariable("velocities", "f", ("frame", "atom", "spatial"))
        for frame, state in enumerate(states[velocities - 1 :: velocities]):
            times[frame] = state.getTime()._value
            values[frame] = 10 * np.array(state.getVelocities()._value)


with open("water.pdb", "w") as pdb:
    app.PDBFile.writeFile(WATER.topology, WATER.positions, pdb)
run = start(langevin(20))
run.minimizeEnergy(maxIterations=50)
run.step(500)
warm = run.context.getState(positions=True, velocities=True)

write(start(openmm.VerletIntegrator(0.002), warm), "verlet.dcd", 1, 12)
write(start(langevin(50), warm), "friction.dcd", 1, 12)
write(start(langevin(1), warm, barostat=True), "barostat.dcd", 1, 30)
for name, velocities in (("late.dcd", 1), ("sparse.xtc", 2)):
    run = start(langevin(1), warm)
    run.step(100)
    write(run, name, 25, 10, velocities=velocities)
write(run, "part1.xtc", 2, 1)
run.step(10)
write(run, "part2.xtc", 2, 12)
write(run, "appended.xtc", 2, 16)
run.step(4)
write(run, "appended.xtc", 2, 16, append=True)
