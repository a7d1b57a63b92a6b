"""`check` and `info`."""

import json
import shutil

import numpy as np
import pytest
from helpers import (
    DATA,
    SAMPLE,
    WATER,
    WATER_MASSES,
    gas,
    lammps,
    rigid_gas,
    run,
    write_data,
    write_dump,
)
from scipy.signal import lfilter

import trajtemp

MASSES = np.repeat([1.0, 4.0], 100)
TYPES = np.repeat([1, 2], 100)
FRAMES = 100


def problems(velocities, **options):
    write_dump("a.dump", velocities, MASSES, type=TYPES)
    findings = trajtemp.check("a.dump", **options)
    assert findings.attrs["ok"] == (findings.verdict != "problem").all()
    return set(findings.check[findings.verdict == "problem"]), findings.attrs


TIME = np.linspace(0, 1, FRAMES)[:, None, None]
FAULTS = {
    "drift": lambda v: v * np.sqrt(0.95 + 0.1 * TIME),
    "target": lambda v: v * np.sqrt(1.05),
    "com": lambda v: v + 0.2,
    "types": lambda v: v * np.sqrt(np.where(TYPES == 1, 1.04, 0.96))[:, None],
    "axes": lambda v: v * np.sqrt([1.06, 0.97, 0.97]),
    "maxwell": lambda v: (
        np.sign(v) * np.abs(v * np.sqrt(MASSES)[:, None]) ** 0.8 * 1.07 / np.sqrt(MASSES)[:, None]
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_planted_fault_is_caught_alone(random, fault):
    assert problems(FAULTS[fault](gas(random, FRAMES, MASSES)), target=1)[0] == {fault}


def test_a_large_fault_is_caught_in_two_frames(random):
    assert "types" in problems(gas(random, 2, MASSES) * np.where(TYPES == 1, 1.5, 1)[:, None])[0]


def test_the_frame_of_equilibration(random):
    found, report = problems(
        gas(random, FRAMES, MASSES) * np.sqrt(1 + np.exp(-TIME * 15)), target=1
    )
    assert found == {"drift"}
    assert 12 <= report["equilibrated_from"] <= 40


def test_an_effect_must_also_be_large_enough(random):
    v = FAULTS["target"](gas(random, FRAMES, MASSES))
    assert problems(v, target=1, tolerance=0.1)[0] == set()


@pytest.mark.parametrize("factor", [1.0, 1.15])
def test_translation_against_rotation(random, factor):
    masses = np.tile(WATER_MASSES, 60)
    x, v = rigid_gas(random, WATER, WATER_MASSES, 60, 60)
    molecules = v.reshape(60, 60, 3, 3)
    molecules += (factor - 1) * (WATER_MASSES @ molecules / WATER_MASSES.sum())[:, :, None]
    write_data(
        "a.data",
        masses,
        [(3 * i, 3 * i + h) for i in range(60) for h in (1, 2)],
        np.arange(180) // 3 + 1,
    )
    write_dump("a.dump", v, masses, x % 10)
    for bins in (None, "x 6"):
        verdicts = trajtemp.check("a.dump", bins=bins).set_index("check").verdict
        assert verdicts["molecules"] == ("ok" if factor == 1 else "problem")


def test_healthy_runs_raise_few_false_alarms(random):
    """Short and long runs, with frames that are independent or strongly correlated."""
    alarms, masses = 0, MASSES[::10]
    for _ in range(200):
        frames, memory = random.choice([3, 15, 60, 200]), random.choice([0, 0.8, 0.97])
        v = lfilter(
            [np.sqrt(1 - memory**2)], [1, -memory], gas(random, frames + 200, masses), axis=0
        )[200:]
        write_dump("a.dump", v.round(4), masses, type=TYPES[::10])
        alarms += not trajtemp.check("a.dump", target=1).attrs["ok"]
    assert alarms < 0.02 * 200


@pytest.mark.parametrize(
    "name",
    ["gromacs/mdvv.trr", "gromacs/tip4p.trr", "water-shake/traj.dump", "rigidwater-4fs/traj.dcd"],
)
def test_real_runs_pass(name):
    assert run(f"check {DATA}/{name} --target 300").status == 0


@pytest.mark.lammps
def test_a_long_real_run_passes():
    lammps("""
        lattice fcc 0.7
        region box block 0 4 0 4 0 4
        create_box 2 box
        create_atoms 1 box
        set type 1 type/fraction 2 0.5 1
        mass 1 1
        mass 2 3
        pair_style lj/cut 2.5
        pair_coeff * * 1 1
        velocity all create 2 1
        fix m all nve
        fix t all temp/csvr 1.2 1.2 0.3 5
        run 2000
        dump d all custom 20 a.dump id type x y z vx vy vz
        run 8000
    """)
    assert run("check a.dump --input in.test --target 1.2").status == 0
    assert run("check a.dump --input in.test --target 1.26").status == 3


def test_bins_remove_a_flow_first():
    def verdict(options):
        done = run(f"check {SAMPLE}/traj.dump --json {options}")
        return next(
            one["verdict"] for one in json.loads(done.out)["findings"] if one["check"] == "axes"
        )

    assert (verdict(""), verdict("--bins x 20")) == ("problem", "ok")


def test_info_of_the_sample():
    report = json.loads(run(f"info {SAMPLE}/traj.dcd --json").out)
    assert report == trajtemp.info(SAMPLE / "traj.dcd")
    assert (report["format"], report["writer"], report["frames"]) == ("DCD", "LAMMPS", 169)
    assert report["steps"] == {"first": 0, "last": 1680, "every": 10, "even": True}
    assert [row["mass"] for row in report["types"]] == [39.948, 83.798]
    assert report["box"]["origin"] == pytest.approx([-26.325, 0, 0])
    assert 0 < report["velocities"]["error"] < 0.01
    assert report["missing"] == []


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("flow/traj.dump", "--units STYLE --mass 1=MASS,2=MASS,3=MASS"),
        ("argon-20fs/traj.dcd", "--units STYLE --mass MASS"),
    ],
)
def test_info_says_what_is_missing_and_what_to_try(name, flags):
    done = run(f"info {shutil.copy(DATA / name, 'alone')}")
    assert done.status == 0
    assert done.out.splitlines()[-1].endswith(f"trajtemp temp alone {flags}")


