"""What to tell the user about a result: how it was counted, and where it may mislead.

Functions that start with ``on_`` return warnings by topic.
"""

from typing import TYPE_CHECKING

import numpy as np

from trajtemp.arrays import ratio
from trajtemp.errors import InputError, counted
from trajtemp.frame import Frames
from trajtemp.physics.bias import Profile
from trajtemp.physics.dof import DofTerms
from trajtemp.physics.thermal import Thermal
from trajtemp.pipeline.loader import Loaded
from trajtemp.units import LAMMPS_UNITS, Units

if TYPE_CHECKING:
    from trajtemp.pipeline.plan import Measurement, Plan

_MATTERS = 0.01
# Temperatures outside these bounds are taken for a mistake, and inside the narrower for likely.
_BELIEVABLE = {"K": (0.5, 5e4), "ε/kB": (1e-3, 100)}
_LIKELY = {"K": (10, 5000), "ε/kB": (0.1, 10)}


def _sum_in_words(freedom: DofTerms, frame: int) -> str:
    atoms, constraints, bias, extra = (
        term[frame].sum()
        for term in (freedom.atoms, freedom.constraints, freedom.bias, freedom.extra)
    )
    axes = max(np.count_nonzero(freedom.atoms[frame].sum(axis=0)), 1)
    return (
        f"{axes} × {counted(round(atoms / axes), 'atom')} − {constraints:,.8g} constraints − "
        f"{round(bias, 6) + 0:,.8g} bias − {extra:,.4g} extra = "
        f"{atoms - constraints - bias - extra:,.9g}"
    )


def terms(plan: "Plan", series: "Measurement", freedom: DofTerms, frame: int) -> str:
    name = series.name(frame % series.groups)
    scope = [f"{plan.rule} rule", "first frame", name, "all bins" * series.per_bin]
    return f"{_sum_in_words(freedom, frame)} ({', '.join(filter(None, scope))})"


def too_few(
    plan: "Plan", series: "Measurement", freedom: DofTerms, frame: int, where: str
) -> InputError:
    if plan.rule == "exact":
        remedy = "Lower --extra-dof or --fix-dof."
    elif isinstance(series.style, Profile) and series.style.bins > 1:
        remedy = "LAMMPS's rule charges for empty bins too. Use fewer bins, or --dof-rule exact."
    elif freedom.constraints[frame].any():
        remedy = (
            "LAMMPS's rule charges all of a cluster's constraints to its central atom. "
            "Use --dof-rule exact, which gives each atom its share."
        )
    else:
        remedy = "Lower --extra-dof, or use --dof-rule exact."
    return InputError(
        f"{where}: negative degrees of freedom: {_sum_in_words(freedom, frame)}. {remedy}"
    )


