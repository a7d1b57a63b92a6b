"""Count the warnings that healthy runs get: `python benchmarks/false_warnings.py [RUNS [SEED]]`.

Each run is made with a real engine from a seed, and analysed as a user would. One in three is of
a kind in tests/healthy_runs.py, and is analysed in each of the ways listed there. One in six is
GROMACS's or OpenMM's, if those are installed. Every warning is printed.
"""

import contextlib
import importlib.util
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import trajtemp

TESTS = Path(__file__).resolve().parent.parent / "tests"
sys.path.append(str(TESTS))
import healthy_runs  # noqa: E402
import helpers  # noqa: E402

WATER = TESTS / "data/water.mol"
VELOCITIES = "dump d all custom {every} run.dump id type x y z vx vy vz"
THERMOSTATS = [
    "fix m all nve",
    "fix m all nvt temp {T} {T} {damp}",
    "fix m all nve\nfix t all langevin {T} {T} {damp} 5",
    "fix m all nve\nfix t all temp/csvr {T} {T} {damp} 5",
]
# What drives an atomic liquid, and the command that suits it.
DRIVES = {
    "at rest": ("", "temp", {}),
    "barostat": ("fix b all press/berendsen iso 1 1 5", "temp", {}),
    "drift": ("velocity all set 3 NULL NULL sum yes units box", "com", {}),
    "shear": (
        "change_box all triclinic\nfix s all deform 1 xy erate 0.3 remap v\n"
        "fix m all nvt/sllod temp {T} {T} 0.2",
        "profile",
        {"bins": "y 6"},
    ),
    "sine flow": (
        "variable f atom 0.5*mass*sin(2*PI*x/lx)\nfix f all addforce 0 v_f 0\n"
        "compute p all temp/profile 1 1 0 x 8\nfix t all temp/csvr {T} {T} 0.2 5\n"
        "fix_modify t temp p\nfix m all nve",
        "profile",
        {"bins": "x 8"},
    ),
    "gradient": (
        "region hot block 0 1 INF INF INF INF\nregion cold block 4 5 INF INF INF INF\n"
        "compute h all temp/region hot\ncompute c all temp/region cold\nfix m all nve\n"
        "fix h all temp/rescale 5 2.2 2.2 0 1\nfix_modify h temp h\n"
        "fix c all temp/rescale 5 0.8 0.8 0 1\nfix_modify c temp c",
        "profile",
        {"bins": "x 8", "out": "bin", "dof_rule": "exact"},
    ),
}


def lammps(script):
    Path("in.run").write_text(script)
    done = subprocess.run(["lmp", "-in", "in.run"], capture_output=True, text=True)
    assert done.returncode == 0, script + done.stdout[-500:]


def atomic(random):
    """A gas, liquid or crystal of one to three types, mixed or in layers, in 2D or 3D."""
    name = random.choice(list(DRIVES))
    drive, command, options = DRIVES[name]
    dim, state = random.choice([2, 3, 3, 3]), random.choice(["gas", "liquid", "liquid", "crystal"])
    state = state if name in ("at rest", "drift") else "liquid"
    density, temperature = {"gas": (0.02, 2), "liquid": (0.7, 1.3), "crystal": (1.0, 0.2)}[state]
    thermostat = THERMOSTATS[0] if name == "drift" else random.choice(THERMOSTATS)
    fixes = drive if "fix m" in drive else f"{thermostat}\n{drive}"
    region = "0 8 0 12 -0.1 0.1" if dim == 2 else f"0 8 0 {random.integers(3, 6)} 0 3"
    types = random.choice(
        [
            "",
            "set type 1 type/fraction 2 0.4 7\nset type 1 type/fraction 3 0.05 8",
            "region half block 2 6 INF INF INF INF\nset region half type 2",
        ]
    )
    stored = random.random() < 0.7
    every = random.choice([1, 5, 50, 100]) if stored else random.choice([1, 2])
    lammps(f"""
        dimension {dim}
        lattice {"sq2" if dim == 2 else "fcc"} {density}
        region box block {region}
        create_box 3 box
        create_atoms 1 box
        {types}
        mass 1 1
        mass 2 {random.uniform(0.5, 6):.2f}
        mass 3 {random.uniform(0.5, 20):.2f}
        pair_style lj/cut 2.2
        pair_coeff * * 1 1
        velocity all create {temperature} {random.integers(1, 99999)} dist gaussian
        timestep 0.004
        {fixes.format(T=temperature, damp=1 if stored else 5)}
        {"fix flat all enforce2d" if dim == 2 else ""}
        run {random.choice([0, 600, 600])}
        write_data run.data nocoeff
        {VELOCITIES.format(every=every) if stored else f"dump d all dcd {every} run.dcd"}
        thermo {every * random.choice([1, 5])}
        run {every * random.integers(2 if stored else 12, 12 if every > 5 else 60)}
    """)
    if random.random() < 0.5:
        Path("log.lammps").unlink()
    if random.random() < 0.3 or not stored:
        options = options | {"input": "in.run"}
    elif random.random() < 0.5:
        Path("in.run").unlink()
    path = "run.dump" if stored else "run.dcd"
    return f"LAMMPS {state}, {name}", command, path, options | {"dim": dim}


