"""The other files of a CP2K project: its input or restart, its energies, and partner files."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from trajtemp.core.arrays import Array, Floats, Mask
from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.frames import Box, edges_from_cosines
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.core.stream import first_text, suffix, without_compression
from trajtemp.core.units import ATOMIC_TIME, BOHR, HARTREE, MD_UNITS, unit_size
from trajtemp.formats.records import TEMPERATURE, Recorded, is_long, search_in_columns

Rows = list[list[str]]
_NAME = re.compile(r"(?:(.*)[-_.])?(pos|vel|frc)(?:itions|ocities)?([-_.].*)")
_MOST_INPUTS, _MOST_BYTES = 30, 2**27
_WHOLE, _WHOLE_RELATIVE = 0.1, 1e-5  # together, how far 2 K / kB T may be from a whole number
_SECTIONS_AND_UNITS = {"pos": ("TRAJECTORY", 1.0), "vel": ("VELOCITIES", BOHR / ATOMIC_TIME)}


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
        sections = self._sections.get("FORCE_EVAL/SUBSYS/COORD")
        rows = sections[0][1] if sections else []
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
        if "MOTION/CONSTRAINT/FIXED_ATOMS/RESTRAINT" in self._sections:
            return fixed
        for _, rows in self._sections.get("MOTION/CONSTRAINT/FIXED_ATOMS", []):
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


class Project:
    """``holds`` is "pos", "vel" or "frc", as a trajectory's name says, or else None."""

    def __init__(self, path: str, folder: Folder) -> None:
        self._path = path
        self._folder = folder
        self._own = os.path.basename(without_compression(path))
        self._match = _NAME.fullmatch(self._own)
        self.name = self._match[1] if self._match else None
        self.holds = self._match[2] if self._match else None

    def partner(self, holds: str) -> str | None:
        if not self._match or self.holds == holds:
            return None
        start = self._match.start(2)
        return self._folder.find_compressed_too(self._own[:start] + holds + self._match[3])

    @cached_property
    def _input(self) -> tuple[str, Cp2kInput] | None:
        """The restart file, which has every value spelt out, or else the project's only input."""
        if not self.name:
            return None
        others = [name for name in self._folder.names if suffix(name) in ("inp", "in")]
        for names in ([f"{self.name}-1.restart"], [f"{self.name}.inp"], others[:_MOST_INPUTS]):
            found = []
            for path in self._folder.paths(names):
                with suppress(InputError, ValueError):
                    if (read := Cp2kInput(first_text(path, _MOST_BYTES))).project == self.name:
                        found.append((path, read))
            if len(found) == 1:
                return found[0]
        return None

    def unit(self, holds: str) -> float:
        """Return the unit of a trajectory, in Å or Å/ps."""
        section, usual = _SECTIONS_AND_UNITS[holds]
        try:
            return (self._input and self._input[1].unit(section)) or usual
        except ValueError as error:
            raise InputError(f"{self._path}: in CP2K's input, {error}. Use the default.") from None

    @cached_property
    def box(self) -> Box:
        with suppress(ValueError):
            if self._input and (edges := self._input[1].edges()) is not None:
                return Box.single(np.zeros(3), edges, self._input[1].periodic())
        return Box.absent()

    def labels(self, count: int) -> tuple[Array, Array] | None:
        """Return the kind and the element of each atom, if the input lists so many."""
        if not self._input or len(kinds := self._input[1].kinds()) != count:
            return None
        stated = self._input[1].kind_facts()[0]
        elements = [stated.get(kind) or re.split(r"[^A-Za-z]", kind)[0].title() for kind in kinds]
        return np.array(kinds), np.array(elements)

    @cached_property
    def _energies(self) -> tuple[str, Floats] | None:
        """The first rows of step, time, kinetic energy and temperature."""
        ending = re.sub(r"\.\w+$", ".ener", self._match[3]) if self._match else ""
        with suppress(InputError, ValueError):
            if self.name and (path := self._folder.find_compressed_too(self.name + ending)):
                lines = first_text(path, TEMPERATURE.most_bytes // 8).splitlines()
                rows = [line.split()[:4] for line in lines if line.strip() and "#" not in line]
                return (path, np.array(rows, dtype=np.float64)) if rows else None
        return None

    def recorded_temperatures(self) -> Recorded | None:
        if not self._energies:
            return None
        path, rows = self._energies
        search = search_in_columns(path, (0, None, 3)) if is_long(path, len(rows)) else None
        steps = rows[:, 0].astype(np.int64)
        return Recorded(path, rows[:, 3], steps, None, True, digits=9, search=search)

    def stated(self, count: int) -> Stated:
        """CP2K takes 3 off for the momentum even if atoms are fixed, and 6 for a free cluster."""
        dof = None
        if self._energies and (rows := self._energies[1])[:, 3].sum() > 0:
            found = 2 * HARTREE * rows[:, 2].sum() / (MD_UNITS.boltzmann * rows[:, 3].sum())
            is_whole = abs(found - round(found)) < _WHOLE + _WHOLE_RELATIVE * found
            if is_whole and found < 3 * count + 1:
                dof = Fact(float(round(found)), self._energies[0])
        masses = Fact(dict[str, float](), "by element, as CP2K has them")
        if not (self._input or self._energies):
            doubt = (
                f"{self._path}: neither CP2K's input nor its .ener file is beside it, so masses "
                "are the elements' own. If the run had others, give --mass or --top"
            )
            masses = replace(masses, warning=doubt)
        removal = Fact(MomentumRemoval(linear=True), "as CP2K counts")
        if not self._input:
            return Stated(masses=masses, momentum_removal=removal, dof=dof)
        path, read = self._input
        fixed = None
        with suppress(ValueError):
            if own := read.kind_facts()[1]:
                masses = Fact(own, path)
            fixed = read.fixed(count)
        if read.ensemble == "LANGEVIN":
            removal = Fact(MomentumRemoval(linear=False), f"Langevin dynamics in {path}")
        return Stated(
            masses=masses, frozen_rows=Fact(fixed, path), momentum_removal=removal, dof=dof
        )
