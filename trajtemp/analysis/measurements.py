"""From a request to its measurements: the rule, the style, and a copy for each group."""

from dataclasses import replace
from functools import partial

from trajtemp.core.errors import InputError, UsageError, known
from trajtemp.core.provenance import Provenance
from trajtemp.engines.lammps.script.model import Compute
from trajtemp.options.common import MeasureOptions
from trajtemp.options.motion_words import SPIN
from trajtemp.options.table import TableOptions
from trajtemp.physics.dof.exact import ExactRule
from trajtemp.physics.dof.rules import Lammps2021Rule, LammpsRule, Rule
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.members import Selection, Selector
from trajtemp.styles.base import Space, Style
from trajtemp.styles.computes import CHUNK_STYLES, MOTION_STYLES, Computes, compute_measurement
from trajtemp.styles.standard import Profile
from trajtemp.system.script.groups import defines_groups, warn_of_kept_count
from trajtemp.system.selection.selections import (
    base_selection,
    groups_by,
    make_selector,
    script_selector,
)
from trajtemp.system.system import System

_RULES: dict[str, type[Rule]] = {
    rule.name: rule for rule in (LammpsRule, Lammps2021Rule, ExactRule)
}


def plain_measurement(
    system: System, options: MeasureOptions, rule_name: str | None, provenance: Provenance
) -> Measurement:
    """Return the plain temperature of the selected atoms, which a style then changes."""
    selection = base_selection(options.select, system, provenance)
    rule = _RULES[rule_name or ("lammps" if system.is_lammps else "exact")](
        dim=system.dim,
        extra=options.extra_dof,
        constraints=system.constraints,
        unplaced=options.fix_dof or system.unplaced,
        unplaced_among=Selection() if system.unplaced else selection,
        system_mass=system.whole_mass,
        inserted=system.inserted,
        frozen=system.frozen,
        conserved=system.conserved,
    )
    return Measurement(rule, selection)


def style_measurements(style: Style, system: System, provenance: Provenance) -> list[Measurement]:
    plain = replace(plain_measurement(system, style, style.dof_rule, provenance), style=style.name)
    space = _space(system, provenance)
    one = style.measurement(plain, space)
    if not isinstance(style, Profile):  # which has put its rows in the bins of its flow
        one = _with_bins(one, style, space)
    return _with_motions(_for_each_group(one, style, system, provenance), style, system, provenance)


def _with_motions(
    measurements: list[Measurement], options: TableOptions, system: System, provenance: Provenance
) -> list[Measurement]:
    """Make a copy for each --motion, and give all the same columns."""
    if options.motion:
        from trajtemp.analysis.motions import Motions, for_each_motion

        motions = Motions(system, options, provenance)
        measurements = [
            new for one in measurements for new in for_each_motion(one, options, motions)
        ]
    if options.shells and not any(one.motion.molecules for one in measurements):
        raise UsageError("--shells only says which atoms are shells. Add --motion pairs.")
    if options.pressure and any(SPIN in one.motion.kinds for one in measurements):
        raise UsageError("spin adds nothing to the pressure, so leave out the one or the other.")
    if options.velocities_out and not all(one.motion.is_of_atoms for one in measurements):
        raise UsageError("--velocities-out writes the atoms' own motion, and no other kind.")
    if any(one.motion.is_named for one in measurements):
        measurements = [
            replace(one, motion=replace(one.motion, is_named=True)) for one in measurements
        ]
    if any(one.chunk_energies for one in measurements):
        measurements = [replace(one, chunk_energies=True) for one in measurements]
    return measurements


def _space(system: System, provenance: Provenance) -> Space:
    selector = partial(make_selector, system=system, provenance=provenance)
    return replace(system.space(provenance), selector=selector)


def _with_bins(one: Measurement, options: TableOptions, space: Space) -> Measurement:
    if not options.binned_axes:
        return one
    from trajtemp.styles.layout import bins_of, with_rows

    if one.style == "chunk" or one.partition.bins:
        raise UsageError(f"{one.name()} has bins of its own, so leave out --bins and its kin.")
    return with_rows(one, bins_of(options, space), options)


def compute_measurements(
    request: Computes, system: System, provenance: Provenance
) -> list[Measurement]:
    """--group defines the groups of the computes if they name any, and otherwise splits them."""
    plain = plain_measurement(system, request, request.dof_rule, provenance)
    space = _space(system, provenance)
    group = partial(_script_group, request, system, provenance)

    def of_compute(name: str, compute: Compute) -> list[Measurement]:
        one = replace(plain, compute=name)
        if compute.style in CHUNK_STYLES:
            from trajtemp.analysis.computes.chunks import chunk_measurement

            one = chunk_measurement(compute, one, system, provenance, group)
            return [_with_bins(one, request, space)]
        if compute.style not in MOTION_STYLES:
            one = compute_measurement(compute, one, space)
        if request.extra_dof is None:
            one = replace(one, rule=replace(one.rule, extra=known(compute.extra_dof)))
        one = replace(one, selection=one.selection.narrowed(group(compute.group)))
        if compute.group not in request.group:
            warn_of_kept_count(name, compute, system, provenance)
        one = _with_bins(one, request, space)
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

    computes = request.chosen(system.script.computes, space, why_not)
    defines = defines_groups((one.group for one in computes.values()), system, provenance)
    measurements = []
    for one in (one for name, compute in computes.items() for one in of_compute(name, compute)):
        if request.group and not defines:
            measurements += _for_each_group(one, request, system, provenance)
            continue
        if not system.unplaced:
            one = replace(one, rule=replace(one.rule, unplaced_among=one.selection))
        measurements += _for_each_group(one, request, system, provenance) if request.by else [one]
    return _with_motions(measurements, request, system, provenance)


def _script_group(
    request: Computes, system: System, provenance: Provenance, name: str
) -> Selector | None:
    if name in request.group:
        return make_selector(request.group[name], system, provenance)
    return script_selector(name, system, provenance)


def _for_each_group(
    one: Measurement, options: TableOptions, system: System, provenance: Provenance
) -> list[Measurement]:
    if options.by:
        groups = groups_by(options.by, one.selection, system, provenance)
        return [replace(one, partition=replace(one.partition, groups=groups))]
    measurements = []
    for name, text in options.group.items():
        selection = one.selection.narrowed(make_selector(text, system, provenance))
        measurements.append(replace(one, selection=selection, group=name))
    return measurements or [one]