def water(random):
    """Rigid, partly rigid or flexible water."""
    kind = random.choice(["shake", "bonds", "flexible", "rigid"])
    fixes = {
        "shake": "fix m all nve\nfix h all shake 1e-5 100 0 b 1 a 1",
        "bonds": "fix m all nve\nfix h all shake 1e-5 100 0 b 1",
        "flexible": "fix m all nve",
        "rigid": "fix m all rigid/small molecule",
    }[kind]
    lammps(f"""
        units real
        atom_style full
        lattice sc 3.107
        region box block 0 5 0 5 0 4
        create_box 2 box bond/types 1 angle/types 1 &
            extra/bond/per/atom 2 extra/angle/per/atom 1 extra/special/per/atom 2
        mass 1 15.9994
        mass 2 1.008
        molecule w {WATER}
        create_atoms 0 box mol w {random.integers(1, 99999)}
        pair_style lj/cut/coul/dsf 0.25 6
        pair_coeff * * 0 1
        pair_coeff 1 1 0.1553 3.166
        bond_style harmonic
        bond_coeff 1 529.58 1.0
        angle_style harmonic
        angle_coeff 1 37.95 109.47
        timestep {0.5 if kind == "flexible" else 1}
        fix t all langevin 300 300 30 {random.integers(1, 99999)} zero yes
        {fixes}
        run 700
        unfix t
        write_data run.data nocoeff
        {VELOCITIES.format(every=random.choice([2, 40]))}
        run {random.choice([40, 400])}
    """)
    Path("log.lammps").unlink()
    Path("in.run").unlink()
    return f"LAMMPS water, {kind}", "temp", "run.dump", {}


def gromacs(random):
    """Water of three or four sites, under each integrator and thermostat."""
    model, start = [("spce", "spc216.gro"), ("tip4p", "tip4p.gro")][random.integers(2)]
    integrator = random.choice(["md", "md-vv", "sd"])
    Path("run.top").write_text(
        f'#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/{model}.itp"\n'
        "[ system ]\nwater\n[ molecules ]\nSOL 216\n"
    )
    every = random.choice([1, 10, 50])
    Path("run.mdp").write_text(
        f"integrator = {integrator}\ndt = 0.002\nnsteps = {every * random.integers(3, 20)}\n"
        f"nstvout = {every}\nnstxout = {every * random.integers(2)}\nnstcalcenergy = {every}\n"
        f"nstenergy = {every * random.choice([1, 3])}\nrcoulomb = 0.8\nrvdw = 0.8\n"
        "coulombtype = reaction-field\ntcoupl = v-rescale\ntc-grps = System\ntau-t = 0.5\n"
        f"ref-t = 300\ngen-vel = yes\ngen-seed = {random.integers(99999)}\n"
    )
    structure = Path(shutil.which("gmx")).resolve().parent.parent / "share/gromacs/top" / start
    for words in (
        f"grompp -f run.mdp -c {structure} -p run.top -o run.tpr -maxwarn 5",
        "mdrun -deffnm run -nt 1",
    ):
        subprocess.run(["gmx", *words.split()], check=True, capture_output=True)
    return f"GROMACS {model}, {integrator}", "temp", "run.trr", {}


