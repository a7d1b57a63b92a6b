"""Small runs of HOOMD-blue 7.2.0, each in a folder with HOOMD's own numbers as thermo.txt."""

import itertools
from pathlib import Path

import gsd.hoomd
import hoomd
import numpy as np
from hoomd.filter import All, Rigid, Type
from hoomd.md import methods

MOVING = ["property", "momentum"]
TRANSLATION = ["translational_kinetic_energy", "translational_degrees_of_freedom"]


def lattice(types, typeid, *, spacing=1.2, dim=3, tilt=0.0):
    side = round(len(typeid) ** (1 / dim))
    sites = np.array(list(itertools.product(np.arange(side) + 0.5 - side / 2, repeat=dim)))
    sites = np.pad(sites * spacing, ((0, 0), (0, 3 - dim)))
    sites[:, 0] += tilt * sites[:, 1]
    frame, length = gsd.hoomd.Frame(), side * spacing
    frame.configuration.box = [length, length, length * (dim - 2), tilt, 0, 0]
    frame.particles.N, frame.particles.position = len(sites), sites
    frame.particles.types, frame.particles.typeid = types, typeid
    frame.particles.mass = 1.0 + typeid
    return frame


def start(folder, frame, method, *, rigid=None, points=()):
    Path(folder).mkdir(exist_ok=True)
    simulation = hoomd.Simulation(hoomd.device.CPU(), seed=3)
    simulation.create_state_from_snapshot(frame)
    if rigid:
        rigid.create_bodies(simulation.state)
    neighbours = hoomd.md.nlist.Cell(buffer=0.2, exclusions=["body"])
    pair = hoomd.md.pair.LJ(neighbours, default_r_cut=2 ** (1 / 6), mode="shift")
    for types in itertools.combinations_with_replacement(frame.particles.types, 2):
        pair.params[types] = {"epsilon": 0 if set(types) & set(points) else 1, "sigma": 1}
    simulation.operations.integrator = hoomd.md.Integrator(
        0.004, methods=[method], forces=[pair], rigid=rigid, integrate_rotational_dof=bool(rigid)
    )
    simulation.state.thermalize_particle_momenta(method.filter, 1.2)
    simulation.run(2000)
    return simulation


def logger(simulation, quantities, group=None):
    thermo = hoomd.md.compute.ThermodynamicQuantities(group or All())
    simulation.operations.computes.append(thermo)
    log = hoomd.logging.Logger(categories=["scalar"])
    log.add(simulation, quantities=["timestep"])
    log.add(thermo, quantities=["kinetic_temperature", *quantities])
    return log


def finish(simulation, folder, log, writers, every=200, frames=4):
    with open(f"{folder}/thermo.txt", "w") as table:
        simulation.operations.writers.extend([*writers, hoomd.write.Table(every, log, table)])
        simulation.run(every * frames)
    for writer in writers:
        getattr(writer, "flush", int)()


def gsd_writer(path, group=None, dynamic=MOVING, log=None):
    return hoomd.write.GSD(200, path, group or All(), "wb", dynamic=dynamic, logger=log)


def bussi(group):
    return methods.ConstantVolume(group, methods.thermostats.Bussi(1.2, tau=0.2))


def mixture(**shape):
    return lattice(["A", "B"], np.arange(25 if shape.get("dim") == 2 else 27) % 2, **shape)


def plain():
    run = start("nvt", mixture(), bussi(All()))
    writers = [
        gsd_writer("nvt/traj.gsd"),
        gsd_writer("nvt/default.gsd", dynamic=None),
        gsd_writer("nvt/momenta.gsd", dynamic=["momentum"]),
        gsd_writer("nvt/part.gsd", Type(["B"])),
    ]
    finish(run, "nvt", logger(run, []), writers)


def langevin():
    run = start("langevin", mixture(), methods.Langevin(All(), 1.2))
    log = logger(run, [])
    writers = [
        gsd_writer("langevin/traj.gsd"),
        gsd_writer("langevin/logged.gsd", log=log),
        hoomd.write.HDF5Log(200, "langevin/log.h5", log, mode="w"),
    ]
    finish(run, "langevin", log, writers)


def obstacles():
    """Only the A are integrated."""
    run = start("obstacles", mixture(), bussi(Type(["A"])))
    finish(run, "obstacles", logger(run, []), [gsd_writer("obstacles/traj.gsd")])


def changing():
    """The filter takes other particles in each frame."""

    class Right(hoomd.filter.CustomFilter):
        def __hash__(self):
            return 1

        def __eq__(self, other):
            return isinstance(other, Right)

        def __call__(self, state):
            return np.flatnonzero(state.get_snapshot().particles.position[:, 0] > 0.1)

    run, right = start("changing", mixture(), methods.Langevin(All(), 1.2)), Right()
    run.operations.updaters.append(hoomd.update.FilterUpdater(1, [right]))
    writers = [
        gsd_writer("changing/traj.gsd", right),
        gsd_writer("changing/attributes.gsd", right, [*MOVING, "attribute"]),
    ]
    finish(run, "changing", logger(run, TRANSLATION, right), writers)


def bodies():
    """Solvent S, and dimers with the centre R and the beads A and B."""
    frame = lattice(["S", "R", "A", "B"], np.repeat([0, 1], [9, 18]), spacing=2.2)
    frame.particles.moment_inertia = np.outer(frame.particles.typeid, [0, 0.5, 0.5])
    rigid = hoomd.md.constrain.Rigid()
    rigid.body["R"] = {
        "constituent_types": ["A", "B"],
        "positions": [(-0.5, 0, 0), (0.5, 0, 0)],
        "orientations": [(1, 0, 0, 0)] * 2,
    }
    run = start("bodies", frame, bussi(Rigid(("center", "free"))), rigid=rigid, points="R")
    groups = ("SRAB", "SR", "R", "RAB", "AB", "A", "SAB")
    writers = [gsd_writer(f"bodies/{types}.gsd", Type(list(types))) for types in groups]
    with open("bodies/centres.txt", "w") as table:
        writers.append(hoomd.write.Table(200, logger(run, TRANSLATION, Type(["R"])), table))
        finish(run, "bodies", logger(run, TRANSLATION), writers, frames=3)


def dcd(folder, **shape):
    frame = mixture(**shape)
    run = start(folder, frame, methods.ConstantVolume(All()))
    with gsd.hoomd.open(f"{folder}/init.gsd", "w") as file:
        file.append(frame)
    flat = shape.get("dim") == 2
    writer = hoomd.write.DCD(2, f"{folder}/traj.dcd", overwrite=True, angle_z=flat)
    finish(run, folder, logger(run, []), [writer], every=2, frames=20)
    hoomd.write.GSD.write(run.state, f"{folder}/final.gsd")


plain()
langevin()
obstacles()
changing()
bodies()
dcd("dcd", tilt=0.3)
dcd("flat", dim=2, tilt=0.2)
