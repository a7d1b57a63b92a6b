"""Finding an engine's own temperatures beside its trajectory."""

import gzip
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, lammps, run

from trajtemp.formats.long_logs import STEP, TIME
from trajtemp.formats.records import TEMPERATURE, search_in_columns
from trajtemp.inputs.find import find_inputs
from trajtemp.styles.standard import Temp

GROMACS, OPENMM = DATA / "engines" / "gromacs", DATA / "engines" / "openmm"


def find(path, atoms, script=None):
    return find_inputs(Temp(path, input=script), print).recorded(TEMPERATURE, atoms)


def copy(source, **names):
    """Copy the file with each suffix under the stem that is given for it."""
    for suffix, stem in names.items():
        shutil.copyfile(f"{source}.{suffix}", f"{stem}.{suffix}")


# LAMMPS

MELT = """
lattice fcc 0.8
region box block 0 2 0 2 0 2
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style lj/cut 1.5
pair_coeff * * 1 1
velocity all create 1.5 1
fix 1 all nve
compute flat all temp/partial 1 1 0
thermo 5
variable name string run
run 10
"""
DUMP = "dump 1 all custom 5 ${name}.dump id type mass &\n x y z vx vy vz\n"


@pytest.mark.lammps
@pytest.mark.parametrize(
    "before",
    [
        "",
        "thermo_style multi",
        "thermo_style yaml",
        "thermo_style custom pe c_flat temp step",
        "thermo_style custom step temp press\nthermo_modify line multi",
        "thermo_modify temp flat\nthermo_style one",
    ],
)
def test_the_log_gives_the_runs_that_were_dumped(before):
    again = "velocity all scale 3\nrun 10\nundump 1\nrun 10\n"
    lammps(f"{MELT}{before}\n{DUMP}run 10\n{again}")
    found = find("run.dump", 32)
    assert (found.steps.tolist(), found.simultaneous) == ([10, 15, 20, 25, 30], True)
    ours = run("temp run.dump --units lj").table.temp
    np.testing.assert_allclose(found.values, ours, rtol=2e-4)  # multi prints four decimals


@pytest.mark.lammps
@pytest.mark.parametrize(
    "lines",
    [
        "thermo_modify temp flat\nrun 10",
        "compute_modify thermo_temp extra/dof 0\nrun 10",
        "thermo_style custom step pe\nrun 10",
        "thermo_modify format float %.1f\nrun 10",
        "echo none\nthermo_modify temp flat\necho both\nrun 10",
        "minimize 0 0 5 5",
    ],
)
def test_another_temperature_is_not_taken(lines):
    lammps(f"{MELT}{DUMP}{lines}\n")
    assert find("run.dump", 32) is None


@pytest.mark.lammps
def test_a_log_must_belong():
    lammps(f"{MELT}{DUMP}run 10\n")
    log = Path("log.lammps").read_text()
    assert find("run.dump", 31) is None
    assert find(shutil.copy("run.dump", "other.dump"), 32) is None
    os.mkfifo("pipe.log")
    assert find("run.dump", 32, "pipe.log").name == "log.lammps"
    assert find("run.dump", 32, "in.test").name == "log.lammps"

    Path("log.lammps").write_text(log[: log.rindex("Loop time") - 9])  # still running
    assert find("run.dump", 32).steps.tolist() == [10, 15]
    Path("earlier.log").write_text(log)
    assert find("run.dump", 32) is None
    assert find("run.dump", 32, "earlier.log").name == "earlier.log"
    os.remove("earlier.log")
    os.utime("log.lammps", (0, 0))  # as after a copy that does not keep the times
    assert find("run.dump", 32).name == "log.lammps"


@pytest.mark.lammps
@pytest.mark.parametrize("place", [0, 1])
def test_a_log_goes_on_in_another(place):
    lines = [DUMP, "run 10\nlog second\n"]
    lammps(f"{MELT}{lines[place]}{lines[1 - place]}run 10\n")
    found = find("run.dump", 32)
    assert found.name == ["log.lammps and second", "second"][place]
    np.testing.assert_allclose(found.values, run("temp run.dump --units lj").table.temp, rtol=1e-5)
    os.remove("log.lammps")
    assert find("run.dump", 32, "second") is None  # which does not show what Temp is


@pytest.mark.lammps
@pytest.mark.parametrize("append", ["yes", "no"])
def test_a_second_job(append):
    lammps(f"{MELT}{DUMP}run 10\nwrite_restart saved\n")
    os.rename("log.lammps", "first")
    again = "read_restart saved\nfix 1 all nve\nthermo 5\nvariable name string run\n"
    lammps(f"{again}{DUMP}dump_modify 1 append {append}\nrun 10\n")
    found = find("run.dump", 32)
    assert found.steps.tolist() == list(range(10, 31, 5)) if append == "yes" else found is None


# GROMACS


