"""From the batches of a run to results that can be trusted, with stored or recomputed forces."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from trajtemp.core.errors import InputError, counted
from trajtemp.core.frames import Frames
from trajtemp.core.provenance import Provenance
from trajtemp.core.record import record
from trajtemp.formats.base import FrameRef
from trajtemp.formats.records import POTENTIAL
from trajtemp.options.common import FEWEST_FRAMES
from trajtemp.options.table import TableOptions
from trajtemp.physics.configurational import REACH
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.batches import Batch, called, centre
from trajtemp.pipeline.configurational.estimator import (
    Estimate,
    Estimator,
    check_run,
    fit_estimator,
    load_frames,
    on_uneven_temperature,
    pilot_size,
    without_flow,
)
from trajtemp.pipeline.configurational.rerun import (
    NO_ROUNDING,
    open_engine,
    recomputed,
    rounding_bias,
)
from trajtemp.pipeline.configurational.validation import EnergyComparison, Validation
from trajtemp.pipeline.pipeline import Pipeline
from trajtemp.pipeline.plan import Plan, Result, plan_of
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory

T = TypeVar("T")

# The widest grid of positions: in nm for atoms, and otherwise as a part of the closest approach
_WIDEST_NM, _WIDEST_PART = 0.001, 0.003
_HARMLESS = 0.15  # as a part of that, which makes 2% of its bias
_GRID_SLACK = 1.01  # so that a grid of just the widest passes
_RANDOM_FORCES = 0.5  # the variance of the net force over Σ f²: 0 between atoms, 1 if all is random
PAIRS_WEIGHT = 8  # an atom's pairs take the memory of so many atoms
_TIME_STEP = "it equals the kinetic T at half steps, which is (ωΔt)²/4 above that at whole ones"


def plan_for_forces(
    system: System,
    trajectory: OpenTrajectory,
    measurements: Sequence[Measurement],
    options: TableOptions,
    provenance: Provenance,
) -> Plan:
    measurements = [without_flow(one, system.dim) for one in measurements]
    check_run(system, options, provenance.warn)
    if options.extra_dof is not None or options.dof_rule:
        provenance.warn("T from forces needs no count, so --extra-dof and --dof-rule are ignored")
    if not options.rerun and not trajectory.with_forces(1):
        raise InputError(
            f"{system.name} has no frame with both positions and forces. Use --rerun, or store "
            "them. LAMMPS: add fx fy fz to the dump command. GROMACS: nstfout. Amber: ntwf."
        )
    plan = plan_of(system, trajectory, measurements, provenance)
    return replace(plan, forces_error=options.forces_error)


@record
class ForcePass:
    pipeline: Pipeline
    system: System
    plan: Plan
    options: TableOptions
    provenance: Provenance

    def results(self, stack: ExitStack) -> Iterator[Result[list[Sums]]]:
        """Yield results, giving the account before the first. Each has its profiles as extra."""
        batches = self.pipeline.batches(self.plan, self._lacks, PAIRS_WEIGHT)
        first, batches = _leading(batches, FEWEST_FRAMES, len)
        if (frames := sum(map(len, first))) < FEWEST_FRAMES:
            raise InputError(
                f"{self.plan.name}: forces need at least {FEWEST_FRAMES} frames to give a "
                f"temperature, and it has {counted(frames, 'frame')}. Use a longer run."
            )
        # Not the first frame, which may be a lattice with short numbers.
        self.pipeline.trajectory.fetch(ref := centre(first[-1][-1]))
        grid = self.plan.converter.resolution(ref)
        # The engine's first piece may take a while, so show that it has begun.
        self.provenance.listener.progress(1e-9 if ref.progress else None, 0)
        del first, ref
        start = partial(self._recomputed, stack) if self.options.rerun else self._stored
        validation, estimates = start(batches, grid)
        estimates = self.pipeline.reported(estimates, lambda estimate: estimate.result)
        for number, result in enumerate(validation.guarded(estimates)):
            if not number:
                self.provenance.release()
            yield result

    def _lacks(self, ref: FrameRef) -> str | None:
        if not all(ref.layout.positions[: self.plan.dim]):
            return "positions"
        return None if self.options.rerun or all(ref.layout.forces[: self.plan.dim]) else "forces"

    def _loaded(self, batch: Batch) -> Frames:
        for window in batch:
            self.pipeline.trajectory.fetch(centre(window))
        return load_frames(self.plan, batch, forces=not self.options.rerun)

    def _fitted(self, pilot: list[Frames], grid: float) -> tuple[Estimator, float]:
        """Also return the grid of the positions, over the widest that is accepted."""
        system = self.system
        fact = fit_estimator(system, self.plan, pilot, grid)
        reach = fact.value.field.reach
        widest = _WIDEST_PART * float(reach[reach > 0].min()) / REACH
        if system.units.atomistic:
            widest = max(widest, _WIDEST_NM / system.units.nm)
        if grid > _GRID_SLACK * widest:
            raise InputError(
                f"{system.name}: its positions are rounded to {grid:.2g} {system.units.length}, "
                f"and forces give a temperature only up to {widest:.2g}. Write more digits."
            )
        self.provenance.note("estimator", f"{fact.source}; {_TIME_STEP}")
        if warning := on_uneven_temperature(fact.value, pilot):
            self.provenance.warn(warning)
        return fact.value, grid / widest

    def _stored(
        self, batches: Iterator[Batch], grid: float
    ) -> tuple[Validation, Iterator[Estimate]]:
        first, batches = _leading(batches, pilot_size(self.system), len)
        pilot = [self._loaded(batch) for batch in first]
        estimator, _ = self._fitted(pilot, grid)
        if _holds_random_forces(pilot, len(self.system.atoms)):
            self.provenance.warn(
                f"{self.plan.name}: its forces do not add up to zero, as when they include a "
                "Langevin thermostat's. That raises T by half the time step over the damping time"
            )
        validation = Validation(
            self.system, estimator, "stored", None, self.options, self.provenance
        )
        return validation, self.pipeline.run(estimator, batches)

    def _recomputed(
        self, stack: ExitStack, batches: Iterator[Batch], grid: float
    ) -> tuple[Validation, Iterator[Estimate]]:
        system, options, provenance = self.system, self.options, self.provenance
        engine = open_engine(system, options.engine, stack)
        progress: deque[float] = deque()

        def loaded(batch: Batch) -> Frames:
            progress.append(centre(batch[-1]).progress)
            return self._loaded(batch)

        forced = recomputed(engine, system, map(loaded, batches))
        first, forced = _leading(forced, pilot_size(system), lambda one: len(one.frames))
        estimator, coarseness = self._fitted([one.frames for one in first], grid)
        rounding = NO_ROUNDING
        if coarseness > _HARMLESS:
            longest = max(reversed(first), key=lambda one: len(one.frames))
            rounding = rounding_bias(engine, system, estimator, longest, grid)
            estimator = replace(estimator, rounding=rounding.temperatures)
            most = max(one.max() for one in rounding.temperatures)
            provenance.add(
                "estimator",
                f"less up to {most:.2g} {system.units.temperature} for positions rounded to "
                f"{grid:.2g} {system.units.length}",
            )
        energies = None
        if recorded := system.inputs.recorded(POTENTIAL, system.frame.size):
            energies = EnergyComparison(recorded, system, coarseness, rounding)

        def calls() -> Iterator[Callable[[], Estimate]]:
            for one in forced:
                if energies:
                    energies.add(one)
                yield partial(estimator.estimate, one.frames, progress.popleft())

        estimates = called(calls(), options.threads)
        stack.enter_context(closing(estimates))  # type: ignore[type-var]
        validation = Validation(system, estimator, engine.source, energies, options, provenance)
        return validation, estimates


def _leading(
    items: Iterator[T], frames: int, size: Callable[[T], int]
) -> tuple[list[T], Iterator[T]]:
    """Return the first items that hold so many frames, and all the items, those included."""
    first: deque[T] = deque()
    for item in items:
        first.append(item)
        if (frames := frames - size(item)) <= 0:
            break

    def everything() -> Iterator[T]:
        while first:
            yield first.popleft()
        yield from items

    return list(first), everything()


def _holds_random_forces(pilot: Sequence[Frames], atoms: int) -> bool:
    """Forces between atoms cancel in the sum over all, and random ones add their variances."""
    net, squares = [], 0.0
    for frames in pilot:
        assert frames.forces is not None
        if (frames.counts != atoms).any():
            return False
        net.append(frames.forces.reshape(len(frames), atoms, 3).sum(axis=1))
        squares += float((frames.forces**2).sum())
    sums = np.concatenate(net)
    return bool(((sums - sums.mean(axis=0)) ** 2).sum() > _RANDOM_FORCES * squares)
