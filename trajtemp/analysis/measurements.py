"""From a request to its measurements: the rule, the style, and a copy for each group."""

from dataclasses import replace
from functools import partial

from trajtemp.core.errors import UsageError
from trajtemp.core.provenance import Provenance
from trajtemp.options.common import MeasureOptions
from trajtemp.options.motion_words import SPIN
from trajtemp.options.table import TableOptions
from trajtemp.physics.dof.rules import ExactRule, Lammps2021Rule, LammpsRule
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.members import Selection
from trajtemp.styles.base import Space, Style
from trajtemp.styles.standard import Profile
from trajtemp.system.selection.selections import base_selection, groups_by, make_selector
from trajtemp.system.system import System

_RULES = {rule.name: rule for rule in (LammpsRule, Lammps2021Rule, ExactRule)}


def plain_measurement(
    system: System, options: MeasureOptions, rule_name: str | None, provenance: Provenance
) -> Measurement:
    """Return the plain temperature of the selected atoms, which a style then changes."""
    selection = base_selection(options.select, system, provenance)
    rule = _RULES[rule_name or system.conventions.dof_rule](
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
    space = space_of(system, provenance)
    one = style.measurement(plain, space)
    if not isinstance(style, Profile):  # which has put its rows in the bins of its flow
        one = with_bins(one, style, space)
    return with_motions(for_each_group(one, style, system, provenance), style, system, provenance)


def with_motions(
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


def space_of(system: System, provenance: Provenance) -> Space:
    selector = partial(make_selector, system=system, provenance=provenance)
    return replace(system.space(provenance), selector=selector)


def with_bins(one: Measurement, options: TableOptions, space: Space) -> Measurement:
    if not options.binned_axes:
        return one
    from trajtemp.styles.layout import bins_of, with_rows

    if one.style == "chunk" or one.partition.bins:
        raise UsageError(f"{one.name()} has bins of its own, so leave out --bins and its kin.")
    return with_rows(one, bins_of(options, space), options)


def for_each_group(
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
