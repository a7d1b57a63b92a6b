"""Our temperature is held against the one in the engine's log, EDR or reporter file."""

import shutil

import numpy as np
import pytest
from helpers import DATA, lammps, run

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
