"""The commands that are not followed: those that are harmless, and what the others may change."""

import re
from dataclasses import replace

from trajtemp.core.errors import Unknown
from trajtemp.engines.lammps.script.commands import runs
from trajtemp.engines.lammps.script.model import GAP, GAP_BEFORE_BOX, GAP_WITH_RUNS, Line
from trajtemp.engines.lammps.script.state import FACTS, SELECT, State, by_name
from trajtemp.engines.lammps.script.variables import PLACEHOLDER

# They change nothing that a temperature is worked out from, unless another table follows them.
_HARMLESS_BY_SUBJECT = {
    "forces": """angle_coeff angle_style bond_coeff bond_style dielectric dihedral_coeff
        dihedral_style improper_coeff improper_style kspace_modify kspace_style pair_modify
        special_bonds fix_modify""",
    "speed": """accelerator atom_modify balance box comm_modify comm_style communicate neigh_modify
        neighbor newton package processors suffix timer""",
    "output": """angle_write bond_write dihedral_write pair_write echo group2ndx info log print
        region2vmd restart thermo write_coeff write_molecule""",
    "shown by the frames": "velocity reset_image_flags",
    "definitions": "dipole min_modify min_style shape message plugin",
    "leaving the system as it was": """dynamical_matrix dynamical_matrix/kk third_order
        third_order/kk fitpod geturl kim_param kim_property kim_query""",
    # The reader follows these in a script, and a log shows the commands that they lead to.
    "flow": "include jump label next partition python quit shell variable if",
}
HARMLESS = frozenset(" ".join(_HARMLESS_BY_SUBJECT.values()).split())

# What is in doubt if a command that is followed cannot be understood. For others, everything is.
_SET_BY = {
    "units": ("units", "timestep"),
    "timestep": ("timestep",),
    "reset_timestep": ("step",),
    "group": ("groups",),
    "labelmap": ("masses", "groups", "constraints"),
    "fix": ("constraints",),
    "unfix": ("constraints",),
    "change_box": ("box", "atoms"),
    **dict.fromkeys(("mass", "pair_style", "pair_coeff", "atom_style"), ("masses",)),
    **dict.fromkeys(("compute", "temperature", "uncompute", "undump", "dump_modify"), ()),
    **dict.fromkeys(("thermo_style", "thermo_modify", "write_data", "write_restart"), ()),
}


def not_understood(state: State, line: Line) -> None:
    """Make unknown what a command would have set, had its arguments been right."""
    name, script = line.words[0], state.script
    cause = f"this {name} command is not understood"
    if line.doubt:
        cause = f"this {name} command cannot be known without the log"
    unknown = line.doubt or line.unknown(cause, "Mend it.")
    match line.words:
        case ("dimension", *_):
            script.dim = unknown
        case ("boundary", *_):
            script.periodic, state.shrink_wrapped = None, True
        case ("run_style", *_):
            state.run_style = None
        case ("region", region, *_):
            state.regions[region] = unknown
        case ("dump", dump, *_):
            state.dumps[dump] = PLACEHOLDER
        case ("run" | "write_dump", *_):
            runs.run(state, line, PLACEHOLDER)
        case ("compute_modify" | "temp_modify", compute, *_):
            if compute in script.computes:
                script.computes[compute] = replace(script.computes[compute], extra_dof=unknown)
        case _ if name in _SET_BY:
            state.make_unknown(line, cause, _SET_BY[name])
        case _:
            _forget_everything(state, line, cause)


def is_command_in_log(line: Line, *, has_plugins: bool) -> bool:
    """Tell a command that is in no table from output, which is prose and seldom starts a_b."""
    name = r"[a-z][\w/]*" if has_plugins else r"[a-z]+(_[a-z0-9]+)+"
    is_prose = any(re.search(r"[=:,]|\.$", word) for word in line.words)
    return bool(re.fullmatch(name, line.words[0])) and not (is_prose or line.indented)


def unlisted(state: State, line: Line) -> None:
    name = line.words[0]
    if name == PLACEHOLDER:
        cause = "the command here is a variable, whose value only the log shows"
    else:
        cause = f"`{name}` is not a command that we know, so it may change anything"
    _forget_everything(state, line, cause)


def _forget_everything(state: State, line: Line, cause: str) -> None:
    doubt = line.unknown(cause, "If it changes nothing that matters here, take it out.")
    state.make_unknown(replace(line, doubt=doubt), cause, _changeable(state))
    state.unseen_lines = doubt


def _changeable(state: State) -> set[str]:
    """The units are fixed once there is a box, and until then there is no box to change."""
    return set(FACTS) - ({"box", "atoms"} if state.box is None else {"units"})


def unseen_lines(state: State, line: Line) -> None:
    """Note that some lines cannot be read, which may have set or constrained anything."""
    assert line.doubt
    script, doubt = state.script, line.doubt
    # Bonds and molecules matter to constraints and groups only, and those become unknown.
    facts = _changeable(state) - {"atoms", "constraints"}
    state.make_unknown(line, _cause(line, doubt), facts)
    state.record_change(line, ["region", "id"])
    state.unseen_lines = script.constraint_fixes[GAP] = doubt
    if state.dumps:
        runs.run(state, line, PLACEHOLDER)


def _cause(line: Line, doubt: Unknown) -> str:
    return str(doubt).removeprefix(f"{line.where}: ").rpartition(". ")[0]


def unseen_runs(state: State, line: Line) -> None:
    """Note that what cannot be read may have dumped runs of its own, too."""
    state.dumps[GAP] = GAP
    unseen_lines(state, line)
    del state.dumps[GAP]


def unseen_settings(state: State, line: Line) -> None:
    """Note that a log begins before the box is made, but perhaps after the first settings."""
    assert line.doubt
    state.unseen_lines = state.lattice = line.doubt
    state.make_unknown(line, _cause(line, line.doubt), ["units", "timestep"])


def mdi(state: State, line: Line, mode: str, *_: str) -> None:
    if mode not in ("connect", "exit"):
        server(state, line)


def server(state: State, line: Line, *_: str) -> None:
    cause = "another program drives LAMMPS from here"
    doubt = line.unknown(cause, "Leave out --input, and give the facts as options.")
    unseen_runs(state, replace(line, doubt=doubt))


def ndx2group(state: State, line: Line, file: str, *names: str) -> None:
    unknown = line.unknown(f"ndx2group fills groups from {file}", SELECT)
    state.script.groups |= dict.fromkeys(names or state.script.groups, unknown)


COMMANDS = by_name(mdi, server, ndx2group)
COMMANDS |= {GAP: unseen_lines, GAP_WITH_RUNS: unseen_runs, GAP_BEFORE_BOX: unseen_settings}
