"""Our temperature is held against the one in the engine's log, EDR or reporter file."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from engine_runs import gmx
from helpers import DATA, lammps, run

from trajtemp.checks.engine_record import EngineComparison, Slack
from trajtemp.core.units import MD_UNITS
from trajtemp.formats.records import Recorded

GROMACS, OPENMM = DATA / "engines" / "gromacs", DATA / "engines" / "openmm"
LIQUID = """
    lattice fcc 0.8
    region box block 0 4 0 4 0 4
    create_box 1 box
    create_atoms 1 box
    mass 1 2.0
    pair_style lj/cut 2.5
    pair_coeff * * 1 1
    velocity all create 1.5 7
    fix m all nve
    dump d all custom 20 run.dump id type x y z vx vy vz
    thermo 20
    {more}
    run 100
"""


def engine_line(done):
    return next((line for line in done.err.splitlines() if line.startswith("engine ")), "")


@pytest.mark.lammps
@pytest.mark.parametrize(
    "command", ["temp", "com", "profile --bins x 2", "temp --select 'id 1:99'"]
)
def test_a_lammps_log_under_any_style(command):
    lammps(LIQUID.format(more=""))
    done = run(f"{command} run.dump --units lj --mass 1=2")
    assert "agrees with log.lammps" in engine_line(done)
    assert "warning" not in done.err
    wrong = run(f"{command} run.dump --units lj --mass 1=2.1 -q")
    assert "does not give the temperature in log.lammps" in wrong.err


@pytest.mark.lammps
def test_a_log_of_another_temperature_is_no_witness():
    more = "compute c all temp/partial 1 0 0\nthermo_modify temp c"
    lammps(LIQUID.format(more=more))
    done = run("temp run.dump --units lj --mass 1=2")
    assert not engine_line(done)
    assert "warning" not in done.err


def test_an_edr():
    done = run(f"temp {GROMACS}/heavy.trr")
    np.testing.assert_allclose(done.table.temp, np.loadtxt(GROMACS / "heavy.xvg")[:, 1], rtol=1e-5)
    assert "agrees with" in engine_line(done)
    assert "heavy.edr" in engine_line(done)
    for name in ("heavy.trr", "heavy.tpr", "heavy.edr"):
        shutil.copy(GROMACS / name, name)
    wrong = run("temp heavy.trr --mass opls_H=1.008 -q")
    assert "does not give the temperature in heavy.edr" in wrong.err


def test_an_openmm_reporter():
    assert "run.csv" in engine_line(run(f"temp {OPENMM}/run.dcd"))


@pytest.mark.lammps
@pytest.mark.parametrize(
    ("mass", "words", "warns"),
    [
        (2.008, "agrees with log.lammps to 0.4%", False),
        (2.012, "differs by 0.6% from log.lammps", False),
        (1.982, "differs by 0.9% from log.lammps", False),
        (2.022, "differs by 1.1% from log.lammps", True),
    ],
)
def test_the_gap_is_stated(mass, words, warns):
    lammps(LIQUID.format(more=""))
    done = run(f"temp run.dump --units lj --mass 1={mass}")
    assert words in engine_line(done)
    assert ("does not give" in done.err) == warns


def positions_only(*, thermo, runs="run 300"):
    dump = f"undump d\nrun 200\nwrite_data run.data\ndump d all dcd 2 run.dcd\nthermo {thermo}"
    lammps(LIQUID.format(more=f"{dump}\n{runs}").rpartition("run 100")[0])
    return "temp run.dcd --timestep 0.005"


@pytest.mark.lammps
def test_two_steps_show_a_large_fault_and_cannot_show_a_small_one():
    command = positions_only(thermo=100)
    done = run(command)
    assert "too few steps to compare" in engine_line(done)
    assert "warning" not in done.err
    assert "does not give the temperature" in run(f"{command} --mass 2.4").err


@pytest.mark.lammps
def test_many_steps_vouch_for_velocities_from_positions():
    command = positions_only(thermo=10)
    assert "agrees with" in engine_line(run(command))
    for mass in (1.98, 2.02):
        assert "differs by" in engine_line(run(f"{command} --mass {mass}"))


@pytest.mark.lammps
@pytest.mark.parametrize("second", [0.0025, 0.0061])
def test_the_scatter_of_a_fault_does_not_excuse_it(second):
    """With these steps, T is a quarter or 1.5 times the engine's in the second half."""
    command = positions_only(thermo=10, runs=f"run 150\ntimestep {second}\nrun 150")
    assert "does not give the temperature" in run(command).err


