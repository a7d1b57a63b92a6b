"""LAMMPS data files."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from helpers import frame_text, run

pytestmark = pytest.mark.usefixtures("reader")

# Atom 7 is of type 2 and mass 3; atom 2 is of type 1 and mass 1.
ROWS = {
    "atomic": ("7 2 1 1 1", "2 1 2 2 2"),
    "charge": ("7 2 -0.5 1 1 1", "2 1 0.5 2 2 2"),
    "bond": ("7 5 2 1 1 1", "2 6 1 2 2 2"),
    "angle": ("7 5 2 1 1 1", "2 6 1 2 2 2"),
    "molecular": ("7 5 2 1 1 1", "2 6 1 2 2 2"),
    "full": ("7 5 2 -0.5 1 1 1", "2 6 1 0.5 2 2 2"),
    "sphere": (f"7 2 2.0 {18 / 8 / np.pi} 1 1 1", "2 1 0 1.0 2 2 2"),
    "dipole": ("7 2 -0.5 1 1 1 0.1 0 0", "2 1 0.5 2 2 2 0 0.1 0.5"),
}
MASSES = "Masses\n\n1 1.0 # light\n2 3.0\n\n"
ENERGY = (3 * 3 + 1 * 12) / 2


def data(rows, comment="", masses=MASSES, more="", title="Atoms of a test, units = lj"):
    box = "0 10 xlo xhi\n0 10 ylo yhi\n0 10 zlo zhi\n"
    return f"{title}\n\n2 atoms\n2 atom types\n{box}\n{masses}{more}Atoms{comment}\n\n" + "\n".join(
        rows
    )


def read(content, name="x.lmp"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    Path("a.dump").write_text(frame_text(0, {"id": [2, 7], "vx vy vz": [[2, 2, 2], [1, 1, 1]]}))
    return run(f"temp a.dump --top {name}")


@pytest.mark.parametrize("images", ["", " 0 -1 0"])
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("style", ROWS)
def test_atom_styles(style, named, images):
    rows = [row + images for row in ROWS[style]]
    done = read(data(rows, f" # {style}" * named, "" if style == "sphere" else MASSES))
    assert done.table.ke[0] == pytest.approx(ENERGY)


def test_charges_that_look_like_types_are_not_guessed_at():
    rows = ("7 2 1 1 1 1", "2 1 2 2 2 2")
    assert "could be of atom style charge or molecular" in read(data(rows)).err
    assert read(data(rows, " # charge")).table.ke[0] == ENERGY


def test_labels_unknown_sections_and_compression():
    more = (
        "Atom Type Labels\n\n1 H\n2 Xe\n\nCMAP\n\n1 1 2 3 4 5 6\n\nPair Coeffs # lj/cut\n\n1 1 "
        "1\n2 1 1\n\n"
    )
    text = data(("7 Xe 1 1 1", "2 1 2 2 2 # note"), masses="Masses\n\nH 1\n2 3\n\n", more=more)
    assert (
        read(gzip.compress(text.replace("\n", "\r\n").encode()), "data.x.gz").table.ke[0] == ENERGY
    )


def test_velocities_are_joined_on_id():
    Path("a.data").write_text(data(ROWS["atomic"]) + "\n\nVelocities\n\n2 2 2 2\n7 1 1 1\n")
    assert run("temp a.data").table.ke[0] == ENERGY


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (data(ROWS["atomic"], masses=""), "has no masses"),
        (data(ROWS["atomic"], title="old"), "--units"),
        (data(ROWS["atomic"][:1]), "the file ends within"),
        (data([*ROWS["atomic"], "3 1 0 0 0", "4 1 3 3 3"]), "more rows than the header's 2"),
        (data(ROWS["atomic"], title="via write_data, units = lj"), "cut off in the last row"),
        (data(ROWS["atomic"][:1] * 2), "id 7 is given twice"),
        (data(ROWS["atomic"]).replace("2 atoms", "9000000000000 atoms"), "more than it has lines"),
        (data(ROWS["atomic"]).replace("2 3.0", "2 heavy"), "line 12: the mass of type 2"),
    ],
    ids=range(8),
)
def test_refusals(content, cause):
    done = read(content)
    assert done.status == 1
    assert cause in done.err
