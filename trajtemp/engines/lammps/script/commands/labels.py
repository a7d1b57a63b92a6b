"""The command that gives names to types."""

from trajtemp.engines.lammps.script.line import Line
from trajtemp.engines.lammps.script.state import State, by_name


def labelmap(state: State, line: Line, kind: str, *words: str) -> None:
    if kind == "clear":
        state.type_numbers.clear()
    if kind not in ("atom", "bond", "angle") or line.doubt:
        return
    for number, label in zip(words[::2], words[1::2], strict=True):
        state.type_numbers[kind, label] = number
        if kind == "atom":
            state.script.labels |= {number: label, label: number}


COMMANDS = by_name(labelmap)
