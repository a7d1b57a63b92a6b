"""From the words of --select, --group and --by to selectors for one system."""

import os
import re
from collections import Counter
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from trajtemp.core.arrays import Labels, Mask
from trajtemp.core.errors import InputError, listing, suggest
from trajtemp.core.frames import Needs
from trajtemp.core.provenance import Provenance, Warn
from trajtemp.core.stream import STDIN
from trajtemp.engines import registry
from trajtemp.formats.mdanalysis import selection
from trajtemp.formats.mdanalysis.selection import is_type_number, label_names, matches_label
from trajtemp.inputs.trajectory import Fetcher
from trajtemp.options.common import MeasureOptions
from trajtemp.options.selection_words import LABEL_KEYWORDS, clauses, words_of
from trajtemp.options.table import TableOptions
from trajtemp.physics.bins.partitions import Groups
from trajtemp.physics.members import Selection, Selector
from trajtemp.system.atoms.atoms import elements_from_masses, stated_elements
from trajtemp.system.atoms.mass_table import MassTable
from trajtemp.system.run import Run
from trajtemp.system.selection.selectors import (
    AllBut,
    Fixed,
    GroupByAttribute,
    OfTypes,
    Query,
    first_frame_selection,
    not_empty,
    own_labels,
)
from trajtemp.system.system import System
from trajtemp.system.trajectory import frames_in_silence

_FIXED_KEYWORDS = {"index", "bynum", "bonded", "fragment", "mobile"}
_NAME = re.compile(r"\\?[\w*?\[][\w*?\[\]!'\"+=-]*")
_MOST_CHECKED = 100  # words after one keyword
_SMALL_BYTES = 2**28  # of a run that is quickly read twice
_STRIDE = 16  # frames, in a larger one


def selected_atoms(text: str, system: System, provenance: Provenance) -> Mask:
    """Evaluate a selection once, on the system's atoms as they are in the first frame."""
    check_words(text, system, provenance.warn)
    return first_frame_selection(text, system, provenance, partial(_of_script, system, provenance))


def _of_script(system: System, provenance: Provenance, name: str) -> Mask:
    from trajtemp.system.script.groups import ScriptGroups

    return ScriptGroups(system, provenance).named(name)


def make_selector(text: str, system: System, provenance: Provenance) -> Selector | None:
    """Return None for all atoms."""
    if text.strip() == "all":
        return None
    if text.strip() == "mobile" and system.immobile is not None:
        return not_empty(AllBut(Fixed(system.immobile)), "the selection 'mobile'", system)
    check_words(text, system, provenance.warn)
    words, types = set(words_of(text)), selection.only_types(text)
    named = {name for before, name in pairwise(words_of(text)) if before == "group"}
    if named and named <= system.listed_groups.keys():
        return listed_selector(text, system, provenance)
    if "group" in words:
        from trajtemp.system.script.groups import group_selector

        return group_selector(text, system, provenance)
    fixed = selection.is_geometric(text) or bool(words & _FIXED_KEYWORDS)
    if (fixed or "id" in words) and system.frame.atoms is None:
        raise InputError(
            f"{system.name} has no ids, which the selection '{text}' needs. Dump `id` too."
        )
    selector: Selector
    if types and system.frame.types:
        selector = OfTypes(types, system.atoms.aliases["atom"])
        if _are_weighed(types, system):
            return selector
    elif fixed or not system.file.keyed_by_id or system.atoms.universe is not None:
        selector = Fixed(selected_atoms(text, system, provenance))
    else:
        selector = Query(text, system.atoms, selected_atoms(text, system, provenance))
    if not isinstance(selector, Fixed) and may_gain_atoms(text, system):
        if system.later_types and not selector(system.frame).any():
            provenance.add(
                "atoms", f"'{text}' has none at first, and its rows are empty until then"
            )
        return selector
    return not_empty(selector, f"the selection '{text}'", system)


def listed_selector(text: str, system: System, provenance: Provenance) -> Selector:
    listed = system.listed_groups.get(text.removeprefix("group "))
    if listed and listed.updating is not None:
        return _updating(listed.updating, system)
    members = first_frame_selection(
        text, system, provenance, partial(_of_script, system, provenance)
    )
    held = int((members & system.bonds.present).sum())
    if 0 < held < members.sum():
        provenance.warn(
            f"{system.name} has only {held:,} of the {members.sum():,} atoms of '{text}', "
            "and only those count"
        )
    return not_empty(Fixed(members), f"the selection '{text}'", system)


