"""Asking every witness, as the results of a pass come in."""

from dataclasses import replace
from typing import Any

import numpy as np

from trajtemp.checks import equipartition, motion
from trajtemp.checks.engine_record import EngineComparison
from trajtemp.checks.sample import WitnessSample, joined
from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.box import NO_AXES, either
from trajtemp.core.provenance import Provenance
from trajtemp.formats.records import TEMPERATURE
from trajtemp.inputs.records import find_recorded
from trajtemp.options.common import MAX_ERROR, MeasureOptions
from trajtemp.options.motion_words import ATOMS, PAIRS, VIBRATION
from trajtemp.physics.consistency import STEP_WINDOW, temperature_steps
from trajtemp.physics.dof.rules import LammpsRule
from trajtemp.physics.equipartition import LocalMotion, local_motion
from trajtemp.physics.measurement import Measurement, Motion, temperature
from trajtemp.pipeline.kinetic.measure import Result
from trajtemp.pipeline.plan import Plan
from trajtemp.system.atoms.shells import massive_drude_pairs, pair_table
from trajtemp.system.system import System


def _recorded_motion(system: System) -> Motion:
    """OpenMM reports the temperature of the pairs' centres, if there are Drude particles."""
    if system.is_lammps or (pairs := massive_drude_pairs(system)) is None:
        return Motion()
    return Motion((PAIRS,), pair_table(pairs, system))


