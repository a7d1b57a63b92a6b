"""LAMMPS dumps as people have them. Each is read right, or refused by name."""

import bz2
import gzip
import lzma
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, FLOW, PROGRAM, expected, flow_frames, frame_text, gas, run, write_dump

import trajtemp
from trajtemp.engines.lammps import dump_text

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

pytestmark = pytest.mark.usefixtures("flow", "reader")

FRAMES = flow_frames()
TEXT = b"".join(FRAMES)
TEMP = expected("profile").temp.to_numpy()
PROFILE = "profile --bins x 10 --top traj.data"
PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstd.compress}


def read(content, more=""):
    Path("file").write_bytes(content)
    return run(f"{PROFILE} file {more}")


def assert_frames(done, frames):
    np.testing.assert_allclose(done.table.temp, TEMP[frames], rtol=1e-12)


VARIANTS = {
    **PACKERS,
    "appended gzip": lambda text: gzip.compress(text[:5000]) + gzip.compress(text[5000:]),
    "CRLF": lambda text: text.replace(b"\n", b"\r\n"),
    "CR": lambda text: text.replace(b"\n", b"\r"),
    "BOM": lambda text: b"\xef\xbb\xbf" + text,
    "UTF-16": lambda text: text.decode().encode("utf-16"),
    "UTF-16 with no BOM": lambda text: text.decode().encode("utf-16-be"),
    "tabs": lambda text: text.replace(b" ", b"\t"),
    "padding": lambda text: text.replace(b" ", b"   ").replace(b"\n", b" \n  "),
    "blank lines": lambda text: text.replace(b"\n", b"\n\n"),
    "comments": lambda text: text.replace(b"ITEM: TIMESTEP", b"# a run\n\nITEM: TIMESTEP"),
    "time and units": lambda text: text.replace(
        b"ITEM: TIMESTEP", b"ITEM: UNITS\nlj\nITEM: TIME\n1\nITEM: TIMESTEP"
    ),
}


@pytest.mark.parametrize("size", [2**22, 3000])  # the second splits every frame between reads
@pytest.mark.parametrize("name", VARIANTS)
def test_spellings_of_the_same_file(name, size, monkeypatch):
    monkeypatch.setattr(dump_text, "_READ", size)
    done = read(VARIANTS[name](TEXT), "-q")
    assert_frames(done, [0, 1, 2, 3])
    assert done.err == ""


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input(pack):
    done = subprocess.run(
        [*PROGRAM, *PROFILE.split(), "-"], input=pack(TEXT), capture_output=True, check=True
    )
    assert done.stdout.decode() == read(TEXT).out


def test_one_file_a_frame_in_numeric_order():
    for step, frame in zip((5, 90, 100, 1000), FRAMES, strict=True):
        Path(f"part.{step}").write_bytes(frame)
    assert_frames(run(f"{PROFILE} 'part.*'"), [0, 1, 2, 3])
    assert_frames(run(f"{PROFILE} part.100 part.1000 part.5 part.90"), [0, 1, 2, 3])  # from a shell


def test_one_file_a_rank():
    for rank, rows in enumerate((slice(0, 100), slice(0, 0), slice(100, None))):
        with open(f"rank.{rank}", "wb") as file:
            for lines in (frame.splitlines(keepends=True) for frame in FRAMES):
                count = b"%d\n" % len(lines[9:][rows])
                file.writelines([*lines[:3], count, *lines[4:9], *lines[9:][rows]])
    assert_frames(run(f"{PROFILE} rank.%"), [0, 1, 2, 3])
    Path("rank.2").write_bytes(Path("rank.2").read_bytes()[:-50])
    assert_frames(run(f"{PROFILE} rank.%"), [0, 1, 2])
    Path("rank.1").unlink()
    assert "rank 1 is missing" in run(f"{PROFILE} rank.%").err


def test_restarts():
    done = read(b"".join(FRAMES[i] for i in (0, 1, 1, 2, 1, 3)))
    assert_frames(done, [0, 1, 2, 1, 3])
    assert done.table.frame.tolist() == [0, 1, 2, 3, 4]
    assert "step 707 is repeated" in done.err
    assert "backwards, from 714 to 707" in done.err


@pytest.mark.parametrize("cut", [3, 12, 17, 30, 70, 200, 5000, -3, -1])
@pytest.mark.parametrize("padding", [b"", bytes(999)])
def test_a_killed_run_that_was_appended_to(cut, padding):
    content = FRAMES[0] + FRAMES[1][:cut] + padding + b"".join(FRAMES[1:])
    done = read(content)
    assert_frames(done, [0, 1, 2, 3])
    assert "incomplete" in done.err
    assert read(content, "--strict").status == 1


