"""What every trajectory format provides.

Reading has three stages, so that frames which are not wanted cost little and the rest can be
spread out. ``scan`` lists the frames. ``opened`` fetches their content, in order. ``decode`` turns
that into arrays, on any thread.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np

from trajtemp.core import limits
from trajtemp.core.arrays import Array, Floats, Ints, Labels, Mask, joined_vectors
from trajtemp.core.errors import InputError
from trajtemp.core.folder import NO_FOLDER, Folder
from trajtemp.core.frames import ALL_AXES, NO_AXES, UNKNOWN_STEP, Axes, Box, Frames, Needs
from trajtemp.core.record import record
from trajtemp.core.stated import Stated
from trajtemp.core.stream import STDIN, Stream, display_name
from trajtemp.formats.rounding import float_resolution

if TYPE_CHECKING:
    from trajtemp.core.topology import Topology
    from trajtemp.formats.records import Recorded

DocsRows = tuple[tuple[str, str, str, str], ...]

Scan: TypeAlias = Callable[[], Iterable["FrameRef | TruncatedFrame"]]
# Runs scans on other machines, and yields what they find in order.
Mapper: TypeAlias = Callable[[Iterable[Scan]], Iterable[Iterable["FrameRef | TruncatedFrame"]]]
_OF_SPIN = ("inertias", "orientations", "angular_velocities", "angular_momenta")


@record
class OpenRequest:
    """All that a format is told when it opens a file."""

    path: str
    head: bytes  # the first bytes, decompressed
    stream: Stream  # closed, unless it is a pipe
    folder: Folder  # in which it lies
    velocities: bool  # whether the user named it as a file of velocities
    atoms: int | None  # if the caller knows how many there are
    count_atoms: Callable[[], int] | None  # reads the topology, for formats that store no count


def docs_row(format: str, velocities: str, it_supplies: str, you_give: str) -> DocsRows:
    """Return a row of the table in docs/formats.md. Join several with ``+``."""
    return ((format, velocities, it_supplies, you_give),)


def check_count(count: int) -> None:
    """Raise ValueError if a header's number of atoms cannot be right."""
    if not 0 <= count <= limits.ATOMS_PER_FRAME:
        raise ValueError(
            f"the header claims {count:,} atoms, "
            f"and a frame may have 0 to {limits.ATOMS_PER_FRAME:,}"
        )


@dataclass(frozen=True)
class Layout:
    """What a frame holds. Frames of one layout can be decoded together."""

    positions: Axes
    velocities: Axes
    columns: tuple[str, ...] = ()
    forces: Axes = NO_AXES

    @staticmethod
    def holding(*, positions: bool, velocities: bool, forces: bool = False) -> "Layout":
        x, v, f = (ALL_AXES if held else NO_AXES for held in (positions, velocities, forces))
        return Layout(x, v, forces=f)


@dataclass(slots=True)
class FrameRef:
    """One frame as the scan found it."""

    file: "File"
    place: Any  # whatever the format needs to find it again
    count: int
    layout: Layout
    step: int | None = None
    time: float | None = None  # in ps if the file has fixed units, else in the run's unit
    time_error: float = 0.0
    units: str | None = None
    content: Any = None
    progress: float = 0.0  # the part of its file that has been scanned
    index: int = -1  # in the whole run
    partner: "FrameRef | None" = None  # the same frame in a file of velocities
    holder: str | None = None  # the worker of a cluster that may still have its text
    cache: Any = field(default=None, repr=False)

    def release(self) -> None:
        """Let go of the content, which can be fetched again."""
        self.content = self.cache = None
        if self.partner:
            self.partner.release()

    def __str__(self) -> str:
        step = "" if self.step is None else f" (step {self.step})"
        return f"{self.file.name}, frame {self.index}{step}"


@record
class TruncatedFrame:
    """A frame that is cut off, or a sign that frames are missing."""

    what: str
    partly_there: bool = True

    @classmethod
    def between_frames(cls, name: str) -> "TruncatedFrame":
        what = f"{name}: the compressed data are cut off after a whole frame"
        return cls(what, partly_there=False)

    @classmethod
    def at_line(cls, name: str, line: int) -> "TruncatedFrame":
        return cls(f"{name}, line {line}: the frame is incomplete, cut off")

    @classmethod
    def by_zeros(cls, name: str, frame: int) -> "TruncatedFrame":
        return cls(f"{name}: frame {frame} is incomplete, as the file ends in zeros")

    def __str__(self) -> str:
        return f"{self.what}; it is dropped" if self.partly_there else self.what


