"""What is known about the atoms of a run apart from their motion."""

from collections.abc import Callable, Mapping
from dataclasses import field, replace
from functools import cached_property
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Labels, Mask
from trajtemp.core.errors import Unknown
from trajtemp.core.frames import Box, Frames
from trajtemp.core.record import record
from trajtemp.core.stated import Stated


@record
class Topology:
    """N atoms in order of id. Bonds and angles name atoms by their place in that order."""

    name: str
    ids: Ints
    types: Labels | None = None
    masses: Floats | None = None  # for each atom, where the file gives them so
    by_element: bool = False  # whether those are only the standard masses of the elements
    default_masses: bool = False  # whether they are only the 1 of a format that stores none
    type_masses: Mapping[str, float] = field(default_factory=dict)
    molecules: Ints | None = None
    residues: Ints | None = None
    names: Labels | None = None
    resnames: Labels | None = None
    moltypes: Labels | None = None
    elements: Labels | None = None
    charges: Floats | None = None
    bonds: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    bond_types: Labels | None = None
    angles: Ints = field(default_factory=lambda: np.empty((0, 3), dtype=np.int64))
    angle_types: Labels | None = None
    # For "atom", "bond" and "angle" types: each label's number, and each number's label.
    aliases: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    drude_pairs: Ints | None = None  # (k, 2) as core, shell
    carried: Mask | None = None  # (N,) parts of rigid bodies whose centres have all the mass
    coupling_groups: Labels | None = None  # of the thermostat
    written: Ints | None = None  # the atom of each row, if a trajectory has no ids to tell
    # What the file leaves open about them
    mass_doubt: str | None = None  # a warning that --mass settles
    unknown_masses: Unknown | None = None  # why some of ``masses`` are NaN
    unknown_bonds: Unknown | None = None  # why bonds that may be constrained could be missing
    # How far its lists can be taken at their word
    shares_types: bool = False  # whether frames give their atoms these same types
    lists_all_bonds: bool = False  # if it has any, so that an atom with none is free
    free_molecule_numbers: bool = False  # whether a user chose them, and may have used one twice
    may_be_written_in_part: bool = False  # whether a trajectory may hold just one of its groups
    # A data file has these
    box: Box | None = None
    has_radii: bool = False  # whether some atoms may have a size
    sized: Mask | None = None  # (N,) the spheres, ellipsoids, lines and triangles, if that is known
    semi_axes: Floats | None = None  # (N, 3), if all are spheres or ellipsoids, or points with 0
    # Reads a data file's positions and velocities, or the positions that a TPR starts from, in Å
    state: Callable[[], Frames] | None = None

    universe: Any = None  # MDAnalysis's, if that read the file
    stated: Stated = field(default_factory=Stated)  # all else that its file says of the run

    def __len__(self) -> int:
        return len(self.ids)

    def __getstate__(self) -> dict[str, Any]:
        """Workers of a cluster get the arrays only."""
        return vars(self) | {"universe": None, "state": None}

    @cached_property
    def _consecutive(self) -> bool:
        return bool(len(self) and self.ids[-1] - self.ids[0] == len(self) - 1)

    def find(self, ids: Ints) -> Ints:
        """Return the place of each id, or -1."""
        if self._consecutive:
            places = ids - self.ids[0]
            return np.where((places >= 0) & (places < len(self)), places, -1)
        if not len(self):
            return np.full(len(ids), -1)
        places = np.searchsorted(self.ids, ids).clip(max=len(self) - 1)
        return np.where(self.ids[places] == ids, places, -1)

    def type_codes(self, types: Labels) -> Ints:
        """Return the codes that other atoms' types have here, whether spelt as numbers or as
        labels, or -1."""
        assert self.types
        codes = {
            spelling: code
            for code, name in enumerate(self.types.names)
            for spelling in self.spellings("atom", [name])
        }
        return types.look_up(codes, -1)

    def stating(self, **facts: Any) -> "Topology":
        """Return a copy whose file also states these fields of Stated."""
        return replace(self, stated=replace(self.stated, **facts))

    def spellings(self, kind: str, names: list[str]) -> list[str]:
        """Return type names together with their labels or numbers."""
        aliases = self.aliases.get(kind, {})
        return [*names, *(aliases[name] for name in names if name in aliases)]


def topology_of(frame: Frames, name: str) -> Topology:
    """Return the atoms of one frame as a topology. Without ids, they are numbered as they come."""
    if frame.ids is not None:
        frame = frame.rearranged(np.argsort(frame.ids), np.arange(1), frame.counts)
    return Topology(
        name,
        ids=np.arange(1, frame.size + 1) if frame.ids is None else frame.ids,
        types=frame.types,
        masses=frame.masses,
        molecules=frame.molecules,
        elements=frame.elements,
    )
