"""An input on either side of each number that decides what an engine's files are taken to say."""

from pathlib import Path
from types import SimpleNamespace as Some

import numpy as np
import pytest

from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.frames import Box
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.engines import amber, ase, cp2k, gpumd, vasp
from trajtemp.engines.cp2k.project import Project
from trajtemp.engines.gromacs import top, tpr
from trajtemp.engines.openmm.serialized import _without_angles
from trajtemp.engines.vasp.settings import of_outcar
from trajtemp.formats.base import Snapshot
from trajtemp.formats.records import TEMPERATURE

KB_EV, KB_HARTREE = 8.617333262e-5, 3.166811563e-6
AMU_SQUARED_SPEED_EV = 103.642697  # in an amu Å²/fs²


def sides(*pairs):
    """Take pairs of a value for which the verdict is true, and one for which it is not."""
    cases = [case for yes, no in pairs for case in ((yes, True), (no, False))]
    return pytest.mark.parametrize(("value", "verdict"), cases, ids=str)


@sides((5.5, 4.5))
def test_a_line_of_an_amber_restart_is_the_box(value, verdict):
    assert amber._is_box(b"%12.7f" % value * 3) == verdict


@sides((24, 16))
def test_the_log_of_ase_is_warm_enough_for_its_digits(monkeypatch, value, verdict):
    Path("md.log").write_text("Time[ps] Etot[eV] Epot[eV] T[K]\n" + f"0.1 1.0 1.0 {value}\n" * 3)
    monkeypatch.setattr(ase, "table_beside", lambda *_: "md.log")
    trajectory = Some(name="md.traj", is_from=lambda _: False)
    assert bool(ase.ENGINE.recorded(TEMPERATURE, trajectory, 10, None)) == verdict


@sides((0.016, 0.024))
def test_a_renamed_file_of_cp2k_holds_velocities(value, verdict):
    assert cp2k._are_speeds(f"2\ncomment\nO 0 0 0\nH 0 {value} 0\n".encode()) == verdict


@sides((30.08, 30.12), (20_000.26, 20_000.34))
def test_the_energies_of_cp2k_give_a_whole_count(value, verdict):
    Path("a-1.ener").write_text(f"0 0.0 {value * KB_HARTREE * 300 / 2} 300.0\n")
    assert bool(Project("a-pos-1.xyz", Folder("")).stated(10_000).dof) == verdict


@sides(((1.006, 1), (1.004, 1)), ((1.125, 100), (1.085, 100)))
def test_the_stress_of_gpumd_contradicts_the_masses(value, verdict):
    twice_kinetic, side = value  # in eV, where the element's mass gives 1
    speed = (39.948 * AMU_SQUARED_SPEED_EV) ** -0.5
    box = Box.single(np.zeros(3), side * np.eye(3))
    first = Snapshot(box, velocities=np.array([[speed, 0, 0]]), elements=np.array(["Ar"]))
    info = {"stress": np.eye(3) * twice_kinetic / 3 / side**3, "virial": np.zeros(9)}
    assert bool(gpumd.GpumdXyz._mass_doubt(Some(name="run"), first, info)) == verdict


@sides((1.012, 1.008), (0.988, 0.992))
def test_a_mass_changes_with_lambda(value, verdict):
    run = Some(content=Some(molecules=Some(masses=np.array([[1, value]]))), in_state_a=False)
    assert bool(tpr._perturbed_masses("run", run)) == verdict


@sides((3000.0036, 3000.0024))
def test_a_tpr_counts_more_than_its_atoms_have(value, verdict):
    content = Some(molecules=Some(masses=np.ones(1000)), groupings=[])
    assert tpr.Tpr(content, Some(dof=value), True).is_cut_out == verdict


@sides((-0.87, -0.73), (1800, 1200))  # grompp's count can be exact only if it is the lower
def test_grompp_counts_otherwise_than_300_000(value, verdict):
    none = Fact(np.empty((0, 2), dtype=int))
    stated = Stated(momentum_removal=Fact(MomentumRemoval(linear=False)), constraints=none)
    doubt = tpr._other_count(Some(name="run", stated=stated), np.ones(10**5, bool), 3e5 + value)
    assert bool(doubt) == verdict


@sides((1.0012, 1.0008))
def test_a_define_changes_a_mass(value, verdict):
    Path("a.top").write_text(
        "[ moleculetype ]\nA 1\n[ atoms ]\n#ifdef HEAVY\n"
        f"1 X 1 A X 1 0 {value}\n#else\n1 X 1 A X 1 0 1.0\n#endif\n[ molecules ]\nA 1\n"
    )
    assert bool(top.read_top("a.top", "a.trr", Folder("")).unknown_masses) == verdict


@sides((70, 60))
def test_too_many_defines_to_try_leave_the_masses_open(value, verdict):
    tests = "".join(f"#ifdef D{number}\n#endif\n" for number in range(value))
    Path("a.top").write_text(f"{tests}[ moleculetype ]\nA 1\n[ atoms ]\n1 X 1 A X 1 0 1.0\n")
    assert bool(top.read_top("a.top", "a.trr", Folder("")).unknown_masses) == verdict


def test_includes_are_followed_only_so_deep():
    Path("0.itp").write_text("end\n")
    for depth in range(1, 37):
        Path(f"{depth}.itp").write_text(f'#include "{depth - 1}.itp"\n')
    assert list(top.Preprocessor({}, []).lines("28.itp")) == [["end"]]
    with pytest.raises(InputError, match="cannot be followed"):
        list(top.Preprocessor({}, []).lines("36.itp"))


@sides((1.16, 1.24))
def test_the_long_side_of_a_triangle_is_a_bond(value, verdict):
    assert ((0, 2) in _without_angles({(0, 1): 1.0, (1, 2): 1.0, (0, 2): value})) == verdict


@sides(
    ((30.04, 300), (30.06, 300)),
    ((30.18, 1), (30.22, 1)),  # two decimals of T leave 0.15 open
    ((10_000.14, 1e4), (10_000.17, 1e4)),  # and five digits 0.1
    ((70, 1), (90, 1)),
)
def test_the_energies_of_vasp_give_a_whole_count(value, verdict):
    dof, kelvin = value
    file = Some(_printed=np.array([[dof * KB_EV * kelvin / 2, 0, kelvin]]), _outcar="OUTCAR")
    assert bool(vasp.VaspFile.counted_dof(file)) == verdict


@sides((16.004, 16.006))
def test_the_summary_of_an_outcar_only_rounds_the_mass(value, verdict):
    Path("OUTCAR").write_text(f"POMASS = {value}; ZVAL\nMass of Ions in am\n POMASS = 16.00\n")
    assert of_outcar("OUTCAR").masses == (value if verdict else 16.0,)
