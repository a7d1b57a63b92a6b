"""Deciding on a run's constraints: as stated, as scripted, or as its frames show."""

import numpy as np

from trajtemp.errors import InputError, counted, known
from trajtemp.options import InputOptions
from trajtemp.physics.constraints import Constraints
from trajtemp.physics.detect import DetectedConstraints, moves_along
from trajtemp.physics.graph import pair_keys
from trajtemp.provenance import Fact, Provenance, Warn
from trajtemp.system.constraint_builder import ConstraintBuilder
from trajtemp.system.evidence import data_file_sample, detect
from trajtemp.system.selections import selected_atoms
from trajtemp.system.system import System

_NEGLIGIBLE, _TOLERABLE = 0.002, 0.01  # of all degrees of freedom


def find_constraints(
    system: System, options: InputOptions, provenance: Provenance
) -> Fact[Constraints | None]:
    bonds, warn, builder = system.bonds, provenance.warn, ConstraintBuilder(system)
    assert system.atoms.masses is not None
    if (
        "none" not in options.constraints
        and np.isnan(system.atoms.masses[system.atoms.bonds]).any()
    ):
        raise InputError(
            f"some bonded atoms of {system.atoms.name} have no mass. Give all with --mass."
        )
    sources = _add_stated(builder, options, provenance)
    searching = "auto" in options.constraints or not sources
    if searching and bonds.joins_atoms:
        sources.append(_add_detected(builder, warn))
    if searching and bonds.unbonded_hydrogens and options.fix_dof is None:
        warn(
            f"no bonds are known for {counted(bonds.unbonded_hydrogens, 'hydrogen atom')}, "
            "so none are assumed constrained. If some were, T is too low: give --top with bonds, "
            "or add their number with --constraints auto --fix-dof N"
        )
    constraints = builder.built()
    if not searching and "none" not in options.constraints:
        _compare_with_frames(constraints, system, options, warn)
    if not sources:
        return Fact(None, "none assumed, as no bonds are known")
    parts = []
    if constraints:
        _check(constraints, system, warn)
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
    if not sources and not options.constraints and system.script.constraint_fixes is not None:
        for fix in system.script.constraint_fixes:
            builder.add_fix(known(fix), provenance)
        sources.append(system.script.name)
    return sources


def _add_detected(builder: ConstraintBuilder, warn: Warn) -> str:
    """Add what the frames show, or failing them the data file, and return where it was found."""
    system = builder.system
    bonds, sample, detected = system.bonds, system.evidence.sample, system.evidence.detected
    source = f"found in {counted(len(sample.positions), 'frame')}" if sample else ""
    partial = not sample or not bonds.present.all()
    if partial and not _is_clear(detected, system) and (data := data_file_sample(system.topology)):
        detected, source = detect(data, bonds), f"found in {system.atoms.name}"
        if _is_clear(detected, system) and len(bonds.pairs):
            warn(
                f"{system.name} does not show its bonds, "
                f"so constraints are judged by {system.atoms.name}. "
                "If that is from another stage of the run, state them"
            )
    if detected is None and not len(bonds.pairs):
        return "no bonds are known"
    if detected is None or not _is_clear(detected, system):
        cause = "it lacks the ids or the positions of bonded atoms"
        if detected and not partial:
            cause = f"its first frames leave {counted(len(detected.doubtful), 'distance')} in doubt"
        raise InputError(
            f"{system.name}: it is unclear which bonds were constrained, as {cause}. State them "
            "with --constraints none|water|h-bonds|all-bonds, --shake, --rigid or --fix-dof."
        )
    if (doubt := _doubt(detected, system)) > _NEGLIGIBLE:
        warn(
            f"{system.name} leaves {counted(len(detected.doubtful), 'distance')} in doubt, "
            f"which may change T by {doubt:.1%}. To be sure, state the constraints"
        )
    builder.add_detected(detected)
    return source


