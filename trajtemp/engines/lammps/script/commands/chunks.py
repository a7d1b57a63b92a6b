"""compute chunk/atom, and what measures a temperature in its chunks."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from trajtemp.core.errors import Unknown
from trajtemp.engines.lammps.script.formula import evaluate
from trajtemp.engines.lammps.script.line import Line
from trajtemp.engines.lammps.script.model import Compute
from trajtemp.engines.lammps.script.state import State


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
