"""Energy files, index files, xvg output and partial trajectories, against GROMACS."""

import shutil
import subprocess
from pathlib import Path

import MDAnalysis
import numpy as np
import pytest
from engine_runs import gmx
from helpers import DATA, run
from pyedr import edr_to_dict

RUNS = DATA / "engines" / "gromacs"
WATER, CHAINS = " ".join(map(str, range(1, 49))), " ".join(map(str, range(49, 73)))


@pytest.fixture(autouse=True)
def heavy(folder):
    for name in ("heavy.tpr", "heavy.trr", "heavy.edr"):
        shutil.copyfile(RUNS / name, name)
    Path("index.ndx").write_text(
        f"[ Water ]\n{WATER}\n[ non-Water ]\n{CHAINS} ; beads\n[ CHN_&_!B1 ]\n50 51 52\n"
    )


def temperatures(command):
    return run(command).table.temp.to_numpy()


def test_an_energy_file_gives_the_engines_temperatures():
    table, times, values = run("temp heavy.edr").table, *np.loadtxt(RUNS / "heavy.xvg").T
    np.testing.assert_allclose(table.temp, values, rtol=1e-6)
    assert (table.time.tolist(), table.dof[0]) == (times.tolist(), 129)
    assert list(table) == list(run("temp heavy.trr").table)
    assert table[["count", "temp_x", "tensor_xx"]].isna().all(axis=None)
    assert temperatures("temp heavy.edr --average --start -3") == pytest.approx(values[-3:].mean())


def test_coupling_groups_of_the_energy_file_and_of_the_atoms():
    recorded = edr_to_dict("heavy.edr")
    expected = np.stack([recorded["T-SOL"], recorded["T-CHN"]], axis=1).ravel()
    np.testing.assert_allclose(temperatures("temp heavy.edr --by tc-grp"), expected)
    # GROMACS shares the momentum by count, and we by mass.
    np.testing.assert_allclose(temperatures("temp heavy.trr --by tc-grp"), expected, rtol=0.02)


def test_reports_and_plots_of_an_energy_file():
    assert "coupling groups SOL, CHN" in run("info heavy.edr").out
    assert run("check heavy.edr --target 400").status == 3
    assert run("temp heavy.edr --by tc-grp --blocks 2 --plot t.png -o t.parquet").status == 0
    assert Path("t.png").stat().st_size > 5000


@pytest.mark.parametrize(
    "words", ["com", "temp --by type", "temp --extra-dof 0", "temp --bins x 2"]
)
def test_an_energy_file_refuses_what_needs_atoms(words):
    ran = run(f"{words} heavy.edr".replace("--bins x 2 heavy.edr", "heavy.edr --bins x 2"))
    assert (ran.status, "no atoms" in ran.err) == (1, True)


def test_a_cut_energy_file_gives_its_whole_frames():
    whole = temperatures("temp heavy.edr")
    Path("cut.edr").write_bytes(Path("heavy.edr").read_bytes()[:-10])
    assert temperatures("temp cut.edr").tolist() == whole[:-1].tolist()
    assert run("temp cut.edr --strict").status == 1


def test_the_advice_on_a_damaged_energy_file_works():
    whole, content = temperatures("temp heavy.edr"), Path("heavy.edr").read_bytes()
    Path("twice.edr").write_bytes(content * 2)
    assert f"Use --stop {len(whole)} " in run("temp twice.edr").err
    assert temperatures(f"temp twice.edr --stop {len(whole)}").tolist() == whole.tolist()


@pytest.mark.gromacs
def test_an_energy_file_in_double_precision():
    if not shutil.which("gmx_d"):
        pytest.skip("GROMACS is not installed in double precision")
    command = "gmx_d mdrun -s heavy.tpr -deffnm run -nt 1"
    subprocess.run(command.split(), check=True, capture_output=True)
    np.testing.assert_allclose(temperatures("temp run.edr"), edr_to_dict("run.edr")["Temperature"])


@pytest.mark.parametrize("paths", ["heavy.trr other.tpr", "other.tpr index.ndx heavy.trr"])
def test_a_topology_among_the_paths(paths):
    Path("heavy.tpr").rename("other.tpr")
    shutil.copyfile(RUNS / "never.tpr", "heavy.tpr")
    expected = np.loadtxt(RUNS / "heavy.xvg")[:, 1]
    np.testing.assert_allclose(temperatures(f"temp {paths}"), expected, rtol=1e-5)
    assert run(f"temp {paths} -o other.tpr --format csv").status != 0


