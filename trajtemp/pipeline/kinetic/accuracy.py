"""How far velocities from positions can be trusted, given their spacing, their rounding and their
faults, and the refusal when they cannot."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from trajtemp.core.arrays import Floats, ratio
from trajtemp.core.errors import InputError, NoVelocities, counted
from trajtemp.core.limits import MATTERS
from trajtemp.core.provenance import Provenance
from trajtemp.engines import registry
from trajtemp.options.common import MAX_ERROR
from trajtemp.options.motion_words import ATOMS, PAIRS, SHELLS, VIBRATION
from trajtemp.physics.differences.error import (
    friction_error,
    random_force_error,
    rounding_error,
    spacing_error,
    stretch_shares,
)
from trajtemp.physics.differences.stencils import REACH
from trajtemp.physics.graph import pair_keys
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.plan import TRIAL_ATOMS, TRIAL_ROWS, Plan, Result
from trajtemp.system.system import System
from trajtemp.system.timing.positions import find_fit, how_to_state_it
from trajtemp.system.trajectory import OpenTrajectory

T = TypeVar("T")

_HYDROGEN_FS = 2.5  # the widest spacing that resolves a flexible bond to an atom of 1 amu
_SPACING_SLACK = 1.001  # so that frames just so far apart pass
# Frames that have lost all memory of each other still give an estimate of only 14 to 20%.
_MOST_TOLD = 0.09
_MOST_SCALED = 0.08  # error from which the spacing that would do is still worked out
_HOPELESS = 5  # times the limit, at which a run is refused after a hundredth of the trial
_BLAMED = 3  # a refusal names a cause whose error is over the limit divided by this
_LEAST_SHOWN = 1e-4  # error that is given as a number
_WRITE_VELOCITIES = f"Better, store velocities. {registry.how_to_store_velocities()}"


class Accuracy:
    """Keeps the estimate of the relative error in T, for the group where it is largest."""

    def __init__(
        self,
        system: System,
        trajectory: OpenTrajectory,
        plan: Plan,
        limit: float,
        provenance: Provenance,
    ) -> None:
        self._system = system
        self._limit = limit
        self._provenance = provenance
        self._one_step = plan.one_step
        self._totals: Sums | None = None  # as corrected_tensor gives them
        self._random_force: Floats | float = 0.0
        times = [system.converter.clock.time(ref) for ref in trajectory.sample(6)]
        gaps = [after - before for before, after in pairwise(times) if after > before]
        self._interval = float(np.median(gaps)) if gaps else math.nan
        femtoseconds = self._interval * system.units.ps * 1e3
        self._aliased = 0.0 if plan.one_step else _aliased_share(system, plan, femtoseconds)
        self.faults = Faults(system, trajectory, plan, limit)
        for doubt in system.stated.position_doubts:
            provenance.warn(doubt)
        if system.bonds.unbonded_hydrogens and femtoseconds > _HYDROGEN_FS and not plan.one_step:
            provenance.warn(
                "hydrogen is present and its bonds are unknown. If they were flexible, "
                f"frames {self._spacing(self._interval)} apart miss their vibration "
                "and T is too low, which could not be ruled out. "
                "Give a topology with bonds as --top"
            )

    def add(self, result: Result[Any]) -> None:
        sums = Sums.side_by_side(result.stencil_sums)
        self.faults.add(sums)
        if not self._one_step and sums["stencils"].shape[1] > 2:
            self._random_force = random_force_error(sums)
        names = ["used", "used_rounding", "first", "compared", "components", "rounding"]
        if self._one_step:
            names.append("roughness")
        stencils = sums["stencils"][:, :2]
        sums = Sums.of((len(stencils),), stencils=stencils, **{name: sums[name] for name in names})
        self._totals = sums.holding(sums.values + self._totals.values) if self._totals else sums
        if self._one_step and not self._one_step.random_forces_exact:
            self._random_force = friction_error(self._totals, half_steps=self._one_step.half_steps)

    @property
    def _parts(self) -> tuple[float, float]:
        """The errors from the spacing and from rounding."""
        assert self._totals
        rounding = rounding_error(self._totals)
        if not self._one_step:
            spacing = spacing_error(self._totals) + self._random_force
        elif self._system.conventions.random_forces_are_forces:
            spacing = np.zeros_like(rounding)
        else:
            spacing = np.zeros_like(rounding) + self._random_force
        worst = np.argmax(spacing + rounding)
        return float(spacing[worst]), float(rounding[worst])

    @property
    def error(self) -> float:
        return sum(self._parts) + self._aliased + self.faults.error

    @property
    def _is_meaningless(self) -> bool:
        return not self._one_step and self._parts[0] > _MOST_TOLD

    def guarded(self, results: Iterable[Result[T]], *, hold: bool) -> Iterator[Result[T]]:
        """Pass results on, holding the first back until the estimate is known to be good."""
        results, held, atoms, rows = iter(results), [], 0, 0
        for result in results:
            self.add(result)
            held.append(result)
            atoms += len(result.frame) * self._system.first.count
            rows += sum(sums["count"].size for sums in result.sums)
            hopeless = atoms > TRIAL_ATOMS // 100 and self.error > _HOPELESS * self._limit
            if atoms > TRIAL_ATOMS or rows > TRIAL_ROWS or hopeless or not hold:
                break
        self._judge("")
        self._provenance.note("velocities", self.summary())
        while held:
            yield held.pop(0)
        for result in results:
            self.add(result)
            self._judge(f", by frame {result.frame[-1]}")
            yield result

    def _judge(self, when: str) -> None:
        if self.error > self._limit or self._is_meaningless:
            raise self.refusal(when)
        for topic, message in self._doubts():
            self._provenance.warn_once(topic, message)
        if self.error > MAX_ERROR:
            message = f"T may be off by {_percent(self.error)} or more, which --max-error allows"
            self._provenance.warn_once("error", message)

    def _doubts(self) -> Iterator[tuple[str, str]]:
        """Yield warnings, by topic, on what the estimate cannot settle."""
        name, step, sums = self._system.name, self._one_step, self._totals
        assert sums
        if fault := self.faults.warning():
            yield "fault", fault
        nine, compared = sums["stencils"][:, 0], sums["compared"]
        if step and not step.certain and (low := _excess(nine, compared)) > MATTERS:
            message = (
                f"{name}: its steps are taken for single MD steps. "
                "If they are frame numbers from a converter, or outer steps of respa, "
                f"T is about {_percent(low)} too low. "
                f"To settle that, {how_to_state_it(self._system)}"
            )
            yield "one step", message
        if step and not step.integrator_known and (gap := self._half_step_excess) > MATTERS:
            message = (
                f"{name}: T is taken at half steps, as md, sd and LangevinMiddle report it. "
                f"Under md-vv or OpenMM's VerletIntegrator the engine's is {_percent(gap)} lower, "
                "and under a strong friction it is higher"
            )
            yield "half steps", message
        low = float(np.max(self._random_force))
        if step and self._system.conventions.random_forces_are_forces and low > MATTERS:
            message = (
                f"{name}: velocities jump at random. Under fix langevin or DPD, T is LAMMPS's own, "
                f"but under gjf, temp/csld or the like it may be {_percent(low)} too low. "
                "To be sure, dump vx vy vz"
            )
            if not self._system.stated.lists_dynamics:
                message += ", or give the script as --input"
            yield "random", message

    @property
    def _half_step_excess(self) -> float:
        assert self._totals
        return _excess(self._totals["compared"], self._totals["first"])

    def summary(self) -> str:
        apart, ends = f"{self._spacing(self._interval)} apart", REACH
        if step := self._one_step:
            apart, ends = f"one step of {apart}", 1
            if step.half_steps:
                apart += f", at half steps ({_percent(self._half_step_excess)} above whole ones)"
        return (
            f"from positions {apart}, with no row for {counted(ends, 'frame')} at each end; "
            f"estimated error in T {_percent(self.error)}"
        )

    def refusal(self, when: str = "") -> InputError:
        if fault := self.faults.refusal():
            return fault
        rounding, limit = self._parts[1], self._limit
        start = (
            f"{self._system.name} holds no velocities, "
            f"and its frames are {self._spacing(self._interval)} apart"
        )
        bound = "at least" if self.error > _MOST_TOLD and not self._aliased else "about"
        wrong = (
            f"T would be off by {bound} {_percent(min(self.error, 1))}{when} "
            f"(--max-error is {_percent(limit)})"
        )
        if self._is_meaningless and self.error <= limit:
            wrong = f"T may be off by any amount{when}, which no --max-error allows"
        if rounding > limit / _BLAMED and rounding > self._aliased:
            wider = self._interval * math.sqrt(np.clip(6 * rounding / limit, 4, 400))
            return NoVelocities(
                f"{start}, so close that rounding drowns the motion: {wrong}. "
                f"Write positions with more digits, or about {self._spacing(wider, 1)} apart.\n"
                f"{_WRITE_VELOCITIES}"
            )
        if self._one_step:
            return NoVelocities(
                f"{start}, one MD step, but a thermostat changes the velocities within a step: "
                f"{wrong}. Use a weaker friction.\n{_WRITE_VELOCITIES}"
            )
        cause = "to get them from positions"
        if self._aliased > limit:
            cause = "to see its flexible bonds vibrate"
        return NoVelocities(
            f"{start}, too far {cause}: {wrong}. "
            f"Frames must be at most about {self._spacing(self._needed(), 1)} apart.\n"
            f"{_WRITE_VELOCITIES}"
        )

    def _needed(self) -> float:
        """Return a spacing that should do: scaled from a small error, or typical of such atoms."""
        bonds, units = self._system.bonds, self._system.units
        if self.error < _MOST_SCALED and not self._aliased:
            return float(self._interval * min(0.8 * (self._limit / self.error) ** 0.4, 0.75))
        if not units.atomistic:
            return min(self._interval / 4, 0.02 if units.name == "lj" else math.inf)
        lightest = bonds.masses[bonds.masses > 0].min()
        per_root_mass = 2 if self._aliased or bonds.unbonded_hydrogens else 5
        typical = per_root_mass * math.sqrt(lightest) / (units.ps * 1e3)
        return float(min(typical, self._interval / 2))

    def _spacing(self, interval: float, digits: int = 4) -> str:
        units = self._system.units
        size, unit = interval, units.time
        if units.atomistic:
            size, unit = interval * units.ps, "ps"
            if size < 1:
                size, unit = size * 1e3, "fs"
        return f"{float(f'{size:.{digits}g}'):g} {unit}"


def _aliased_share(system: System, plan: Plan, femtoseconds: float) -> float:
    """Return the part of the motion in bonds too fast for the frames. No stencil sees it, so
    comparing two does not either."""
    bonds, detected, frame = system.bonds, system.evidence.detected, system.frame
    if not len(bonds.pairs) or not detected or frame.atoms is None:
        return 0.0
    keys, lightest = pair_keys(bonds.pairs), bonds.masses[bonds.pairs].min(axis=1)
    lost = bonds.hydrogen[bonds.pairs].any(axis=1)
    lost &= femtoseconds > _SPACING_SLACK * _HYDROGEN_FS * np.sqrt(lightest)
    lost |= np.isin(keys, pair_keys(detected.aliased))
    lost &= ~np.isin(keys, pair_keys(detected.bonds))
    if plan.constraints:
        stated = np.isin(keys, pair_keys(plan.constraints.pairs))
        lost &= ~(stated & np.isin(keys, pair_keys(detected.doubtful)))
    shares = stretch_shares(bonds=bonds.pairs[lost], masses=bonds.masses)[frame.atoms]
    flexible = ~np.isin(keys, pair_keys(detected.bonds))
    ends = np.bincount(bonds.pairs[flexible].ravel(), minlength=len(bonds.masses))[frame.atoms]
    worst = 0.0
    for one in plan.measurements:
        chosen, kinds = one.selection.anywhere(frame), set(one.motion.kinds)
        if kinds & {ATOMS, PAIRS}:
            worst = max(worst, shares[chosen].sum() / max(chosen.sum(), 1) / system.dim)
        elif kinds & {VIBRATION, SHELLS}:  # a molecule has up to three modes for each bond
            worst = max(worst, shares[chosen].sum() / max(1.5 * ends[chosen].sum(), 1))
    return float(worst)


def _excess(upper: Floats, lower: Floats) -> float:
    """Return the part of one sum by which it exceeds another, for the group where that is most."""
    return float(np.max(ratio(upper - lower, upper, 0.0), initial=0))


def _percent(fraction: float) -> str:
    if 0 < fraction < _LEAST_SHOWN:
        return f"under {_LEAST_SHOWN:.2%}"
    return f"{float(f'{100 * fraction:.2g}'):g}%"


class Faults:
    """A fit shows in the first frames. Jumps and gaps are noted as the batches come back."""

    def __init__(
        self, system: System, trajectory: OpenTrajectory, plan: Plan, limit: float
    ) -> None:
        self._system = system
        self._limit = limit
        self._one_step = plan.one_step is not None
        self._fitted = find_fit(system, trajectory, plan.measurements)
        self._jump = self._gap = math.inf  # the first frame with each

    def add(self, sums: Sums) -> None:
        self._jump = min(self._jump, sums["jump"].min())
        self._gap = min(self._gap, sums["gap"].min())

    @property
    def error(self) -> float:
        """The relative error in T. Nine points measure that of a gap themselves; three do not."""
        if self._jump < math.inf or (self._one_step and self._gap < math.inf):
            return 1.0
        return self._fitted.error if self._fitted else 0.0

    def warning(self) -> str:
        """Return what to say of a run that is not refused, or nothing."""
        if self._fitted:
            return f"{self._system.name}: {self._fitted.cause}. {self._fitted.remedy}"
        return self._gap_message() if self._gap < math.inf else ""

    def refusal(self) -> InputError | None:
        """Return the reason for a refusal, unless that is the spacing of the frames."""
        name, fitted = self._system.name, self._fitted
        # A fit makes jumps and gaps of its own.
        if fitted and self.error > self._limit / _BLAMED:
            return InputError(
                f"{name} holds no velocities, and its positions cannot give them: "
                f"{fitted.cause}. {fitted.remedy}."
            )
        if self._gap < math.inf:
            return InputError(f"{self._gap_message()}.")
        if self._jump == math.inf:
            return None
        box = "a periodic box that the file does not hold"
        if self._system.frame.box.exists:
            box = "another periodic box than the one that is given, or fitted after wrapping"
        return InputError(
            f"{name}, near frame {self._jump:.0f}: atoms jump across the system, "
            f"so their positions give no velocities. They were wrapped into {box}. "
            "Write unwrapped positions, or a format that holds each frame's box, "
            "such as a LAMMPS dump, DCD, XTC or extended XYZ."
        )

    def _gap_message(self) -> str:
        after = int(self._gap) + 1
        return (
            f"{self._system.name}: frame {after} does not follow on from frame {after - 1}, "
            "as when a run is continued from a checkpoint, so the velocities near it are wrong. "
            f"Take the parts one at a time, with --stop {after - REACH} and --start {after + REACH}"
        )
