"""What people type gives what they meant, or is refused with the right spelling."""

from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, SAMPLE, frame_text, gas, run, write_dump

import trajtemp

IDS = np.arange(1, 91)
TYPES = 1 + IDS % 3
GROMACS = DATA / "gromacs"


@pytest.fixture
def velocities(random):
    velocities = gas(random, 1, np.ones(90))
    write_dump("a.dump", velocities, type=TYPES)
    return velocities[0]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("type != 1", TYPES != 1),
        ("type!=1", TYPES != 1),
        ("type ≠ 1 2", TYPES == 3),
        ("type == 2", TYPES == 2),
        ("type=2", TYPES == 2),
        ("type > 1", TYPES > 1),
        ("type <= 2 and id>=40", (TYPES <= 2) & (IDS >= 40)),
        ("id < 30", IDS < 30),
        ("type 1, 2", TYPES <= 2),
        ("type 1,3", TYPES != 2),
        ("type 1 - 2", TYPES <= 2),
        ("id 10–40", (IDS >= 10) & (IDS <= 40)),
        ("id 10..40, 70", ((IDS >= 10) & (IDS <= 40)) | (IDS == 70)),
        ("type 1 AND id 1:50", (TYPES == 1) & (IDS <= 50)),
        ("TYPE 1 Or ID 1 TO 50", (TYPES == 1) | (IDS <= 50)),
        ("type 1&&id 1:50", (TYPES == 1) & (IDS <= 50)),
        ("type 1 | type 3", TYPES != 2),
        ("!(type 1) & NOT type 2", TYPES == 3),
        ("type != 1 or id 1:9", (TYPES != 1) | (IDS <= 9)),
        ("mass >= 1 and type 2", TYPES == 2),
    ],
)
@pytest.mark.parametrize("flag", ["--select '", "--group 'g="])
def test_selections_give_what_was_meant(velocities, flag, text, meant):
    table = run(f"temp a.dump {flag}{text}' --extra-dof 0").table
    assert table["count"][0] == meant.sum()
    assert table.temp[0] == pytest.approx((velocities[meant] ** 2).mean(), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("type 1 or 2", "as in 'type 1 2'"),
        ("type 1 except 2", "no type except"),
        ("type 1; 2", "no type 1;"),
        ("type 1+2", "Its types are 1, 2, 3"),
        ("type 1 id 1:50", "not understood"),
        ("type 1.0", "no type 1.0"),
        ("id 1:50:2", "as in 'id 1:50 70'"),
        ("id 50:1 60", "rising range"),
        ("type > A", "cannot be compared"),
        ("type 7", "Its types are 1, 2, 3"),
    ],
)
@pytest.mark.usefixtures("velocities")
def test_other_selections_are_refused(text, advice):
    done = run(f"temp a.dump --select '{text}'")
    assert (done.status > 0, done.out) == (True, "")
    assert advice in done.err


def test_names_that_match_nothing():
    def water(text):
        return run(f"temp {GROMACS}/mdvv.trr --select '{text}'")

    assert "Did you mean HW1?" in water("name OW hw1").err
    assert water("name OW hw1").status == 1
    for text in ("resname SOL WAT", "not resname WAT"):
        assert "warning: " in water(text).err
        assert "has no resname WAT" in water(text).err
    assert "warning" not in water("name OW, HW*").err
    assert water("name OW, HW*").out == water("all").out


def test_a_name_may_look_like_an_operator(random):
    write_dump("a.dump", gas(random, 1, np.ones(90)), type=np.array(["OR", "c=1", "N"])[IDS % 3])
    for text, count in (("type OR", 30), ("type N OR", 60), ("type c=1 OR type OR", 60)):
        assert run(f"temp a.dump --select '{text}'").table["count"][0] == count


@pytest.mark.usefixtures("velocities")
def test_a_selection_of_very_many_terms_is_refused():
    with pytest.raises(trajtemp.UsageError, match=r"50,000 terms .* after one keyword"):
        trajtemp.temp("a.dump", select=" or ".join(["id 1:40"] * 50_000))
    with pytest.raises(trajtemp.UsageError, match="not understood"):
        trajtemp.temp("a.dump", select="(" * 5000 + "type 1" + ")" * 5000)


