"""Our reading of DCD, TRR and XTC files against MDAnalysis's, and the compiled loops."""

import shutil
import subprocess
import sys
from pathlib import Path

import MDAnalysis
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, PROGRAM, SAMPLE, dense_projector, may_warn, run
from MDAnalysis.lib.formats.libmdaxdr import XTCFile

from trajtemp.core import compiled
from trajtemp.core.frames import Box, Frames
from trajtemp.formats.xdr import xtc
from trajtemp.inputs.opening import read_topology
from trajtemp.physics.differences.stencils import HALF_STEPS, WIDE, AffineRemap, differentiate
from trajtemp.physics.dof.constraints import Constraints

RUNS = DATA / "engines" / "gromacs"


@pytest.fixture
def processes(monkeypatch):
    """Decode even a small XTC file in other processes."""
    monkeypatch.setattr("trajtemp.formats.xdr.xtc.LARGE_BYTES", 0)


@pytest.mark.parametrize(
    "command",
    [
        f"profile {SAMPLE}/traj.dcd --bins x 10",
        f"profile {SAMPLE}/traj.xtc --bins x 10",
        f"profile {SAMPLE}/traj.xtc --bins x 10 --start 20 --step 25",
        f"temp {DATA}/engines/openmm/run.dcd --max-error 0.5",
        f"com {DATA}/gromacs/mixed.trr",
        f"temp {DATA}/gromacs/tip4p.trr",
    ],
)
@pytest.mark.usefixtures("processes")
def test_mdanalysis_reads_the_same(command):
    theirs = run(f"{command} --reader mdanalysis")
    for jobs in (1, 3):
        ours = run(f"{command} -j {jobs}")
        assert (ours.status, ours.out) == (theirs.status, theirs.out)


@pytest.mark.usefixtures("processes")
def test_damage_stops_at_its_own_frame_although_others_are_read_ahead():
    shutil.copyfile(SAMPLE / "traj.xtc", "run.xtc")
    with XTCFile("run.xtc") as file:
        offset = int(file.offsets[60])
    content = bytearray(Path("run.xtc").read_bytes())
    content[offset + 100 : offset + 400] = b"\xff" * 300
    Path("run.xtc").write_bytes(content)
    command = f"temp run.xtc {SAMPLE}/traj.data -j 2"
    assert "frame 60" in run(command).err
    assert run(f"{command} --stop 50").status == 0


@pytest.mark.usefixtures("processes")
def test_a_decoder_that_crashes_gives_an_error_and_no_file(monkeypatch):
    Path("crash.py").write_text("import os; os.kill(os.getpid(), 9)")
    monkeypatch.setattr(xtc, "_PROGRAM", "crash.py")
    ran = run(f"temp {SAMPLE}/traj.xtc -o out.csv")
    assert (ran.status, "has stopped" in ran.err, Path("out.csv").exists()) == (1, True, False)


@may_warn(".*", "UserWarning")
@pytest.mark.parametrize(
    "path", [RUNS / "heavy.tpr", RUNS / "part.tpr", DATA / "gromacs/mixed.tpr"]
)
def test_the_atoms_of_a_tpr_are_those_of_mdanalysis(path):
    ours, atoms = read_topology(str(path)), MDAnalysis.Universe(str(path), to_guess=()).atoms
    for name in ("names", "types", "resnames", "moltypes"):
        assert getattr(ours, name).words().tolist() == getattr(atoms, name).tolist()
    assert (ours.molecules - 1).tolist() == atoms.molnums.tolist()
    assert ours.residues.tolist() == atoms.resindices.tolist()
    bonds = atoms.bonds.indices
    assert {*map(tuple, ours.bonds)} == {*map(tuple, bonds[ours.masses[bonds].all(axis=1)])}


