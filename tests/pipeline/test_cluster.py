"""A Dask cluster of processes on the loopback interface gives the local table."""

import gzip
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, SAMPLE, may_warn, run

import trajtemp
from trajtemp.pipeline import pipeline as passes

BINS = {"bins": "x 4", "out": "bin", "top": SAMPLE / "traj.data"}


@pytest.fixture
def client(need, monkeypatch):
    """Small ranges and tasks, so that small files have many joins."""
    monkeypatch.setattr("trajtemp.engines.lammps.dump.RANGE_BYTES", 30_011)
    monkeypatch.setattr("trajtemp.pipeline.batches.BATCH_ATOMS", 1000)
    monkeypatch.setattr("trajtemp.pipeline.cluster.BATCHES_PER_TASK", 2)
    distributed = need("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",  # a free port, as tests run side by side
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


@may_warn("restarted, line .* the frame at step 540 is incomplete")
@may_warn("restarted. step 480 is repeated")
@may_warn("temp_err is empty in 1 of 4 rows")
def test_tables_are_identical(client):
    frames = [
        b"ITEM: TIME\n%d\nITEM: TIMESTEP" % i + part
        for i, part in enumerate((SAMPLE / "traj.dump").read_bytes().split(b"ITEM: TIMESTEP")[1:])
    ]
    Path("restarted").write_bytes(b"".join([*frames[:9], frames[9][:999], *frames[8:]]))
    for number in range(3):
        Path(f"part.{number}.gz").write_bytes(
            gzip.compress(b"".join(frames[10 * number :][:10]), 1)
        )
    for name, options in (
        ("restarted", BINS),
        ("restarted", BINS | {"start": 3, "step": 2, "average": True, "select": "not type 1"}),
        ("part.*.gz", BINS),
        (SAMPLE / "traj.dcd", BINS),
        (SAMPLE / "traj.xtc", BINS),
        (DATA / "gromacs/mdvv.trr", {"bins": "z 3"}),
        (DATA / "flow/traj.lammpsbin", {"bins": "z 3"}),
    ):
        ours, local = (trajtemp.profile(name, **options, client=one) for one in (client, None))
        pd.testing.assert_frame_equal(ours, local, check_exact=True)
        assert ours.attrs["warnings"] == local.attrs["warnings"]
    command = f"temp {SAMPLE}/traj.dump"
    assert run(f"{command} --scheduler {client.scheduler.address}").out == run(command).out

    lines = b"".join(frames).split(b"\n")
    lines[9000] += b" 1"
    Path("bad").write_bytes(b"\n".join(lines))
    with pytest.raises(trajtemp.InputError, match="bad, line 9001, step"):
        trajtemp.profile("bad", **BINS, client=client)


def test_a_dump_is_read_once(client):
    def count_reads():
        from trajtemp.engines.lammps.dump import Dump

        opened, Dump.reads = Dump.opened, 0

        def counted(file):
            Dump.reads += 1
            return opened(file)

        Dump.opened = counted

    def reads():
        from trajtemp.engines.lammps.dump import Dump

        return Dump.reads

    client.run(count_reads)
    frames = len(trajtemp.temp(SAMPLE / "traj.dump", client=client))
    assert sum(client.run(reads).values()) < frames / 3  # an idle worker may take another's task


def test_a_worker_killed_half_way(client, monkeypatch):
    local = trajtemp.profile(SAMPLE / "traj.dcd", **BINS)
    victim, killed = next(iter(client.run(os.getpid).values())), []
    reported = passes.Pipeline.reported

    def kill_half_way(self, results, result_of):
        for result in reported(self, results, result_of):
            if np.isin(60, result.frame):
                os.kill(victim, signal.SIGKILL)
                killed.append(victim)
            yield result

    monkeypatch.setattr(passes.Pipeline, "reported", kill_half_way)
    ours = trajtemp.profile(SAMPLE / "traj.dcd", **BINS, client=client)
    assert killed
    pd.testing.assert_frame_equal(ours, local, check_exact=True)


def test_with_no_worker_left_it_says_so_and_gives_up(client, monkeypatch):
    reported = passes.Pipeline.reported

    def lose_the_workers(self, results, result_of):
        client.retire_workers(list(client.nthreads())[:1])
        client.cluster.scale(0)
        client.sync(client.cluster._correct_state)
        yield from reported(self, results, result_of)

    monkeypatch.setattr(passes.Pipeline, "reported", lose_the_workers)
    with (
        pytest.warns(trajtemp.TrajtempWarning, match="no worker left; .* for up to 2 s"),
        pytest.raises(trajtemp.InputError, match="none came within 2 s"),
    ):
        trajtemp.profile(SAMPLE / "traj.dcd", **BINS, client=client, worker_wait=2)
