"""Which atoms are in a group of a LAMMPS script, where --group replaces any of the same name."""

from collections.abc import Iterable, Mapping
from functools import cache, partial

import numpy as np

from trajtemp.core.arrays import Array, Labels, Mask
from trajtemp.core.errors import InputError, Unknown, UsageError, counted, known, suggest
from trajtemp.core.provenance import Provenance
from trajtemp.engines.lammps.script.model import ALL, Compute, Group, as_group
from trajtemp.engines.lammps.script.state import SELECT, STATE_CONSTRAINTS
from trajtemp.formats.mdanalysis import selection
from trajtemp.options.selection_words import mobile_places, words_of
from trajtemp.system.script.group_atoms import GroupAtoms
from trajtemp.system.script.group_members import GroupFollower, Members, parts_of
from trajtemp.system.selection.selectors import IN, OUT, UNDECIDED, OfGroup, OfTypes
from trajtemp.system.system import System

SELECT_OTHERWISE = "Select its atoms by type, id or resid in place of `group`."


def script_group(name: str, system: System) -> Group:
    groups = system.script.groups
    if name == "all":
        return ALL
    if name in groups:
        return as_group(name, groups[name])
    cause = f"the group {name} is not defined.{suggest(name, [*groups, *system.listed_groups])}"
    if not system.is_lammps:
        return as_group(name, Unknown(f"{cause} Give an --index that has it."))
    return as_group(name, Unknown(f"{cause} Give the run's script as --input."))


def group_members(group: Group, system: System, provenance: Provenance) -> Mask:
    """Say which of the system's atoms are in the group of a fix that constrains them."""
    if group is ALL:
        return np.ones(len(system.atoms), dtype=bool)
    return ScriptGroups(system, provenance).mask(group, STATE_CONSTRAINTS)


_MOBILE = "@mobile"  # as the name of a group, which no script can have


def first_frame_selection(
    text: str, system: System, provenance: Provenance, stated: Mapping[str, str]
) -> Mask:
    """Evaluate a selection once, on the system's atoms as they are in the first frame."""
    atoms, frame, positions = system.atoms, system.frame, None
    if (words := selection.only_types(text)) and atoms.types:
        return OfTypes(words, atoms.aliases["atom"]).among(atoms.types)
    if atoms.universe is None and (listed := selection.only_ids(text, atoms.ids)) is not None:
        return listed
    if text.strip() == "all":
        return np.ones(len(atoms), dtype=bool)
    if selection.is_geometric(text):
        if frame.positions is None:
            raise InputError(f"{system.name} has no positions for the selection '{text}'.")
        positions = frame.by_atom(frame.positions, len(atoms))
        provenance.add("atoms", f"'{text}' is fixed at the first frame (`region` follows space)")

    if places := mobile_places(text):
        words = words_of(text)
        text = " ".join(f"group {_MOBILE}" if n in places else word for n, word in enumerate(words))

    def group(name: str) -> Mask:
        if name == _MOBILE and system.immobile is not None:
            return ~system.immobile
        if listed := system.listed_groups.get(name):
            if listed.updating is not None:
                raise UsageError("an updating AtomGroup can only be `select`, or one of `group`.")
            return known(listed.members)
        groups = ScriptGroups(system, provenance, stated)
        return groups.mask(script_group(name, system), SELECT_OTHERWISE)

    return selection.select(text, atoms, positions=positions, box=frame.box, group=group)


def defines_groups(names: Iterable[str], system: System, provenance: Provenance) -> bool:
    """Say whether a --group stands for one of these groups or a part of one, or for a group of a
    constraint that the script does not tell."""
    if not system.stated_groups:
        return False
    parts = parts_of(script_group(name, system) for name in names)
    if any(part.name in system.stated_groups for part in parts):
        return True
    for fix in system.script.constraint_fixes or ():
        for group in () if isinstance(fix, Unknown) else (fix.group, *(fix.bodies or ())):
            is_stated = any(part.name in system.stated_groups for part in parts_of([group]))
            if is_stated and ScriptGroups(system, provenance, {}).members(group).why:
                return True
    return False


def warn_of_kept_count(name: str, compute: Compute, system: System, provenance: Provenance) -> None:
    """Warn of a compute without dynamic/dof, for which LAMMPS counts the atoms once in each run."""
    if compute.recounts or compute.line.from_command_line or compute.style == "temp/region":
        return
    if ScriptGroups(system, provenance).changes_size(script_group(compute.group, system)):
        provenance.warn(
            f"{system.script.name} changes the number of atoms in the compute {name}, and has no "
            f"`compute_modify {name} dynamic/dof yes`. So LAMMPS kept the count from the start of "
            "each run, and printed another temperature. Here they are counted in every frame"
        )


