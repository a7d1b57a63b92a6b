"""What is known at one point of a script."""

import re
from collections.abc import Callable, Iterable
from typing import Concatenate, TypeVar

from trajtemp.core.errors import Unknown, known, suggest
from trajtemp.engines.lammps.script.model import (
    ALL,
    Change,
    Extent,
    Group,
    Line,
    Script,
    Shape,
    Spacings,
)

T = TypeVar("T")

ACCELERATED = re.compile(r"/(omp|kk(/\w+)?|gpu|intel|opt)$")
ALL_GROUP_STYLES = frozenset({"region", "type", "id", "molecule"})
SELECT = "Define it with --group NAME=SELECTION."
STATE_CONSTRAINTS = (
    "State the constraints with --constraints, --shake, --rigid or --rigid-body, "
    "or their number with --fix-dof."
)
# What a command can change. "atoms" are their number, ids, types, molecules, bonds and places.
FACTS = ("units", "timestep", "masses", "constraints", "groups", "atoms", "box", "step")


class State:
    """What the commands so far have set. Each command is given it, and changes it."""

    def __init__(self, locate: Callable[[str], str | None]) -> None:
        self.locate = locate  # finds a file that the script names
        self.earlier: list[Script] = []  # the parts before each `clear`
        self.reset()

    def reset(self) -> None:
        self.lattice: Spacings | Unknown = (1.0, 1.0, 1.0)
        self.script = Script()
        self.regions: dict[str, Shape | Unknown] = {}
        self.fixes: dict[str, tuple[str, ...]] = {}
        self.type_numbers: dict[tuple[str, str], str] = {}  # by kind of type, and label
        self.dumps: dict[str, str] = {}
        self.box: Extent = None
        self.shrink_wrapped = False
        self.step: int | None = 0
        self.run_style: str | None = "verlet"
        self.unseen_lines: Unknown | None = None  # why some lines could not be read

    def attempt(self, line: Line, read: Callable[[], T]) -> T | Unknown:
        """Return what a line defines, or why that is unknown."""
        try:
            line.certain()
            return read()
        except Unknown as unknown:
            return unknown
        except (ValueError, IndexError, KeyError, ArithmeticError) as error:
            cause = f"this {line.words[0]} command is not understood ({error})"
            return line.unknown(cause, "Mend it.")

    def record_change(
        self, line: Line, affects: Iterable[str], types: frozenset[str] | None = None
    ) -> None:
        self.script.changes.append(Change(line, frozenset(affects), types))

    def forget_box(self, line: Line) -> None:
        self.box = line.unknown(
            "the box changes here, so a later EDGE cannot be known", "Give that bound as a number."
        )

    def _look_up(self, table: dict[str, T | Unknown], kind: str, name: str, line: Line) -> T:
        if name not in table:
            raise self.unseen_lines or line.unknown(
                f"the {kind} {name} is not defined.{suggest(name, table)}".rstrip("."),
                f"Define it first, as in -c '{kind} {name} ...'.",
            )
        return known(table[name])

    def group(self, name: str, line: Line) -> Group:
        if name == "all":
            return ALL
        return self._look_up(self.script.groups, "group", name, line)

    def region(self, name: str, line: Line) -> Shape:
        return self._look_up(self.regions, "region", name, line)

    def make_unknown(self, line: Line, cause: str, facts: Iterable[str] = FACTS) -> None:
        """Note that a command which is not followed may have changed some of the ``FACTS``."""
        script, facts = self.script, set(facts)
        if "units" in facts:
            script.units = line.unknown(cause, "Give --units.")
        if "timestep" in facts:
            script.timestep = line.unknown(cause, "Give --timestep.")
        if "masses" in facts:
            script.masses = {"*": line.unknown(cause, "Give the masses with --mass.")}
        if "constraints" in facts:
            script.constraint_fixes[line.where] = line.unknown(cause, STATE_CONSTRAINTS)
        if "groups" in facts:
            script.groups = dict.fromkeys(script.groups, line.unknown(cause, SELECT))
        if "atoms" in facts:
            self.record_change(line, ALL_GROUP_STYLES | {"bonds"})
        if "box" in facts:
            script.resized = True
            self.forget_box(line)
        if "step" in facts:
            self.step = None

    def forget_masses(self, line: Line, command: str) -> None:
        remedy = "Dump a mass column, or give a data file that has them as --top."
        cause = f"{command} gives atoms masses of their own"
        self.script.masses = {"*": line.unknown(cause, remedy)}


Command = Callable[Concatenate[State, Line, ...], None]


def by_name(*commands: Command, **others: Command) -> dict[str, Command]:
    """Return a table of commands, each under its function's name or under its keyword."""
    return {command.__name__: command for command in commands} | others
