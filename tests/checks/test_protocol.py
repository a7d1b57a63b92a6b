"""A new check is one class and one line of the list."""

import pytest
from helpers import SAMPLE, run

from trajtemp.checks import CHECKS
from trajtemp.core.frames import Needs
from trajtemp.pipeline.check import Check, Doubt


class CountsFrames(Check):
    size = None

    def start(self):
        self.frames = []
        return Needs(positions=(True, True, True))

    def on_batch(self, batch):
        assert not hasattr(self, "run")
        assert batch.loaded.frames.positions is not None
        return batch.loaded.frames.index.tolist()

    def add(self, seen):
        self.frames += seen
        return ()

    def finish(self):
        in_order = self.frames == sorted(self.frames)
        cause = f"{len(self.frames)} frames of {self.run.system.frame.size} atoms, {in_order}"
        yield Doubt("frames", cause, "Do nothing", self.size)


@pytest.fixture
def listed(monkeypatch):
    monkeypatch.setattr("trajtemp.pipeline.batches.BATCH_ATOMS", 1000)
    CHECKS.append(CountsFrames)
    yield
    CHECKS.remove(CountsFrames)


@pytest.mark.parametrize("command", ["temp", "check"])
def test_it_sees_every_batch_in_order(listed, command):
    err = run(f"{command} {SAMPLE}/traj.dump --stop 7 -q").err
    assert "warning: 7 frames of 576 atoms, True. Do nothing." in err


@pytest.mark.parametrize(("size", "is_shown"), [(0.009, False), (0.011, True)])
def test_a_doubt_is_shown_from_one_percent(listed, monkeypatch, size, is_shown):
    monkeypatch.setattr(CountsFrames, "size", size)
    assert ("Do nothing" in run(f"temp {SAMPLE}/traj.dump").err) == is_shown


def test_one_that_does_not_apply_is_left_out(listed, monkeypatch):
    monkeypatch.setattr(CountsFrames, "start", lambda self: None)
    assert "Do nothing" not in run(f"temp {SAMPLE}/traj.dump").err
