"""The commands that define regions and groups."""

from dataclasses import replace

from trajtemp.errors import known
from trajtemp.read.script.groups import Group, Shape, Term
from trajtemp.read.script.line import Line
from trajtemp.read.script.state import SELECT, State, by_name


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


def fill_group(state: State, line: Line, group: str, style: str, words: tuple[str, ...]) -> None:
    """Note that a fix, with these words after its style, adds atoms to its group."""
    if group != "all":
        cause = f"fix {style} adds atoms to the group {group} during the run"
        state.script.groups[group] = line.unknown(cause, SELECT)


COMMANDS = by_name(region, group)
