"""One pass over a run, from opening its files to a stream of results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

from trajtemp.options import Options
from trajtemp.pipeline import execute
from trajtemp.pipeline.accuracy import Accuracy
from trajtemp.pipeline.batches import Windows, batches
from trajtemp.pipeline.measure import Result
from trajtemp.pipeline.plan import Plan
from trajtemp.provenance import Provenance
from trajtemp.read.base import FrameRef
from trajtemp.read.script.model import Spacings
from trajtemp.system.bonds import BondGraph
from trajtemp.system.script import ScriptState
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory

_ROW_WEIGHT = 8  # a row of sums takes the memory of so many atoms


class Pipeline:
    """What it opens is closed with the ``stack``."""

    def __init__(
        self,
        trajectory: Any,
        options: Options,
        account: Provenance,
        stack: ExitStack,
        *,
        lines: Sequence[str] = (),
        lattice: Spacings | None = None,
        watch: Callable[[FrameRef], None] | None = None,
    ) -> None:
        self._stack = stack
        self._cluster = execute.Cluster(options, stack, account.warn)
        remote = options.scheduler or options.client is not None
        mapper = self._cluster.map if remote else None
        source = OpenTrajectory(trajectory, options, account, stack, mapper=mapper, watch=watch)
        setting = ScriptState(source, account, options.input, lines, lattice)
        self.system = System(source, setting, options, account)

    def unchecked(self, plan: Plan, work: execute.Work[Result]) -> Iterator[Result]:
        """Yield the result of each batch, in order."""
        system, source = self.system, self.system.source
        least = len(plan.constraints.masses) if plan.constraints else 0
        rows = _ROW_WEIGHT * sum(one.groups * one.style.bins for one in plan.series)
        # A dump's frame keeps the buffer that it was read in alive, skipped frames and all.
        stride = source.slice.step if system.file.keyed_by_id else 1

        def weight(entry: FrameRef) -> int:
            return max(entry.count * stride, least) + rows

        windows = Windows(source.slice, system.clock, plan.reach, plan.lacks, system.account.warn)
        work_list = batches(windows(source.entries), weight)
        if source.distributed:
            results = self._cluster.run(work, work_list)
        else:
            jobs = system.options.jobs or execute.usable_cores()
            results = execute.on_threads(work, work_list, source.fetch, jobs)
        return self._stack.enter_context(closing(results))  # type: ignore[type-var]

    def results(
        self, plan: Plan, bonding: BondGraph, work: execute.Work[Result]
    ) -> Iterator[Result]:
        """Yield results that can be trusted, giving the account before the first."""
        account, frames = self.system.account, 0
        accuracy = Accuracy(plan, bonding) if plan.differentiates else None
        results = self._reported(self.unchecked(plan, work))
        for result in accuracy.guarded(results) if accuracy else results:
            if not frames:
                account.note("dof", result.terms or f"{plan.rule} rule")
                account.release()
            frames += len(result.frame)
            for topic, message in result.warnings.items():
                account.warn_once(topic, message)
            yield result

    def _reported(self, results: Iterator[Result]) -> Iterator[Result]:
        frames = 0
        for result in results:
            frames += len(result.frame)
            self.system.account.listener.progress(result.progress or None, frames)
            yield result
        self.system.account.listener.finished()
