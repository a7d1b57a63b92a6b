"""Which atoms are in a group of a LAMMPS script, where --group replaces any of the same name."""

from collections.abc import Iterable, Mapping
from functools import cache, partial

import numpy as np

from trajtemp.core.arrays import Array, Labels, Mask
from trajtemp.core.errors import InputError, Unknown, counted, suggest
from trajtemp.core.provenance import Provenance
from trajtemp.engines.lammps.script.model import ALL, Compute, Group, as_group
from trajtemp.engines.lammps.script.state import SELECT, STATE_CONSTRAINTS
from trajtemp.formats.mdanalysis import selection
from trajtemp.options.selection_words import words_of
from trajtemp.physics.members import Selector
from trajtemp.system.script.group_atoms import IN, OUT, UNDECIDED, GroupAtoms, OfGroup
from trajtemp.system.script.group_members import GroupFollower, Members, parts_of
from trajtemp.system.script.state import script_of
from trajtemp.system.selection.selectors import Fixed, OfTypes, first_frame_selection, not_empty
from trajtemp.system.system import System

SELECT_OTHERWISE = "Select its atoms by type, id or resid in place of `group`."


def script_group(name: str, system: System) -> Group:
    groups = script_of(system).groups
    if name == "all":
        return ALL
    if name in groups:
        return as_group(name, groups[name])
    cause = f"the group {name} is not defined.{suggest(name, [*groups, *system.listed_groups])}"
    if not system.conventions.has_script:
        return as_group(name, Unknown(f"{cause} Give an --index that has it."))
    return as_group(name, Unknown(f"{cause} Give the run's script as --input."))


def group_members(group: Group, system: System, provenance: Provenance) -> Mask:
    """Say which of the system's atoms are in the group of a fix that constrains them."""
    if group is ALL:
        return np.ones(len(system.atoms), dtype=bool)
    # A --group has a name of a script that the user did not give only by chance.
    stated = {} if script_of(system).is_picked else system.stated_groups
    return ScriptGroups(system, provenance, stated).mask(group, STATE_CONSTRAINTS)


def defines_groups(names: Iterable[str], system: System, provenance: Provenance) -> bool:
    """Say whether a --group stands for one of these groups or a part of one, or for a group of a
    constraint that the script does not tell."""
    if not system.stated_groups:
        return False
    parts = parts_of(script_group(name, system) for name in names)
    if any(part.name in system.stated_groups for part in parts):
        return True
    for fix in script_of(system).constraint_fixes or ():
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
            f"{script_of(system).name} changes the number of atoms in the compute {name}, "
            f"and has no `compute_modify {name} dynamic/dof yes`. So LAMMPS kept the count from "
            "the start of each run, and printed another temperature. "
            "Here they are counted in every frame"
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

    def named(self, name: str) -> Mask:
        """Do the same for a group that a selection names."""
        return self.mask(script_group(name, self._system), SELECT_OTHERWISE)

    def selector(self, group: Group, remedy: str | None = None) -> OfGroup:
        """The remedy for a group that is not known is to define it, unless another is given."""
        members, system = self.members(group), self._system
        if members.why and group.dynamic and group.name not in self._stated:
            raise Unknown(members.why)
        if members.why:
            raise _refusal(members.why, remedy or _define(members.to_define or group.name))
        problem = (
            f"{script_of(system).name} does not tell whether some atoms that are not in the first "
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
        without = ScriptGroups(system, self._provenance, others)
        chosen = first_frame_selection(text, system, self._provenance, without.named)
        states[: len(chosen)] = np.where(chosen, IN, OUT)

        own = without.members(script_group(name, system))
        differing = atoms.present & (own.states != UNDECIDED) & (own.states == IN - states)
        if differing.any() and not own.why and not script_of(system).is_picked:
            self._provenance.warn(
                f"--group {name} replaces the group {name} of {script_of(system).name} "
                "wherever that is used, and differs from it in "
                f"{counted(int(differing.sum()), 'atom')}. "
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


def group_selector(text: str, system: System, provenance: Provenance) -> Selector | None:
    """Return the selector for a selection that names groups. In a --group, that group's own name
    means the script's."""
    words = words_of(text)
    stated = {name: other for name, other in system.stated_groups.items() if other != text}
    groups = ScriptGroups(system, provenance, stated)
    if words == ["group", "all"]:
        return None
    if len(words) == 2 and words[0] == "group":
        selector = groups.selector(script_group(words[1], system), SELECT_OTHERWISE)
        if selector.may_grow and groups.atoms.gains_atoms:
            return selector
        return not_empty(selector, f"the selection '{text}'", system)
    if not groups.atoms.rows.by_id:
        raise InputError(
            f"{system.name} has no lasting ids, which the selection '{text}' needs. "
            "Dump `id` too, or select by type."
        )
    members = first_frame_selection(text, system, provenance, groups.named)
    if groups.atoms.gains_atoms or len(groups.atoms.rows.other_ids):
        provenance.warn(
            f"the selection '{text}' leaves out the atoms that {script_of(system).name} adds. "
            "To count any of them, select one group alone, or by type"
        )
    return not_empty(Fixed(members), f"the selection '{text}'", system)


def shells_of_script(system: System, provenance: Provenance) -> tuple[Mask, str] | None:
    """Return the shells that fix drude or compute temp/cs names, and where."""
    script, atoms = script_of(system), system.atoms
    for line in reversed(script.script.lines):
        if line.words[0] == "fix" and line.words[3:4] == ("drude",) and atoms.types:
            line.certain()
            flags = enumerate(line.words[4:], 1)
            types = [str(number) for number, flag in flags if flag[0] in "Dd2"]
            return atoms.types.among(atoms.spellings("atom", types)), line.where
    for compute in script.computes.values():
        if compute.style == "temp/cs" and len(compute.words) == 2:
            compute.line.certain()
            return shells_in_group(compute.words[1], system, provenance)
    return None


def shells_in_group(name: str, system: System, provenance: Provenance) -> tuple[Mask, str]:
    shells = ScriptGroups(system, provenance).mask(script_group(name, system), _define(name))
    return shells, f"the group {name}"
