"""VASP's files, written here from oscillators whose velocities are known in closed form."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import KB, run

from trajtemp.engines.vasp.settings import of_outcar

EV = 9648.533212  # amu Å² ps⁻²
EDGES = np.array([[12.0, 0, 0], [1.5, 11, 0], [0, 0, 13]])
MASSES = np.repeat([28.085, 2.014], [16, 8])  # with deuterium under the name H
STEP, STEPS, OMEGA = 0.002, 30, 20.0  # ps, and 1/ps


class Crystal:
    def __init__(self, random, fixed=0):
        self.free = np.ones((24, 3), dtype=bool)
        self.free[:fixed] = False
        self.selective = fixed > 0
        sites = np.indices((2, 3, 4)).reshape(3, -1).T / [2, 3, 4] @ EDGES
        swings = random.normal(size=(2, 24, 3)) * np.sqrt(KB * 300 / MASSES)[:, None] / OMEGA
        swings -= np.average(swings, axis=1, weights=MASSES)[:, None]
        swings *= self.free
        phases = OMEGA * STEP * np.arange(-1, STEPS + 1)[:, None, None]
        shifts = swings[0] * np.cos(phases) + swings[1] * np.sin(phases)
        velocities = (shifts[2:] - shifts[:-2]) / (2 * STEP)
        self.fractions = ((sites + shifts[1:-1]) @ np.linalg.inv(EDGES)) % 1
        self.forces = -MASSES[:, None] * OMEGA**2 * shifts[1:-1] / EV
        self.energies = (MASSES[:, None] * velocities**2).sum(axis=(1, 2)) / 2 / EV
        self.dof = self.free.sum() - 3 * (not fixed)
        self.temperatures = 2 * self.energies * EV / KB / self.dof

    def vasprun(self, ibrion=0):
        def varray(name, rows):
            return f'<varray name="{name}" >\n{table(rows, "<v>", " </v>")}</varray>\n'

        def structure(frame, name="", more=""):
            positions = varray("positions", self.fractions[frame])
            return f"<structure{name}>\n{varray('basis', EDGES)}{positions}{more}</structure>\n"

        flags = "".join(f'<v type="logical" > {words(row)} </v>\n' for row in self.free)
        flags = f'<varray name="selective" type="logical" >\n{flags}</varray>\n' * self.selective
        text = (
            f'<?xml version="1.0"?>\n<modeling>\n<parameters>\n<i name="IBRION"> {ibrion}</i>\n'
            '<i name="POTIM"> 2.0</i>\n<i name="NBLOCK"> 1</i>\n<i name="MDALGO"> 2</i>\n'
            '</parameters>\n<array name="atomtypes" >\n<rc><c> 16</c><c>Si</c><c> 28.085</c></rc>\n'
            "<rc><c> 8</c><c>H </c><c> 2.014</c></rc>\n</array>\n"
        )
        text += structure(0, ' name="initialpos" ', flags)
        for frame, energy in enumerate(self.energies):
            text += f"<calculation>\n{structure(frame)}{varray('forces', self.forces[frame])}"
            text += f'<i name="kinetic"> {energy:.8f} </i>\n</calculation>\n'
        Path("vasprun.xml").write_text(text + "</modeling>\n")

    def outcar(self):
        text = " vasp.6.3.0\n TITEL = PAW Si\n POMASS = 28.085; ZVAL\n TITEL = PAW H\n"
        text += " POMASS = 2.014; ZVAL\n Dimension of arrays\n ions per type = 16 8\n"
        text += " IBRION = 0\n POTIM = 2.0\n NBLOCK = 1\n"
        for frame, energy in enumerate(self.energies):
            rows = np.hstack([self.fractions[frame] @ EDGES, self.forces[frame]])
            text += f" Iteration 1\n direct lattice vectors\n{table(EDGES, digits=9)}"
            text += f" POSITION   TOTAL-FORCE\n ---\n{table(rows, digits=5)}"
            text += f" kinetic energy EKIN = {energy:.6f}\n"
            text += f" kin. lattice EKIN_LAT= 0.0 (temperature {self.temperatures[frame]:.2f} K)\n"
        Path("OUTCAR").write_text(text)

    def xdatcar(self, block=1):
        text = f"crystal\n 1\n{table(EDGES)} Si H\n 16 8\n"
        for step in range(block, STEPS + 1, block):
            text += f"Direct configuration= {step}\n{table(self.fractions[step - 1])}"
        Path("XDATCAR").write_text(text)


def table(rows, before="", after="", digits=8):
    return "".join(f"{before} {' '.join(f'{x:.{digits}f}' for x in row)}{after}\n" for row in rows)


def words(flags):
    return " ".join("FT"[int(flag)] for flag in flags)


def assert_temperatures(command, crystal, rtol=1e-4):
    found = run(command).table
    np.testing.assert_allclose(found.temp, crystal.temperatures[found.step - 1], rtol=rtol)
    np.testing.assert_allclose(found.time, (found.step - 1) * STEP)


@pytest.mark.parametrize("fixed", [0, 4])
@pytest.mark.parametrize("name", ["vasprun.xml", "OUTCAR"])
def test_each_file_alone(name, fixed, random):
    crystal = Crystal(random, fixed)
    crystal.vasprun() if name == "vasprun.xml" else crystal.outcar()
    assert_temperatures(f"temp {name}", crystal, rtol=2e-3 if name == "OUTCAR" else 1e-4)


@pytest.mark.parametrize("beside", ["vasprun", "outcar"])
def test_xdatcar_takes_the_rest_from_the_files_beside_it(beside, random):
    crystal = Crystal(random, fixed=4)
    crystal.xdatcar()
    getattr(crystal, beside)()
    assert_temperatures("temp XDATCAR", crystal)


def test_xdatcar_of_every_other_step_with_an_incar(random):
    (crystal := Crystal(random)).xdatcar(block=2)
    Path("INCAR").write_text("IBRION = 0; POTIM = 2 ! fs\nNBLOCK = 2\nPOMASS = 28.085 2.014\n")
    assert_temperatures("temp XDATCAR", crystal, rtol=1e-3)


def test_xdatcar_alone_asks_for_the_time_and_doubts_the_masses(random):
    Crystal(random).xdatcar()
    assert "POTIM" in run("temp XDATCAR").err
    assert "POMASS" in run("temp XDATCAR --timestep 2fs").err


def test_the_steps_of_a_learned_force_field_count(random):
    (crystal := Crystal(random)).outcar()
    exact, learned = " POSITION   TOTAL-FORCE\n", "  POSITION   TOTAL-FORCE (eV/Angst) (ML)\n"
    Path("OUTCAR").write_text(Path("OUTCAR").read_text().replace(exact, learned, 20))
    assert_temperatures("temp OUTCAR", crystal, rtol=2e-3)
    assert len(run("temp OUTCAR").table) == STEPS - 2


def test_runs_with_other_fixed_atoms_are_not_joined(random):
    for name, fixed in (("held", 4), ("again", 4), ("free", 0)):
        Crystal(random, fixed).vasprun()
        Path("vasprun.xml").rename(f"{name}.xml")
    assert "other fixed atoms than held.xml" in run("temp held.xml free.xml").err
    assert "other fixed atoms than free.xml" in run("temp free.xml held.xml").err
    assert "other fixed atoms" not in run("temp held.xml again.xml").err


@pytest.mark.parametrize(("version", "spacing"), [("6.4.2", 1), ("6.4.3", 5)])
def test_ml_outblock_spaces_the_energies_only_in_later_versions(version, spacing, random):
    crystal = Crystal(random)
    crystal.outcar(), crystal.vasprun()
    outcar = Path("OUTCAR").read_text().replace("6.3.0", f"{version}\n ML_OUTBLOCK = 5")
    Path("OUTCAR").write_text(outcar)
    tags = f'<i name="version" type="string">{version} </i>\n<i name="ML_OUTBLOCK"> 5</i>\n'
    vasprun = Path("vasprun.xml").read_text().replace("<parameters>", f"{tags}<parameters>")
    Path("vasprun.xml").write_text(vasprun)
    for name in ("OUTCAR", "vasprun.xml"):
        assert set(np.diff(run(f"temp {name}").table.step)) == {spacing}


def test_the_incar_of_a_later_run_does_not_space_an_outcar(random):
    (crystal := Crystal(random)).outcar()
    Path("OUTCAR").write_text(Path("OUTCAR").read_text().replace("6.3.0", "6.4.3"))
    Path("INCAR").write_text("IBRION = 0; POTIM = 2\nML_OUTBLOCK = 5\n")
    assert_temperatures("temp OUTCAR", crystal, rtol=2e-3)


def test_steps_that_overflow_keep_their_spacing(random):
    (crystal := Crystal(random)).xdatcar(block=2)
    Path("INCAR").write_text("IBRION = 0; POTIM = 2\nNBLOCK = 2\nPOMASS = 28.085 2.014\n")
    Path("XDATCAR").write_text(re.sub(r"= \d\d", "=******", Path("XDATCAR").read_text()))
    assert_temperatures("temp XDATCAR", crystal, rtol=1e-3)


def test_an_early_xdatcar_has_blank_lines_between_its_frames(random):
    (crystal := Crystal(random)).xdatcar()
    Path("INCAR").write_text("IBRION = 0; POTIM = 2\nPOMASS = 28.085 2.014\n")
    text = re.sub(r"Direct conf.*", " ", Path("XDATCAR").read_text())
    Path("XDATCAR").write_text(text)
    assert_temperatures("temp XDATCAR", crystal)
    Path("XDATCAR").write_text(text[:-200])
    assert "incomplete" in run("temp XDATCAR").err


@pytest.mark.parametrize(
    ("listed", "counts"),
    [("  321024   7", (32, 1024, 7)), ("10241024", (1024, 1024)), (" 12000    8", (12000, 8))],
)
def test_counts_of_species_that_run_together(listed, counts):
    Path("OUTCAR").write_text(f" vasp.6.3.0\n NIONS = {sum(counts)}\n ions per type =  {listed}\n")
    assert of_outcar("OUTCAR").counts == counts


def test_a_relaxation_is_refused(random):
    Crystal(random).vasprun(ibrion=2)
    assert "IBRION is not 0" in run("temp vasprun.xml").err


@pytest.mark.parametrize("name", ["vasprun.xml", "OUTCAR", "XDATCAR"])
def test_a_cut_file_gives_its_whole_steps(name, random):
    crystal = Crystal(random)
    crystal.vasprun(), crystal.outcar(), crystal.xdatcar()
    content = Path(name).read_bytes()
    for size in random.integers(len(content) // 2, len(content) - 300, 5):
        Path(name).write_bytes(content[:size])
        assert_temperatures(f"temp {name}", crystal, rtol=2e-3)


def test_forces_are_in_electronvolts_per_angstrom(random):
    from trajtemp.inputs.opening import open_file

    (crystal := Crystal(random)).vasprun()
    file = open_file("vasprun.xml")
    forces = next(file.scan()).content.forces * file.force
    np.testing.assert_allclose(forces, crystal.forces[0] * EV / 100, atol=1e-5)
