"""GPUMD, DL_POLY, MDTraj and H5MD files that are written here, and formats that are refused."""

from pathlib import Path

import numpy as np
import pytest
from helpers import KB, run

from trajtemp.core.units import unit_size
from trajtemp.inputs.opening import read_topology


@pytest.fixture
def argon(random):
    """Positions in Å, velocities in Å/ps and Σ m v² / kB, of 3 frames with a mass of 39.948."""
    velocities = random.normal(size=(3, 40, 3)) * 2
    return random.random((3, 40, 3)) * 20, velocities, 39.948 * (velocities**2).sum((1, 2)) / KB


def row(values):
    return " ".join(f"{value:.10f}" for value in values)


def test_gpumd_has_angstroms_per_femtosecond_and_takes_nothing_off(argon, need):
    need("ase")
    text = ""
    for frame, (x, v) in enumerate(zip(*argon[:2], strict=True)):
        text += f'40\nTime={100 * frame}.0 pbc="T T T" Lattice="20 0 0 0 20 0 0 0 20" '
        text += "Properties=species:S:1:pos:R:3:mass:R:1:vel:R:3\n"
        text += "".join(f"Ar {row(a)} 39.948 {row(b / 1000)}\n" for a, b in zip(x, v, strict=True))
    Path("dump.xyz").write_text(text)
    table = run("temp dump.xyz").table
    np.testing.assert_allclose(table.temp, argon[2] / 120, rtol=1e-6)
    assert table.time.tolist() == [0, 0.1, 0.2]


def test_gpumds_fix_holds_for_one_run(argon, need):
    need("ase")
    frames, velocities = [], argon[1] / 1000
    velocities[:2, :10] = 0
    for frame, (x, v) in enumerate(zip(argon[0], velocities, strict=True)):
        frames.append(
            f'40\nTime={100 * frame}.0 pbc="T T T" Lattice="20 0 0 0 20 0 0 0 20" '
            "Properties=species:S:1:pos:R:3:mass:R:1:vel:R:3\n"
            + "".join(f"Ar {row(a)} 39.948 {row(b)}\n" for a, b in zip(x, v, strict=True))
        )
    Path("run.in").write_text("fix 0\nrun 200\nrun 100\n")
    Path("dump.xyz").write_text("".join(frames))
    for words in ("", "--start 2"):
        assert "line 85: a fix in run.in fixes other" in run(f"temp dump.xyz {words}").err
    assert run("temp dump.xyz --stop 2").table.dof.tolist() == [90, 90]
    Path("dump.xyz").write_text(frames[2])
    assert run("temp dump.xyz").table.temp[0] == pytest.approx(argon[2][2] / 120, rel=1e-6)


def test_dl_poly_history_under_any_name(argon):
    text = history(argon)
    Path("run.txt").write_text(text)
    np.testing.assert_allclose(run("temp run.txt").table.temp, argon[2] / 117, rtol=1e-6)
    Path("run.txt").write_text(text[:-3])
    assert len(run("temp run.txt").table) == 2


def history(argon, boundary=1):
    text = f"argon\n 1 {boundary} 40\n"
    for frame, (x, v) in enumerate(zip(*argon[:2], strict=True)):
        text += f"timestep {10 * frame} 40 1 {boundary} 0.002\n"
        text += "".join(f"{row(edge)}\n" for edge in 20 * boundary * np.eye(3))
        text += "".join(f"A {i + 1} 39.948 0\n{row(x[i] - 10)}\n{row(v[i])}\n" for i in range(40))
    return text


def test_a_history_with_no_box_may_have_a_cell_of_zeros_or_none(argon):
    text = history(argon, boundary=0)
    for variant in (text, text.replace(f"{row([0, 0, 0])}\n", "")):
        Path("HISTORY").write_text(variant)
        np.testing.assert_allclose(run("temp HISTORY").table.temp, argon[2] / 117, rtol=1e-6)


def test_a_history_may_repeat_its_header(argon):
    text = history(argon)
    Path("HISTORY").write_text(text.replace("timestep 10", "argon\n 1 1 40\ntimestep 10"))
    np.testing.assert_allclose(run("temp HISTORY").table.temp, argon[2] / 117, rtol=1e-6)
    Path("HISTORY").write_text(text.replace("timestep 10", "timstep 10"))
    assert "line 127: a line `timestep`" in run("temp HISTORY").err


