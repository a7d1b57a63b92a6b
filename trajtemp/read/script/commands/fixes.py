"""The commands that define fixes."""

import re
from functools import partial

from trajtemp.read.script.commands.groups import fill_group
from trajtemp.read.script.line import Line
from trajtemp.read.script.model import ConstraintFix
from trajtemp.read.script.state import ACCELERATED, STATE_CONSTRAINTS, State, by_name
from trajtemp.read.script.variables import PLACEHOLDER

ADDING_FIXES = re.compile(r"deposit|pour|gcmc|append/atoms|charge/regulation")


def fix(state: State, line: Line, name: str, group: str, style: str, *words: str) -> None:
    style = ACCELERATED.sub("", style)
    state.fixes[name] = (style, *words)
    if style == "property/atom" and "rmass" in words:
        state.forget_masses(line, "fix property/atom")
    constraint_fixes = state.script.constraint_fixes
    constraint_fixes.pop(name, None)
    if style in ("shake", "rattle") or style.startswith("rigid"):
        read = partial(_constraint_fix, state, line, group, style, words)
        constraint_fixes[name] = state.attempt(line, read)
    elif style in ("poems", "ilves", "lb/rigid/pc/sphere", PLACEHOLDER):
        constraint_fixes[name] = line.unknown(
            f"what fix {style} constrains is not read", STATE_CONSTRAINTS
        )
    elif ADDING_FIXES.search(style):
        fill_group(state, line, group, style, words)


def _constraint_fix(
    state: State, line: Line, name: str, style: str, words: tuple[str, ...]
) -> ConstraintFix:
    group = state.group(name, line)
    if "mol" in words or "infile" in words:
        raise line.unknown(f"fix {style} takes molecules from another file", STATE_CONSTRAINTS)
    if not style.startswith("rigid"):
        end = words.index("kbond") if "kbond" in words else len(words)
        return ConstraintFix(line, group, shake=words[3:end])
    if words[0] == "molecule":
        return ConstraintFix(line, group)
    if words[0] == "single":
        return ConstraintFix(line, group, bodies=(group,))
    if words[0] == "group":
        names = words[2 : 2 + int(words[1])]
        return ConstraintFix(line, group, bodies=tuple(state.group(one, line) for one in names))
    raise line.unknown(f"the bodies of fix {style} {words[0]} cannot be known", STATE_CONSTRAINTS)


def unfix(state: State, line: Line, name: str) -> None:
    state.fixes.pop(name, None)
    if state.script.constraint_fixes.pop(name, None) and line.doubt:
        state.script.constraint_fixes[name] = line.doubt


COMMANDS = by_name(fix, unfix)