def _doubt(detected: DetectedConstraints, system: System) -> float:
    """Return the part of the degrees of freedom on which the evidence is weak."""
    present = system.bonds.present
    return float(present[detected.doubtful].any(axis=1).sum() / system.dim / max(present.sum(), 1))


def _is_clear(detected: DetectedConstraints | None, system: System) -> bool:
    return detected is not None and _doubt(detected, system) <= _TOLERABLE


def _described(constraints: Constraints, system: System) -> list[str]:
    bonds, keys = system.bonds, pair_keys(constraints.pairs)
    waters = bonds.waters if system.units.atomistic else bonds.waters[:0]
    sides = np.array([pair_keys(waters[:, ends]) for ends in ([0, 1], [1, 2], [0, 2])])
    rigid = np.isin(sides, keys).all(axis=0)
    other = ~np.isin(keys, sides[:, rigid])
    bonded = other & np.isin(keys, pair_keys(bonds.pairs))
    to_hydrogen = bonded & bonds.hydrogen[constraints.pairs].any(axis=1)
    kinds = (
        (rigid.sum(), "rigid water", ""),
        (to_hydrogen.sum(), "bond to hydrogen", "bonds to hydrogen"),
        ((bonded & ~to_hydrogen).sum(), "other bond" if to_hydrogen.any() else "bond", ""),
        ((other & ~bonded).sum(), "angle", ""),
        (len(constraints.turning), "rigid body", "rigid bodies"),
    )
    return [counted(int(count), noun, plural) for count, noun, plural in kinds if count]


def _compare_with_frames(
    stated: Constraints | None, system: System, options: InputOptions, warn: Warn
) -> None:
    """Warn if the frames clearly show another number of constraints than was stated."""
    detected = system.evidence.detected
    if not (detected and system.bonds.present.all() and _is_clear(detected, system)):
        return
    builder = ConstraintBuilder(system)
    builder.add_detected(detected)
    ours, theirs = (one.total if one else 0 for one in (stated, builder.built()))
    if options.fix_dof:  # it may cover more than the frames can show, or only the selected atoms
        if getattr(options, "select", None) or ours + options.fix_dof >= theirs:
            return
        ours += round(options.fix_dof)
    if abs(ours - theirs) > _NEGLIGIBLE * system.dim * len(system.atoms):
        warn(
            f"the stated constraints remove {ours:,} degrees of freedom, "
            f"but the frames of {system.name} show {theirs:,}. "
            "--constraints auto goes by the frames"
        )


def _check(constraints: Constraints, system: System, warn: Warn) -> None:
    sample = system.evidence.sample
    if system.frame.atoms is None:
        raise InputError(
            f"{system.name} has no ids, so constraints cannot be matched to its atoms. "
            f"Dump `id` too; or, for the whole system, give --fix-dof {constraints.total}."
        )
    if sample and len(constraints.pairs) > 20 and moves_along(sample, constraints.pairs):
        warn(
            f"{system.name}: atoms move along the distances that count as fixed, so T is too high. "
            "Were the velocities written before the constraints acted on them?"
        )
    if len(constraints.turning) and system.atoms.has_radii:
        raise InputError(
            f"{system.atoms.name}: rigid bodies of finite-size particles are not supported, "
            "as their spin is not read. Give the degrees of freedom to remove as --fix-dof."
        )
    if sample and sample.unwrapped is None and len(constraints.turning):
        members = np.flatnonzero(constraints.body >= 0)
        first = members[np.unique(constraints.body[members], return_index=True)[1]]
        arms = sample.separations(np.stack([first[constraints.body[members]], members], axis=1))[0]
        if (np.abs(arms @ sample.box.inverse[0] * sample.box.periodic) > 0.45).any():
            warn(
                f"a rigid body spans half the box, and {system.name} has no image flags. "
                "Its total degrees of freedom are right, "
                "but not their exact share for each atom and axis"
            )
