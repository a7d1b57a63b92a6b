"""Data files of the rarer atom styles, and those whose style cannot be told."""

from pathlib import Path

import pytest
from helpers import frame_text, lammps, record, recorded, run

# Atom 7 is of type 2 at (1.5, 2.5, 3.5), and atom 2 of type 1. The columns are the manual's.
ROWS = {
    "apip": ("7 2 1.5 2.5 3.5", "2 1 4.5 5.5 6.5"),
    "dpd": ("7 2 300.5 1.5 2.5 3.5", "2 1 300.5 4.5 5.5 6.5"),
    "electron": ("7 2 -1 1 0.8 1.5 2.5 3.5", "2 1 1 0 0 4.5 5.5 6.5"),
    "meso": ("7 2 1000 0 1 1.5 2.5 3.5", "2 1 1000 0 1 4.5 5.5 6.5"),
    "rheo/thermal": ("7 2 0 1.1 0.3 1.5 2.5 3.5", "2 1 0 1.1 0.3 4.5 5.5 6.5"),
    "spin": ("7 2 1.5 2.5 3.5 0 0 1 2.2", "2 1 4.5 5.5 6.5 0 0 1 2.2"),
    "tdpd": ("7 2 1.5 2.5 3.5 0.1 0.9", "2 1 4.5 5.5 6.5 0.2 0.8"),
    "hybrid tdpd 2 charge": ("7 2 1.5 2.5 3.5 0.1 0.9 1", "2 1 4.5 5.5 6.5 0.2 0.8 1"),
    "wavepacket": ("7 2 -1 1 0.8 1 1 0 1.5 2.5 3.5", "2 1 1 0 0 0 1 0 4.5 5.5 6.5"),
    "dielectric: id mol type and so on": (
        "7 1 2 0 1.5 2.5 3.5 0 0 1 0.8 8 6 6 0",
        "2 1 1 0 4.5 5.5 6.5 0 0 1 0.8 8 6 6 0",
    ),
}
MASSES = "Masses\n\n1 1.0\n2 3.0\n\n"
ENERGY = (3 * 3 + 1 * 12) / 2  # atom 7 moves at (1, 1, 1), and atom 2 at (2, 2, 2)


def write(rows, title="Atoms", masses=MASSES):
    box = "0 10 xlo xhi\n0 10 ylo yhi\n0 10 zlo zhi\n"
    head = f"units = lj\n\n2 atoms\n2 atom types\n{box}\n{masses}{title}\n\n"
    Path("a.data").write_text(head + "\n".join(rows) + "\n\nVelocities\n\n7 1 1 1\n2 2 2 2\n")
    Path("a.dump").write_text(frame_text(0, {"id": [2, 7], "vx vy vz": [[2, 2, 2], [1, 1, 1]]}))


@pytest.mark.parametrize("style", ROWS)
def test_types_and_positions_of_a_named_style(style):
    write(ROWS[style], f"Atoms # {style}")
    assert run("temp a.data").table.ke[0] == ENERGY
    around_atom_7 = run("region a.data --region 'block 1 2 2 3 3 4'")
    assert around_atom_7.table.ke[0] == 3 * 3 / 2


@pytest.mark.parametrize("style", ["electron", "wavepacket"])
def test_electrons_are_told_by_their_spins_and_radii(style):
    write(ROWS[style])
    assert run("temp a.data").table.ke[0] == ENERGY


def test_an_unnamed_hybrid_is_not_taken_for_a_style_of_the_same_width():
    write(("7 2 1.5 2.5 3.5 1.2 4.5 0.5", "2 1 4.5 5.5 6.5 1.2 4.5 0.5"))  # sphere and charge
    assert "--mass" in run("temp a.dump").err
    assert run("temp a.dump").status == 1


@pytest.mark.parametrize(
    ("title", "rows"),
    [
        ("Atoms # homemade", ("7 0.5 0.5 2 1 1 1", "2 0.5 0.5 1 2 2 2")),
        ("Atoms", ("7 0.5 0.5 2 1 1 1", "2 0.5 0.5 1 2 2 2")),
        ("Atoms", ("7 2 1 1 1 1", "2 1 2 2 2 2")),  # charge or molecular
    ],
)
def test_an_unknown_style_stops_only_what_needs_it(title, rows):
    write(rows, title)
    assert run("temp a.dump --mass 2").table.ke[0] == 3 + 12
    refused = run("temp a.dump")
    assert refused.status == 1
    assert "a.data" in refused.err
    assert "--mass" in refused.err


def test_positions_that_cannot_be_told_are_refused():
    write(("7 0.5 0.5 2 1 1 1", "2 0.5 0.5 1 2 2 2"))
    assert "which columns are the positions" in run("temp a.data --mass 2").err


def test_column_names_in_the_title_are_not_a_section_of_a_fix():
    write(ROWS["apip"], "Atoms # atomic, with no mol or q")
    assert run("temp a.data").table.ke[0] == ENERGY


def written_by_lammps(style, setup, box=""):
    lammps(
        f"atom_style {style}\nlattice sc 0.2\nregion box block 0 3 0 3 0 3\n"
        f"create_box 2 box {box}\ncreate_atoms 1 box\n{setup}\nvelocity all create 1.5 7\n"
        f"{record('t', 'c_thermo_temp')}run 0\nwrite_data a.data nocoeff\n"
    )
    return recorded("t")[0][-1]


@pytest.mark.lammps
@pytest.mark.parametrize("style", ["bond ellipsoid", "ellipsoid bond"])
def test_a_hybrid_that_the_header_accounts_for(style):
    setup = (
        "mass * 1\nset type 1 shape 1 2 1.5\nset type 1 mass 2.5\nset type 1 mol 3\n"
        "pair_style zero 2\npair_coeff * *\nbond_style zero\nbond_coeff *\n"
        "create_bonds single/bond 1 1 2"
    )
    expected = written_by_lammps(f"hybrid {style}", setup, "bond/types 1 extra/bond/per/atom 1")
    assert run("temp a.data").table.temp[0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.lammps
def test_molecules_of_fix_property_atom():
    setup = "mass * 1\nfix p all property/atom mol\nset atom 1*9 mol 1\nset atom 10*27 mol 2"
    written_by_lammps("atomic", setup)
    assert list(run("temp a.data --by molecule").table["count"]) == [9, 18]
