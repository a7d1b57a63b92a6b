"""What a TPR, a .top and an mdp state, against GROMACS's own counts."""

import shutil
from pathlib import Path

import MDAnalysis
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, run

from trajtemp.core.errors import InputError
from trajtemp.engines.gromacs import tpr_content
from trajtemp.inputs.objects import topology_in
from trajtemp.inputs.opening import read_topology
from trajtemp.inputs.trajectory import Trajectory

RUNS = DATA / "engines" / "gromacs"
NRDF = pd.read_csv(RUNS / "nrdf.csv", index_col="run").nrdf


def tpr(name):
    return read_topology(str(RUNS / f"{name}.tpr"))


def copy(*names):
    for name in names:
        shutil.copyfile(RUNS / name, name)


def degrees_of_freedom(topology):
    free = np.repeat(topology.masses[:, None] > 0, 3, axis=1)
    if topology.stated.frozen is not None:
        free &= ~topology.stated.frozen.value
    constraints = sum(free[pair].any() for pair in topology.stated.constraints.value)
    removal = topology.stated.momentum_removal.value
    groups = 1 if removal.groups is None else removal.groups.max() + 1
    return free.sum() - constraints - 3 * groups * (removal.linear + removal.angular)


@pytest.mark.parametrize(
    "name", ["heavy", "angular", "never", "two-groups", "umbrella", "between", "shell"]
)
def test_the_fields_add_up_to_nrdf(name):
    topology = tpr(name)
    assert degrees_of_freedom(topology) == NRDF[name]
    assert (topology.stated.doubts, topology.stated.count_doubt) == ((), None)


def test_atoms_of_a_tpr():
    topology = tpr("heavy")
    assert topology.masses[:4] == pytest.approx([10.0154, 4, 4, 0])
    assert list(topology.elements.words()[:4]) == ["O", "H", "H", ""]
    assert topology.stated.settles.value[:3].tolist() == [[0, 1], [0, 2], [1, 2]]
    assert (len(topology.stated.settles.value), len(topology.stated.constraints.value)) == (36, 48)
    assert topology.masses[topology.bonds].all()
    assert list(topology.coupling_groups.words()) == ["SOL"] * 48 + ["CHN"] * 24
    assert topology.stated.frozen is topology.drude_pairs is topology.box is None
    assert tpr("never").coupling_groups is None
    assert tpr("shell").drude_pairs.tolist() == [[4 * i, 4 * i + 3] for i in range(12)]


def test_the_starting_structure_is_in_angstroms_and_has_no_velocities():
    state = tpr("heavy").state()
    np.testing.assert_allclose(state.x[:2], [[4, 4, 4], [4.76, 4.59, 4]], rtol=1e-6)  # float32
    np.testing.assert_allclose(state.box.lengths, 21, rtol=1e-6)
    assert state.velocities is None


def test_freeze_groups_and_comm_groups():
    expected = np.zeros((72, 3), dtype=bool)
    expected[48:52], expected[52:56, 2] = True, True
    np.testing.assert_array_equal(tpr("frozen").stated.frozen.value, expected)
    assert tpr("plane").stated.frozen.value.tolist() == [[False, False, True]] * 72
    assert tpr("plane").stated.doubts == ()
    assert tpr("one-group").stated.momentum_removal.value.groups.tolist() == [0] * 48 + [-1] * 24
    assert tpr("double").stated.momentum_removal.value.angular


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("pull", ["counts 128", "pull constraint", "--extra-dof 4"]),
        ("frozen", ["counts 109", "leave 115", "share a thermostat group"]),
        ("lambda", ["6 atoms change with lambda", "--mass"]),
    ],
)
def test_what_the_fields_leave_out_is_a_doubt(name, words):
    doubt = tpr(name).stated.count_doubt or tpr(name).mass_doubt
    assert [word for word in words if word not in doubt] == []


def test_a_minimisation_states_nothing_about_the_run():
    topology = tpr("steep")
    assert topology.stated.constraints is topology.stated.momentum_removal is None


def test_part_of_a_system_conserves_no_momentum():
    topology = tpr("part")
    assert not topology.stated.momentum_removal.value.linear
    assert (
        len(topology.stated.constraints.value),
        topology.stated.count_doubt,
        topology.stated.doubts,
    ) == (12, None, ())


def test_options_of_an_unknown_layout_come_from_the_mdp_or_log(monkeypatch):
    frozen = tpr("frozen").stated.frozen.value
    monkeypatch.setattr(tpr_content, "_NEWEST_VERSION", 0)
    monkeypatch.setattr(tpr_content, "_group_options", lambda *_: (None, None))
    copy("frozen.tpr", "heavy.tpr", "heavy.mdp")
    shutil.copyfile(RUNS / "heavy.log", "md.log")
    doubts = " ".join(read_topology("frozen.tpr").stated.doubts)
    assert "comm-mode cannot be read" in doubts
    assert "freezes First, Second" in doubts
    copy("frozen.mdp")
    np.testing.assert_array_equal(read_topology("frozen.tpr").stated.frozen.value, frozen)
    assert read_topology("frozen.tpr").stated.doubts == ()
    assert read_topology("heavy.tpr").stated.momentum_removal.source == "md.log, comm-mode = linear"


