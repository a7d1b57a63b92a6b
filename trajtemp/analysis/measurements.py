"""From a request to its measurements: the rule, the style, and a copy for each group."""

from dataclasses import replace

from trajtemp.errors import known
from trajtemp.options import MeasureOptions, TableOptions
from trajtemp.physics.dof import Lammps2021Rule, LammpsRule, Rule
from trajtemp.physics.exact_dof import ExactRule
from trajtemp.physics.measurement import Measurement
from trajtemp.provenance import Provenance
from trajtemp.styles.base import Style
from trajtemp.styles.computes import Computes, compute_measurement
from trajtemp.system.script_groups import defines_groups, warn_of_kept_count
from trajtemp.system.selections import base_selection, groups_by, make_selector, script_selector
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
        unplaced=options.fix_dof or 0.0,
        unplaced_among=selection,
        system_mass=system.whole_mass,
        inserted=system.inserted,
        frozen=system.frozen,
        conserved=system.conserved,
    )
    return Measurement(rule, selection)


def style_measurements(style: Style, system: System, provenance: Provenance) -> list[Measurement]:
    plain = replace(plain_measurement(system, style, style.dof_rule, provenance), style=style.name)
    return _for_each_group(
        style.measurement(plain, system.space(provenance)), style, system, provenance
    )


def compute_measurements(
    request: Computes, system: System, provenance: Provenance
) -> list[Measurement]:
    """--group defines the groups of the computes if they name any, and otherwise splits them."""
    plain = plain_measurement(system, request, request.dof_rule, provenance)
    space = system.space(provenance)
    computes = request.chosen(system.script.computes, space)
    defines = defines_groups((one.group for one in computes.values()), system, provenance)
    measurements = []
    for name, compute in computes.items():
        one = compute_measurement(compute, replace(plain, compute=name), space)
        if request.extra_dof is None:
            one = replace(one, rule=replace(one.rule, extra=known(compute.extra_dof)))
        if compute.group in request.group:
            selector = make_selector(request.group[compute.group], system, provenance)
        else:
            selector = script_selector(compute.group, system, provenance)
            warn_of_kept_count(name, compute, system, provenance)
        one = replace(one, selection=one.selection.narrowed(selector))
        if request.group and not defines:
            measurements += _for_each_group(one, request, system, provenance)
            continue
        one = replace(one, rule=replace(one.rule, unplaced_among=one.selection))
        measurements += _for_each_group(one, request, system, provenance) if request.by else [one]
    return measurements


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
