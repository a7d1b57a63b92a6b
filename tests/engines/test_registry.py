"""A new engine is one folder and one entry of the registry."""

import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, KB, SAMPLE, gas, run

import trajtemp.engines
from trajtemp.core.stream import Stream
from trajtemp.engines import registry

MASS, ATOMS, FRAMES = 40.0, 200, 12
TOY = registry.Entry("toy", heads=(rb"\ATOY ",), beside=("*.toylog",))


@pytest.fixture
def temperatures(random, monkeypatch):
    """Register the toy engine, write a run of it, and return the temperatures of its frames."""
    folder = str(Path(__file__).parent / "more_engines")
    monkeypatch.setattr(trajtemp.engines, "__path__", [*trajtemp.engines.__path__, folder])
    monkeypatch.setattr(registry, "ENTRIES", [*registry.ENTRIES, TOY])
    velocities = gas(random, FRAMES, np.full(ATOMS, MASS), 300 * KB)
    values = MASS * (velocities**2).sum(axis=(1, 2)) / (3 * ATOMS * KB)
    steps = 10 * np.arange(FRAMES)
    frames = np.column_stack([steps, velocities.reshape(FRAMES, -1)])
    np.savetxt("run.toy", frames, "%.12g", header="TOY FRAMES", comments="")
    log = np.column_stack([steps, values])
    np.savetxt("run.toylog", log, "%.8g", header=f"TOY LOG\nmass {MASS}", comments="")
    yield values
    sys.modules.pop("trajtemp.engines.toy", None)


def test_it_gives_a_temperature_with_its_stated_mass(temperatures):
    ran = run("temp run.toy")
    np.testing.assert_allclose(ran.table.temp, temperatures, rtol=1e-8)
    assert "40 (run.toylog)" in ran.err


def test_its_record_is_a_witness(temperatures):
    assert "agrees with run.toylog" in run("temp run.toy").err
    assert "does not give the temperature in run.toylog" in run("temp run.toy --mass 20").err


def test_it_refuses_its_other_files(temperatures):
    ran = run("temp run.toylog")
    assert (ran.status, "Toy's log is no trajectory" in ran.err) == (1, True)


def test_it_is_not_imported_for_another_run(temperatures):
    assert run(f"temp {SAMPLE}/traj.dump").status == 0
    assert "trajtemp.engines.toy" not in sys.modules


def test_no_sign_is_too_narrow_for_a_stored_file():
    """Whatever an engine would take, if it were asked, must make the registry ask it."""
    for path in map(str, filter(Path.is_file, DATA.rglob("*"))):
        with Stream(path) as stream:
            head = stream.peek()
        for entry in registry.ENTRIES:
            engine = entry.engine
            takes = any(one.recognises(head, path) for one in engine.file_classes())
            takes |= bool(engine.refusal(head)) or engine.is_topology(path, head)
            assert entry.matches(path, head) or not takes, (path, entry.package)
