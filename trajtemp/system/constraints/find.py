"""Deciding on a run's constraints: as options or its own files state, or as its frames show."""

from dataclasses import replace

import numpy as np

from trajtemp.core.errors import InputError, Unknown, counted
from trajtemp.core.provenance import Fact, Provenance, Warn
from trajtemp.options.common import InputOptions
from trajtemp.physics.dof.constraints import Constraints
from trajtemp.physics.dof.rules import Conserved
from trajtemp.physics.graph import angles, pair_keys
from trajtemp.system.constraints.builder import ConstraintBuilder
from trajtemp.system.constraints.comparison import (
    NEGLIGIBLE,
    check_constraints,
    compare_file_with_frames,
    compare_with_file,
    compare_with_frames,
    doubt_of,
    is_clear,
    warn_of_mismatch,
    warn_of_steady_bonds,
    warn_of_stripped_hydrogens,
    with_sizes,
)
from trajtemp.system.constraints.evidence import data_file_sample, detect, hydrogen_is_free
from trajtemp.system.selection.selections import selected_atoms
from trajtemp.system.system import System

_MOST_CONSERVED = 6  # the momentum and the angular momentum


def find_constraints(
    system: System, options: InputOptions, provenance: Provenance
) -> Fact[Constraints | None]:
    bonds, warn, builder = system.bonds, provenance.warn, ConstraintBuilder(system)
    assert system.atoms.masses is not None
    lacks_masses = np.isnan(system.atoms.masses[system.atoms.bonds]).any()
    if lacks_masses and "none" not in options.constraints:
        raise InputError(
            f"some bonded atoms of {system.atoms.name} have no mass. Give all with --mass."
        )
    commands = None if options.states_constraints else system.stated.constraint_commands
    unlisted = commands if isinstance(commands, Unknown) else None
    sources = [] if unlisted else _add_stated(builder, options, provenance)
    by_file_alone = not sources and _file_states_all(system, options)
    sources += _add_from_topology(builder, options)
    searching = "auto" in options.constraints or not sources
    if searching and (bonds.joins_atoms or system.evidence.detected):
        sources += _add_detected(builder, warn)
    if unlisted and not builder.built():
        raise unlisted
    in_doubt = searching and bonds.unbonded_hydrogens and options.fix_dof is None
    if in_doubt and not hydrogen_is_free(system.evidence.sample, bonds, system.units):
        warn(
            f"no bonds are known for {counted(bonds.unbonded_hydrogens, 'hydrogen atom')}, "
            "so none are assumed constrained. If some were, T is too low: give --top with bonds, "
            "or add their number with --constraints auto --fix-dof N"
        )
    if not options.states_constraints:
        warn_of_stripped_hydrogens(system, warn)
    constraints = builder.built()
    if by_file_alone:
        compare_file_with_frames(constraints, system, warn)
    elif not searching and "none" not in options.constraints:
        if system.stated.constraints is None:
            compare_with_frames(constraints, system, options, warn)
        else:
            compare_with_file(constraints, system, options, warn)
    warn_of_mismatch(constraints, system, warn)
    if not sources:
        return Fact(None, "none assumed, as no bonds are known")
    parts = []
    if constraints:
        constraints = with_sizes(constraints, system)
        check_constraints(constraints, system, warn)
        parts = _described(constraints, system)
    if options.fix_dof:
        parts.append(f"{options.fix_dof:g} degrees of freedom")
    return Fact(constraints, f"{', '.join(parts) or 'none'} ({', '.join(sources)})")


def _add_stated(
    builder: ConstraintBuilder, options: InputOptions, provenance: Provenance
) -> list[str]:
    """Add what the options state, or else the script, and return where it was stated."""
    system = builder.system
    sources = [f"--constraints {name}" for name in options.constraints if name != "auto"]
    for name in sorted(set(options.constraints) - {"auto", "none"}):
        builder.add_preset(name)
    if options.shake is not None:
        builder.add_shake(options.shake.split(), None, f"--shake '{options.shake}'")
        sources.append("--shake")
    for flag, texts in (("--rigid", options.rigid), ("--rigid-body", options.rigid_body)):
        for text in texts:
            members = selected_atoms(text, system, provenance)
            builder.add_rigid(members, f"{flag} '{text}'", each_molecule=flag == "--rigid")
        if texts:
            sources.append(flag)
    if options.fix_dof is not None:
        sources.append("--fix-dof")
    commands = system.stated.constraint_commands
    if isinstance(commands, Fact) and not options.states_constraints:
        sources.append(commands.source)
        if commands.value:
            from trajtemp.system.script.molecules import add_fixes

            add_fixes(builder, provenance)
    return sources


def _file_states_all(system: System, options: InputOptions) -> bool:
    """Say whether the topology lists constraints, and no option stands in for its whole list."""
    if system.stated.constraints is None or options.fix_dof is not None:
        return False
    return options.shake is None and set(options.constraints) <= {"water"}


def _add_from_topology(builder: ConstraintBuilder, options: InputOptions) -> list[str]:
    """Add the constraints that the topology lists and the options leave standing."""
    listed, settles = builder.system.stated.constraints, builder.system.stated.settles
    if listed and _file_states_all(builder.system, options):
        builder.add_distances(listed.value)
        return [listed.source]
    names_bonds = {"h-bonds", "all-bonds"} & set(options.constraints)
    if names_bonds and settles and len(settles.value):
        builder.add_distances(settles.value)
        return [f"the SETTLEs of {settles.source}"]
    return []


