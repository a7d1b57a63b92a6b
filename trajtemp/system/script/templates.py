"""The molecules that a script creates from molecule files, before a run or during it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trajtemp.core.arrays import Ints, Labels
from trajtemp.core.errors import Unknown, known
from trajtemp.core.topology import Topology
from trajtemp.engines.lammps.script.model import Change, ConstraintFix, Script
from trajtemp.engines.lammps.script.template import Template

# Where the number that is added to the template's types stands, among the words from the style on.
_TYPE_OFFSET = {"create_atoms": 1, "deposit": 2, "pour": 2, "gcmc": 4}


def inserting_fixes(script: Script) -> list[tuple[str, ...]]:
    """Return the words, from the style on, of the fixes that insert molecules in any run."""
    fixes = dict.fromkeys(fix for run in script.runs for fix in run.fixes)
    return [fix for fix in fixes if fix[0] in _TYPE_OFFSET and "mol" in fix[:-1]]


def inserted_under(fix: ConstraintFix, script: Script) -> list[Template]:
    """Return the molecules that a fix constrains as they are inserted, whatever its group."""
    return [
        known(placed_template(script, words))
        for words in inserting_fixes(script)
        if {("rigid", fix.name), ("shake", fix.name)} & set(pairwise(words))
    ]


def placed_template(script: Script, words: Sequence[str]) -> Template | Unknown:
    """Return the template that a fix or create_atoms names, with the types that its atoms get."""
    name, offset = words[words.index("mol") + 1], words[_TYPE_OFFSET[words[0]]]
    template = script.templates.get(name)
    if template is None or not offset.isdecimal():
        return Unknown(
            f"{script.path}: the molecules that {words[0]} adds are not known. "
            "Give as --top a data file written after they were added."
        )
    if isinstance(template, Unknown):
        return template
    return replace(template, types=tuple(str(int(one) + int(offset)) for one in template.types))


def with_template_bonds(atoms: Topology, script: Script) -> Topology:
    """Add bonds to the atoms of a frame, if the script made all its molecules from templates.

    Each molecule is then a stretch of consecutive ids with the template's types. If any atom of
    those types is left over, that does not hold, and nothing is added.
    """
    templates = _all_templates(script) if script.templates else []
    if not templates or atoms.types is None:
        return atoms
    types = atoms.types.look_up({name: _type_number(name, script) for name in atoms.types.names}, 0)
    molecules = np.zeros(len(atoms), dtype=np.int64)
    bonds, angles = [atoms.bonds], [atoms.angles]
    bond_types: list[str] = []
    angle_types: list[str] = []
    for template in sorted(templates, key=lambda one: -len(one.types)):
        size = len(template.types)
        starts = _starts(template, np.where(molecules > 0, 0, types), atoms.ids)
        own_numbers = molecules.max() + 1 + np.arange(len(starts))
        molecules[starts[:, None] + np.arange(size)] = own_numbers[:, None]
        bonds.append((starts[:, None, None] + template.bonds).reshape(-1, 2))
        angles.append((starts[:, None, None] + template.angles).reshape(-1, 3))
        bond_types += template.bond_types * len(starts)
        angle_types += template.angle_types * len(starts)
    in_templates = np.isin(types, [int(one) for template in templates for one in template.types])
    if (in_templates & (molecules == 0)).any():
        return atoms
    if atoms.molecules is None and _keeps_molecules(script):
        atoms = replace(atoms, molecules=molecules)
    return replace(
        atoms,
        bonds=np.concatenate(bonds),
        bond_types=Labels.of(np.array(bond_types, dtype=str)),
        angles=np.concatenate(angles),
        angle_types=Labels.of(np.array(angle_types, dtype=str)),
    )


def _type_number(name: str, script: Script) -> int:
    return int(name if name.isdecimal() else script.labels.get(name, "0"))


def _all_templates(script: Script) -> list[Template]:
    """Return the script's templates, or none if they may not be all that made its bonds."""
    placed = [placed_template(script, fix) for fix in inserting_fixes(script)]
    single_types = set()
    for change in script.changes:
        words = change.line.words
        if words[0] == "create_atoms" and "mol" in words[:-1]:
            placed.append(placed_template(script, words))
        elif words[0] == "create_atoms":
            single_types.add(_type_number(words[1], script))
        elif _hides_templates(change):
            return []
    templates = [one for one in placed if isinstance(one, Template)]
    if len(templates) < len(placed) or any(
        int(kind) in single_types for one in templates for kind in one.types
    ):
        return []
    distinct = {one.types: one for one in templates}
    if any(distinct[one.types].path != one.path for one in templates):
        return []  # two kinds of molecule that their types do not tell apart
    return list(distinct.values())


def _hides_templates(change: Change) -> bool:
    """Say whether it brings bonds from elsewhere, or gives existing atoms other types."""
    if change.line.words[0] in ("read_data", "read_restart") or "bonds" in change.affects:
        return True
    return "type" in change.affects and "molecule" not in change.affects


def _keeps_molecules(script: Script) -> bool:
    """Say whether no command gives atoms other molecule ids than those that they were made with."""
    return not any(
        "molecule" in change.affects and change.line.words[0] not in ("create_atoms", "run")
        for change in script.changes
    )


def _starts(template: Template, types: Ints, ids: Ints) -> Ints:
    """Return the place of the first atom of each copy of a template."""
    size = len(template.types)
    if len(types) < size:
        return np.zeros(0, dtype=np.int64)
    fits = (sliding_window_view(types, size) == np.array(template.types, dtype=np.int64)).all(
        axis=1
    )
    fits &= ids[size - 1 :] - ids[: len(fits)] == size - 1
    starts: list[int] = []
    for place in np.flatnonzero(fits).tolist():
        if not starts or place >= starts[-1] + size:
            starts.append(place)
    return np.array(starts, dtype=np.int64)