class Witnesses:
    def __init__(
        self, system: System, plan: Plan, options: MeasureOptions, provenance: Provenance
    ) -> None:
        self._system = system
        self._plan = plan
        self._options = options
        self._provenance = provenance
        self._samples: list[WitnessSample] | None = []  # None once they have been judged
        self._recent: Floats = np.zeros((0, 3))  # frame, temperature and degrees of freedom
        self._error: float | None = None
        self._kinds = {kind for one in plan.measurements for kind in one.motion.kinds}

        states_count = options.extra_dof is not None or options.fix_dof or options.constraints
        if not states_count:
            self._warn(system.atoms.count_doubt)

        first, self._engine = plan.measurements[0], None
        extra = options.extra_dof if first.is_plain else None
        self._is_engines_own = first.is_plain and first.rule.extra == extra
        # The engine's own measurement, if workers have to make it beside those asked for.
        self.reference: Measurement | None = None
        if first.rule.unplaced and first.rule.unplaced_among.selectors:
            return  # the constraints of the other atoms are not known
        if plan.differentiates and not self._kinds & {ATOMS, VIBRATION, PAIRS}:
            return  # frames that show translation may be too far apart for the atoms' motion
        if recorded := find_recorded(
            TEMPERATURE, system.file, atoms=system.frame.size, script_path=options.input
        ):
            is_exact = first.rule.uses_projector and not system.is_lammps
            rule = first.rule if is_exact else LammpsRule.like(first.rule)
            theirs = _recorded_motion(system)
            pairs = None if theirs.is_of_atoms else massive_drude_pairs(system)
            shell_dof = 0 if pairs is None else system.dim * len(pairs)
            self._engine = EngineComparison(recorded, system.units, shell_dof)
            self._is_engines_own &= theirs.is_of_atoms and is_exact == first.rule.uses_projector
            if not self._is_engines_own:
                self.reference = Measurement(replace(rule, extra=extra), motion=theirs)

    def add(self, result: Result[Any], error: float | None) -> None:
        """``error`` is the estimate so far, if velocities come from positions."""
        self._error = error
        sums = result.sums[0] if self._is_engines_own else result.reference
        if self._engine and sums:
            temperatures, dof = temperature(sums)[:, 0], sums["dof"][:, 0]
            self._engine.add(
                steps=result.step, times=result.time, temperatures=temperatures, dof=dof
            )
        if self._plan.differentiates:
            self._look_for_a_step(result)
        if self._samples is not None and result.sample:
            self._samples.append(result.sample)
        elif self._samples:
            self._judge_sample()

    def finish(self) -> None:
        if self._samples:
            self._judge_sample()
        if self._engine:
            verdict = self._engine.verdict(self._system.name, self._error)
            if verdict.source:
                self._provenance.note("engine", verdict.source)
            self._warn(verdict.warning)

    def _warn(self, message: str | None) -> None:
        if message:
            self._provenance.warn(message)

    def _look_for_a_step(self, result: Result[Any]) -> None:
        energy, dof = (result.sums[0][name].sum(axis=1) for name in ("twice_ke_over_kb", "dof"))
        new = np.stack([result.frame, energy / np.maximum(dof, 1e-9), dof], axis=1)
        self._recent = recent = np.concatenate([self._recent[1 - STEP_WINDOW :], new])
        rows, factors = temperature_steps(temperatures=recent[:, 1], dof=recent[:, 2])
        if len(rows):
            frame = int(recent[rows[0], 0])
            message = (
                f"{self._plan.name}: the temperature jumps by a factor of {factors[0]:.3g} "
                f"at frame {frame}. If the time step changed there, T is wrong on one side. "
                f"Take the parts one at a time, with --stop {frame - 4} and --start {frame + 5}, "
                "each with its own --timestep"
            )
            self._provenance.warn_once("step", message)

    def _judge_sample(self) -> None:
        assert self._samples
        sample, self._samples = joined(self._samples), None
        system, measurements = self._system, self._plan.measurements
        if len(sample.masses) == 2 and sample.velocities.any() and not self._engine:
            self._judge_momenta(sample)
        if len(sample.masses) < 3 or not sample.velocities.any():
            return
        found = motion.find_walls(sample)
        self._warn(motion.on_walls(sample, found, system))
        moving = sample.of_atoms(~np.any(list(found.values()), axis=0))
        if len(moving.masses) < 3:
            return
        axes = NO_AXES
        for one in measurements:
            axes = either(axes, one.bias.keep)
        self._warn(motion.on_frozen_axes(moving, (*axes[:2], axes[2] and system.dim == 3), system))
        if not self._plan.differentiates:
            uses_positions = any(any(one.needs.positions) for one in measurements)
            self._warn(motion.on_flight(moving, system, uses_positions=uses_positions))

        if self._error and self._error > MAX_ERROR:
            return  # such velocities are too poor to show anything more
        confirmed = self._engine and self._engine.verdict(system.name, self._error).value
        if moving is sample and not confirmed:
            self._judge_momenta(sample)
        if moving.dof is not None:
            self._judge_kinds(moving, confirmed=bool(confirmed))

    def _judge_momenta(self, sample: WitnessSample) -> None:
        """A number that the user or the engine has stated is not doubted."""
        first, system = self._plan.measurements[0], self._system
        if system.file.stated.dof is not None:
            return
        whole = len(sample.masses) == np.count_nonzero(system.bonds.masses)
        if whole and first.rule.extra is None and not first.bias.fitted_rotations:
            removes_mean = all(first.bias.subtract[: system.dim])
            subtracted = first.rule.conserved_count
            self._warn(motion.on_momenta(sample, system, subtracted, removes_mean=removes_mean))

    def _judge_kinds(self, sample: WitnessSample, *, confirmed: bool) -> None:
        system, options = self._system, self._options
        # The engine's own masses and constraints leave nothing to doubt.
        own_input = system.atoms.constraints is not None and not options.constraints
        own_column = system.file.lammps and system.converter.masses.sources[0].column
        sure = (own_input and not options.states_masses) or (
            own_column and not system.bonds.joins_atoms
        )
        one_kind = np.ptp(sample.types) == 0 and not system.bonds.hydrogen.any()
        if one_kind or ((sure or confirmed) and not system.bonds.joins_atoms):
            return
        local = self._local_motion(sample)
        if len(pairs := equipartition.find_shells(sample, local, system)):
            self._judge_shells(sample, pairs)
        elif not sure and not confirmed:
            self._warn(equipartition.on_equipartition(sample, local, system))

    def _judge_shells(self, sample: WitnessSample, pairs: Ints) -> None:
        """Whoever measures the pairs knows that the atoms' own temperature is lower."""
        if ATOMS in self._kinds and PAIRS not in self._kinds:
            self._warn(equipartition.on_shells(sample, pairs, self._system, self._options))
        else:
            self._warn(equipartition.on_internal_motion(sample, pairs, self._system, self._kinds))

    def _local_motion(self, sample: WitnessSample) -> LocalMotion:
        assert sample.dof is not None
        return local_motion(
            velocities=sample.velocities,
            positions=sample.positions,
            masses=sample.masses,
            dof=sample.dof,
            variance=sample.variance,
            dim=self._system.dim,
        )
