"""Making files and running programs, with no code from the package under test."""

import io
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from trajtemp.cli.commands import cli

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"
SAMPLE = ROOT / "sample_data"
FLOW = DATA / "flow"
PROGRAM = [sys.executable, "-m", "trajtemp"]
# Only the one from the lammps extra: another on PATH may be of any age.
LMP = shutil.which("lmp", path=Path(sys.executable).parent)
TENSOR = [f"tensor_{name}" for name in ("xx", "yy", "zz", "xy", "xz", "yz")]
EXACT = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}
KB = 0.8314462618  # amu Å² ps⁻² K⁻¹


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), **EXACT)


def run(command):
    """Run a command line in this process."""
    done = CliRunner().invoke(cli, shlex.split(command), catch_exceptions=False)
    assert "internal error" not in done.stderr, done.stderr
    return Ran(done.exit_code, done.stdout, done.stderr)


def may_warn(start, category="trajtemp.TrajtempWarning"):
    """Mark a test in which one warning is incidental. `start` is a regex with no colon."""
    return pytest.mark.filterwarnings(f"ignore:{start}:{category}")


# Where the default rule, which is LAMMPS's, differs from the exact one by over 1%.
RULES_MAY_DIFFER = may_warn("the lammps rule gives a temperature")
# For small systems drawn at random, and for runs that are far from equilibrium on purpose.
FREE_MOMENTUM = may_warn(".* the total momentum is of thermal size")
UNEQUAL_TYPES = may_warn(".* times the temperature of the atoms around it")
MDANALYSIS_DCD_NOTICE = may_warn("DCDReader currently makes independent", "DeprecationWarning")


def expected(name, folder=FLOW):
    return pd.read_csv(folder / "expected" / f"{name}.csv", **EXACT)


def lammps(script):
    """Run a script in the working folder, leaving in.test and log.lammps there."""
    Path("in.test").write_text(script)
    done = subprocess.run([LMP, "-in", "in.test"], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout[-2000:]


def without_script():
    """Leave only what LAMMPS was asked to write."""
    Path("in.test").unlink()
    Path("log.lammps").unlink()


def record(name, values, every=5, vector=False):
    """Return the LAMMPS line that writes values to NAME.out with every digit."""
    mode = "mode vector" * vector
    return (
        f"fix f{name} all ave/time {every} 1 {every} {values} {mode} file {name}.out "
        'format " %.17g"\n'
    )


def recorded(name, width=None):
    """Read NAME.out: a row for each step, or with `width` the rows of that width of a vector."""
    rows = [line.split() for line in Path(f"{name}.out").read_text().splitlines() if line[0] != "#"]
    return np.array([row[1:] for row in rows if width in (None, len(row) - 1)], dtype=float)


def frame_text(step, columns, lengths=(10, 10, 10), head="", boundary="pp pp pp"):
    """Return one frame of a dump. A key such as "vx vy vz" takes an array of that many columns."""
    parts = [
        np.asarray(values).reshape(-1, len(key.split())).tolist() for key, values in columns.items()
    ]
    rows = [
        " ".join(str(x) for part in row for x in part) + "\n" for row in zip(*parts, strict=True)
    ]
    box = "".join(f"0 {length}\n" for length in lengths)
    return (
        f"{head}ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(rows)}\n"
        f"ITEM: BOX BOUNDS {boundary}\n{box}ITEM: ATOMS {' '.join(columns)}\n{''.join(rows)}"
    )


def write_dump(
    path, velocities, masses=1.0, positions=None, lengths=(10, 10, 10), units="lj", **more
):
    """Write (frames, atoms, 3) arrays as a dump that names its units and masses."""
    atoms = np.shape(velocities if velocities is not None else positions)[1]
    frames = []
    for step in range(len(velocities if velocities is not None else positions)):
        columns = {"id": np.arange(1, atoms + 1), "mass": np.broadcast_to(masses, atoms), **more}
        for key, values in (("x y z", positions), ("vx vy vz", velocities)):
            if values is not None:
                columns[key] = values[step]
        frames.append(frame_text(step, columns, lengths))
    Path(path).write_text(f"ITEM: UNITS\n{units}\n" + "".join(frames))
    return path


def write_data(path, masses, bonds=(), molecules=None, lengths=(10, 10, 10), units="lj"):
    """Write a data file with a type for each distinct mass."""
    table, types = np.unique(masses, return_inverse=True)
    molecules = np.ones(len(masses), int) if molecules is None else molecules
    lines = [f"test, units = {units}", "", f"{len(masses)} atoms", f"{len(table)} atom types"]
    lines += [f"{len(bonds)} bonds", "1 bond types"]
    lines += [f"0 {length} {a}lo {a}hi" for a, length in zip("xyz", lengths, strict=True)]
    lines += ["", "Masses", "", *(f"{i} {mass}" for i, mass in enumerate(table, 1))]
    lines += ["", "Atoms # molecular", ""]
    lines += [f"{i + 1} {molecules[i]} {types[i] + 1} 0 0 {i % 2}" for i in range(len(masses))]
    lines += ["", "Bonds", "", *(f"{i} 1 {a + 1} {b + 1}" for i, (a, b) in enumerate(bonds, 1))]
    Path(path).write_text("\n".join(lines) + "\n")


def gas(random, frames, masses, temperature=1.0):
    """Draw Maxwellian velocities, with kB = 1."""
    return random.normal(size=(frames, len(masses), 3)) * np.sqrt(temperature / masses)[:, None]


def flow_frames():
    """Return the four frames of the stored flow as text."""
    return [
        b"ITEM: TIMESTEP" + part
        for part in (FLOW / "traj.dump").read_bytes().split(b"ITEM: TIMESTEP")[1:]
    ]


def dense_projector(positions, masses, pairs):
    """P = 1 − Bᵀ (B Bᵀ)⁺ B by plain dense algebra."""
    rows = np.zeros((len(pairs), len(masses), 3))
    for row, (a, b) in zip(rows, pairs, strict=True):
        row[a], row[b] = positions[a] - positions[b], positions[b] - positions[a]
    rows = (rows / np.sqrt(masses)[:, None]).reshape(len(pairs), -1)
    return np.eye(rows.shape[1]) - np.linalg.pinv(rows, 1e-9) @ rows


def rotations(random, count):
    turns = np.linalg.qr(random.normal(size=(count, 3, 3)))[0]
    return turns * np.linalg.det(turns)[:, None, None]


WATER = np.array(
    [[0, 0, 0], [1, 0, 0], [np.cos(np.radians(109.47)), np.sin(np.radians(109.47)), 0]]
)
WATER_MASSES = np.array([15.9994, 1.008, 1.008])


def rigid_gas(random, shape, masses, molecules, frames, *, temperature=1.0, reach=(10, 10, 10)):
    """Return positions and Maxwellian velocities of rigid molecules, placed at random."""
    offsets = shape - masses @ shape / masses.sum()
    inertia = np.eye(3) * (masses @ offsets**2).sum() - (offsets.T * masses) @ offsets
    moments, axes = np.linalg.eigh(inertia)
    count = frames * molecules
    spin = random.normal(size=(count, 3)) * np.sqrt(
        temperature / np.where(moments > 1e-9, moments, np.inf)
    )
    turns = rotations(random, count)
    drift = random.normal(size=(count, 1, 3)) * np.sqrt(temperature / masses.sum())
    velocities = np.cross((spin @ axes.T)[:, None], offsets) @ turns + drift
    positions = offsets @ turns + random.random((count, 1, 3)) * reach
    return positions.reshape(frames, -1, 3), velocities.reshape(frames, -1, 3)