def _updating(group: Any, system: System) -> Selector:
    from trajtemp.system.selection.updating import updating_selector

    return updating_selector(group, system)


def _are_weighed(types: list[str], system: System) -> bool:
    """A type that has a mass is no slip, even if this dump holds no atoms of it."""
    weighed = tuple(word for source in system.converter.masses.sources for word in source.by_type)
    matching = selection.matching_types(types, weighed, system.atoms.aliases["atom"])
    return system.file.keyed_by_id and bool(matching)


def base_selection(text: str | None, system: System, provenance: Provenance) -> Selection:
    """Return the atoms that an AtomGroup and --select leave."""
    base = Selection()
    if system.inputs.ids is not None:
        members = Fixed(np.isin(system.atoms.ids, system.inputs.ids))
        base = base.narrowed(not_empty(members, "the AtomGroup", system))
    if system.inputs.updating is not None:
        base = base.narrowed(_updating(system.inputs.updating, system))
    if text is not None:
        base = base.narrowed(make_selector(text, system, provenance))
    if base.selectors:
        count = f"{base(system.frame).sum():,} of {system.frame.size:,}"
        provenance.add("atoms", f"{count} ({text or 'the AtomGroup'})")
    if particles := system.stated.has_bond_particles:
        base = base.narrowed(_without_bond_particles(particles.source, system, provenance))
    return base


def _without_bond_particles(where: str, system: System, provenance: Provenance) -> Selector | None:
    """They exist only during a run, so no data file has them, and LAMMPS does not count them."""
    if system.topology and system.frame.atoms is not None:
        provenance.add("atoms", f"without the bond particles of {where}")
        return Fixed(np.ones(len(system.atoms), dtype=bool))
    provenance.warn(
        f"{where}: this pair style adds particles of the last atom type, which are no atoms. "
        "If they were dumped, leave them out with --select"
    )
    return None


def groups_by(attribute: str, among: Selection, system: System, provenance: Provenance) -> Groups:
    """Make a group for each value among the selected atoms of the first frame, and for each type
    that comes later."""
    frame, labels = system.frame, _labels(attribute, system, provenance)
    chosen, own = among.anywhere(frame) & (frame.m != 0), own_labels(frame, attribute)
    if own is None and labels and frame.atoms is not None:
        own, chosen = labels[frame.atoms], chosen & (frame.atoms >= 0)
    if own is None:
        raise InputError(
            f"{system.atoms.name} has no {attribute} for --by to split by. "
            "Give a topology that does with --top, or use --group."
        )
    names = own[chosen].present()
    if attribute in ("residue", "tc-grp"):  # which have an order of their own
        used = set(names)
        names = [name for name in own.names if name in used]
    if attribute == "type" and system.later_types:
        later = [name for name in system.later_types if _may_be_selected(name, among)]
        names = Labels.of(np.array([*names, *later])).present()
    numbers = {name: number for number, name in enumerate(names)}
    by_atom = labels.look_up(numbers, -1) if labels else np.zeros(0, dtype=np.int64)
    return Groups(attribute, tuple(numbers), GroupByAttribute(attribute, numbers, by_atom))


def _may_be_selected(type_name: str, among: Selection) -> bool:
    types = Labels.of(np.array([type_name]))
    return all(one.among(types)[0] for one in among.selectors if isinstance(one, OfTypes))


def _residues(system: System) -> Labels | None:
    """Name each as ALA12. Where numbers repeat, as in several chains, the later are ALA12#2."""
    atoms = system.atoms
    if atoms.universe is None or not atoms.resnames:
        return None if atoms.molecules is None else Labels.of(atoms.molecules)
    names, seen, residues = [], Counter[str](), atoms.universe.residues
    for resname, resid in zip(residues.resnames, residues.resids, strict=True):
        seen[name := f"{resname}{resid}"] += 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return Labels(atoms.universe.atoms.resindices, tuple(names))


def _labels(attribute: str, system: System, provenance: Provenance) -> Labels | None:
    atoms, molecules = system.atoms, system.bonds.numbered_molecules
    if attribute == "molecule":
        return None if molecules is None else Labels.of(molecules)
    if attribute == "residue":
        return _residues(system)
    if attribute != "element":
        stored = {"type": atoms.types, "resname": atoms.resnames, "moltype": atoms.moltypes}
        return stored.get(attribute, atoms.coupling_groups)
    assert atoms.masses is not None
    stated = stated_elements(atoms, system.conventions)
    if stated and "" not in stated[atoms.masses > 0].present():
        return stated
    if not system.units.atomistic:
        return None
    provenance.add("atoms", "elements are told by their masses")
    return elements_from_masses(atoms.masses, system.bonds.hydrogen, system.bonds.pairs)