def test_info_reports_constraints_and_coarse_frames():
    report = trajtemp.info(DATA / "rigidwater-20fs/traj.xtc")
    assert report["constraints"].startswith("125 rigid waters")
    assert not report["velocities"]["usable"]
    assert "20 fs apart" in report["missing"][0]


def test_a_run_that_is_too_short_to_tell_is_inconclusive(random):
    v = gas(random, 2, MASSES) * np.sqrt(np.where(TYPES == 1, 0.92, 1.08))[:, None]
    short = trajtemp.check(write_dump("a.dump", v, MASSES, type=TYPES))
    assert short.set_index("check").verdict["types"] == "inconclusive"
    assert short.attrs["ok"]
    long = trajtemp.check(
        write_dump("a.dump", gas(random, 400, MASSES), MASSES, type=TYPES), target=1
    )
    assert set(long.verdict) == {"ok", "skipped"}


@pytest.mark.parametrize(("factor", "verdict"), [(1.0, "ok"), (1.35, "problem")])
def test_the_solute_against_the_solvent_and_groups(random, factor, verdict):
    chain = np.full(40, 12.0)
    masses = np.concatenate([chain, np.tile(WATER_MASSES, 60)])
    x, v = rigid_gas(random, WATER, WATER_MASSES, 60, 300)
    x = np.concatenate([random.uniform(0, 10, (300, 40, 3)), x % 10], axis=1)
    v = np.concatenate([gas(random, 300, chain, factor), v], axis=1)
    bonds = [(40 + 3 * i, 40 + 3 * i + h) for i in range(60) for h in (1, 2)]
    write_data("a.data", masses, bonds, np.concatenate([np.ones(40, int), np.arange(180) // 3 + 2]))
    write_dump("a.dump", v, masses, x)
    done = run("check a.dump --json --group 'ends=id 1:10 31:40' --group every=all")
    solute, ends, every = json.loads(done.out)["findings"][7:]
    assert (solute["check"], solute["verdict"], ends["verdict"]) == ("solute", verdict, verdict)
    assert float(solute["detail"].split()[4]) == pytest.approx(factor, rel=0.03)
    assert every["verdict"] == "skipped"
    assert done.status == (0 if verdict == "ok" else 3)
