"""A molecule file of LAMMPS, from which a script creates molecules."""

import re
from collections.abc import Mapping

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.record import record
from trajtemp.core.stream import Stream

WRITE_DATA = "Give as --top a data file written after the molecules were added."


@record
class Template:
    """One molecule of n atoms, which are numbered from 0."""

    path: str
    types: tuple[str, ...]
    positions: Floats  # (n, 3)
    bonds: Ints  # (k, 2)
    bond_types: tuple[str, ...]
    angles: Ints  # (l, 3)
    angle_types: tuple[str, ...]
    shaken: Ints  # (c, 2) the distances that fix shake holds
    centres: Ints  # (c,) the atom that LAMMPS charges for each
    has_masses: bool  # of its own, or diameters from which they follow


def read_template(
    path: str, offsets: Mapping[str, int], numbers: Mapping[tuple[str, str], str]
) -> Template:
    """``offsets`` are added to the numbers of each kind of type; labels are looked up in
    ``numbers``. Raises ValueError, IndexError or KeyError if the file is not understood."""
    sections = _sections(path)

    def type_of(kind: str, word: str) -> str:
        if word.isdecimal():
            return str(int(word) + offsets[kind])
        return numbers[kind, word]

    def by_atom(name: str) -> list[list[str]]:
        return sorted(sections[name], key=lambda row: int(row[0]))

    def members(name: str, width: int) -> Ints:
        rows = [row[2 : 2 + width] for row in sections.get(name, [])]
        return np.array(rows, dtype=np.int64).reshape(-1, width) - 1

    shaken, centres = _shake_clusters(sections)
    return Template(
        path,
        types=tuple(type_of("atom", row[1]) for row in by_atom("Types")),
        positions=np.array([row[1:4] for row in by_atom("Coords")], dtype=np.float64),
        bonds=members("Bonds", 2),
        bond_types=tuple(type_of("bond", row[1]) for row in sections.get("Bonds", [])),
        angles=members("Angles", 3),
        angle_types=tuple(type_of("angle", row[1]) for row in sections.get("Angles", [])),
        shaken=shaken,
        centres=centres,
        has_masses="Masses" in sections or "Diameters" in sections,
    )


def _shake_clusters(sections: dict[str, list[list[str]]]) -> tuple[Ints, Ints]:
    """Each atom lists its cluster, centre first. Flag 1 marks a cluster whose angle is fixed."""
    flags = {row[0]: row[1] for row in sections.get("Shake Flags", [])}
    rows = []
    for atom, *cluster in sections.get("Shake Atoms", []):
        if flags[atom] != "0" and atom == cluster[0]:
            rows += [(atom, other, atom) for other in cluster[1:]]
            if flags[atom] == "1":
                rows.append((cluster[1], cluster[2], atom))
    table = np.array(rows, dtype=np.int64).reshape(-1, 3) - 1
    return table[:, :2], table[:, 2]


def _sections(path: str) -> dict[str, list[list[str]]]:
    """Return the rows of each section. The first line is a title, whatever it says."""
    with Stream(path) as stream:
        lines = [line.decode(errors="replace") for line in stream.lines()][1:]
    sections: dict[str, list[list[str]]] = {}
    rows: list[list[str]] = []
    for line in lines:
        words = re.sub(r"(^|\s)#.*", "", line).split()
        if words and words[0][0].isupper():
            rows = sections.setdefault(" ".join(words), [])
        elif words:
            rows.append(words)
    return sections