@pytest.fixture
def deposition(random):
    """Atoms of type 2 arrive in the third frame, and some turn into type 3 for the fourth."""
    velocities = gas(random, 5, np.ones(90))
    frames = []
    for step, count in enumerate([60, 60, 90, 90, 90]):
        types = np.where(IDS > 60, 2 + ((IDS > 80) & (step == 3)), 1)
        columns = {"id": IDS[:count], "type": types[:count], "vx vy vz": velocities[step, :count]}
        frames.append(frame_text(step, columns))
    Path("a.dump").write_text("".join(frames))
    return velocities


@pytest.mark.parametrize("mass", ["1", "1=1,2=1,3=1"])
def test_a_type_that_appears_later(deposition, mass):
    command = f"temp a.dump --units lj --mass {mass} --extra-dof 0"
    for text in ("type 2", "type 2 and id 1:90"):
        table = run(f"{command} --select '{text}'").table
        assert table["count"].tolist() == [0, 0, 30, 20, 30]
        assert table.temp[2] == pytest.approx((deposition[2, 60:] ** 2).mean(), rel=1e-12)
    done = run(f"{command} --by type")
    counts = done.table.pivot(index="step", columns="group", values="count")
    assert counts.to_dict("list") == {1: [60] * 5, 2: [0, 0, 30, 20, 30], 3: [0, 0, 0, 10, 0]}
    assert "leaves them out" not in done.err
    assert set(run(f"{command} --by type --select 'type 1 3'").table.group) == {1, 3}


@pytest.mark.parametrize(
    "command", [f"temp {SAMPLE}/traj.dcd --max-error", f"check {SAMPLE}/traj.dump --tolerance"]
)
def test_percentages(command):
    assert run(f"{command} 5%") == run(f"{command} 0.05")
    for value in ("5", "1", "100%", "-1%"):
        assert run(f"{command} {value}").status == 2
    assert "5%" in run(f"{command} 5").err
    with pytest.raises(trajtemp.UsageError, match="would mean 500%"):
        trajtemp.temp(SAMPLE / "traj.dcd", max_error=5)


@pytest.mark.parametrize(
    ("typed", "usual"),
    [
        ("profile --bins X 10", "profile --bins x 10"),
        ("profile --bins x=10", "profile --bins x 10"),
        ("profile --bins x=4 y=3", "profile --bins xy 4 3"),
        ("profile --bins x=4,y=3", "profile --bins xy 4 3"),
        ("profile --bins y 3 x 4 --out BIN", "profile --bins xy 4 3 --out bin"),
        ("profile –bins XY 4 3 --subtract Y", "profile --bins xy 4 3 --subtract y"),
        ("temp --units REAL --by Type", "temp --units real --by type"),
        ("temp --timestep 2fs", "temp --timestep 2"),
        ("temp --timestep '0.002 ps'", "temp --timestep 2"),
        ("temp --frame-interval 0.3ps", "temp --frame-interval 300"),
        ("temp --timestep 5e-3PS", "temp --timestep 5"),
        ("temp --start −3", "temp --start -3"),
        ("temp --select 'prop x < −5'", "temp --select 'prop x < -5'"),
        ("ramp --ramp VY −0.002 0.002 X −20 20", "ramp --ramp vy -0.002 0.002 x -20 20"),
        ("region --region 'sphere −9 9 9 8'", "region --region 'sphere -9 9 9 8'"),
    ],
)
def test_unambiguous_spellings(typed, usual):
    ours, theirs = (run(f"{words} {SAMPLE}/traj.dump") for words in (typed, usual))
    assert theirs.status == 0
    assert (ours.status, ours.out) == (0, theirs.out)


@pytest.mark.usefixtures("velocities")
def test_times_with_a_unit_that_cannot_be_converted():
    assert "takes a bare number" in run("temp a.dump --timestep 2fs").err
    assert "with fs, ps, ns or s" in run("temp a.dump --timestep 2min").err
    assert run(f"temp {SAMPLE}/traj.dump --timestep 2fs --frame-interval 3").status == 2
    settings = trajtemp.temp(SAMPLE / "traj.dump", timestep="0.005ps").attrs["settings"]
    assert settings["timestep"] == 5


def test_a_huge_number_of_bins_is_refused():
    done = run(f"profile {SAMPLE}/traj.dump --bins xyz 200 200 200 --dof-rule exact --out bin")
    assert done.status == 1
    assert "Use fewer bins" in done.err