@pytest.mark.parametrize(
    ("words", "same"),
    [
        ("--select non-Water", "--select 'resname CHN'"),
        ("--select 'not Water'", "--select 'resname CHN'"),
        ("--select 'group non-water and name B1'", "--select 'name B1'"),
        ("--select 'CHN_&_!B1'", "--select 'bynum 50:52'"),
        ("--group non-Water --group Water", "--by resname"),
        ("--by moltype", "--by resname"),
        ("--by residue", "--by molecule"),
    ],
)
def test_groups_by_name(words, same):
    found = temperatures(f"temp heavy.trr --index index.ndx {words}")
    np.testing.assert_allclose(found, temperatures(f"temp heavy.trr {same}"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[ A ]\n1 2 73\n", "atom 73"),
        ("[ A ]\n1 2\n[ A ]\n3\n", "different groups"),
        ("[ A ]\n1 x\n", "no atom's number"),
        ("[ B ]\n1\n", "group A is not defined"),
    ],
)
def test_a_bad_index(text, words):
    Path("bad.ndx").write_text(text)
    assert words in run("temp heavy.trr --index bad.ndx --select 'group A'").err


def write_part(selection):
    universe = MDAnalysis.Universe("heavy.tpr", "heavy.trr", to_guess=())
    universe.select_atoms(selection).write("part.trr", frames="all")


def test_one_molecule_type_with_the_whole_tpr():
    write_part("resname CHN")
    expected = temperatures("temp heavy.trr --select 'resname CHN'")
    np.testing.assert_allclose(temperatures("temp part.trr heavy.tpr"), expected, rtol=1e-6)


def test_a_part_with_too_few_bonds_to_confirm_it_goes_by_the_index_with_a_warning():
    write_part("bynum 25:32")
    Path("own.ndx").write_text("[ two ]\n25 26 27 28 29 30 31 32\n")
    assert "Give an --index" in run("temp part.trr heavy.tpr").err
    done = run("temp part.trr heavy.tpr own.ndx")
    assert "no bonds confirm that" in done.err
    expected = temperatures("temp heavy.trr --select 'bynum 25:32'")
    np.testing.assert_allclose(done.table.temp, expected, rtol=1e-6)


def test_a_part_that_cannot_be_told():
    write_part("bynum 1:24")  # as many atoms as the chains have
    assert "gmx convert-tpr -s heavy.tpr" in run("temp part.trr heavy.tpr").err


def test_xvg_has_a_column_for_each_group():
    assert run("temp heavy.trr --by resname -o t.xvg").status == 0
    columns = np.loadtxt("t.xvg", comments=("#", "@"))
    np.testing.assert_allclose(columns[:, 1:].ravel(), temperatures("temp heavy.trr --by resname"))
    assert columns[:, 0].tolist() == [0, 0.01, 0.02, 0.03, 0.04]
    assert '@ s1 legend "SOL"' in Path("t.xvg").read_text()


def test_xvg_of_a_mean_profile():
    command = "temp heavy.trr --bins y 2 --average"
    assert run(f"{command} -o t.xvg").status == 0
    expected = run(command).table[["y", "temp"]]
    np.testing.assert_allclose(np.loadtxt("t.xvg", comments=("#", "@")), expected)
    assert run("temp heavy.trr --bins xy 2 2 -o map.xvg").status == 2
    assert not Path("map.xvg").exists()


@pytest.mark.gromacs
def test_gmx_analyze_reads_our_xvg():
    run("temp heavy.trr --by resname -o t.xvg")
    gmx("analyze -f t.xvg -av mean.xvg")
    expected = temperatures("temp heavy.trr --by resname").reshape(-1, 2).mean(axis=1)
    np.testing.assert_allclose(np.loadtxt("mean.xvg", comments=("#", "@"))[:, 1], expected, 1e-5)


@pytest.mark.gromacs
def test_the_output_group_of_a_compressed_trajectory():
    shutil.copyfile(RUNS / "topol.top", "topol.top")
    options = (RUNS / "heavy.mdp").read_text().replace("nstvout = 10", "nstvout = 1")
    options += "nstxout-compressed = 1\ncompressed-x-precision = 1e6\ncompressed-x-grps = Last\n"
    Path("run.mdp").write_text(options)
    Path("run.ndx").write_text(f"[ SOL ]\n{WATER}\n[ CHN ]\n{CHAINS}\n[ Last ]\n{CHAINS[24:]}\n")
    gmx("grompp -f run.mdp -c heavy.tpr -n run.ndx -o run.tpr -maxwarn 3")
    gmx("mdrun -deffnm run -nt 1")
    found = run("temp run.xtc").table
    expected = run("temp run.trr run.ndx --select Last").table.set_index("step").temp
    assert found.temp.mean() == pytest.approx(expected[found.step].mean(), rel=0.003)


@pytest.mark.gromacs
def test_a_checkpoint_converts_as_its_message_says():
    gmx("mdrun -s heavy.tpr -deffnm run -nt 1")
    command = run("temp run.cpt").err.split("`")[1].removeprefix("gmx ")
    gmx(command.replace("FILE", "run.cpt").replace("run.tpr", "heavy.tpr"), "0\n")
    expected = edr_to_dict("run.edr")["Temperature"][-1]
    assert temperatures("temp state.trr heavy.tpr") == pytest.approx(expected, rel=0.03)
