"""Which unit system a run is in, and whether it is 2D, which few trajectories record."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trajtemp.core.errors import InputError, Unknown, known, listing
from trajtemp.core.frame import EVERYTHING, Frames
from trajtemp.core.provenance import Fact
from trajtemp.core.topology import Topology
from trajtemp.core.units import LAMMPS_UNITS, MD_UNITS, Units
from trajtemp.formats.base import File, FrameRef
from trajtemp.system.run import Run

_FEW = 10  # atoms, which may lie in a plane by design in 3D
_SPATIAL = Fact(3, "the frames")


def find_units(run: Run) -> Fact[Units]:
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


def _assumption(run: Run) -> str:
    if not run.file.assumed_units:
        return ""
    return (
        f"{run.file.name} states no units, so it is taken to be in {run.file.assumed_units}. "
        "If it is not, T is wrong: give --units, or convert the file"
    )


def _check_dump(run: Run, units: Units) -> str:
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


def find_dimension(run: Run) -> Fact[int]:
    trajectory, file, frames = run.trajectory, run.file, [run.trajectory.frame]
    claims = {"--dim": run.options.dim, run.script.name: run.script.script.dim, file.name: file.dim}
    for source, stated in claims.items():
        if stated == 2 and _moves_along_z(frames[0]):
            warning = f"{file.name}: atoms move along z in a 2D run. As in LAMMPS, that counts"
            return Fact(2, source, warning)
        if stated:
            return Fact(known(stated), source)
    if trajectory.partners:
        return _SPATIAL
    for ref in trajectory.opening[1:]:
        with suppress(InputError):  # it is raised again if that frame is used
            trajectory.fetch(ref)
            frames.append(ref.file.decode([ref], EVERYTHING))
    return _from_frames(trajectory.first, frames, run.topology)


def _moves_along_z(frame: Frames) -> bool:
    return frame.velocities is not None and bool(frame.velocities[:, 2].any())


def _from_frames(ref: FrameRef, frames: Sequence[Frames], topology: Topology | None) -> Fact[int]:
    """A 2D run has no motion along z, and a thin box around z = 0."""
    layout, box, name = ref.layout, frames[0].box, ref.file.name
    if any(map(_moves_along_z, frames)):
        return _SPATIAL
    heights = [f.positions[:, 2] for f in frames if f.positions is not None and layout.positions[2]]
    if not heights and not layout.velocities[2] and topology and topology.state:
        heights = [topology.state().x[:, 2]]
    if heights and np.ptp(np.concatenate(heights)) > 0:
        return _SPATIAL
    low, (lx, ly, lz) = box.origin[0, 2], box.lengths[0]
    around_zero = low <= 0 <= low + lz or not ref.file.has_origin
    if box.exists and around_zero and lz < 0.3 * min(lx, ly) and (heights or lz <= 10):
        cause = f"{name}: nothing moves along z in its thin box, so it is read as 2D"
        return Fact(2, "the frames", f"{cause}. Say so with --dim 2")
    if all(f.velocities is not None and not f.velocities.any() for f in frames):
        return _SPATIAL
    if ref.count >= _FEW and (heights or not layout.velocities[2]):
        raise InputError(
            f"{name}: it shows no motion along z, so the run may be 2D. Give --dim 2 or --dim 3."
        )
    warning = f"{name}: nothing moves along z. It is read as 3D; for a 2D run, give --dim 2"
    return Fact(3, "assumed", warning)
