"""Following a script's commands, to know its state during each run."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from inspect import signature

from trajtemp.errors import InputError
from trajtemp.read.script.commands import atoms, computes, fixes, groups, masses, runs, setup
from trajtemp.read.script.groups import Spacings
from trajtemp.read.script.line import Line
from trajtemp.read.script.model import Script
from trajtemp.read.script.reader import Reader
from trajtemp.read.script.state import Command, State

# By name. Those of a file that are not here are skipped.
COMMANDS = setup.COMMANDS | masses.COMMANDS | atoms.COMMANDS | groups.COMMANDS
COMMANDS |= fixes.COMMANDS | computes.COMMANDS | runs.COMMANDS


def read_script(path: str | None, typed: Sequence[str], lattice: Spacings | None) -> Script:
    """Read a script or log, then the ``typed`` lines, for which ``lattice`` may be given."""
    reader = Reader()
    state = State(reader.locate)
    if path and not _follow(state, reader.file(path)):
        raise InputError(
            f"{path} has no LAMMPS command that we read. --input takes a script or log."
        )
    state.lattice = lattice or state.lattice
    for text in typed:
        _follow(state, reader.text(f"-c '{text}'", text))
    return replace(_dumped_part(state), path=path, assumed=reader.variables.defaults_used)


def _follow(state: State, lines: Iterable[Line]) -> int:
    """Return how many of the lines were commands that matter."""
    followed = 0
    for line in lines:
        name, *words = line.words
        command = COMMANDS.get(name)
        other_compute = name == "compute" and not computes.is_temperature(line.words)
        if line.from_command_line and (not command or other_compute):
            raise InputError(
                f"{line.where}: not a temperature compute, or a command that one depends on. "
                "Write it as in `compute t all temp/profile 1 1 1 x 10`."
            )
        if not command:
            continue
        try:
            _check_arity(command, len(words))
            command(state, line, *words)
            followed += 1
        except ValueError as error:  # in a log, some output looks like a command
            if line.from_command_line:
                raise InputError(f"{line.where}: an argument is missing or wrong.") from error
    return followed


@cache  # the log of a loop repeats its commands many times
def _check_arity(command: Command, words: int) -> None:
    """Raise ValueError unless the command takes so many words, after the state and the line."""
    try:
        signature(command).bind(*range(2 + words))
    except TypeError as error:  # from matching the parameters: the command has not run
        raise ValueError(error) from None


def _dumped_part(state: State) -> Script:
    """Of the parts that ``clear`` divides, return the one that dumps, or else the last."""
    dumping = [part for part in (*state.earlier, state.script) if any(r.dumps for r in part.runs)]
    if len(dumping) > 1:
        last_run = dumping[0].runs[-1]
        raise last_run.line.unknown(
            "the script dumps several systems, with `clear` between them",
            "Give --input only the part that wrote this trajectory.",
        )
    return dumping[0] if dumping else state.script
