"""The commands that define temperature computes, and the chunks that some measure in."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

from trajtemp.core.errors import InputError, Unknown, suggest
from trajtemp.engines.lammps.script.fix_styles import own_temperature
from trajtemp.engines.lammps.script.model import THERMO_TEMP, Compute, Line
from trajtemp.engines.lammps.script.state import ACCELERATED, State, by_name
from trajtemp.engines.lammps.script.variables import evaluate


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


def define_chunks(state: State, line: Line, name: str, group: str, *words: str) -> None:
    region = None
    if region_name := dict(pairwise(words)).get("region"):
        region = state.attempt(line, lambda: state.region(region_name, line))
    state.script.chunks[name] = Compute(line, group, "chunk/atom", words, state.lattice, region)


def add_average(state: State, line: Line, name: str, group: str, *words: str) -> None:
    factors = (_kinetic_factor(state, word[2:], group) for word in words if word.startswith("v_"))
    factor = None if "temp" in words else next(filter(None, factors), None)
    fix = Compute(line, group, "ave/chunk", words, state.lattice, kinetic_factor=factor)
    state.script.computes[f"f_{name}"] = replace(fix, step=state.step)
    look_up_chunks(state)


def look_up_chunks(state: State) -> None:
    """LAMMPS finds them by name again at the start of each run."""
    script = state.script
    for name, one in script.computes.items():
        place = {"temp/chunk": 0, "ave/chunk": 3}.get(one.style)
        if place is None or one.deleted:
            continue
        wanted = "".join(one.words[place : place + 1])
        chunks: Compute | Unknown | None = script.chunks.get(wanted)
        if chunks is None:
            cause = f"the compute chunk/atom {wanted} is not defined"
            chunks = state.unseen_lines or one.line.unknown(cause, "Define it first.")
        script.computes[name] = replace(one, chunks=chunks)


def _kinetic_factor(state: State, variable: str, group: str) -> float | None:
    """Return c if a variable is c times a ke/atom, as in `variable temp atom c_ke/1.5`."""
    formula, energies = "", set()
    for line in state.script.lines:
        match line.words:
            case ("variable", name, "atom", text) if name == variable:
                formula = "" if line.doubt else text
            case ("compute", name, own, "ke/atom") if own in ("all", group) and not line.doubt:
                energies.add(f"c_{name}")
    with suppress(ValueError, KeyError, IndexError, ArithmeticError):
        zero, one, two = (_with_energy(formula, energies, value) for value in (0.0, 1.0, 2.0))
        if zero == 0 < one and abs(two / one - 2) < 1e-12:
            return one
    return None


def _with_energy(formula: str, energies: set[str], value: float) -> float:
    return evaluate(formula, lambda word: value if word in energies else float(word))
