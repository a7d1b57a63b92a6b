"""Frames, which readers produce and the physics consumes, and their boxes, tilted or not."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from trajtemp.core.arrays import Array, Floats, Ints, Labels, pick, spread, vectors
from trajtemp.core.record import record

Axes = tuple[bool, bool, bool]
ALL_AXES: Axes = (True, True, True)
NO_AXES: Axes = (False, False, False)
UNKNOWN_STEP = -1


def either(first: Axes, second: Axes) -> Axes:
    return first[0] or second[0], first[1] or second[1], first[2] or second[2]


@record
class Box:
    """The boxes of F frames: ``origin`` is (F, 3), and ``edges`` (F, 3, 3) has rows a, b, c.

    Edges of zero mean that the frame has no box. Methods take the atoms of all frames as one
    (n, 3) array, with ``counts`` (F,) saying how many belong to each frame.
    """

    origin: Floats
    edges: Floats
    periodic: Axes = ALL_AXES
    triclinic: bool = False  # declared so, even with no tilt; LAMMPS's read_dump insists on it

    @classmethod
    def single(cls, origin: Floats, edges: Floats, periodic: Axes = ALL_AXES) -> Self:
        return cls(
            np.asarray(origin, dtype=np.float64).reshape(1, 3),
            np.asarray(edges, dtype=np.float64).reshape(1, 3, 3),
            periodic,
        )

    @classmethod
    def absent(cls) -> Self:
        return cls.single(np.zeros(3), np.zeros((3, 3)), NO_AXES)

    @classmethod
    def join(cls, boxes: Sequence["Box"]) -> Self:
        return cls(
            np.concatenate([box.origin for box in boxes]),
            np.concatenate([box.edges for box in boxes]),
            boxes[0].periodic,
            boxes[0].triclinic,
        )

    def __getitem__(self, frames: Ints | slice) -> "Box":
        return Box(self.origin[frames], self.edges[frames], self.periodic, self.triclinic)

    @property
    def lengths(self) -> Floats:
        """LAMMPS's lx, ly, lz, as (F, 3)."""
        return np.diagonal(self.edges, axis1=1, axis2=2)

    @cached_property
    def tilted(self) -> bool:
        return bool(np.count_nonzero(self.edges) > np.count_nonzero(self.lengths))

    @cached_property
    def exists(self) -> bool:
        return bool((self.volume(3) > 0).all())

    @cached_property
    def inverse(self) -> Floats:
        return np.linalg.inv(self.edges) if self.exists else np.zeros_like(self.edges)

    def table(self) -> Floats:
        """Return the origin, edges, inverse and periodic axes, (F, 8, 3), for compiled loops."""
        table = np.empty((len(self.origin), 8, 3))
        table[:, 0], table[:, 1:4], table[:, 4:7] = self.origin, self.edges, self.inverse
        table[:, 7] = self.periodic
        return table

    def volume(self, dim: int) -> Floats:
        """Return the volume, or the area in 2D, as (F,)."""
        if self.tilted:
            return np.asarray(np.abs(np.linalg.det(self.edges[:, :dim, :dim])))
        return np.asarray(self.lengths[:, :dim].prod(axis=1))

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the lower and upper corners of the bounding boxes."""
        return (
            self.origin + np.minimum(self.edges, 0).sum(axis=1),
            self.origin + np.maximum(self.edges, 0).sum(axis=1),
        )

    def fractions(self, positions: Floats, counts: Ints) -> Floats:
        """Return (x − origin) · edges⁻¹, not wrapped."""
        return _transform(positions - spread(self.origin, counts), self.inverse, counts)

    def along_edges(self, multiples: Floats, counts: Ints) -> Floats:
        """Return the displacement that is so many times each edge."""
        return _transform(multiples, self.edges, counts)

    def positions(self, fractions: Floats, counts: Ints) -> Floats:
        return self.along_edges(fractions, counts) + spread(self.origin, counts)

    def wrap(self, positions: Floats, counts: Ints) -> Floats:
        """Move positions into the box along its periodic axes."""
        images = np.floor(self.fractions(positions, counts)) * np.array(self.periodic)
        return positions - self.along_edges(images, counts)

    def shortest(self, separations: Floats, counts: Ints) -> Floats:
        """Return the minimum image of separations shorter than half the box's width."""
        if self.exists and not self.tilted:  # the same, in half the time
            shortest = np.array(separations, dtype=np.float64, order="F")
            for axis in np.flatnonzero(self.periodic):
                images = shortest[:, axis] * spread(self.inverse[:, axis, axis], counts)
                np.rint(images, out=images)
                images *= spread(self.lengths[:, axis], counts)
                shortest[:, axis] -= images
            return shortest
        images = np.rint(_transform(separations, self.inverse * self.periodic, counts))
        return separations - self.along_edges(images, counts)


