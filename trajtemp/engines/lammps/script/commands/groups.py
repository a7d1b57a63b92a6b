"""The commands that define regions and groups."""

from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import pairwise

from trajtemp.core.errors import Unknown
from trajtemp.engines.lammps.script.model import (
    Creation,
    Exchange,
    Group,
    Line,
    Shape,
    Term,
    as_group,
)
from trajtemp.engines.lammps.script.state import SELECT, State, by_name
from trajtemp.engines.lammps.script.variables import PLACEHOLDER


def region(state: State, line: Line, name: str, *words: str) -> None:
    def read() -> Shape:
        if moving := next((w for w in words if w in ("move", "rotate") or w[:2] == "v_"), None):
            cause = f"the region {name} moves or changes ({moving})"
            raise line.unknown(cause, "Only fixed regions can be applied afterwards.")
        names = words[2 : 2 + int(words[1])] if words[0] in ("union", "intersect") else ()
        members = tuple(state.region(one, line) for one in names)
        return Shape(line, words, state.lattice, state.box, members)

    if words == ("delete",) and not line.doubt:
        state.regions.pop(name, None)
        return
    for one in _meant(name, line, list(state.regions)):
        state.regions[one] = state.attempt(line, read)


def group(state: State, line: Line, name: str, style: str, *words: str) -> None:
    groups, moment = state.script.groups, len(state.script.changes)
    for one in _meant(name, line, list(groups)):
        before = as_group(one, groups.get(one, Group(one, moment)))
        if line.doubt:
            groups[one] = _unknown_group(before, line, line.doubt)
        elif style == "delete":
            groups.pop(one, None)
        elif style == "dynamic":
            cause = f"the group {one} is dynamic, so its atoms change during a run"
            remedy = "To measure the atoms in a region, use compute temp/region."
            unknown = _unknown_group(before, line, line.unknown(cause, remedy))
            groups[one] = replace(unknown, dynamic=True)
        elif before.dynamic and style == "static":
            cause = f"the group {one} keeps the atoms that it last had as a dynamic group"
            groups[one] = _unknown_group(Group(one), line, line.unknown(cause, SELECT))
        elif before.dynamic or style in ("empty", "static"):
            groups[one] = before
        elif style == "clear" or (style == "subtract" and one in words[1:]):
            # A term that adds nothing, so that it is known where the group was cleared
            groups[one] = Group(one, moment).with_term(Term(line, "clear", moment))
        elif style == "subtract":
            term = _term(state, line, before, style, words)
            groups[one] = replace(before.with_term(term), since=moment)
        else:
            groups[one] = before.with_term(_term(state, line, before, style, words))


def _meant(name: str, line: Line, defined: list[str]) -> list[str]:
    """Return the names that a command may mean, as a part of the name may not be known."""
    if not line.doubt or PLACEHOLDER not in name:
        return [name]
    pattern = name.replace(PLACEHOLDER, "*")
    return [name, *(one for one in defined if one != name and fnmatchcase(one, pattern))]


def _unknown_group(before: Group, line: Line, why: Unknown) -> Group:
    """Return a group of which nothing is known, as it may also have lost atoms."""
    term = Term(line, "unknown", 0, unknown=why)
    return Group(before.name, dynamic=before.dynamic).with_term(term)


def _term(state: State, line: Line, before: Group, style: str, words: tuple[str, ...]) -> Term:
    term = Term(line, style, len(state.script.changes), words)

    def read() -> Term:
        if not words:
            raise ValueError(f"nothing follows {style}")
        if style == "region":
            return replace(term, region=state.region(words[0], line))
        if style in ("union", "intersect", "subtract"):
            return replace(term, groups=tuple(named_group(state, word, line) for word in words))
        if style in ("type", "id", "molecule") or (style, *words) == ("include", "molecule"):
            return term
        raise line.unknown(
            f"the group {before.name} is of style {style}, which is not read", SELECT
        )

    found = state.attempt(line, read)
    return replace(term, unknown=found) if isinstance(found, Unknown) else found


def named_group(state: State, name: str, line: Line) -> Group:
    """Return the group that a command names, even if it is unknown: --group may define it."""
    try:
        return state.group(name, line)
    except Unknown as unknown:
        return as_group(name, unknown)


def declare_group(state: State, name: str) -> None:
    """Make an empty group, unless it exists, for a command that puts its new atoms in it."""
    if name != "all":
        state.script.groups.setdefault(name, Group(name, len(state.script.changes)))


def note_new_atoms(state: State, line: Line) -> None:
    """Add to the change that create_atoms or read_data has just recorded."""
    changes, (command, first, *words) = state.script.changes, line.words
    change, shape, path = changes.pop(), None, None
    if command == "read_data":
        path = None if line.doubt else state.locate(first)
        for name in (name for keyword, name in pairwise(words) if keyword == "group"):
            declare_group(state, name)
    elif words[:1] == ["region"] and "mol" not in words:
        found = state.attempt(line, lambda: state.region(words[1], line))
        shape = None if isinstance(found, Unknown) else found
    changes.append(Creation(line, change.affects, change.types, shape, path))


def fill_group(state: State, line: Line, group: str, style: str, words: tuple[str, ...]) -> None:
    """Note that a fix, with these words after its style, adds or removes atoms."""
    joins: list[tuple[str, str | None]] = [] if style == "append/atoms" else [(group, None)]
    if style in ("gcmc", "charge/regulation"):
        joins += [(name, None) for keyword, name in pairwise(words) if keyword == "group"]
        for keyword, kind, name in zip(words, words[1:], words[2:], strict=False):
            if keyword == "grouptype":
                joins.append((name, kind))
    for name, _ in joins:
        if name != group:
            declare_group(state, name)
    exchange = Exchange(
        line,
        frozenset(),
        _inserted_types(style, words),
        words=(style, *words),
        group="all" if style == "charge/regulation" else group,
        adds=style != "evaporate",
        removes=style not in ("deposit", "pour", "append/atoms"),
        reuses_ids=("id", "next") not in pairwise(words),
        joins=tuple(joins),
        joins_known=style in ("deposit", "pour", "gcmc") and not line.doubt,
    )
    state.script.changes.append(exchange)


def _inserted_types(style: str, words: tuple[str, ...]) -> frozenset[str] | None:
    """Return the type of the atoms that a fix adds, unless it may add several."""
    place = {"deposit": 1, "pour": 1, "gcmc": 3}.get(style)
    if place is None or "mol" in words or len(words) <= place or PLACEHOLDER in words[place]:
        return None
    return frozenset([words[place]])


COMMANDS = by_name(region, group)
