"""The masses in LAMMPS's potential files. Each reader raises ValueError for another layout."""

import os
from collections.abc import Callable, Iterator

from trajtemp.core.stream import Stream

Rows = Iterator[list[str]]


def find_potential(name: str, locate: Callable[[str], str | None]) -> str | None:
    """Look where a script's other files are, and then in the folders of LAMMPS_POTENTIALS."""
    base = os.path.basename(name)
    folders = filter(None, os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep))
    for place in (name, *(os.path.join(folder, base) for folder in folders), base):
        if found := locate(place) or locate(f"{place}.gz"):
            return found
    return None


def funcfl_mass(path: str) -> float:
    """Return the mass in the file of one element that pair style eam reads."""
    with Stream(path) as stream:
        return _mass(_take(_rows(stream, titles=1), 2)[1])


def setfl_masses(path: str, *, density_for_each_pair: bool) -> dict[str, float]:
    """Return the masses by element of an eam/alloy or adp file, or of a Finnis-Sinclair one."""
    with Stream(path) as stream:
        rows = _rows(stream, titles=3)
        count, *elements = _take(rows, 1)
        if int(count) != len(elements):
            raise ValueError(f"it announces {count} elements and names {len(elements)}")
        embedding_points, _, density_points, *_ = _take(rows, 5)
        masses: dict[str, float] = {}
        for element in elements:
            masses.setdefault(element, _mass(_take(rows, 2)[1]))
            _take(rows, int(embedding_points))
            for _ in range(len(elements) if density_for_each_pair else 1):
                _take(rows, int(density_points))
        return masses


def bop_masses(path: str) -> dict[str, float]:
    with Stream(path) as stream:
        rows = _rows(stream)
        elements = [_take(rows, 3) for _ in range(int(_take(rows, 1)[0]))]
    return {name: _mass(mass) for _, mass, name, *_ in elements}


def eim_masses(path: str) -> dict[str, float]:
    with Stream(path) as stream:
        words = [word for row in _rows(stream) for word in row if word != "&"]
    entries = zip(words, words[1:], words[3:], strict=False)
    return {name: _mass(mass) for keyword, name, mass in entries if keyword == "element:"}


def meam_masses(path: str) -> dict[str, float]:
    """Read a MEAM library, whose entries start: element, lattice, neighbours, number, mass."""
    with Stream(path) as stream:
        words = [word for row in _rows(stream) for word in " ".join(row).replace("'", " ").split()]
    masses: dict[str, float] = {}
    entries = zip(words, words[1:], words[2:], words[4:], strict=False)
    for name, lattice, neighbours, mass in entries:
        if lattice[0].isalpha() and not neighbours[0].isalpha() and name not in masses:
            masses[name] = _mass(mass)
    return masses


def _rows(stream: Stream, titles: int = 0) -> Rows:
    """Yield the words of each line that has any, after so many lines of free text."""
    for number, line in enumerate(stream.lines()):
        if number >= titles and (words := line.partition(b"#")[0].decode(errors="replace").split()):
            yield words


def _take(rows: Rows, count: int) -> list[str]:
    """Return the words of as many whole lines as it takes to have ``count``."""
    words: list[str] = []
    for row in rows:
        words += row
        if len(words) >= count:
            return words
    raise ValueError("it ends early")


def _mass(word: str) -> float:
    if not 0 < float(word) < float("inf"):
        raise ValueError(f"a mass is {word}")
    return float(word)