def _transform(rows: Floats, matrices: Floats, counts: Ints) -> Floats:
    """Multiply each row by its frame's matrix, skipping the entries that are always zero."""
    product = vectors(len(rows))
    for a, b in zip(*np.nonzero(matrices.any(axis=0)), strict=True):
        product[:, b] += rows[:, a] * spread(matrices[:, a, b], counts)
    return product


def edges_from_cosines(lengths: Floats, cosines: Floats) -> Floats:
    """Return edges with a along x and b in the xy plane, from |a|, |b|, |c| and cos α, β, γ."""
    (a, b, c), (alpha, beta, gamma) = lengths, np.where(np.abs(cosines) < 1e-7, 0.0, cosines)
    with np.errstate(invalid="ignore", divide="ignore"):
        sine = np.sqrt(1 - gamma**2)
        lean = (alpha - beta * gamma) / sine
        rise = np.sqrt(1 - beta**2 - lean**2)
    return np.array([[a, 0, 0], [b * gamma, b * sine, 0], [c * beta, c * lean, c * rise]])


def restricting_rotation(edges: Floats) -> Floats:
    """Return the rotation R for which ``edges @ R`` has a along x and b in the xy plane."""
    rotation, triangle = np.linalg.qr(edges.T)
    return np.asarray(rotation * np.sign(np.diagonal(triangle)))


