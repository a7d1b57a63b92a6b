"""Commands on stored runs, against the numbers that their engines gave."""

import json
import os
import re

import numpy as np
import pytest
from helpers import DATA, SAMPLE, expected, run

CASES = [json.loads(line) for line in (DATA / "cases.jsonl").read_text().splitlines()]


@pytest.mark.usefixtures("reader")
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['folder']}: {case['command']}")
def test_equals_the_engine(case, monkeypatch):
    monkeypatch.chdir(DATA / case["folder"])
    before = sorted(os.listdir())
    ours = run(case["command"]).table
    assert sorted(os.listdir()) == before
    theirs = expected(case["expected"].removesuffix(".csv"), DATA / case["folder"])
    keys = [key for key in ("step", "group", "bin") if key in theirs]
    if keys:
        if re.search(r"traj\.(dcd|xtc)", case["command"]):
            # Velocities from positions leave no row for the four frames at each end.
            theirs = theirs[theirs.step.isin(theirs.step.unique()[4:-4])]
        assert sorted(ours.set_index(keys).index) == sorted(theirs.set_index(keys).index)
        theirs = theirs.set_index(keys).loc[ours.set_index(keys).index].reset_index()
    for name in theirs.columns.drop(keys):
        family = theirs.filter(
            regex=f"^{name[:-2]}" if name.startswith(("tensor", "press")) else f"^{name}$"
        )
        a, b = ours[name].to_numpy(float), theirs[name].to_numpy(float)
        a, b = (a.mean(), b.mean()) if case.get("mean") else (a, b)
        np.testing.assert_allclose(
            a, b, rtol=0, atol=case["rtol"] * family.abs().max().max(), err_msg=name
        )


@pytest.mark.parametrize(("suffix", "rtol"), [("dump", 1e-5), ("dcd", 0.002), ("xtc", 0.01)])
def test_sample_data_equal_lammps(suffix, rtol):
    ours = run(f"profile {SAMPLE}/traj.{suffix} --bins x 10").table
    theirs = dict(np.loadtxt(SAMPLE / "thermal.txt"))
    steps = range(0, 1681, 60) if suffix == "dump" else range(40, 1641, 10)
    assert ours.step.tolist() == list(steps)
    np.testing.assert_allclose(ours.temp, [theirs[step] for step in ours.step], rtol=rtol)


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("temp alone/traj.dump --mass 1", 1, "--units"),
        ("temp alone/traj.dump --units lj", 1, "--top FILE, or --mass"),
        ("temp alone/traj.dump --units lj --mass 1=1,2=2", 1, "type 3"),
        ("temp traj.dump --units real", 1, "traj.data says lj"),
        ("temp traj.dump --select 'type 9'", 1, "'type 9' has no atoms"),
        ("temp traj.dump --select 'resname SOL'", 1, "Select by type, id"),
        ("temp traj.dump --select 'tipe 1'", 2, "not understood"),
        ("temp traj.dump --start 9", 1, "leave no frame"),
        ("temp missing.dump", 1, "No such file"),
        ("profile traj.dump --bins xyz 20 20 20", 1, "--dof-rule exact"),
        ("profile traj.dump --bins xyz 1000 1000 1000", 2, "limit"),
        ("profile traj.dump --bins xy 4", 2, "--bins takes"),
        ("profile traj.dump --bins x 0", 2, "--bins takes"),
        ("partial traj.dump --keep w", 2, "--keep takes"),
        ("ramp traj.dump --ramp vx 0 1 y 2 2", 2, "two different"),
        ("region traj.dump --region 'spere 0 0 0 1'", 2, "Did you mean sphere?"),
        ("region traj.dump --region 'block 0 1'", 2, "xlo xhi"),
        ("rotate traj.dump", 1, "image flags"),
        ("deform traj.dump", 1, "--timestep"),
        ("temp traj.dump --mass Ar=20", 1, "its types are 1, 2, 3"),
        ("temp traj.dump --mass 1=39,9", 2, "--mass takes"),
        ("temp traj.dump traj.data --top traj.data", 1, "after --top"),
        ("profile traj.dump --bins x 2 --bins y 3", 2, "--bins xy 10 5"),
        ("profile traj.dump --bins x 2 x 3", 2, "xy 4 5"),
        ("temp traj.dump --step 0", 2, "greater than 0"),
        ("temp traj.dump --rescale 1", 2, "--velocities-out"),
    ],
)
def test_refusals_name_the_remedy(flow, folder, command, status, message):
    (folder / "alone").mkdir()
    os.link("traj.dump", "alone/traj.dump")
    done = run(command)
    assert (done.status, done.out) == (status, "")
    assert message in done.err
