"""The first command, in a folder as LAMMPS left it. Every right value is LAMMPS's own."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import LMP, SAMPLE, run

from trajtemp.core.folder import Folder

pytestmark = pytest.mark.lammps

ARGON = """
units real
lattice fcc 5.8
region box block -1 2 0 3 0 3
create_box 1 box
create_atoms 1 box
mass 1 39.948
pair_style lj/cut 7
pair_coeff 1 1 0.238 3.405
velocity all create 220 803
timestep 4
fix move all nve
"""
TRUTH = 'fix truth all ave/time 5 1 5 c_thermo_temp file t.txt format " %.12g"\n'
COLUMNS = "id type x y z vx vy vz"
DUMP = f"{TRUTH}dump 1 all custom 5 run.dump {COLUMNS}\n"
POSITIONS = f"{TRUTH}dump 1 all custom 5 run.dump id type x y z\n"


def engine(script, name="in.run", options=""):
    Path(name).write_text(script)
    command = [LMP, "-in", name, *options.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout[-2000:]


def right(command, rtol=1e-4, *, warning=None):
    """Require LAMMPS's temperatures, and no warning but the one that is given."""
    done = run(command)
    table, truth = done.table, dict(np.loadtxt("t.txt", ndmin=2))
    assert len(table) >= 3
    np.testing.assert_allclose(table.temp, [truth[step] for step in table.step], rtol=rtol)
    warnings = [line for line in done.err.splitlines() if line.startswith("warning:")]
    assert len(warnings) == bool(warning), done.err
    assert all(warning in line for line in warnings)
    return done


def cut_log(after):
    """Leave the log as that of a job which is still running."""
    text = Path("log.lammps").read_text()
    Path("log.lammps").write_text(text[: text.index(after) + len(after)] + "\n")


def test_the_log_is_used_before_a_script_that_was_edited_since():
    engine(f"{ARGON}{DUMP}run 20")
    Path("in.run").write_text(Path("in.run").read_text().replace("39.948", "83.8"))
    assert "log.lammps, as at the run" in right("temp run.dump").err


@pytest.mark.parametrize(("options", "used"), [("-log T1.out", "T1.out"), ("-log none", "argon")])
def test_files_may_have_any_name_and_any_age(options, used):
    engine(f"{ARGON}{DUMP}run 20", "argon", options)
    os.utime(used, (0, 0))
    assert f"input        {used}," in right("temp run.dump").err


def test_the_script_that_includes_the_dump_command_is_used():
    Path("production.inc").write_text(f"{DUMP}run 20\n")
    engine(f"{ARGON}include production.inc", options="-log none")
    right("temp run.dump")


def test_dumps_in_a_folder_of_their_own(monkeypatch):
    Path("out").mkdir()
    engine(f"{ARGON}{DUMP.replace('run.dump', 'out/f.*.dump')}run 20")
    right("temp out/f.*.dump")
    right("temp out")
    shutil.copy("t.txt", "out")
    monkeypatch.chdir("out")
    right("temp f.*.dump")


def test_a_renamed_dump_is_tied_to_its_log_only_while_the_old_name_is_free():
    engine(f"{ARGON}{DUMP}run 20")
    os.rename("run.dump", "first.dump")
    right("temp first.dump")
    shutil.copy("first.dump", "run.dump")
    assert "has no masses" in run("temp first.dump").err


def test_a_mass_after_read_data_wins():
    engine(f"{ARGON}write_data argon.data", options="-log none")
    start = "units real\npair_style lj/cut 7\nread_data argon.data\nmass 1 60\nfix move all nve\n"
    engine(f"{start}{DUMP}run 20", options="-log none")
    right("temp run.dump")


@pytest.mark.parametrize("style", ["dcd", "xtc", "xyz"])
def test_a_script_that_makes_its_atoms_is_enough_for_positions(style):
    engine(f"{ARGON}run 200\n{TRUTH}dump 1 all {style} 5 run.{style}\nrun 100")
    right(f"temp run.{style}", rtol=0.02)
    assert run(f"profile run.{style} --bins x 3 --out bin").table.x[0] == pytest.approx(-2.9)


