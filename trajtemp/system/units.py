"""Which unit system a run is in, and whether it is 2D, which few trajectories record."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trajtemp.core.errors import InputError, known, listing
from trajtemp.core.frames import EVERYTHING, Frames
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import Contradiction
from trajtemp.core.topology import Topology
from trajtemp.core.units import MD_UNITS, UNIT_STYLES, Units
from trajtemp.formats.base import File, FrameRef
from trajtemp.system.run import Run

_FEW = 10  # atoms, which may lie in a plane by design in 3D
_THIN = 0.3  # of the shorter side, below which the height of a box is that of a 2D run
_THIN_HEIGHT = 10  # and the most that it may be, in the file's unit, if no positions show z
_UNITLESS = (
    "lj, as the engine has none: T is kT in the run's unit of energy. "
    "For kelvin, divide by kB in that unit, such as 0.0083145 for kJ/mol"
)
_SPATIAL = Fact(3, "the frames")


def find_units(run: Run) -> Fact[Units]:
    """All that state a unit style must agree."""
    file, topology, stated = run.file, run.topology, run.stated.units
    if isinstance(stated, Contradiction):
        raise InputError(f"{file.name}: {stated}")
    has_styles = run.conventions.has_unit_styles
    if not (fact := known(stated)):
        if run.conventions.is_unitless:
            return Fact(UNIT_STYLES["lj"], _UNITLESS)
        if has_styles or not (file.has_fixed_units or file.defaults_to_md_units):
            hint = ""
            if not topology and not run.trajectory.frame.box.exists:
                hint = " It has no box either; a LAMMPS data file as --top gives that."
            raise InputError(
                f"{file.name} does not say its unit style, and no topology does. "
                f"Give --units: {listing(UNIT_STYLES)}.{hint}"
            )
        doubt = (
            f"{file.name} states no units, so it is taken to be in {file.assumed_units}. "
            "If it is not, T is wrong: give --units, or convert the file"
        )
        return Fact(MD_UNITS, "K, Å, ps, amu and kJ/mol", doubt if file.assumed_units else "")
    where, style = fact.source, fact.value
    if style not in UNIT_STYLES:
        raise InputError(f"{file.name}: {where} names the unit style {style}, which is not known.")
    convertible = UNIT_STYLES[style].atomistic or (has_styles and file.scaled_from_any_units)
    if file.has_fixed_units and not convertible:
        raise InputError(
            f"{file.name} is in Å and ps, which cannot be turned into the {style} units "
            f"that {where} gives. Leave those out."
        )
    _check_numbers(run, UNIT_STYLES[style])
    return Fact(UNIT_STYLES[style], f"{style} ({where})")


def _check_numbers(run: Run, units: Units) -> None:
    """Refuse a trajectory whose numbers the run has given another meaning."""
    known(run.stated.unreadable)
    for factor in run.stated.length_factors:
        if factor.value is None or not math.isclose(factor.value, units.nm, rel_tol=1e-6):
            raise InputError(
                f"{factor.source}: the lengths in {run.file.name} are scaled by a factor that "
                "is not undone. Write it with no `dump_modify sfactor`."
            )


def placeholder_units(file: File) -> Units:
    return replace(UNIT_STYLES["metal" if file.has_fixed_units else "lj"], time="the run's unit")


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
    if stated := known(run.stated.dim):
        if stated.value == 2 and _moves_along_z(frames[0]):
            warning = f"{file.name}: atoms move along z in a 2D run. As in LAMMPS, that counts"
            return replace(stated, warning=warning)
        return stated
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
    is_thin = lz < _THIN * min(lx, ly) and (heights or lz <= _THIN_HEIGHT)
    if box.exists and around_zero and is_thin:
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
