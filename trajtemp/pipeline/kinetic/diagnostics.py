"""What to tell the user about a result: how it was counted, and where it may mislead.

Functions that start with ``on_`` return warnings by topic.
"""

import numpy as np

from trajtemp.core.arrays import ratio
from trajtemp.core.errors import InputError, counted
from trajtemp.core.frame import Frames
from trajtemp.core.units import LAMMPS_UNITS, MD_UNITS
from trajtemp.options.motion_words import SPIN
from trajtemp.physics.dof.rules import DofCount, DofTerms
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.members import Members
from trajtemp.physics.thermal import Thermal, unfitted_shear
from trajtemp.pipeline.kinetic.loader import Loaded
from trajtemp.pipeline.plan import Plan

_MATTERS = 0.01
# Temperatures outside these bounds are taken for a mistake, and inside the narrower for likely.
_BELIEVABLE = {"K": (0.5, 5e4), "ε/kB": (1e-3, 100)}
_LIKELY = {"K": (10, 5000), "ε/kB": (0.1, 10)}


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


def _row_terms(measurement: Measurement, dof: DofCount) -> DofTerms:
    return dof.by_bin if measurement.partition.bins else dof.whole


def dof_in_words(measurement: Measurement, thermal: Thermal, dof: DofCount) -> str:
    """Spell out the count of the first set that has atoms, or return "" if none has."""
    if not thermal.members.counts.any():
        return ""
    number = int((thermal.members.counts > 0).argmax())
    scope = [f"{measurement.rule.name} rule", "first frame", measurement.name(number)]
    if measurement.partition.bins:
        scope.append("all bins")
    words = _sum_in_words(measurement, _row_terms(measurement, dof), number)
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


def on_rule(
    measurement: Measurement, thermal: Thermal, dof: DofCount, exact_dof: DofCount
) -> dict[str, str]:
    """Compare LAMMPS's count with the exact one, summed over the batch for each row."""
    partition, members = measurement.partition, thermal.members
    ours, exact = _row_terms(measurement, dof), _row_terms(measurement, exact_dof)
    theirs, true = (
        (terms.axes.sum(axis=-1).clip(0) * exact.atoms.any(axis=-1)).reshape(-1, partition.rows)
        for terms in (ours, exact)
    )
    errors = ratio(true.sum(axis=0), theirs.sum(axis=0), 1.0) - 1
    worst = int(np.abs(errors).argmax())
    if abs(errors[worst]) <= _MATTERS:
        return {}
    cut = np.abs(ours.constraints - exact.constraints).sum()
    gaps = {
        "empty bins count": 0 if thermal.moments.count.all() else (ours.bias - exact.bias).sum(),
        "the group or its bins cut through constrained molecules": cut,
        "the rotation that is removed still counts": thermal.bias.fitted_rotations
        * members.set_count,
        "the group is small": np.abs(ours.extra + ours.bias - exact.extra - exact.bias).sum() / 2,
    }
    if measurement.selection.region:
        gaps["`region` ignores constraints"] = 2 * exact.constraints.sum()
    if (held := measurement.rule.constraints) and held.sized is not None:
        gaps["it subtracts the spin of the particles in rigid bodies"] = 2 * cut
    if measurement.motion.spin_bears_losses:
        gaps["it takes from spin what other motion loses"] = 3 * (cut + np.abs(ours.extra).sum())
    if measurement.rule.frozen is not None:
        gaps["frozen atoms count"] = 2 * cut
    where = " in a bin" if partition.bins else ""
    if name := measurement.name(worst * partition.group_count // partition.rows):
        where += f" for {name}"
    message = (
        f"the {measurement.rule.name} rule gives a temperature {abs(errors[worst]):.1%} "
        f"{'above' if errors[worst] > 0 else 'below'} the exact one{where}, "
        f"as {max(gaps, key=lambda cause: gaps[cause])}. "
        "Use --dof-rule exact unless you need LAMMPS's number"
    )
    return {"rule": message}


def on_inexact_count(plan: Plan, measurement: Measurement) -> dict[str, str]:
    """Warn where there is no exact count to compare LAMMPS's with."""
    rule = measurement.rule
    if rule.constraints and rule.constraints.sized is not None:
        if SPIN in measurement.motion.kinds and not measurement.motion.spin_bears_losses:
            return {}
        message = (
            f"{plan.name}: its rigid bodies hold particles with a size. As in LAMMPS, "
            "their spin is subtracted from the degrees of freedom, which never included it, "
            "so T is too high unless --extra-dof makes up for that. --motion atoms+spin counts it"
        )
        return {"rule": message}
    message = (
        f"{plan.name}: only parts of some constrained molecules are counted, "
        f"for which the {rule.name} rule is wrong. "
        "--dof-rule exact is right, given whole molecules with positions"
    )
    return {"rule": message}


def on_batch(plan: Plan, loaded: Loaded) -> dict[str, str]:
    if loaded.steady_box:
        return {}
    message = (
        f"{plan.name}: the box's rate is not constant near {loaded.frames.place()}, "
        "so neighbouring frames give it only roughly. `profile` does not need it"
    )
    return {"rate": message}


def on_ungrouped(plan: Plan, measurement: Measurement, members: Members) -> dict[str, str]:
    if not (members.ungrouped and measurement.partition.groups):
        return {}
    message = (
        f"{plan.name}: atoms appear whose {measurement.partition.groups.attribute} "
        "was not in the first frame, and --by leaves them out. Name the groups with --group"
    )
    return {"ungrouped": message}


def on_shear(plan: Plan, thermal: Thermal) -> dict[str, str]:
    """Look at the last frame for a flow that the box's rate does not account for."""
    frames = thermal.members.frames
    count = int(frames.counts[-1])
    if not thermal.bias.needs_box_rate or count <= 20:
        return {}
    share = unfitted_shear(thermal, len(frames) - 1)
    if share <= _MATTERS + 12 / count:  # by chance, 9 fitted gradients take up 9 degrees of freedom
        return {}
    message = (
        f"{plan.name}: the atoms do not stream at the box's rate; "
        f"the difference is {share:.0%} of T. The flow may not be developed, "
        "fix deform may have `remap x`, or frames may be too far apart "
        "to count the tilt's flips. Try `profile`"
    )
    return {"flow": message}


def on_magnitude(plan: Plan, temperature: float) -> str | None:
    """Explain a temperature that is absurd for its units."""
    units = plan.converter.units
    low, high = _BELIEVABLE[units.temperature]
    if low <= temperature <= high:
        return None
    if temperature == 0:
        return (
            "the temperature is 0: nothing is left to move. "
            "Were velocities set when it was written?"
        )
    causes = []
    for name in ("real", "metal", "lj") if units != MD_UNITS else ():
        other = LAMMPS_UNITS[name]
        scale = other.to_energy / other.boltzmann * units.boltzmann / units.to_energy
        coldest, hottest = _LIKELY[other.temperature]
        if coldest < temperature * scale < hottest:
            causes.append(
                f"--units {name} would give {temperature * scale:.4g} {other.temperature}"
            )
    are_grains = plan.converter.shapes.expected and units.name in ("si", "cgs")
    if not causes and are_grains and temperature > high:
        return None  # grains are so heavy that any motion of theirs is that hot
    if not causes:
        if plan.differentiates:
            causes.append("the time between frames may be wrong (--frame-interval)")
        causes.append(f"the masses may not be in {units.mass} (--mass)")
    return (
        f"{temperature:.3g} {units.temperature} is an unlikely temperature. "
        f"Check the units: {', or '.join(causes)}"
    )