@pytest.mark.parametrize("named", ["", "--input in.run"])
def test_the_log_gives_a_script_the_values_of_var(named):
    script = ARGON.replace("timestep 4", "timestep ${dt}").replace("39.948", "${m}")
    engine(f"variable dt index 1\n{script}{POSITIONS}run 100", options="-var dt 3 -var m 50")
    cut_log("run 100")
    assert "input        in.run" in right(f"temp run.dump {named}", rtol=0.01).err


def test_with_no_log_a_default_that_matters_is_a_warning():
    script = "variable dt index 4\n" + ARGON.replace("timestep 4", "timestep ${dt}")
    engine(f"{script}{POSITIONS}run 100", options="-log none")
    right("temp run.dump", rtol=0.01, warning="whether -var changed dt")
    engine(f"{script}{DUMP}run 20", options="-log none")
    right("temp run.dump")


@pytest.mark.parametrize("named", ["", "--input log.second"])
def test_a_job_is_followed_through_its_log_commands(named):
    engine(f"{ARGON}run 10\nlog log.second\n{DUMP}run 20")
    os.remove("in.run")
    assert "agrees with log.second" in right(f"temp run.dump {named}").err


@pytest.mark.parametrize(("timestep", "last_time"), [(4, 160), (2, np.nan)])
def test_a_second_job_appends_to_the_dump(timestep, last_time):
    engine(f"{ARGON}{DUMP}run 20\nwrite_restart r.restart", "in.first", "-log log.first")
    dump = DUMP.replace("file t.txt", "append t.txt") + "dump_modify 1 append yes delay 21\n"
    engine(f"read_restart r.restart\ntimestep {timestep}\nfix move all nve\n{dump}run 20")
    np.testing.assert_equal(right("temp run.dump").table.time.iloc[-1], last_time)


def test_frames_that_the_log_has_not_reached_have_no_time():
    engine(f"{ARGON}{DUMP}run 20\ntimestep 1\nrun 20")
    os.remove("in.run")
    cut_log("Dangerous builds = 0")
    times = right("temp run.dump").table.time
    np.testing.assert_equal(list(times), [0, 20, 40, 60, 80, *[np.nan] * 4])


def test_positions_that_the_log_has_not_reached_are_a_warning():
    engine(f"{ARGON}{POSITIONS}run 50\nrun 50")
    os.remove("in.run")
    cut_log("Dangerous builds = 0")
    right("temp run.dump", rtol=0.01, warning="log.lammps ends at step 50")


def test_a_command_that_is_not_known_is_a_warning_and_refused_only_if_named():
    engine(f"{ARGON}write_data run.data\n{DUMP}run 20", options="-log none")
    Path("in.run").write_text(f"{ARGON}my_plugin on\n{DUMP}run 20")
    done = run("temp run.dump")
    np.testing.assert_allclose(done.table.temp, np.loadtxt("t.txt")[:, 1], rtol=1e-4)
    assert "warning: in.run, line 13: `my_plugin`" in done.err
    assert run("temp run.dump --input in.run").status == 1


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ((COLUMNS, "id vx vy vz"), "other columns"),
        (("0 3 0 3", "0 2 0 3"), "fewer atoms"),
        (("timestep 4", "reset_timestep 500"), "no step 0"),
    ],
)
def test_the_log_of_another_run_with_that_name_is_passed_over(change, reason):
    engine(f"{ARGON}{DUMP}run 20".replace(*change).replace("39.948", "80"))
    engine(f"{ARGON}{DUMP}run 20", options="-log none")
    os.remove("in.run")
    assert run("temp run.dump").status == 1
    assert reason in run("temp run.dump --units real --mass 39.948").err