def openmm(random):
    """Water with a reporter file, and its System or only a PDB. Velocities come from positions."""
    import openmm as mm
    from openmm import app

    field, modeller = app.ForceField("tip3p.xml"), app.Modeller(app.Topology(), [])
    modeller.addSolvent(field, boxSize=mm.Vec3(1.6, 1.6, 1.6))
    system = field.createSystem(modeller.topology, app.CutoffPeriodic, nonbondedCutoff=0.7)
    integrator = mm.LangevinMiddleIntegrator(300, 20, 0.001)
    platform = mm.Platform.getPlatformByName("CPU")
    simulation = app.Simulation(modeller.topology, system, integrator, platform, {"Threads": "1"})
    simulation.context.setPositions(modeller.positions)
    simulation.minimizeEnergy(maxIterations=50)
    simulation.context.setVelocitiesToTemperature(300, int(random.integers(1, 99999)))
    simulation.step(300)
    integrator.setFriction(1)
    with open("run.pdb", "w") as file:
        app.PDBFile.writeFile(modeller.topology, modeller.positions, file)
    if random.random() < 0.5:
        Path("system.xml").write_text(mm.XmlSerializer.serialize(system))
    every = int(random.choice([1, 2, 4]))
    simulation.reporters = [
        app.DCDReporter("run.dcd", every),
        app.StateDataReporter("run.csv", 2 * every, step=True, time=True, temperature=True),
    ]
    simulation.step(40 * every)
    simulation.reporters.clear()
    return "OpenMM water", "temp", "run.dcd", {}


def usual_run(random, place):
    makers = [atomic] * 5 + [water]
    makers.append(gromacs if shutil.which("gmx") else atomic)
    makers.append(openmm if importlib.util.find_spec("openmm") else water)
    kind, command, path, options = makers[place](random)
    with warnings.catch_warnings(action="ignore"):
        try:
            attrs = getattr(trajtemp, command)(path, **options).attrs
        except trajtemp.InputError as error:
            return [(kind, [f"refused: {error}"], "")]
    return [(kind, attrs["warnings"], attrs["account"].get("engine", ""))]


def odd_run(random):
    kind = random.choice(healthy_runs.KINDS + healthy_runs.NEED_THEIR_INPUT)
    script, words = kind(random)
    helpers.lammps(script)
    results = []
    for command in healthy_runs.commands(kind, words):
        lines = helpers.run(command).err.splitlines()
        messages = [line for line in lines if line.startswith(("warning", "trajtemp: error"))]
        engine = "".join(line[6:].strip() for line in lines if line.startswith("engine "))
        results.append((f"LAMMPS {kind.__name__}", messages, engine))
    return results


def one_run(seed):
    """Return the kind, the warnings and the verdict on the engine's record, for each command."""
    random, place = np.random.default_rng(seed), seed % 12
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return usual_run(random, place) if place < 8 else odd_run(random)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 360
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    kinds, verdicts, warned = Counter(), Counter(), 0
    with ProcessPoolExecutor() as pool:
        for seed, results in enumerate(pool.map(one_run, range(first, first + runs)), first):
            for kind, messages, engine in results:
                kinds[kind] += 1
                verdicts[engine.split()[0].replace("too", "too few") if engine else "none"] += 1
                warned += bool(messages)
                for message in messages:
                    print(f"seed {seed}, {kind}: {message}", flush=True)
    print(*(f"{count} {kind}" for kind, count in sorted(kinds.items())), sep="\n")
    print(f"{warned} of {kinds.total()} commands on {runs} runs got a warning")
    print("Against the engine's record:", dict(verdicts))
