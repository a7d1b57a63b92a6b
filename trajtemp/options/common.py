"""The options that commands share. Each field is a flag, a Python keyword and a row of the docs."""

import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, get_args

from trajtemp.core.errors import InputError, UsageError
from trajtemp.options import bin_words, motion_words, parse, selection_words
from trajtemp.options.option import Option, Request, required

if TYPE_CHECKING:
    from trajtemp.core.units import Units


class UniverseOrAtomGroup(Protocol):
    @property
    def universe(self) -> Any: ...


class AtomsObject(Protocol):
    """ASE's Atoms."""

    def get_chemical_symbols(self) -> Any: ...


Path: TypeAlias = str | PathLike[str]
Trajectory: TypeAlias = Path | Iterable[Path | AtomsObject] | UniverseOrAtomGroup | AtomsObject
Atoms: TypeAlias = str | UniverseOrAtomGroup
Texts: TypeAlias = str | Iterable[str]
UnitStyle: TypeAlias = Literal["lj", "real", "metal", "si", "cgs", "electron", "micro", "nano"]
Dimension: TypeAlias = Literal[2, 3]
Reader: TypeAlias = Literal["auto", "mdanalysis"]
Attribute: TypeAlias = Literal[
    "type", "element", "resname", "molecule", "residue", "moltype", "tc-grp"
]
Preset: TypeAlias = Literal["auto", "none", "water", "h-bonds", "all-bonds"]
RuleName: TypeAlias = Literal["lammps", "lammps-2021", "exact"]
Rows: TypeAlias = Literal["tensor", "bin"]
Axis: TypeAlias = Literal["x", "y", "z"]
TableFormat: TypeAlias = Literal["csv", "parquet", "xvg"]

File: TypeAlias = Option[Path, str | None]
Text: TypeAlias = Option[str, str | None]
Number: TypeAlias = Option[float, float | None]
Time: TypeAlias = Option[float | str, float | None]
Fraction: TypeAlias = Option[float | str, float]
Integer: TypeAlias = Option[int, int | None]
Switch: TypeAlias = Option[bool, bool]
Counts: TypeAlias = Option[bin_words.BinWords, dict[str, int] | None]

SECTIONS: tuple[str, ...] = ("Options", "System", "Atoms", "Bins", "Frames", "Degrees of freedom")
SECTIONS += ("Frames far apart", "Output", "Running")
OWN, SYSTEM, ATOMS, BINS, FRAMES, DOF, FORCES, OUTPUT, RUNNING = SECTIONS
MAX_ERROR = 0.02
FORCES_ERROR = 0.1  # which is statistical, and which the table states
FEWEST_FRAMES = 10  # from which forces give a temperature
WORKER_WAIT = 60  # seconds


def switch(section: str, spelling: str, help: str) -> Switch:
    return Option(section, spelling, help, parse.switch, default=False)


def bins_option(section: str, purpose: str) -> Counts:
    help = f"{purpose} Axes, and the number of bins along each: x 10, xy 4 5 or xyz 2 3 4."
    words = bin_words.word_count
    return Option(
        section, "--bins AXES N...", help, bin_words.counts, words=words, combined="xy 10 5"
    )


def _rereadable(flag: str, value: Any) -> Any:
    return list(value) if isinstance(value, Iterator) else value


def _presets(flag: str, value: Any) -> tuple[str, ...]:
    names = [name for word in parse.words(value) for name in word.lower().split("+") if name]
    if "none" in names and len(set(names)) > 1:
        raise UsageError(f"{flag} none cannot be combined with other kinds.")
    return tuple(parse.OneOf(Preset)(flag, name) for name in names)


