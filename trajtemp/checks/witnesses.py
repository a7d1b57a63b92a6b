"""The second witnesses. They share one sample, and one's verdict may silence another."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from trajtemp.checks import equipartition, motion
from trajtemp.checks.engine_record import EngineComparison, Slack, Verdict
from trajtemp.checks.sample import WitnessSample, joined, sample_of_batch
from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import InputError
from trajtemp.core.frames import NO_AXES, Needs, either
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record
from trajtemp.engines import registry
from trajtemp.formats.records import TEMPERATURE, Recorded
from trajtemp.options.common import MAX_ERROR
from trajtemp.options.motion_words import ATOMS, PAIRS, VIBRATION
from trajtemp.physics.consistency import LocalMotion, local_motion
from trajtemp.physics.dof.rules import ExactRule, LammpsRule
from trajtemp.physics.measurement import Measurement, Motion, temperature
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.check import Check, Doubt
from trajtemp.pipeline.kinetic.measure import measure
from trajtemp.pipeline.kinetic.measured import MeasuredBatch
from trajtemp.system.atoms.shells import massive_drude_pairs, pair_table
from trajtemp.system.system import System


def _recorded_motion(system: System) -> Motion:
    """OpenMM reports the temperature of the pairs' centres, if there are Drude particles."""
    if (
        not system.conventions.reports_drude_centres
        or (pairs := massive_drude_pairs(system)) is None
    ):
        return Motion()
    return Motion((PAIRS,), pair_table(pairs, system))


@record
class _Seen:
    """What the witnesses take from one batch."""

    steps: Ints
    times: Floats
    as_engine: Sums | None  # the measurement that the engine records, if there is a record of it
    sample: WitnessSample | None  # from the opening batches


