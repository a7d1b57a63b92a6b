"""What a crash leaves of a file gives the rows of its whole frames, and never a wrong one."""

import os
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, FLOW, KB, PROGRAM, run
from MDAnalysis.lib.formats.libmdaxdr import TRRFile, XTCFile
from scipy.io import netcdf_file

from trajtemp.formats.xdr.xtc import is_whole

ATOMS, FRAMES = 40, 14
RANDOM = np.random.default_rng(3)
VELOCITIES = RANDOM.normal(size=(FRAMES, ATOMS, 3)) * np.sqrt(KB * 300 / 40)
POSITIONS = (
    RANDOM.uniform(2, 18, (ATOMS, 3)) + VELOCITIES[0] * 0.05 * np.arange(FRAMES)[:, None, None]
)


def write_trr(velocities=VELOCITIES):
    with TRRFile("whole.trr", "w") as file:
        for step, (x, v) in enumerate(zip(POSITIONS, velocities, strict=True)):
            file.write(x / 10, v / 10, None, 2 * np.eye(3), 10 * step, step / 20, 0, ATOMS)
    return "whole.trr", "--mass 40"


def write_xtc():
    with XTCFile("whole.xtc", "w") as file:
        for step, x in enumerate(POSITIONS):
            file.write(x / 10, 2 * np.eye(3), 10 * step, step / 20, 1e5)
    return "whole.xtc", "--mass 40"


def write_netcdf(velocities=VELOCITIES):
    with netcdf_file("whole.nc", "w", version=2) as file:
        for name, size in (("frame", None), ("atom", ATOMS), ("spatial", 3)):
            file.createDimension(name, size)
        file.createVariable("time", "f", ("frame",))[:] = 0.05 * np.arange(1, FRAMES + 1)
        for name, values in (("coordinates", POSITIONS), ("velocities", velocities)):
            file.createVariable(name, "f", ("frame", "atom", "spatial"))[:] = values
    return "whole.nc", "--mass 40"


def write_gsd():
    with pytest.importorskip("gsd.hoomd").open("whole.gsd", "w") as file:
        for step, (x, v) in enumerate(zip(POSITIONS, VELOCITIES, strict=True)):
            frame = pytest.importorskip("gsd.hoomd").Frame()
            frame.configuration.step, frame.configuration.box = step, [40, 40, 40, 0, 0, 0]
            frame.particles.N, frame.particles.position, frame.particles.velocity = ATOMS, x, v
            file.append(frame)
    return "whole.gsd", "--units lj"


def write_h5md():
    with pytest.importorskip("h5py").File("whole.h5", "w") as file:
        group = file.create_group("particles/argon")
        group["mass"], group["velocity/step"] = np.ones(ATOMS), np.arange(FRAMES)
        group["velocity/value"] = VELOCITIES
    return "whole.h5", "--units lj"


def stored_dcd():
    return DATA / "argon-20fs/traj.dcd", f"--top {DATA}/argon-20fs/traj.data"


def stored_binary_dump():
    return FLOW / "traj.lammpsbin", f"--alone --top {FLOW}/traj.data"


def rows(path, options):
    return (
        run(f"temp {path} {options}").table[["time", "step", "temp"]].fillna(-1).to_numpy().tolist()
    )


