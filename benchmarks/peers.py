"""`profile --bins x 10` as one would write it with other tools. Prints step,temp for each frame.

    python benchmarks/peers.py ovito|chemfiles|mdanalysis|differences|rerun FILE

All atoms have mass 1, in lj units.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

BINS = 10
TIMESTEP = 0.005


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


def chemfiles(path):
    import chemfiles

    for step, frame in enumerate(chemfiles.Trajectory(path, "r", "LAMMPS")):
        yield step, temperature(frame.positions[:, 0], frame.velocities, frame.cell.lengths[0])


def mdanalysis(path):
    import MDAnalysis

    for frame in MDAnalysis.Universe(path, format="LAMMPSDUMP").trajectory:
        x = frame.positions[:, 0]
        yield frame.data["step"], temperature(x, frame.velocities, frame.dimensions[0])


def differences(path):
    """Three-point differences of a DCD or XTC, with no topology to read and no correction."""
    import MDAnalysis

    scale, held = 0.1 if path.endswith("xtc") else 1.0, []
    for frame in MDAnalysis.Universe(path).trajectory:
        held = [*held[-2:], frame.positions.astype(float) * scale]
        if len(held) == 3:
            lengths = frame.dimensions[:3] * scale
            step = held[2] - held[0]
            step -= lengths * np.rint(step / lengths)
            yield frame.frame - 1, temperature(held[1][:, 0], step / (2 * TIMESTEP), lengths[0])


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
