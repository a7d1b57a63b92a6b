"""Each threshold in following a script's groups, with an input a little to either side of it."""

from pathlib import Path
from types import SimpleNamespace as Stub

import numpy as np
import pytest
from helpers import run, write_dump

from trajtemp.core.frames import Box
from trajtemp.core.units import UNIT_STYLES
from trajtemp.physics.regions import Block
from trajtemp.system.script.group_members import TermReader

LOWER_HALF = Block((-np.inf,) * 3, (10, np.inf, np.inf))


@pytest.mark.parametrize(("on_surface", "doubtful"), [(9, 0), (11, 11)])
def test_a_few_atoms_may_lie_on_the_surface_of_a_region(on_surface, doubtful):
    positions = np.ones((10_000, 3))
    positions[:on_surface, 0] = 10
    system = Stub(first=None, converter=Stub(resolution=lambda _: 0.001))
    reader = TermReader(system, None, None)
    assert reader._rounded(LOWER_HALF, positions, np.ones(10_000, bool)) == doubtful


@pytest.mark.parametrize(
    ("units", "depth", "warns"),
    [("real", 0.9, True), ("real", 1.1, False), ("lj", 0.13, True), ("lj", 0.17, False)],
)
def test_an_atom_within_half_the_skin_of_a_periodic_face(units, depth, warns):
    warnings, box = [], Box.single(np.zeros(3), 20 * np.eye(3))
    system = Stub(box=Stub(value=box), units=UNIT_STYLES[units], dim=3)
    atoms = Stub(history=Stub(last_change=lambda *_: Stub(line=Stub(words=["run"]))))
    reader = TermReader(system, atoms, Stub(warn=lambda text, topic: warnings.append(text)))
    term = Stub(moment=1, line=Stub(from_command_line=False, where="in.run"))
    reader._warn_of_wrapping(term, LOWER_HALF, np.array([[depth, 5, 5]]), np.array([True]))
    assert bool(warnings) == warns


@pytest.mark.parametrize(("additions", "refused"), [(64, False), (65, True)])
def test_a_group_that_is_added_to_after_each_new_atom(random, additions, refused):
    write_dump("run.dump", random.normal(size=(1, additions, 3)), type=np.ones(additions, int))
    lines = ["region box block 0 10 0 10 0 10", "create_box 1 box", "mass 1 1"]
    lines += ["create_atoms 1 single 1 1 1", "group some type 1"] * additions
    Path("in.run").write_text("\n".join([*lines, "compute t some temp", "run 0", ""]))
    done = run("compute run.dump --input in.run")
    assert (done.status != 0, "change too often" in done.err) == (refused, refused), done.err
