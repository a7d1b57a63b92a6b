"""From the rows of frames to those of a fix ave/chunk, each of which is a mean over some steps."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError, UsageError, counted
from trajtemp.core.provenance import Provenance
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.sampling import Sampling
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.plan import Plan, Result


def check_samplings(measurements: Iterable[Measurement]) -> None:
    steps = {
        one and (one.every, one.repeat, one.period) for one in (m.sampling for m in measurements)
    }
    if len(steps) > 1:
        raise UsageError(
            "these ids give rows at different steps. Take one kind at a time with --id."
        )


class _Mean:
    """One measurement's samples since its last row, and the rows that it still averages over."""

    def __init__(self, sampling: Sampling) -> None:
        self.sampling = sampling
        self.total: Sums | None = None
        self._volume: Floats = np.zeros(0)
        self._rows: deque[Floats] = deque(maxlen=sampling.window or 1)
        self._count = 0

    def add(self, sums: Sums) -> None:
        self.total = sums.holding(sums.values + (self.total.values if self.total else 0))
        self._volume = sums["volume"]

    def row(self) -> Sums:
        assert self.total
        mean = self.total.holding(self.total.values / self.total["frames"][:, None])
        printed, self._count = self.sampling.printed(mean, self._volume), self._count + 1
        if self.sampling.window is None and self._rows:
            printed = self._rows[-1] + (printed - self._rows[-1]) / self._count
        self._rows.append(printed)
        row = self.sampling.as_sums(mean, np.mean(self._rows, axis=0))
        return row.holding(row.values[None])


class Sampled:
    """A row is given only if the frames reach from its first sample to its last."""

    def __init__(self, plan: Plan, provenance: Provenance) -> None:
        self._plan = plan
        self._warn = provenance.warn_once
        self._means = [_Mean(one.sampling) for one in plan.measurements if one.sampling]
        self._sampling = self._means[0].sampling
        self._fix = f"fix {str(plan.measurements[0].compute).removeprefix('f_')}"
        self._rows = 0

    def results(self, results: Iterable[Result[Any]]) -> Iterator[Result[Any]]:
        sampling, boltzmann = self._sampling, self._plan.converter.units.boltzmann
        first = last = due = None  # steps
        for result in results:
            if (result.step < 0).any():
                raise InputError(
                    f"{self._plan.name} has no steps, which {self._fix} goes by. Use --bins."
                )
            sums = [
                mean.sampling.with_own_means(one, boltzmann)
                for mean, one in zip(self._means, result.sums, strict=True)
            ]
            row_steps, taken = sampling.row_steps(result.step), sampling.takes(result.step)
            for number, step in enumerate(result.step.tolist()):
                if first is None or step <= last:  # the steps have been reset
                    first = step
                    self._forget()
                elif due is not None and step > due.step[0] and self._means[0].total:
                    yield self._row(due)
                last = step
                if not taken[number] or row_steps[number] - sampling.span < first:
                    continue
                for mean, one in zip(self._means, sums, strict=True):
                    mean.add(one.holding(one.values[number]))
                time = result.time[[number]] if step == row_steps[number] else np.full(1, np.nan)
                due = replace(
                    result, frame=result.frame[[number]], step=row_steps[[number]], time=time
                )
                if step == row_steps[number]:
                    yield self._row(due)
        if not self._rows:
            raise InputError(
                f"{self._plan.name} does not span a row of {self._fix}, which takes "
                f"{counted(sampling.repeat, 'sample')} {sampling.every} steps apart, ending at a "
                f"multiple of {sampling.period}. Use more frames, or --bins with --average."
            )

    def _forget(self) -> None:
        for mean in self._means:
            mean.total = None

    def _row(self, stamps: Result[Any]) -> Result[Any]:
        sampling, name, step = self._sampling, self._plan.name, int(stamps.step[0])
        for mean in self._means:
            assert mean.total
            held, empty = int(mean.total["frames"][0]), mean.total["empty"]
            if held < sampling.repeat:
                self._warn(
                    "samples",
                    f"{name} has only {held:,} of the {sampling.repeat:,} steps that {self._fix} "
                    f"sampled for step {step}. Rows are means over those, and differ from LAMMPS's",
                )
            if mean.sampling.norm != "all" and ((empty > 0) & (empty < held)).any():
                self._warn(
                    "empty",
                    f"{self._fix} has `norm {mean.sampling.norm}`, so a bin counts as 0 degrees "
                    "whenever it is empty, and T is too low there. `norm all` has no such bias",
                )
            start = mean.sampling.start
            is_late = start is None or not 0 <= step - sampling.span - start < sampling.period
            if mean.sampling.window != 1 and not self._rows and is_late:
                self._warn(
                    "running",
                    f"{self._fix} averages over its earlier rows, and these start at step {step}. "
                    "If the fix began at another, they differ from LAMMPS's",
                )
        rows = [mean.row() for mean in self._means]
        self._rows += 1
        self._forget()
        return replace(stamps, sums=rows)