def test_a_universe_gets_what_its_tpr_states():
    copy("heavy.tpr", "heavy.trr")
    universe = MDAnalysis.Universe("heavy.tpr", "heavy.trr", to_guess=())
    assert degrees_of_freedom(topology_in(universe)) == NRDF["heavy"]


@pytest.mark.parametrize("size", [20, 200, 1500])
def test_a_cut_tpr_is_refused(size):
    Path("cut.tpr").write_bytes((RUNS / "heavy.tpr").read_bytes()[:size])
    with pytest.raises(InputError, match=r"cut\.tpr: cannot be read"):
        read_topology("cut.tpr")


# A .top

WITH_TOP = "temp heavy.trr --top topol.top --fix-dof 48"
GROMPP = "; Command line:\n;   gmx grompp -f in.mdp {}\ndefine = -DHEAVY_H\n"


def assert_is_gromacs_temperature(command):
    theirs = np.loadtxt(RUNS / "heavy.xvg")[:, 1]
    np.testing.assert_allclose(run(command).table.temp, theirs, rtol=1e-5)  # float32


@pytest.mark.parametrize("remedy", ["mdp", "mdout", "define", "mass"])
def test_masses_under_ifdef_need_the_define(remedy):
    copy("heavy.trr", "topol.top")
    refused = run(WITH_TOP)
    assert refused.status == 1
    assert "line 12: the masses depend on #ifdef HEAVY_H" in refused.err
    command = WITH_TOP
    if remedy == "mdp":
        copy("heavy.mdp")
    elif remedy == "mdout":
        Path("mdout.mdp").write_text(GROMPP.format("-o heavy.tpr"))
    elif remedy == "define":
        Path("topol.top").write_text(f"#define HEAVY_H\n{Path('topol.top').read_text()}")
    else:
        command += " --mass opls_O=10.0154,opls_H=4"
    assert_is_gromacs_temperature(command)


@pytest.mark.parametrize("words", ["-o later.tpr", "-o heavy.tpr -p other.top"])
def test_the_mdp_of_another_run_is_not_used(words):
    copy("heavy.trr", "topol.top", "frozen.mdp")
    Path("mdout.mdp").write_text(GROMPP.format(words))
    assert "#ifdef HEAVY_H" in run(WITH_TOP).err


def top_with(lines):
    Path("a.top").write_text(
        "[ atomtypes ]\nopls_1 OW 8 16.0 0 A 0 0\nopls_2 1 4.0 0 A 0 0\n[ moleculetype ]\nW 1\n"
        "[ atoms ]\n1 opls_1 1 W O 1 0\n2 opls_2 1 W H1 1 0\n3 opls_2 1 W H2 1 0\n"
        f"{lines}\n[ molecules ]\nW 2\n"
    )
    return read_topology("a.top")


@pytest.mark.parametrize(
    "lines",
    [
        '#ifdef POSRES\n#include "not-copied.itp"\n#endif',
        "#ifdef HOLD\n[ position_restraints ]\n1 1 FC FC FC\n#endif",
        "#ifndef FLEXIBLE\n[ settles ]\n1 1 0.1 0.16\n#else\n[ bonds ]\n1 2 1\n1 3\n#endif",
        "#ifdef ELASTIC\n[ bonds ]\n2 3 6\n#endif",
        "#undef RIGID\n#ifdef RIGID\n[ constraints ]\n2 3 1\n#endif",
        "#ifdef X\n[ atomtypes ]\nunused 99 0 A 0 0\n#endif",
    ],
)
def test_a_harmless_ifdef_is_not_refused(lines):
    topology = top_with(lines)
    assert topology.unknown_masses is topology.unknown_bonds is None
    assert list(topology.elements.words()) == ["O", "H", "H"] * 2


def test_other_things_that_an_ifdef_may_change():
    nested = "#ifdef A\n#ifdef B\n[ constraints ]\n2 3 1\n#endif\n#endif"
    assert "constraints depend on #ifdef B" in str(top_with(nested).unknown_bonds)
    missing = '#ifdef A\n#include "ligand.itp"\n#endif'
    assert "#ifdef A" in str(top_with(missing).unknown_masses)


def test_the_mdp_of_a_top_gives_comm_mode_and_tells_of_freeze_groups():
    copy("topol.top", "frozen.mdp", "frozen.trr")
    topology = read_topology("topol.top", trajectory=Trajectory.named(["frozen.trr"]).first)
    assert topology.stated.momentum_removal.value.linear
    assert "freezes First Second" in topology.stated.doubts[0]


def test_a_tpr_that_ends_after_its_atoms_is_a_doubt():
    Path("cut.tpr").write_bytes((RUNS / "heavy.tpr").read_bytes()[:-3000])
    assert "only its atoms and bonds" in read_topology("cut.tpr").stated.doubts[0]
