"""A count of the degrees of freedom in words, and the refusals of a batch that has no result."""

import numpy as np

from trajtemp.core.errors import InputError, counted
from trajtemp.core.frame import Frames
from trajtemp.physics.dof.rules import DofCount, DofTerms
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.members import Members
from trajtemp.physics.thermal import Thermal
from trajtemp.pipeline.plan import Plan


def place(plan: Plan, measurement: Measurement, members: Members, set_number: int) -> str:
    frame = members.frames.place(set_number // members.group_count)
    return ", ".join(filter(None, (plan.name, frame, measurement.name(set_number))))


def _sum_in_words(measurement: Measurement, terms: DofTerms, set_number: int) -> str:
    atoms, constraints, bias, extra = (
        term[set_number].sum() for term in (terms.atoms, terms.constraints, terms.bias, terms.extra)
    )
    axes = max(np.count_nonzero(terms.atoms[set_number].sum(axis=0)), 1)
    free = f"{axes} × {counted(round(atoms / axes), 'atom')}"
    if not measurement.motion.is_of_atoms:
        free = f"{atoms:,.9g} free"
    return (
        f"{free} − {constraints:,.8g} constraints "
        f"− {round(bias, 6) + 0:,.8g} bias − {extra:,.4g} extra "
        f"= {atoms - constraints - bias - extra:,.9g}"
    )


def row_terms(measurement: Measurement, dof: DofCount) -> DofTerms:
    return dof.by_bin if measurement.partition.bins else dof.whole


def dof_in_words(measurement: Measurement, thermal: Thermal, dof: DofCount) -> str:
    """Spell out the count of the first set that has atoms, or return "" if none has."""
    if not thermal.members.counts.any():
        return ""
    number = int((thermal.members.counts > 0).argmax())
    scope = [f"{measurement.rule.name} rule", "first frame", measurement.name(number)]
    if measurement.partition.bins:
        scope.append("all bins")
    words = _sum_in_words(measurement, row_terms(measurement, dof), number)
    return f"{words} ({', '.join(filter(None, scope))})"


def negative_dof_error(
    plan: Plan, measurement: Measurement, members: Members, terms: DofTerms, set_number: int
) -> InputError:
    if measurement.rule.uses_projector:
        remedy = "Lower --extra-dof or --fix-dof."
    elif measurement.rule.constraints and measurement.rule.constraints.sized is not None:
        remedy = (
            "LAMMPS's rule subtracts the spin of the particles in rigid bodies, which is not "
            "counted here. Count it with --motion atoms+spin, or use --dof-rule exact."
        )
    elif measurement.bias.bins.size > 1:
        remedy = "LAMMPS's rule charges for empty bins too. Use fewer bins, or --dof-rule exact."
    elif terms.constraints[set_number].any():
        remedy = (
            "LAMMPS's rule charges all of a cluster's constraints to its central atom. "
            "Use --dof-rule exact, which gives each atom its share."
        )
    else:
        remedy = "Lower --extra-dof, or use --dof-rule exact."
    where, words = (
        place(plan, measurement, members, set_number),
        _sum_in_words(measurement, terms, set_number),
    )
    return InputError(f"{where}: negative degrees of freedom: {words}. {remedy}")


def overflow_error(
    plan: Plan, measurement: Measurement, members: Members, set_number: int
) -> InputError:
    index = members.frames.index[set_number // members.group_count]
    return InputError(
        f"{place(plan, measurement, members, set_number)}: the velocities overflow. "
        f"If the run blew up there, use --stop {index} for the frames before."
    )


def check_unknown_atoms(plan: Plan, frames: Frames) -> None:
    """Refuse atoms that the topology lacks, if they are of a kind that it has constrained."""
    constraints = plan.constraints
    if not constraints or frames.atoms is None or (frames.atoms >= 0).all():
        return
    held = np.concatenate([constraints.pairs.ravel(), np.flatnonzero(constraints.body >= 0)])
    unknown = (frames.atoms < 0) & np.isin(frames.m, constraints.masses[held])
    for molecule in plan.measurements[0].rule.inserted:
        unknown &= ~molecule.holds(frames)
    if unknown.any():
        raise InputError(
            f"{plan.name}, {frames.place(frames.owner[unknown.argmax()])}: "
            f"it has atoms that {plan.converter.atoms.name} lacks, "
            "whose constraints cannot be known. "
            "Give as --top a data file written after they were added or replicated."
        )