def test_shells_with_no_bonds_belong_to_the_cores_that_they_overlap(argon):
    cores = np.indices((2, 4, 5)).reshape(3, -1).T * 4.0 - 9.95
    text = "timestep 1 80 1 1 0.002\n20 0 0\n0 20 0\n0 0 20\n"
    for i, (x, v) in enumerate(zip(cores, argon[1][0], strict=True)):
        text += f"C {i + 1} 39 0\n{row(x)}\n{row(v)}\n"
        text += f"S {80 - i} 0.948 0\n{row((x - 0.1 + 10) % 20 - 10)}\n{row(v)}\n"
    Path("HISTORY").write_text(text)
    table = run("temp HISTORY --motion pairs --shells 'type S'").table
    assert table.temp[0] == pytest.approx(argon[2][0] / 117, rel=1e-6)


def test_gpumds_restart_and_beads(argon, need):
    need("ase")
    comment = 'pbc="T T T" Lattice="20 0 0 0 20 0 0 0 20" Properties=species:S:1:pos:R:3'
    rows = zip(argon[0][0], argon[1][0] / 1000, strict=True)
    text = f"{comment}:mass:R:1:vel:R:3\n"
    text += "".join(f"Ar {row(x)} 39.948 {row(v)}\n" for x, v in rows)
    Path("restart.xyz").write_text(f"40\n{text}")
    assert run("temp restart.xyz").table.temp[0] == pytest.approx(argon[2][0] / 120, rel=1e-6)
    Path("beads_dump_0.xyz").write_text(f"40\nTime=1.0 {text}")
    assert "one bead of a ring polymer" in run("temp beads_dump_0.xyz").err


def test_mdtraj_hdf5_is_in_nanometres(argon, need):
    with need("h5py").File("run.h5", "w") as file:
        file["coordinates"], file["velocities"] = argon[0] / 10, argon[1] / 10
        file["velocities"].attrs["units"] = "nanometers/picosecond"
        file["time"] = [0.5, 1, 1.5]
    table = run("temp run.h5 --mass 39.948").table
    np.testing.assert_allclose(table.temp, argon[2] / 117, rtol=1e-6)
    assert table.time.tolist() == [0.5, 1, 1.5]


@pytest.mark.parametrize(
    ("text", "size"),
    [
        *(("nm ps-1", 10), ("Angstrom/fs", 1000), ("m s^-1", 0.01), ("Å·ps⁻¹", 1)),
        *(("kJ/(mol nm)", 0.1), ("kilojoules_per_mole", 1), ("furlong", None)),
    ],
)
def test_spellings_of_units(text, size):
    assert unit_size(text) == pytest.approx(size)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("\n     Program PWSCF v.6.7 starts\n", "ase convert"),
        ("Number of particles = 4\n", "OVITO"),
        ("<simulation verbosity='low'>\n", "i-PI"),
        ("some words\nand more\n", "docs/formats.md"),
    ],
)
def test_a_format_that_is_not_read_is_named(content, words):
    Path("run.out").write_text(content)
    error = run("temp run.out").err
    assert words in error
    assert "ITEM" not in error


def test_an_hdf5_file_that_the_caller_has_open(argon, need):
    h5py = need("h5py")
    with h5py.File("run.h5", "w") as file:
        file["coordinates"], file["velocities"] = argon[0] / 10, argon[1] / 10
        file["velocities"].attrs["units"] = "nanometers/picosecond"
    with h5py.File("run.h5", "r"):
        table = run("temp run.h5 --mass 39.948").table
    np.testing.assert_allclose(table.temp, argon[2] / 117, rtol=1e-6)


def test_an_mmcif_atom_with_two_locations_counts_once(need):
    need("gemmi")
    names = ("id", "type_symbol", "label_atom_id", "label_alt_id", "label_comp_id", "label_seq_id")
    rows = "1 N N . SER 1\n2 O OG A SER 1\n3 O OG B SER 1\n4 O OG B SER 2\n"
    header = "".join(f"_atom_site.{name}\n" for name in names)
    Path("a.cif").write_text(f"data_a\nloop_\n{header}{rows}")
    assert read_topology("a.cif").names.words().tolist() == ["N", "OG", "OG"]
