"""Scripts for small LAMMPS runs with rigid bodies of many shapes, and for runs that have none."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from helpers import lammps

COLUMNS = "id mol type x y z vx vy vz"


def chains(length, types, bonds=(), molecule="floor((id-1)/LENGTH)+1"):
    """Lay chains along x on a jittered lattice. `types` is a formula in v_p, the place in the
    chain, and `bonds` are pairs of places."""
    width = length * -(-12 // length)
    lines = [
        "units lj\natom_style bond\nlattice sc 0.6",
        f"region box block 0 {width} 0 5 0 5",
        "create_box 3 box bond/types 1 extra/bond/per/atom 4 extra/special/per/atom 20",
        "create_atoms 1 box\nmass * 1\ndisplace_atoms all random 0.15 0.25 0.25 7 units box",
        f"variable p atom (id-1)%{length}\nvariable t atom {types}",
        f"variable m atom {molecule.replace('LENGTH', str(length))}",
        "set atom * mol v_m type v_t",
        "pair_style soft 1.1\npair_coeff * * 30\nbond_style harmonic\nbond_coeff 1 100 1.15",
        "comm_modify cutoff 2.8\ngroup one type 1\ngroup two type 2\ngroup three type 3",
    ]
    for first in range(1, width * 25, length):
        lines += [
            f"create_bonds single/bond 1 {first + a} {first + b} special no" for a, b in bonds
        ]
    return "\n".join([*lines, "special_bonds lj 1 1 1\nvelocity all create 1.2 5\n"])


def path(*places):
    return list(pairwise(places))


def rigid(bodies, group="one"):
    return f"fix 1 {group} rigid/nve {bodies}\ngroup rest subtract all {group}\nfix 2 rest nve\n"


HEAD = "1+(v_p>3)"
ATOMS = chains(6, "1", molecule="0")
BALL = "region ball sphere 1 1 1 1.8\ngroup ball region ball\n"
BALL_ACROSS_FACES = (
    "variable near atom (x<1.8||x>lx-1.8)&&y>1&&y<3.2&&z>1&&z<3.2\ngroup ball variable near\n"
    "variable flag atom -(x>lx-1.8)\nset group ball image v_flag 0 0\n"
)
SCATTERED = (
    "set group all type/ratio 2 0.15 3\nregion ball sphere 4 2 2 1.9\ngroup ball region ball\n"
)
RIGID = {
    "head and tail": chains(6, HEAD, path(3, 4, 5)) + rigid("molecule"),
    "bonded head": chains(6, HEAD, path(*range(6))) + rigid("molecule"),
    "head of the tail's type": chains(6, "1", path(*range(6)))
    + "variable head atom v_p<4\ngroup head variable head\n"
    + rigid("molecule", "head"),
    "head with some bonds": chains(6, HEAD, [(0, 1), (3, 4), (4, 5)]) + rigid("molecule"),
    "dimer with a tail": chains(4, "1+(v_p>1)", path(1, 2, 3)) + rigid("molecule"),
    "every other atom": chains(6, "1+v_p%2", [(0, 1), (2, 3), (4, 5)]) + rigid("molecule"),
    "two bodies in a molecule": chains(6, "1", [(2, 3)])
    + "variable b atom floor((id-1)/3)+1\n"
    + rigid("custom v_b"),
    "two bodies and no bonds": chains(6, "1")
    + "variable b atom floor((id-1)/3)+1\n"
    + rigid("custom v_b"),
    "a body of two molecules": chains(2, "1", [(0, 1)])
    + "variable b atom floor((id-1)/4)+1\n"
    + rigid("custom v_b"),
    "some of the molecules": chains(3, "1", path(0, 1, 2))
    + "group some id 1:90\n"
    + rigid("molecule", "some"),
    "a ball among atoms": ATOMS + BALL + rigid("single", "ball"),
    "a ball across faces": ATOMS + BALL_ACROSS_FACES + rigid("single", "ball"),
    "a ball of mixed types": ATOMS + SCATTERED + rigid("single", "ball"),
    "dimers": chains(2, "1") + rigid("molecule"),
    "trimers in a solvent": chains(6, "1+(v_p>2)") + rigid("molecule"),
    "shaken dimers": chains(2, "1", [(0, 1)]) + "fix 2 all nve\nfix 1 all shake 1e-6 50 0 b 1\n",
    "shaken ends": chains(4, "1+(v_p>0)", path(0, 1, 2, 3))
    + "fix 2 all nve\nfix 1 all shake 1e-6 50 0 t 1\n",
}

CRYSTAL = (
    "units lj\natom_style bond\nlattice fcc 1.09\nregion box block 0 4 0 6 0 4\ncreate_box 2 box\n"
    "create_atoms 1 box\nmass * 1\npair_style lj/cut 2.5\npair_coeff * * 1 1\n"
)
WALLS = (
    "region low block INF INF INF 0.9 INF INF\nregion high block INF INF 4.9 INF INF INF\n"
    "group low region low\ngroup high region high\ngroup fluid subtract all low high\n"
    "set group fluid type 2\nset group low mol 1\nset group high mol 2\n"
    "velocity fluid create 2 5\nfix 1 fluid nve\n"
)
FREE = {
    "liquid": ATOMS + "fix 1 all nve\n",
    "flexible chains": chains(6, HEAD, path(*range(6))) + "fix 1 all nve\n",
    "cold crystal": CRYSTAL + "velocity all create 1e-5 5\nfix 1 all nve\n",
    "drifting crystal": CRYSTAL
    + "velocity all create 1e-3 5\nvelocity all set 1 0.5 0 sum yes\nfix 1 all nve\n",
    "frozen walls": CRYSTAL + WALLS,
    "sliding walls": CRYSTAL + WALLS + "fix 2 high move linear 1 0 0.3 units box\n",
    "sheared crystal": CRYSTAL + "velocity all ramp vx 0 0.1 y 0 6\nfix 1 all nve\n",
    "dilute gas": CRYSTAL.replace("1.09", "0.0005")
    + "displace_atoms all random 5 5 5 3 units box\n"
    "velocity all create 2 5\nfix 1 all nve\n",
}


def run_lammps(setup, *, columns=COLUMNS, every=50, frames=6, before=200):
    """Write run.dump and run.data, and return LAMMPS's temperature in each frame."""
    lammps(
        f"{setup}timestep 0.003\nrun {before}\nreset_timestep {every * 10 * bool(before)}\n"
        f"write_data run.data nocoeff\ndump d all custom {every} run.dump {columns}\n"
        f'fix say all print {every} "$(temp)" file temp.out screen no\nrun {every * (frames - 1)}\n'
    )
    return np.atleast_1d(np.loadtxt(Path("temp.out")))
