"""The commands that run the system and dump it."""

from dataclasses import replace

from trajtemp.engines.lammps.script.commands.computes import look_up_chunks, look_up_regions
from trajtemp.engines.lammps.script.commands.dumps import holds_atoms, modify
from trajtemp.engines.lammps.script.commands.fixes import record_steps
from trajtemp.engines.lammps.script.model import DumpFile, Line, ScriptRun
from trajtemp.engines.lammps.script.state import ALL_GROUP_STYLES, State, by_name
from trajtemp.engines.lammps.script.variables import PLACEHOLDER


def write_dump(state: State, line: Line, group: str, style: str, file: str, *words: str) -> None:
    if holds_atoms(style):
        end = words.index("modify") if "modify" in words else len(words)
        state.script.dumps.files[file] = DumpFile(style, words[:end])
        modify(state, line, file, tuple(word for word in words[end + 1 :] if word != "noinit"))
        _record_run(state, line, (file,), state.step)


def run(state: State, line: Line, steps: str, *words: str) -> None:
    last_step = None
    if state.step is not None and not line.doubt and steps.isdecimal():
        last_step = int(steps) if "upto" in words else state.step + int(steps)
    _record_run(state, line, tuple(state.dumps.values()), last_step)
    state.step = last_step
    if steps != "0":
        record_steps(state, line)
    if state.shrink_wrapped:
        state.forget_box(line)


def run_style(state: State, line: Line, style: str, *_: str) -> None:
    state.run_style = None if line.doubt else style


def minimize(state: State, line: Line, *_: str) -> None:
    steps = str(line.steps) if line.steps and line.words[0] == "minimize" else PLACEHOLDER
    run(state, replace(line, words=("minimize", *line.words[1:])), steps)


def temper(state: State, line: Line, steps: str, *_: str) -> None:
    """Replicas exchange their temperatures, and each keeps its own atoms."""
    run(state, line, steps)


def accelerated_run(state: State, line: Line, *_: str) -> None:
    """Between its frames, atoms are quenched or put back."""
    timestep = state.script.timestep
    cause = f"the frames of {line.words[0]} need not be those of one unbroken run"
    state.make_unknown(line, cause, ["timestep"])
    run(state, line, PLACEHOLDER)
    state.script.timestep = timestep


def rerun(state: State, line: Line, *words: str) -> None:
    """It takes frames from a dump, whose time step need not be this script's."""
    if {"add", "trim", "purge"} & set(words):
        state.record_change(line, ALL_GROUP_STYLES)
    state.record_change(line, ["region"])
    state.make_unknown(line, "rerun takes the box from a dump", ["box", "step"])
    accelerated_run(state, line)


def _record_run(state: State, line: Line, dumps: tuple[str, ...], last_step: int | None) -> None:
    look_up_regions(state)
    look_up_chunks(state)
    script = state.script
    timestep, fixes = script.timestep, tuple(state.fixes.values())
    if any(style == "dt/reset" for style, *_ in fixes):
        timestep = line.unknown("fix dt/reset varies the time step", "Dump with `time yes`.")
    this_run = ScriptRun(
        line,
        len(script.changes),
        state.step,
        last_step,
        timestep,
        tuple(script.constraint_fixes.values()),
        fixes,
        dumps,
        dict(script.groups),
        dict(script.computes),
        dict(script.masses),
        None if state.unseen_lines else state.run_style,
        len(script.lines),
    )
    script.runs.append(this_run)


COMMANDS = by_name(write_dump, run, run_style, minimize, rerun)
COMMANDS |= dict.fromkeys(("neb", "neb/spin"), minimize)
COMMANDS |= dict.fromkeys(("temper", "temper/grem", "temper/npt"), temper)
COMMANDS |= dict.fromkeys(("prd", "tad", "hyper"), accelerated_run)
