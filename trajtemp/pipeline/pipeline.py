"""One pass over a run, from opening its files to a stream of results."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar

from trajtemp.core.provenance import Provenance
from trajtemp.formats.base import FrameRef
from trajtemp.inputs.find import Inputs
from trajtemp.options.common import InputOptions, MeasureOptions
from trajtemp.pipeline.batches import Batch, Job, Windows, batches, on_threads
from trajtemp.pipeline.check import Check, CheckedRun, Doubt
from trajtemp.pipeline.kinetic.measure import Work
from trajtemp.pipeline.plan import Plan, Result
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory

T = TypeVar("T")

_CELL_WEIGHT = 8  # the sums of a cell take the memory of so many atoms


class Pipeline:
    """What it opens is closed with the ``stack``."""

    def __init__(
        self,
        options: InputOptions,
        inputs: Inputs,
        provenance: Provenance,
        stack: ExitStack,
        watch: Callable[[FrameRef], None] | None = None,
    ) -> None:
        self._options = options
        self._provenance = provenance
        self._stack = stack
        self._cluster = None
        if options.scheduler or options.client is not None:
            from trajtemp.pipeline.cluster import Cluster

            self._cluster = Cluster(options, stack, provenance.warn)
        mapper = self._cluster.scan if self._cluster else None
        self.trajectory = OpenTrajectory(
            options, inputs, provenance, stack, mapper=mapper, watch=watch
        )

    def batches(
        self, plan: Plan, lacks: Callable[[FrameRef], str | None], atom_weight: int = 1
    ) -> Iterator[Batch]:
        """Take the frames of the slice, but for those of which ``lacks`` names a missing part.

        Work that takes more memory for each atom has a greater ``atom_weight``.
        """
        trajectory = self.trajectory
        least = len(plan.constraints.masses) if plan.constraints else 0
        cells = _CELL_WEIGHT * sum(one.cells_per_frame for one in plan.measurements)
        # A dump's frame keeps the buffer that it was read in alive, skipped frames and all.
        stride = trajectory.slice.step if trajectory.file.keyed_by_id else 1
        # Differences take much work for each batch, which binary frames have the room to share.
        shares = 2 if plan.differentiates and not trajectory.file.keyed_by_id else 1

        def weight(ref: FrameRef) -> int:
            return max(ref.count * max(stride, atom_weight), least) // shares + cells

        clock, warn = plan.converter.clock, self._provenance.warn
        windows = Windows(trajectory.slice, clock, plan.reach, lacks, warn, bool(plan.one_step))
        return batches(windows(trajectory.take()), weight)

    def run(self, work: Job[T], work_list: Iterator[Batch]) -> Iterator[T]:
        """Yield the result of each batch, in order."""
        if self._cluster and self.trajectory.distributed:
            results = self._cluster.run(work, work_list)
        else:
            results = on_threads(work, work_list, self.trajectory.fetch, self._options.threads)
        return self._stack.enter_context(closing(results))  # type: ignore[type-var]

    def unchecked(self, work: Work[T]) -> Iterator[Result[T]]:
        return self.run(work, self.batches(work.plan, work.plan.lacks))

    def results(
        self,
        system: System,
        work: Work[T],
        options: MeasureOptions,
        kinds: Sequence[type[Check[Any]]],
        *,
        hold: bool = True,
    ) -> Iterator[Result[T]]:
        """Yield results that can be trusted, giving the account before the first, and the doubts
        of these ``kinds`` of check as they arise.

        Unless ``hold`` is False for results that are large, the first wait until that is known.
        """
        provenance, plan, accuracy = self._provenance, work.plan, None
        if plan.differentiates:
            from trajtemp.pipeline.kinetic.accuracy import Accuracy

            accuracy = Accuracy(system, self.trajectory, plan, options.max_error, provenance)

        def velocity_error() -> float | None:
            return accuracy.error if accuracy else None

        run = CheckedRun(
            system, plan, options, self.trajectory.slice, velocity_error, provenance.note
        )
        checks, needs = [], work.extra_needs
        for check in (kind(run) for kind in kinds):
            if (more := check.start()) is not None:
                checks.append(check)
                needs |= more
        # Threads get copies too, so that they see just what the workers of a cluster see.
        results = self.unchecked(replace(work, extra_needs=needs, checks=list(map(copy, checks))))
        results = self.reported(results, lambda result: result)
        if accuracy:
            results = accuracy.guarded(results, hold=hold)
        for number, result in enumerate(results):
            if not number:
                rule = plan.measurements[0].rule
                provenance.note("dof", result.dof_in_words or f"{rule.name} rule")
                provenance.release()
            for check, seen in zip(checks, result.seen, strict=True):
                if seen is not None:
                    self._warn(check.add(seen))
            yield result
        for check in checks:
            self._warn(check.finish())

    def _warn(self, doubts: Iterable[Doubt]) -> None:
        for doubt in doubts:
            if doubt.matters:
                self._provenance.warn_once(doubt.topic, str(doubt))

    def reported(self, items: Iterator[T], result_of: Callable[[T], Result[Any]]) -> Iterator[T]:
        """Pass the items on, showing the progress that their results have made."""
        frames = 0
        for item in items:
            result = result_of(item)
            frames += len(result.frame)
            self._provenance.listener.progress(result.progress or None, frames)
            yield item
        self._provenance.listener.finished()
