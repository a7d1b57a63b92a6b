"""The commands that define temperature computes."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

from trajtemp.core.errors import InputError, suggest
from trajtemp.engines.lammps.script.commands.chunks import define_chunks, look_up_chunks
from trajtemp.engines.lammps.script.fix_styles import own_temperature
from trajtemp.engines.lammps.script.line import Line
from trajtemp.engines.lammps.script.model import THERMO_TEMP, Compute
from trajtemp.engines.lammps.script.state import ACCELERATED, State, by_name


def compute(state: State, line: Line, name: str, group: str, style: str, *words: str) -> None:
    if style == "chunk/atom":
        define_chunks(state, line, name, group, *words)
    if not is_temperature(line.words):
        return
    style, region, script = ACCELERATED.sub("", style), None, state.script
    if style == "temp/region":
        region = state.attempt(line, lambda: state.region(words[0], line))
    script.computes[name] = Compute(line, group, style, words, state.lattice, region)
    look_up_chunks(state)


def add_compute_of_fix(state: State, line: Line, name: str, group: str, style: str) -> None:
    """Thermostats and barostats create a temperature compute, named after them."""
    if own := own_temperature(style):
        temperature_style, of_all = own
        state.script.computes[f"{name}_temp"] = Compute(
            line, "all" if of_all else group, temperature_style, (), state.lattice, of_fix=True
        )


def uncompute(state: State, line: Line, name: str) -> None:
    """It can still be asked for, as it was last defined."""
    computes = state.script.computes
    if name in computes and not line.doubt:
        computes[name] = replace(computes[name], deleted=True)


def look_up_regions(state: State) -> None:
    """LAMMPS finds the region of a compute by its name again at the start of each run."""
    computes = state.script.computes
    for name, one in computes.items():
        if one.region and not one.deleted and one.words:
            region = state.attempt(one.line, partial(state.region, one.words[0], one.line))
            if region is not one.region:
                computes[name] = replace(one, region=region)


def thermo_style(state: State, line: Line, *_: str) -> None:
    """It undoes every earlier thermo_modify."""
    if not line.doubt or _printed(state) != "thermo_temp":
        _print_in_thermo(state, line, "thermo_temp")


def thermo_modify(state: State, line: Line, *words: str) -> None:
    for keyword, value in pairwise(words):
        if keyword == "temp" and (not line.doubt or _printed(state) != value):
            _print_in_thermo(state, line, value)


def _printed(state: State) -> str:
    printed = (name for name, one in state.script.computes.items() if one.in_thermo)
    return next(printed, "thermo_temp")


def _print_in_thermo(state: State, line: Line, name: str) -> None:
    computes = state.script.computes
    if (before := _printed(state)) in computes:
        computes[before] = replace(computes[before], in_thermo=False)
    doubt = line.doubt
    if name not in computes and name != "thermo_temp":
        cause = f"the thermo output has the temperature {name}, whose definition is not known"
        doubt = doubt or line.unknown(cause, "Name the compute that you want with --id or -c.")
        name = "thermo_temp"
    if doubt and name not in computes:
        computes[name] = THERMO_TEMP
    if name in computes:
        computes[name] = replace(computes[name], in_thermo=doubt or True)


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
    if name not in computes:
        return
    for keyword, value in zip(words[::2], words[1::2], strict=True):
        if keyword in ("extra", "extra/dof"):
            extra = state.attempt(line, partial(float, value))
            computes[name] = replace(computes[name], extra_dof=extra, modifier=line)
        elif keyword in ("dynamic", "dynamic/dof"):
            computes[name] = replace(computes[name], recounts=value in ("yes", "on", "true", "1"))
        else:
            raise ValueError(keyword)


def is_temperature(words: tuple[str, ...]) -> bool:
    return len(words) > 3 and (words[3].partition("/")[0] == "temp" or words[3] == "viscosity/cos")


COMMANDS = by_name(compute, compute_modify, uncompute, thermo_style, thermo_modify)
COMMANDS |= by_name(temperature, temp_modify=compute_modify)  # from before there were computes
