"""What every engine provides. Each method has a default that knows nothing."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from enum import Enum, auto
from importlib import import_module
from typing import TYPE_CHECKING, Any

from trajtemp.core.folder import Folder, stem
from trajtemp.core.record import record
from trajtemp.core.stated import Stated
from trajtemp.core.topology import Topology
from trajtemp.formats.base import File
from trajtemp.formats.records import Quantity, Recorded

if TYPE_CHECKING:
    from trajtemp.engines.rerun import ForceSource

SAME_NAME = "same name"  # as evidence that a file belongs to a run


class Role(Enum):
    """What a file beside a trajectory is to it."""

    POSITIONS = auto()  # of the frames whose velocities the trajectory holds
    VELOCITIES = auto()  # of the frames whose positions it holds
    OTHER_TRAJECTORY = auto()  # of the same run, with frames of its own
    TOPOLOGY = auto()
    INPUT = auto()  # from which the run can be repeated
    LOG = auto()


@record
class RunFile:
    path: str
    evidence: str  # that it belongs to the run; empty if it only lies in the same folder
    rank: int = 0  # lower for files that state more
    # Of a topology, which has yet to be held against the frames
    atoms: float | None = None  # how many it has, if it lists them by id
    replaces_structures: bool = False  # whether those in the folder are what it was built from


@record
class TopologyRequest:
    path: str
    head: bytes  # the first bytes, decompressed
    trajectory: str | None  # by whose name the run's other files are found
    folder: Folder  # of the trajectory
    atom_style: str | None


@record
class Conventions:
    """What holds for all of an engine's runs. The defaults suit most engines."""

    dof_rule: str = "exact"  # that gives the engine's own temperature
    has_unit_styles: bool = False  # if not, its runs are read in Å, ps and amu
    is_unitless: bool = False  # whether any consistent units will do, so that its T is kT
    has_script: bool = False  # that --input takes
    box_grows_about_centre: bool = False  # if not, about its corner
    box_lies_anywhere: bool = False  # if not, its corner is at 0 unless a file says otherwise
    box_may_shear: bool = False  # with a flow, which positions cannot tell from a barostat
    wraps_into_brick: bool = True  # if not, into the tilted cell
    leaves_atoms_outside: bool = False  # of the box, where its own regions then see them
    default_element: str | None = None  # that it writes for atoms whose element it was not told
    may_have_no_bonds: bool = False  # between atoms that look bonded, as in reactive models
    bonds_may_break: bool = False
    types_may_change: bool = False
    dumps_own_masses: bool = False  # so that a column of masses leaves no doubt
    reports_whole_steps: bool = False  # whether its T is always that at the step of the positions
    random_forces_are_forces: bool = False  # whether its usual thermostats leave the step Verlet's
    reports_drude_centres: bool = True  # whether its T takes a core and its shell as one particle


class Engine:
    """The package of each engine defines a subclass, and an instance of it named ``ENGINE``.

    A method may be asked about another engine's files, and must then answer nothing. It finds files
    only through ``trajectory.folder``, and imports what is slow to load when it needs it.
    """

    name: str  # as people write it
    conventions = Conventions()
    # Its own formats. One that is slow to import may be named as "module:Class" in its package.
    formats: tuple[type[File] | str, ...] = ()
    # Why a file of its own is no trajectory, and what to give in its place
    refusals_by_head: Mapping[bytes, str] = {}  # a regular expression for the file's start
    refusals_by_suffix: Mapping[str, str] = {}  # which hold only if no format knows the content

    def file_classes(self) -> Iterator[type[File]]:
        """Yield its formats, importing each when it is reached."""
        for format in self.formats:
            yield imported(type(self).__module__, format) if isinstance(format, str) else format

    def refusal(self, head: bytes) -> str | None:
        reasons = (why for start, why in self.refusals_by_head.items() if re.match(start, head))
        return next(reasons, None)

    def open_objects(self, objects: Sequence[Any]) -> File:
        """Return a caller's frames as a file, if the registry names a method that they have."""
        raise NotImplementedError

    def files(self, role: Role, trajectory: File, atoms: int | None) -> list[RunFile]:
        """Return the files that may have a role in a run. ``atoms`` is how many its first frame
        has, which is not yet known when positions and velocities are paired."""
        return []

    def is_topology(self, path: str, head: bytes) -> bool:
        return False

    def topology(self, request: TopologyRequest) -> Topology | None:
        return None

    def completed(self, topology: Topology) -> Topology:
        """Add what MDAnalysis leaves out of a topology that it has read for a caller."""
        return topology

    def stated(self, trajectory: File) -> Stated | None:
        """Return what its files beside a trajectory say of the run."""
        return None

    def recorded(
        self, quantity: Quantity, trajectory: File, atoms: int, named: str | None
    ) -> Recorded | None:
        """Return the run's first records, from the ``named`` input or from a file that shows that
        it belongs. A damaged file may raise anything, and is then passed over."""
        return None

    def can_rerun(self, head: bytes) -> bool:
        """Say whether a topology with these first bytes is all that it needs to give forces."""
        return False

    def is_installed(self) -> bool:
        return False

    def rerun(self, topology: str, command: str | None, stack: ExitStack) -> "ForceSource":
        """Start on such a topology. ``command`` is the user's --engine."""
        raise NotImplementedError


def imported(package: str, line: str) -> type[File]:
    """Return the format that "module:Class" names in a package."""
    module, name = line.split(":")
    file_class: type[File] = getattr(import_module(f"{package}.{module}"), name)
    return file_class


def topology_file(path: str, trajectory: File, **fields: Any) -> RunFile:
    """Return a possible topology. ``fields`` are those of RunFile."""
    return RunFile(path, SAME_NAME if stem(path) == stem(trajectory.name) else "", **fields)