@record
class Frames:
    """A batch of F frames, each with its own atom count, so that small frames cost little.

    The atoms of all frames stand in one array of n rows, frame after frame, in file order.
    Numbers are float64 in the run's units. What the file does not hold is None.
    """

    # One per frame
    counts: Ints
    box: Box
    index: Ints
    step: Ints
    time: Floats
    box_rate: Box | None = None  # time derivatives of the origin and edges
    centre: Floats | None = None  # (F, 3) that bins are measured from

    # One per atom
    _: KW_ONLY
    positions: Floats | None = None
    unwrapped: Floats | None = None
    velocities: Floats | None = None
    forces: Floats | None = None  # in the unit of energy over that of length
    offsets: Floats | None = None  # from the centre
    radii: Floats | None = None  # from the centre, or from an axis through it
    masses: Floats | None = None
    semi_axes: Floats | None = None  # of an ellipsoid, or a sphere's radius three times
    inertias: Floats | None = None  # its principal moments
    orientations: Floats | None = None  # (n, 4) quaternions w, i, j, k, from its axes to the box's
    angular_velocities: Floats | None = None
    angular_momenta: Floats | None = None  # along the box's axes
    ids: Ints | None = None
    molecules: Ints | None = None
    types: Labels | None = None
    elements: Labels | None = None
    atoms: Ints | None = None  # each row's place in the topology, or -1

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def owner(self) -> Ints:
        """The frame that each row belongs to."""
        if len(self) and (self.counts == self.counts[0]).all():
            return _owners(len(self), int(self.counts[0]))
        return np.repeat(np.arange(len(self)), self.counts)

    @cached_property
    def has_atoms_in_order(self) -> bool:
        """Whether the rows of every frame are the same first so many atoms of the topology."""
        if self.atoms is None or not len(self) or (self.counts != self.counts[0]).any():
            return False
        return bool((self.atoms.reshape(len(self), -1) == np.arange(self.counts[0])).all())

    @property
    def x(self) -> Floats:
        """Positions, where the caller has made sure that there are some. Likewise v and m."""
        assert self.positions is not None
        return self.positions

    @property
    def v(self) -> Floats:
        assert self.velocities is not None
        return self.velocities

    @property
    def m(self) -> Floats:
        assert self.masses is not None
        return self.masses

    def totals(self, values: Floats) -> Floats:
        """Sum one value for each row over each frame."""
        sums, filled = np.zeros(len(self)), self.counts > 0
        if filled.any():
            sums[filled] = np.add.reduceat(values, (np.cumsum(self.counts) - self.counts)[filled])
        return sums

    def rows_of(self, frame: int) -> Ints:
        first = self.counts[:frame].sum()
        return np.arange(first, first + self.counts[frame])

    def frame(self, frame: int) -> "Frames":
        """Return one frame as a batch of its own."""
        return self.rearranged(self.rows_of(frame), np.array([frame]), self.counts[[frame]])

    def take(self, rows: Ints) -> "Frames":
        """Keep the given rows, which must be in ascending order."""
        counts = np.diff(np.searchsorted(rows, np.cumsum(self.counts)), prepend=0)
        return self.rearranged(rows, np.arange(len(self)), counts)

    def take_again(self, rows: Ints, earlier: "Frames") -> "Frames":
        """Keep the same rows as ``earlier`` was taken with, from frames with the same atoms."""
        changes: dict[str, Any] = {name: getattr(earlier, name) for name in ("counts", *OF_ATOMS)}
        for name in set(_PER_ATOM) - changes.keys():
            if (values := getattr(self, name)) is not None:
                changes[name] = _picked(values, rows)
        return replace(self, **changes)

    def rearranged(self, rows: Ints, frames: Ints, counts: Ints) -> "Frames":
        """Build a batch from these rows, as copies of these frames with these atom counts."""
        changes: dict[str, Any] = {}
        for name in _PER_FRAME:
            if (values := getattr(self, name)) is not None:
                changes[name] = values[frames]
        for name in _PER_ATOM:
            if (values := getattr(self, name)) is not None:
                changes[name] = _picked(values, rows)
        changes["counts"] = counts
        return replace(self, **changes)

    def by_atom(self, values: Floats | None, atom_count: int) -> Floats:
        """Return one frame's vectors in the topology's order, with NaN for the atoms it lacks."""
        placed = np.full((atom_count + 1, 3), np.nan)
        if values is not None and self.atoms is not None:
            placed[self.atoms] = values
        return placed[:-1]

    def place(self, frame: int = 0) -> str:
        """Name a frame for a message."""
        if self.step[frame] == UNKNOWN_STEP:
            return f"frame {self.index[frame]}"
        return f"frame {self.index[frame]} (step {self.step[frame]})"


@lru_cache(maxsize=2)
def _owners(frames: int, atoms: int) -> Ints:
    """Most batches of a run have one shape, and share this array."""
    owners = np.repeat(np.arange(frames), atoms)
    owners.flags.writeable = False
    return owners


def _picked(values: Array | Labels, rows: Ints) -> Array | Labels:
    if isinstance(values, Labels):
        return Labels(pick(values.codes, rows), values.names)
    return pick(values, rows)


_PER_FRAME = [one.name for one in fields(Frames) if not one.kw_only]
_PER_ATOM = [one.name for one in fields(Frames) if one.kw_only]
OF_ATOMS = ("atoms", "ids", "masses", "types", "elements", "molecules")  # apart from their motion
LABELS = frozenset({"types", "elements", "molecules"})


@record
class Needs:
    """What to read from a frame, beyond its velocities and what gives its masses.

    ``fields`` are names of fields of Frames. Components of positions that are not needed may read
    as 0. ``columns`` has a dump's own name for each column of sizes and spin that is wanted.
    """

    positions: Axes = NO_AXES
    fields: frozenset[str] = frozenset()
    columns: Mapping[str, str] = field(default_factory=dict)

    def __or__(self, other: "Needs") -> "Needs":
        positions = either(self.positions, other.positions)
        return Needs(positions, self.fields | other.fields, {**self.columns, **other.columns})


IDS = Needs(fields=frozenset({"ids"}))
UNWRAPPED = Needs(ALL_AXES, frozenset({"unwrapped"}))
FORCES = Needs(ALL_AXES, frozenset({"forces"}))
SPINS = Needs(fields=frozenset({"ids", "inertias"}))  # with all else that spin takes
EVERYTHING = Needs(  # that velocities may need
    ALL_AXES, frozenset(_PER_ATOM) - {"forces", "inertias"}
)
