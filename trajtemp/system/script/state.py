"""The part of a script that was in force while the trajectory was written."""

import os
from collections.abc import Callable, Sequence
from dataclasses import field, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar

from trajtemp.core.errors import Unknown
from trajtemp.core.record import record
from trajtemp.core.stated import Stated
from trajtemp.engines.lammps.script import fix_styles
from trajtemp.engines.lammps.script.interpreter import read_script
from trajtemp.engines.lammps.script.model import (
    THERMO_TEMP,
    Compute,
    ConstraintFix,
    Group,
    Script,
    ScriptRun,
    Shape,
    Spacings,
    is_in_folder,
    is_named,
)
from trajtemp.system.script.stated import MOVE_THE_BOX, dynamics, stated_by, stepping
from trajtemp.system.trajectory import OpenTrajectory

if TYPE_CHECKING:
    from trajtemp.system.run import Run
    from trajtemp.system.system import System

T = TypeVar("T")


@record
class ScriptState:
    """With no script, it knows nothing."""

    script: Script
    name: str
    is_picked: bool  # whether we found it, in which case it may only help
    runs: list[ScriptRun]  # that wrote the trajectory
    runs_read: list[ScriptRun]  # those of them that the slice has frames of
    masses: dict[str, float | Unknown]
    timestep: float | Unknown | None
    timestep_varies: Unknown | None
    constraint_fixes: Sequence[ConstraintFix | Unknown] | None  # None if no run is reached
    groups: dict[str, Group | Unknown]
    computes: dict[str, Compute]
    stated: Stated = field(default_factory=Stated)  # what it says in words that any engine could

    @property
    def changes_box(self) -> bool:
        """Whether the box may have had another size at some point of the script."""
        commands = {change.line.words[0] for change in self.script.changes}
        return self.script.resized or bool(commands & MOVE_THE_BOX)

    def changes_box_of(self, path: str) -> bool:
        """Say whether the box may differ in any frame from that of a data file, or its own."""
        if any("box" in fix_styles.effects(*fix) for fix in self.fixes):
            return True
        return path in (self.script.data, self.name) and self.changes_box

    @property
    def fixes(self) -> list[tuple[str, ...]]:
        return [fix for run in self.runs for fix in run.fixes]

    @property
    def may_shake(self) -> bool:
        """Whether a fix may constrain bonds. With no run to go by, any may."""
        if self.constraint_fixes is None:
            return True
        return any(isinstance(fix, Unknown) or fix.shake for fix in self.constraint_fixes)

    def silent_on(self, fact: str) -> "ScriptState | None":
        """Return it without what it says of a fact, keeping the rest where that can be done."""
        if fact == "topology":
            history = replace(self.script.mass_history, replication=None)
            return replace(self, script=replace(self.script, data=None, mass_history=history))
        if fact == "units":
            return replace(self, stated=replace(self.stated, units=None, unreadable=None))
        if fact == "constraints":
            stated = replace(self.stated, constraint_commands=None)
            return replace(self, constraint_fixes=None, stated=stated)
        if fact == "time":  # the file's own times are then surely wrong
            timesteps = {run.timestep for run in self.runs if isinstance(run.timestep, float)}
            varies = len(timesteps) > 1 or any(fix[0] == "dt/reset" for fix in self.fixes)
            return self if varies or self.stated.uneven_frames else None
        return None

    def doubt_of(self, command: str) -> str:
        """Return a warning if the script gives a command a value that -var may have changed."""
        lines = self.script.lines[: self.runs[-1].place] if self.runs else self.script.lines
        given = [line for line in lines if line.words[0] == command]
        for line in {line.words[1:-1]: line for line in given}.values():  # the last for each type
            if line.assumed:
                name = line.assumed[0]
                return (
                    f"{line.where}: no log shows whether -var changed {name}, so it is taken to "
                    f"be {self.script.assumed[name]}. If it was not, T is wrong: give --{command}"
                )
        return ""

    def starts_from(self, path: str) -> bool:
        """Say whether that is the data file which it reads."""
        start = self.script.data
        return bool(start and os.path.realpath(start) == os.path.realpath(path))

    def means_file(self, name: str, path: str) -> bool:
        """Say whether a name in the script is that file, from here or from the script's folder."""
        spellings = (name, os.path.join(os.path.dirname(self.script.path or ""), name))
        return os.path.realpath(path) in map(os.path.realpath, spellings)

    def data_file(self, *, has_types: bool, shaken: bool) -> str | None:
        """Return the script's data file, unless its atoms were changed in a way that is hidden.

        Deleted bonds matter only if bonds are ``shaken``, which is to say constrained.
        """
        script = self.script
        if not script.data:
            return None
        hidden = {"molecule", "bonds"} if has_types else {"molecule", "bonds", "type"}
        end = self.runs[-1].moment if self.runs else len(script.changes)
        for change in script.changes[script.data_moment : end]:
            if change.line.words[0] == "delete_bonds" and not shaken:
                continue
            if change.affects & hidden and not (has_types and change.line.words[0] == "run"):
                if doubt := change.line.doubt:
                    raise Unknown(f"{doubt} Or give a data file written afterwards as --top.")
                raise change.line.unknown(
                    f"the atoms of {script.data} are changed here",
                    "Give a data file written afterwards as --top.",
                )
        return script.data


