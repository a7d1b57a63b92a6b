"""The regions and groups of a script, and what hides a group from later frames."""

from trajtemp.box import Box
from trajtemp.errors import Unknown
from trajtemp.read.script.line import Line
from trajtemp.record import record

Spacings = tuple[float, float, float]


@record
class Change:
    """Something done to the atoms, which hides an earlier group from later frames."""

    line: Line
    affects: frozenset[str]  # of "region", "type", "id", "molecule" and "bonds"
    types: frozenset[str] | None = None  # of the new atoms, if it only adds some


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
    """One ``group`` command. A group is the union of its terms."""

    line: Line
    style: str
    moment: int  # how many changes had come before
    words: tuple[str, ...] = ()
    region: Shape | None = None
    groups: "tuple[Group, ...]" = ()


Group = tuple[Term, ...]
ALL: Group = (Term(Line("", ()), "all", 0),)
