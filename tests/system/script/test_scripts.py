"""LAMMPS's own words: compute lines, scripts and logs."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FLOW, PROGRAM, expected, run

import trajtemp
from trajtemp.engines.lammps.script.variables import evaluate

pytestmark = pytest.mark.usefixtures("flow")

HEAD = "units lj\nread_data traj.data\n"


def script(body):
    Path("in.x").write_text(HEAD + body)
    return run("compute traj.dump --input in.x")


def assert_is(done, name):
    np.testing.assert_allclose(done.table.temp, expected(name).temp, rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        (
            "-c 'compute t g temp' -c 'compute_modify t extra 7.5 dynamic yes' --group 'g=type 2'",
            "extra",
        ),
        ("-c 'group g type 2' -c 'temperature t g full' -c 'temp_modify t extra 7.5'", "extra"),
        ("-c 'temperature t all ramp vx 0.2 2.5 y 3 8 units box'", "ramp"),
        (
            "-c 'lattice fcc 0.6' -c 'compute t all temp/ramp vy -1 1 x -1 2' --select 'type 1 3'",
            "ramplattice",
        ),
        (
            "-c 'region r block -1 4 INF 6.5 EDGE -1 units box' -c 'temperature t all region r'",
            "rblock",
        ),
        (f"--input {FLOW}/in.lammps -c 'compute mine heavy temp/com'", "comgroup"),
    ],
)
def test_typed_lines(options, name):
    assert_is(run(f"compute traj.dump {options}"), name)


def test_groups_of_a_script_serve_other_commands():
    assert_is(run(f"com traj.dump --input {FLOW}/log.lammps --select 'group heavy'"), "comgroup")


def test_several_computes_in_one_pass():
    ours = trajtemp.compute("traj.dump", input=FLOW / "in.lammps", id=["com", "rcone"])
    assert "for compute rcone, as the group is small" in ours.attrs["account"]["rule"]
    assert ours.compute.tolist() == ["com", "rcone"] * 4
    np.testing.assert_allclose(ours.temp[1::2], expected("rcone").temp, rtol=1e-12)


def test_tables_by_frame_and_by_bin_are_never_mixed():
    command = f"compute traj.dump --input {FLOW}/in.lammps"
    done = run(command)
    assert done.status == 2
    assert '-o "{id}.csv"' in done.err
    assert run(command + " -o {id}.csv").status == 0
    for name in ("bricks", "rintersect", "partialone"):
        np.testing.assert_allclose(pd.read_csv(f"{name}.csv").temp, expected(name).temp, rtol=1e-12)


def test_syntax():
    Path("part.inc").write_text("variable kind index 2\nvariable kind index 3 # has no effect\n")
    body = """
        include part.inc
        variable e equal "v_half * 2 + 0.5"
        variable half equal 7/2
        variable name string heavy
        print "compute no all temp/com # $x"
        shell touch executed
        if "${kind} == 2" then "group ${name} type ${kind}" else "group ${name} type 1"
        compute t heavy &
            temp   # a comment
        compute_modify t extra/dof $e
    """
    assert_is(script(body), "extra")
    assert not Path("executed").exists()


@pytest.mark.parametrize(
    ("text", "value"), [("-2^2", 4), ("2^3^2", 64), ("1+2*3%4", 3), ("sqrt(9)/2>1&&!0", 1)]
)
def test_formulas_have_lammps_precedence(text, value):
    assert evaluate(text, float) == value


@pytest.mark.parametrize(
    ("body", "line", "cause"),
    [
        (
            "variable h equal pe/2\nregion r sphere 0 0 0 $h\ncompute t all temp/region r",
            4,
            "formula",
        ),
        (
            "variable i loop 3\nlabel a\ncompute t all temp/profile 1 1 1 x $i\nrun 9\n"
            'if "$(temp) > 1" then "next i" "jump SELF a"',
            5,
            "loop",
        ),
        ("region r sphere 0 0 0 2 move v_x NULL NULL\ncompute t all temp/region r", 3, "moves"),
        (
            "run 9\nregion r sphere 0 0 0 2\ngroup g region r\ncompute t g temp\nrun 9",
            5,
            "positions",
        ),
        ("group g dynamic all region r\ncompute t g temp", 3, "dynamic"),
        ('if "$(temp) > 1" then "fix h all rigid single"\nrun 9', 3, "not known whether"),
        ("dump d all atom 1 traj.dump\nrun 900\nmass 1 5\nrun 9", 6, "masses differ"),
        ("create_bonds single/bond 1 1 2\nrun 9", 3, "are changed here"),
        ("mass * 2\npair_style eam/fs\npair_coeff * * Fe.fs Fe Fe Fe", 5, "sets the masses anew"),
        ("include missing.inc\nrun 9", 3, "cannot be followed"),
        (
            "dump d all atom 1 traj.dump\nrun 900\nfix h all rigid single\nrun 9",
            6,
            "constraints differ",
        ),
    ],
)
def test_what_cannot_be_known_is_refused_by_line(body, line, cause):
    done = script(body)
    assert done.status == 1
    assert f"in.x, line {line}: " in done.err
    assert cause in done.err


def test_what_does_not_matter_need_not_be_known():
    body = (
        "variable h equal pe/2\nregion r sphere 0 0 0 $h\ngroup g region r\ncompute t all "
        "temp/com\nrun 9"
    )
    assert_is(script(body), "com")


def test_fixes_are_those_of_the_dumped_run():
    body = (
        "fix h all rigid single\nrun 700\nunfix h\ndump d all atom 7 traj.dump\nrun 21\nundump d\n"
    )
    assert_is(script(body + "fix h all rigid single\nrun 5"), "temp")


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("compute t flow temp", 1, "--group 'flow=SELECTION'"),
        ("compute t all temp/body", 1, "temp/body is not supported"),
        ("compute t all temp/sphere", 1, "holds no spin"),
        ("compute t all pe", 1, "not a temperature compute"),
        ("compute t all temp/partial 1 2 0", 2, "three flags"),
        ("compute t all temp/region r", 1, "the region r is not defined"),
    ],
)
def test_wrong_lines_are_refused(line, status, cause):
    done = run(f"compute traj.dump -c '{line}'")
    assert (done.status, done.out) == (status, "")
    assert cause in done.err.partition("error:")[2]


def test_a_script_can_come_down_a_pipe():
    command = [*PROGRAM, "compute", "traj.dump", "--input", "-", "--id", "extra"]
    piped = subprocess.check_output(command, input=(FLOW / "log.lammps").read_text(), text=True)
    assert piped == run(f"compute traj.dump --input {FLOW}/in.lammps --id extra").out
    assert "no LAMMPS command" in run("temp traj.dump --input traj.data").err
