"""The commands that add, remove, move or relabel atoms."""

from trajtemp.read.script.commands.setup import boundary
from trajtemp.read.script.line import Line
from trajtemp.read.script.state import ALL_GROUP_STYLES, Command, State, by_name

_SET_AFFECTS = {"type": "type", "mol": "molecule", "bond": "bonds", "angle": "bonds"}
_SET_AFFECTS |= dict.fromkeys("xyz", "region")


def create_atoms(state: State, line: Line, kind: str, *words: str) -> None:
    simple = kind.isdecimal() and not {"mol", "basis"} & set(words)
    state.record_change(line, ALL_GROUP_STYLES - {"id"}, frozenset([kind]) if simple else None)
    state.script.data = None


def replicate(state: State, line: Line, *_: str) -> None:
    state.record_change(line, ALL_GROUP_STYLES - {"type"})
    state.forget_box(line)
    state.script.data = None


def delete_atoms(state: State, line: Line, *words: str) -> None:
    # Only systems with no molecules are numbered afresh.
    styles = set((state.script.atom_style or "").split())
    molecular = styles & {"bond", "angle", "molecular", "full", "template", "bpm/sphere", "amoeba"}
    if not molecular and "compress no" not in " ".join(words):
        reset_atom_ids(state, line)


def reset_atom_ids(state: State, line: Line, *_: str) -> None:
    state.record_change(line, ["id"])
    state.script.data = None


def reset_atoms(state: State, line: Line, what: str, *_: str) -> None:
    if what == "id":
        reset_atom_ids(state, line)
    elif what == "mol":
        state.record_change(line, ["molecule"])


def change_box(state: State, line: Line, group: str, *words: str) -> None:
    if words != ("triclinic",):
        state.record_change(line, ["region"])
        state.forget_box(line)
    if "boundary" in words:
        x, y, z, *_rest = words[words.index("boundary") + 1 :]
        boundary(state, line, x, y, z)


def read_dump(state: State, line: Line, *_: str) -> None:
    state.record_change(line, ["region"])
    state.forget_box(line)
    state.step = None


def set_properties(state: State, line: Line, style: str, name: str, *words: str) -> None:
    keywords = {word.partition("/")[0] for word in words}
    state.record_change(line, [_SET_AFFECTS[word] for word in keywords & _SET_AFFECTS.keys()])
    if keywords & {"mass", "density"}:
        state.forget_masses(line, "`set`")


def changes(what: str) -> Command:
    """Return a command that does nothing but change this about the atoms."""
    return lambda state, line, *_: state.record_change(line, [what])


COMMANDS = by_name(create_atoms, replicate, delete_atoms, set=set_properties)
COMMANDS |= by_name(reset_atom_ids, reset_atoms, reset_mol_ids=changes("molecule"))
COMMANDS |= by_name(change_box, read_dump, displace_atoms=changes("region"))
COMMANDS |= by_name(create_bonds=changes("bonds"), delete_bonds=changes("bonds"))