def script_of(run: "Run | System") -> ScriptState:
    """Return a run's script, or one that knows nothing."""
    return run.script or ScriptState(Script(), "-c", False, [], [], {}, None, None, None, {}, {})


def find_script(
    trajectory: OpenTrajectory,
    path: str | None,
    lines: Sequence[str] = (),
    lattice: Spacings | None = None,
    *,
    log: str | None = None,
    is_picked: bool = False,
) -> ScriptState:
    """``read_script`` describes the arguments."""
    name = trajectory.files.paths[0]
    script = read_script(path, lines, lattice, name, log=log, is_picked=is_picked)
    runs = _dumped_runs(script, name)
    read = _runs_in_slice(runs, trajectory)
    masses, varies = script.masses, _timestep_varies(runs)
    if runs:
        same = _throughout(read, lambda run: run.masses, "the masses differ", "dump them")
        masses = {"*": same} if isinstance(same, Unknown) else same
    timestep = script.timestep
    if runs:
        timestep = (stepping(runs) or runs)[-1].timestep
    state = ScriptState(
        script,
        name=path or "-c",
        is_picked=is_picked,
        runs=runs,
        runs_read=read,
        masses=masses,
        timestep=varies or timestep,
        timestep_varies=varies,
        constraint_fixes=_constraint_fixes(script, read),
        groups=_groups(script, runs, read),
        computes=_computes(script, runs, read),
    )
    return replace(state, stated=stated_by(state, trajectory))


def _dumped_runs(script: Script, name: str) -> list[ScriptRun]:
    """Return the runs that wrote a dump of this name, or else any dump, or else the last."""
    for fits in (is_in_folder, is_named):
        if named := [run for run in script.runs if any(fits(name, dump) for dump in run.dumps)]:
            return named
    return [run for run in script.runs if run.dumps] or script.runs[-1:]


def _runs_in_slice(runs: list[ScriptRun], trajectory: OpenTrajectory) -> list[ScriptRun]:
    """Leave out minimisations, and the runs that end before the slice starts."""
    runs = dynamics(runs) or runs
    steps = [run.step for run in runs if run.step is not None]
    if len(steps) == len(runs) > 1 and all(a <= b for a, b in pairwise(steps)):
        ahead = (ref for ref in trajectory.ahead() if ref.index >= trajectory.slice.start)
        first = next(ahead, trajectory.first).step or 0
        return runs[max(sum(step < first for step in steps) - 1, 0) :]
    return runs


