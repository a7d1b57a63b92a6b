"""The thermo keywords in a formula, such as lx, as far as the script itself sets them."""

from trajtemp.core.errors import InputError, known
from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.data_sections import read_header
from trajtemp.engines.lammps.script.model import Shape
from trajtemp.engines.lammps.script.state import State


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
