"""Frames: what readers produce and the physics consumes."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from trajtemp.core.arrays import Array, Floats, Ints, Labels, pick
from trajtemp.core.box import ALL_AXES, NO_AXES, Axes, Box, either
from trajtemp.core.record import record

UNKNOWN_STEP = -1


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
