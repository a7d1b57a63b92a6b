"""Which unit system a run is in."""

import math
from dataclasses import replace

from trajtemp.core.errors import InputError, Unknown, known, listing
from trajtemp.core.provenance import Fact
from trajtemp.core.units import LAMMPS_UNITS, MD_UNITS, Units
from trajtemp.formats.base import File
from trajtemp.system.files import RunFiles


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
        return Fact(MD_UNITS, "K, Å, ps, amu and kJ/mol", _assumption(run))
    where, style = next(iter(stated.items()))
    if style not in LAMMPS_UNITS:
        raise InputError(f"{file.name}: {where} names the unit style {style}, which is not known.")
    convertible = LAMMPS_UNITS[style].atomistic or (run.is_lammps and file.scaled_from_any_units)
    if file.has_fixed_units and not convertible:
        raise InputError(
            f"{file.name} is in Å and ps, which cannot be turned into the {style} units "
            f"that {where} gives. Leave those out."
        )
    return Fact(LAMMPS_UNITS[style], f"{style} ({where})", _check_dump(run, LAMMPS_UNITS[style]))


def _assumption(run: RunFiles) -> str:
    if not run.file.assumed_units:
        return ""
    return (
        f"{run.file.name} states no units, so it is taken to be in {run.file.assumed_units}. "
        "If it is not, T is wrong: give --units, or convert the file"
    )


def _check_dump(run: RunFiles, units: Units) -> str:
    """Refuse a dump whose numbers the script has given another meaning. Return any warning."""
    dumps = run.script.script.dumps.of(run.file.name)
    for dump in dumps:
        if dump.unreadable:
            raise dump.unreadable
        factor = dump.length_factor
        if not (factor and run.file.scaled_from_any_units):
            continue
        if isinstance(factor.value, Unknown) or not math.isclose(
            factor.value, units.nm, rel_tol=1e-6
        ):
            raise InputError(
                f"{factor.where}: the lengths in {run.file.name} are scaled by a factor that "
                "is not undone. Write it with no `dump_modify sfactor`."
            )
    filtered = next((dump.filtered for dump in dumps if dump.filtered), "")
    return filtered and f"{filtered}, so results are for those that remain"


def placeholder_units(file: File) -> Units:
    return replace(LAMMPS_UNITS["metal" if file.has_fixed_units else "lj"], time="the run's unit")


def length_unit(file: File, units: Units) -> float:
    """Return the file's unit of length in the run's."""
    return file.angstroms * 0.1 / units.nm if file.has_fixed_units else 1.0


def force_unit(file: File, units: Units) -> float:
    """Return the file's unit of force in the run's."""
    if not file.has_fixed_units:
        return 1.0
    if file.force is None:
        raise InputError(
            f"{file.name} does not name a unit of force that we know. "
            "Store the forces in kJ/mol, kcal/mol or eV, over Å or nm."
        )
    return file.force / units.kilojoules * units.nm * 10


def velocity_unit(file: File, units: Units) -> float:
    """Return the file's unit of velocity in the run's."""
    return file.speed * 0.1 / units.nm * units.ps if file.has_fixed_units else 1.0
