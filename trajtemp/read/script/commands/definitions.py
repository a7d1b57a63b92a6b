"""The commands that define regions, groups, fixes and computes."""

import re
from dataclasses import replace
from functools import partial

from trajtemp.errors import InputError, known, suggest
from trajtemp.read.script.model import Compute, ConstraintFix, Group, Line, Shape, Term
from trajtemp.read.script.state import ACCELERATED, SELECT, State, by_name
from trajtemp.read.script.variables import PLACEHOLDER

ADDING_FIXES = re.compile(r"deposit|pour|gcmc|append/atoms|charge/regulation")
_STATE_IT = "State the constraints with --constraints, --shake or --rigid."


def region(state: State, line: Line, name: str, *words: str) -> None:
    def read() -> Shape:
        if moving := next((w for w in words if w in ("move", "rotate") or w[:2] == "v_"), None):
            cause = f"the region {name} moves or changes ({moving})"
            raise line.unknown(cause, "Only fixed regions can be applied afterwards.")
        names = words[2 : 2 + int(words[1])] if words[0] in ("union", "intersect") else ()
        members = tuple(state.region(one, line) for one in names)
        return Shape(line, words, state.lattice, state.box, members)

    state.regions[name] = state.attempt(line, read)


def group(state: State, line: Line, name: str, style: str, *words: str) -> None:
    groups, moment = state.script.groups, len(state.script.changes)

    def read() -> Group:
        if style in ("clear", "delete"):
            return ()
        if style == "empty":
            return known(groups.get(name, ()))
        term = Term(line, style, moment, words)
        if style == "region":
            term = replace(term, region=state.region(words[0], line))
        elif style in ("union", "intersect", "subtract"):
            term = replace(term, groups=tuple(state.group(word, line) for word in words))
        elif style not in ("type", "id", "molecule"):
            raise line.unknown(f"the group {name} is of style {style}, which is not read", SELECT)
        return (*known(groups.get(name, ())), term)

    groups[name] = state.attempt(line, read)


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
        constraint_fixes[name] = line.unknown(f"what fix {style} constrains is not read", _STATE_IT)
    elif ADDING_FIXES.search(style) and group != "all":
        cause = f"fix {style} adds atoms to the group {group} during the run"
        state.script.groups[group] = line.unknown(cause, SELECT)


def _constraint_fix(
    state: State, line: Line, name: str, style: str, words: tuple[str, ...]
) -> ConstraintFix:
    group = state.group(name, line)
    if "mol" in words or "infile" in words:
        raise line.unknown(f"fix {style} takes molecules from another file", _STATE_IT)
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
    raise line.unknown(f"the bodies of fix {style} {words[0]} cannot be known", _STATE_IT)


def unfix(state: State, line: Line, name: str) -> None:
    state.fixes.pop(name, None)
    if state.script.constraint_fixes.pop(name, None) and line.doubt:
        state.script.constraint_fixes[name] = line.doubt


def compute(state: State, line: Line, name: str, group: str, style: str, *words: str) -> None:
    if not is_temperature(line.words):
        return
    style, region, script = ACCELERATED.sub("", style), None, state.script
    if style == "temp/region":
        region = state.attempt(line, lambda: state.region(words[0], line))
    script.computes[name] = Compute(line, group, style, words, state.lattice, region)


def temperature(state: State, line: Line, name: str, group: str, style: str, *words: str) -> None:
    """The command that came before ``compute temp``."""
    style = "temp" if style == "full" else f"temp/{style}"
    line = replace(line, words=("compute", name, group, style, *words))
    compute(state, line, *line.words[1:])


def compute_modify(state: State, line: Line, name: str, *words: str) -> None:
    computes = state.script.computes
    name = "thermo_temp" if name == "default" else name
    if name == "thermo_temp" and name not in computes:
        temperature(state, line, name, "all", "full")
    if name not in computes and line.from_command_line:
        raise InputError(f"{line.where}: there is no compute {name}.{suggest(name, computes)}")
    for keyword, value in zip(words[::2], words[1::2], strict=True):
        if keyword in ("extra", "extra/dof") and name in computes:
            extra = state.attempt(line, partial(float, value))
            computes[name] = replace(computes[name], extra_dof=extra, modifier=line)
        elif keyword not in ("extra", "extra/dof", "dynamic", "dynamic/dof"):
            raise ValueError(keyword)


def is_temperature(words: tuple[str, ...]) -> bool:
    return len(words) > 3 and words[3].partition("/")[0] == "temp"


COMMANDS = by_name(region, group, fix, unfix, compute, compute_modify)
COMMANDS |= by_name(temperature, temp_modify=compute_modify)  # from before there were computes
