"""A careless command replaces nothing of value, and output is written or reported."""

import gzip
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, FLOW, PROGRAM, SAMPLE, gas, run, write_dump

pytestmark = pytest.mark.usefixtures("flow")

COMMAND = " ".join(PROGRAM)


def shell(command, **settings):
    return subprocess.run(
        ["bash", "-c", command], capture_output=True, text=True, env=os.environ | settings
    )


@pytest.mark.parametrize("flag", ["-o", "--velocities-out"])
@pytest.mark.parametrize(
    "source",
    [
        FLOW / "part.700.dump",
        FLOW / "full.dump",
        FLOW / "traj.lammpsbin",
        FLOW / "traj.data",
        FLOW / "in.lammps",
        FLOW / "log.lammps",
        SAMPLE / "traj.xtc",
        DATA / "gromacs/mdvv.tpr",
        DATA / "engines/gromacs/topol.top",
        DATA / "engines/openmm/run.pdb",
        DATA / "engines/openmm/system.xml",
    ],
    ids=lambda path: path.name,
)
def test_the_files_of_a_simulation_are_never_replaced(source, flag):
    os.mkdir("other")
    for content in (source.read_bytes(), gzip.compress(source.read_bytes())):
        Path("other/result").write_bytes(content)
        done = run(f"temp traj.dump {flag} other/result")
        assert done.status == 2
        assert "would be overwritten" in done.err
        assert Path("other/result").read_bytes() == content


def test_a_pattern_after_a_forgotten_name():
    for step in (700, 707, 714):
        shutil.copy(FLOW / f"part.{step}.dump", f"d.{step}.dump")
    assert shell(f"{COMMAND} temp --top traj.data -o d.*.dump").returncode == 2
    assert Path("d.700.dump").read_bytes() == (FLOW / "part.700.dump").read_bytes()


@pytest.mark.parametrize(
    "options",
    [
        "-o a.csv --plot a.svg",
        "-o a.dump --average",
        "-o in.results --by type --plot a.pdf",
        "-o a.parquet --plot a.png",
        "--velocities-out a.dump",
    ],
)
def test_older_outputs_are_replaced(options):
    assert run(f"temp traj.dump {options}").status == 0
    assert run(f"com traj.dump {options}").status == 0


def test_plain_notes_are_replaced_unless_they_are_read_only():
    for mode, status in ((0o444, 1), (0o644, 0)):
        name = Path(f"{mode}.txt")
        name.write_text("older results\n")
        name.chmod(mode)
        assert run(f"temp traj.dump -o {name}").status == status
        assert (name.read_text() == "older results\n") == bool(status)


@pytest.mark.parametrize("where", ["2>&1 | head -3", "2>&1 | true", "2>/dev/full"])
def test_the_file_is_written_when_nobody_reads_the_account(where):
    done = shell(f"set -o pipefail; {COMMAND} temp traj.dump --average -o ok.csv {where}")
    assert done.returncode == 0
    assert Path("ok.csv").read_text() == run("temp traj.dump --average").out


@pytest.mark.parametrize("command", ["temp traj.dump --by type", "info traj.dump --json"])
def test_a_short_write_is_an_error_when_python_does_not_buffer(command):
    Path("out").write_text("x" * 900)
    done = shell(f"ulimit -f 1; {COMMAND} {command} -q >> out", PYTHONUNBUFFERED="1")
    assert done.returncode == 1
    assert "standard output" in done.stderr


@pytest.mark.parametrize("name", ["../outside", "/tmp/outside", ".."])
def test_an_id_cannot_leave_the_folder(name):
    os.mkdir("out")
    Path("in.run").write_text(f"compute {name} all temp\n")
    before = sorted(os.listdir())
    done = run("compute traj.dump --input in.run -o 'out/{id}.csv'")
    assert "cannot be part of a file's name" in done.err
    assert (sorted(os.listdir()), os.listdir("out")) == (before, [])


def test_control_characters_reach_neither_the_terminal_nor_an_svg(random):
    name = "a\x1b]0;title\x07.dump"
    write_dump(name, gas(random, 2, np.ones(40)), type=np.array(["A\x9b2J", "B\u202e"] * 20))
    Path("in.run").write_text("compute t\x1b[2J all temp\n")
    shown = ""
    for words in (
        ["compute", "--input", "in.run", "--by", "type", "--plot", "a.svg"],
        ["temp", "--select", "type C"],
        ["info"],
        ["check"],
    ):
        done = subprocess.run([*PROGRAM, *words, name], capture_output=True, text=True)
        shown += done.stdout + done.stderr
    for text in (shown, Path("a.svg").read_text()):
        assert not set(text) & set("\x1b\x07\x9b\u202e")
        assert r"a\x1b]0;title\x07.dump" in text
        assert r"A\x9b2J" in text
