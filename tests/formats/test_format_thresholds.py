"""An input on either side of each number that decides what a file is taken to hold."""

from pathlib import Path
from types import SimpleNamespace as Some

import numpy as np
import pytest
from helpers import KB

from trajtemp.core.arrays import Labels
from trajtemp.formats import rounding
from trajtemp.formats.damage import frames_before_zeros
from trajtemp.formats.dcd import Dcd
from trajtemp.formats.h5md import H5md
from trajtemp.formats.mdanalysis import universe
from trajtemp.formats.mdtraj_hdf5 import MdtrajHdf5


def sides(*pairs):
    """Take pairs of a value for which the verdict is true, and one for which it is not."""
    cases = [case for yes, no in pairs for case in ((yes, True), (no, False))]
    return pytest.mark.parametrize(("value", "verdict"), cases, ids=str)


@sides(((12, 0.012), (12, 0.008)), ((12, 0.8), (12, 1.0)), ((3.5, 0.4), (2.5, 0.4)))
def test_a_core_and_its_shell_by_their_masses(value, verdict):
    pair = Some(masses=np.array(value), types=Labels.of(["A", "B"]), bonds=np.array([[0, 1]]))
    assert (universe._drude_pairs(pair) is not None) == verdict


@sides((12.051, 12.071), (11.971, 11.951))
def test_a_mass_is_that_of_carbon(value, verdict):
    assert (universe.elements_by_mass(np.array([value])).present() == ["C"]) == verdict


@sides((3.0008, 3.0012))
def test_the_temperature_in_an_hdf5_file_is_that_of_its_atoms(need, value, verdict):
    with need("h5py").File("a.h5", "w") as file:
        file["coordinates"], file["time"] = np.zeros((1, 10, 3)), [1.0]
        file["temperature"], file["kineticEnergy"] = [300.0], [value * 10 * KB / 100 * 300 / 2]
    assert bool(MdtrajHdf5("a.h5").recorded_temperatures()) == verdict


@sides((0.8e6, 1.2e6), (1.2e-6, 0.8e-6))
def test_a_unit_of_force_is_per_mole(monkeypatch, value, verdict):
    monkeypatch.setattr("trajtemp.formats.h5md.unit_size", lambda _: value)
    assert bool(H5md._force_unit(None, Some(attrs={"unit": "any"}))) == verdict


@sides(
    (("a.dcd", 2.4, 6), ("a.dcd", 1.6, 6)),
    (("vel.dcd", 0.36, 6), ("vel.dcd", 0.24, 6)),
    (("a.dcd", 100, 5), ("a.dcd", 100, 4)),
)
def test_a_dcd_of_namd_is_too_dense_for_positions(value, verdict):
    name, density, atoms = value
    Path(name).touch()
    x = np.arange(atoms)[:, None] / np.arange(atoms).std() * (atoms / density) ** (1 / 3) / 2.5
    records = Some(atoms=atoms, read=lambda *_: (x, None))
    file = Some(name=name, path=name, writer="NAMD", _records=records)
    assert Dcd._looks_like_velocities(file) == verdict


@sides((7, 8))
def test_a_frame_ends_in_zeros_by_chance(value, verdict):
    frames = [b"x" * 24, b"x" * 24, bytes(value).rjust(24, b"x")]
    Path("a").write_bytes(b"".join(frames))
    assert (frames_before_zeros("a", 3, frames.__getitem__) == 3) == verdict


def walk(steps):
    """Return positions, (n, 1), with these steps from one atom to the next."""
    return np.cumsum([0, *steps])[:, None].astype(np.float32)


@sides(((75, 25), (65, 35)), ((21, 0), (20, 0)))
def test_enough_different_steps_lie_on_a_grid(value, verdict):
    on, off = value
    steps = np.append(np.arange(1, on + 1) * (-1) ** np.arange(on) / 10, [0.03333] * off)
    assert (rounding.float_resolution(walk(steps)) == 0.1) == verdict


@sides((30_000, 35_000))  # four times their spacing is 0.0078 and 0.0156
def test_single_precision_can_show_a_grid(value, verdict):
    x = walk(np.arange(30) * (-1) ** np.arange(30) / 10) + np.float32(value)
    assert (rounding.float_resolution(x) == 0.1) == verdict


@sides((24, 16))
def test_single_precision_adds_nothing_to_the_grid_of_an_xtc(random, value, verdict):
    x, grid = random.uniform(520, 1000, (100, 3)).astype(np.float32), value * 2.0**-14
    assert (rounding.xtc_resolution(x, grid) == grid) == verdict


@sides((0.8e-7, 1.2e-7))
def test_a_number_was_printed_with_two_decimals(value, verdict):
    found = rounding.decimal_resolution(np.array([123.45 + value]))
    assert (found == pytest.approx(0.01)) == verdict


@sides((81_234_567, 123_456_789))
def test_a_number_is_small_enough_to_show_its_decimals(value, verdict):
    assert bool(rounding.decimal_resolution(np.array([value + 0.25, 123_456.25]))) == verdict


@sides((1.2, 0.8))
def test_single_precision_times_fix_their_slope(value, verdict):
    assert bool(rounding.TimeFit.through([0, 1], [10_000, 10_000 + value])) == verdict  # ± 0.001
