"""A request is the same after its command as before."""

import copy
import shutil
from pathlib import Path

import pytest
from helpers import SAMPLE

from trajtemp.analysis.check import check
from trajtemp.analysis.info import info
from trajtemp.analysis.requests import CheckRequest, Info
from trajtemp.analysis.temperature import analyse
from trajtemp.core.provenance import Listener
from trajtemp.styles.standard import Temp


def table(request, listener):
    analyse(request, listener, keep=True)


def values(request):
    return copy.deepcopy(
        {name: getattr(request, name) for name in request.options()} | {"": request.given}
    )


@pytest.mark.parametrize(("kind", "command"), [(Temp, table), (CheckRequest, check), (Info, info)])
def test_files_among_the_paths_units_of_time_and_names_of_groups(kind, command):
    Path("groups.ndx").write_text("[ First ]\n" + " ".join(map(str, range(1, 301))))
    selection = {} if kind is Info else {"select": "First"}
    paths = [str(SAMPLE / "traj.dcd"), str(SAMPLE / "traj.data"), "groups.ndx"]
    request = kind(paths, timestep="5fs", stop=30, **selection)
    before = values(request)
    command(request, Listener())
    assert values(request) == before
    assert request.top is request.index is None


@pytest.mark.lammps
def test_the_script_that_is_found_for_a_rerun():
    for name in ("coarse.dump.gz", "in.coarse"):
        shutil.copy(SAMPLE / name, ".")
    shutil.copy(SAMPLE / "traj.data", ".")
    request = Temp("coarse.dump.gz", rerun=True, average=True, max_error=0.5)
    before = values(request)
    table(request, Listener())
    assert values(request) == before


def test_an_option_cannot_be_set():
    with pytest.raises(AttributeError, match="never changed"):
        Temp("traj.dump").top = "traj.data"