def test_two_scripts_that_differ_are_not_guessed_between():
    engine(f"{ARGON}{DUMP}run 20", options="-log none")
    Path("in.longer").write_text(f"{ARGON}{DUMP}run 2000")
    right("temp run.dump")
    Path("in.krypton").write_text(f"{ARGON}{DUMP}run 20".replace("39.948", "83.8"))
    done = run("temp run.dump")
    assert done.status == 1
    assert "each dump run.dump, and they differ" in done.err


def test_options_come_before_a_file_that_was_found():
    engine(f"{ARGON}{DUMP}run 20")
    done = run("temp run.dump --mass 79.896")
    np.testing.assert_allclose(done.table.temp, 2 * np.loadtxt("t.txt")[:, 1], rtol=1e-4)
    done = run("temp run.dump --units metal")
    assert done.status == 0
    assert "--units says metal but log.lammps says real" in done.err


def test_typed_lines_keep_their_meaning_beside_a_script():
    engine(f"{ARGON}group some id 1:50\ncompute t some temp\n{DUMP}run 20")
    assert set(run("compute run.dump").table["count"]) == {50}
    assert set(run("compute run.dump -c 'compute u some temp'").table["count"]) == {50}
    typed = "-c 'group some id 100:108' -c 'compute t some temp'"
    assert set(run(f"compute run.dump {typed}").table["count"]) == {9}


def test_alone_reads_no_other_file_and_the_refusal_completes_the_command():
    engine(f"{ARGON}write_data run.data\n{POSITIONS}run 100")
    done = run("temp run.dump --alone --stop 15")
    *_, last = done.err.splitlines()
    assert done.status == 1
    assert last.startswith("  trajtemp temp run.dump")
    for blank, value in (("STYLE", "real"), ("MASS", "39.948"), ("TIME", "4")):
        assert last.count(blank) == 1
        last = last.replace(blank, value)
    assert {"--alone", "--stop"} < set(shlex.split(last))
    assert "log.lammps" not in right(last.removeprefix("  trajtemp "), rtol=0.01).err


def test_a_folder_stands_for_its_best_trajectory():
    engine(f"{ARGON}{DUMP}dump 2 all dcd 1 close.dcd\nwrite_data run.data\nrun 20")
    assert run("com run.dump --velocities-out thermal.dump").status == 0
    assert "run.dump (LAMMPS dump), 108 atoms; the one with velocities" in right("temp .").err


def test_two_runs_in_a_folder_are_listed():
    for name in ("hot", "cold"):
        engine(f"{ARGON}{DUMP.replace('run.dump', name)}run 20", f"in.{name}", "-log none")
    done = run("temp .")
    assert done.status == 1
    assert "several runs, or stages of one (cold, hot)" in done.err


def test_only_a_few_of_ten_thousand_files_are_opened(monkeypatch):
    for name in ("traj.dump", "in.flow"):
        shutil.copy(SAMPLE / name, ".")
    for number in range(10_000):
        Path(f"frame.{number}").touch()
    opened, head = set(), Folder.head
    monkeypatch.setattr(Folder, "head", lambda self, path: opened.add(path) or head(self, path))
    assert "in.flow" in run("temp traj.dump").err
    assert 0 < len(opened) < 1000


def test_an_xyz_with_element_names_takes_the_masses_of_their_types():
    engine(f"{ARGON}run 200\n{TRUTH}dump 1 all xyz 5 run.xyz\ndump_modify 1 element Ar\nrun 100")
    right("temp run.xyz", rtol=0.02)


def test_the_step_that_an_appending_job_repeats_is_no_warning():
    engine(f"{ARGON}{DUMP}run 20\nwrite_restart r.restart", "in.first")
    dump = DUMP.replace("file t.txt", "append t.txt") + "dump_modify 1 append yes\n"
    engine(f"read_restart r.restart\nfix move all nve\n{dump}run 20")
    assert "joins        run.dump: step 20 is repeated" in right("temp run.dump").err


def test_the_count_of_a_small_group_is_in_the_account():
    some = "group some id 1:20\ncompute some some temp\n"
    engine(f"{ARGON}{some}{DUMP.replace('thermo_temp', 'some')}run 20")
    assert "rule         the lammps rule gives" in right("temp run.dump --select 'group some'").err


