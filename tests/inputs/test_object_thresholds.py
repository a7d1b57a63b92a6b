"""An input on either side of each number that decides how a caller's Universe is read."""

from pathlib import Path
from types import SimpleNamespace as Some

import MDAnalysis
import numpy as np
import pytest

from trajtemp.formats.base import FrameRef
from trajtemp.inputs import objects


@pytest.mark.parametrize(
    ("mass", "length", "verdict"),
    [
        *[(1.008, length, True) for length in (0.09, 0.12)],
        *[(1.008, length, False) for length in (0.07, 0.14)],
        *[(mass, 0.1, True) for mass in (1.006, 1.009)],
        *[(mass, 0.1, False) for mass in (1.004, 1.011)],
    ],
)
def test_a_bond_to_hydrogen_is_in_nanometres(mass, length, verdict):
    universe = MDAnalysis.Universe.empty(2, trajectory=True)
    universe.add_TopologyAttr("masses", [12.0, mass])
    universe.add_TopologyAttr("bonds", [(0, 1)])
    universe.atoms.positions = np.outer([0, length], [1, 0, 0])
    assert objects._is_in_nanometres(universe) == verdict


@pytest.mark.parametrize(("interval", "found"), [(5.004, 5.0), (5.006, None)])
def test_frames_in_memory_are_whole_intervals_of_their_file_apart(monkeypatch, interval, found):
    Path("a.trr").touch()
    refs = [FrameRef(None, None, 1, None, time=time) for time in (0.0, 1.0)]
    file = Some(scan=lambda: refs, has_fixed_units=True)
    monkeypatch.setattr(objects, "open_file", lambda *_, **__: file)
    reader = Some(format="MEMORY", dt=interval, filename="a.trr", n_atoms=1)
    assert objects._interval_in_memory(reader) == found
