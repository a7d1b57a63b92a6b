"""Following a script's commands, to know its state during each run.

A command is followed, or known to be harmless. Any other makes unknown all that it could change.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cache, partial
from inspect import signature
from itertools import pairwise

import numpy as np

from trajtemp.core.errors import InputError, known
from trajtemp.core.frames import Box
from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.data_sections import read_header
from trajtemp.engines.lammps.script import fix_styles
from trajtemp.engines.lammps.script.commands import (
    atoms,
    computes,
    dumps,
    fixes,
    groups,
    masses,
    runs,
    setup,
    unfollowed,
)
from trajtemp.engines.lammps.script.log import variable_values
from trajtemp.engines.lammps.script.model import (
    Line,
    Script,
    Shape,
    Spacings,
    is_in_folder,
    is_named,
)
from trajtemp.engines.lammps.script.reader import Reader
from trajtemp.engines.lammps.script.state import ACCELERATED, Command, State

COMMANDS = setup.COMMANDS | masses.COMMANDS | atoms.COMMANDS | groups.COMMANDS | dumps.COMMANDS
COMMANDS |= fixes.COMMANDS | computes.COMMANDS | runs.COMMANDS | unfollowed.COMMANDS
COMMANDS["reset_ids"] = COMMANDS["reset_atom_ids"]

# The typed commands that take effect even though they come after the script's runs
_AFTER_RUNS = {"compute", "compute_modify", "temperature", "temp_modify", "fix", "region", "group"}
_AFTER_RUNS |= {"lattice", "labelmap", "units", "dimension", "boundary", "atom_style", "molecule"}
_WITH_ANY_SCRIPT = {"compute", "compute_modify", "temperature", "temp_modify", "region", "lattice"}
_NEVER_TYPED = {"uncompute", "thermo_style", "thermo_modify", "pair_style", "dump", "undump"}
_MOST_UNLISTED = 100  # lines before the first command, after which a file is no script
_WRONG_ARGUMENTS = (ValueError, IndexError, KeyError, ArithmeticError)


class TakesItsPlace(InputError):
    """The typed lines describe the run themselves, so a script that was not named is not used."""


def read_script(
    path: str | None,
    typed: Sequence[str],
    lattice: Spacings | None,
    trajectory: str = "",
    *,
    log: str | None = None,
    is_picked: bool = False,
) -> Script:
    """Read a script or log, then the ``typed`` lines, for which ``lattice`` may be given.

    If the script makes several systems, the name of the ``trajectory`` may tell which is meant.
    Its ``log`` tells what -var gave. If the user did not name it, it ``is_picked``.
    """
    reader = Reader(variable_values(log) if log else {})
    state = State(reader.locate)
    reader.variables.thermo_keyword = partial(thermo_keyword, state)
    if path:
        state = _dumped_part(_follow_file(state, path, reader.file(path)), trajectory)
    if is_picked and typed:
        state.lattice, state.unseen_lines = (1.0, 1.0, 1.0), None
    state.lattice = lattice or state.lattice
    has_runs, defined = bool(state.script.runs), set[tuple[str, ...]]()
    for text in typed:
        for line in reader.text(f"-c '{text}'", text):
            if is_picked and line.words[:2] not in defined:
                defined.add(line.words[:2])
                _make_room(state, line)
            _follow_typed(state, line, after_runs=has_runs)
    return replace(state.script, path=path, assumed=reader.variables.defaults_used)


def _make_room(state: State, line: Line) -> None:
    """Let a typed line mean what it would without the script, or refuse to combine the two."""
    match line.words:
        case ("group", name, *_):
            state.script.groups.pop(name, None)
        case ("fix", _, _, "ave/chunk", *_):
            pass
        case (command, *_) if command not in _WITH_ANY_SCRIPT:
            raise TakesItsPlace(f"{line.where} takes its place.")


def _follow_file(state: State, path: str, lines: Iterable[Line]) -> list[State]:
    """Return the state at the end of each of the parts that ``clear`` divides."""
    parts: list[State] = []
    followed = unlisted = 0
    has_plugins = False
    for line in lines:
        name = line.words[0]
        has_plugins |= name == "plugin"
        if line.words == ("clear",):
            parts.append(copy(state))
        if line.from_log and _is_output_of_fix(state, line):
            continue
        is_listed = name in COMMANDS or name in unfollowed.HARMLESS
        if line.from_log and not (
            is_listed or unfollowed.is_command_in_log(line, has_plugins=has_plugins)
        ):
            continue
        state.script.lines.append(line)
        if name in COMMANDS:
            followed += _follow(state, line)
            if name == "create_box":
                state.script.made_box = _made_box(state)
        elif not is_listed:
            unfollowed.unlisted(state, line)
            unlisted += 1
            if unlisted > _MOST_UNLISTED and not followed:
                break
    if not followed:
        raise InputError(
            f"{path} has no LAMMPS command that we read. --input takes a script or log."
        )
    return [*parts, state]


def _is_output_of_fix(state: State, line: Line) -> bool:
    """Some fixes begin their messages with "fix", and then comes neither a group nor a style."""
    match line.words:
        case ("fix", _, group, style, *_):
            is_group = group == "all" or group in state.script.groups
            return not (is_group or fix_styles.is_known(ACCELERATED.sub("", style)))
    return False


def _follow(state: State, line: Line) -> bool:
    """Return whether the command was understood."""
    name, *words = line.words
    command = COMMANDS[name]
    if not _takes(command, len(words)):
        if not line.from_log:  # where it is output, for LAMMPS would have stopped at it
            unfollowed.not_understood(state, line)
        return False
    try:
        command(state, line, *words)
    except _WRONG_ARGUMENTS:
        unfollowed.not_understood(state, line)
        return False
    return True


def _follow_typed(state: State, line: Line, *, after_runs: bool) -> None:
    """Use a line that was given with -c, or refuse it."""
    name, *words = line.words
    is_chunks = line.words[3:4] in (("chunk/atom",), ("ave/chunk",))
    other_compute = name == "compute" and not (computes.is_temperature(line.words) or is_chunks)
    if name not in COMMANDS or name in _NEVER_TYPED or other_compute:
        raise InputError(
            f"{line.where}: not a temperature compute, or a command that one depends on. "
            "Write it as in `compute t all temp/profile 1 1 1 x 10`."
        )
    if after_runs and name not in _AFTER_RUNS and not is_chunks:
        raise InputError(
            f"{line.where}: this would come after the script's runs, and have no effect on them. "
            "Put it in the script, or give the fact as an option."
        )
    if not _follow(state, line):
        raise InputError(f"{line.where}: an argument is missing or wrong.")
    if name == "fix" and not is_chunks:
        _use_typed_fix(state, line, words[0])


def _use_typed_fix(state: State, line: Line, name: str) -> None:
    script, fix = state.script, state.fixes[name]
    style = fix[0]
    if style in fix_styles.SHAKE or fix_styles.RIGID.fullmatch(style):
        known(script.constraint_fixes[name])
    elif style == "deform" and script.runs:
        script.runs[:] = [replace(run, fixes=(*run.fixes, fix)) for run in script.runs]
    # With no script, a box that is sheared steadily is taken to have `remap v` anyway.
    elif style != "deform" or ("remap", "v") not in pairwise(fix):
        raise InputError(
            f"{line.where}: fix {style} would not be applied, for -c takes only the fixes shake, "
            "rattle, rigid, ave/chunk and deform with `remap v`. Leave it out."
        )


@cache  # the log of a loop repeats its commands many times
def _takes(command: Command, words: int) -> bool:
    """Say whether the command takes so many words, after the state and the line."""
    try:
        signature(command).bind(*range(2 + words))
    except TypeError:  # from matching the parameters: the command has not run
        return False
    return True


def _dumped_part(parts: list[State], trajectory: str) -> State:
    """Return the part that dumps the trajectory, or else the one that dumps, or else the last."""
    files = [{file for run in part.script.runs for file in run.dumps} for part in parts]
    dumping = [part for part, dumped in zip(parts, files, strict=True) if dumped]
    placed, named = (
        [
            part
            for part, dumped in zip(parts, files, strict=True)
            if trajectory and any(fits(trajectory, file) for file in dumped)
        ]
        for fits in (is_in_folder, is_named)
    )
    chosen = placed or named or dumping or parts[-1:]
    if len(chosen) > 1:
        raise (
            chosen[0]
            .script.runs[-1]
            .line.unknown(
                "several systems are dumped, with `clear` or a new start of LAMMPS between them",
                "Give --input only the part that wrote this trajectory.",
            )
        )
    return chosen[0]


def thermo_keyword(state: State, word: str) -> float:
    """Return its value at this point of the script, or raise ValueError."""
    try:
        if word == "dt" and state.script.timestep is not None:
            return known(state.script.timestep)
        if word in ("xlat", "ylat", "zlat"):
            return known(state.lattice)["xyz".index(word[0])]
        if word in ("xlo", "ylo", "zlo"):
            return _bounds(state, word[0])[0]
        if word in ("xhi", "yhi", "zhi"):
            return _bounds(state, word[0])[1]
        if word in ("lx", "ly", "lz"):
            low, high = _bounds(state, word[1])
            return high - low
    except (InputError, KeyError) as error:
        raise ValueError(word) from error
    raise ValueError(word)


def _made_box(state: State) -> Box | None:
    with suppress(InputError, *_WRONG_ARGUMENTS):
        low, high = np.array([_bounds(state, axis) for axis in "xyz"]).T
        edges, region = np.diag(high - low), state.box
        if isinstance(region, Shape) and region.words[0] == "prism":
            x, y, _ = (1.0, 1.0, 1.0) if "box" in region.words else known(region.lattice)
            xy, xz, yz = map(float, region.words[7:10])
            edges[1, 0], edges[2, 0], edges[2, 1] = xy * x, xz * x, yz * y
        return Box.single(low, edges)
    return None


def _bounds(state: State, axis: str) -> tuple[float, float]:
    box = known(state.box)
    if box is None or state.shrink_wrapped:
        raise ValueError("the box is not known")
    if isinstance(box, str):
        with Stream(box) as stream:
            low, high = read_header(stream.peek())[f"{axis}lo {axis}hi"]
        return low, high
    if not isinstance(box, Shape) or box.words[0] not in ("block", "prism"):
        raise ValueError("the box is not made from a block")
    number = "xyz".index(axis)
    low, high = map(float, box.words[1 + 2 * number : 3 + 2 * number])
    spacing = 1.0 if "box" in box.words else known(box.lattice)[number]
    return low * spacing, high * spacing
