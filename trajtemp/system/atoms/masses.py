"""Where masses come from: --mass, a column, a script, the topology, or on request a guess."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trajtemp.core.errors import InputError, listing
from trajtemp.core.frames import Frames
from trajtemp.core.provenance import Fact, Warn
from trajtemp.core.stated import value_of
from trajtemp.core.topology import Topology
from trajtemp.formats.mdanalysis.selection import matching_types
from trajtemp.formats.mdanalysis.universe import element_masses, guess_elements
from trajtemp.system.atoms.atoms import identified
from trajtemp.system.atoms.mass_table import MassSource, MassTable
from trajtemp.system.run import Run

PLACEHOLDER_MASSES = MassTable((MassSource("", by_type={"*": 100.0}),), {})
_SAME_MASS = 1e-4  # relative difference up to which two files agree


def find_masses(run: Run, atoms: Topology, warn: Warn) -> Fact[MassTable]:
    name, topology, aliases = run.file.name, run.topology, atoms.aliases["atom"]
    table = MassTable(_sources(run, atoms), aliases)
    plain = identified(run.trajectory.frame, run.file, atoms)
    used: list[MassSource] = []
    frame = replace(plain, masses=table.masses_of(plain, used))
    if np.isnan(frame.m).any():
        if run.script:
            from trajtemp.system.script.data_file import refuse_unknown

            refuse_unknown(run, frame, aliases)
        if topology and topology.unknown_masses:
            raise topology.unknown_masses
    guessed = any(source.guessed for source in used)
    origins = " and ".join(dict.fromkeys(source.origin for source in used))
    text = f"{_summary(frame, 200 if guessed else 6)} ({origins})"
    if guessed:
        warn(f"masses are a guess, wrong for united atoms or beads: {text}")

    used_by_atom = [one.by_atom for one in used if one.by_atom is not None]
    by_default = topology and topology.default_masses and used_by_atom
    if by_default and run.options.units not in (None, "lj"):
        warn(f"{name} stores no masses, so they are all 1. If the run had others, give --mass")
    if topology and topology.mass_doubt and not run.options.states_masses:
        warn(topology.mass_doubt)
    if run.script and topology and any(masses is topology.masses for masses in used_by_atom):
        from trajtemp.system.script.data_file import warn_of_changes

        warn_of_changes(run, topology.name, warn)
    is_scripted = run.script and any(one.origin == run.script.name for one in used)
    if run.script and is_scripted and (doubt := run.script.doubt_of("mass")):
        warn(doubt)
    engine = run.stated.masses
    is_unasked = not (run.options.states_masses or run.options.guess_masses)
    if engine and engine.warning and is_unasked and any(one.by_element for one in used):
        warn(engine.warning)

    # A numeric type may yet appear in a dump, but a name will not.
    words = [word for word in run.options.mass if word != "*"]
    if unused := _unused_words(words, frame, atoms):
        types = (
            f"its types are {listing(frame.types.present())}" if frame.types else "it has no types"
        )
        if unused == words:
            raise InputError(f"--mass names {listing(unused)}, but {name} has none: {types}.")
        if names := [word for word in unused if not word.isdecimal()]:
            warn(f"--mass names {listing(names)}, but {name} has none: {types}")
    if used and used[0].column and topology and (other := _topology_source(topology, plain)):
        theirs = other.masses(plain, aliases)
        if theirs is not None and (np.abs(theirs - frame.m) > _SAME_MASS * frame.m).any():
            warn(f"masses differ between {name} and {topology.name}. The trajectory's are used")
    return Fact(table, text)


def _sources(run: Run, atoms: Topology) -> tuple[MassSource, ...]:
    """Line up the sources that there are for the first frame, or refuse."""
    options, topology = run.options, run.topology
    frame, name, aliases = run.trajectory.frame, run.file.name, atoms.aliases["atom"]
    if options.masses_by_atom:
        return (_array_source(options.masses_by_atom, atoms, run),)
    given = dict(sorted(options.mass.items(), key=lambda item: item[0] != "*"))
    sources = [MassSource("--mass", by_type=given) if given else None]
    if topology and topology.names and given.keys() - {"*"}:
        sources.append(MassSource("--mass", by_atom=topology.names.look_up(given, np.nan)))
    if frame.masses is not None:
        sources.append(MassSource(run.stated.mass_source or "the trajectory", column=True))
    own = _topology_source(topology, frame) if topology else None
    if run.script and frame.masses is None and "*" not in given:
        from trajtemp.system.script.data_file import with_script_sources

        sources += with_script_sources(run, own, aliases)
    else:
        sources.append(own)
    if (engine := run.stated.masses) and frame.masses is None:
        if engine.value:
            sources.insert(len(sources) - 1, MassSource(engine.source, by_type=engine.value))
        origin = "by element" if engine.value else engine.source
        sources.append(MassSource(origin, by_element=True))
    if options.guess_masses and frame.masses is None:
        sources.append(_guessed_source(topology, frame, name))
    if any(sources):
        return tuple(filter(None, sources))
    if topology and topology.unknown_masses:
        raise topology.unknown_masses
    if value_of(run.stated.has_own_masses) and (style := run.stated.atom_style):
        raise InputError(
            f"{style.source}: atom style {style.value} gives atoms masses of their own, "
            f"and {name} has none. Dump a mass column, or give a data file as --top, or --mass."
        )
    lacking, remedy = "no topology was found", "--top FILE, or --mass as in 1=39.9,2=83.8"
    if topology and topology.name != name:
        lacking = f"neither has {topology.name}"
    if not options.guess_masses and (frame.elements is not None or (topology and topology.names)):
        remedy += ", or --guess-masses to go by the names"
    raise InputError(f"{name} has no masses, and {lacking}. Give {remedy}.")


def _array_source(masses: Sequence[float], atoms: Topology, run: Run) -> MassSource:
    if len(masses) != len(atoms):
        raise InputError(
            f"mass has {len(masses):,} values, and {atoms.name} has {len(atoms):,} atoms. "
            "Give one for each atom in order of id, or a dict by type."
        )
    if run.file.keyed_by_id and run.trajectory.frame.ids is None and atoms.written is None:
        raise InputError(f"{run.file.name} has no ids, which masses by atom need. Dump `id` too.")
    return MassSource("the array of masses", by_atom=np.array(masses))


def _unused_words(words: list[str], frame: Frames, atoms: Topology) -> list[str]:
    """Return the words of --mass that name no atom."""
    labels = (frame.types, atoms.types, atoms.names) if words else ()
    names = tuple(name for one in labels if one for name in one.present())
    return [word for word in words if not matching_types([word], names, atoms.aliases["atom"])]


def _topology_source(topology: Topology, frame: Frames) -> MassSource | None:
    """Go by each row's own type where that can be done, as types may change and ids be absent."""
    if topology.masses is not None:
        origin = topology.name
        if topology.by_element:
            origin += ", by element: wrong if hydrogen's was repartitioned"
        if topology.default_masses:
            origin += ", which stores none when all are 1"
        return MassSource(origin, by_atom=topology.masses)
    if not topology.type_masses:
        return None
    if not topology.types:
        return MassSource(topology.name, by_type=topology.type_masses) if frame.types else None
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
        return MassSource("guessed from the elements", by_element=True, guessed=True)
    if topology and topology.names:
        elements = guess_elements(topology.names, topology.resnames)
        masses = elements.look_up(element_masses(elements) | {"": 0.0}, np.nan)
        return MassSource("guessed from the atom names", by_atom=masses, guessed=True)
    types = frame.types or (topology.types if topology else None)
    if types and (table := element_masses(types)):
        return MassSource("guessed from the type labels", by_type=table, guessed=True)
    return None


def _summary(frame: Frames, most: int) -> str:
    """Return the masses by type, for the account."""
    if frame.types is None:
        return listing((f"{mass:g}" for mass in np.unique(frame.m)), most)
    parts = []
    for name, (_, low, high) in by_type(frame).items():
        parts.append(f"{name}={low:g}..{high:g}" if high > low else f"{name}={low:g}")
    return listing(parts, most)


def by_type(frame: Frames) -> dict[str, tuple[int, float, float]]:
    """Return each type's count, and its least and greatest mass."""
    assert frame.types
    size, codes = len(frame.types.names), frame.types.codes
    counts = np.bincount(codes, minlength=size)
    low, high = np.full(size, np.inf), np.full(size, -np.inf)
    with np.errstate(invalid="ignore"):
        np.minimum.at(low, codes, frame.m)
        np.maximum.at(high, codes, frame.m)
    rows = zip(counts.tolist(), low.tolist(), high.tolist(), strict=True)
    table = {name: row for name, row in zip(frame.types.names, rows, strict=True) if row[0]}
    return {name: table[name] for name in frame.types.present()}
