"""What LAMMPS's own examples do, each in a small run of ours, against the running program."""

from pathlib import Path

import numpy as np
import pytest
from helpers import lammps, record, recorded, run, write_dump

pytestmark = pytest.mark.lammps

CRYSTAL = """
    atom_style {style}
    lattice fcc 0.8
    region box block -1 3 0 3 0.5 3.5
    create_box 2 box {extras}
    create_atoms 1 box
"""
ATOMS = CRYSTAL.format(style="atomic", extras="") + "mass * 2\n"
CHAINS = CRYSTAL.format(style="bond", extras="bond/types 1 extra/bond/per/atom 2") + (
    "mass * 2\nset atom 1*4 mol 1\nset atom 5*8 mol 2\nbond_style zero\nbond_coeff 1\n"
    "create_bonds single/bond 1 1 2\ncreate_bonds single/bond 1 5 6\n"
    "write_data start.data nocoeff\n"
)
FROM_CHAINS = "atom_style bond\nread_data start.data\nbond_style zero\nbond_coeff 1\n"
FORCES = "pair_style lj/cut 2\npair_coeff * * 1 1\n"


def simulate(script, compute="thermo_temp"):
    lammps(
        f"{script}\nvelocity all create 1.5 7\n{record('t', f'c_{compute}')}"
        "dump d all custom 5 run.dump id type x y z ix iy iz vx vy vz\n"
        "dump_modify d format float %.17g\nrun 20\n"
    )


def assert_equal(options=""):
    done = run(f"compute run.dump --input in.test {options}")
    np.testing.assert_allclose(done.table.temp, recorded("t")[:, 0], rtol=1e-9)
    return done.err


@pytest.mark.parametrize("from_file", [False, True])
def test_formulas_of_the_box_and_the_lattice(from_file):
    start = ATOMS
    if from_file:
        lammps(f"{ATOMS}write_data start.data\n")
        start = "read_data start.data\nlattice fcc 0.8\n"
    simulate(
        f"{start}{FORCES}fix m all nve\nvariable top equal zhi-0.3*lz+dt\n"
        "region r block $(xlo+lx/5) INF INF $(1.7*ylat) INF ${top} units box\n"
        "compute t all temp/region r",
        "t",
    )
    assert_equal()


def test_the_box_is_not_known_after_a_barostat():
    simulate(
        f"{ATOMS}{FORCES}fix m all npt temp 1 1 1 iso 1 1 1\nrun 20\nunfix m\nfix m all nve\n"
        "region r block $(xlo+lx/5) INF INF INF INF INF units box\ncompute t all temp/region r",
        "t",
    )
    assert "log as --input" in run("compute run.dump --input in.test").err
    assert_equal("--input log.lammps")


def test_deleted_bonds_matter_only_to_shake():
    lammps(CHAINS)
    start = f"{FROM_CHAINS}{FORCES}group g id 1:4\ndelete_bonds g multi remove special\n"
    simulate(f"{start}fix r g rigid molecule")
    assert_equal()
    simulate(
        f"{start}fix m all nve\nfix s all shake 1e-8 50 0 b 1".replace("coeff 1\n", "coeff 1 1.2\n")
    )
    assert "are changed here" in run("compute run.dump --input in.test").err


def test_the_bond_particles_of_srp_do_not_count():
    lammps(CHAINS)
    simulate(
        f"{FROM_CHAINS}pair_style hybrid lj/cut 2 srp 0.8 1 mid\npair_coeff 1 1 lj/cut 1 1\n"
        "pair_coeff 1 2 none\npair_coeff 2 2 srp 1\ncomm_modify cutoff 4\nfix m all nve\n"
    )
    assert "without the bond particles" in assert_equal()


def test_bodies_that_a_variable_names_are_found_in_the_frames():
    simulate(f"{ATOMS}{FORCES}variable body atom floor((id-1)/4)+1\nfix r all rigid custom v_body")
    assert "36 rigid bodies" in assert_equal()


@pytest.mark.parametrize("dim", [2, 3])
def test_rigid_bodies_of_spheres_and_points(dim):
    rows = [
        f"{atom + 1} 1 {x} {y} 0 {0.5 * (atom % 3 > 0 and atom < 9)} 2 {atom // 3 + 1}"
        for atom, (x, y) in enumerate((3 * (n // 3) + n % 3 * 0.9, n % 2) for n in range(24))
    ]
    Path("start.data").write_text(
        "spheres\n\n24 atoms\n1 atom types\n-1 25 xlo xhi\n-4 4 ylo yhi\n-4 4 zlo zhi\n\n"
        "Atoms # hybrid sphere molecular\n\n" + "\n".join(rows) + "\n"
    )
    simulate(
        f"dimension {dim}\natom_style hybrid sphere molecular\nread_data start.data\nmass 1 1\n"
        "group g id 1:12\nfix r g rigid molecule\n" + ("fix f all enforce2d" if dim == 2 else "")
    )
    assert "it subtracts the spin" in assert_equal()
    # The spheres' own spin has a part of the bodies' rotation, 3 or 1 for each of three.
    dof = run("temp run.dump --input in.test --dof-rule exact --extra-dof 0").table.dof[0]
    points = 12 * dim + 4 * (6 if dim == 3 else 3)
    assert points - 1 < dof < points


def test_rigid_bodies_of_spheres_that_the_script_makes_are_refused():
    start = CRYSTAL.format(style="sphere", extras="")
    simulate(f"{start}group g id 1:4\nfix r g rigid single")
    assert "--fix-dof" in run("compute run.dump --input in.test").err
    assert_equal("--fix-dof 18")  # 6 for each of the four spheres, less the body's 6


def test_thermo_keeps_three_conserved_momenta_after_a_flat_restart():
    lammps(
        "dimension 2\nlattice sq 0.8\nregion b block 0 5 0 5 -0.1 0.1\ncreate_box 1 b\n"
        "create_atoms 1 box\nmass 1 2\nwrite_restart start.restart\n"
    )
    simulate(f"read_restart start.restart\n{FORCES}fix m all nve\nfix f all enforce2d")
    assert_equal()


def test_a_knock_on_atom_in_the_first_row_costs_no_digits():
    velocities = np.random.default_rng(0).normal(size=(1, 30_000, 3))
    velocities[0, 0] = 5000, 7000, 2000
    write_dump("run.dump", velocities)
    table = run("temp run.dump --extra-dof 0").table
    np.testing.assert_allclose(table.temp, (velocities**2).mean(), rtol=1e-12)
