"""The constraints that a script's fixes put on its atoms, and on molecules that it inserts."""

from collections import Counter

import numpy as np

from trajtemp.core.arrays import Floats, Labels
from trajtemp.core.errors import InputError, known
from trajtemp.core.frames import Box, Frames
from trajtemp.core.provenance import Fact, Provenance
from trajtemp.engines.lammps.script.model import ConstraintFix
from trajtemp.engines.lammps.script.template import WRITE_DATA, Template
from trajtemp.options.common import InputOptions
from trajtemp.physics.dof.constraints import Constraints, Geometry
from trajtemp.physics.dof.rules import InsertedMolecule
from trajtemp.physics.graph import NO_PAIRS
from trajtemp.system.constraints.builder import ConstraintBuilder
from trajtemp.system.script.groups import group_members
from trajtemp.system.script.state import script_of
from trajtemp.system.script.templates import inserted_under, inserting_fixes
from trajtemp.system.system import System


def find_inserted(system: System, options: InputOptions) -> Fact[tuple[InsertedMolecule, ...]]:
    """A fix that inserts molecules names the fix that is to constrain them."""
    script, frame = script_of(system).script, system.frame
    fixes = [
        fix for fix in script_of(system).constraint_fixes or () if isinstance(fix, ConstraintFix)
    ]
    if not fixes or not inserting_fixes(script):
        return Fact(())
    has_later_topology = system.topology and not script_of(system).starts_from(system.topology.name)
    if options.states_constraints or has_later_topology:
        return Fact(())
    templates = {one.types: (one, fix) for fix in fixes for one in inserted_under(fix, script)}
    kinds = [kind for types in templates for kind in set(types)]
    unlisted = frame.types[frame.atoms < 0] if frame.types and frame.atoms is not None else None
    told_apart = unlisted is not None and len(kinds) == len(set(kinds))
    if told_apart and unlisted is not None:
        labelled = [script.labels.get(kind, kind) for kind in kinds]
        told_apart = set(unlisted.present()) <= {*kinds, *labelled}
    if not told_apart:
        raise InputError(
            f"{script_of(system).name} inserts molecules, and the ids and types of {system.name} "
            f"do not tell which of them are constrained. {WRITE_DATA}"
        )
    molecules = tuple(_molecule(template, fix, system) for template, fix in templates.values())
    parts = [
        f"{'shaken' if fix.shake else 'rigid'} molecules ({template.path})"
        for template, fix in templates.values()
    ]
    return Fact(molecules, ", ".join(parts))


def _molecule(template: Template, fix: ConstraintFix, system: System) -> InsertedMolecule:
    size, counts = len(template.types), Counter(template.types)
    types = Labels.of(np.array(template.types))
    first = system.frame
    bare = Frames(np.array([size]), Box.absent(), first.index, first.step, first.time, types=types)
    masses = np.nan_to_num(system.converter.masses.masses_of(bare), nan=1.0)
    constraints = Constraints.of(
        masses=masses,
        pairs=template.shaken if fix.shake else NO_PAIRS,
        body=np.full(size, -1 if fix.shake else 0),
        dim=system.dim,
        geometry=Geometry(template.positions, template.positions, Box.absent(), 1e-6),
    )

    def mean_by_type(values: Floats) -> dict[str, float]:
        return {kind: float(values[types.among([kind])].mean()) for kind in counts}

    lost = np.zeros(size)
    if constraints:
        lost += constraints.projector(bare).lost[:size].sum(axis=1)
    charges = np.bincount(template.centres, minlength=size) * float(bool(fix.shake))
    return InsertedMolecule(
        counts=counts,
        shares=mean_by_type(lost),
        charges=mean_by_type(charges),
        body_loss=float(constraints.body_losses.sum()),
        labels=script_of(system).script.labels,
    )


def add_fixes(builder: ConstraintBuilder, provenance: Provenance) -> None:
    """Add the constraints of the fixes that were in force."""
    for fix in script_of(builder.system).constraint_fixes or ():
        _add_fix(known(fix), builder, provenance)


def _add_fix(fix: ConstraintFix, builder: ConstraintBuilder, provenance: Provenance) -> None:
    system, where = builder.system, f"{fix.line.where}: the fix"
    members, atoms = group_members(fix.group, system, provenance), system.atoms
    for template in inserted_under(fix, script_of(system).script):
        if atoms.types:
            members = members | atoms.types.among(atoms.spellings("atom", list(template.types)))
    if fix.awaits_molecules and not members.any():
        return
    if fix.shake:
        builder.add_shake(fix.shake, members, where)
    elif fix.bodies is None:
        builder.add_rigid(members, where, each_molecule=True)
    for group in fix.bodies or ():
        body = members & group_members(group, system, provenance)
        builder.add_rigid(body, where, each_molecule=False)