def test_a_fresh_process_reads_a_tpr_as_this_one_does():
    """There MDAnalysis has not been imported, so that only its routines are."""
    for words in ([], ["--select", "resname CHN"]):
        command = [*PROGRAM, "temp", RUNS / "heavy.trr", *words]
        out = subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True)
        assert out == run(f"temp {RUNS}/heavy.trr {' '.join(map(repr, words))}").out
    code = "import sys; from trajtemp.inputs.opening import read_topology as r; r(sys.argv[1]);"
    code += "sys.exit('MDAnalysis' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, RUNS / "heavy.tpr"]).returncode == 0


@pytest.mark.parametrize("growth", [0, 0.01])
@pytest.mark.parametrize("dtype", ["<f8", ">f8", "<f4", ">f4"])
@pytest.mark.usefixtures("reader")
def test_differences_follow_straight_paths_across_a_tilted_box(growth, dtype, random):
    """The box grows along z alone, and carries atoms that move only along x and y."""
    edges, counts = np.array([[9.0, 0, 0], [2, 8, 0], [0, 0, 7]]), np.array([700, 300])
    start, velocities = random.random((1000, 3)), random.normal(size=(1000, 3)) * [1, 1, 0]
    positions, boxes = [], []
    for time in 0.2 * np.arange(-4, 5):
        now = edges * [1, 1, 1 + growth * time]
        boxes.append(Box(np.zeros((2, 3)), np.array([now, now])))
        positions.append(boxes[-1].wrap(start @ now + time * velocities, counts).astype(dtype))
    found = differentiate(
        positions=positions,
        boxes=boxes,
        counts=counts,
        interval=np.full(2, 0.2),
        resolution=np.zeros(2),
        complete=np.ones(2, dtype=bool),
        remap=AffineRemap(np.ones((3, 3), dtype=bool), may_shrink_wrap=False),
        stencils=WIDE + HALF_STEPS,
    )
    for one in found:
        np.testing.assert_allclose(one.velocities, velocities, atol=1e-5 if "4" in dtype else 1e-12)


@pytest.mark.usefixtures("reader")
def test_losses_of_triangles_and_rings_are_those_of_the_dense_projector(random):
    ring = [(9 + i, 9 + (i + 1) % 6) for i in range(6)] + [(9, 15), (15, 16), (15, 17)]
    pairs = np.array(
        [(s + a, s + b) for s in (0, 3, 6) for a, b in ((0, 1), (0, 2), (1, 2))] + ring
    )
    masses, positions = random.uniform(1, 16, 19), random.normal(size=(2, 19, 3))
    constraints = Constraints.of(
        masses=masses, pairs=pairs, body=np.full(19, -1), dim=3, geometry=None
    )
    box, counts = Box(np.zeros((2, 3)), np.array([np.eye(3) * 20] * 2)), np.array([19, 19])
    wrapped, stamps = box.wrap(positions.reshape(-1, 3), counts), [np.arange(2)] * 3
    frames = Frames(counts, box, *stamps, positions=wrapped, atoms=np.tile(np.arange(19), 2))
    projector, cells = constraints.projector(frames), random.integers(0, 3, 38) + 3 * frames.owner
    blocked = projector.blocked(slots=np.arange(38), cells=cells, size=6, fields=list(np.eye(3)))
    for frame, rows in enumerate(np.arange(38).reshape(2, 19)):
        lost = np.eye(57) - dense_projector(positions[frame], masses, pairs)
        np.testing.assert_allclose(projector.lost[rows].ravel(), np.diag(lost), atol=1e-10)
        for cell in set(cells[rows]):
            fields = np.kron((cells[rows] == cell) * np.sqrt(masses), np.eye(3))
            np.testing.assert_allclose(blocked[cell], np.diag(fields @ lost @ fields.T), atol=1e-9)


@pytest.mark.parametrize("name", ["traj.dcd", "traj.xtc"])
def test_the_compiled_loops_and_numpy_give_one_table(name, monkeypatch):
    command = f"profile {SAMPLE}/{name} --bins xy 5 2 --out bin"
    with_loops = run(command).table
    monkeypatch.setattr(compiled, "native", None)
    pd.testing.assert_frame_equal(run(command).table, with_loops, rtol=1e-9)
