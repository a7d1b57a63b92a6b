"""Which script or log tells of a run: the one that was named, or one that shows that it belongs."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from trajtemp.core.errors import InputError, Unknown, listing
from trajtemp.core.folder import TRAJECTORY_SUFFIXES
from trajtemp.core.provenance import Fact, Warn
from trajtemp.core.stated import value_of
from trajtemp.engines.base import Role, RunFile
from trajtemp.engines.lammps.inputs import SCRIPT, first_log, unfinished_logs
from trajtemp.engines.lammps.script.interpreter import TakesItsPlace
from trajtemp.engines.lammps.script.log import has_ended, is_log_file, logs_from
from trajtemp.engines.lammps.script.model import Exchange, Line, Spacings, is_named
from trajtemp.engines.lammps.script.variables import PLACEHOLDER
from trajtemp.formats.base import FrameRef
from trajtemp.system.run import Run
from trajtemp.system.script.state import ScriptState, find_script

_RENAMED = "it dumps a file that is gone, with these atoms, steps and columns"
_MOST_READ = 8  # files of one rank, which all dump the trajectory


def choose_script(
    run: Run, lines: Sequence[str], lattice: Spacings | None, warn: Warn
) -> Fact[ScriptState | None]:
    """``lines`` are typed LAMMPS commands, which follow the script and may have a ``lattice``."""
    if run.inputs.script:
        return _named(run, run.inputs.script, lines, lattice)
    picked = _picked(run, warn)
    if not lines:
        return picked
    if picked.value:
        try:
            state = _read(run, picked.value.name, lines, lattice, is_picked=True)
            return replace(picked, value=replace(state, stated=picked.value.stated))
        except TakesItsPlace:
            pass
    return Fact(find_script(run.trajectory, None, lines, lattice))


def _named(
    run: Run, path: str, lines: Sequence[str], lattice: Spacings | None
) -> Fact[ScriptState]:
    is_log = is_log_file(path)
    if is_log:
        path = first_log(path, run.file.folder.around(path))
    state = _read(run, path, lines, lattice, is_picked=False)
    if is_log and not has_ended(logs_from(path)[-1]):
        state = _only_to_its_end(state)
    return Fact(state, _described(state))


def _read(
    run: Run, path: str, lines: Sequence[str], lattice: Spacings | None, *, is_picked: bool
) -> ScriptState:
    """A script is read with the values that its variables have in the run's only log."""
    logs = []
    if not is_log_file(path):
        found = run.inputs.files(Role.INPUT)
        logs = [one.path for one in found if one.rank != SCRIPT and one.evidence]
        logs = logs or unfinished_logs(run.file.folder, run.file.path)
    log = logs[0] if len(logs) == 1 else None
    return find_script(run.trajectory, path, lines, lattice, log=log, is_picked=is_picked)


def _picked(run: Run, warn: Warn) -> Fact[ScriptState | None]:
    """Take the best files that fit, and go on to the next best while they only add to the dump."""
    fitting: list[tuple[ScriptState, RunFile]] = []
    passed: list[str] = []
    for _, files in groupby(run.inputs.files(Role.INPUT), key=lambda one: one.rank):
        for file in list(files)[:_MOST_READ]:
            try:
                state = _read(run, file.path, (), None, is_picked=True)
                if file.rank == SCRIPT and not _may_name(state, run.file.name):
                    continue
                _require_fit(state, run.trajectory.first, is_renamed=not file.evidence)
                fitting.append((state, file))
            except Exception as error:  # no fault of a file that we picked may stop a measurement
                if file.evidence:
                    passed.append(f"{file.path} is not used. {str(error).partition('. ')[0]}")
        if not all(_appends(state, run.file.name) for state, _ in fitting):
            break
    if not fitting:
        return Fact(None, warning=passed[0].rstrip(".") if passed else "")
    fitting.sort(key=lambda pair: _appends(pair[0], run.file.name))
    (state, file), others = fitting[0], [other for other, _ in fitting[1:]]
    differing = [other for other in others if _differ(state, other)]
    if rivals := [other.name for other in differing if not _appends(other, run.file.name)]:
        warn(
            f"{listing([state.name, *rivals])} each dump {run.file.name}, and they differ, "
            "so none is used. Give the right one as --input"
        )
        return Fact(None)
    if differing or (file.rank != SCRIPT and not others):
        state = _only_to_its_end(state)
    warning = _doubt_of_name(state, run.file.name) if file.rank == SCRIPT else ""
    if what := next((_differ(state, other, but="time step") for other in differing), None):
        warning = (
            f"{differing[0].name} adds to {run.file.name} with other {what} than {state.name}, "
            "whose are used. Pick its frames with --start, and give it as --input"
        )
    return Fact(state, f"{_described(state)}; found because {file.evidence or _RENAMED}", warning)


