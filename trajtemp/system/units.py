"""Which unit system a run is in."""

from dataclasses import replace

from trajtemp.errors import InputError, Unknown, known, listing
from trajtemp.provenance import Fact
from trajtemp.read.base import File
from trajtemp.system.files import RunFiles
from trajtemp.units import LAMMPS_UNITS, MD_UNITS, Units


def find_units(run: RunFiles) -> Fact[Units]:
    """All that state a unit style must agree."""
    file, topology, scripted = run.file, run.topology, run.script.script.units
    claims = {"--units": run.options.units, "ITEM: UNITS": run.trajectory.first.units}
    if not isinstance(scripted, Unknown):
        claims[run.script.name] = scripted
    if topology:
        claims[topology.name] = topology.units
    stated = {where: style for where, style in claims.items() if style}
    if len(set(stated.values())) > 1:
        sides = " but ".join(f"{where} says {style}" for where, style in stated.items())
        raise InputError(f"{file.name}: {sides}. Correct the one that is wrong.")
    if not stated:
        known(scripted)
        if run.is_lammps or not (file.has_fixed_units or file.defaults_to_md_units):
            hint = ""
            if not topology and not run.trajectory.frame.box.exists:
                hint = " It has no box either; a LAMMPS data file as --top gives that."
            raise InputError(
                f"{file.name} does not say its unit style, and no topology does. "
                f"Give --units: {listing(LAMMPS_UNITS)}.{hint}"
            )
        return Fact(MD_UNITS, "K, Å, ps, amu and kJ/mol")
    where, style = next(iter(stated.items()))
    if style not in LAMMPS_UNITS:
        raise InputError(f"{file.name}: {where} names the unit style {style}, which is not known.")
    convertible = LAMMPS_UNITS[style].atomistic or (run.is_lammps and file.scaled_from_any_units)
    if file.has_fixed_units and not convertible:
        raise InputError(
            f"{file.name} is in Å and ps, which cannot be turned into the {style} units "
            f"that {where} gives. Leave those out."
        )
    return Fact(LAMMPS_UNITS[style], f"{style} ({where})")


def placeholder_units(file: File) -> Units:
    return replace(LAMMPS_UNITS["metal" if file.has_fixed_units else "lj"], time="the run's unit")


def length_unit(file: File, units: Units) -> float:
    """Return the file's unit of length in the run's."""
    return file.angstroms * 0.1 / units.nm if file.has_fixed_units else 1.0


def velocity_unit(file: File, units: Units) -> float:
    """Return the file's unit of velocity in the run's."""
    return file.speed * 0.1 / units.nm * units.ps if file.has_fixed_units else 1.0