def check_words(text: str, system: System, warn: Warn) -> None:
    """Refuse a word that is a slip. One that could be a name in another system is a warning."""
    for keyword, values in clauses(words_of(text)):
        names = _names(keyword, system) if keyword in LABEL_KEYWORDS else None
        if not names:
            continue
        aliases = system.atoms.aliases["atom"] if keyword == "type" else {}
        spellings = sorted({*names, *(aliases.get(name, name) for name in names)})
        for word in values[:_MOST_CHECKED]:
            if matches_label(word, names, aliases):
                continue
            if keyword == "type" and system.later_types is None and is_type_number(word):
                warn(f"{system.name} has no {keyword} {word} in its first frame", topic="word")
                continue
            same_letters = [name for name in spellings if name.lower() == word.lower()]
            hint = f" Did you mean {same_letters[0]}?" if same_letters else suggest(word, spellings)
            message = (
                f"{system.name} has no {keyword} {word}, which the selection '{text}' names. "
                f"Its {keyword}s are {listing(spellings, 12)}.{hint}"
            )
            if same_letters or not _could_be_a_name(word, keyword, spellings):
                raise InputError(message if hint else f"{message} Join terms with and, or, not.")
            warn(message, topic="word")


def may_gain_atoms(text: str, system: System) -> bool:
    """Say whether a selection names a type that comes after the first frame, or may do so."""
    words = [word for key, values in clauses(words_of(text)) if key == "type" for word in values]
    if system.later_types is None:
        return any(map(is_type_number, words))
    aliases = system.atoms.aliases["atom"]
    return any(matches_label(word, system.later_types, aliases) for word in words)


def _names(keyword: str, system: System) -> tuple[str, ...] | None:
    names = label_names(system.atoms, keyword)
    if keyword == "type" and system.frame.types:
        return (*(names or ()), *system.frame.types.present(), *(system.later_types or ()))
    return names


def _could_be_a_name(word: str, keyword: str, spellings: list[str]) -> bool:
    if keyword == "type" and is_type_number(word):
        return True
    return bool(_NAME.fullmatch(word)) and not all(map(str.isdecimal, spellings))


def find_later_types(run: Run, masses: MassTable) -> tuple[str, ...] | None:
    """Look through the run if that matters to a selection or to --by. None means not known."""
    options, types, paths = run.options, run.trajectory.frame.types, run.trajectory.files.paths
    if types is None or not isinstance(options, MeasureOptions):
        return ()
    present = tuple(types.present())

    def is_absent(word: str) -> bool:
        return not matches_label(word, present, masses.aliases)

    named = any(map(is_absent, _type_words(options)))
    may_change = run.file.keyed_by_id or run.file.seekable
    may_change |= registry.conventions_of(run.file).types_may_change
    by_type = isinstance(options, TableOptions) and options.by == "type" and may_change
    if not (named or by_type):
        return ()
    if not all(path != STDIN and os.path.isfile(path) for path in paths):
        return None
    is_small = sum(map(os.path.getsize, paths)) <= _SMALL_BYTES
    weighed = [word for source in masses.sources for word in source.by_type]
    lists_all_types = bool(weighed) and not any("*" in word for word in weighed)
    if not named and not any(map(is_absent, weighed)) and (lists_all_types or not is_small):
        return None
    return tuple(name for name in _types_in(run, 1 if is_small else _STRIDE) if name not in present)


def _type_words(options: MeasureOptions) -> list[str]:
    texts = [options.select or "", *options.group.values()]
    found = (clause for text in texts for clause in clauses(words_of(text)))
    return [word for keyword, values in found if keyword == "type" for word in values]


def _types_in(run: Run, stride: int) -> list[str]:
    """Read one frame in ``stride``, and each whose number of atoms has changed."""
    trajectory, needs = run.trajectory, Needs(fields=frozenset({"types"}))
    found: dict[str, None] = {}
    count = 0
    # The pass that measures reports whatever is wrong with the file.
    with suppress(InputError), Fetcher() as fetch:
        for ref in frames_in_silence(trajectory.files):
            if ref.index >= trajectory.slice.stop:
                break
            if ref.count and (ref.count != count or ref.index % stride == 0):
                fetch(ref)
                if types := ref.file.decode([ref], needs).types:
                    found |= dict.fromkeys(types.present())
            count = ref.count
    return list(found)
