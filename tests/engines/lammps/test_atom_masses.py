"""Data files whose atom style gives each atom its own mass, against LAMMPS's temperature."""

from pathlib import Path

import pytest
from helpers import lammps, record, recorded, run

pytestmark = pytest.mark.lammps

RUN = f"""
velocity all create 1.5 7
write_data run.data
{record("t", "c_thermo_temp")}
dump d all custom 5 run.dump id type x y z vx vy vz
dump_modify d format float %.17g
run 0
"""
SIZED = "set type 1 diameter 0.7\nset atom 3 diameter 0"
SHAPED = "set type 1 shape 0.5 0.6 0.9"
STYLES = {
    "sphere": SIZED,
    "bpm/sphere": SIZED,
    "ellipsoid": SHAPED,
    "body nparticle 1 4": "",
    "peri": "set type 1 volume 3",
    "smd": "set type 1 volume 3\nmass * 9",
    "line": "set group all length 0.6",
    "tri": "set group all tri 0.6",
    "hybrid sphere dipole": f"{SIZED}\nmass * 9",
    "hybrid full sphere": f"{SIZED}\nmass * 9",
    "hybrid bond ellipsoid oxdna": f"{SHAPED}\nmass * 9",
    "hybrid peri charge": "set type 1 volume 3\nmass * 9",
    "hybrid sphere peri": SIZED,
    "hybrid charge body nparticle 1 4": "mass * 9",
}


def simulate(style, settings, dim=3):
    lammps(f"""
        units lj
        dimension {dim}
        atom_style {style}
        atom_modify map array
        newton off
        lattice {"sc" if dim == 3 else "sq"} 0.2
        region box block 0 4 0 4 {"0 2" if dim == 3 else "-0.1 0.1"}
        create_box 2 box
        create_atoms 1 box
        set atom 5*9 type 2
        {settings}
        {RUN}
    """)
    return pytest.approx(recorded("t")[0, 0], rel=1e-10)


def with_masses(settings):
    return f"{settings}\nset type 1 mass 2\nset type 2 mass 5"


@pytest.mark.parametrize("style", STYLES)
def test_masses_are_those_of_lammps(style):
    dim = 2 if style == "line" else 3
    theirs = simulate(style, with_masses(STYLES[style]), dim)
    command = f"temp run.dump --dim {dim}"
    if style.startswith("hybrid"):
        assert "Atoms # hybrid sphere dipole" in run(f"{command} --alone --top run.data").err
        assert run(f"{command} --mass 1=2,2=5").table.temp[0] == theirs
        Path("in.next").write_text(f"atom_style {style}\nread_data run.data\nmass * 9\nrun 0\n")
        assert run("temp run.dump --input in.next").table.temp[0] == theirs
        data = Path("run.data")
        data.write_text(data.read_text().replace("# hybrid", f"# {style}"))
    assert run(command).table.temp[0] == theirs


def test_discs():
    theirs = simulate("sphere", "set type 1 diameter 0.7\nset group all density/disc 3", dim=2)
    assert run("temp run.dump --dim 2").table.temp[0] == theirs


@pytest.mark.parametrize(
    "style", ["hybrid charge molecular", "sph", "mdpd", "edpd", "rheo", "dielectric", "amoeba"]
)
def test_masses_by_type_hold_in_other_styles(style):
    molecules = "set group all mol 1" if style.startswith("hybrid") else ""
    theirs = simulate(style, f"mass 1 2\nmass 2 5\n{molecules}")
    assert run("temp run.dump").table.temp[0] == theirs


def test_the_mass_command_is_a_placeholder_for_spheres():
    theirs = simulate("hybrid sphere dipole", "mass * 9")
    Path("run.data").unlink()
    assert run("temp run.dump --input in.test").table.temp[0] == theirs


def test_spheres_among_triangles_have_a_size_that_is_not_written():
    simulate("tri", with_masses("set type 1 tri 0.6\nset type 2 diameter 0.3"))
    assert "no mass is known for type 2" in run("temp run.dump").err