def _require_fit(state: ScriptState, first: FrameRef, *, is_renamed: bool) -> None:
    """Raise the reason why a script cannot have written this frame. One that does not name the
    file must also show that it did."""
    script, name, runs = state.script, first.file.name, state.runs
    units = value_of(state.stated.units)
    if first.units and units and first.units != units:
        raise InputError(f"It is in {units} units, and {name} in {first.units}.")
    dumps, columns = script.dumps.of(name), first.layout.columns
    if is_renamed:
        dumps = list(script.dumps.files.values())
    plain = [dump for dump in dumps if dump.style.startswith("custom") and not dump.renamed]
    plain = [dump for dump in plain if not {*"*?"} & set("".join(dump.columns))]
    is_listed = bool(columns and dumps and len(plain) == len(dumps))
    if is_listed and all(dump.columns != columns for dump in dumps):
        raise InputError(f"It dumps other columns than {name} has.")
    spans = [(run.step, run.last_step) for run in runs if run.line.steps is not None]
    known_spans = [(a, b) for a, b in spans if a is not None and b is not None]
    has_steps = first.step is not None and 0 < len(known_spans) == len(runs)
    has_first = any(a <= (first.step or 0) <= b for a, b in known_spans)
    if has_steps and not has_first and not _appends(state, name):
        raise InputError(f"It dumps no step {first.step}, at which {name} begins.")
    counts = {run.line.atoms for run in runs}
    keeps_atoms = all(script.periodic or ()) and None not in counts
    keeps_atoms &= not any(isinstance(change, Exchange) for change in script.changes)
    if keeps_atoms and counts and first.count > max(filter(None, counts)):
        raise InputError(f"It has fewer atoms than {name}.")
    if is_renamed and not (has_steps and counts == {first.count}):
        raise InputError(f"It does not show that it wrote {name}.")


def _dump_commands(state: ScriptState) -> list[tuple[Line, str]]:
    """Return each with the file that it names."""
    places = {"dump": 5, "write_dump": 3}
    lines = [line for line in state.script.lines if line.words[0] in places]
    return [(line, file) for line in lines for file in line.words[places[line.words[0]] :][:1]]


def _may_name(state: ScriptState, name: str) -> bool:
    """The search took each variable in a name for any text, and now some have their values."""
    commands = _dump_commands(state)
    return any(is_named(name, file) or line.assumed for line, file in commands)


def _doubt_of_name(state: ScriptState, name: str) -> str:
    """Return a warning if the script fits only because -var could have given any name at all."""
    for line, file in _dump_commands(state):
        fixed = os.path.basename(file)
        if is_named(name, file) and PLACEHOLDER not in file:
            return ""
        for variable in line.assumed:
            fixed = fixed.replace(state.script.assumed[variable], PLACEHOLDER)
        words = set(re.findall(r"[^\W_]+", fixed)) - TRAJECTORY_SUFFIXES
        if words and is_named(name, fixed):
            return ""
    return (
        f"{state.name} is taken for the script of {name}, which it names only through a variable. "
        "If it is, give it as --input. If not, give --alone"
    )


def _appends(state: ScriptState, name: str) -> bool:
    """Say whether it goes on from a restart file, and adds to the dump of an earlier job."""
    lines = state.script.lines
    ids = {line.words[1] for line, file in _dump_commands(state) if is_named(name, file)}
    changes = (line.words for line in lines if line.words[0] == "dump_modify")
    appends = any(ids & set(words[1:2]) and "append yes" in " ".join(words) for words in changes)
    return state.script.restarted and appends


def _differ(first: ScriptState, second: ScriptState, but: str = "") -> str | None:
    """Name a fact that both state, and not alike."""

    def facts(state: ScriptState) -> dict[str, object]:
        fixes = state.constraint_fixes or ()
        masses = state.masses
        return {
            "units": state.script.units,
            "dimensions": state.script.dim,
            "masses": None
            if any(isinstance(m, Unknown) for m in masses.values())
            else masses or None,
            "constraints": [fix.line.words[2:] for fix in fixes if not isinstance(fix, Unknown)],
            "time step": state.timestep,
        }

    for (what, ours), theirs in zip(facts(first).items(), facts(second).values(), strict=True):
        is_stated = not any(one is None or isinstance(one, Unknown) for one in (ours, theirs))
        if what != but and is_stated and ours != theirs:
            return what
    return None


def _only_to_its_end(state: ScriptState) -> ScriptState:
    """What came after its last run may have changed the time step."""
    steps = [run.last_step for run in state.runs]
    if not steps or None in steps:
        return state
    until = Fact(max(filter(None, steps), default=0), state.name)
    return replace(state, stated=replace(state.stated, timed_until=until))


def _described(state: ScriptState) -> str:
    script, runs, text = state.script, state.runs, state.name
    if runs:
        numbers = listing((run.line.number for run in runs), 4)
        text += f", as at the {'runs' if len(runs) > 1 else 'run'} in line {numbers}"
        if (last := runs[-1].line.where.rpartition(", line")[0]) != state.name:
            text += f" of {last}"
    if script.assumed:
        values = listing(f"{name}={value}" for name, value in script.assumed.items())
        text += f"; taking it that -var did not change {values}"
    if script.restarted and script.groups:
        text += "; taking it that the restart file adds no atoms to its groups"
    return text
