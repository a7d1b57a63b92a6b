"""The commands that open dumps, and say how they are written."""

import re
from collections.abc import Iterator

from trajtemp.engines.lammps.script.model import DumpFile, Factor, Line
from trajtemp.engines.lammps.script.state import State, by_name

_YES = ("yes", "on", "true", "1")
# How many values each keyword of dump_modify takes. None is for all up to the next keyword.
_VALUES: dict[str, int | None] = {"element": None, "format": None, "thresh": 3, "colname": 2}
_VALUES |= dict.fromkeys(("sfactor", "tfactor", "unwrap", "region", "skip"), 1)
# These change nothing that is read, or the file itself shows what they change.
_VALUES |= dict.fromkeys(
    """append at balance buffer checksum compression_level delay double every every/time fileper
    first flush forces header image label mass maxfiles nfile pad pbc precision refresh scale sort
    thermo time triclinic/general types units vel binary""".split(),  # noqa: SIM905
    1,
)
_READ_COLUMNS = re.compile(
    r"id|mol|type|mass|element|[xyz]s?u?|[iv][xyz]|(omega|angmom)[xyz]|radius|diameter"
)
_OF_THE_USER = re.compile(r"([cfv]|[id]2?)_")


def dump(
    state: State,
    line: Line,
    name: str,
    group: str,
    style: str,
    every: str,
    file: str,
    *columns: str,
) -> None:
    if holds_atoms(style):
        state.dumps[name] = file
        state.script.dumps.files[file] = DumpFile(style, columns)


def holds_atoms(style: str) -> bool:
    return not re.match("image|movie|local|grid", style)


def undump(state: State, line: Line, name: str) -> None:
    if not line.doubt:
        state.dumps.pop(name, None)


def dump_modify(state: State, line: Line, name: str, *words: str) -> None:
    if state.dumps.get(name) in state.script.dumps.files:
        modify(state, line, state.dumps[name], words)


def modify(state: State, line: Line, file: str, words: tuple[str, ...]) -> None:
    """Follow the keywords of dump_modify."""
    settings = state.script.dumps
    dump = settings.files[file]
    for keyword in _keywords(words):
        match keyword:
            case ("unwrap", flag) if flag in _YES and not line.doubt:
                settings.unwrapped.add(file)
            case ("unwrap", _):
                settings.unwrapped.discard(file)
            case ("sfactor", value):
                dump.length_factor = _factor(state, line, file, value)
            case ("tfactor", value):
                dump.time_factor = _factor(state, line, file, value)
            case ("colname", column, new) if _is_disguised(dump.columns, column, new):
                dump.unreadable = line.unknown(
                    f"the column {column} is dumped under the name {new}",
                    "Mend the names in the dump, and take out this colname.",
                )
            case ("colname", column, new):
                dump.renamed[column] = new
            case ("element", *names) if not line.doubt:
                dump.elements = tuple(names)
            case ("sort", order):
                dump.is_sorted = order == "id" and not line.doubt
            case ("skip", _):
                cause = "`dump_modify skip` leaves out frames, which a DCD does not show"
                dump.uneven = line.unknown(cause, "Dump a format that stores each frame's step.")
            case ("thresh" | "region" as kind, value, *_) if value != "none":
                dump.filtered = f"{line.where}: `dump_modify {kind}` leaves atoms out of the dump"
            case (unlisted, *_) if unlisted not in _VALUES:
                dump.unreadable = line.unknown(
                    f"it is not known what `dump_modify {unlisted}` does to the numbers",
                    "If it leaves them as they are, take it out.",
                )


def _keywords(words: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Yield each keyword with its values."""
    while words:
        count = _VALUES.get(words[0])
        if words[:2] in (("thresh", "none"), ("colname", "default"), ("colname", "auto")):
            count = 1
        if count is None:
            count = next((n for n, word in enumerate(words[1:]) if word in _VALUES), len(words))
        yield words[: count + 1]
        words = words[count + 1 :]


def _factor(state: State, line: Line, file: str, value: str) -> Factor:
    def read() -> float:
        if any(file in run.dumps for run in state.script.runs):
            cause = "the dump's factor changes while it is written"
            raise line.unknown(cause, "Give --timestep.")
        if not float(value) > 0:
            raise ValueError(f"{value} is not positive")
        return float(value)

    return Factor(state.attempt(line, read), line.where)


def _is_disguised(columns: tuple[str, ...], column: str, new: str) -> bool:
    """Say whether one of LAMMPS's own columns gets the name of another, which is read."""
    if re.fullmatch(r"-?\d+", column) and 0 < abs(place := int(column)) <= len(columns):
        column = columns[place - 1 if place > 0 else place]
    if column in (new, f"{new}u") or _OF_THE_USER.match(column):
        return False
    return bool(_READ_COLUMNS.fullmatch(new))


COMMANDS = by_name(dump, dump_modify, undump)
