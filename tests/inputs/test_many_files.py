"""Runs in thousands of files, under the limits that clusters set."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import PROGRAM, frame_text, gas


def limited(limits, arguments):
    command = f"ulimit {limits}; {' '.join(PROGRAM)} temp {arguments} --units lj --mass 1 -o t.csv"
    done = subprocess.run(["bash", "-c", f"{command} --extra-dof 0 -j 2"], capture_output=True)
    assert done.returncode == 0, done.stderr
    return pd.read_csv("t.csv")


def test_a_file_for_each_frame(random):
    velocities = gas(random, 5000, np.ones(5))
    for step, frame in enumerate(velocities):
        Path(f"d.{step}").write_text(frame_text(step, {"id": np.arange(5) + 1, "vx vy vz": frame}))
    table = limited("-v 2000000", "'d.*'")
    np.testing.assert_allclose(table.temp, (velocities**2).mean(axis=(1, 2)), rtol=1e-12)


@pytest.mark.parametrize("options", ["", "--start -2"])
def test_a_file_for_each_of_4096_ranks(random, options):
    velocities = gas(random, 3, np.ones(2 * 4096))
    for rank in range(4096):
        rows = np.array([2 * rank, 2 * rank + 1])
        frames = [{"id": rows + 1, "vx vy vz": frame[rows]} for frame in velocities]
        Path(f"d.{rank}").write_text("".join(map(frame_text, range(3), frames)))
    table = limited("-n 1024 -v 2000000", f"d.% {options}")
    theirs = (velocities**2).mean(axis=(1, 2))
    np.testing.assert_allclose(table.temp, theirs[-len(table) :], rtol=1e-12)
    assert len(table) == (2 if options else 3)
