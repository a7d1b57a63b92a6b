"""What reading a script yields."""

from dataclasses import dataclass, field

from trajtemp.core.box import Axes
from trajtemp.core.errors import Unknown
from trajtemp.core.record import record
from trajtemp.engines.lammps.script.dumps import DumpSettings
from trajtemp.engines.lammps.script.groups import Change, Group, Shape, Spacings
from trajtemp.engines.lammps.script.line import Line
from trajtemp.engines.lammps.script.masses import MassHistory
from trajtemp.engines.lammps.script.template import Template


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
    bond_particles: Line | None = None  # the pair style that adds some
    restarted: bool = False  # whether its atoms come from a restart file, with groups of its own
    assumed: dict[str, str] = field(default_factory=dict)  # index variables, which -var overrides
