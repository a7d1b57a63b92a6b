"""From a request for computes to its measurements, of the atoms' own motion or of another."""

from dataclasses import replace

import numpy as np

from trajtemp.analysis.computes.chunks import check_samplings, chunk_measurement
from trajtemp.analysis.measurements import (
    for_each_group,
    plain_measurement,
    space_of,
    with_bins,
    with_motions,
)
from trajtemp.analysis.motions import Motions
from trajtemp.core.arrays import Ints, Mask
from trajtemp.core.errors import InputError, UsageError, known
from trajtemp.core.provenance import Provenance
from trajtemp.engines.lammps.script.model import Compute
from trajtemp.options.motion_words import ATOMS, OF_PAIRS, PAIRS, SPIN
from trajtemp.physics.dof.rules import SpinRule
from trajtemp.physics.measurement import Measurement, Motion
from trajtemp.physics.members import Selector
from trajtemp.styles.base import keywords
from trajtemp.styles.lammps.computes import (
    CHUNK_STYLES,
    MOTION_STYLES,
    chosen_computes,
    compute_measurement,
)
from trajtemp.styles.lammps.regions import wrong_words
from trajtemp.styles.standard import Computes
from trajtemp.system.atoms.shells import pair_table, with_cores
from trajtemp.system.script.group_atoms import IN
from trajtemp.system.script.groups import (
    ScriptGroups,
    defines_groups,
    script_group,
    shells_in_group,
    warn_of_kept_count,
)
from trajtemp.system.script.state import script_of
from trajtemp.system.selection.selections import listed_selector, make_selector
from trajtemp.system.system import System


def script_selector(name: str, system: System, provenance: Provenance) -> Selector | None:
    """Return the selector of a script's group, or None for all atoms."""
    if name in system.listed_groups and name not in script_of(system).groups:
        return listed_selector(f"group {name}", system, provenance)
    groups, frame = ScriptGroups(system, provenance), system.frame
    selector = None if name == "all" else groups.selector(script_group(name, system))
    if frame.atoms is not None and system.topology:
        atoms = groups.atoms
        members = atoms.single if selector is None else atoms.single & (selector.states == IN)
        if atoms.gains_atoms:
            members = members & (atoms.ids <= atoms.rows.highest_id)  # the others come later
        held, size = (members & atoms.present).sum(), members.sum()
        if held < size and atoms.rows.by_id:
            provenance.warn(
                f"{system.name} has only {held:,} of the {size:,} atoms "
                f"of the group {name} in {system.topology.name}, and only those count"
            )
    return selector


def compute_measurements(
    request: Computes, system: System, provenance: Provenance
) -> list[Measurement]:
    """--group defines the groups of the computes if they name any, and otherwise splits them."""
    plain = plain_measurement(system, request, request.dof_rule, provenance)
    space = space_of(system, provenance)

    def group(name: str) -> Selector | None:
        if name in request.group:
            return make_selector(request.group[name], system, provenance)
        return script_selector(name, system, provenance)

    def of_compute(name: str, compute: Compute) -> list[Measurement]:
        one = replace(plain, compute=name)
        if compute.style in CHUNK_STYLES:
            one = chunk_measurement(compute, one, system, provenance, group)
            return [with_bins(one, request, space)]
        if compute.style not in MOTION_STYLES:
            one = compute_measurement(compute, one, space)
        if request.extra_dof is None:
            one = replace(one, rule=replace(one.rule, extra=known(compute.extra_dof)))
        one = replace(one, selection=one.selection.narrowed(group(compute.group)))
        if compute.group not in request.group:
            warn_of_kept_count(name, compute, system, provenance)
        one = with_bins(one, request, space)
        if compute.style not in MOTION_STYLES:
            return [one]
        return motion_measurements(compute, one, request, system, provenance)

    def why_not(compute: Compute) -> str:
        if request.measures_forces or request.motion or request.pressure or request.velocities_out:
            return "the other options are for the atoms' own motion"
        try:
            of_compute(compute.line.words[1], compute)
        except InputError as error:
            return str(error).removesuffix(".")
        return ""

    computes = chosen_computes(request, script_of(system).computes, space, why_not)
    defines = defines_groups((one.group for one in computes.values()), system, provenance)
    measurements = []
    for one in (one for name, compute in computes.items() for one in of_compute(name, compute)):
        if request.group and not defines:
            measurements += for_each_group(one, request, system, provenance)
            continue
        if not system.unplaced:
            one = replace(one, rule=replace(one.rule, unplaced_among=one.selection))
        measurements += for_each_group(one, request, system, provenance) if request.by else [one]
    check_samplings(measurements)
    return with_motions(measurements, request, system, provenance)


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
    table, is_placed = pair_table(pairs, system), any(one.bins.needs.positions)
    motion = Motion((PAIRS,), table, uses_positions=is_placed, shows_tensor_of_atoms=True)
    return replace(one, motion=motion)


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
