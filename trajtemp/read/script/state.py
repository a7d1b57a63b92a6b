"""What is known at one point of a script."""

import re
from collections.abc import Callable, Iterable
from typing import TypeVar

from trajtemp.errors import Unknown, known, suggest
from trajtemp.read.script.model import ALL, Change, Extent, Group, Line, Script, Shape, Spacings

T = TypeVar("T")

ACCELERATED = re.compile(r"/(omp|kk(/\w+)?|gpu|intel|opt)$")
EVERYTHING = frozenset({"region", "type", "id", "molecule"})
SELECT = "Define it with --group NAME=SELECTION."


class State:
    """Subclasses follow each command with the method of its name after ``_do_``."""

    def __init__(self, locate: Callable[[str], str | None]) -> None:
        self._locate = locate
        self._reset()

    def _reset(self) -> None:
        self.lattice: Spacings | Unknown = (1.0, 1.0, 1.0)
        self._script = Script()
        self._regions: dict[str, Shape | Unknown] = {}
        self._fixes: dict[str, tuple[str, ...]] = {}
        self._dumps: dict[str, str] = {}
        self._box: Extent = None
        self._shrinks = self._potential_has_masses = False
        self._step: int | None = 0
        self._gap: Unknown | None = None

    def _attempt(self, line: Line, read: Callable[[], T]) -> T | Unknown:
        """Return what a line defines, or why that is unknown."""
        try:
            line.certain()
            return read()
        except Unknown as unknown:
            return unknown
        except (ValueError, IndexError, KeyError, ArithmeticError) as error:
            return line.unknown(
                f"this {line.words[0]} command is not understood ({error})", "Mend it."
            )

    def _change(
        self, line: Line, affects: Iterable[str], types: frozenset[str] | None = None
    ) -> None:
        self._script.changes.append(Change(line, frozenset(affects), types))

    def _lose_box(self, line: Line) -> None:
        self._box = line.unknown(
            "the box changes here, so a later EDGE cannot be known", "Give that bound as a number."
        )

    def _named(self, table: dict[str, T | Unknown], kind: str, name: str, line: Line) -> T:
        if name not in table:
            raise self._gap or line.unknown(
                f"the {kind} {name} is not defined.{suggest(name, table)}".rstrip("."),
                f"Define it first, as in -c '{kind} {name} ...'.",
            )
        return known(table[name])

    def _group(self, name: str, line: Line) -> Group:
        if name == "all":
            return ALL
        return self._named(self._script.groups, "group", name, line)
