"""From a run's script or log to the commands that set up its forces, and do nothing else.

Only commands that are listed here are passed on, so no `shell` or `python` line can be.
"""

import re
from collections.abc import Sequence

from trajtemp.core.errors import Unknown
from trajtemp.engines.lammps.script import fix_styles
from trajtemp.engines.lammps.script.commands.unfollowed import HARMLESS
from trajtemp.engines.lammps.script.interpreter import COMMANDS
from trajtemp.engines.lammps.script.log import RUN_COMMANDS
from trajtemp.engines.lammps.script.model import (
    GAP,
    GAP_BEFORE_BOX,
    GAP_WITH_RUNS,
    Line,
    Script,
    ScriptRun,
)
from trajtemp.engines.lammps.script.state import ACCELERATED

_FORCE_FIELD = re.compile(
    r"(pair|bond|angle|dihedral|improper|kspace)_(style|coeff|modify)|special_bonds|dielectric"
    r"|set|create_bonds|delete_bonds|kim|kim_init|kim_interactions|kim_param"
)
_SYSTEM = """
    units dimension boundary atom_style newton box lattice create_box create_atoms read_data
    read_restart replicate mass labelmap delete_atoms displace_atoms change_box reset_atoms
    reset_atom_ids reset_ids reset_mol_ids neighbor neigh_modify comm_modify plugin
"""
_DEFINITIONS = ("group", "region", "variable", "molecule")  # passed on if they are used

# Fixes whose forces derive from the positions, or that the force field rests on
_FIXES_KEPT = re.compile(
    r"wall/(lj93|lj126|lj1043|colloid|harmonic|morse|table|lepton|ees|region|region/ees)"
    r"|addforce|efield(/\w+)?|gravity|indent|restrain|spring(/self)?|cmap|drude|property/atom"
    r"|qeq/[\w/]+|(acks2|qtpie)/reax(ff)?|amoeba/\w+"
)
# Integrators, thermostats, constraints and output, none of which belongs in the forces
_FIXES_DROPPED = re.compile(
    r"(nve|nvt|npt|nph|rigid|langevin|temp|press|momentum|ave|store|deform|viscous|wall/reflect"
    r"|drude/transform|tgnvt|tgnpt)(/[\w/]+)?|shake|rattle|recenter|enforce2d|print|halt|balance"
    r"|heat|ehex|thermal/conductivity|viscosity|box/relax|dt/reset|vector|controller|gld|gle|gjf"
    r"|ffl|move|setforce|aveforce|planeforce|lineforce|flow/gauss|accelerate/cos|msst|nphug|nvk"
    r"|phonon|tune/kspace|reax(ff|/c)/(bonds|species)|electron/stopping"
)
_CHANGING = re.compile(
    r"\b(step|time|elapsed|elaplong|ramp|vdisplace|[sc]wiggle|[cf]_\w+|v[xyz])\b"
)
_STORE_FORCES = "Dump fx fy fz in the run, and use --configurational."


def force_commands(script: Script, runs: Sequence[ScriptRun]) -> list[Line]:
    """Return the commands that were in force during the ``runs``. Refuse if they cannot be told."""
    kept: list[Line] = []
    names: set[str] = set()  # that the commands after this one use
    fixes = _fixes_passed_on(script, runs)
    first_run = next(i for i, line in enumerate([*script.lines, None]) if not line or _moves(line))
    for place in reversed(range(runs[-1].place)):
        line = script.lines[place]
        if not _is_needed(line, names, fixes):
            continue
        line.certain()
        if place >= runs[0].place and (line.words[0] in ("fix", "unfix") or _sets_forces(line)):
            cause = "the forces change here, between two runs that were both dumped"
            raise line.unknown(cause, "Pick the last run's frames with --start.")
        _check_repeatable(line, after_a_run=place > first_run, resized=script.resized)
        names.update(line.words[1:], _names_in(line.words[1:]))
        kept.append(line)
    return kept[::-1]