class ScriptGroups:
    def __init__(
        self, system: System, provenance: Provenance, stated: Mapping[str, str] | None = None
    ) -> None:
        self._system = system
        self._provenance = provenance
        stated = system.stated_groups if stated is None else stated
        self._stated = {name: text for name, text in stated.items() if name != "all"}
        self.atoms = GroupAtoms(system, provenance)

    def members(self, group: Group) -> Members:
        stated = {name: cache(partial(self._as_stated, name)) for name in self._stated}
        return GroupFollower(
            group, self.atoms, stated, self._replaceable(), self._provenance
        ).members()

    def mask(self, group: Group, remedy: str) -> Mask:
        """Say which of the system's atoms are members. The first frame's must all be decided."""
        members = self.members(group)
        states = members.states[: len(self._system.atoms)]
        if members.why and (self.atoms.rows.by_id or (states == UNDECIDED).any()):
            raise _refusal(members.why, remedy)
        return np.asarray(states == IN)

    def selector(self, group: Group, remedy: str | None = None) -> OfGroup:
        """The remedy for a group that is not known is to define it, unless another is given."""
        members, system = self.members(group), self._system
        if members.why and group.dynamic and group.name not in self._stated:
            raise Unknown(members.why)
        if members.why:
            raise _refusal(members.why, remedy or _define(members.to_define or group.name))
        problem = (
            f"{system.script.name} does not tell whether some atoms that are not in the first "
            f"frame belong to the group {group.name}. {remedy or _define(group.name)}"
        )
        return OfGroup(self.atoms.rows, members.states, problem)

    def changes_size(self, group: Group) -> bool:
        """Say whether the script may add atoms to a group while it is dumped, or remove some."""
        history, rows = self.atoms.history, self.atoms.rows
        states = self.members(group).states
        during = [one for one in history.sources if history.earliest <= one.moment < history.end]
        for source in (one for one in during if one.line.words[0] == "fix"):
            types = self.atoms.may_have_types(source) or range(1, rows.type_count)
            of_new_atoms = states[self.atoms.known + rows.type_count :]
            if any(of_new_atoms[kind] == IN for kind in types if kind < rows.type_count):
                return True
        dumped = range(history.earliest, history.end)
        for name in {name for moment, name in history.evaporations if moment in dumped}:
            losing = self.members(script_group(name, self._system)).states != OUT
            if (losing & (states == IN) & self.atoms.present).any():
                return True
        return False

    def _replaceable(self) -> Mask | None:
        """Flag the atoms whose ids may go to new atoms. A new id is one above the highest in use,
        so they are those above the highest atom that nothing can remove."""
        atoms, history = self.atoms, self.atoms.history
        start = history.earliest if atoms.data_moment is None else atoms.data_moment
        removals = [one for one in history.removals if start <= one[0] < history.end]
        if not removals or not any(one.moment >= removals[0][0] for one in history.sources):
            return None
        staying = atoms.present & atoms.single
        if not any(removals[0][0] <= one.moment < history.latest for one in history.sources):
            removals = [one for one in removals if one[0] >= history.earliest]
        for name in {name for _, name in removals}:
            group = script_group(name, self._system)
            staying &= (
                GroupFollower(group, atoms, {}, None, self._provenance).members().states == OUT
            )
        return atoms.single & (atoms.ids > int(atoms.ids[staying].max(initial=0)))

    def _as_stated(self, name: str) -> Array:
        """Return the states of the rows in a --group, where its own name means the script's."""
        system, atoms, text = self._system, self.atoms, self._stated[name]
        others = {other: text for other, text in self._stated.items() if other != name}
        states = np.full(len(atoms), UNDECIDED)
        if words := selection.only_types(text):
            of_types = OfTypes(words, system.atoms.aliases["atom"])
            states[:] = np.where(of_types.among(Labels.of(atoms.types)), IN, OUT)
            states[atoms.types == 0] = UNDECIDED
        chosen = first_frame_selection(text, system, self._provenance, others)
        states[: len(chosen)] = np.where(chosen, IN, OUT)

        own = ScriptGroups(system, self._provenance, others).members(script_group(name, system))
        differing = atoms.present & (own.states != UNDECIDED) & (own.states == IN - states)
        if differing.any() and not own.why:
            self._provenance.warn(
                f"--group {name} replaces the group {name} of {system.script.name} wherever that "
                f"is used, and differs from it in {counted(int(differing.sum()), 'atom')}. "
                "To keep the script's, give yours another name",
                topic=f"group {name}",
            )
        return states


def _define(name: str) -> str:
    return f"Define it with --group '{name}=SELECTION'."


def _refusal(why: str, remedy: str) -> Unknown:
    """Put the remedy that works in place of the general one, or after any other."""
    if SELECT in why:
        return Unknown(why.replace(SELECT, remedy))
    return Unknown(f"{why} Or {remedy[0].lower()}{remedy[1:]}")
