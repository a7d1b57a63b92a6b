"""A CP2K input or restart file, as far as it bears on the temperature."""

import re
from collections import defaultdict

import numpy as np

from trajtemp.core.arrays import Floats, Mask
from trajtemp.core.box import edges_from_cosines
from trajtemp.core.units import unit_size

Rows = list[list[str]]


class Cp2kInput:
    """Raises ValueError for one that uses the preprocessor, or whose sections do not close."""

    def __init__(self, text: str) -> None:
        # The parameter and the lines of each section, by its path
        self._sections: dict[str, list[tuple[str, Rows]]] = defaultdict(list)
        path: list[str] = []
        for line in text.splitlines():
            if not (words := re.split(r"[#!]", line)[0].split()):
                continue
            first = words[0].upper()
            if first[0] == "@" or "$" in line.partition("#")[0]:
                raise ValueError("it uses the preprocessor")
            if first.startswith("&END") and path:
                path.pop()
            elif first[0] == "&":
                path.append(first[1:])
                self._sections["/".join(path)].append((" ".join(words[1:]), []))
            elif path:
                self._sections["/".join(path)][-1][1].append(words)
        if path:
            raise ValueError("it is cut off")

    def value(self, path: str, *keywords: str) -> list[str] | None:
        """Return the words after a keyword of the first such section."""
        sections = self._sections.get(path)
        return _value(sections[0][1], *keywords) if sections else None

    @property
    def project(self) -> str:
        return (self.value("GLOBAL", "PROJECT", "PROJECT_NAME") or ["PROJECT"])[0].strip("\"'")

    @property
    def ensemble(self) -> str:
        return (self.value("MOTION/MD", "ENSEMBLE") or ["NVE"])[0].upper()

    def unit(self, section: str) -> float | None:
        """Return the size of the unit that a trajectory was written in, if one is named."""
        if not (words := self.value(f"MOTION/PRINT/{section}", "UNIT")):
            return None
        if (size := unit_size(words[0].strip("\"'[]"))) is None:
            raise ValueError(f"the unit {words[0]} of {section} is not known")
        return size

    def kinds(self) -> list[str]:
        """Return the kind of each atom, if they are listed in it."""
        rows = [
            row for _, rows in self._sections.get("FORCE_EVAL/SUBSYS/COORD", [])[:1] for row in rows
        ]
        return [row[0] for row in rows if row[0].upper() not in ("UNIT", "SCALED")]

    def kind_facts(self) -> tuple[dict[str, str], dict[str, float]]:
        """Return the elements and the masses that &KIND sections give."""
        elements, masses = {}, {}
        for name, rows in self._sections.get("FORCE_EVAL/SUBSYS/KIND", []):
            if element := _value(rows, "ELEMENT"):
                elements[name.strip('"')] = element[0].strip('"').title()
            if mass := _value(rows, "MASS"):
                masses[name.strip('"')] = float(mass[-1])
        return elements, masses

    def edges(self) -> Floats | None:
        """Return the cell in Å, if it is given here and stays the same."""
        if self.ensemble.startswith(("NP", "MSST", "HYDROSTATIC")):
            return None

        def lengths(keyword: str) -> Floats | None:
            if not (words := self.value("FORCE_EVAL/SUBSYS/CELL", keyword)):
                return None
            unit = unit_size(words[0].strip("[]")) if words[0][0] == "[" else 1.0
            return np.array(words[-3:], dtype=np.float64) * (unit or np.nan)

        copies = self.value("FORCE_EVAL/SUBSYS/CELL", "MULTIPLE_UNIT_CELL") or ["1"] * 3
        vectors, sides = [lengths(name) for name in "ABC"], lengths("ABC")
        angles = self.value("FORCE_EVAL/SUBSYS/CELL", "ALPHA_BETA_GAMMA", "ANGLES") or ["90"] * 3
        if all(one is not None for one in vectors):
            edges = np.array(vectors)
        elif sides is not None and angles[0].lower() in ("[deg]", angles[-3]):
            edges = edges_from_cosines(sides, np.cos(np.radians(np.array(angles[-3:], float))))
        else:
            return None
        return edges * np.array(copies, float)[:, None] if np.isfinite(edges).all() else None

    def periodic(self) -> tuple[bool, bool, bool]:
        axes = (self.value("FORCE_EVAL/SUBSYS/CELL", "PERIODIC") or ["XYZ"])[0].upper()
        return "X" in axes, "Y" in axes, "Z" in axes

    def fixed(self, count: int) -> Mask:
        """Return the components that &FIXED_ATOMS lists by number, (count, 3)."""
        fixed = np.zeros((count, 3), dtype=bool)
        restrained = "MOTION/CONSTRAINT/FIXED_ATOMS/RESTRAINT" in self._sections
        for _, rows in (
            [] if restrained else self._sections.get("MOTION/CONSTRAINT/FIXED_ATOMS", [])
        ):
            axes = (_value(rows, "COMPONENTS_TO_FIX") or ["XYZ"])[0].upper()
            lists = (
                row[1:] if row[0].upper() == "LIST" else row
                for row in rows
                if row[0].upper() == "LIST" or row[0][0].isdigit()
            )
            for word in (word for words in lists for word in words if word != "\\"):
                first, _, last = word.partition("..")
                fixed[int(first) - 1 : int(last or first)] |= [axis in axes for axis in "XYZ"]
        return fixed


def _value(rows: Rows, *keywords: str) -> list[str] | None:
    return next((row[1:] for row in reversed(rows) if row[0].upper() in keywords), None)
