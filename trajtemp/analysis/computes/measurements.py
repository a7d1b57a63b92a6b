"""From a request for computes to its measurements."""

from dataclasses import replace
from functools import partial

from trajtemp.analysis.computes.sampled import check_samplings
from trajtemp.analysis.measurements import (
    for_each_group,
    plain_measurement,
    space_of,
    with_bins,
    with_motions,
)
from trajtemp.core.errors import InputError, known
from trajtemp.core.provenance import Provenance
from trajtemp.engines.lammps.script.model import Compute
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.members import Selector
from trajtemp.styles.computes import Computes
from trajtemp.styles.lammps.computes import (
    CHUNK_STYLES,
    MOTION_STYLES,
    chosen_computes,
    compute_measurement,
)
from trajtemp.system.script.group_atoms import IN
from trajtemp.system.script.groups import (
    ScriptGroups,
    defines_groups,
    script_group,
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
    group = partial(_script_group, request, system, provenance)

    def of_compute(name: str, compute: Compute) -> list[Measurement]:
        one = replace(plain, compute=name)
        if compute.style in CHUNK_STYLES:
            from trajtemp.analysis.computes.chunks import chunk_measurement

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
        from trajtemp.analysis.computes.motions import motion_measurements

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


def _script_group(
    request: Computes, system: System, provenance: Provenance, name: str
) -> Selector | None:
    if name in request.group:
        return make_selector(request.group[name], system, provenance)
    return script_selector(name, system, provenance)
