"""The measurements of LAMMPS's computes temp/sphere, temp/asphere, temp/cs and temp/drude."""

from dataclasses import replace

import numpy as np

from trajtemp.analysis.motions import Motions
from trajtemp.core.arrays import Ints, Mask
from trajtemp.core.errors import UsageError
from trajtemp.core.provenance import Provenance
from trajtemp.engines.lammps.script.model import Compute
from trajtemp.options.motion_words import ATOMS, OF_PAIRS, PAIRS, SPIN
from trajtemp.physics.dof.rules import SpinRule
from trajtemp.physics.measurement import Measurement, Motion
from trajtemp.styles.base import keywords
from trajtemp.styles.computes import Computes
from trajtemp.styles.lammps.computes import compute_measurement
from trajtemp.styles.lammps.regions import wrong_words
from trajtemp.system.atoms.shells import pair_table, with_cores
from trajtemp.system.script.groups import shells_in_group
from trajtemp.system.script.state import script_of
from trajtemp.system.system import System


def motion_measurements(
    compute: Compute, plain: Measurement, request: Computes, system: System, provenance: Provenance
) -> list[Measurement]:
    """``plain`` has the compute's atoms, bins and extra/dof. An exact rule in it is kept."""
    compute.line.certain()
    if request.measures_forces:
        raise UsageError(f"{compute.style} is of velocities, and forces do not give it.")
    motions = Motions(system, request, provenance)
    plain = replace(plain, style=compute.style.removeprefix("temp/"))
    try:
        if compute.style == "temp/cs":
            return [_core_shell(compute, plain, motions)]
        if compute.style == "temp/drude":
            return _drude(compute, plain, motions)
        return [_finite_size(compute, plain, motions)]
    except ValueError as error:
        raise wrong_words(compute.line, error) from None


def _finite_size(compute: Compute, one: Measurement, motions: Motions) -> Measurement:
    system, given = motions.system, keywords(compute.words, ("bias", "dof"))
    if given.get("dof", "all") not in ("all", "rotate"):
        raise ValueError("dof is all or rotate")
    is_sphere = compute.style == "temp/sphere"
    motions.check_spin(as_spheres=is_sphere)
    if system.converter.shapes.are_ellipsoids == is_sphere:
        cause = f"the particles of {system.name} are not {'spheres' if is_sphere else 'ellipsoids'}"
        raise compute.line.unknown(cause, "Use --motion atoms+spin.")
    if "bias" in given:
        one = _biased(compute, given["bias"], one, motions)
    is_exact, motion = one.rule.uses_projector, Motion((ATOMS, SPIN))
    if given.get("dof") == "rotate":
        motion = Motion((SPIN,), spin_bears_losses=not is_exact)
    if is_exact:
        return replace(one, motion=motion)
    extra = 0.0 if one.rule.extra is None and motion.spin_bears_losses else one.rule.extra
    return replace(one, motion=motion, rule=replace(SpinRule.like(one.rule), extra=extra))


def _biased(compute: Compute, name: str, one: Measurement, motions: Motions) -> Measurement:
    system = motions.system
    if (source := script_of(system).computes.get(name)) is None:
        raise compute.line.unknown(f"the compute {name} is not defined", "Define it first.")
    biased = compute_measurement(source, one, system.space(motions.provenance))
    if biased.selection.region:
        cause = "with this bias, LAMMPS adds the spin outside the region to the energy inside"
        raise compute.line.unknown(cause, "Use `region` with --motion atoms+spin.")
    return replace(one, bias=biased.bias)


def _core_shell(compute: Compute, one: Measurement, motions: Motions) -> Measurement:
    """LAMMPS takes off the degrees of freedom of every shell, in the compute's group or not."""
    system, provenance = motions.system, motions.provenance
    if len(compute.words) != 2:
        raise ValueError("it needs the group of the cores and that of the shells")
    pairs = provenance.use(
        "shells", with_cores(*shells_in_group(compute.words[1], system, provenance), system)
    )
    held = _held(pairs, one, motions)
    if (held[:, 0] != held[:, 1]).any():
        cause = "its group holds cores without their shells, or shells without their cores"
        raise compute.line.unknown(cause, "Use --motion pairs with --select.")
    if (outside := int((~held[:, 1]).sum())) and not one.rule.uses_projector:
        provenance.warn(
            f"{compute.line.where}: LAMMPS also subtracts the {outside:,} shells outside the group "
            "of this compute, so its T is too high. "
            "Use --dof-rule exact unless you need that number"
        )
        extra = one.rule.conserved_count + system.dim * outside
        one = replace(one, rule=replace(one.rule, extra=extra))
    motion = Motion((PAIRS,), shows_tensor_of_atoms=True)
    is_placed = any(one.bins.needs.positions)
    return replace(
        one, motion=motions.of_pairs(motion, pair_table(pairs, system), is_placed=is_placed)
    )


def _drude(compute: Compute, one: Measurement, motions: Motions) -> list[Measurement]:
    """LAMMPS takes nothing off for the momentum, whatever compute_modify says."""
    keywords(compute.words, ())
    of_kinds = motions.of_kinds([(kind,) for kind in OF_PAIRS], one)
    assert motions.pairs is not None
    held = _held(motions.pairs, one, motions)
    if (held[:, 0] != held[:, 1]).any():
        cause = "its group holds cores without their Drude particles, or the reverse"
        raise compute.line.unknown(cause, "Use --motion pairs --motion shells with --select.")
    if not one.rule.uses_projector:
        one = replace(one, rule=replace(one.rule, extra=0.0))
    return [replace(one, motion=replace(motion, is_named=True)) for motion in of_kinds]


def _held(pairs: Ints, one: Measurement, motions: Motions) -> Mask:
    """Flag the atoms of the (k, 2) pairs that the measurement has in the first frame."""
    frame = motions.system.frame
    held = np.zeros(len(motions.system.atoms) + 1, dtype=bool)
    if frame.atoms is not None:
        held[frame.atoms] = one.selection.anywhere(frame)
    return np.asarray(held[pairs])
