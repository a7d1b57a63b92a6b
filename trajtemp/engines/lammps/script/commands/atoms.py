"""The commands that add, remove, move or relabel atoms."""

from trajtemp.engines.lammps.script.commands import mass_tables, saved
from trajtemp.engines.lammps.script.commands.groups import note_new_atoms
from trajtemp.engines.lammps.script.commands.mass_tables import atoms_have_own_masses
from trajtemp.engines.lammps.script.commands.setup import boundary
from trajtemp.engines.lammps.script.model import Line, Replication
from trajtemp.engines.lammps.script.state import ALL_GROUP_STYLES, Command, State, by_name

_SET_AFFECTS = {"type": "type", "mol": "molecule", "bond": "bonds", "angle": "bonds"}
_SET_AFFECTS |= dict.fromkeys("xyz", "region")


def create_atoms(state: State, line: Line, kind: str, *words: str) -> None:
    simple = kind.isdecimal() and not {"mol", "basis"} & set(words)
    mass_tables.atoms_created(state, line, kind if simple else None)
    state.record_change(line, ALL_GROUP_STYLES - {"id"}, frozenset([kind]) if simple else None)
    note_new_atoms(state, line)
    _leave_data_file(state, line)


def replicate(state: State, line: Line, *words: str) -> None:
    script, history = state.script, state.script.mass_history
    # Copies of the data file's atoms can be made if nothing but their places has changed.
    since_data = script.changes[script.data_moment :]
    evaporated = any(fix[0] == "evaporate" for run in script.runs for fix in run.fixes)
    only_moved = all(change.affects <= {"region"} for change in since_data)
    unchanged = only_moved and not (evaporated or history.atoms_deleted)
    plain = len(words) >= 3 and all(map(str.isdecimal, words[:3])) and set(words[3:]) <= {"bbox"}
    state.record_change(line, ALL_GROUP_STYLES - {"type"})
    state.forget_box(line)
    if script.data and unchanged and plain and not line.doubt:
        copies = tuple(map(int, words[:3]))
        history.replication = Replication(script.data, copies, len(script.changes))
        script.data = None
    else:
        _leave_data_file(state, line)


def delete_atoms(state: State, line: Line, *words: str) -> None:
    state.script.mass_history.atoms_deleted = True
    # Only systems with no molecules are numbered afresh, unless that is asked for.
    styles = set((state.script.atom_style or "").split())
    molecular = styles & {"bond", "angle", "molecular", "full", "template", "bpm/sphere", "amoeba"}
    options = " ".join(words)
    if "condense yes" in options or not (molecular or "compress no" in options):
        reset_atom_ids(state, line)


def reset_atom_ids(state: State, line: Line, *_: str) -> None:
    state.record_change(line, ["id"])
    if path := _data_file(state):
        state.script.mass_history.renumbered.add(path)
    _leave_data_file(state, line)


def _data_file(state: State) -> str | None:
    """Return the data file that the atoms came from, even if others have been added since."""
    for change in reversed(state.script.changes):
        if change.line.words[0] == "read_data":
            return state.locate(change.line.words[1])
    return None


def _leave_data_file(state: State, line: Line) -> None:
    """Note that the data file no longer lists the atoms. Its masses by type still hold."""
    script = state.script
    if _data_file(state) and atoms_have_own_masses(state):
        mass_tables.data_file_left(state, line)
    script.data = script.mass_history.replication = None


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
    mass_tables.properties_set(state, line, style, name, words)


def changes(what: str) -> Command:
    """Return a command that does nothing but change this about the atoms."""
    return lambda state, line, *_: state.record_change(line, [what])


COMMANDS = by_name(create_atoms, replicate, delete_atoms, set=set_properties)
COMMANDS |= by_name(reset_atom_ids, reset_atoms, reset_mol_ids=changes("molecule"))
COMMANDS |= by_name(change_box, read_dump, displace_atoms=changes("region"))
COMMANDS |= by_name(create_bonds=changes("bonds"), delete_bonds=changes("bonds"))
COMMANDS |= saved.COMMANDS
