"""What reading a script yields: its lines, groups, regions, dumps, masses, computes and runs."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from trajtemp.core.errors import Unknown
from trajtemp.core.frames import Axes, Box
from trajtemp.core.record import record
from trajtemp.engines.lammps.script.template import Template

USE_THE_LOG = "Give the run's log as --input, or put the value in."
# Commands of ours, for lines that cannot be seen. The doubt of such a line says why.
GAP = "(gap)"
GAP_WITH_RUNS = "(gap with runs)"  # which may have written the trajectory
GAP_BEFORE_BOX = "(gap before the box)"
Spacings = tuple[float, float, float]


@record
class Line:
    """One command, with its variables substituted."""

    where: str
    words: tuple[str, ...]
    doubt: Unknown | None = None  # why its words, or whether it ran, cannot be known
    number: int = 0  # in its file
    from_command_line: bool = False  # whether it was given with -c, and not in a file
    from_log: bool = False  # where it may be output that looks like a command
    indented: bool = False  # in a log
    steps: int | None = None  # that a run took, and how many atoms it ended with, if a log says
    atoms: int | None = None
    assumed: tuple[str, ...] = ()  # the variables in it that -var may have changed

    def unknown(self, cause: str, remedy: str) -> Unknown:
        return Unknown(f"{self.where}: {cause}. {remedy}")

    def certain(self) -> tuple[str, ...]:
        """Return the words, or raise the doubt."""
        if self.doubt:
            raise self.doubt
        return self.words


def joined(lines: Iterator[tuple[int, bytes]]) -> Iterator[tuple[int, str]]:
    """Yield each command with the number of its first line, joining & and triple quotes."""
    held, first = "", 0
    for number, raw in lines:
        first = first or number
        held += raw.decode(errors="replace").replace("\xa0", " ").rstrip()
        if held.endswith("&"):
            held = held[:-1]
        elif held.count('"""') % 2:
            held += "\n"
        else:
            yield first, held
            held, first = "", 0
    if held:
        yield first, held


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


@record
class Factor:
    """What `dump_modify` has the lengths or times multiplied by, in place of a change of units."""

    value: float | Unknown
    where: str


@dataclass
class DumpFile:
    style: str
    columns: tuple[str, ...]
    length_factor: Factor | None = None
    time_factor: Factor | None = None
    unreadable: Unknown | None = None  # why its numbers may not mean what they seem to
    uneven: Unknown | None = None  # why its frames are not as far apart as its header says
    elements: tuple[str, ...] = ()  # the name that it writes for each type
    is_sorted: bool = False  # by id
    filtered: str = ""  # how it comes to hold only some of its group's atoms
    renamed: dict[str, str] = field(default_factory=dict)  # by `colname`, with a name or a number


@dataclass
class DumpSettings:
    unwrapped: set[str] = field(default_factory=set)  # files with `dump_modify unwrap yes`
    files: dict[str, DumpFile] = field(default_factory=dict)

    def of(self, path: str) -> list[DumpFile]:
        """Return the dumps with this file's name. If it was renamed, those with its ending."""
        named = [dump for name, dump in self.files.items() if is_named(path, name)]
        ending = os.path.splitext(path)[1]
        return named or [
            dump for name, dump in self.files.items() if os.path.splitext(name)[1] == ending
        ]


def is_named(path: str, dump: str) -> bool:
    """Say whether a file is one of those that a dump command names."""
    name = os.path.basename(path)
    pattern = os.path.basename(dump).replace("%", "*").replace("?", "*")
    return fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")


def is_in_folder(path: str, dump: str) -> bool:
    """Say whether it is also in the folder that the command names, as in a loop over folders."""
    folder = os.path.basename(os.path.dirname(os.path.abspath(path)))
    return is_named(path, dump) and folder == os.path.basename(os.path.dirname(dump))


class FromFile(float):
    """A number that a script takes from another file."""

    path: str
    is_potential: bool  # if not, it is a data or restart file, which --top takes the place of


def from_file(value: float, path: str, *, is_potential: bool = False) -> FromFile:
    number = FromFile(value)
    number.path, number.is_potential = path, is_potential
    return number


class OwnMass(float):
    """The mass that each atom of a type has been given, under an atom style such as sphere."""

    line: Line
    moment: int  # how many changes had come before
    is_default: bool  # whether it is only what create_atoms gives

    @property
    def is_poured(self) -> bool:
        return self.line.words[0] == "fix"


def own_mass(value: float, line: Line, moment: int, *, is_default: bool = False) -> OwnMass:
    mass = OwnMass(value)
    mass.line, mass.moment, mass.is_default = line, moment, is_default
    return mass


class UnreadSystem(Unknown):
    """Why the masses of a data or restart file are unknown. --top takes the place of that file."""


