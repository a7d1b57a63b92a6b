"""The interface that has been released. Later releases may add to it, and no more."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from helpers import DATA, FLOW, SAMPLE, UNEQUAL_TYPES, expected, run

import trajtemp

pytestmark = pytest.mark.usefixtures("flow")

NAMES = (
    "Bias InputError TrajtempError TrajtempWarning UsageError __version__ bias check com compute "
    "deform full info partial profile ramp region rotate temp"
)

SYSTEM = (
    "--top --input --mass --guess-masses --units --dim --origin --timestep --frame-interval "
    "--velocities --max-error --reader -q --quiet -j --jobs --scheduler --debug -h --help "
    "--alone"
)
MEASURING = (
    f"{SYSTEM} --select --start --stop --step --strict --constraints --shake --rigid --rigid-body "
    "--fix-dof --extra-dof"
)
TABLE = (
    f"{MEASURING} --group --by --dof-rule -o --output --format --average --blocks --plot "
    "--pressure --velocities-out --rescale --configurational --rerun --engine --trust-forces "
    "--motion --shells --column --index "
    "--bins --bin-width --bin-range --center --axis --fold --out --fit --interface --flux"
)
FLAGS = dict.fromkeys(["temp", "full", "com", "rotate", "deform"], TABLE) | {
    "partial": f"{TABLE} --keep",
    "ramp": f"{TABLE} --ramp --lattice",
    "region": f"{TABLE} --region --intersect --lattice",
    "profile": f"{TABLE} --bins --subtract --out",
    "compute": f"{TABLE} -c --command --id --lattice",
    "info": f"{SYSTEM} --json",
    "check": f"{MEASURING} --target --bins --tolerance --json",
    "completion": "--help",
}
CHOICES = {
    "units": ["lj", "real", "metal", "si", "cgs", "electron", "micro", "nano"],
    "dim": [2, 3],
    "reader": ["auto", "mdanalysis"],
    "by": ["type", "element", "resname", "molecule", "residue", "moltype", "tc-grp"],
    "constraints": ["auto", "none", "water", "h-bonds", "all-bonds"],
    "dof_rule": ["lammps", "lammps-2021", "exact"],
    "format": ["csv", "parquet", "xvg"],
}

# Every shared keyword but `client` and `quiet`, as the metadata records it when none is given.
SETTINGS = dict.fromkeys(
    "top input origin timestep frame_interval velocities select by start stop extra_dof fix_dof "  # noqa: SIM905
    "shake output format blocks plot velocities_out rescale jobs scheduler".split()
) | {
    "mass": {},
    "guess_masses": False,
    "units": "lj",
    "dim": 3,
    "max_error": 0.02,
    "reader": "auto",
    "group": {},
    "step": 1,
    "strict": False,
    "constraints": [],
    "rigid": [],
    "rigid_body": [],
    "dof_rule": "lammps",
    "average": False,
    "pressure": False,
}
# Each function's own keywords, and how the metadata records them.
OWN = {
    "temp": ({}, {}),
    "full": ({}, {"command": "temp"}),
    "com": ({}, {}),
    "rotate": ({"select": "id 1:2"}, {}),
    "partial": ({"keep": "yz"}, {}),
    "ramp": ({"ramp": ["vx", 0, 8.0, "y", 2, 12], "lattice": 1.5}, {}),
    "region": ({"region": ["sphere 0 5 0 4"], "intersect": True, "lattice": "1,1,2"}, {}),
    "profile": ({"bins": {"x": 2}, "subtract": "x", "out": "bin"}, {}),
    "compute": (
        {"command": "compute t all temp", "id": ["t"], "lattice": None},
        {"command": "compute", "lines": "compute t all temp"},
    ),
}

STAMPS = "frame step time"
TENSOR = "tensor_xx tensor_yy tensor_zz tensor_xy tensor_xz tensor_yz"
FRAME = f"count dof temp ke {TENSOR} temp_x temp_y temp_z"
BIN = "bin ix iy iz x y z count dof temp density vx vy vz temp_x temp_y temp_z"
MEAN = "frames temp_err temp_std"


def test_public_names():
    assert set(NAMES.split()) <= set(trajtemp.__all__)
    assert all(getattr(trajtemp, name) for name in NAMES.split())
    assert issubclass(trajtemp.InputError, trajtemp.TrajtempError)
    assert issubclass(trajtemp.UsageError, trajtemp.TrajtempError)
    assert issubclass(trajtemp.UsageError, ValueError)
    assert issubclass(trajtemp.TrajtempWarning, UserWarning)


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    spellings = re.findall(r"^  (-[-\w]+)(?:, (--[-\w]+))?", run(f"{command} --help").out, re.M)
    assert set(FLAGS[command].split()) <= {flag for pair in spellings for flag in pair}


@pytest.mark.parametrize(("name", "choice"), [(n, c) for n in CHOICES for c in CHOICES[n]])
def test_choices(name, choice):
    """The missing file is found only after the options have been accepted."""
    assert run(f"temp missing --{name.replace('_', '-')} {choice}").status == 1
    with pytest.raises(trajtemp.InputError, match="No such file"):
        trajtemp.temp("missing", **{name: choice})


@pytest.mark.filterwarnings("ignore:the lammps rule gives:trajtemp.TrajtempWarning")
@pytest.mark.parametrize("name", OWN)
def test_keywords_and_their_record_in_the_metadata(name):
    own, recorded = OWN[name]
    defaults = dict.fromkeys([*SETTINGS, "client", "quiet"]) | {"quiet": True}
    table = getattr(trajtemp, name)(trajectory="traj.dump", **defaults | own)
    settings = {"command": name, "trajectory": ["traj.dump"]} | SETTINGS | own | recorded
    assert settings.items() <= table.attrs["settings"].items()


def test_metadata_keys():
    attrs = trajtemp.profile("traj.dump", bins="x 2", select="type 1 3", output="t.parquet").attrs
    stored = json.loads(pq.read_schema("t.parquet").metadata[b"trajtemp"])
    assert attrs["warnings"] == []
    for metadata in (attrs, stored, pd.read_parquet("t.parquet").attrs):
        assert metadata.keys() >= {"schema_version", "version", "units", "settings", "account"}
        assert metadata["schema_version"] == 1
        assert metadata["units"].keys() >= {
            *("style", "temperature", "energy", "mass", "length"),
            *("time", "velocity", "pressure", "density"),
        }
        assert metadata["account"].keys() >= {
            *("trajectory", "topology", "units", "masses"),
            *("atoms", "velocities", "constraints", "dof"),
        }
    assert "mean" in attrs["account"]
    assert "origin" in trajtemp.profile(SAMPLE / "traj.dcd", bins="x 2", stop=9).attrs["account"]
    assert "input" in trajtemp.temp("traj.dump", input=FLOW / "in.lammps").attrs["account"]


@pytest.mark.parametrize(
    ("command", "columns"),
    [
        ("temp", f"{STAMPS} {FRAME}"),
        ("profile --bins x 2 --out bin", f"{STAMPS} {BIN}"),
        ("temp --average", f"{FRAME} {MEAN}"),
        ("profile --bins x 2 --out bin --blocks 2 --by type", f"block group {BIN} {MEAN}"),
        (
            "compute -c 'compute t all temp' --pressure --group a=all",
            f"{STAMPS} compute group {FRAME} {TENSOR.replace('tensor', 'press')}",
        ),
    ],
)
def test_columns(command, columns):
    assert run(f"{command} traj.dump").table.columns.tolist() == columns.split()


@pytest.mark.parametrize(
    "options",
    [
        {"top": Path("traj.data"), "mass": None, "step": None, "max_error": None},
        {"timestep": "0.003", "extra_dof": "3", "origin": None},
        {"timestep": np.float32(0.003), "dim": np.int64(3), "jobs": np.int32(1)},
        {"strict": np.True_, "guess_masses": 0, "pressure": 1, "average": np.False_},
        {"strict": "yes", "constraints": ["none"], "rigid": (), "group": {}},
        {"mass": {}, "constraints": "none", "start": -4, "stop": 4, "quiet": False},
    ],
)
def test_forms_of_values(options):
    ours = trajtemp.com([Path("traj.dump")], **options)
    np.testing.assert_allclose(ours.temp, expected("com").temp, rtol=1e-12)


@pytest.mark.parametrize(
    "mass", [2, "2", "1=2,2=2,3=2", ["1=2", "2=2,3=2"], {1: 2, "2": 2.0, "*": np.float64(2)}]
)
@UNEQUAL_TYPES
def test_forms_of_masses(mass):
    velocities = np.loadtxt("traj.dump", skiprows=9, max_rows=240)[:, 5:]
    assert trajtemp.temp("traj.dump", mass=mass).ke[0] == pytest.approx((velocities**2).sum())


def test_computes_second_argument():
    for command in ("compute t all temp/com", ["compute t all temp/com"]):
        ours = trajtemp.compute("traj.dump", command)
        np.testing.assert_allclose(ours.temp, expected("com").temp, rtol=1e-12)


def test_wrong_calls():
    with pytest.raises(trajtemp.UsageError, match="Did you mean select"):
        trajtemp.temp("traj.dump", selection="all")
    with pytest.raises(trajtemp.UsageError, match="no option subtract"):
        trajtemp.com("traj.dump", subtract="x")
    with pytest.raises(TypeError, match="bins"):
        trajtemp.profile("traj.dump")


@pytest.mark.filterwarnings("ignore:.* ignores :trajtemp.TrajtempWarning")
def test_reports_take_every_shared_keyword():
    options = dict.fromkeys(SETTINGS) | {"plot": "p.png", "output": "t.csv", "by": "type"}
    assert trajtemp.info("traj.dump", **options)["frames"] == 4
    findings = trajtemp.check("traj.dump", target=1, bins={"x": 2}, tolerance=0.5, **options)
    assert findings.attrs["frames"] == 4
    assert sorted(os.listdir()) == ["traj.data", "traj.dump"]


def test_keys_of_info():
    report = json.loads(run(f"info {SAMPLE}/traj.dcd --json").out)
    assert report.keys() >= {
        *("trajectory", "format", "writer", "frames", "steps", "time", "atoms", "columns"),
        *("topology", "units", "dim", "types", "masses", "box", "velocities", "constraints"),
        *("missing", "command", "warnings", "input"),
    }
    assert report["steps"].keys() >= {"first", "last", "every", "even"}
    assert report["time"].keys() >= {"first", "last", "interval"}
    assert report["atoms"].keys() >= {"first", "least", "most"}
    assert report["units"].keys() >= {"style", "temperature", "source"}
    assert report["types"][0].keys() >= {"type", "count", "mass"}
    assert report["box"].keys() >= {"origin", "edges", "periodic"}
    assert report["velocities"].keys() >= {"source", "error", "usable", "detail", "frames"}


def test_keys_of_check():
    keys = {"ok", "frames", "temp", "unit", "equilibrated_from", "warnings"}
    columns = ["check", "verdict", "effect", "error", "detail"]
    report, findings = json.loads(run("check traj.dump --json").out), trajtemp.check("traj.dump")
    assert report.keys() >= keys | {"findings"}
    assert report["findings"][0].keys() >= set(columns)
    assert findings.attrs.keys() >= keys
    assert findings.columns.tolist() == columns
    checks = ["drift", "target", "com", "types", "axes", "molecules", "maxwell"]
    assert findings.check.tolist()[:7] == checks


def test_the_bias_of_arrays():
    arrays = {"velocities": [[1, 0, 0], [3, 0, 0]], "masses": [1, 1], "positions": np.eye(3)[:2]}
    box = {"box": [4, 4, 4], "origin": 0, "periodic": True, "box_rate": None, "origin_rate": 0}
    bias = trajtemp.bias("profile", **arrays, **box, bins={"z": 2}, subtract="x", out="tensor")
    assert isinstance(bias, trajtemp.Bias)
    assert bias.values.tolist() == [[2, 0, 0]] * 2
    assert bias.restore(thermal=bias.remove(velocities=np.ones(3))).tolist() == [[1, 1, 1]] * 2
    assert not trajtemp.bias(style="full", **arrays).values.any()
    assert trajtemp.Bias(values=np.ones(3)).remove([1, 1, 1]).tolist() == [0, 0, 0]
    for style, wrong in (("com", {"keep": "x"}), ("partial", {}), ("warm", {})):
        with pytest.raises(trajtemp.UsageError):
            trajtemp.bias(style, **arrays, **wrong)


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("temp traj.dump", 0),
        ("--version", 0),
        ("info traj.dump", 0),
        (f"check {DATA}/gromacs/mdvv.trr --target 300", 0),
        ("temp missing.dump", 1),
        ("temp traj.dump -o missing/t.csv", 1),
        ("temp traj.dump --step 0", 2),
        ("temp traj.dump --no-such-flag", 2),
        ("profile traj.dump", 2),
        (f"check {DATA}/gromacs/mdvv.trr --target 900", 3),
    ],
)
def test_exit_statuses(command, status):
    """test_output.py has those of signals and of a closed pipe."""
    assert run(command).status == status
