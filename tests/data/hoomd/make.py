"""Rigid trimers and free ellipsoids in HOOMD-blue. Writes run.gsd, and HOOMD's own numbers."""

import itertools

import hoomd
import numpy as np

sites = np.array(list(itertools.product([-4.5, -1.5, 1.5, 4.5], repeat=3)))[::2]
start = hoomd.Snapshot()
start.configuration.box = [12, 12, 12, 0, 0, 0]
start.particles.N = len(sites)
start.particles.types = ["body", "rod", "bead"]
start.particles.position[:] = sites
start.particles.typeid[:] = is_rod = np.arange(len(sites)) % 3 == 0
start.particles.mass[:] = np.where(is_rod, 1.5, 3)
start.particles.moment_inertia[:] = np.where(is_rod[:, None], [0, 0.7, 0.7], [0.3, 0.5, 0.8])

simulation = hoomd.Simulation(hoomd.device.CPU(), seed=4)
simulation.create_state_from_snapshot(start)
rigid = hoomd.md.constrain.Rigid()
rigid.body["body"] = {
    "constituent_types": ["bead"] * 3,
    "positions": [(0.5, 0, 0), (-0.25, 0.4, 0), (-0.25, -0.4, 0)],
    "orientations": [(1, 0, 0, 0)] * 3,
}
rigid.create_bodies(simulation.state)
moving = hoomd.filter.Rigid(("center", "free"))
method = hoomd.md.methods.ConstantVolume(moving, hoomd.md.methods.thermostats.Bussi(1.3))
simulation.operations.integrator = hoomd.md.Integrator(
    0.005, integrate_rotational_dof=True, methods=[method], rigid=rigid
)
simulation.state.thermalize_particle_momenta(moving, 1.3)
thermo = hoomd.md.compute.ThermodynamicQuantities(hoomd.filter.All())
simulation.operations.computes.append(thermo)
simulation.run(200)
writer = hoomd.write.GSD(50, "run.gsd", mode="wb", dynamic=["property", "momentum"])
simulation.operations.writers.append(writer)
with open("expected.csv", "w") as table:
    print("step,temp,dof,spin_ke,spin_dof", file=table)
    for _ in range(3):
        simulation.run(50)
        numbers = simulation.timestep, thermo.kinetic_temperature, thermo.degrees_of_freedom
        spin = thermo.rotational_kinetic_energy, thermo.rotational_degrees_of_freedom
        print(*numbers, *spin, sep=",", file=table)
writer.flush()