@record
class SavedSystem:
    """What a restart file holds, or what was in force when a script wrote a file."""

    units: str | Unknown | None
    dim: int | Unknown | None
    periodic: Axes | None
    atom_style: str | None
    timestep: float | Unknown | None
    masses: Mapping[str, float | Unknown]
    labels: Mapping[str, str]


@record
class Replication:
    """The atoms of a data file, copied by a `replicate` command."""

    path: str
    copies: tuple[int, ...]  # along x, y and z
    moment: int  # how many changes had been made by then


@dataclass
class MassHistory:
    pair_styles: tuple[str, ...] = ()  # more than one if it is not known which is in force
    saved: dict[str, SavedSystem] = field(default_factory=dict)  # by the name of the file
    renumbered: set[str] = field(default_factory=set)  # data files whose ids no longer hold
    volume: float | None = None  # that `set` has given to every atom
    atoms_deleted: bool = False
    replication: Replication | None = None


@record
class ConstraintFix:
    """A fix that removes degrees of freedom."""

    line: Line
    group: Group
    shake: tuple[str, ...] = ()  # its selectors
    bodies: tuple[Group, ...] | None = None  # None for one body for each molecule

    @property
    def name(self) -> str:
        return self.line.words[1]

    @property
    def awaits_molecules(self) -> bool:
        """Whether it is also for molecules that are inserted later."""
        return "mol" in self.line.words[4:-1]


class UnlistedConstraints(Unknown):
    """A fix holds distances or bodies that the script does not list, and the frames may show."""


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
    recounts: bool = False  # whether dynamic/dof makes LAMMPS count its atoms at every step
    of_fix: bool = False  # whether a fix created it
    in_thermo: bool | Unknown = False  # whether `thermo_modify temp` chose it
    deleted: bool = False
    # For temp/chunk, and for fix ave/chunk, which is listed as the compute f_ID
    chunks: "Compute | Unknown | None" = None  # its chunk/atom
    kinetic_factor: float | None = None  # if a fix averages ke/atom times this
    step: int | None = None  # at which a fix was defined


THERMO_TEMP = Compute(Line("thermo_temp", ()), "all", "temp", (), (1.0, 1.0, 1.0))


@record
class ScriptRun:
    """The state during one ``run``."""

    line: Line
    moment: int
    step: int | None  # at its start
    last_step: int | None
    timestep: float | Unknown | None
    constraint_fixes: tuple[ConstraintFix | Unknown, ...]
    fixes: tuple[tuple[str, ...], ...]  # the words of each, from its style on
    dumps: tuple[str, ...]  # the files being written
    groups: dict[str, Group | Unknown]
    computes: dict[str, Compute]
    masses: dict[str, float | Unknown]
    style: str | None  # its run_style, if that is known
    place: int  # how many of the script's lines had come by then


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
    chunks: dict[str, Compute] = field(default_factory=dict)  # the computes chunk/atom
    constraint_fixes: dict[str, ConstraintFix | Unknown] = field(default_factory=dict)
    templates: dict[str, Template | Unknown] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)  # its commands, in the order that they ran
    changes: list[Change] = field(default_factory=list)
    runs: list[ScriptRun] = field(default_factory=list)
    resized: bool = False  # whether a command or a fix may change the size of its box
    dumps: DumpSettings = field(default_factory=DumpSettings)
    mass_history: MassHistory = field(default_factory=MassHistory)
    made_box: Box | None = None  # by create_box
    bond_particles: Line | None = None  # the pair style that adds some
    restarted: bool = False  # whether its atoms come from a restart file, with groups of its own
    assumed: dict[str, str] = field(default_factory=dict)  # index variables, which -var overrides


def property_columns(script: Script, path: str, end: int | None) -> dict[str, str]:
    """Return the column that holds each property, as the script's lines up to ``end`` have it."""
    properties: dict[str, dict[str, str]] = {}  # by compute
    for line in script.lines[:end]:
        match line.words:
            case ("compute", name, _, "property/atom", *words) if not line.doubt:
                columns = [f"c_{name}[{n + 1}]" for n in range(len(words))]
                properties[name] = dict(
                    zip(words, columns if words[1:] else [f"c_{name}"], strict=False)
                )
            case ("compute", name, *_):
                properties.pop(name, None)
    dumps = script.dumps.of(path)
    dumped = {re.sub(r"\[.*", "", column) for dump in dumps for column in dump.columns}
    found: dict[str, str] = {}
    for name, held in properties.items():
        if f"c_{name}" in dumped or not dumps:
            found |= held
    for dump in dumps:
        has_numbers = not any("*" in column for column in dump.columns)
        for column, new in dump.renamed.items():
            if has_numbers and column.isdecimal() and 0 < int(column) <= len(dump.columns):
                column = dump.columns[int(column) - 1]
            found |= {word: new for word, old in found.items() if old == column} or {column: new}
    return found