@record
class Snapshot:
    """One frame's arrays, in the file's own precision and unit."""

    box: Box
    positions: Array | None = None
    velocities: Array | None = None
    resolution: float = 0.0  # the grid that positions were rounded to, if the format says
    unwrapped: Array | None = None
    masses: Floats | None = None
    ids: Ints | None = None
    types: Array | None = None
    elements: Array | None = None
    frozen: Mask | None = None  # (n, 3)
    forces: Array | None = None
    inertias: Array | None = None  # this and the rest as in Frames
    orientations: Array | None = None
    angular_velocities: Array | None = None
    angular_momenta: Array | None = None

    def in_order_of_id(self) -> "Snapshot":
        """Sort the atoms, so that each has the same row in every frame that holds the same ones."""
        if self.ids is None:
            return self
        order = np.argsort(self.ids)
        arrays = {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}
        sorted_arrays: dict[str, Any] = {name: part[order] for name, part in arrays.items()}
        return replace(self, **sorted_arrays)


class File(ABC):
    """One trajectory file. The defaults suit formats whose content is a Snapshot."""

    documentation: ClassVar[DocsRows] = ()
    magics: ClassVar[tuple[bytes, ...]] = ()  # what its files start with
    recognised_by_name: ClassVar[bool] = False  # whether it is tried only if no content matches
    reads_pipes: ClassVar[bool] = False
    has_atoms: ClassVar[bool] = True  # if not, the content of each frame is a Record

    format: str
    writer: str | None = None  # the program that wrote it, if that is known
    possible_writer: str | None = None  # one with unit styles, if the file names none
    folder = NO_FOLDER  # in which the run's other files are looked for
    stated = Stated()  # what the file itself says of the run
    has_fixed_units = True  # False if its numbers are in the run's units, which it does not name
    defaults_to_md_units = False  # whether such numbers are in Å and ps, unless the run is LAMMPS's
    angstroms = 1.0  # in its unit of length, if that is fixed
    speed = 1.0  # Å/ps in its unit of velocity, if that is fixed
    force: float | None = None  # kJ/(mol Å) in its unit of force, if that is fixed and known
    reads_forces = False  # whether they are wanted, for formats in which reading them costs
    has_origin = False
    corner_at_zero = True  # whether its writers put the box there, if they store no origin
    unwrapped: bool | None = None  # whether decoded positions are, or None if the file does not say
    keyed_by_id = False  # whether rows may be any atoms in any order
    separate_write_intervals = False  # whether positions and velocities have their own steps
    velocities_only_at_start = False  # whether no later frame has any
    is_topology = False  # whether it is chiefly that, with one frame besides
    may_be_compressed = False
    may_be_one_rank = False  # whether each process of a run may have written a file of its own
    seekable = False  # whether another process can fetch its frames
    sequential = False  # whether fetching a frame means reading all that comes before it
    scaled_from_any_units = False  # whether writers convert to its fixed units from every style
    stores_only_first_timestep = False  # whether its times assume that the time step never changed
    half_step_temperature = False  # whether its engine usually reports T from half-step velocities
    restarts_steps = False  # whether its steps may count from when it was opened, as OpenMM's do
    holds_inertias = False  # whether it gives the particles' moments of inertia, with their spin
    velocity_remark = ""  # what a user should know about its velocities
    why_no_time = "it holds no times"
    holds_momenta = False  # in place of velocities, so that ``speed`` is in amu Å/ps
    assumed_units = ""  # if nothing states them

    def __init__(self, path: str) -> None:
        self.name = display_name(path)
        self.path = path if path == STDIN else os.path.abspath(path)

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        """Say whether a file with these first bytes and this name is of this format."""
        return head.startswith(cls.magics)

    @classmethod
    def open(cls, request: OpenRequest) -> "File":
        return cls(request.path)

    @property
    def variant(self) -> object:
        """What must be equal for two files to be parts of one run."""
        return type(self), self.has_fixed_units

    def is_from(self, *writers: str) -> bool:
        return (self.writer or "").lower() in map(str.lower, writers)

    def with_ranks(self, name: str, others: Sequence["File"]) -> "File":
        """Return this file and those of the run's other processes as one."""
        raise InputError(f"{name}: only LAMMPS dumps come as one file for each rank.")

    def through_mdanalysis(self) -> "File":
        """Return the file as ``--reader mdanalysis`` reads it."""
        return self

    @abstractmethod
    def scan(self) -> Iterator[FrameRef | TruncatedFrame]: ...

    def parts(self) -> list[Scan]:
        """Split the scan into jobs for other machines."""
        return [self.scan]

    def ref_with_content(self, snapshot: Snapshot, count: int, **fields: Any) -> FrameRef:
        """Return a frame that the scan had to read in full. ``fields`` are those of FrameRef."""
        x, v = snapshot.positions, snapshot.velocities
        has_forces = snapshot.forces is not None
        layout = Layout.holding(
            positions=x is not None, velocities=v is not None, forces=has_forces
        )
        return FrameRef(self, None, count, layout, content=snapshot, **fields)

    def opened(self) -> AbstractContextManager[Callable[[FrameRef], Any]]:
        """Give a function that returns a frame's content, for formats whose scan does not."""
        return nullcontext(lambda ref: ref.content)

    def opened_with(self, helpers: int) -> AbstractContextManager[Callable[[FrameRef], Any]]:
        """The same, for a format that can use so many other processes to decode its frames."""
        return self.opened()

    def topology(self) -> "Topology | None":
        """Return what the file itself says about its atoms, beyond their frames."""
        return None

    def recorded_temperatures(self) -> "Recorded | None":
        """Return the engine's own first temperatures, if they come with the frames."""
        return None

    def snapshot(self, ref: FrameRef) -> Snapshot:
        """Return a frame's box and positions, with its atoms in the same order every time."""
        content: Snapshot = ref.content
        return content

    def box(self, ref: FrameRef) -> Box:
        return self.snapshot(ref).box

    def resolution(self, ref: FrameRef) -> float:
        """Return the spacing of the grid that a frame's positions were rounded to."""
        snapshot = self.snapshot(ref)
        return snapshot.resolution or float_resolution(snapshot.positions)

    def resolutions(self, refs: Sequence[FrameRef]) -> list[float]:
        return [self.resolution(ref) for ref in refs]

    def decode(self, refs: Sequence[FrameRef], needs: Needs) -> Frames:
        """Return the frames, with lengths and velocities in the file's own units."""
        snapshots: list[Snapshot] = [ref.content for ref in refs]

        def joined(name: str) -> Any:
            arrays = [getattr(snapshot, name) for snapshot in snapshots]
            if any(array is None for array in arrays):
                return None
            if arrays[0].ndim == 1:
                return np.concatenate(arrays)
            out, is_finite = joined_vectors(arrays)
            if not is_finite:
                pairs = zip(refs, arrays, strict=True)
                raise not_finite(next(e for e, a in pairs if not np.isfinite(a).all()), name)
            return out

        types, elements = joined("types"), joined("elements")
        spin = {name: joined(name) for name in _OF_SPIN if "inertias" in needs.fields}
        return frames_of(
            refs,
            **spin,
            box=Box.join([snapshot.box for snapshot in snapshots]),
            positions=joined("positions") if any(needs.positions) else None,
            unwrapped=joined("unwrapped") if "unwrapped" in needs.fields else None,
            velocities=joined("velocities"),
            forces=joined("forces") if "forces" in needs.fields else None,
            masses=joined("masses"),
            ids=joined("ids"),
            types=None if types is None else Labels.of(types),
            elements=None if elements is None else Labels.of(elements),
        )


def frames_of(refs: Sequence[FrameRef], **fields: Any) -> Frames:
    """Return frames with the counts, steps and times that the scan found."""
    return Frames(
        counts=np.array([ref.count for ref in refs]),
        index=np.array([ref.index for ref in refs]),
        step=np.array([UNKNOWN_STEP if ref.step is None else ref.step for ref in refs]),
        time=np.array([ref.time for ref in refs], dtype=np.float64),
        **fields,
    )


def not_finite(ref: FrameRef, what: str) -> InputError:
    return InputError(
        f"{ref}: the {what} hold NaN or infinity. "
        f"If the run blew up there, use --stop {ref.index} for the frames before."
    )
