"""Which atoms are in a group of a LAMMPS script."""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np

from trajtemp.arrays import Array, Labels, Mask
from trajtemp.box import Box
from trajtemp.errors import InputError, known, suggest
from trajtemp.physics.regions import Region
from trajtemp.provenance import Provenance
from trajtemp.read.script.groups import ALL, Change, Group, Term
from trajtemp.styles.script_region import script_region, wrong_words
from trajtemp.system.system import System
from trajtemp.topology import Topology

_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_COMPARISONS |= {"==": np.equal, "!=": np.not_equal}


def script_group(name: str, system: System) -> Group:
    groups = system.script.groups
    if name == "all":
        return ALL
    if name not in groups:
        raise InputError(
            f"the group {name} is not defined.{suggest(name, groups)} "
            f"Give --group '{name}=SELECTION', or the run's script as --input."
        )
    return known(groups[name])


def group_members(
    group: Group, system: System, provenance: Provenance, types: Labels | None = None
) -> Mask:
    """Say which of the system's atoms are in a group.

    Given ``types``, say it for atoms of which nothing else is known.
    """
    return _members(group, system, provenance, types, {})


def _members(
    group: Group,
    system: System,
    provenance: Provenance,
    types: Labels | None,
    done: dict[Group, Mask],
) -> Mask:
    if group in done:
        return done[group]
    members = done[group] = np.zeros(len(types.codes) if types else len(system.atoms), dtype=bool)
    for term in group:
        existing = True if types else _existing(term, system)
        if term.style == "all":
            members[:] = True
        elif term.groups:
            first, *others = (_members(one, system, provenance, types, done) for one in term.groups)
            if term.style == "subtract":
                others = [~other for other in others]
            combine = np.logical_or if term.style == "union" else np.logical_and
            members |= existing & reduce(combine, others, first)
        elif types and term.style != "type":
            cause = f"{system.name} has no ids to follow this group by"
            raise term.line.unknown(cause, "Dump `id` too.")
        elif term.region:
            data = _data_file_to_use(term, system)
            region = script_region(term.region, system.space(provenance))
            members |= existing & (
                _in_data_file(region, data, system) if data else _in_frame(region, term, system)
            )
        else:
            members |= existing & _by_number(
                term, _data_file_to_use(term, system) or system.atoms, system, types
            )
    return members


def _existing(term: Term, system: System) -> Mask | bool:
    """Flag the atoms that were there when a group was made.

    A data file that was written after a deposition also lists those that came later. The first
    frame then tells, or else `_data_file_to_use` refuses.
    """
    script, topology, places = system.script.script, system.topology, system.frame.atoms
    if term.line.from_command_line or not topology or topology.name == script.data:
        return True
    later = script.changes[term.moment :]
    adds = any(change.line.words[0] == "run" and "id" in change.affects for change in later)
    if not adds or places is None:
        return True
    return np.isin(np.arange(len(system.atoms)), places)


def _by_number(term: Term, atoms: Topology, system: System, types: Labels | None) -> Mask:
    """Follow a group of style type, id or molecule."""
    values: Array | None = {"id": atoms.ids, "molecule": atoms.molecules}.get(term.style)
    aliases, words = system.atoms.aliases["atom"], list(term.words)

    def number(word: str) -> str:
        return word if word.isdecimal() else aliases.get(word, word)

    if term.style == "type" and (labels := types or atoms.types):
        numbers = {name: int(number(name)) for name in labels.names if number(name).isdecimal()}
        values, words = labels.look_up(numbers, -1), [number(word) for word in words]
    if values is None:
        cause = f"no {term.style}s are known for this group"
        raise term.line.unknown(cause, "Give the data file as --top.")
    try:
        return _matching(values, words)
    except (ValueError, IndexError) as error:
        raise wrong_words(term.line, error) from None


def _matching(values: Array, words: Sequence[str]) -> Mask:
    """Read a list of values and A:B:C sequences, or a comparison."""
    if words[0] == "<>":
        return (values >= int(words[1])) & (values <= int(words[2]))
    if words[0] in _COMPARISONS:
        return np.asarray(_COMPARISONS[words[0]](values, int(words[1])))
    matched = np.isin(values, [int(word) for word in words if ":" not in word])
    for word in (word for word in words if ":" in word):
        first, last, stride, *_ = *map(int, word.split(":")), 1
        matched |= (values >= first) & (values <= last) & ((values - first) % stride == 0)
    return matched


def _data_file_to_use(term: Term, system: System) -> Topology | None:
    """Return None if the first frame shows the atoms as they were when a group was made, or
    failing that the data file. Refuse if neither does."""
    script, runs, topology = system.script.script, system.script.runs, system.topology
    if term.line.from_command_line:
        return None
    moment = runs[0].moment if runs else len(script.changes)
    if runs and runs[0].step != system.first.step:
        moment += sum(change.line is runs[0].line for change in script.changes)
    between = script.changes[min(moment, term.moment) : max(moment, term.moment)]
    change = _first_change(term, between)
    since_data = _first_change(term, script.changes[script.data_moment : term.moment])
    if topology and topology.name == script.data and not since_data:
        return topology if change or term.region else None
    if change or (term.region and (not runs or system.frame.positions is None)):
        needed = "positions" if term.region else f"{term.style}s"
        cause = f"the group depends on {needed} that we do not have"
        if change:
            cause += f" (they change at {change.line.where})"
        raise term.line.unknown(cause, _define_it(term))
    return None


def _first_change(term: Term, changes: Sequence[Change]) -> Change | None:
    """Return the first of the changes that alters what a group goes by."""
    by_types = term.style == "type" and all(map(str.isdecimal, term.words))
    for change in changes:
        adds_other_types = by_types and change.types and not change.types & set(term.words)
        if term.style in change.affects and not adds_other_types:
            return change
    return None


def _define_it(term: Term) -> str:
    return f"Define it with --group '{term.line.words[1]}=SELECTION'."


def _in_data_file(region: Region, data: Topology, system: System) -> Mask:
    assert data.state
    state = data.state()
    box = Box(state.box.origin, state.box.edges, system.frame.box.periodic)
    return region.contains(box.wrap(state.x, state.counts))


def _in_frame(region: Region, term: Term, system: System) -> Mask:
    frame, positions = system.frame, system.frame.positions
    if positions is not None and system.script.dumps_unwrapped:
        positions = known(system.box).value.wrap(positions, frame.counts)
    positions = frame.by_atom(positions, len(system.atoms))
    inside = region.contains(positions)
    # Lattice sites often lie on a region's surface, and a rounded one could be on either side.
    resolution = system.converter.resolution(system.first)
    for shift in product((-1, 1), repeat=3) if resolution else ():
        moved = positions + np.multiply(shift, resolution) * (positions != 0) / 2
        if (doubtful := (region.contains(moved) != inside).sum()) > 1e-3 * inside.sum():
            cause = (
                f"{doubtful:,} atoms lie on the surface of this group's region, "
                f"to the precision of {system.name}"
            )
            raise term.line.unknown(cause, _define_it(term))
    return inside
