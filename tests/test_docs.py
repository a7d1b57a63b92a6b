"""The examples in the docs and in the help run, and the docs name all that is public."""

import dataclasses
import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import DATA, ROOT, SAMPLE, run

import trajtemp
from trajtemp import api
from trajtemp.cli.commands import cli
from trajtemp.options import Options

PAGES = {page.name: page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def blocks(language):
    return [
        pytest.param(code, id=f"{name} {number}")
        for name, text in sorted(PAGES.items())
        for number, code in enumerate(re.findall(f"```{language}\n(.*?)```", text, re.DOTALL))
        if "venv" not in code
    ]


@pytest.fixture(autouse=True)
def repository():
    shutil.copytree(SAMPLE, "sample_data")
    os.symlink(DATA.parent, "tests")


@pytest.mark.parametrize("code", blocks("sh"))
def test_shell_examples_run(code):
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", code],
        capture_output=True,
        text=True,
        env=os.environ | path,
    )
    assert done.returncode == 0, done.stderr
    assert "error:" not in done.stderr


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code):
    names = {}
    exec(code, names)
    assert len(names) > 2


def test_docstring_examples():
    assert doctest.testmod(api) == (0, 2)


def test_the_readme_shows_the_real_output():
    done = run("profile sample_data/traj.dcd --bins x 10")
    lines = (done.err + done.out).splitlines()
    for shown in re.search("```text\n(.*?)```", PAGES["README.md"], re.DOTALL)[1].splitlines():
        assert any(line.startswith(shown.removesuffix("...")) for line in lines), shown


@pytest.mark.parametrize("name", cli.commands)
def test_every_command_has_an_example_that_runs(name, monkeypatch):
    monkeypatch.chdir("sample_data")
    examples = re.findall(r"^ +trajtemp (.*)", run(f"{name} --help").out, re.MULTILINE)
    assert examples
    for example in examples:
        assert run(example).status in ((0, 3) if name == "check" else (0,))


def test_shell_completion():
    words = {
        "_TRAJTEMP_COMPLETE": "bash_complete",
        "COMP_WORDS": "trajtemp temp --dof-rule e",
        "COMP_CWORD": "3",
    }
    offered = subprocess.check_output(
        [sys.executable, "-m", "trajtemp"], env=os.environ | words, text=True
    )
    assert offered.strip() == "plain,exact"


def test_the_public_surface_is_documented():
    names = [*trajtemp.__all__, *(option.name for option in dataclasses.fields(Options))]
    assert [name for name in names if f"`{name}`" not in PAGES["python.md"]] == ["__version__"]
    assert all(getattr(trajtemp, name) for name in trajtemp.__all__)


def test_the_layers_keep_apart():
    layers = {"read", "physics", "write"}
    for path in Path(trajtemp.__file__).parent.rglob("*.py"):
        layer, text = path.relative_to(Path(trajtemp.__file__).parent).parts[0], path.read_text()
        if layer in layers:
            assert not set(re.findall(r"from trajtemp\.(\w+)", text)) & (
                {"run", "cli"} | layers - {layer}
            ), path
