"""The regions and groups of a script, and what hides a group from later frames."""

from collections.abc import Iterator

from trajtemp.core.box import Box
from trajtemp.core.errors import Unknown
from trajtemp.core.record import record
from trajtemp.engines.lammps.script.line import Line

Spacings = tuple[float, float, float]


@record
class Change:
    """Something done to the atoms, which hides an earlier group from later frames."""

    line: Line
    affects: frozenset[str]  # of "region", "type", "id", "molecule" and "bonds"
    types: frozenset[str] | None = None  # of the new atoms, if it only adds some


@record
class Exchange(Change):
    """A fix that adds or removes atoms in each later run. Defining it changes nothing yet."""

    words: tuple[str, ...] = ()  # from its style on
    group: str = "all"
    adds: bool = True
    removes: bool = False  # atoms of its group
    reuses_ids: bool = True  # whether a new atom may get the id of one that has gone
    # The groups that new atoms join, each with the type that they must have, or None for any.
    joins: tuple[tuple[str, str | None], ...] = ()
    joins_known: bool = True  # if not, they may or may not join those


@record
class Creation(Change):
    """A command that makes atoms, with what may tell them from others."""

    region: "Shape | None" = None  # that create_atoms fills
    path: str | None = None  # that read_data reads


@record
class Shape:
    """A ``region`` command: its words from the style on, and what they were measured against."""

    line: Line
    words: tuple[str, ...]
    lattice: Spacings | Unknown
    box: "Extent"
    members: "tuple[Shape, ...]" = ()


# The box at some point, or the region or data file that made it. None is the first frame's.
Extent = Box | Shape | Unknown | str | None


@record
class Term:
    """One ``group`` command. It adds atoms to its group, and only ``subtract`` takes any out."""

    line: Line
    style: str
    moment: int  # how many changes had come before
    words: tuple[str, ...] = ()
    region: Shape | None = None
    groups: "tuple[Group, ...]" = ()
    unknown: Unknown | None = None  # why the atoms that it adds cannot be told


@record
class Group:
    """A group at one point of a script: what it was earlier, and the term that was added.

    Each command makes a new one, so two are equal only if no command came between them.
    """

    name: str
    since: int = 0  # how many changes had come before it was made, or last lost atoms
    earlier: "Group | None" = None
    term: Term | None = None
    dynamic: bool = False

    def with_term(self, term: Term) -> "Group":
        return Group(self.name, self.since, self, term, self.dynamic)

    def __iter__(self) -> Iterator[Term]:
        """Yield the terms, from the last to the first."""
        group: Group | None = self
        while group and group.term:
            yield group.term
            group = group.earlier


ALL = Group("all")


def as_group(name: str, definition: Group | Unknown) -> Group:
    """Give an unknown group its name, by which the user can still define it."""
    if isinstance(definition, Unknown):
        return Group(name).with_term(Term(Line("", ()), "unknown", 0, unknown=definition))
    return definition