class InputOptions(Request):
    """What every command takes: the run, and what its files do not say about it."""

    trajectory: Option[Trajectory, Any] = required(
        Option(
            OWN,
            "",
            "A path, a pattern, a list of them, a Universe, an AtomGroup or ASE's Atoms.",
            _rereadable,
        ),
        kw_only=False,
    )

    top: File = Option(
        SYSTEM,
        "--top FILE",
        "Data file, TPR, PSF, prmtop, PDB...  [default: one beside it]",
        parse.path,
    )
    input: File = Option(
        SYSTEM,
        "--input FILE",
        "LAMMPS script or log, for units, masses, groups and fixes.  [default: the run's own]",
        parse.path,
    )
    alone: Switch = switch(
        SYSTEM, "--alone", "Read only the named files, and those that they name."
    )
    index: File = Option(
        SYSTEM, "--index FILE", "A GROMACS .ndx file, whose groups can then be named.", parse.path
    )
    mass: Option[float | Mapping[Any, float] | Texts | Iterable[float], dict[str, float]] = Option(
        SYSTEM,
        "--mass MASSES",
        "By type, as 1=39.9,2=83.8, or one for all.",
        parse.masses,
        default=(),
        repeatable=True,
    )
    guess_masses: Switch = switch(
        SYSTEM, "--guess-masses", "Take masses from atom names or an element column."
    )
    units: Option[UnitStyle, str | None] = Option(
        SYSTEM,
        "--units STYLE",
        f"LAMMPS unit style: {', '.join(get_args(UnitStyle))}.",
        parse.OneOf(UnitStyle),
    )
    dim: Option[Dimension, int | None] = Option(
        SYSTEM, "--dim 2|3", "Dimension of the run.", parse.OneOf(Dimension)
    )
    origin: Option[Iterable[float], tuple[float, ...] | None] = Option(
        SYSTEM,
        "--origin X Y Z",
        "Lower corner of the box, for DCD and XTC.",
        parse.point,
        words=lambda first: 1 if len(parse.words(first)) > 1 else 3,
    )
    timestep: Time = Option(
        SYSTEM,
        "--timestep TIME",
        "Length of one MD step, in the run's unit or as in 2fs.",
        parse.duration,
    )
    frame_interval: Time = Option(
        SYSTEM,
        "--frame-interval TIME",
        "Time between frames, in the run's unit or as in 0.5ps.",
        parse.duration,
    )
    velocities: File = Option(
        SYSTEM, "--velocities FILE", "A second trajectory that holds the velocities.", parse.path
    )
    column: Option[Mapping[str, str] | Texts, dict[str, str]] = Option(
        SYSTEM,
        "--column NAME=COLUMN",
        "Where a dump has its quat, shape, radius, omega or angmom, as in quat=c_q. Repeatable.",
        motion_words.columns,
        default=(),
        repeatable=True,
    )
    max_error: Fraction = Option(
        SYSTEM,
        "--max-error PART",
        "Error in T to accept from positions.  "
        f"[default: {MAX_ERROR:.0%}, or {FORCES_ERROR:.0%} with forces]",
        parse.positive_fraction,
        default=MAX_ERROR,
    )
    reader: Option[Reader, str] = Option(
        SYSTEM,
        "--reader NAME",
        "auto, or mdanalysis to read dumps, DCD and TRR through that library.",
        parse.OneOf(Reader),
        default="auto",
    )

    start: Integer = Option(
        FRAMES, "--start N", "First frame, from 0; negative counts from the end.", parse.integer
    )
    stop: Integer = Option(FRAMES, "--stop N", "Frame to stop before.", parse.integer)
    step: Option[int, int] = Option(
        FRAMES, "--step N", "Take every Nth frame.", parse.count, default=1
    )
    strict: Switch = switch(FRAMES, "--strict", "Make a cut-off frame an error.")

    constraints: Option[Texts, tuple[str, ...]] = Option(
        DOF,
        "--constraints KINDS",
        "auto (find them; the default unless some are stated), none, water, h-bonds or all-bonds. "
        "Combine as water,h-bonds.",
        _presets,
        default=(),
        repeatable=True,
    )
    shake: Text = Option(
        DOF,
        "--shake WORDS",
        "The selectors of fix shake: 'b 1 a 1'.",
        parse.text,
        combined="'b 1 a 1'",
    )
    rigid: Option[Atoms | Iterable[Atoms], tuple[str, ...]] = Option(
        DOF,
        "--rigid SELECTION",
        "Each molecule here is a rigid body. Repeatable.",
        selection_words.selections,
        default=(),
        repeatable=True,
    )
    rigid_body: Option[Atoms | Iterable[Atoms], tuple[str, ...]] = Option(
        DOF,
        "--rigid-body SELECTION",
        "All of this is one rigid body. Repeatable.",
        selection_words.selections,
        default=(),
        repeatable=True,
    )
    fix_dof: Number = Option(
        DOF, "--fix-dof N", "Degrees of freedom that constraints remove, as a count.", parse.number
    )

    quiet: Switch = Option(
        RUNNING, "-q --quiet", "Print only warnings on standard error.", parse.switch, default=True
    )
    jobs: Integer = Option(
        RUNNING, "-j --jobs N", "Threads.  [default: the cores available]", parse.count
    )
    scheduler: Text = Option(
        RUNNING, "--scheduler ADDRESS", "Spread the work over this Dask cluster.", parse.text
    )
    worker_wait: Number = Option(
        RUNNING,
        "--worker-wait SECONDS",
        f"How long to wait when no worker is left.  [default: {WORKER_WAIT}]",
        parse.positive,
    )
    client: Option[Any, Any] = Option(
        RUNNING, "", "Spread the work over the cluster of this Dask Client.", parse.unchanged
    )

    @property
    def selections(self) -> list[str]:
        """The texts of all the options that select atoms."""
        return [*self.rigid, *self.rigid_body]

    @property
    def threads(self) -> int:
        if self.jobs:
            return self.jobs
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )

    @cached_property
    def masses_by_atom(self) -> tuple[float, ...]:
        """Those of an array that a caller gave as ``mass``."""
        return parse.masses_by_atom("mass", self.given.get("mass"))

    @property
    def states_masses(self) -> bool:
        return bool(self.mass or self.masses_by_atom)

    @property
    def measures_forces(self) -> bool:
        """Whether the temperature comes from forces, so that no velocities are needed."""
        return False

    @property
    def reads_forces(self) -> bool:
        return self.measures_forces

    @property
    def states_constraints(self) -> bool:
        """Whether any option takes the place of the constraints that the run's input states."""
        numbers = self.shake is not None or self.fix_dof is not None
        return numbers or bool(self.constraints or self.rigid or self.rigid_body)

    def check(self) -> None:
        if type(self.timestep) is type(self.frame_interval):
            _check_times(self.timestep, self.frame_interval)

    def times_in(self, units: "Units") -> dict[str, float | None]:
        """Return ``timestep`` and ``frame_interval`` in the run's unit of time."""
        times = {"timestep": self.timestep, "frame_interval": self.frame_interval}
        for name, time in times.items():
            if isinstance(time, parse.Duration):
                if units.name == "lj":
                    flag = self.options()[name].flag
                    raise InputError(
                        f"the run's times are in {units.time}, so {flag} takes a bare number."
                    )
                times[name] = float(f"{time / units.ps:.15g}")
        _check_times(*times.values())
        return times