def _throughout(
    runs: list[ScriptRun], value: Callable[[ScriptRun], T], what: str, remedy: str
) -> T | Unknown:
    """Return a value that must be the same in all the runs that are read."""
    for before, after in pairwise(runs):
        if value(before) != value(after):
            cause = f"{what} from the run before, and both were dumped"
            return after.line.unknown(
                cause, f"Pick the last run's frames with --start, or {remedy}."
            )
    return value(runs[-1])


def _timestep_varies(runs: list[ScriptRun]) -> Unknown | None:
    runs = stepping(runs)
    for run in runs:
        if run.timestep != runs[0].timestep or any(fix[0] == "dt/reset" for fix in run.fixes):
            cause = "the time step changes while the trajectory is written"
            return run.line.unknown(cause, "Take one run's frames, and give its --timestep.")
    return None


def _constraint_fixes(
    script: Script, runs: list[ScriptRun]
) -> Sequence[ConstraintFix | Unknown] | None:
    final = list(script.constraint_fixes.values())
    if not runs:
        return final or None

    def meaning(run: ScriptRun) -> list[object]:
        return [
            fix if isinstance(fix, Unknown) else (fix.group, fix.shake, fix.bodies)
            for fix in run.constraint_fixes
        ]

    same = _throughout(runs, meaning, "the constraints differ", "state them")
    if isinstance(same, Unknown):
        return [same]
    typed = [fix for fix in final if isinstance(fix, ConstraintFix) and fix.line.from_command_line]
    return [*runs[-1].constraint_fixes, *typed]


def _groups(
    script: Script, runs: list[ScriptRun], read: list[ScriptRun]
) -> dict[str, Group | Unknown]:
    """Return each as it was during the dump, unless a typed line has changed it."""
    groups = dict(script.groups)
    for name, last in runs[-1].groups.items() if runs else ():
        final = groups.get(name, ())
        if isinstance(final, Unknown) or not any(term.line.from_command_line for term in final):
            members = partial(_group_in, name, last)
            groups[name] = _throughout(read, members, f"the group {name} differs", "use --group")
    return groups


def _group_in(name: str, otherwise: Group | Unknown, run: ScriptRun) -> Group | Unknown:
    return run.groups.get(name, otherwise)


def _computes(script: Script, runs: list[ScriptRun], read: list[ScriptRun]) -> dict[str, Compute]:
    """Return each as it was during the dump, unless a typed line has changed it since."""
    computes = {"thermo_temp": THERMO_TEMP} | script.computes
    if not runs:
        return computes
    for name, final in computes.items():
        if any(line and line.from_command_line for line in (final.line, final.modifier)):
            continue
        unused = THERMO_TEMP if name == "thermo_temp" else replace(final, in_thermo=False)
        last = read[-1].computes.get(name, unused)
        meaning = partial(_meaning_in, name, THERMO_TEMP if name == "thermo_temp" else last)
        same = _throughout(read, meaning, f"the compute {name} differs", "give it with -c")
        if isinstance(same, Unknown):
            last = replace(last, line=replace(last.line, doubt=same))
        computes[name] = last
    printed = _throughout(read, _printed_in, "the thermo temperature differs", "give --id")
    if isinstance(printed, Unknown):
        computes["thermo_temp"] = replace(computes["thermo_temp"], in_thermo=printed)
    return computes


def _meaning_in(name: str, otherwise: Compute, run: ScriptRun) -> object:
    """Return what a compute measures in a run, apart from where the script says so."""
    compute = run.computes.get(name, otherwise)
    region = _shape_meaning(compute.region) if isinstance(compute.region, Shape) else None
    chunks = _meaning_in("", compute.chunks, run) if isinstance(compute.chunks, Compute) else None
    return compute.group, compute.style, compute.words, compute.extra_dof, region, chunks


def _shape_meaning(shape: Shape) -> object:
    return shape.words, shape.lattice, [_shape_meaning(member) for member in shape.members]


def _printed_in(run: ScriptRun) -> str:
    return next((name for name, one in run.computes.items() if one.in_thermo), "thermo_temp")
