"""Tables and files: what is written, and that it appears whole or not at all."""

import json
import os
import pty
import re
import signal
import subprocess
import termios
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from helpers import DATA, PROGRAM, SAMPLE, TENSOR, expected, flow_frames, gas, run, write_dump

import trajtemp

pytestmark = pytest.mark.usefixtures("flow")

AXES = ["temp_x", "temp_y", "temp_z"]
STAMPS = ["frame", "step", "time"]
FRAME = ["count", "dof", "temp", "ke", *TENSOR, *AXES]
BIN = [
    "bin",
    "ix",
    "iy",
    "iz",
    "x",
    "y",
    "z",
    "count",
    "dof",
    "temp",
    "density",
    "vx",
    "vy",
    "vz",
    *AXES,
]
MEAN = ["frames", "temp_err", "temp_std"]


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ("", STAMPS + FRAME),
        ("--out bin", STAMPS + BIN),
        ("--average", FRAME + MEAN),
        ("--out bin --blocks 2 --by type", ["block", "group", *BIN, *MEAN]),
        (
            "--pressure --group a=all",
            [*STAMPS, "group", *FRAME, *(n.replace("tensor", "press") for n in TENSOR)],
        ),
    ],
)
def test_columns(options, columns):
    assert run(f"profile traj.dump --bins x 2 {options}").table.columns.tolist() == columns


def test_csv_parquet_and_data_frame_are_the_same():
    ours = trajtemp.profile("traj.dump", bins={"x": 90}, out="bin", group={"all": "all"})
    command = "profile traj.dump --bins x 90 --out bin --group all=all"
    pd.testing.assert_frame_equal(run(command).table, ours, check_exact=True)
    assert run(f"{command} -o t.parquet").out == ""
    pd.testing.assert_frame_equal(pd.read_parquet("t.parquet"), ours, check_exact=True)
    table = pq.read_table("t.parquet")
    assert table["temp"].null_count == ours.temp.isna().sum() > 0
    stored = json.loads(table.schema.metadata[b"trajtemp"])
    assert stored == pd.read_parquet("t.parquet").attrs
    for metadata in (stored, ours.attrs):
        assert (metadata["schema_version"], metadata["version"]) == (1, trajtemp.__version__)
        assert (metadata["units"]["style"], metadata["settings"]["dof_rule"]) == ("lj", "lammps")


def test_schema_1_still_reads():
    old, new = pd.read_parquet(DATA / "schema-1.parquet"), trajtemp.com("traj.dump")
    np.testing.assert_allclose(old.temp, expected("com").temp, rtol=1e-12)
    assert old.dtypes.to_dict().items() <= new.dtypes.to_dict().items()
    assert old.attrs["settings"].keys() <= new.attrs["settings"].keys()


def test_names_stay_text():
    rows = run(
        """temp traj.dump --stop 1 --group '=1+1=all' --group '@a,"b=type 1' --group 7=all"""
    ).out.splitlines()
    assert [row.split(",,")[1][:10] for row in rows[1:]] == [
        '"\'=1+1",24',
        '"\'@a,""b",',
        '"7",240,71',
    ]


@pytest.mark.parametrize("option", ["-o", "--velocities-out"])
@pytest.mark.parametrize("name", ["traj.dump", "traj.data", "link"])
def test_inputs_are_not_overwritten(option, name):
    os.symlink("traj.dump", "link")
    before = Path(name).read_bytes()
    assert run(f"temp traj.dump {option} {name}").status == 2
    assert Path(name).read_bytes() == before


def assert_untouched(*names):
    assert sorted(os.listdir()) == sorted(["traj.data", "traj.dump", *names])
    assert all(Path(name).read_text() == "old" for name in names)


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_an_error_leaves_older_files_intact(name):
    for older in (name, "t.png"):
        Path(older).write_text("old")
    Path("traj.dump").write_bytes(Path("traj.dump").read_bytes()[:-20])
    assert run(f"temp traj.dump --strict -o {name} --plot t.png").status == 1
    assert_untouched(name, "t.png")


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_full_disk_leaves_an_older_file_intact(name):
    Path(name).write_text("old")
    command = (
        f"ulimit -f 1; exec {' '.join(PROGRAM)} profile traj.dump --bins x 50 --out bin -o {name}"
    )
    done = subprocess.run(["sh", "-c", command], capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith(f"trajtemp: error: {name} cannot be written")
    assert_untouched(name)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_an_older_file_intact(number):
    Path("t.csv").write_text("old")
    command = [*PROGRAM, "temp", "-", "--top", "traj.data", "-o", "t.csv"]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=restore
    ) as process:
        process.stdin.write(b"".join(flow_frames()) * 50)
        process.stdin.flush()
        for _ in range(3000):
            if len(os.listdir()) > 3:
                break
            time.sleep(0.01)
        process.send_signal(number)
        assert process.wait(30) == 128 + number
        assert b"Traceback" not in process.stderr.read()
    assert_untouched("t.csv")