def _add_detected(builder: ConstraintBuilder, warn: Warn) -> list[str]:
    """Add what the frames show, or failing them the data file, and return where it was found.

    That is nowhere if they show nothing and no bond is known, which is no proof of free bonds.
    """
    system = builder.system
    bonds, sample, detected = system.bonds, system.evidence.sample, system.evidence.detected
    source = f"found in {counted(len(sample.positions), 'frame')}" if sample else ""
    partial = not sample or not bonds.present.all()
    if partial and not is_clear(detected, system) and (data := data_file_sample(system.topology)):
        detected, source = detect(data, bonds), f"found in {system.atoms.name}"
        if is_clear(detected, system) and len(bonds.pairs):
            warn(
                f"{system.name} does not show its bonds, "
                f"so constraints are judged by {system.atoms.name}. "
                "If that is from another stage of the run, state them"
            )
    if detected is None and not len(bonds.pairs):
        return []
    if detected is None and system.evidence.rigid_water is not None:
        if system.evidence.rigid_water:
            builder.add_preset("water")
        return ["by the speeds of its hydrogen and oxygen"]
    if detected is None or not is_clear(detected, system):
        cause = "it lacks the ids or the positions of bonded atoms"
        if detected and not partial:
            cause = f"its first frames leave {counted(len(detected.doubtful), 'distance')} in doubt"
        with_positions = ""
        if not any(system.first.layout.positions):
            with_positions = " Or give the run's positions, and this file as --velocities."
        raise InputError(
            f"{system.name}: it is unclear which bonds were constrained or rigid, as {cause}. "
            "State them with --constraints none|water|h-bonds|all-bonds, "
            f"--shake, --rigid, --rigid-body or --fix-dof.{with_positions}"
        )
    if (doubt := doubt_of(detected, system)) > NEGLIGIBLE:
        warn(
            f"{system.name} leaves {counted(len(detected.doubtful), 'distance')} in doubt, "
            f"which may change T by {doubt:.1%}. To be sure, state the constraints"
        )
    if not (len(bonds.pairs) or len(detected.spans) or (detected.body >= 0).any()):
        return []
    if not len(bonds.pairs) and (detected.body[detected.spans] < 0).any():
        warn(
            f"{system.name} shows fixed distances in molecules that are not rigid. "
            "With no bonds known, some may be missed, and T be too low: give --top with bonds"
        )
    warn_of_steady_bonds(detected, system, warn)
    builder.add_detected(detected)
    return [source]


def _described(constraints: Constraints, system: System) -> list[str]:
    bonds, keys = system.bonds, pair_keys(constraints.pairs)
    waters = bonds.waters if system.units.atomistic else bonds.waters[:0]
    sides = np.array([pair_keys(waters[:, ends]) for ends in ([0, 1], [1, 2], [0, 2])])
    rigid = np.isin(sides, keys).all(axis=0)
    other = ~np.isin(keys, sides[:, rigid])
    bonded = other & np.isin(keys, pair_keys(bonds.pairs))
    to_hydrogen = bonded & bonds.hydrogen[constraints.pairs].any(axis=1)
    across_angle = other & ~bonded
    if across_angle.any():
        across_angle &= np.isin(keys, pair_keys(angles(bonds.pairs)[:, ::2]))
    kinds = (
        (rigid.sum(), "rigid water", ""),
        (to_hydrogen.sum(), "bond to hydrogen", "bonds to hydrogen"),
        ((bonded & ~to_hydrogen).sum(), "other bond" if to_hydrogen.any() else "bond", ""),
        (across_angle.sum(), "angle", ""),
        ((other & ~bonded & ~across_angle).sum(), "fixed distance", ""),
        (len(constraints.turning), "rigid body", "rigid bodies"),
    )
    return [counted(int(count), noun, plural) for count, noun, plural in kinds if count]


def with_engine_count(system: System, options: InputOptions, provenance: Provenance) -> System:
    """Follow the engine's own count of the degrees of freedom, where its files give that.

    A difference of a few is one of conserved quantities. A greater one is of constraints that were
    not found, so that only their number is known.
    """
    if not (dof := system.stated.dof) or options.states_constraints:
        return system
    free = system.dim * int((system.bonds.masses > 0).sum())
    free -= 0 if system.frozen is None else int(system.frozen.sum())
    free -= system.constraints.total if system.constraints else 0
    conserved, lost = system.conserved or Conserved(system.dim), round(free - dof.value)
    if lost == conserved.count:
        return system
    if lost < 0:
        provenance.warn(
            f"{dof.source} counts {dof.value:,.0f} degrees of freedom, but the atoms and "
            f"constraints of {system.name} leave {free:,}. If it is this run's, state them"
        )
        return system
    if lost <= _MOST_CONSERVED:
        provenance.note("momentum", f"{lost} quantities are conserved ({dof.source})")
        return replace(system, conserved=replace(conserved, count=lost))
    unplaced = lost - conserved.count
    provenance.add("constraints", f"{unplaced:,} more degrees of freedom ({dof.source})")
    return replace(system, unplaced=float(unplaced))
