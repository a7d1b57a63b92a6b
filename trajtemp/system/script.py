"""The part of an input script that was in force while the trajectory was written."""

import os
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import cached_property, partial
from itertools import pairwise
from typing import TypeVar

from trajtemp.errors import Unknown, known, listing
from trajtemp.provenance import Provenance
from trajtemp.read.script.interpreter import read_script
from trajtemp.read.script.model import Compute, ConstraintFix, Group, Script, ScriptRun, Spacings
from trajtemp.system.trajectory import OpenTrajectory

T = TypeVar("T")


class ScriptState:
    """With no script, it knows nothing."""

    def __init__(
        self,
        source: OpenTrajectory,
        account: Provenance,
        path: str | None,
        typed: Sequence[str] = (),
        lattice: Spacings | None = None,
    ) -> None:
        self._source = source
        self.script = read_script(path, typed, lattice) if path or typed else Script()
        self.name = path or "-c"
        if path:
            runs = listing((stage.line.number for stage in self.runs), 4)
            text = (
                f"{path}, as at the run{'s' * (len(self.runs) > 1)} in line {runs}"
                if runs
                else path
            )
            if self.script.assumed:
                values = listing(f"{name}={value}" for name, value in self.script.assumed.items())
                text += f"; taking it that -var did not change {values}"
            if self.script.restarted and self.script.groups:
                text += "; taking it that the restart file adds no atoms to its groups"
            account.note("input", text)

    @cached_property
    def runs(self) -> list[ScriptRun]:
        """The runs that wrote a dump of this name, or else any dump, or else the last."""
        name = os.path.basename(self._source.trajectory.paths[0])

        def matches(dump: str) -> bool:
            pattern = os.path.basename(dump).replace("%", "*").replace("?", "*")
            return fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")

        stages = self.script.runs
        named = [stage for stage in stages if any(map(matches, stage.dumps))]
        return named or [stage for stage in stages if stage.dumps] or stages[-1:]

    @cached_property
    def _moving_stages(self) -> list[ScriptRun]:
        """Those of the stages that are no minimisation, and do not end before the slice starts."""
        stages = [s for s in self.runs if s.line.words[0] != "minimize"] or self.runs
        steps = [stage.step for stage in stages if stage.step is not None]
        if len(steps) == len(stages) > 1 and all(a <= b for a, b in pairwise(steps)):
            ahead = (e for e in self._source.ahead() if e.index >= self._source.slice.start)
            first = next(ahead, self._source.first).step or 0
            return stages[max(sum(step < first for step in steps) - 1, 0) :]
        return stages

    def _throughout(self, value: Callable[[ScriptRun], T], what: str, remedy: str) -> T | Unknown:
        """Return a value that must be the same in all the runs that are read."""
        for before, after in pairwise(self._moving_stages):
            if value(before) != value(after):
                cause = f"{what} from the run before, and both were dumped"
                return after.line.unknown(
                    cause, f"Pick the last run's frames with --start, or {remedy}."
                )
        return value(self._moving_stages[-1])

    @cached_property
    def masses(self) -> dict[str, float | Unknown]:
        if not self.runs:
            return self.script.masses
        masses = self._throughout(lambda stage: stage.masses, "the masses differ", "dump them")
        return {"*": masses} if isinstance(masses, Unknown) else masses

    @property
    def fixes(self) -> list[tuple[str, ...]]:
        return [fix for stage in self.runs for fix in stage.fixes]

    @cached_property
    def timestep_varies(self) -> Unknown | None:
        stages = [s for s in self.runs if s.line.words[0] != "minimize"]
        for before, stage in zip([*stages[:1], *stages], stages, strict=False):
            if before.timestep != stage.timestep or any(
                fix[0] == "dt/reset" for fix in stage.fixes
            ):
                cause = "the time step changes while the trajectory is written"
                return stage.line.unknown(cause, "Take one run's frames, and give its --timestep.")
        return None

    @property
    def timestep(self) -> float | Unknown | None:
        return self.timestep_varies or (self.runs[-1] if self.runs else self.script).timestep

    @cached_property
    def constraint_fixes(self) -> Sequence[ConstraintFix | Unknown] | None:
        """The fixes that constrain, or None if the script does not reach a run."""
        typed = [
            h
            for h in self.script.constraint_fixes.values()
            if isinstance(h, ConstraintFix) and h.line.from_command_line
        ]
        if not self.runs:
            return list(self.script.constraint_fixes.values()) or None

        def meaning(stage: ScriptRun) -> list[object]:
            return [
                (h.group, h.shake, h.bodies) if isinstance(h, ConstraintFix) else h
                for h in stage.constraint_fixes
            ]

        known(self._throughout(meaning, "the constraints differ", "state them"))
        return [*self._moving_stages[-1].constraint_fixes, *typed]

    @cached_property
    def groups(self) -> dict[str, Group | Unknown]:
        final = self.script.groups
        typed = {
            name: group
            for name, group in final.items()
            if isinstance(group, tuple) and any(term.line.from_command_line for term in group)
        }
        dumped: dict[str, Group | Unknown] = {}
        for name, last in self.runs[-1].groups.items() if self.runs else ():
            members = partial(_group_in, name, last)
            dumped[name] = self._throughout(members, f"the group {name} differs", "use --group")
        return final | dumped | typed

    @cached_property
    def computes(self) -> dict[str, Compute]:
        """Each as it was when the dump ended, unless a typed line has changed it since."""
        computes = dict(self.script.computes)
        for name, compute in self.runs[-1].computes.items() if self.runs else ():
            if not any(
                line and line.from_command_line
                for line in (computes[name].line, computes[name].modifier)
            ):
                computes[name] = compute
        return computes

    def data_file(self, *, has_types: bool) -> str | None:
        """Return the script's data file, unless its atoms were changed in a way that is hidden."""
        script = self.script
        end = self.runs[-1].moment if self.runs else len(script.changes)
        for change in script.changes[script.data_moment : end] if script.data else ():
            if change.affects & {"molecule", "bonds", "" if has_types else "type"}:
                if change.line.words[0] == "run" and has_types:
                    continue
                raise change.line.unknown(
                    f"the atoms of {script.data} are changed here",
                    "Give a data file written afterwards as --top.",
                )
        return script.data


def _group_in(name: str, otherwise: Group | Unknown, stage: ScriptRun) -> Group | Unknown:
    return stage.groups.get(name, otherwise)
