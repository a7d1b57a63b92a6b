"""The command that reads a molecule file."""

from trajtemp.engines.lammps.script.line import Line
from trajtemp.engines.lammps.script.state import State, by_name
from trajtemp.engines.lammps.script.template import WRITE_DATA, Template, read_template

_OFFSET_KEYWORDS = {"toff": "atom", "boff": "bond", "aoff": "angle"}
_ARGUMENTS = {"offset": 5, "toff": 1, "boff": 1, "aoff": 1, "doff": 1, "ioff": 1, "scale": 1}


def molecule(state: State, line: Line, name: str, file: str, *words: str) -> None:
    def read() -> Template:
        offsets, rest = dict.fromkeys(_OFFSET_KEYWORDS.values(), 0), list(words)
        while rest:
            keyword, *rest = rest
            if keyword not in _ARGUMENTS:
                raise line.unknown(f"the template {name} has several molecules", WRITE_DATA)
            if keyword == "offset":
                offsets = dict(zip(offsets, map(int, rest), strict=False))
            elif keyword in _OFFSET_KEYWORDS:
                offsets[_OFFSET_KEYWORDS[keyword]] = int(rest[0])
            rest = rest[_ARGUMENTS[keyword] :]
        if not (path := state.locate(file)):
            raise line.unknown(
                f"the molecule file {file} is not found", "Put it beside the script."
            )
        try:
            return read_template(path, offsets, state.type_numbers)
        except (ValueError, IndexError, KeyError):
            raise line.unknown(f"the molecule file {file} cannot be read", WRITE_DATA) from None

    state.script.templates[name] = state.attempt(line, read)


COMMANDS = by_name(molecule)
