"""The measurements of LAMMPS's compute temp/chunk and fix ave/chunk, with its means in time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from trajtemp.core import limits
from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError, UsageError, counted, known
from trajtemp.core.provenance import Provenance
from trajtemp.engines.lammps.script.model import Compute
from trajtemp.physics.bias import Bias
from trajtemp.physics.bins.derived_bins import ByGroup, Restricted
from trajtemp.physics.bins.partitions import Bins, Groups, Partition
from trajtemp.physics.dof.rules import ChunkRule
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.members import Selection, Selector
from trajtemp.physics.sums import Sampling, Sums
from trajtemp.pipeline.plan import Plan, Result
from trajtemp.styles.lammps.computes import (
    ChunkWords,
    chunk_words,
    compute_measurement,
    spatial_bins,
)
from trajtemp.styles.lammps.regions import script_region, wrong_words
from trajtemp.system.script.state import script_of
from trajtemp.system.selection.selections import groups_by
from trajtemp.system.selection.selectors import GroupByAttribute
from trajtemp.system.system import System

_TEXTS = ("file", "append", "format", "title1", "title2", "title3")  # whose values do not matter
_FEWEST_DOF, _MOST_DOF = 0.9, 3.1  # for each atom: 1 to 3, with room for a rounded kB in a script


def chunk_measurement(
    compute: Compute,
    plain: Measurement,
    system: System,
    provenance: Provenance,
    group: Callable[[str], Selector | None],
) -> Measurement:
    """``group`` gives the selector of a script's group. An exact rule in ``plain`` is kept."""
    compute.line.certain()
    chunks = known(compute.chunks)
    assert chunks
    try:
        bins = _bins(chunks, Selection().narrowed(group(chunks.group)), system, provenance)
    except ValueError as error:
        raise wrong_words(chunks.line, error) from None
    region = script_region(chunks.region, system.space(provenance)) if chunks.region else None
    binned = Selection(region=region).narrowed(group(chunks.group))
    keywords = _keywords(compute)
    if "bias" in keywords:
        one = _biased(compute, keywords["bias"], plain, system, provenance, group)
        binned = binned.narrowed(group(compute.group))
    else:
        one = replace(plain, selection=plain.selection.narrowed(group(compute.group)))
    if binned.selectors or binned.region:
        bins = Restricted(bins, binned)
    if keywords.get("com") in ("yes", "on", "true", "1"):
        one = replace(one, bias=Bias(subtract=(True, True, True), bins=bins))
    try:
        return _counted(replace(one, style="chunk"), compute, keywords, bins, system)
    except ValueError as error:
        raise wrong_words(compute.line, error) from None


def _keywords(compute: Compute) -> dict[str, str]:
    """Return each word with the one after it."""
    words, kept = list(compute.words[4 if compute.style == "ave/chunk" else 1 :]), []
    while words:
        if (word := words.pop(0)) in _TEXTS:
            words = words[1:]
        else:
            kept.append(word)
    return dict(pairwise([*kept, ""]))


def _counted(
    one: Measurement, compute: Compute, keywords: dict[str, str], bins: Bins, system: System
) -> Measurement:
    per_atom, per_bin = float(keywords.get("adof", system.dim)), float(keywords.get("cdof", 0))
    if compute.kinetic_factor:
        implied = 2 / (compute.kinetic_factor * system.units.boltzmann)
        if not _FEWEST_DOF < implied < _MOST_DOF:
            cause = "the variable that this fix averages is no temperature"
            raise compute.line.unknown(cause, "Give the fix with -c, with `temp` as its value.")
        per_atom, per_bin = implied, 0.0
    is_exact = one.rule.uses_projector
    if not is_exact:
        rule = replace(ChunkRule.like(one.rule), per_atom=per_atom, per_bin=per_bin)
        one = replace(one, rule=rule)
    if compute.style == "temp/chunk":
        one = replace(one, chunk_energies=bool(keywords.keys() & {"kecom", "internal"}))
        has_rows = one.chunk_energies or "temp" in keywords
        return replace(one, partition=Partition(bins=bins) if has_rows else Partition(within=bins))

    every, repeat, period = map(int, compute.words[:3])
    norm, kind = keywords.get("norm", "all"), keywords.get("ave", "one")
    if min(every, repeat, period) < 1 or period % every or every * repeat > period:
        raise ValueError("Nfreq must be a multiple of Nevery, and at least Nrepeat times it")
    if norm not in ("all", "sample", "none") or kind not in ("one", "running", "window"):
        raise ValueError("norm is all, sample or none, and ave is one, running or window")
    window = None if kind == "running" else int(keywords.get("window", 1))
    counts = None if is_exact else (per_atom, per_bin)
    sampling = Sampling(every, repeat, period, norm, window, counts, compute.step)
    return replace(one, partition=Partition(bins=bins), sampling=sampling)


def _biased(
    compute: Compute,
    name: str,
    plain: Measurement,
    system: System,
    provenance: Provenance,
    group: Callable[[str], Selector | None],
) -> Measurement:
    """Return the measurement of the compute that gives the bias, which has a group of its own."""
    if (source := script_of(system).computes.get(name)) is None:
        raise compute.line.unknown(f"the compute {name} is not defined", "Define it first.")
    one = compute_measurement(source, plain, system.space(provenance))
    own, theirs = (Selection().narrowed(group(which.group)) for which in (compute, source))
    if one.selection.region or (own(system.frame) & ~theirs(system.frame)).any():
        cause = f"the bias of {name} is for only some of these atoms"
        raise compute.line.unknown(cause, "Use its style with --bins and --select.")
    return replace(one, selection=one.selection.narrowed(group(source.group)))


def _bins(chunks: Compute, among: Selection, system: System, provenance: Provenance) -> Bins:
    words = chunk_words(chunks)
    if words.style not in ("type", "molecule"):
        return spatial_bins(chunks, words, system.space(provenance))
    found = groups_by(words.style, among, system, provenance)
    aliases = system.atoms.aliases["atom"] if words.style == "type" else {}
    numbers = {
        name: int(name if name.isdecimal() else aliases.get(name, name)) for name in found.names
    }
    listed = _listed(words, sorted(set(numbers.values())), system)
    if len(listed) > limits.BINS or not listed:
        raise ValueError(f"it makes {len(listed):,} chunks")
    rows = {number: row for row, number in enumerate(listed)}
    by_name = {name: rows.get(number, -1) for name, number in numbers.items()}
    assert isinstance(found.of, GroupByAttribute)
    by_atom = np.array([*by_name.values(), -1])[found.of.by_atom]
    of = GroupByAttribute(words.style, by_name, by_atom)
    return ByGroup(Groups(words.style, tuple(map(str, listed)), of))


def _listed(words: ChunkWords, present: list[int], system: System) -> list[int] | range:
    """Return the types or molecules that have a chunk, whether or not they have atoms."""
    if words.is_on("compress"):
        return present
    highest = max(present, default=0)
    if words.style == "type":
        lines = script_of(system).script.lines
        stated = [line.words[1] for line in lines if line.words[0] == "create_box"]
        stated += system.topology.type_masses if system.topology else []
        stated += system.frame.types.present() if system.frame.types else []
        highest = max([highest, *(int(word) for word in stated if word.isdecimal())])
    return range(1, highest + 1)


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