@pytest.mark.parametrize("pack", ["plain", "binary", *PACKERS])
def test_any_truncation_gives_whole_frames_only(random, pack):
    whole = (
        (FLOW / "traj.lammpsbin").read_bytes()
        if pack == "binary"
        else PACKERS.get(pack, bytes)(TEXT)
    )
    for size in [*random.integers(1, len(whole), 12), len(whole) - 1]:
        done = read(whole[:size])
        if done.status == 0:
            assert_frames(done, slice(len(done.table)))
            assert "cut off" in done.err
        if pack in ("plain", "binary"):
            assert (
                max(done.out.count("\n") - 1, 0)
                == (
                    np.cumsum([len(f) if pack == "plain" else len(whole) // 4 for f in FRAMES])
                    <= size
                ).sum()
            )


@pytest.mark.parametrize("name", ["traj.dump", "traj.lammpsbin", "traj.data"])
def test_any_damage_gives_a_result_or_our_own_error(random, name):
    whole = (FLOW / name).read_bytes()[: 32_000 if name != "traj.data" else None]
    statuses = set()
    for _ in range(60):
        content, place = bytearray(whole), random.integers(random.choice([400, len(whole)]))
        noise = random.choice(
            [b"\n", b" ", b"-", b"\0", b"9e99", b"ITEM:", b"\xff", b"99999999999", b""]
        )
        content[place : place + random.integers(4)] = bytes(noise)
        Path("damaged").write_bytes(content)
        files = "traj.dump --top damaged" if name == "traj.data" else "damaged --top traj.data"
        statuses.add(run(f"profile --bins x 2 {files}").status)
    assert statuses == {0, 1}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (b"4 2 1 1 1 nan 1 1", "vx is 'nan'"),
        (b"4 2 1 1 1 1 1,5 1", "vy is '1,5'"),
        (b"4 2 1 1 1 1 1 1e999", "vz is '1e999'"),
        (b"4 2.5 1 1 1 1 1 1", "not a whole number"),
        (b"4 2 1 1 1 1 1 1 1", "9 fields where 8"),
        (b"4 2 1 1 1 1 1", "7 fields where 8"),
        (b"4 2 1 1 1 1 1 1" + b" " * 2**20, "a line of more than"),
    ],
    ids=range(7),
)
def test_a_bad_row_is_named_by_file_line_and_step(row, cause):
    lines = TEXT.split(b"\n")
    lines[518] = row
    done = read(b"\n".join(lines))
    assert done.status == 1
    assert "file, line 519, step 714: " in done.err
    assert cause in done.err
    assert_frames(run(f"{PROFILE} file --stop 2"), [0, 1])
    assert_frames(run(f"{PROFILE} file --step 3"), [0, 3])  # frames left out are not parsed


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (TEXT.replace(b"\n240\n", b"\n90000000000000\n", 1), "90,000,000,000,000 atoms"),
        (FRAMES[0].replace(b"\n240\n", b"\n2000000000\n"), "240 of 2,000,000,000 atoms"),
        (TEXT.replace(b"\n240\n", b"\n239\n", 1), "more rows than the 239"),
        (TEXT.replace(b"ITEM: NUMBER OF ATOMS", b"ITEM: NUMBER OF ENTRIES"), "does not belong"),
        (TEXT.replace(b" vx ", b" c_vx "), "its columns are id type x y z c_vx vy vz"),
        (TEXT.replace(b" x y z ", b" a b c "), "lacks the positions"),
        (FRAMES[0][:300] + b"7" * 2**23, "a line of more than"),
        (gzip.compress(TEXT)[:-8] + bytes(8), "gzip data are damaged"),
    ],
    ids=range(9),
)
def test_files_that_cannot_serve(content, cause):
    done = read(content)
    assert (done.status, done.out) == (1, "")
    assert cause in done.err


def test_frames_with_no_atoms():
    empty = b"".join(FRAMES[0].splitlines(keepends=True)[:9]).replace(b"\n240\n", b"\n0\n")
    ours = read(empty.replace(b"700", b"1") + FRAMES[0] + empty.replace(b"700", b"701")).table
    assert ours["count"].tolist() == [0, 240, 0]
    np.testing.assert_allclose(ours.temp, [np.nan, TEMP[0], np.nan])


