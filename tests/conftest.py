import importlib
import os
import shutil

import numpy as np
import pytest
from helpers import FLOW, LMP

from trajtemp.core import compiled


def pytest_runtest_setup(item):
    if item.get_closest_marker("lammps") and not LMP:
        (pytest.fail if os.environ.get("TRAJTEMP_TEST_ALL") else pytest.skip)("no lammps extra")
    if item.get_closest_marker("gromacs") and not shutil.which("gmx"):
        (pytest.fail if os.environ.get("TRAJTEMP_TEST_ALL") else pytest.skip)("no gmx")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def random():
    return np.random.default_rng(20260)


@pytest.fixture
def flow(folder):
    """The stored flow, as traj.dump and traj.data in the working folder."""
    for name in ("traj.dump", "traj.data"):
        shutil.copyfile(FLOW / name, folder / name)


@pytest.fixture(params=["compiled", "numpy"])
def reader(request, monkeypatch):
    """Run a test with each of the two readers."""
    if request.param == "numpy":
        monkeypatch.setattr(compiled, "native", None)
    elif not compiled.native:
        pytest.skip("the extension is not built")


@pytest.fixture
def need():
    """Import an optional library. Without it the test is skipped, except in the full run."""
    return importlib.import_module if os.environ.get("TRAJTEMP_TEST_ALL") else pytest.importorskip
