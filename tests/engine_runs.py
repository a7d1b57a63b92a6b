"""Small runs of the three engines with frames far apart. Each returns the engine's own mean T."""

import subprocess
from pathlib import Path

import numpy as np
from helpers import lammps, record, recorded

LIQUID = """
units lj
lattice fcc 0.8
region box block 0 4 0 4 0 4
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style lj/cut 2.5
pair_coeff 1 1 1 1
"""
THERMOSTAT = "fix 1 all nvt temp 1 1 0.5"


def lammps_run(setup=LIQUID, fixes=THERMOSTAT, *, dump="dcd 50 run.dcd", frames=60, seed=1, hot=2):
    """``fixes`` may define the compute t of the atoms that move."""
    compute = "" if "compute t " in fixes else "compute t all temp"
    lammps(f"""{setup}
        velocity all create {hot} {seed} loop geom
        {fixes}
        {compute}
        run 500
        reset_timestep 0
        dump d all {dump}
        {record("t", "c_t")}
        thermo 50
        run {50 * frames}
    """)
    return recorded("t").mean()


def gmx(command, answers=""):
    words = ["gmx", "-quiet", *command.split()]
    done = subprocess.run(words, input=answers, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]


def gromacs_run(*, model="spce", frames=80, seed=1, options=""):
    """Water with PME, as run.xtc with the usual precision and no stored forces."""
    from pyedr import edr_to_dict

    gmx(f"solvate -cs {'tip4p' if model == 'tip4p' else 'spc216'} -box 1.87 1.87 1.87 -o start.gro")
    count = Path("start.gro").read_text().count(" OW")
    Path("topol.top").write_text(
        f'#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/{model}.itp"\n'
        f"[ system ]\nwater\n[ molecules ]\nSOL {count}\n"
    )
    common = "coulombtype = PME\nrcoulomb = 0.8\nrvdw = 0.8\nfourierspacing = 0.15\n"
    Path("em.mdp").write_text(f"{common}integrator = steep\nnsteps = 50\n")
    Path("run.mdp").write_text(
        f"{common}dt = 0.002\nnsteps = {50 * (frames + 10)}\nnstxout-compressed = 50\n"
        "nstenergy = 50\nnstcalcenergy = 50\ntcoupl = v-rescale\ntc-grps = System\ntau-t = 0.1\n"
        f"ref-t = 300\ngen-vel = yes\ngen-seed = {seed}\nld-seed = {seed}\n{options}\n"
    )
    for name, start in (("em", "start"), ("run", "em")):
        gmx(f"grompp -f {name}.mdp -c {start}.gro -o {name}.tpr -maxwarn 2")
        gmx(f"mdrun -deffnm {name} -nt 1")
    return edr_to_dict("run.edr")["Temperature"][10:].mean()


def openmm_run(*, frames=80, seed=1, model="tip3p", before=700):
    """Water as run.dcd, with system.xml and run.csv. The reporters start after some steps."""
    import openmm
    from openmm import app, unit

    field = app.ForceField(f"{model}.xml")
    water = app.Modeller(app.Topology(), [])
    water.addSolvent(field, model=model, boxSize=openmm.Vec3(1.5, 1.5, 1.5))
    system = field.createSystem(water.topology, app.CutoffPeriodic, 0.7 * unit.nanometer)
    Path("system.xml").write_text(openmm.XmlSerializer.serialize(system))
    integrator = openmm.LangevinMiddleIntegrator(300, 5, 0.002)
    integrator.setRandomNumberSeed(seed)
    platform = openmm.Platform.getPlatformByName("CPU")
    simulation = app.Simulation(water.topology, system, integrator, platform, {"Threads": "1"})
    simulation.context.setPositions(water.positions)
    simulation.minimizeEnergy(maxIterations=30)
    simulation.context.setVelocitiesToTemperature(500, seed)
    simulation.step(before)
    with open("run.csv", "w") as table:
        columns = {"step": True, "potentialEnergy": True, "temperature": True}
        simulation.reporters += [
            trajectory := app.DCDReporter("run.dcd", 40),
            app.StateDataReporter(table, 20, **columns),
        ]
        simulation.step(40 * frames)
    trajectory._out.close()
    return np.loadtxt("run.csv", delimiter=",")[:, 2].mean()