def as_text(words: Sequence[str]) -> str:
    """Write a command again, for the plain processor."""
    if words[0].endswith(("_style", "_coeff")) or words[0] == "fix":
        words = [ACCELERATED.sub("", word) for word in words]
    return " ".join(
        f'"""{word}"""' if re.search(r"""[\s#$&'"]|^$""", word) else word for word in words
    )


def _moves(line: Line) -> bool:
    return line.words[0] in RUN_COMMANDS and line.words[:2] != ("run", "0")


def _sets_forces(line: Line) -> bool:
    return bool(_FORCE_FIELD.fullmatch(line.words[0]))


def _names_in(words: Sequence[str]) -> list[str]:
    """Return the variables and groups that formulas may name."""
    return [name.removeprefix("v_") for word in words for name in re.findall(r"[A-Za-z]\w*", word)]


def _is_needed(line: Line, names: set[str], fixes: set[Line]) -> bool:
    command, *words = line.words
    if command in (GAP, GAP_WITH_RUNS, GAP_BEFORE_BOX):
        return True  # which refuses
    if command not in COMMANDS and command not in HARMLESS:
        cause = f"`{command}` is not a command that we know, so it is not run"
        raise line.unknown(cause, "If the forces do not depend on it, take it out.")
    if command in ("fix", "unfix", "fix_modify"):
        return line in fixes
    if command in _DEFINITIONS:
        return bool(words) and words[0] in names
    if command == "kim":
        return words[:1] in (["init"], ["interactions"]) or words[:2] == ["param", "set"]
    return _sets_forces(line) or command in _SYSTEM.split()


def _fixes_passed_on(script: Script, runs: Sequence[ScriptRun]) -> set[Line]:
    """Return the lines that define, modify and remove the fixes that add forces."""
    lines: set[Line] = set()
    active: dict[str, Line] = {}
    during = {fix for run in runs for fix in run.fixes}
    for line in script.lines[: runs[-1].place]:
        match line.words:
            case ("fix", name, _, style, *words):
                style = ACCELERATED.sub("", style)
                if _FIXES_KEPT.fullmatch(style):
                    active[name] = line
                    lines.add(line)
                elif not _FIXES_DROPPED.fullmatch(style):
                    lasting = fix_styles.effects(style, *words) - {"box", "timestep", "constraints"}
                    if (style, *words) in during or lasting or style.startswith(("adapt", "evap")):
                        cause = f"what fix {style} does to the forces cannot be repeated in a rerun"
                        raise line.unknown(cause, _STORE_FORCES)
            case ("fix_modify", name, "energy", _) if name in active:
                lines.add(line)
            case ("unfix", name) if active.pop(name, None):
                lines.add(line)
    return lines


def _check_repeatable(line: Line, *, after_a_run: bool, resized: bool) -> None:
    command, *words = line.words
    if _runs_python(line):
        raise _refusal(line, "this needs Python code, which a rerun does not run")
    if command == "variable" and _CHANGING.search(" ".join(words[2:])):
        raise _refusal(line, f"a force depends on {words[0]}, which changes during the run")
    if command == "region" and {"move", "rotate"} & set(words):
        raise _refusal(line, f"a force depends on the region {words[0]}, which moves")
    uses_positions = (
        command in ("delete_atoms", "create_bonds")
        or (command == "set" and words[0] == "region")
        or (command == "group" and words[1] in ("region", "variable", "dynamic"))
        or (command == "fix" and words[2] == "spring/self")
        or (resized and "EDGE" in words)
    )
    if after_a_run and uses_positions:
        raise _refusal(line, "this depends on where an earlier run left the atoms")


def _runs_python(line: Line) -> bool:
    if line.words[0] == "variable":
        return line.words[2:3] == ("python",) or "py_" in " ".join(line.words[3:])
    return line.words[0] == "pair_style" and bool({"python", "mliappy", "unified"} & {*line.words})


def _refusal(line: Line, cause: str) -> Unknown:
    return line.unknown(cause, _STORE_FORCES)