def _check_times(timestep: float | None, interval: float | None) -> None:
    if timestep and interval and timestep != interval:
        raise UsageError(
            "give --timestep or --frame-interval, not both, "
            "unless they are equal because every step was written."
        )


class MeasureOptions(InputOptions):
    """What every command takes that measures a temperature."""

    select: Option[Atoms, str | None] = Option(
        ATOMS,
        "--select SELECTION",
        "Atoms to count, in MDAnalysis's language, with `mobile` for all but walls.",
        selection_words.selection,
        combined="'type 1 or type 2'",
    )
    group: Option[Mapping[str, Atoms] | Texts, dict[str, str]] = Option(
        ATOMS,
        "--group NAME=SELECTION",
        "A group to measure on its own, or a name from --index. Repeatable.",
        selection_words.named_selections,
        default=(),
        repeatable=True,
    )
    shells: Option[Atoms, str | None] = Option(
        ATOMS,
        "--shells SELECTION",
        "The shells or Drude particles.  [default: as the script or topology says]",
        selection_words.selection,
    )
    extra_dof: Number = Option(
        DOF,
        "--extra-dof N",
        "Degrees of freedom that conservation laws remove: LAMMPS's extra/dof.",
        parse.number,
    )

    @property
    def selections(self) -> list[str]:
        return [*super().selections, self.select or "", self.shells or "", *self.group.values()]

    def check(self) -> None:
        super().check()
        typed = self.given.get("group") or ()
        paths = self.trajectory if isinstance(self.trajectory, list | tuple) else ()
        has_index = self.index or any(str(path).endswith(".ndx") for path in paths)
        if has_index or isinstance(typed, Mapping):
            return
        if any(map(selection_words.is_bare_name, parse.several(typed))):
            raise UsageError(f"--group takes {selection_words.NAMED}.")
