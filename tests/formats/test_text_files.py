"""Text in other encodings, under names that are not UTF-8, and with blank or endless lines."""

import codecs
import os
import shutil
import subprocess
from pathlib import Path

import MDAnalysis
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, PROGRAM, SAMPLE, expected, run

GROMACS = DATA / "gromacs"
ENCODINGS = {
    "cp1252": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:MDAnalysis")


def water_text(suffix):
    """Return the stored water as a topology, with a letter in its title that is not ASCII."""
    water = MDAnalysis.Universe(GROMACS / "mdvv.tpr", shutil.copy(GROMACS / "mdvv.trr", "md.trr"))
    if suffix == "psf":
        rows = [
            f"{atom.index + 1:8d} W    {atom.resid:<4d} SOL  {atom.name:<4} {atom.name:<4} "
            f"{0:10.6f}    {atom.mass:10.4f}           0\n"
            for atom in water.atoms
        ]
        return f"PSF\n\n       1 !NTITLE\n REMARKS 19 Å\n\n{len(rows):8d} !NATOM\n{''.join(rows)}\n"
    water.atoms.write(f"plain.{suffix}", **({"bonds": None} if suffix == "pdb" else {}))
    lines = Path(f"plain.{suffix}").read_text().splitlines(keepends=True)
    os.remove(f"plain.{suffix}")
    return "".join(["REMARK   a box of 19 Å\n", *lines[1:]])


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("suffix", ["gro", "pdb", "psf"])
def test_topologies_in_other_encodings(suffix, encoding):
    Path(f"top.{suffix}").write_bytes(ENCODINGS[encoding](water_text(suffix)))
    theirs = expected("mdvv", GROMACS).temp
    ours = run(f"temp md.trr --top top.{suffix} --guess-masses").table.temp
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)
    if suffix == "gro":
        assert run("temp top.gro --guess-masses").table.temp[0] == pytest.approx(
            theirs[0], rel=1e-4
        )


@pytest.mark.parametrize(
    "names",
    [
        [SAMPLE / "traj.dump", SAMPLE / "traj.data"],
        [SAMPLE / "traj.dcd", SAMPLE / "traj.data"],
        [SAMPLE / "traj.xtc", SAMPLE / "traj.data"],
        [DATA / f"engines/gromacs/heavy.{suffix}" for suffix in ("trr", "tpr", "edr")],
        [DATA / f"engines/openmm/{name}" for name in ("run.dcd", "run.pdb", "system.xml")],
    ],
    ids=lambda names: names[0].name,
)
def test_a_folder_whose_name_is_not_utf8(names):
    folder = os.fsdecode(b"M\xfcller")
    os.mkdir(folder)
    for name in names:
        shutil.copy(name, folder)
    outputs = ["-o", f"{folder}/t.parquet", "--plot", f"{folder}/t.svg"]
    done = subprocess.run(
        [*PROGRAM, "temp", f"{folder}/{names[0].name}", *outputs], capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert rb"M\xfcller" in done.stderr
    usual = run(f"temp {names[0]}")
    assert (b"\nengine " in done.stderr) == (
        "\nengine " in usual.err and len(names) > 2 and names[2].suffix == ".edr"
    )
    with open(f"{folder}/t.parquet", "rb") as file:
        assert pd.read_parquet(file).temp.tolist() == usual.table.temp.tolist()


GRO = "\n2\n    1AR      AR    1   0.100   0.100   0.100  0.1000  0.2000  0.3000\n" + (
    "    2AR      AR    2   1.100   0.100   0.100  0.3000  0.2000  0.1000\n2 2 2\n"
)
XYZ = '2\nLattice="9 0 0 0 9 0 0 0 9" Properties=species:S:1:pos:R:3:momenta:R:3\n' + (
    "Ar 1 1 1 1 2 3\nAr 5 1 1 3 2 1\n"
)


@pytest.fixture(params=[("a.gro", "title" + GRO), ("a.gro", GRO), ("a.xyz", XYZ)])
def frames(request, need):
    """Give a function that writes a file from its one frame, and runs it."""
    name, frame = request.param
    need("ase")

    def measured(arrange):
        Path(name).write_text(arrange(frame))
        return run(f"temp {name} --mass 40")

    return measured


@pytest.mark.parametrize("gap", ["\n", "\n\n", " \r\n\n\n"])
def test_blank_lines_between_frames_do_not_end_the_file(frames, gap):
    assert len(frames(lambda frame: frame + gap + frame + gap + frame + gap).table) == 3


def test_a_blank_line_within_a_frame_is_refused(frames):
    def arrange(frame):
        lines = frame.splitlines(keepends=True)
        return frame + "".join([*lines[:3], "\n", *lines[3:]]) + frame

    done = frames(arrange)
    assert done.status == 1
    assert "line" in done.err


@pytest.mark.parametrize("kept", [0, 30, -2])
def test_text_that_ends_in_zeros(frames, kept):
    done = frames(lambda frame: 2 * frame + frame[:kept] + "\0" * 3_000_000)
    assert len(done.table) == 2
    assert "incomplete" in done.err


LONG = "x" * 2_000_000 + "\n"


def test_the_limit_on_a_line_in_a_trajectory(frames):
    assert "a line of more than 1,048,576 bytes" in frames(lambda frame: frame + LONG + frame).err


@pytest.mark.parametrize("name", ["a.pdb", "a.psf", "a.prmtop", "a.top", "a.data", "in.long"])
def test_the_limit_on_a_line_in_other_files(name):
    Path(name).write_text(
        "title\n\n5 atoms\n1 atom types\n\n"[: None if "data" in name else 0] + LONG
    )
    done = run(f"temp {SAMPLE}/traj.dcd {'--input' if name == 'in.long' else '--top'} {name}")
    assert f"{name}, line " in done.err
    assert "a line of more than 1,048,576 bytes" in done.err