@pytest.mark.parametrize(
    ("stems", "name"),
    [
        ({"trr": "heavy", "edr": "heavy", "log": "heavy"}, "heavy.edr"),
        ({"trr": "heavy", "edr": "heavy", "log": "md"}, "heavy.edr"),
        ({"trr": "heavy", "log": "heavy"}, "heavy.log"),
        ({"trr": "a", "edr": "a", "log": "a"}, "a.edr"),
        ({"trr": "traj", "edr": "ener", "tpr": "topol"}, "ener.edr"),
        ({"trr": "a.part0002", "edr": "a.part0002", "tpr": "a"}, "a.part0002.edr"),
    ],
)
def test_gromacs(stems, name):
    copy(GROMACS / "heavy", **stems)
    found = find(f"{stems['trr']}.trr", 72)
    times, temperatures = np.loadtxt(GROMACS / "heavy.xvg").T
    assert (found.name, found.steps.tolist(), found.simultaneous) == (
        name,
        [0, 10, 20, 30, 40],
        True,
    )
    np.testing.assert_allclose(found.times, times, atol=1e-9)
    np.testing.assert_allclose(found.values, temperatures, rtol=5e-6)  # six digits in a log
    assert find(f"{stems['trr']}.trr", 24) is None


def test_the_files_of_another_gromacs_run_are_not_taken():
    copy(GROMACS / "heavy", trr="later", edr="ener", log="md")
    assert find("later.trr", 72) is None


def test_a_damaged_energy_file_neither_raises_nor_prints(random, capsys):
    copy(GROMACS / "heavy", trr="a")
    whole = (GROMACS / "heavy.edr").read_bytes()
    for place in random.integers(len(whole), size=60):
        Path("a.edr").write_bytes(whole[:place] + b"\x7f" * 9 + whole[place + 9 :])
        find("a.trr", 72)
    Path("a.edr").write_bytes(whole[:-10])
    assert len(find("a.trr", 72).steps) == 4
    assert capsys.readouterr().out == ""


# OpenMM and ASE


@pytest.mark.parametrize(("name", "separator"), [("run.csv", ","), ("tabs.tsv", "\t")])
def test_openmm(name, separator):
    copy(OPENMM / "run", dcd="run")
    shutil.copyfile(OPENMM / name, name)
    found = find("run.dcd", 44)
    theirs = pd.read_csv(name, sep=separator)["Temperature (K)"]
    np.testing.assert_allclose(found.values, theirs, rtol=1e-12)
    assert found.steps is found.times is None
    assert find("run.dcd", 13) is None  # too few for its kinetic energy


@pytest.mark.parametrize("ending", ["", ".gz"])
def test_a_long_table_is_searched(ending):
    """It has several blocks, other output among its rows, and half a row at its end."""
    rows = [f"{step},{step / 500},{300 + step / 1000}\n" for step in range(150_000)]
    rows[70_000:70_000] = ["a notice\n"] * 300
    text = f'#"Step","Time (ps)","Temperature (K)"\n{"".join(rows)}150000,300.0,4'
    with (gzip.open if ending else open)(path := f"run.csv{ending}", "wt") as file:
        file.write(text)
    steps = np.array([3, 69_999, 70_000, *range(80_000, 150_000, 997), 149_999])
    rows = np.array(list(search_in_columns(path, (0, 1, 2), ",")(steps / 500, TIME)))
    assert np.isin(steps, rows[:, 0]).all()
    assert len(rows) < 50 * len(steps)
    np.testing.assert_allclose(rows[:, 2], 300 + rows[:, 0] / 1000)


def test_a_long_reporter_file_is_read_to_its_end():
    copy(OPENMM / "run", dcd="run")
    rows = "".join(f"{step},{300 + step / 100}\n" for step in range(5000))
    Path("run.csv").write_text(f'#"Step","Temperature (K)"\n{rows}')
    assert find("run.dcd", 44).near(np.array([np.inf]), STEP).values[-1] == 349.99


def test_a_reporter_of_another_name_must_be_alone_with_the_trajectory():
    copy(OPENMM / "run", dcd="run", csv="data")
    assert find("run.dcd", 44).name == "data.csv"
    copy(OPENMM / "run", csv="equilibration")
    assert find("run.dcd", 44) is None
    os.remove("equilibration.csv")
    copy(OPENMM / "run", dcd="equilibration")
    assert find("run.dcd", 44) is None


@pytest.mark.filterwarnings("ignore")  # ASE's own notices
@pytest.mark.parametrize("options", [{}, {"peratom": True, "stress": True}])
def test_ase(options, random):
    pytest.importorskip("ase")
    from ase.build import bulk
    from ase.calculators.emt import EMT
    from ase.md import MDLogger, VelocityVerlet

    def simulate():
        atoms, temperatures = bulk("Cu", cubic=True), []
        atoms.set_momenta(random.normal(size=(4, 3)))
        atoms.calc = EMT()
        dynamics = VelocityVerlet(atoms, 0.2)
        dynamics.attach(MDLogger(dynamics, atoms, "md.log", **options))
        dynamics.attach(lambda: temperatures.append(atoms.get_temperature()))
        dynamics.run(3)
        atoms.write("run.extxyz")
        return temperatures

    theirs = simulate()
    np.testing.assert_allclose(find("run.extxyz", 4).values, theirs, atol=0.05)
    simulate()  # which is appended to the log
    assert find("run.extxyz", 4) is None


@pytest.mark.parametrize(
    "content",
    [b"", b"\xff\0" * 999, b"\x1f\x8b...", b'#"Temperature (K)"\n1x\n', b"LAMMPS (\nrun\n"],
)
def test_foreign_files_give_nothing(content):
    copy(OPENMM / "run", dcd="run")
    copy(GROMACS / "heavy", trr="run")
    for name in ("run.log", "run.edr", "log.lammps"):
        Path(name).write_bytes(content)
    os.mkdir("run.csv")
    assert find("run.dcd", 44) is find("run.trr", 72) is None
