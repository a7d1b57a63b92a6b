"""What reading a script yields."""

from dataclasses import dataclass, field

from trajtemp.box import Axes, Box
from trajtemp.errors import Unknown
from trajtemp.record import record

Spacings = tuple[float, float, float]
USE_THE_LOG = "Give the run's log as --input, or put the value in."


@record
class Line:
    """One command, with its variables substituted."""

    where: str
    words: tuple[str, ...]
    doubt: Unknown | None = None  # why its words, or whether it ran, cannot be known
    number: int = 0  # in its file
    from_command_line: bool = False  # whether it was given with -c, and not in a file

    def unknown(self, cause: str, remedy: str) -> Unknown:
        return Unknown(f"{self.where}: {cause}. {remedy}")

    def certain(self) -> tuple[str, ...]:
        """Return the words, or raise the doubt."""
        if self.doubt:
            raise self.doubt
        return self.words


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


@record
class ConstraintFix:
    """A fix that removes degrees of freedom."""

    line: Line
    group: Group
    shake: tuple[str, ...] = ()  # its selectors
    bodies: tuple[Group, ...] | None = None  # None for one body for each molecule


@record
class Compute:
    line: Line
    group: str
    style: str
    words: tuple[str, ...]
    lattice: Spacings | Unknown
    region: Shape | Unknown | None = None
    extra_dof: float | Unknown | None = None
    modifier: Line | None = None  # the compute_modify that set that


@record
class ScriptRun:
    """The state during one ``run``."""

    line: Line
    moment: int
    step: int | None  # at its start
    timestep: float | Unknown | None
    constraint_fixes: tuple[ConstraintFix | Unknown, ...]
    fixes: tuple[tuple[str, ...], ...]  # the words of each, from its style on
    dumps: tuple[str, ...]  # the files being written
    groups: dict[str, Group | Unknown]
    computes: dict[str, Compute]
    masses: dict[str, float | Unknown]
    style: str | None  # its run_style, if that is known


@dataclass
class Script:
    path: str | None = None
    units: str | Unknown | None = None
    dim: int | Unknown | None = None
    periodic: Axes | None = None
    atom_style: str | None = None
    timestep: float | Unknown | None = None
    data: str | None = None  # the data file, if the atoms all come from one
    data_moment: int | None = None
    masses: dict[str, float | Unknown] = field(default_factory=dict)  # by pattern, in order
    labels: dict[str, str] = field(default_factory=dict)
    groups: dict[str, Group | Unknown] = field(default_factory=dict)
    computes: dict[str, Compute] = field(default_factory=dict)
    constraint_fixes: dict[str, ConstraintFix | Unknown] = field(default_factory=dict)
    changes: list[Change] = field(default_factory=list)
    runs: list[ScriptRun] = field(default_factory=list)
    resized: bool = False  # whether a command or a fix may change the size of its box
    unwrapped_dumps: set[str] = field(default_factory=set)  # files with `dump_modify unwrap yes`
    restarted: bool = False  # whether its atoms come from a restart file, with groups of its own
    assumed: dict[str, str] = field(default_factory=dict)  # index variables, which -var overrides
