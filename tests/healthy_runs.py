"""Small LAMMPS runs with nothing wrong in them, of kinds that look odd to a witness.

Each function takes a random generator and returns a script, and the words that trajtemp needs if
it has no script. The potentials are those that come with LAMMPS.
"""

import importlib.util
from pathlib import Path

STORED = "custom {} run.dump id type x y z vx vy vz"
POSITIONS = "dcd {} run.dcd"


def potential(name):
    return Path(importlib.util.find_spec("lammps").origin).parent / "share/lammps/potentials" / name


def seed(random):
    return random.integers(1, 99999)


def _production(every, frames, *, dump=STORED):
    return f"""
        write_data run.data nocoeff
        dump d all {dump.format(every)}
        thermo {every}
        run {every * frames}
    """


METHANE = [(0.63, 0.63, 0.63), (0.63, -0.63, -0.63), (-0.63, 0.63, -0.63), (-0.63, -0.63, 0.63)]
WATER = [(0.76, 0.59, 0), (-0.76, 0.59, 0)]


def _molecules(hydrogens, mass):
    """27 of them in an empty box, with an atom of type 1 at the centre and hydrogen as type 2."""
    basis = " ".join("basis " + " ".join(f"{0.5 + x / 4}" for x in one) for one in hydrogens)
    return f"""
        lattice custom 4 basis 0.5 0.5 0.5 {basis}
        region box block -2 5 -2 5 -2 5
        create_box 2 box
        region middle block 0 3 0 3 0 3
        create_atoms 2 region middle basis 1 1
        mass 1 {mass}
        mass 2 1.008
    """


def reaxff(random):
    hot = random.choice([300, 1500, 3000])
    element, *molecule = [("C", METHANE, 12.011), ("O", WATER, 15.999)][random.integers(2)]
    script = f"""
        units real
        atom_style charge
        {_molecules(*molecule)}
        pair_style reaxff NULL
        pair_coeff * * {potential("ffield.reax.cho")} {element} H
        fix q all qeq/reaxff 1 0 10 1e-4 reaxff
        timestep 0.25
        velocity all create {2 * hot} {seed(random)} dist gaussian
        fix m all nve
        fix t all langevin {hot} {hot} 10 {seed(random)}
        run 200
        unfix t
        velocity all zero linear
        {_production(random.choice([2, 20]), 8)}
    """
    return script, "temp run.dump --units real"


def rebo(random):
    hot = random.choice([300, 1500])
    script = f"""
        units metal
        {_molecules(METHANE, 12.011)}
        pair_style rebo
        pair_coeff * * {potential("CH.rebo")} C H
        timestep 0.00025
        velocity all create {2 * hot} {seed(random)} dist gaussian
        fix m all nve
        fix t all langevin {hot} {hot} 0.02 {seed(random)}
        run 600
        unfix t
        velocity all zero linear
        {_production(random.choice([2, 100]), random.choice([1, 12]))}
    """
    return script, "temp run.dump --units metal"


def hydrogen_in_nickel(random):
    script = f"""
        units metal
        lattice fcc 3.52
        region box block 0 3 0 3 0 3
        create_box 2 box
        create_atoms 1 box
        lattice sc 3.52 origin 0.5 0.5 0.5
        region part block 0 {random.choice([1, 3])} 0 {random.choice([1, 3])} 0 1
        create_atoms 2 region part
        pair_style eam/alloy
        pair_coeff * * {potential("NiAlH_jea.eam.alloy")} Ni H
        timestep 0.0005
        fix m all nve
        fix t all langevin 600 600 0.05 {seed(random)}
        run 500
        unfix t
        velocity all zero linear
        {_production(random.choice([5, 40]), 20)}
    """
    return script, "temp run.dump --units metal"


def silicon_carbide(random):
    style, file = [("tersoff", "SiC.tersoff"), ("vashishta", "SiC.vashishta")][random.integers(2)]
    hot, dump = random.choice([10, 300, 2000]), random.choice([STORED, POSITIONS])
    script = f"""
        units metal
        lattice diamond 4.36
        region box block 0 2 0 2 0 3
        create_box 2 box
        create_atoms 1 box basis 5 2 basis 6 2 basis 7 2 basis 8 2
        mass 1 28.085
        mass 2 12.011
        pair_style {style}
        pair_coeff * * {potential(file)} Si C
        fix m all nve
        fix t all langevin {hot} {hot} 0.05 {seed(random)}
        run 200
        unfix t
        velocity all zero linear
        {_production(random.choice([1, 3]), 15, dump=dump)}
    """
    return script, f"temp {dump.split()[2]} --units metal --timestep 0.001"


def adatom(random):
    """On a slab with no thermostat, it keeps the energy that it has for many vibrations."""
    script = f"""
        units metal
        lattice fcc 3.52
        region box block 0 {random.choice([2, 3])} 0 2 0 6
        create_box 2 box
        region slab block INF INF INF INF 0.9 2.1
        create_atoms 1 region slab
        create_atoms 2 single 0.5 0 2.4
        pair_style eam/alloy
        pair_coeff * * {potential("NiAlH_jea.eam.alloy")} Ni {random.choice(["Al", "H"])}
        timestep 0.001
        fix m all nve
        fix t all langevin 300 300 0.05 {seed(random)}
        run 600
        unfix t
        velocity all zero linear
        {_production(random.choice([5, 20]), random.choice([50, 150]))}
    """
    return script, "temp run.dump --units metal"


def _liquid(random, cells=4):
    return f"""
        lattice fcc 0.6
        region box block 0 {cells} 0 {cells} 0 {cells}
        create_box 1 box
        create_atoms 1 box
        mass 1 1
        pair_style lj/cut 1.5
        pair_coeff * * 1 1
        velocity all create 1 {seed(random)} dist gaussian
        fix m all nve
    """


def long_log(random):
    script = f"""
        {_liquid(random, 3)}
        fix t all langevin 0.5 3 0.5 {seed(random)} zero yes
        write_data run.data nocoeff
        dump d all {STORED.format(random.choice([500, 501]))}
        thermo {random.choice([1, 2])}
        run 6000
    """
    return script, "temp run.dump --units lj --start 9"


def squeezed(random, dump=STORED):
    """The box carries the atoms along, on top of their velocities."""
    rate = random.choice([-0.3, -0.8, -1.5])
    axes = random.choice(["x", "xyz"])
    script = f"""
        {_liquid(random, random.choice([4, 6]))}
        run 100
        timestep 0.002
        fix s all deform 1 {" ".join(f"{axis} trate {rate}" for axis in axes)} remap x
        {_production(random.choice([1, 2]), 20, dump=dump)}
    """
    style = random.choice(["temp", "profile --bins x 2"])
    return script, f"{style} {dump.split()[2]} --units lj --timestep 0.002"


def squeezed_positions(random):
    """Only the script or the log can tell whether the box carries the atoms."""
    return squeezed(random, POSITIONS)


KINDS = [reaxff, rebo, hydrogen_in_nickel, silicon_carbide, adatom, long_log, squeezed]
NEED_THEIR_INPUT = [squeezed_positions]


def commands(kind, words):
    """Return the ways to analyse a run: as it was left, by its script, and by flags alone."""
    alone = f"{words} --alone --top run.data"
    return [words, f"{words} --input in.test", *[alone] * (kind not in NEED_THEIR_INPUT)]
