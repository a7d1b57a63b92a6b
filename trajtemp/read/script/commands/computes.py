"""The commands that define temperature computes."""

from dataclasses import replace
from functools import partial

from trajtemp.errors import InputError, suggest
from trajtemp.read.script.line import Line
from trajtemp.read.script.model import Compute
from trajtemp.read.script.state import ACCELERATED, State, by_name


def compute(state: State, line: Line, name: str, group: str, style: str, *words: str) -> None:
    if not is_temperature(line.words):
        return
    style, region, script = ACCELERATED.sub("", style), None, state.script
    if style == "temp/region":
        region = state.attempt(line, lambda: state.region(words[0], line))
    script.computes[name] = Compute(line, group, style, words, state.lattice, region)


def temperature(state: State, line: Line, name: str, group: str, style: str, *words: str) -> None:
    """The command that came before ``compute temp``."""
    style = "temp" if style == "full" else f"temp/{style}"
    line = replace(line, words=("compute", name, group, style, *words))
    compute(state, line, *line.words[1:])


def compute_modify(state: State, line: Line, name: str, *words: str) -> None:
    computes = state.script.computes
    name = "thermo_temp" if name == "default" else name
    if name == "thermo_temp" and name not in computes:
        temperature(state, line, name, "all", "full")
    if name not in computes and line.from_command_line:
        raise InputError(f"{line.where}: there is no compute {name}.{suggest(name, computes)}")
    for keyword, value in zip(words[::2], words[1::2], strict=True):
        if keyword in ("extra", "extra/dof") and name in computes:
            extra = state.attempt(line, partial(float, value))
            computes[name] = replace(computes[name], extra_dof=extra, modifier=line)
        elif keyword not in ("extra", "extra/dof", "dynamic", "dynamic/dof"):
            raise ValueError(keyword)


def is_temperature(words: tuple[str, ...]) -> bool:
    return len(words) > 3 and words[3].partition("/")[0] == "temp"


COMMANDS = by_name(compute, compute_modify)
COMMANDS |= by_name(temperature, temp_modify=compute_modify)  # from before there were computes
