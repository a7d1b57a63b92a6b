"""What besides the `mass` command has had a say in a script's masses."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from trajtemp.core.box import Axes
from trajtemp.core.errors import Unknown
from trajtemp.core.record import record
from trajtemp.engines.lammps.script.line import Line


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
