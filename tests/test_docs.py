"""The examples in the docs and in the help run, and the docs name all that is public."""

import doctest
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, MDANALYSIS_DCD_NOTICE, ROOT, SAMPLE, expected, run

import trajtemp
from trajtemp import api
from trajtemp.cli.commands import cli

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


# In these checks velocities come from positions 50 fs apart, which costs up to 0.2% in T.
# The four frames at each end have no row.
def check_table(names):
    steps, temperatures = np.loadtxt(SAMPLE / "thermal.txt")[4:-4].T
    np.testing.assert_array_equal(names["table"].step, steps)
    np.testing.assert_allclose(names["table"].temp, temperatures, rtol=2e-3)


def check_krypton(names):
    theirs = expected("krypton", DATA / "sample")[4:-4]
    np.testing.assert_array_equal(names["krypton"].step, theirs.step)
    np.testing.assert_allclose(names["krypton"].temp, theirs.temp, rtol=2e-3)


def check_bins(names):
    theirs = expected("bins", DATA / "sample")
    np.testing.assert_allclose(names["bins"]["count"], theirs["count"], rtol=1e-9)
    # LAMMPS weights frames equally, and we by their degrees of freedom, which may add 0.1%.
    np.testing.assert_allclose(names["bins"].temp, theirs.temp, rtol=3e-3)


def slab_velocities(names):
    """Return the mean velocity of each atom's slab: one of five along y, in a box of 10."""
    slab = (names["x"][:, 1] // 2).astype(int)
    return np.array([names["v"][slab == number].mean(axis=0) for number in range(5)])[slab]


def check_bias(names):
    np.testing.assert_allclose(names["bias"].values, slab_velocities(names), atol=1e-12)


def check_cooled(names):
    flow = slab_velocities(names)
    np.testing.assert_allclose(names["cooled"], flow + 0.9 * (names["v"] - flow), atol=1e-12)


CHECKS = {  # by the variable that an example assigns
    "table": check_table,
    "krypton": check_krypton,
    "bins": check_bins,
    "bias": check_bias,
    "cooled": check_cooled,
}


@pytest.mark.parametrize("code", blocks("python"))
@MDANALYSIS_DCD_NOTICE
def test_python_examples_give_the_right_numbers(code):
    names = {}
    exec(code, names)
    checks = [check for name, check in CHECKS.items() if name in names]
    assert checks, "This example assigns no variable that has an entry in CHECKS. Add one."
    for check in checks:
        check(names)


def test_every_check_has_an_example():
    code = "".join(example.values[0] for example in blocks("python"))
    assert set(CHECKS) <= set(re.findall(r"^(\w+) = ", code, re.MULTILINE))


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


def test_the_paths_in_the_page_on_development_exist():
    for path in re.findall(
        r"`([\w./]+(?:\.py|/))`", (ROOT / "docs/development.md").read_text("utf-8")
    ):
        assert (ROOT / path).exists() or any(ROOT.glob(f"trajtemp/**/{path.rstrip('/')}")), path


def test_the_public_names_are_documented():
    assert [name for name in trajtemp.__all__ if f"`{name}`" not in PAGES["python.md"]] == []


@pytest.mark.parametrize("page", ["options.md", "formats.md"])
def test_generated_tables_are_up_to_date(page):
    """Run `python docs/generate.py` if they are not."""
    regenerated = runpy.run_path(str(ROOT / "docs/generate.py"))["regenerated"]
    assert "<!-- generated" in PAGES[page]
    assert regenerated(PAGES[page]) == PAGES[page]
