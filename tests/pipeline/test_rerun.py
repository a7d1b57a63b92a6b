"""Forces from the three real engines. The truth is each engine's own kinetic temperature."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from engine_runs import LIQUID, THERMOSTAT, gmx, gromacs_run, lammps_run, openmm_run
from helpers import DATA, LMP, PROGRAM, run

RERUN = "--rerun --average"


def assert_verified(ran, truth, largest_error=0.04):
    row = ran.table.iloc[0]
    assert row.temp_err < largest_error * truth
    assert row.temp == pytest.approx(truth, abs=3.5 * row.temp_err + 0.005 * truth)
    assert "potential energies agree with" in ran.err
    assert "warning" not in ran.err


def assert_refused(ran, words):
    assert (ran.status, ran.out) == (1, "")
    assert words in ran.err


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


SLIT = LIQUID.replace("lattice", "boundary p p f\nlattice").replace("0 4\n", "-1 5\n")
SLIT = SLIT.replace("create_atoms 1 box", "region in block 0 4 0 4 0 4\ncreate_atoms 1 region in")
WALLS = "fix w all wall/lj93 zlo -0.6 1 1 2.5 zhi 4.6 1 1 2.5"
FLAT = """
dimension 2
lattice hex 0.8
region box block 0 16 0 10 -0.1 0.1
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style lj/cut 2.5
pair_coeff 1 1 1 1
"""
TILTED = LIQUID.replace("block 0 4 0 4 0 4", "prism 0 4 0 4 0 4 1 0 -1")
FROZEN = """
region low block INF INF INF INF INF 0.9
group wall region low
group mobile subtract all wall
velocity wall set 0 0 0
compute t mobile temp
compute_modify t extra/dof 0
fix 1 mobile nve
fix 2 mobile langevin 1 1 0.5 7
"""
CUSTOM = "custom 50 run.dump id type x y z"
CASES = {
    "plain": {},
    "langevin": {"fixes": "fix 1 all nve\nfix 2 all langevin 1 1 0.2 7 zero yes"},
    "barostat": {"setup": TILTED, "fixes": "fix 1 all npt temp 1 1 0.5 iso 1 1 2"},
    "untilted prism": {"setup": TILTED.replace("1 0 -1", "0 0 0")},
    "walls": {"setup": SLIT, "fixes": f"{THERMOSTAT}\n{WALLS}"},
    "shrink-wrapped": {
        "setup": SLIT.replace("p p f", "s s s").replace("-1 5", "0 4"),
        "fixes": "fix 1 all nvt temp 0.3 0.3 0.5",
        "dump": CUSTOM,
        "hot": 0.3,
    },
    "two dimensions": {"setup": FLAT, "fixes": f"{THERMOSTAT}\nfix 2 all enforce2d"},
    "frozen": {"fixes": FROZEN},
    "unwrapped dump": {"dump": "custom 50 run.dump id type xu yu zu"},
    "xtc": {"dump": "xtc 50 run.xtc"},
}


@pytest.mark.lammps
@pytest.mark.parametrize("case", CASES)
def test_lammps_runs(case):
    truth = lammps_run(**CASES[case])
    (name,) = Path().glob("run.*")
    assert_verified(run(f"temp {name} {RERUN}"), truth)


@pytest.mark.lammps
def test_shaken_water_with_long_range_forces():
    shutil.copy(DATA / "water.mol", ".")
    setup = """
        units real
        atom_style full
        lattice sc 3.1
        region box block 0 5 0 5 0 5
        create_box 2 box bond/types 1 angle/types 1 extra/bond/per/atom 2 &
            extra/angle/per/atom 1 extra/special/per/atom 2
        mass 1 15.9994
        mass 2 1.008
        molecule water water.mol
        create_atoms 0 box mol water 5
        set type 1 charge -0.8476
        set type 2 charge 0.4238
        pair_style lj/cut/coul/long 6
        pair_coeff * * 0 1
        pair_coeff 1 1 0.1553 3.166
        kspace_style pppm 1e-4
        bond_style harmonic
        bond_coeff 1 450 1
        angle_style harmonic
        angle_coeff 1 55 109.47
        timestep 2
        write_data run.data nocoeff
    """
    fixes = "fix s all shake 1e-6 50 0 b 1 a 1\nfix 1 all npt temp 300 300 50 iso 1 1 1000"
    truth = lammps_run(setup, fixes, frames=40, hot=300)
    assert_verified(run(f"temp run.dcd {RERUN}"), truth, largest_error=0.05)


@pytest.mark.lammps
def test_a_script_with_loops_and_includes_runs_no_shell_line_and_writes_nothing(monkeypatch):
    Path("run").mkdir()
    monkeypatch.chdir("run")
    Path("pairs.inc").write_text("pair_coeff $i $i ${depth} 1\n")
    setup = LIQUID.replace("create_box 1", "create_box 2").replace("mass 1", "mass *")
    setup += f"""
        set group all type/fraction 2 0.5 3
        variable i loop 2
        label next
        variable depth equal 0.7+0.2*v_i
        include pairs.inc
        next i
        jump SELF next
        shell touch {Path("touched").resolve()}
        write_data {Path("start.data").resolve()}
        print hello file {Path("printed").resolve()}
    """
    truth = lammps_run(setup)
    for name in ("touched", "start.data", "printed"):
        Path(name).unlink()
    monkeypatch.chdir("..")
    Path("scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(Path("scratch").resolve()))
    monkeypatch.setattr("trajtemp.pipeline.batches.BATCH_ATOMS", 8000)
    monkeypatch.setattr("trajtemp.pipeline.configurational.rerun.FIRST_PIECE", 1000)
    before = contents()
    from_script = run(f"temp run/run.dcd --input run/in.test {RERUN}")
    assert_verified(from_script, truth)
    assert run(f"temp run/run.dcd {RERUN}").out == from_script.out
    assert contents() == before
    assert not os.listdir("scratch")


@pytest.mark.lammps
@pytest.mark.parametrize("wrong", ["1 1.003", "1.02 1"])
def test_another_force_field_is_refused_by_its_energies(wrong):
    lammps_run()
    Path("in.wrong").write_text(Path("in.test").read_text().replace("1 1 1 1", f"1 1 {wrong}"))
    assert_refused(run(f"temp run.dcd --input in.wrong {RERUN}"), "potential energies differ")
    assert "warning" in run(f"temp run.dcd --input in.wrong {RERUN} --trust-forces").err


@pytest.mark.lammps
def test_with_no_log_the_forces_are_unverified_and_tested_for_agreement():
    lammps_run(frames=200)
    Path("log.lammps").unlink()
    ran = run(f"temp run.dcd {RERUN}")
    assert ran.status == 0
    assert "the forces are unverified" in ran.err
    Path("in.test").write_text(Path("in.test").read_text().replace("1 1 1 1", "1 1 1 1.03"))
    assert_refused(run(f"temp run.dcd {RERUN}"), "the forces do not fit the positions")


@pytest.mark.lammps
def test_rounded_positions_are_corrected_for():
    """In a cold crystal, the grid of an XTC adds a fifth."""
    setup = LIQUID.replace("units lj", "units real").replace("fcc 0.8", "fcc 5.2")
    setup = (
        setup.replace("mass 1 1", "mass 1 40").replace("2.5", "8").replace("1 1 1 1", "1 1 20 3.4")
    )
    lammps_run(
        setup,
        "fix 1 all nvt temp 20 20 50",
        hot=40,
        dump="xtc 50 run.xtc\ndump e all dcd 50 run.dcd",
    )
    exact, rounded = (run(f"temp run.{suffix} {RERUN}") for suffix in ("dcd", "xtc"))
    assert float(rounded.err.partition("less up to ")[2].split()[0]) > 2
    assert rounded.table.temp[0] == pytest.approx(exact.table.temp[0], abs=0.5)


@pytest.mark.lammps
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dump": "xtc 50 run.xtc\ndump_modify d precision 100"}, "rounded to 0.01"),
        ({"dump": f"{CUSTOM}\ndump_modify d thresh id < 200"}, "the forces depend on all"),
        ({"fixes": f"{THERMOSTAT}\nfix 2 all drag 0 0 0 0.1 1"}, "fix drag"),
        (
            {"fixes": f"{THERMOSTAT}\nvariable f equal 1e-4*step\nfix 2 all addforce v_f 0 0"},
            "changes during the run",
        ),
    ],
)
def test_lammps_runs_that_cannot_be_repeated(options, words):
    lammps_run(frames=12, **options)
    assert_refused(run(f"temp {next(Path().glob('run.*'))} {RERUN}"), words)


@pytest.mark.lammps
def test_a_missing_or_failing_engine_and_one_that_was_not_asked_for():
    lammps_run(frames=12)
    assert_refused(run(f"temp run.dcd {RERUN} --engine nowhere"), "there is no program nowhere")
    command = "temp run.dcd --mass 1 --units lj"
    assert_refused(run(command), f"  trajtemp {command} --rerun\n")
    Path("in.test").write_text(Path("in.test").read_text().replace("lj/cut 2.5", "lj/cut"))
    ran = run(f"temp run.dcd {RERUN} --input in.test")
    assert_refused(ran, "LAMMPS failed in the rerun: ERROR: Illegal pair_style")
    assert len(ran.err) < 500


@pytest.mark.lammps
@pytest.mark.skipif(sys.platform != "linux", reason="looks for the engine in /proc")
def test_ctrl_c_ends_the_engine():
    lammps_run(frames=100)
    Path("in.test").write_text(Path("in.test").read_text().replace("lj/cut 2.5", "lj/cut 25"))
    (scratch := Path("scratch").resolve()).mkdir()

    def engines():
        folders = (
            os.path.realpath(path)
            for path in Path("/proc").glob("[0-9]*/cwd")
            if os.path.exists(path)
        )
        return [folder for folder in folders if folder.startswith(str(scratch))]

    command = [*PROGRAM, "temp", "run.dcd", "--input", "in.test", "--rerun", "--engine", LMP]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(scratch)}) as process:
        while not engines():
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=20) == 130
    assert (engines(), os.listdir(scratch)) == ([], [])


@pytest.mark.gromacs
@pytest.mark.parametrize(
    ("model", "options"),
    [("spce", ""), ("tip4p", "pcoupl = c-rescale\ntau-p = 1\nref-p = 1\ncompressibility = 5e-5")],
)
def test_gromacs_water(model, options):
    truth = gromacs_run(model=model, options=options)
    before = contents()
    assert_verified(run(f"temp run.xtc {RERUN} --start 10"), truth)
    assert contents() == before

    refusal = run("profile run.xtc --bins z 2").err
    assert "  trajtemp profile run.xtc --bins z 2 --rerun\n" in refusal
    assert "temperatures are in run.edr and run.log" in refusal
    assert "  trajtemp temp run.gro" in refusal
    assert "trajtemp temp run.xtc --rerun --average" in run("info run.xtc").out
    if model == "spce":
        gmx("trjconv -f run.xtc -s run.tpr -fit rot+trans -o fit.xtc", "0\n0\n")
        assert run(f"temp fit.xtc --top run.tpr {RERUN}").status == 1
        Path("topol.top").write_text(Path("topol.top").read_text().replace("spce", "spc"))
        gmx("grompp -f run.mdp -c em.gro -o other.tpr")
        assert_refused(run(f"temp run.xtc --top other.tpr {RERUN}"), "potential energies differ")


@pytest.mark.parametrize("model", ["tip3p", "tip4pew"])
def test_openmm_water(need, model):
    need("openmm")
    truth = openmm_run(model=model)
    assert_verified(run(f"temp run.dcd {RERUN}"), truth)
    assert "  trajtemp temp run.dcd --rerun\n" in run("temp run.dcd").err
    assert_refused(run(f"temp run.dcd {RERUN} --engine Abacus"), "OpenMM failed in the rerun")
    system = Path("system.xml").read_text()
    Path("system.xml").write_text(system.replace('sig=".31', 'sig=".32'))
    assert_refused(run(f"temp run.dcd {RERUN}"), "potential energies differ")