@pytest.mark.lammps
def test_faults_that_cancel_in_the_mean():
    runs = "timestep 0.0045\nrun 150\ntimestep 0.0055\nrun 150"
    done = run(positions_only(thermo=10, runs=runs))
    assert "differs by up to" in engine_line(done)
    assert "frames are off by" in done.err


@pytest.mark.lammps
def test_a_right_total_vouches_for_no_group():
    """Masses that are 1.5 and 0.5 times the true ones leave the total as it is."""
    mixture = LIQUID.replace("create_box 1", "create_box 2").replace(
        "mass 1 2.0", "mass * 2\nset type 1 type/ratio 2 0.5 7"
    )
    lammps(mixture.format(more="").replace("run 100", "run 400"))
    command = "temp run.dump --units lj"
    one, two = run(f"{command} --mass 2 --by type").table.groupby("group").temp.mean()
    done = run(f"{command} --mass 1=3,2={2 - one / two} --group 'light=type 2'")
    assert "does not give" not in done.err or "off by" in done.err
    assert "times the temperature of the atoms around it" in done.err


HEATED = """
    lattice fcc 0.8
    region box block 0 2 0 2 0 2
    create_box 1 box
    create_atoms 1 box
    mass 1 1
    pair_style lj/cut 1.2
    pair_coeff * * 1 1
    fix m all nve
    fix t all langevin 0.3 3 0.5 7 zero yes
    dump d all custom 700 run.dump id type mass x y z vx vy vz
    thermo_style {style}
    thermo 1
    {runs}
"""


@pytest.mark.lammps
@pytest.mark.parametrize(
    ("style", "runs"),
    [
        ("one", "run 14000"),
        ("multi", "run 14000"),
        ("yaml", "run 14000"),
        ("custom pe temp step", "run 1000\n" * 14),
    ],
)
def test_a_long_log_is_compared_where_the_frames_are(style, runs):
    lammps(HEATED.format(style=style, runs=runs))
    line = engine_line(run("temp run.dump --units lj --start 12"))
    assert "agrees with" in line
    assert "in 9 frames" in line


@pytest.mark.lammps
def test_frames_beyond_the_log_are_not_judged_by_it():
    lammps(HEATED.format(style="one", runs="run 14000"))
    log = Path("log.lammps")
    log.write_text(log.read_text()[:200_000])
    done = run("temp run.dump --units lj --start 12")
    assert "too few steps to compare" in engine_line(done)
    assert "does not give" not in done.err


@pytest.mark.lammps
def test_the_frames_of_another_run_at_the_same_steps_are_not_judged():
    for hot in (1, 3):
        lammps(LIQUID.format(more=f"velocity all scale {hot}\ndump_modify d append yes"))
    assert "does not give" not in run("temp run.dump --units lj --mass 2").err


@pytest.mark.gromacs
@pytest.mark.parametrize("record", ["run.edr", "run.log"])
def test_a_long_record_of_gromacs(record):
    Path("run.top").write_text(
        '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/spce.itp"\n'
        "[ system ]\nwater\n[ molecules ]\nSOL 8\n"
    )
    gmx("solvate -cs spc216 -box 1.5 1.5 1.5 -maxsol 8 -o run.gro")
    Path("run.mdp").write_text(
        "integrator = md-vv\ndt = 0.001\nnsteps = 5000\nnstvout = 500\nnstenergy = 1\nnstlog = 1\n"
        "nstcalcenergy = 1\nrcoulomb = 0.6\nrvdw = 0.6\ncoulombtype = reaction-field\n"
        "gen-vel = yes\ngen-seed = 1\n"
    )
    gmx("grompp -f run.mdp -c run.gro -p run.top -o run.tpr -maxwarn 5")
    gmx("mdrun -deffnm run -nt 1")
    if record == "run.log":
        Path("run.edr").unlink()
    line = engine_line(run("temp run.trr --start 6"))
    assert f"agrees with {record}" in line
    assert "in 5 frames" in line


@pytest.mark.parametrize(("ours", "warns"), [(73.0, False), (68.0, True)])
def test_a_few_records_at_other_steps_miss_the_extremes(ours, warns):
    theirs = np.linspace(75, 85, 6)
    recorded = Recorded("log", theirs, 40 * np.arange(6), None, simultaneous=False)
    comparison = EngineComparison(recorded, MD_UNITS)
    verdict = comparison._by_range("run", np.array([ours]), theirs, 1e9, Slack())
    assert bool(verdict.warning) == warns
