"""Where masses come from: --mass, a column, a script, the topology, or on request a guess."""

from collections.abc import Mapping

import numpy as np

from trajtemp.errors import InputError, known, listing
from trajtemp.frame import Frames
from trajtemp.options import Options
from trajtemp.provenance import Provenance
from trajtemp.read.mdanalysis.selection import matching_types
from trajtemp.read.mdanalysis.universe import element_masses, guess_elements
from trajtemp.system.mass_table import MassSource, MassTable
from trajtemp.system.script import ScriptState
from trajtemp.topology import Topology


def find_scales(
    frame: Frames,
    name: str,
    options: Options,
    setting: ScriptState,
    topology: Topology | None,
    aliases: Mapping[str, str],
) -> MassTable:
    """Line up the sources that there are for a trajectory's first ``frame``, or refuse."""
    given = dict(sorted(options.mass.items(), key=lambda item: item[0] != "*"))
    sources = [MassSource("--mass", by_type=given) if given else None]
    if topology and topology.names and given.keys() - {"*"}:
        sources.append(MassSource("--mass", by_atom=topology.names.look_up(given, np.nan)))
    if frame.masses is not None:
        sources.append(MassSource("the trajectory", column=True))
    own_masses = options.top and topology and topology.masses is not None and topology.lammps
    if setting.masses and not own_masses and not any(sources):
        scripted = {word: known(mass) for word, mass in setting.masses.items()}
        sources.append(MassSource(setting.name, by_type=scripted))
    if topology:
        sources.append(_topology_source(topology, frame))
    if options.guess_masses and frame.masses is None:
        sources.append(_guessed_source(topology, frame, name))
    if not any(sources):
        named = frame.elements is not None or (topology and topology.names)
        guess = (
            ", or --guess-masses to go by the names" if named and not options.guess_masses else ""
        )
        other = topology.name if topology and topology.name != name else None
        lacking = f"and neither has {other}" if other else "and no topology was found"
        raise InputError(
            f"{name} has no masses, {lacking}. "
            f"Give --top FILE, or --mass as in 1=39.9,2=83.8{guess}."
        )
    return MassTable(tuple(filter(None, sources)), aliases, name)


def explain(
    scales: MassTable, plain: Frames, frame: Frames, topology: Topology | None, account: Provenance
) -> None:
    """Note the first ``frame``'s masses and their sources; ``plain`` is it as the file has it."""
    used: list[MassSource] = []
    scales.masses_of(plain, used)
    origins = dict.fromkeys(source.origin for source in used)
    guessed = any(origin.startswith("guessed") for origin in origins)
    text = f"{_summary(frame, 200 if guessed else 6)} ({' and '.join(origins)})"
    if guessed:
        account.warn(f"masses are a guess, wrong for united atoms or beads: {text}")
    account.note("masses", text)
    _check_given(scales, frame, topology, account)
    if used and used[0].column and topology:
        other = _topology_source(topology, plain)
        theirs = other.masses(plain, scales.aliases) if other else None
        if theirs is not None and (np.abs(theirs - frame.m) > 1e-4 * frame.m).any():
            account.warn(
                f"masses differ between {scales.name} and {topology.name}. "
                "The trajectory's are used"
            )


def _check_given(
    scales: MassTable, frame: Frames, topology: Topology | None, account: Provenance
) -> None:
    """Notice words of --mass that name no atom. A numeric type may yet appear in a dump."""
    words = [word for word in scales.sources[0].by_type if word != "*"]
    if scales.sources[0].origin != "--mass" or not words:
        return
    labels = (frame.types, topology.types, topology.names) if topology else (frame.types,)
    names = tuple(name for one in labels if one for name in one.present())
    unused = [word for word in words if not matching_types([word], names, scales.aliases)]
    types = f"its types are {listing(frame.types.present())}" if frame.types else "it has no types"
    if unused == words:
        raise InputError(f"--mass names {listing(unused)}, but {scales.name} has none: {types}.")
    if unused := [word for word in unused if not word.isdecimal()]:
        account.warn(f"--mass names {listing(unused)}, but {scales.name} has none: {types}")


def _topology_source(topology: Topology, frame: Frames) -> MassSource | None:
    """Go by each row's own type where that can be done, as types may change and ids be absent."""
    if topology.masses is not None:
        caveat = ", by element: wrong if hydrogen's was repartitioned" * topology.by_element
        return MassSource(topology.name + caveat, by_atom=topology.masses)
    if not topology.type_masses or not topology.types:
        return None
    if frame.types is None or topology.type_masses.keys() & frame.types.present():
        return MassSource(topology.name, by_type=topology.type_masses)
    return MassSource(topology.name, by_atom=topology.types.look_up(topology.type_masses, np.nan))


def _guessed_source(topology: Topology | None, frame: Frames, name: str) -> MassSource | None:
    if frame.elements is not None:
        several = frame.types is not None and len(frame.types.present()) > 1
        if frame.elements.present() == ["C"] and several:
            raise InputError(
                f"{name}: every type has the element C, which LAMMPS writes unless told otherwise. "
                "Give --mass or --top."
            )
        return MassSource("guessed from the elements", by_element=True)
    if topology and topology.names:
        elements = guess_elements(topology.names, topology.resnames)
        masses = elements.look_up(element_masses(elements) | {"": 0.0}, np.nan)
        return MassSource("guessed from the atom names", by_atom=masses)
    types = frame.types or (topology.types if topology else None)
    table = element_masses(types) if types else None
    return MassSource("guessed from the type labels", by_type=table) if table else None


def _summary(frame: Frames, most: int = 6) -> str:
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
