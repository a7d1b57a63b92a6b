"""The runs that the benchmark reads, made with LAMMPS and GROMACS and kept in a folder."""

import gzip
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

LIQUID = """
units lj
lattice fcc 0.8442
region box block 0 {cells[0]} 0 {cells[1]} 0 {cells[2]}
create_box 1 box
create_atoms 1 box
mass 1 1
velocity all create 1.44 87287
velocity all ramp vy -1 1 x 0 {cells[0]} sum yes
pair_style lj/cut 2.5
pair_coeff * * 1 1
fix 1 all nve
run 100
reset_timestep 0
write_data {name}.data nocoeff
dump 1 all custom 1 {name}.dump id type x y z vx vy vz
{more}
run {steps}
"""


WATER = """
units real
atom_style full
lattice sc 3.107
region box block 0 25 0 25 0 25
create_box 2 box bond/types 1 angle/types 1 &
    extra/bond/per/atom 2 extra/angle/per/atom 1 extra/special/per/atom 2
mass 1 15.9994
mass 2 1.008
molecule w {molecule}
create_atoms 0 box mol w 22534
pair_style lj/cut/coul/dsf 0.25 5
pair_coeff * * 0 1
pair_coeff 1 1 0.1553 3.166
bond_style harmonic
bond_coeff 1 529.58 1.0
angle_style harmonic
angle_coeff 1 37.95 109.47
velocity all create 300 436397
timestep 0.5
fix 1 all nve
fix 2 all langevin 300 300 10 1 zero yes
{more}
run 100
write_data {name}.data nocoeff
dump 1 all custom 1 {name}.dump id type x y z vx vy vz
run 199
"""


def lammps(script: str, folder: Path) -> None:
    command = ["lmp", "-log", "none", "-screen", "none"]
    subprocess.run(command, input=script, text=True, cwd=folder, check=True)


def liquid(
    folder: Path, name: str, cells: tuple[int, int, int], frames: int, more: str = ""
) -> None:
    _once(folder, name, LIQUID.format(name=name, cells=cells, steps=frames - 1, more=more))


def _once(folder: Path, name: str, script: str) -> None:
    if not (folder / f"{name}.done").exists():
        lammps(script, folder)
        (folder / f"{name}.done").touch()


def make(folder: Path) -> None:
    liquid(folder, "large", (40, 25, 25), 100)  # 100,000 atoms
    binary = "undump 1\ndump 2 all dcd 2 binary.dcd\ndump 3 all xtc 2 binary.xtc"
    liquid(folder, "binary", (40, 25, 25), 799, binary)  # the same atoms in 400 frames
    if shutil.which("gmx") and not (folder / "water.trr").exists():
        _gromacs_water(folder)
    liquid(folder, "small", (5, 5, 5), 20_000)  # 500 atoms
    liquid(folder, "tenth", (10, 25, 10), 100)  # 10,000 atoms
    liquid(folder, "tiny", (5, 5, 5), 10)
    molecule = Path(__file__).resolve().parents[1] / "tests/data/water.mol"
    for name, more in (("flexible", ""), ("rigid", "fix 3 all rattle 1e-6 100 0 b 1 a 1")):
        _once(folder, name, WATER.format(name=name, molecule=molecule, more=more))  # 46,875 atoms
    for name, write in (
        ("large.dump.gz", _compressed),
        ("long.dump", _ten_times),
        ("melt.dump", _melt),
    ):
        if not (folder / name).exists():
            write(folder, part := folder / f"{name}.part")
            part.rename(folder / name)