def on_rule(
    plan: "Plan", series: "Measurement", thermal: Thermal, ours: DofTerms, exact: DofTerms
) -> dict[str, str]:
    """Compare LAMMPS's count with the exact one, summed over the batch for each row."""
    counts = [
        freedom.axes.sum(axis=-1).clip(0) * (exact.atoms.any(axis=-1)) for freedom in (ours, exact)
    ]
    theirs, true = (count.reshape(-1, series.rows).sum(axis=0) for count in counts)
    errors = ratio(true, theirs, 1.0) - 1
    worst = int(np.abs(errors).argmax())
    if abs(errors[worst]) <= _MATTERS:
        return {}
    gaps = {
        "empty bins count": (ours.bias - exact.bias).sum() * (not thermal.moments.count.all()),
        "the group or its bins cut through constrained molecules": np.abs(
            ours.constraints - exact.constraints
        ).sum(),
        "the rotation that is removed still counts": thermal.style.needs_whole_group
        * 3
        * len(thermal.frames),
        "the group is small": np.abs(ours.extra + ours.bias - exact.extra - exact.bias).sum() / 2,
    }
    if not thermal.style.lammps_counts_constraints:
        gaps["`region` ignores constraints"] = 2 * exact.constraints.sum()
    name = series.name(worst * series.groups // series.rows)
    where = (" in a bin" if series.per_bin else "") + (f" for {name}" if name else "")
    return {
        "rule": (
            f"the {plan.rule} rule gives a temperature {abs(errors[worst]):.1%} "
            f"{'above' if errors[worst] > 0 else 'below'} the exact one{where}, as "
            f"{max(gaps, key=lambda cause: gaps[cause])}. Use --dof-rule exact unless you need "
            "LAMMPS's number"
        )
    }


def on_split_molecules(plan: "Plan") -> dict[str, str]:
    return {
        "rule": (
            f"{plan.name}: only parts of some constrained molecules are counted, for which the "
            f"{plan.rule} rule is wrong. --dof-rule exact is right, given whole molecules "
            "with positions"
        )
    }


def on_batch(plan: "Plan", loaded: Loaded) -> dict[str, str]:
    warnings, frames = {}, loaded.frames
    if loaded.unsteady_box:
        warnings["rate"] = (
            f"{plan.name}: the box's rate is not constant near {frames.place()}, so neighbouring "
            "frames give it only roughly. `profile` does not need it"
        )
    return warnings


def on_group(plan: "Plan", thermal: Thermal) -> dict[str, str]:
    """Look at the last frame of the group for atoms that are not thermal."""
    frames, warnings = thermal.frames, {}
    rows = slice(frames.size - frames.counts[-1], None)
    vx, vy, vz = frames.v[rows].T
    if 0 < (still := int(((vx == 0) & (vy == 0) & (vz == 0)).sum())) < len(
        vx
    ) and still > _MATTERS * len(vx):
        warnings["still"] = (
            f"{counted(still, 'atom')} of {len(vx):,} stand still in {frames.place(-1)}. "
            "They count, "
            "as in LAMMPS, and lower T; if they are frozen, leave them out with --select"
        )
    if thermal.style.needs_box_rate and len(vx) > 20:
        weights = np.sqrt(frames.m[rows])[:, None]
        fractions = (frames.x[rows] - frames.box.origin[-1]) @ frames.box.inverse[-1]
        basis, motion = (
            (fractions - fractions.mean(axis=0)) * weights,
            thermal.residual[rows] * weights,
        )
        fitted = basis @ np.linalg.lstsq(basis, motion, rcond=None)[0]
        # By chance, the 9 fitted gradients take up 9 degrees of freedom.
        if (share := float(ratio((fitted**2).sum(), (motion**2).sum(), 0.0))) > _MATTERS + 12 / len(
            vx
        ):
            warnings["flow"] = (
                f"{plan.name}: the atoms do not stream at the box's rate; the difference is "
                f"{share:.0%} "
                "of T. The flow may not be developed, fix deform may have `remap x`, or frames may "
                "be too far apart to count the tilt's flips. Try `profile`"
            )
    return warnings


def on_magnitude(
    temperature: float, units: Units, *, differentiated: bool, chosen: bool
) -> str | None:
    """Explain a temperature that is absurd for its units, which are ``chosen`` if LAMMPS's."""
    low, high = _BELIEVABLE[units.temperature]
    if not (temperature < low or temperature > high):
        return None
    if temperature == 0:
        return (
            "the temperature is 0: nothing is left to move. Were velocities set when it "
            "was written?"
        )
    causes = []
    for other in (LAMMPS_UNITS[name] for name in ("real", "metal", "lj") if chosen):
        instead = (
            temperature * other.to_energy / other.boltzmann * units.boltzmann / units.to_energy
        )
        if _LIKELY[other.temperature][0] < instead < _LIKELY[other.temperature][1]:
            causes.append(f"--units {other.name} would give {instead:.4g} {other.temperature}")
    if not causes:
        causes = ["the time between frames may be wrong (--frame-interval)"] * differentiated
        causes.append(f"the masses may not be in {units.mass} (--mass)")
    return (
        f"{temperature:.3g} {units.temperature} is an unlikely temperature. "
        f"Check the units: {', or '.join(causes)}"
    )


def check_strangers(plan: "Plan", frames: Frames) -> None:
    """Refuse atoms that the topology lacks, if they are of a kind that it has constrained."""
    constraints, atoms = plan.constraints, plan.loader.atoms
    if not constraints or frames.atoms is None or (frames.atoms >= 0).all():
        return
    held = np.concatenate([constraints.pairs.ravel(), np.flatnonzero(constraints.body >= 0)])
    strangers = np.flatnonzero((frames.atoms < 0) & np.isin(frames.m, constraints.masses[held]))
    if len(strangers):
        raise InputError(
            f"{plan.name}, {frames.place(frames.owner[strangers[0]])}: it has atoms that "
            f"{atoms.name} "
            "lacks, whose constraints cannot be known. Give as --top a data file written after "
            "they were added or replicated."
        )