def test_standard_output_by_name_and_named_pipes():
    table = run("temp traj.dump").out
    assert (
        subprocess.check_output(
            [*PROGRAM, "temp", "traj.dump", "-q", "-o", "/dev/stdout"], text=True
        )
        == table
    )
    os.mkfifo("pipe")
    received = []
    listener = threading.Thread(target=lambda: received.append(Path("pipe").read_text()))
    listener.start()
    assert run("temp traj.dump -o pipe").status == 0
    listener.join()
    assert received == [table]


@pytest.mark.parametrize("more", ["", "--velocities-out v.dump"])
def test_head_ends_quietly_and_other_files_are_finished(more):
    command = f"{' '.join(PROGRAM)} profile traj.dump --bins x 9000 --out bin -q {more} | head -1"
    done = subprocess.run(["bash", "-o", "pipefail", "-c", command], capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.count("\n")) == (0, "", 1)
    assert Path("v.dump").exists() == bool(more)


def test_a_traceback_appears_only_under_debug():
    for flags, shown in (([], False), (["--debug"], True)):
        done = subprocess.run([*PROGRAM, "temp", "nothing", *flags], capture_output=True, text=True)
        assert ("Traceback" in done.stderr) == shown


def terminal_text(*options):
    """Run a profile of the sample data, and return what it shows on a terminal's standard error."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))  # a new terminal has no columns to draw a bar in
    command = [*PROGRAM, "profile", f"{SAMPLE}/traj.dump", "--bins", "x", "10", "-o", "t.csv"]
    settings = {"PYTHONIOENCODING": "utf-8", "TQDM_MININTERVAL": "0"}  # draw every update
    subprocess.run([*command, *options], stderr=theirs, check=True, env=os.environ | settings)
    os.close(theirs)
    screen = b""
    try:
        while chunk := os.read(ours, 4096):
            screen += chunk
    except OSError:
        os.close(ours)
    return screen.decode()


def test_a_terminal_gets_a_progress_bar_and_a_sketch():
    screen = terminal_text()
    bars = re.findall(r"(\d+)%\|[^|]+\| \[[\d:<]+, (\d+) frames\]", screen)
    assert bars[-1:] == [("100", "29")]  # steps 0 to 1680, every 60
    lines = screen.splitlines()
    assert lines[-3].startswith("temp(x)      ▁▁▁▁")
    assert lines[-2].startswith("vy(x)")
    assert pd.read_csv("t.csv").columns.tolist() == STAMPS + FRAME


def test_no_progress_bar_is_drawn_under_quiet_or_off_a_terminal():
    assert terminal_text("--quiet") == ""
    assert "%|" not in run(f"profile {SAMPLE}/traj.dump --bins x 10 -o t.csv").err


def test_output_is_the_same_for_any_number_of_threads(random, monkeypatch):
    monkeypatch.setattr("trajtemp.pipeline.batches.BATCH_ATOMS", 500)
    write_dump("a.dump", gas(random, 60, np.ones(99)), 1, random.uniform(0, 10, (60, 99, 3)))
    for command in (
        "profile a.dump --bins x 3 --out bin",
        "com a.dump --average",
        f"temp {DATA}/rigidwater-4fs/traj.xtc",
    ):
        assert len({run(f"{command} -j {jobs}").out for jobs in (1, 2, 5)}) == 1


def test_small_jobs_import_no_heavy_library():
    code = (
        "import sys, runpy\ntry: runpy.run_module('trajtemp', run_name='__main__')\n"
        "except SystemExit: print('loaded', "
        "*{'numpy', 'MDAnalysis', 'pandas', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    for words, loaded in (
        (["--help"], "loaded"),
        (["com", "traj.dump", "--select", "type 2", "-o", "t.parquet"], "loaded numpy"),
    ):
        assert (
            subprocess.check_output([PROGRAM[0], "-c", code, *words], text=True).splitlines()[-1]
            == loaded
        )


@pytest.mark.parametrize(
    ("options", "texts"),
    [
        ("temp --by type --blocks 2", ["temperature (K)", "time (fs)", "type 2: ", "block means"]),
        ("profile --bins x 10", ["x (Å)", "streaming velocity (Å/fs)", "density (g/cm³)", "mean "]),
        ("profile --bins x 5 --out bin --blocks 2", ["block 2", "streaming vy"]),
        ("profile --bins xz 5 3 --by type", ["z (Å)", "temperature (K)"]),
        ("profile --bins xyz 5 2 2", ["through y"]),
    ],
)
def test_plots_carry_their_labels(options, texts):
    assert run(f"{options} {SAMPLE}/traj.dump --timestep 5 --plot p.svg").status == 0
    assert all(text in Path("p.svg").read_text() for text in texts)


@pytest.mark.parametrize(("suffix", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_plot_formats(suffix, magic):
    trajtemp.temp("traj.dump", plot=f"p.{suffix}")
    assert Path(f"p.{suffix}").read_bytes().startswith(magic)
