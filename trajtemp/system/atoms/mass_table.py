"""Giving each row of a frame its mass."""

from collections.abc import Mapping
from dataclasses import field

import numpy as np

from trajtemp.core.arrays import Floats, Labels
from trajtemp.core.errors import InputError, listing
from trajtemp.core.frames import Frames
from trajtemp.core.record import record
from trajtemp.formats.mdanalysis.selection import matching_types
from trajtemp.formats.mdanalysis.universe import element_masses

WITHHELD = np.inf  # for a mass that was set to something unknown, so that no later source counts


@record
class MassSource:
    """One source of masses, which gives NaN for the atoms that it does not know."""

    origin: str
    by_type: Mapping[str, float] = field(default_factory=dict)  # by name or range; later ones win
    by_element: bool = False
    by_atom: Floats | None = None
    column: bool = False
    guessed: bool = False
    withholds: bool = False  # whether it gives WITHHELD for some atoms

    def masses(self, frames: Frames, aliases: Mapping[str, str]) -> Floats | None:
        if self.column:
            return frames.masses
        if self.by_atom is not None:
            if frames.atoms is None:
                return None
            return np.where(frames.atoms >= 0, self.by_atom[frames.atoms], np.nan)
        if self.by_element:
            elements = frames.elements
            return elements.look_up(element_masses(elements), np.nan) if elements else None
        if frames.types is None or list(self.by_type) == ["*"]:
            return np.full(frames.size, self.by_type.get("*", np.nan))
        return frames.types.look_up(self.table(frames.types, aliases), np.nan)

    def table(self, types: Labels, aliases: Mapping[str, str]) -> dict[str, float]:
        table: dict[str, float] = {}
        for word, mass in self.by_type.items():
            ranged = set(word) & set("*:-")
            names = matching_types([word], types.names, aliases) if ranged else [word]
            table |= dict.fromkeys([*names, aliases.get(word, word)], mass)
        return table


@record
class MassTable:
    """Sources in order of precedence. Each atom takes its mass from the first that knows it."""

    sources: tuple[MassSource, ...]
    aliases: Mapping[str, str]

    def masses_of(self, frames: Frames, used: list[MassSource] | None = None) -> Floats:
        """Return the masses, and add to ``used`` the sources that gave some."""
        masses = None
        for source in self.sources:
            if (given := source.masses(frames, self.aliases)) is None:
                continue
            lacking = True if masses is None else np.isnan(masses)
            if used is not None and (np.isfinite(given) & lacking).any():
                used.append(source)
            masses = given if masses is None else np.where(lacking, given, masses)
            if not np.isnan(masses.sum()):
                break
        if masses is None:
            return np.full(frames.size, np.nan)
        if any(source.withholds for source in self.sources):
            return np.where(masses == WITHHELD, np.nan, masses)
        return masses


def check_masses(frames: Frames, name: str) -> None:
    """Refuse if an atom of the trajectory ``name`` has no mass, or a negative one."""
    if frames.m.min(initial=0) >= 0:
        return
    bad = np.flatnonzero(~(frames.m >= 0))
    place = f"{name}, {frames.place(frames.owner[bad[0]])}"
    if frames.m[bad[0]] < 0:
        raise InputError(f"{place}: a mass is {frames.m[bad[0]]}. Mend the file, or give --mass.")
    if frames.types is not None and "" not in (types := frames.types[bad].present()):
        which = f"{'types' if len(types) > 1 else 'type'} {listing(types)}"
        remedy = f"--mass {','.join(f'{one}=MASS' for one in types[:3])}"
    elif frames.ids is None and frames.atoms is None:
        raise InputError(
            f"{place}: its rows have no ids or types by which to find their masses. Dump id, type "
            "or mass too, or give one --mass for all. If it is a sorted dump of all the atoms, "
            "give the script as --input."
        )
    else:
        which = f"atom id {frames.ids[bad[0]]}" if frames.ids is not None else "some atoms"
        remedy = "--mass"
    raise InputError(
        f"{place}: no mass is known for {which}. Give {remedy}, or a --top that has it."
    )