def test_a_loop_that_dumps_one_name_into_several_folders():
    body = ARGON.replace("39.948", "$m") + DUMP.replace("run.dump", "$m/run.dump")
    loop = (
        "variable m index 80 40\nlabel top\nshell mkdir $m\n{}run 20\nclear\nnext m\njump SELF top"
    )
    engine(loop.format(body))
    assert "agrees with log.lammps" in right("temp 40/run.dump").err
    assert "1=80" in run("temp 80/run.dump").err


@pytest.mark.parametrize("style", ["dcd", "xtc", "atom"])
def test_the_time_step_changes_between_two_runs(style):
    dump = f"{TRUTH}dump 1 all {style} 5 run.{style}\n"
    engine(f"{ARGON}run 200\n{dump}run 100\ntimestep 6\nrun 100")
    done = run(f"temp run.{style}")
    table, truth = done.table, dict(np.loadtxt("t.txt"))
    np.testing.assert_allclose(table.temp, [truth[step] for step in table.step], rtol=0.03)
    assert table.time.iloc[-1] == 300 * 4 + 80 * 6


def test_a_dump_after_shell_cd():
    engine(f"{ARGON}{TRUTH}shell mkdir a\nshell cd a\ndump 1 all custom 5 d {COLUMNS}\nrun 20")
    right("temp a/d")


def test_a_time_step_that_a_fix_varies_is_refused():
    engine(f"{ARGON}fix dt all dt/reset 1 1 8 0.01\ndump 1 all dcd 2 run.dcd\nrun 100")
    assert "the time step changes" in run("temp run.dcd").err


@pytest.mark.parametrize(
    ("pattern", "warning"), [("argon_${n}.dump", None), ("${n}.dump", "only through a variable")]
)
def test_a_name_that_var_gave(pattern, warning):
    script = f"variable n index 300\n{ARGON}{DUMP.replace('run.dump', pattern)}run 20"
    engine(script, options="-log none -var n 400")
    right(f"temp {pattern.replace('${n}', '400')}", warning=warning)


def test_a_variable_that_var_cannot_change_names_no_other_dump():
    engine(f"{ARGON}{DUMP}run 20", options="-log none")
    Path("in.run").write_text(f"variable n string x\n{ARGON}{DUMP.replace('run.', '$n.')}run 20")
    assert "has no masses" in run("temp run.dump").err


def test_a_very_cold_run_is_believed_if_its_log_gives_the_units():
    engine(f"{ARGON.replace('create 220', 'create 0.01')}{DUMP}run 20")
    right("temp run.dump")
    assert "unlikely" in run("temp run.dump --alone --units real --mass 39.948").err


def test_the_title_of_a_molecule_file_is_no_command():
    Path("a.mol").write_text("one_atom\n\n1 atoms\n\nCoords\n\n1 0 0 0\n\nTypes\n\n1 1\n")
    engine(f"{ARGON}molecule a a.mol\n{DUMP}run 20")
    right("temp run.dump")


def test_a_command_that_might_change_the_time_step_leaves_a_dcd_its_own():
    script = f"{ARGON}write_data run.data\n{TRUTH}dump 1 all dcd 5 run.dcd\nrun 50\n#\nrun 50"
    engine(script, options="-log none")
    Path("in.run").write_text(script.replace("#", "my_plugin on"))
    done = run("temp run.dcd")
    np.testing.assert_allclose(done.table.temp, np.loadtxt("t.txt")[4:-4, 1], rtol=0.01)
    assert "is not used for the time" in done.err


def test_a_log_of_any_name_in_the_folder_above():
    Path("out").mkdir()
    script = "variable dt index 1\n" + ARGON.replace("timestep 4", "timestep ${dt}")
    dump = POSITIONS.replace("run.dump", "out/run.dump")
    engine(f"{script}{dump}run 100", options="-var dt 3 -log job7.txt")
    right("temp out/run.dump", rtol=0.01)
