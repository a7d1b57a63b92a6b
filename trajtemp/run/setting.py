"""The part of an input script that was in force while the trajectory was written."""

import os
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import pairwise

from trajtemp.errors import listing
from trajtemp.read.script.interpreter import read_script
from trajtemp.read.script.model import Compute, Group, Hold, Script, Spacings, Stage, Unknown
from trajtemp.run.account import Account
from trajtemp.run.source import Source


class Setting:
    """With no script, it knows nothing."""

    def __init__(
        self,
        source: Source,
        account: Account,
        path: str | None,
        typed: Sequence[str] = (),
        lattice: Spacings | None = None,
    ) -> None:
        self._source = source
        self.script = read_script(path, typed, lattice) if path or typed else Script()
        self.name = path or "-c"
        if path:
            runs = listing((stage.line.where.rpartition(" ")[2] for stage in self.stages), 4)
            text = (
                f"{path}, as at the run{'s' * (len(self.stages) > 1)} in line {runs}"
                if runs
                else path
            )
            if self.script.assumed:
                values = listing(f"{name}={value}" for name, value in self.script.assumed.items())
                text += f"; taking it that -var did not change {values}"
            account.note("input", text)

    @cached_property
    def stages(self) -> list[Stage]:
        """The runs that wrote a dump of this name, or else any dump, or else the last."""
        name = os.path.basename(self._source.trajectory.paths[0])

        def matches(dump: str) -> bool:
            pattern = os.path.basename(dump).replace("%", "*").replace("?", "*")
            return fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")

        stages = self.script.stages
        named = [stage for stage in stages if any(map(matches, stage.dumps))]
        return named or [stage for stage in stages if stage.dumps] or stages[-1:]

    @cached_property
    def _moving_stages(self) -> list[Stage]:
        """Those of the stages that are no minimisation, and do not end before the slice starts."""
        stages = [s for s in self.stages if s.line.words[0] != "minimize"] or self.stages
        steps = [stage.step for stage in stages if stage.step is not None]
        if len(steps) == len(stages) > 1 and all(a <= b for a, b in pairwise(steps)):
            self._source.entries.skip_to(self._source.slice.start - 4)
            ahead = (e for e in self._source.entries.peek() if e.index >= self._source.slice.start)
            first = next(ahead, self._source.first).step or 0
            return stages[max(sum(step < first for step in steps) - 1, 0) :]
        return stages

    @property
    def masses(self) -> dict[str, float | Unknown]:
        return self.stages[-1].masses if self.stages else self.script.masses

    @cached_property
    def timestep(self) -> float | Unknown | None:
        stages = [s for s in self.stages if s.line.words[0] != "minimize"] or self.stages
        for before, after in pairwise(stages):
            if before.timestep != after.timestep:
                return after.line.unknown(
                    "the time step differs from the run before", "Give --timestep."
                )
        return stages[0].timestep if stages else self.script.timestep

    @cached_property
    def holds(self) -> Sequence[Hold | Unknown] | None:
        """The fixes that constrain, or None if the script does not reach a run."""
        typed = [h for h in self.script.holds.values() if isinstance(h, Hold) and h.line.typed]
        if not self.stages:
            return list(self.script.holds.values()) or None

        def meaning(stage: Stage) -> list[object]:
            return [(h.group, h.shake, h.bodies) if isinstance(h, Hold) else h for h in stage.holds]

        for before, after in pairwise(self._moving_stages):
            if meaning(before) != meaning(after):
                raise after.line.unknown(
                    "the constraints differ from those of the run before, and both were dumped",
                    "Pick the last run's frames with --start, or state the constraints.",
                )
        return [*self._moving_stages[0].holds, *typed]

    @cached_property
    def groups(self) -> dict[str, Group | Unknown]:
        final = self.script.groups
        typed = {
            name: group
            for name, group in final.items()
            if isinstance(group, tuple) and any(term.line.typed for term in group)
        }
        return final | (self.stages[-1].groups if self.stages else {}) | typed

    @cached_property
    def computes(self) -> dict[str, Compute]:
        """Where an id was used again after the dump ended, the compute that it had then."""
        computes = dict(self.script.computes)
        for name, compute in self.stages[-1].computes.items() if self.stages else ():
            if computes[name].line != compute.line and not computes[name].line.typed:
                computes[name] = compute
        return computes

    def data_file(self, *, has_types: bool) -> str | None:
        """Return the script's data file, unless its atoms were changed in a way that is hidden."""
        script = self.script
        end = self.stages[-1].moment if self.stages else len(script.changes)
        for change in script.changes[script.data_moment : end] if script.data else ():
            if change.affects & ({"molecule"} if has_types else {"type", "molecule"}):
                if change.line.words[0] == "run" and has_types:
                    continue
                raise change.line.unknown(
                    f"the atoms of {script.data} are changed here",
                    "Give a data file written afterwards as --top.",
                )
        return script.data