@pytest.mark.parametrize(
    "source",
    [write_trr, write_xtc, write_netcdf, write_gsd, write_h5md, stored_dcd, stored_binary_dump],
)
@pytest.mark.parametrize("extra", [0, 5000])
def test_a_tail_of_zeros(source, extra, random):
    path, options = source()
    data, whole = Path(path).read_bytes(), rows(path, options)
    for lost in (100, 333, *random.integers(100, len(data) // 4, 8)):
        Path("crashed").write_bytes(data[:-lost] + bytes(lost + extra))
        kept = rows("crashed", options)
        assert 0 < len(kept) < len(whole), lost
        assert kept == whole[: len(kept)], lost
        assert len(whole) - len(kept) <= 1 + 2 * (len(whole) + 8) * lost / len(data)
    assert "incomplete" in run(f"temp crashed {options}").err
    assert run(f"temp crashed {options} --strict").status == 1


@pytest.mark.parametrize("source", [write_trr, write_xtc, stored_dcd, stored_binary_dump])
def test_zeros_after_the_last_whole_frame_cost_no_row(source):
    path, options = source()
    Path("crashed").write_bytes(Path(path).read_bytes() + bytes(20_000))
    assert rows("crashed", options) == rows(path, options)


@pytest.mark.parametrize("source", [write_trr, write_netcdf])
def test_frozen_atoms_at_the_end_of_each_frame_are_no_damage(source):
    velocities = VELOCITIES * (np.arange(ATOMS) < 30)[:, None]
    done = run("temp {} {}".format(*source(velocities)))
    assert len(done.table) == FRAMES
    assert "incomplete" not in done.err


@pytest.mark.parametrize("source", [write_trr, write_xtc, stored_binary_dump])
@pytest.mark.parametrize("zeros", [0, 700])
def test_a_cut_part_joined_to_another(source, zeros, random):
    path, options = source()
    data, whole = Path(path).read_bytes(), rows(path, options)
    for lost in (9, *random.integers(10, len(data) // 4, 10)):
        Path("joined").write_bytes(data[:-lost] + bytes(zeros) + data)
        kept = rows("joined", options)
        assert kept[-len(whole) :] == whole, lost
        assert kept[: -len(whole)] == whole[: len(kept) - len(whole)], lost
        assert len(kept) < 2 * len(whole)


def xtc_frames(path):
    data, offset = Path(path).read_bytes(), 0
    while offset < len(data):
        size = 92 + (struct.unpack_from(">i", data, offset + 88)[0] + 3) // 4 * 4
        yield data[offset : offset + size]
        offset += size


@pytest.mark.usefixtures("reader")
def test_the_frames_of_every_writer_pass_the_check():
    with XTCFile("wide.xtc", "w") as file:  # too wide a span for one number to hold a position
        file.write(np.vstack([POSITIONS[0] / 10, POSITIONS[1] * 20]), 400 * np.eye(3), 0, 0, 1e5)
    paths = ["wide.xtc", *DATA.rglob("*.xtc")]
    assert len(paths) > 10
    assert all(is_whole(frame) for path in paths for frame in list(xtc_frames(path))[:3])


@pytest.mark.parametrize("compiled", ["1", "0"])
def test_no_damage_to_an_xtc_crashes_the_process(compiled):
    """The decoder trusts its input, so this is tried in a process of its own."""
    program = f"""
import warnings, numpy as np, trajtemp
warnings.simplefilter("ignore")
data, random = open("{DATA}/differences/whole.xtc", "rb").read(), np.random.default_rng(1)
refused = 0
for trial in range(120):
    damaged, start = bytearray(data), random.integers(len(data) // 3)
    size = random.choice([1, 4, 200])
    damaged[start : start + size] = random.bytes(size) if trial % 3 else bytes(size)
    open("a.xtc", "wb").write(damaged)
    try:
        trajtemp.temp("a.xtc", mass=10, constraints="none", max_error=0.5, stop=12)
    except trajtemp.InputError as error:
        refused += "damaged" in str(error)
print(refused)
"""
    done = subprocess.run(
        [PROGRAM[0], "-c", program],
        capture_output=True,
        text=True,
        env=os.environ | {"TRAJTEMP_COMPILED": compiled},
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 10


def test_the_remedy_for_a_damaged_xtc_frame_works():
    path, options = write_xtc()
    frames = list(xtc_frames(path))
    frames[-1] = frames[-1][:84] + struct.pack(">i", 500) + frames[-1][88:]
    Path("a.xtc").write_bytes(b"".join(frames))
    assert f"Use --stop {FRAMES - 5} " in run(f"temp a.xtc {options}").err
    assert rows("a.xtc", f"{options} --stop {FRAMES - 5}") == rows(path, options)[:-1]


@pytest.mark.parametrize("place", [3, 60, 200, 30_000])
def test_a_damaged_tng_is_not_given_to_its_library(need, place):
    need("pytng")
    data = bytearray((DATA / "gromacs/mdvv.tng").read_bytes())
    data[place : place + 8] = b"\xff" * 8
    Path("a.tng").write_bytes(data)
    assert "damaged" in run(f"temp a.tng --top {DATA}/gromacs/mdvv.tpr").err


def test_a_data_file_with_no_atoms():
    Path("a.data").write_text("empty\n\n0 atoms\n1 atom types\n0 9 xlo xhi\n\nMasses\n\n1 1\n")
    assert "a.data has no atoms" in run("temp a.data").err


def test_a_gsd_whose_masses_are_all_one(need):
    hoomd = need("gsd.hoomd")
    with hoomd.open("a.gsd", "w") as file:
        frame = hoomd.Frame()
        frame.configuration.box = [20, 20, 20, 0, 0, 0]
        frame.particles.N, frame.particles.position = ATOMS, POSITIONS[0] - 10
        frame.particles.mass, frame.particles.velocity = np.ones(ATOMS), VELOCITIES[0]
        file.append(frame)
    done = run("temp a.gsd --units lj --extra-dof 0")
    assert done.table.temp[0] == pytest.approx((VELOCITIES[0] ** 2).mean(), rel=1e-6)
    assert "stores no masses" not in done.err
    assert "stores no masses" in run("temp a.gsd --units real").err
    assert (
        run("temp a.gsd --units lj --extra-dof 0 --mass 2").table.temp[0] == 2 * done.table.temp[0]
    )