def test_a_file_that_shrinks_while_it_is_read(monkeypatch):
    monkeypatch.setattr(dump_text, "_READ", 2**12)
    find = dump_text.find_items

    def shrink_then_find(text):
        os.truncate("file", len(TEXT) - 999)
        return find(text)

    monkeypatch.setattr(dump_text, "find_items", shrink_then_find)
    assert_frames(read(TEXT), [0, 1, 2])


def test_ids_are_joined_not_ranked():
    Path("a.dump").write_text(frame_text(0, {"id": [4, 999], "vx vy vz": np.ones((2, 3))}))
    assert "no mass is known for atom id 999" in run("temp a.dump --top traj.data").err


def test_the_mass_column_wins_and_a_disagreement_is_reported():
    write_dump("a.dump", np.ones((1, 240, 3)), masses=5)
    done = run("temp a.dump --top traj.data")
    assert done.table.ke[0] == 5 * 240 * 3 / 2
    assert "masses differ" in done.err


def test_elements_count_only_on_request_and_not_if_all_are_carbon():
    columns = {"type": [1, 2], "element": ["Ar", "He"], "vx vy vz": np.eye(3)[1:]}
    Path("a.dump").write_text(frame_text(0, columns))
    assert "--guess-masses" in run("temp a.dump --units nano").err
    assert run("temp a.dump --units nano --guess-masses").table.ke[0] == pytest.approx(
        (39.948 + 4.0026) / 2
    )
    assert (
        "every type has the element C"
        in run(f"temp {FLOW}/elements.dump --units lj --guess-masses --top traj.data").err
    )


def test_time_comes_from_the_file_or_is_empty():
    assert run(f"temp {FLOW}/full.dump").table.time.tolist() == pytest.approx(
        [2.1, 2.121, 2.142, 2.163]
    )
    assert run("temp traj.dump").table.time.isna().all()


def test_two_dimensions_are_noticed(random):
    done = run(f"temp {DATA}/plane/traj.dump --alone --top {DATA}/plane/traj.data")
    np.testing.assert_allclose(done.table.temp, expected("temp", DATA / "plane").temp)
    assert "read as 2D" in done.err
    write_dump(
        "thick.dump",
        gas(random, 2, np.ones(30)) * [1, 1, 0],
        1,
        random.random((2, 30, 3)) * [9, 9, 0],
    )
    assert "Give --dim 2 or --dim 3" in run("temp thick.dump").err


@pytest.mark.parametrize(
    ("style", "given", "hint"),
    [("real", "metal", "--units real"), ("metal", "real", "--units metal")],
)
def test_an_absurd_temperature_names_the_likely_units(style, given, hint):
    err = run(f"temp {DATA}/units-{style}/traj.dump --mass 40 --units {given} -q").err
    assert "unlikely temperature" in err
    assert f"{hint} would give" in err


def test_the_only_fitting_topology_is_used_and_two_are_refused():
    Path("traj.dump").rename("run.lammpstrj")
    Path("other.data").write_bytes((DATA / "plane/traj.data").read_bytes())
    assert "traj.data (the only one" in run("temp run.lammpstrj").err
    Path("data.second").write_bytes(Path("traj.data").read_bytes())
    with pytest.raises(trajtemp.InputError, match="several topologies"):
        trajtemp.temp("run.lammpstrj")


def test_counting_from_the_end_of_a_growing_file(monkeypatch):
    find = dump_text.find_items

    def find_then_grow(text):
        Path("file").write_bytes(TEXT)
        return find(text)

    monkeypatch.setattr(dump_text, "find_items", find_then_grow)
    assert_frames(read(TEXT[: -len(FRAMES[3]) - 99], "--start -1"), [1])
    assert read(TEXT[:-99], "--start -1 --strict").status == 1


def test_a_newest_file_that_is_still_empty():
    for number, content in enumerate([*FRAMES[:2], b""]):
        Path(f"part.{number}").write_bytes(content)
    assert_frames(run(f"{PROFILE} 'part.*'"), [0, 1])


def test_velocities_that_begin_in_a_later_frame():
    done = read(FRAMES[0].replace(b"vx vy vz", b"fx fy fz") + b"".join(FRAMES[1:]))
    assert_frames(done, [1, 2, 3])
    assert "1 frame with no velocities" in done.err


def test_a_run_that_blew_up(random):
    write_dump("a.dump", gas(random, 3, np.ones(9)) * np.array([1, 1, 1e200])[:, None, None])
    assert "frame 2 (step 2): the velocities overflow" in run("temp a.dump").err
