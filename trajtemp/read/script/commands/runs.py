"""The commands that run the system and dump it."""

import re
from itertools import pairwise

from trajtemp.read.script.commands.fixes import ADDING_FIXES
from trajtemp.read.script.line import Line
from trajtemp.read.script.model import ScriptRun
from trajtemp.read.script.state import ALL_GROUP_STYLES, State, by_name
from trajtemp.read.script.variables import PLACEHOLDER

BOX_FIXES = re.compile(r"npt|nph|deform|press/|box/relax|msst|bocs|qbmsst")
_TYPE_FIXES = re.compile(r"atom/swap|bond/(create|react)|sgcmc|neighbor/swap|^set$")


def dump(
    state: State, line: Line, name: str, group: str, style: str, every: str, file: str, *_: str
) -> None:
    if not re.match("image|movie|local|grid", style):
        state.dumps[name] = file


def dump_modify(state: State, line: Line, name: str, *words: str) -> None:
    if ("unwrap", "yes") in pairwise(words) and name in state.dumps and not line.doubt:
        state.script.dumps.unwrapped.add(state.dumps[name])


def undump(state: State, line: Line, name: str) -> None:
    if not line.doubt:
        state.dumps.pop(name, None)


def write_dump(state: State, line: Line, group: str, style: str, file: str, *_: str) -> None:
    _record_run(state, line, (file,))


def run(state: State, line: Line, steps: str, *words: str) -> None:
    _record_run(state, line, tuple(state.dumps.values()))
    if state.step is None or line.doubt or not steps.isdecimal():
        state.step = None
    elif "upto" in words:
        state.step = int(steps)
    else:
        state.step += int(steps)
    styles = [style for style, *_ in state.fixes.values()]
    if steps != "0":
        retyped = any(map(_TYPE_FIXES.search, styles))
        state.record_change(line, ["region", "type"] if retyped else ["region"])
        if any(map(ADDING_FIXES.search, styles)):
            state.record_change(line, ALL_GROUP_STYLES)
    resized = steps != "0" and any(map(BOX_FIXES.search, styles))
    state.script.resized |= resized
    if state.shrink_wrapped or resized:
        state.forget_box(line)


def run_style(state: State, line: Line, style: str, *_: str) -> None:
    state.run_style = None if line.doubt else style


def minimize(state: State, line: Line, *_: str) -> None:
    run(state, line, PLACEHOLDER)


def _record_run(state: State, line: Line, dumps: tuple[str, ...]) -> None:
    script = state.script
    timestep, fixes = script.timestep, tuple(state.fixes.values())
    if any(style == "dt/reset" for style, *_ in fixes):
        timestep = line.unknown("fix dt/reset varies the time step", "Dump with `time yes`.")
    this_run = ScriptRun(
        line,
        len(script.changes),
        state.step,
        timestep,
        tuple(script.constraint_fixes.values()),
        fixes,
        dumps,
        dict(script.groups),
        dict(script.computes),
        dict(script.masses),
        None if state.unseen_lines else state.run_style,
    )
    script.runs.append(this_run)


COMMANDS = by_name(dump, dump_modify, undump, write_dump, run, run_style, minimize)
