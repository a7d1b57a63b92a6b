"""Temperatures as one would get them with other tools. Prints step,temp for each frame.

    python benchmarks/peers.py ovito|chemfiles|mdanalysis|mdtraj|rerun|gmx FILE

For a TRR that is the plain temperature of rigid TIP4P water. For the rest it is that of
`profile --bins x 10`, for atoms of mass 1 in lj units.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

BINS = 10
TIMESTEP = 0.005
EVERY = 2  # steps between the frames of a DCD or XTC
WATER = np.array([15.9994, 1.008, 1.008, 0])
KB = 0.831446262  # amu Å² ps⁻² K⁻¹


def temperature(x, velocities, length):
    bins = np.floor(x * (BINS / length)).astype(int) % BINS
    count, heat = np.bincount(bins, minlength=BINS), 0.0
    for v in velocities.T.astype(float):
        heat += v @ v - (np.bincount(bins, v, BINS) ** 2 / count).sum()
    return heat / (3 * len(x) - 3 * BINS)


def ovito(path):
    from ovito.io import import_file

    for data in import_file(path).frames:
        x, v = np.asarray(data.particles.positions), np.asarray(data.particles.velocities)
        yield data.attributes["Timestep"], temperature(x[:, 0], v, data.cell[0, 0])


def differences(frames, path):
    """Three-point differences of positions and box lengths in Å, with no correction."""
    scale, held = 0.1 if path.endswith("xtc") else 1.0, []  # LAMMPS writes σ as a nm
    for number, (positions, lengths) in enumerate(frames):
        held = [*held[-2:], np.array(positions)]
        if len(held) == 3:
            lengths = np.asarray(lengths, dtype=held[0].dtype)
            step = held[2] - held[0]
            step -= lengths * np.rint(step / lengths)
            heat = temperature(held[1][:, 0], step, lengths[0])
            yield EVERY * (number - 1), heat * (scale / (2 * EVERY * TIMESTEP)) ** 2


def water_temperatures(frames):
    """Take velocities in Å/ps. The masses and the constraints are written in, so no TPR is read."""
    masses = None
    for number, velocities in enumerate(frames):
        masses = np.tile(WATER, len(velocities) // 4) if masses is None else masses
        yield 500 * number, masses @ (velocities**2).sum(axis=1) / KB / (1.5 * len(masses) - 3)


def chemfiles(path):
    import chemfiles

    if path.endswith("trr"):
        yield from water_temperatures(frame.velocities for frame in chemfiles.Trajectory(path))
    elif not path.endswith("dump"):
        frames = ((frame.positions, frame.cell.lengths) for frame in chemfiles.Trajectory(path))
        yield from differences(frames, path)
    else:
        for step, frame in enumerate(chemfiles.Trajectory(path, "r", "LAMMPS")):
            yield step, temperature(frame.positions[:, 0], frame.velocities, frame.cell.lengths[0])


def mdanalysis(path):
    import MDAnalysis

    if path.endswith("trr"):
        frames = MDAnalysis.Universe(Path(path).with_suffix(".tpr"), path).trajectory
        yield from water_temperatures(frame.velocities for frame in frames)
    elif not path.endswith("dump"):
        data = Path(path).with_suffix(".data")
        frames = MDAnalysis.Universe(data, path, atom_style="id type x y z").trajectory
        yield from differences(((one.positions, one.dimensions[:3]) for one in frames), path)
    else:
        for frame in MDAnalysis.Universe(path, format="LAMMPSDUMP").trajectory:
            x = frame.positions[:, 0]
            yield frame.data["step"], temperature(x, frame.velocities, frame.dimensions[0])


def mdtraj(path):
    """Its low-level files, which need no topology. It reads no velocities from a TRR."""
    import mdtraj

    def frames():
        with mdtraj.open(path) as file:
            while len((read := file.read(1))[0]):
                if path.endswith("xtc"):
                    yield 10 * read[0][0], 10 * np.diagonal(read[3][0])
                else:
                    yield read[0][0], read[1][0]

    return differences(frames(), path)


def gmx(path):
    """It counts three degrees of freedom for every site, which is put right here."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "t.xvg")
        command = ["gmx", "traj", "-f", path, "-s", Path(path).with_suffix(".tpr"), "-ot", out]
        subprocess.run(command, input="0\n", text=True, check=True, capture_output=True)
        for number, (_, temp) in enumerate(np.loadtxt(out, comments=("#", "@"))):
            yield 500 * number, 2 * temp


def rerun(path):
    """No pair style and no neighbour lists, which is LAMMPS at its fastest."""
    with tempfile.TemporaryDirectory() as folder:
        script = f"""
            units lj
            read_data {Path(path).with_suffix(".data")}
            compute t all temp/profile 1 1 1 x {BINS}
            thermo_style custom step c_t
            thermo_modify format float %.15g
            thermo 1
            rerun {path} dump x y z vx vy vz
        """
        log = Path(folder, "log")
        subprocess.run(["lmp", "-log", log, "-screen", "none"], input=script, text=True, check=True)
        for line in log.read_text().splitlines():
            if len(words := line.split()) == 2 and words[0].isdigit() and words[1][0].isdigit():
                yield int(words[0]), float(words[1])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("step,temp")
    for step, temp in globals()[sys.argv[1]](sys.argv[2]):
        print(f"{step},{temp}")
