"""Averages and their error bars."""

import numpy as np
import pyblock
import pytest
from helpers import gas, run, write_dump
from scipy.signal import lfilter

import trajtemp
from trajtemp.physics.statistics import History, Spread, error_of_mean


def correlated(random, frames, time, series):
    """Return AR(1) series of unit variance, with this correlation time in frames."""
    memory = np.exp(-1 / time)
    noise = random.normal(size=(frames + 20 * int(time + 1), series))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[-frames:]


def error_bars(series):
    history = History(series.shape[1:], 1024)
    for part in np.array_split(series, 7):
        history.add(part)
    return error_of_mean(history.blocks() / history.length).error


@pytest.mark.parametrize(
    ("frames", "time"), [(30, 0.1), (200, 1), (300, 5), (1000, 10), (2000, 30), (9000, 3)]
)
def test_intervals_cover_the_truth(random, frames, time):
    series = correlated(random, frames, time, 1500)
    errors = error_bars(series)
    given = np.isfinite(errors)
    assert given.mean() > 0.9
    assert 0.92 < (abs(series.mean(axis=0)) < 1.96 * errors)[given].mean() < 0.98


def test_errors_agree_with_pyblock_and_the_closed_form(random):
    series = correlated(random, 2**15, 8, 12)
    blocks = pyblock.blocking.reblock(series.T)
    theirs = [
        blocks[level].std_err[i]
        for i, level in enumerate(pyblock.blocking.find_optimal_block(2**15, blocks))
    ]
    memory = np.exp(-1 / 8)
    assert error_bars(series).mean() == pytest.approx(np.mean(theirs), rel=0.08)
    assert error_bars(series).mean() == pytest.approx(
        np.sqrt((1 + memory) / (1 - memory) / 2**15), rel=0.06
    )


def test_a_run_shorter_than_its_correlation_has_no_error_bar(random):
    assert np.isnan(error_bars(correlated(random, 200, 200, 300))).mean() > 0.9


def test_spread_leaves_out_frames_with_no_value(random):
    values = np.where(random.random((50, 3)) < 0.3, np.nan, random.normal(1e6, 1, (50, 3)))
    spread = Spread(3)
    for part in np.array_split(values, 9):
        spread.add(part)
    np.testing.assert_allclose(spread.deviation(), np.nanstd(values, axis=0, ddof=1))


def test_sparse_bins_are_unbiased(random):
    """Most of these bins hold no atom or one. The mean of their temperatures is not asked for."""
    write_dump("a.dump", gas(random, 600, np.ones(20), 2.0), 1, random.uniform(0, 10, (600, 20, 3)))
    ours = trajtemp.profile("a.dump", bins="x 25", out="bin", average=True)
    assert ours["count"].sum() == pytest.approx(20)
    assert abs(ours.temp.mean() - 2) < 3 * ours.temp_err.mean() / 5
    assert 0.6 < ((ours.temp - 2) / ours.temp_err).std() < 1.4


def test_blocks_are_successive_averages(flow):
    frames = trajtemp.temp("traj.dump")
    with pytest.warns(trajtemp.TrajtempWarning, match="temp_err is empty: .* there are 2"):
        blocks = trajtemp.temp("traj.dump", blocks=3)
    assert (blocks.block.tolist(), blocks.frames.tolist()) == ([1, 2, 3], [2, 1, 1])
    np.testing.assert_allclose(blocks.ke, [frames.ke[:2].mean(), *frames.ke[2:]])
    assert blocks.temp_std[0] == pytest.approx(frames.temp[:2].std())
    assert "cannot make 5 blocks" in run("temp traj.dump --blocks 5").err


def test_a_short_run_says_so(flow):
    done = run("temp traj.dump --average -q")
    assert done.table.temp_err.isna().all()
    assert "needs at least 12 frames, and there are 4" in done.err
