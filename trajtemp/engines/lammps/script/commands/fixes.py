"""The commands that define fixes, and what those do during a run."""

from functools import partial

from trajtemp.engines.lammps.script import fix_styles
from trajtemp.engines.lammps.script.commands import mass_tables
from trajtemp.engines.lammps.script.commands.computes import (
    add_average,
    add_compute_of_fix,
    uncompute,
)
from trajtemp.engines.lammps.script.commands.groups import fill_group, named_group
from trajtemp.engines.lammps.script.model import ConstraintFix, Line, UnlistedConstraints
from trajtemp.engines.lammps.script.state import (
    ACCELERATED,
    ALL_GROUP_STYLES,
    STATE_CONSTRAINTS,
    State,
    by_name,
)
from trajtemp.engines.lammps.script.variables import PLACEHOLDER

_TYPE_KINDS = {"b": "bond", "a": "angle", "t": "atom"}  # of fix shake's selectors


def fix(state: State, line: Line, name: str, group: str, style: str, *words: str) -> None:
    style = ACCELERATED.sub("", style)
    state.fixes[name] = (style, *words)
    add_compute_of_fix(state, line, name, group, style)
    if style == "ave/chunk":
        add_average(state, line, name, group, *words)
    effects = fix_styles.effects(style, *words)
    cause = f"what fix {style} does is not followed"
    if not fix_styles.is_known(style):
        cause = f"the fix style {style} is not known"
    if style == PLACEHOLDER and line.doubt:
        cause = "the style of this fix is in a variable whose value is not known"

    if style == "property/atom" and "rmass" in words:
        state.forget_masses(line, "fix property/atom")
    elif "masses" in effects:
        state.make_unknown(line, f"{cause}, and it may change masses", ["masses"])
    if "timestep" in effects and style != "dt/reset":  # each run looks for that one
        state.make_unknown(line, f"{cause}, and it may change the time step", ["timestep"])
    if "new atoms" in effects:
        mass_tables.atoms_inserted(state, line, style, words)
    if "new atoms" in effects or style == "evaporate":
        fill_group(state, line, group, style, words)

    constraint_fixes = state.script.constraint_fixes
    constraint_fixes.pop(name, None)
    if style in fix_styles.SHAKE:
        constraint_fixes[name] = state.attempt(line, partial(_shake, state, line, group, words))
    elif fix_styles.RIGID.fullmatch(style):
        constraint_fixes[name] = state.attempt(line, partial(_rigid, state, line, group, words))
    elif "constraints" in effects:
        cause += ", and it may remove degrees of freedom"
        constraint_fixes[name] = line.unknown(cause, STATE_CONSTRAINTS)


def _shake(state: State, line: Line, group: str, words: tuple[str, ...]) -> ConstraintFix:
    """A label stands for the number that it has now. A data file's are looked up later."""
    if "template" in (state.script.atom_style or "").split():
        cause = "the bonds of atom style template are not read, and this fix holds some"
        raise UnlistedConstraints(str(line.unknown(cause, STATE_CONSTRAINTS)))
    selectors, kind = [], ""
    for word in words[3:]:
        if word in ("mol", "kbond", "store"):
            break
        if word in ("b", "a", "t", "m"):
            kind = _TYPE_KINDS.get(word, "")
        selectors.append(state.type_numbers.get((kind, word), word))
    return ConstraintFix(line, named_group(state, group, line), shake=tuple(selectors))


def _rigid(state: State, line: Line, name: str, words: tuple[str, ...]) -> ConstraintFix:
    group = named_group(state, name, line)
    if "infile" in words:
        cause = "this fix takes the inertia of its bodies from another file"
        raise line.unknown(cause, STATE_CONSTRAINTS)
    if words[0] == "molecule":
        return ConstraintFix(line, group)
    if words[0] == "single":
        return ConstraintFix(line, group, bodies=(group,))
    if words[0] == "group":
        names = words[2 : 2 + int(words[1])]
        return ConstraintFix(
            line, group, bodies=tuple(named_group(state, one, line) for one in names)
        )
    cause = f"the bodies of a rigid fix of style {words[0]} cannot be known"
    raise UnlistedConstraints(str(line.unknown(cause, STATE_CONSTRAINTS)))


def unfix(state: State, line: Line, name: str) -> None:
    if not line.doubt:
        uncompute(state, line, f"f_{name}")
        removed = state.fixes.pop(name, ("",))
        if removed[0] == "dt/reset":
            state.make_unknown(line, "fix dt/reset leaves its last time step behind", ["timestep"])
    if state.script.constraint_fixes.pop(name, None) and line.doubt:
        state.script.constraint_fixes[name] = line.doubt


def record_steps(state: State, line: Line) -> None:
    """Note what a run of one step or more changes, with the fixes that are in force."""
    effects = {effect for fix in state.fixes.values() for effect in fix_styles.effects(*fix)}
    state.record_change(line, {"region"} | effects & {"type", "molecule", "bonds"})
    if "new atoms" in effects:
        state.record_change(line, ALL_GROUP_STYLES)
    if "box" in effects:
        state.script.resized = True
        state.forget_box(line)


COMMANDS = by_name(fix, unfix)
