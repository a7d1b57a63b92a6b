"""Where masses come from: --mass, a column, an input script, the topology, or on request a guess."""

from collections.abc import Mapping
from dataclasses import field

import numpy as np

from trajtemp.arrays import Floats, Labels
from trajtemp.errors import InputError, listing
from trajtemp.frame import Frames
from trajtemp.read.selection import matching_types
from trajtemp.read.topology import Topology
from trajtemp.read.universe import element_masses, guess_elements
from trajtemp.record import record


@record
class Source:
    """One source of masses, which gives NaN for the atoms that it does not know."""

    origin: str
    by_type: Mapping[str, float] = field(default_factory=dict)  # by name or range; later ones win
    by_element: bool = False
    by_atom: Floats | None = None
    column: bool = False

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
class Scales:
    """Sources in order of precedence. Each atom takes its mass from the first that knows it."""

    sources: tuple[Source, ...]
    aliases: Mapping[str, str]
    name: str  # of the trajectory

    def weigh(self, frames: Frames, used: list[Source] | None = None) -> Floats:
        """Return the masses, and add to ``used`` the sources that gave some."""
        masses = None
        for source in self.sources:
            given = source.masses(frames, self.aliases)
            if given is None:
                continue
            if (
                used is not None
                and (np.isfinite(given) & (masses is None or np.isnan(masses))).any()
            ):
                used.append(source)
            masses = given if masses is None else np.where(np.isnan(masses), given, masses)
            if not np.isnan(masses.sum()):
                break
        return np.full(frames.size, np.nan) if masses is None else masses

    def check(self, frames: Frames) -> None:
        """Refuse if an atom has no mass, or a negative one."""
        if frames.m.min(initial=0) >= 0:
            return
        bad = np.flatnonzero(~(frames.m >= 0))
        place = f"{self.name}, {frames.place(frames.owner[bad[0]])}"
        if frames.m[bad[0]] < 0:
            raise InputError(
                f"{place}: a mass is {frames.m[bad[0]]}. Mend the file, or give --mass."
            )
        if frames.types is not None and "" not in frames.types[bad].present():
            names = frames.types[bad].present()
            which = f"type{'s' * (len(names) > 1)} {listing(names)}"
            remedy = f"--mass {','.join(f'{name}=MASS' for name in names[:3])}"
        else:
            which = f"atom id {frames.ids[bad[0]]}" if frames.ids is not None else "some atoms"
            remedy = "--mass"
        raise InputError(
            f"{place}: no mass is known for {which}. Give {remedy}, or a --top that has it."
        )


def topology_source(topology: Topology, frame: Frames) -> Source | None:
    """Go by each row's own type where that can be done, as types may change and ids be absent."""
    if topology.masses is not None:
        return Source(topology.name, by_atom=topology.masses)
    if not topology.type_masses or not topology.types:
        return None
    if frame.types is None or topology.type_masses.keys() & frame.types.present():
        return Source(topology.name, by_type=topology.type_masses)
    return Source(topology.name, by_atom=topology.types.look_up(topology.type_masses, np.nan))


def guessed_source(topology: Topology | None, frame: Frames, name: str) -> Source | None:
    if frame.elements is not None:
        several = frame.types is not None and len(frame.types.present()) > 1
        if frame.elements.present() == ["C"] and several:
            raise InputError(
                f"{name}: every type has the element C, which LAMMPS writes unless told otherwise. "
                "Give --mass or --top."
            )
        return Source("guessed from the elements", by_element=True)
    if topology and topology.names:
        elements = guess_elements(topology.names, topology.resnames)
        masses = elements.look_up(element_masses(elements) | {"": 0.0}, np.nan)
        return Source("guessed from the atom names", by_atom=masses)
    types = frame.types or (topology.types if topology else None)
    table = element_masses(types) if types else None
    return Source("guessed from the type labels", by_type=table) if table else None


def summary(frame: Frames, most: int = 6) -> str:
    """Return the masses by type, for the account."""
    if frame.types is None:
        return listing((f"{mass:g}" for mass in np.unique(frame.m)), most)
    return listing(
        (
            f"{name}={low:g}" + f"..{high:g}" * (high > low)
            for name, (_, low, high) in by_type(frame).items()
        ),
        most,
    )


def by_type(frame: Frames) -> dict[str, tuple[int, float, float]]:
    """Return each type's count, and its least and greatest mass."""
    assert frame.types
    size, codes = len(frame.types.names), frame.types.codes
    low, high = np.full(size, np.inf), np.full(size, -np.inf)
    with np.errstate(invalid="ignore"):
        np.minimum.at(low, codes, frame.m)
        np.maximum.at(high, codes, frame.m)
    rows = zip(
        np.bincount(codes, minlength=size).tolist(), low.tolist(), high.tolist(), strict=True
    )
    table = dict(zip(frame.types.names, rows, strict=True))
    return {name: table[name] for name in frame.types.present()}