class Witnesses(Check[_Seen]):
    def __getstate__(self) -> dict[str, Any]:
        """Workers need to know only whether there is a record."""
        return super().__getstate__() | {"_engine": bool(self._engine)}

    def start(self) -> Needs:
        system, plan = self.run.system, self.run.plan
        self._samples: list[WitnessSample] | None = []  # None once they have been judged
        self._kinds = {kind for one in plan.measurements for kind in one.motion.kinds}
        self._engine: EngineComparison | None = None
        # The engine's own measurement, if workers have to make it beside those asked for
        self._reference: Measurement | None = None
        rule = plan.measurements[0].rule
        # The constraints of the other atoms may not be known, and frames that show translation
        # may be too far apart for the atoms' motion.
        has_count = not (rule.unplaced and rule.unplaced_among.selectors)
        has_atoms = not plan.differentiates or self._kinds & {ATOMS, VIBRATION, PAIRS}
        if (
            has_count
            and has_atoms
            and (found := system.inputs.recorded(TEMPERATURE, system.frame.size))
        ):
            self._compare_with(found)
        return Needs()

    def _compare_with(self, recorded: Recorded) -> None:
        system, first = self.run.system, self.run.plan.measurements[0]
        is_exact = first.rule.uses_projector and system.conventions.dof_rule == ExactRule.name
        rule = first.rule if is_exact else LammpsRule.like(first.rule)
        theirs = _recorded_motion(system)
        pairs = None if theirs.is_of_atoms else massive_drude_pairs(system)
        shell_dof = 0 if pairs is None else system.dim * len(pairs)
        self._engine = EngineComparison(recorded, system.units, shell_dof)
        extra = self.run.options.extra_dof if first.is_plain else None
        is_same = first.is_plain and first.rule.extra == extra and theirs.is_of_atoms
        if not is_same or is_exact != first.rule.uses_projector:
            self._reference = Measurement(replace(rule, extra=extra), motion=theirs)

    def on_batch(self, batch: MeasuredBatch) -> _Seen:
        frames, sums = batch.loaded.frames, None
        if self._engine and not self._reference:
            sums = batch.rows[0]
        elif self._reference and batch.is_opening:
            with suppress(InputError):  # atoms that are not selected may lack masses
                sums = batch.sums(measure(self._reference, batch), by_bin=False)
        sample = sample_of_batch(batch) if batch.is_opening else None
        return _Seen(frames.step, frames.time, sums, sample)

    def add(self, seen: _Seen) -> Iterator[Doubt]:
        if self._engine and (sums := seen.as_engine):
            temperatures, dof = temperature(sums)[:, 0], sums["dof"][:, 0]
            self._engine.add(steps=seen.steps, times=seen.times, temperatures=temperatures, dof=dof)
        if self._samples is not None and seen.sample:
            self._samples.append(seen.sample)
        elif self._samples:
            yield from self._judge_sample()

    def finish(self) -> Iterator[Doubt]:
        if self._samples:
            yield from self._judge_sample()
        verdict = self._verdict()
        if verdict.account:
            self.run.note("engine", verdict.account)
        if verdict.warning:
            spacing = "the time between frames (--timestep), " * self.run.plan.differentiates
            remedy = (
                f"Unless that file is of another run, {spacing}the masses (--top, --mass), "
                "the constraints (--constraints) or the conserved momenta (--extra-dof) are wrong"
            )
            yield Doubt("engine", verdict.warning, remedy)

    def _verdict(self) -> Verdict:
        if not self._engine:
            return Verdict()
        plan = self.run.plan
        is_exact = plan.one_step and plan.one_step.integrator_known
        slack = Slack(self.run.velocity_error(), of_path=plan.differentiates and not is_exact)
        return self._engine.verdict(self.run.system.name, slack)

    def _judge_sample(self) -> Iterator[Doubt]:
        assert self._samples
        sample, self._samples = joined(self._samples), None
        system, plan = self.run.system, self.run.plan
        if len(sample.masses) == 2 and sample.velocities.any() and not self._engine:
            yield from self._judge_momenta(sample)
        if len(sample.masses) < 3 or not sample.velocities.any():
            return
        found = motion.find_walls(sample)
        yield from motion.on_walls(sample, found, system)
        moving = sample.of_atoms(~np.any(list(found.values()), axis=0))
        if len(moving.masses) < 3:
            return
        axes = NO_AXES
        for one in plan.measurements:
            axes = either(axes, one.bias.keep)
        yield from motion.on_frozen_axes(moving, (*axes[:2], axes[2] and system.dim == 3), system)
        if not plan.differentiates:
            # Velocities that an earlier run left beside the positions show in the same way.
            uses_positions = plan.paired or any(
                any(one.needs.positions) for one in plan.measurements
            )
            yield from motion.on_flight(moving, system, uses_positions=uses_positions)
        if (self.run.velocity_error() or 0) > MAX_ERROR:
            return  # such velocities are too poor to show anything more
        verdict = self._verdict()
        # Advice to count otherwise would lead away from the engine's number.
        if moving is sample and not verdict.is_measured:
            yield from self._judge_momenta(sample)
        if moving.dof is not None:
            yield from self._judge_kinds(moving, confirmed=verdict.agrees and self._total_is_enough)

    @property
    def _total_is_enough(self) -> bool:
        """Faults may cancel in the total, and not in a group or a bin. But a script that gives the
        right total is the run's own, and so are the masses and constraints that it states."""
        options, commands = self.run.options, self.run.system.stated.constraint_commands
        overruled = options.top or options.states_masses or options.states_constraints
        by_script = isinstance(commands, Fact) and not overruled
        return by_script or all(one.is_of_whole_system for one in self.run.plan.measurements)

    def _judge_momenta(self, sample: WitnessSample) -> Iterator[Doubt]:
        """A number that the user or the engine has stated is not doubted."""
        first, system = self.run.plan.measurements[0], self.run.system
        if system.stated.dof or system.stated.count_doubt:
            return
        whole = len(sample.masses) == np.count_nonzero(system.bonds.masses)
        if whole and first.rule.extra is None and not first.bias.fitted_rotations:
            removes_mean = all(first.bias.subtract[: system.dim])
            subtracted = first.rule.conserved_count
            yield from motion.on_momenta(sample, system, subtracted, removes_mean=removes_mean)

    def _judge_kinds(self, sample: WitnessSample, *, confirmed: bool) -> Iterator[Doubt]:
        system, options = self.run.system, self.run.options
        # The engine's own masses and constraints leave nothing to doubt.
        own_input = system.stated.constraints and not (options.constraints or options.states_masses)
        own_column = registry.conventions_of(system.file).dumps_own_masses
        own_column &= system.converter.masses.sources[0].column
        sure = own_input or (own_column and not system.bonds.joins_atoms)
        one_kind = np.ptp(sample.types) == 0 and not system.bonds.hydrogen.any()
        if one_kind or ((sure or confirmed) and not system.bonds.joins_atoms):
            return
        local = self._local_motion(sample)
        if not len(pairs := equipartition.find_shells(sample, local, system)):
            if not (sure or confirmed):
                yield from equipartition.on_equipartition(sample, local, system)
        elif ATOMS in self._kinds and PAIRS not in self._kinds:
            yield from equipartition.on_shells(sample, pairs, system, options)
        else:  # whoever measures the pairs knows that the atoms' own temperature is lower
            yield from equipartition.on_internal_motion(sample, pairs, system, self._kinds)

    def _local_motion(self, sample: WitnessSample) -> LocalMotion:
        assert sample.dof is not None
        return local_motion(
            velocities=sample.velocities,
            positions=sample.positions,
            masses=sample.masses,
            dof=sample.dof,
            variance=sample.variance,
            dim=self.run.system.dim,
        )