def _gromacs_water(folder: Path, frames: int = 840) -> None:
    """Some 47,000 sites of rigid TIP4P water. Ten frames are simulated, and then repeated."""
    from MDAnalysis.lib.formats.libmdaxdr import TRRFile

    with tempfile.TemporaryDirectory() as name:

        def gmx(command: str) -> None:
            subprocess.run(["gmx", *command.split()], cwd=name, capture_output=True, check=True)

        work = Path(name)
        gmx("solvate -cs tip4p -box 7.15 7.15 7.15 -o start.gro")
        (work / "topol.top").write_text(
            '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/tip4p.itp"\n[ system ]\n'
            f"water\n[ molecules ]\nSOL {(work / 'start.gro').read_text().count(' OW')}\n"
        )
        (work / "run.mdp").write_text(
            "coulombtype = reaction-field\ndt = 0.001\nnsteps = 200\nnstxout = 20\nnstvout = 20\n"
            "tcoupl = v-rescale\ntc-grps = System\ntau-t = 0.01\nref-t = 300\ngen-vel = yes\n"
        )
        gmx("grompp -f run.mdp -c start.gro -o run.tpr -maxwarn 3")
        gmx("mdrun -deffnm run -nt 2")
        with TRRFile(f"{name}/run.trr") as source, TRRFile(str(folder / "part.trr"), "w") as out:
            ten = list(source)[1:]
            for step in range(frames):
                one = ten[step % len(ten)]
                out.write(one.x, one.v, None, one.box, 500 * step, step / 2, 0.0, len(one.x))
        shutil.copyfile(work / "run.tpr", folder / "water.tpr")
    (folder / "part.trr").rename(folder / "water.trr")


def _compressed(folder: Path, path: Path) -> None:
    with open(folder / "large.dump", "rb") as source, gzip.open(path, "wb", 6) as target:
        shutil.copyfileobj(source, target)


def _ten_times(folder: Path, path: Path) -> None:
    """The large run ten times over, with the steps counting on."""
    frames = (folder / "large.dump").read_bytes().split(b"ITEM: TIMESTEP\n")[1:]
    with open(path, "wb") as file:
        for step, frame in enumerate(frames * 10):
            file.write(b"ITEM: TIMESTEP\n%d\n" % step + frame.partition(b"\n")[2])


def _melt(folder: Path, path: Path, carbons: int = 1700, waters: int = 15_000) -> None:
    """A polyethylene chain of 5,100 atoms in rigid water: 50,100 atoms, every bond of fixed length.

    LAMMPS cannot constrain a chain, so frames are drawn at random, which costs the same to read.
    """
    random, side = np.random.default_rng(0), 80.0
    chain, solvent = 3 * np.arange(carbons), 3 * (carbons + np.arange(waters))
    heavy = np.concatenate([chain, solvent])
    bonds = [(a, a + 3) for a in chain[:-1]] + [(a, a + h) for a in heavy for h in (1, 2)]
    types = np.tile([1, 2, 2], carbons).tolist() + np.tile([3, 2, 2], waters).tolist()
    molecules = [1] * (3 * carbons) + (2 + np.arange(waters)).repeat(3).tolist()
    masses, size = np.array([0, 12.011, 1.008, 15.9994])[types], len(types)

    def directions(count: int) -> np.ndarray:
        vectors = random.normal(size=(count, 3))
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def positions() -> np.ndarray:
        x = np.empty((size, 3))
        x[chain] = np.cumsum(1.53 * directions(carbons), axis=0)
        x[solvent] = side * random.random((waters, 3))
        first = directions(len(heavy))
        across = np.cross(first, directions(len(heavy)))
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        angle = np.radians(109.47 + 4 * random.normal(size=len(heavy)) * (heavy < 3 * carbons))[
            :, None
        ]
        x[heavy + 1] = x[heavy] + first
        x[heavy + 2] = x[heavy] + np.cos(angle) * first + np.sin(angle) * across
        return x % side

    with open(folder / "melt.data", "w") as file:
        file.write(f"a chain in water, units = real\n\n{size} atoms\n3 atom types\n")
        file.write(f"{len(bonds)} bonds\n1 bond types\n")
        file.write("".join(f"0 {side} {axis}lo {axis}hi\n" for axis in "xyz"))
        file.write("\nMasses\n\n1 12.011\n2 1.008\n3 15.9994\n\nAtoms # molecular\n\n")
        np.savetxt(
            file, np.column_stack([1 + np.arange(size), molecules, types, positions()]), "%g"
        )
        file.write("\nBonds\n\n")
        file.writelines(f"{i} 1 {a + 1} {b + 1}\n" for i, (a, b) in enumerate(bonds, 1))
    with open(path, "w") as file:
        for step in range(100):
            file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{size}\n")
            file.write("ITEM: BOX BOUNDS pp pp pp\n" + f"0 {side}\n" * 3)
            file.write("ITEM: ATOMS id type x y z vx vy vz\n")
            velocities = random.normal(size=(size, 3)) * np.sqrt(1.66e-4 / masses)[:, None]
            np.savetxt(
                file, np.column_stack([1 + np.arange(size), types, positions(), velocities]), "%g"
            )
