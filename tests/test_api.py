"""The Python functions: their types, their signatures, and what they do with odd keywords."""

import inspect
import json
import os
import pickle
import pydoc
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, run

import trajtemp
from trajtemp.analysis.array_bias import StyleKeywords, style_keywords

COMMANDS = "temp com rotate partial ramp region profile deform compute info check".split()  # noqa: SIM905
CALLS = """\
from pathlib import Path
import trajtemp

trajtemp.profile("a.dcd", bins={"x": 10}, out="bin", average=True, top=Path("a"), step=None).temp
trajtemp.compute(["a", Path("b")], "compute t all temp", mass={1: 39.9}, units="real", id=["t"])
trajtemp.check(trajectory="a", target=300, bins="x 4", select="all").attrs
trajtemp.info("a", origin=(0, 0, 0))["frames"]
trajtemp.bias("partial", velocities=[[1, 2, 3]], masses=1, keep="x").values
trajtemp.temp("a", selct="all")  # wrong
trajtemp.temp("a", subtract="x")  # wrong
trajtemp.temp("a", average="no")  # wrong
trajtemp.temp("a", extra_dof="2")  # wrong
trajtemp.temp("a", units="reel")  # wrong
trajtemp.temp(7)  # wrong
trajtemp.partial("a")  # wrong
trajtemp.profile("a", bins="x 2", out="bins")  # wrong
trajtemp.partial("a", keep="x", ramp="vx 0 1 y 0 1")  # wrong
trajtemp.check("a", plot="a.png")  # wrong
trajtemp.bias("partial", velocities=[[1, 2, 3]], masses=1, kep="x")  # wrong
count: int = trajtemp.temp("a")  # wrong
"""
WRONG = {number for number, line in enumerate(CALLS.splitlines(), 1) if line.endswith("# wrong")}


def test_mypy_flags_just_the_wrong_calls(need):
    need("mypy")
    Path("calls.py").write_text(CALLS)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "calls.py"]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"MYPYPATH": str(ROOT)}
    )
    assert set(map(int, re.findall(r"calls.py:(\d+): error", done.stdout))) == WRONG, done.stdout


def test_pyright_flags_just_the_wrong_calls(need):
    need("pyright")
    Path("calls.py").write_text(CALLS)
    Path("pyrightconfig.json").write_text(json.dumps({"extraPaths": [str(ROOT)]}))
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable]
    done = subprocess.run([*command, "calls.py"], capture_output=True, text=True)
    errors = [
        one for one in json.loads(done.stdout)["generalDiagnostics"] if one["severity"] == "error"
    ]
    assert {error["range"]["start"]["line"] + 1 for error in errors} == WRONG, errors


@pytest.mark.parametrize("name", COMMANDS)
def test_the_signature_and_the_help_show_a_keyword_for_every_flag(name):
    function = getattr(trajtemp, name)
    flags = set(re.findall(r"^  (?:-\w, )?--([-\w]+)", run(f"{name} --help").out, re.MULTILINE))
    keywords = {flag.replace("-", "_") for flag in flags - {"help", "debug", "json"}}
    assert inspect.signature(function).parameters.keys() == keywords | {"trajectory", "client"}
    text = pydoc.render_doc(function, renderer=pydoc.plaintext)
    assert [keyword for keyword in keywords if f"\n    {keyword}\n" not in text] == []
    assert pickle.loads(pickle.dumps(function)) is function


def test_bias_shows_and_types_the_options_of_every_style():
    names = {"keep", "ramp", "lattice", "region", "intersect", "bins", "subtract", "out"}
    assert names <= inspect.signature(trajtemp.bias).parameters.keys()
    declared = {parameter.name: parameter.annotation for parameter in style_keywords()}
    assert StyleKeywords.__annotations__ == declared


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (trajtemp.check, {"plot": "p.png"}),
        (trajtemp.check, {"dof_rule": "lammps"}),
        (trajtemp.info, {"select": "type 1"}),
        (trajtemp.info, {"average": True}),
    ],
)
def test_an_ignored_option_warns(flow, function, options):
    with pytest.warns(trajtemp.TrajtempWarning, match=f"ignores {next(iter(options))}") as caught:
        function("traj.dump", **options)
    assert caught[0].filename == __file__
    function("traj.dump", average=False, plot=None)  # these ask for nothing


@pytest.mark.parametrize("word", ["no", "False", "0", "off"])
def test_a_word_is_not_taken_for_true(flow, word):
    with pytest.raises(trajtemp.UsageError, match="True or False"):
        trajtemp.temp("traj.dump", average=word)
