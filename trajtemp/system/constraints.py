"""Deciding on a run's constraints: as stated, as scripted, or as its frames show."""

import numpy as np

from trajtemp.errors import InputError, counted, known
from trajtemp.physics.constraints import Constraints, Geometry
from trajtemp.physics.detect import DetectedConstraints, moves_along
from trajtemp.physics.graph import pair_keys
from trajtemp.system.bonds import BondGraph
from trajtemp.system.selections import Chooser
from trajtemp.system.stated_constraints import ConstraintBuilder

_NEGLIGIBLE, _TOLERABLE = 0.002, 0.01  # of all degrees of freedom
_STATE_THEM = "--constraints none|water|h-bonds|all-bonds, --shake, --rigid or --fix-dof"


def decide(bonding: BondGraph) -> Constraints | None:
    """Return None if there are none."""
    system = bonding.system
    options, statement = system.options, ConstraintBuilder(bonding)
    origins = _state(statement)
    searching = "auto" in options.constraints or not origins
    if searching and bonding.worth_testing:
        origins.append(_search(statement))
    elif searching:
        system.account.note("constraints", "none assumed, as no bonds are known")
    if searching and bonding.unbonded_hydrogens and options.fix_dof is None:
        system.account.warn(
            f"no bonds are known for {counted(bonding.unbonded_hydrogens, 'hydrogen atom')}, "
            "so none are assumed constrained. If some were, T is too low: give --top with bonds, "
            "or add their number with --constraints auto --fix-dof N"
        )
    constraints = _built(statement)
    if origins:
        fixed = f"{options.fix_dof:g} degrees of freedom" if options.fix_dof else ""
        parts = [*(_described(constraints, bonding) if constraints else []), fixed]
        text = ", ".join(filter(None, parts)) or "none"
        system.account.note("constraints", f"{text} ({', '.join(origins)})")
    if not searching and "none" not in options.constraints:
        _compare_with_frames(constraints, bonding)
    return _checked(constraints, bonding) if constraints else None


def _state(statement: ConstraintBuilder) -> list[str]:
    """Add what is stated, and return where it was."""
    system = statement.system
    options, chooser = system.options, Chooser(system)
    origins = [f"--constraints {name}" for name in options.constraints if name != "auto"]
    for name in sorted(set(options.constraints) - {"auto", "none"}):
        statement.preset(name)
    if options.shake is not None:
        statement.shake(options.shake.split(), None, f"--shake '{options.shake}'")
        origins.append("--shake")
    for flag, texts in (("--rigid", options.rigid), ("--rigid-body", options.rigid_body)):
        for text in texts:
            statement.rigid(chooser.mask(text), f"{flag} '{text}'", each_molecule=flag == "--rigid")
        origins += [flag] * bool(texts)
    if options.fix_dof is not None:
        origins.append("--fix-dof")
    if (
        not origins
        and not options.constraints
        and (holds := system.setting.constraint_fixes) is not None
    ):
        for hold in holds:
            statement.hold(known(hold))
        origins.append(system.setting.name)
    return origins


def _search(statement: ConstraintBuilder) -> str:
    """Add what the frames show, or failing them the data file, and return where it was found."""
    bonding, system = statement.bonding, statement.system
    found, sample = bonding.found, bonding.sample
    origin = f"found in {counted(len(sample.positions), 'frame')}" if sample else ""
    partial = not sample or not bonding.present.all()
    if not _is_clear(found, bonding) and partial and bonding.data_sample:
        found, origin = bonding.search(bonding.data_sample), f"found in {system.atoms.name}"
        if _is_clear(found, bonding) and len(bonding.bonds):
            system.account.warn(
                f"{system.name} does not show its bonds, so constraints are judged by "
                f"{system.atoms.name}. If that is from another stage of the run, state them"
            )
    if found is None and not len(bonding.bonds):
        return "no bonds are known"
    if found is None or not _is_clear(found, bonding):
        cause = "it lacks the ids or the positions of bonded atoms"
        if found and not partial:
            cause = f"its first frames leave {counted(len(found.doubtful), 'distance')} in doubt"
        raise InputError(
            f"{system.name}: it is unclear which bonds were constrained, as {cause}. "
            f"State them with {_STATE_THEM}."
        )
    if _doubt(found, bonding) > _NEGLIGIBLE:
        system.account.warn(
            f"{system.name} leaves {counted(len(found.doubtful), 'distance')} in doubt, which may "
            f"change T by {_doubt(found, bonding):.1%}. To be sure, state the constraints"
        )
    _add(found, statement)
    return origin


def _doubt(found: DetectedConstraints, bonding: BondGraph) -> float:
    """Return the part of the degrees of freedom on which the evidence is weak."""
    doubtful = bonding.present[found.doubtful].any(axis=1).sum()
    return float(doubtful / (bonding.system.dim * max(bonding.present.sum(), 1)))


def _is_clear(found: DetectedConstraints | None, bonding: BondGraph) -> bool:
    return found is not None and _doubt(found, bonding) <= _TOLERABLE


def _add(found: DetectedConstraints, statement: ConstraintBuilder) -> None:
    statement.fix(np.concatenate([found.bonds, found.spans]))
    new = (found.body >= 0) & ~np.isin(found.body, found.body[statement.body >= 0])
    statement.body[new] = statement.body.max() + 1 + found.body[new]


def _built(statement: ConstraintBuilder) -> Constraints | None:
    bonding, system = statement.bonding, statement.system
    if not len(statement.pairs) and (statement.body < 0).all():
        return None
    ends = statement.body[statement.pairs]
    if (joined := np.flatnonzero(ends[:, 0] != ends[:, 1])).size:
        first, second = system.atoms.ids[statement.pairs[joined[0]]]
        raise InputError(
            f"a fixed bond joins atom {first} to {second} across the edge of a rigid body, which "
            "cannot be counted. Make the whole molecule rigid, or leave that bond free."
        )
    geometry = None
    if sample := bonding.sample or bonding.data_sample:
        unwrapped = None if sample.unwrapped is None else sample.unwrapped[0]
        geometry = Geometry(sample.positions[0], unwrapped, sample.box[:1], sample.resolution)
    constraints = Constraints.of(
        masses=bonding.masses,
        pairs=statement.pairs,
        body=statement.body,
        dim=system.dim,
        geometry=geometry,
    )
    return constraints or None


def _described(constraints: Constraints, bonding: BondGraph) -> list[str]:
    keys, parts = pair_keys(constraints.pairs), []
    waters = bonding.waters if bonding.system.units.atomistic else np.empty((0, 3), dtype=np.int64)
    sides = [pair_keys(waters[:, ends]) for ends in ([0, 1], [1, 2], [0, 2])]
    rigid = np.isin(sides, keys).all(axis=0)
    other = ~np.isin(keys, np.array(sides)[:, rigid])
    bonded = other & np.isin(keys, pair_keys(bonding.bonds))
    to_hydrogen = bonded & bonding.hydrogen[constraints.pairs].any(axis=1)
    for count, noun, plural in (
        (rigid.sum(), "rigid water", ""),
        (to_hydrogen.sum(), "bond to hydrogen", "bonds to hydrogen"),
        ((bonded & ~to_hydrogen).sum(), "other bond" if to_hydrogen.any() else "bond", ""),
        ((other & ~bonded).sum(), "angle", ""),
        (len(constraints.turning), "rigid body", "rigid bodies"),
    ):
        parts += [counted(int(count), noun, plural)] * bool(count)
    return parts


def _compare_with_frames(stated: Constraints | None, bonding: BondGraph) -> None:
    """Warn if the frames clearly show another number of constraints than was stated."""
    if not (bonding.worth_testing and bonding.present.all() and _is_clear(bonding.found, bonding)):
        return
    assert bonding.found
    statement = ConstraintBuilder(bonding)
    _add(bonding.found, statement)
    ours, theirs = (one.total if one else 0 for one in (stated, _built(statement)))
    if fixed := bonding.system.options.fix_dof:  # it may cover more than the frames can show
        if bonding.system.options.select or ours + fixed >= theirs:
            return
        ours += round(fixed)
    if abs(ours - theirs) > _NEGLIGIBLE * bonding.system.dim * len(bonding.masses):
        bonding.system.account.warn(
            f"the stated constraints remove {ours:,} degrees of freedom, but the frames of "
            f"{bonding.system.name} show {theirs:,}. --constraints auto goes by the frames"
        )


def _checked(constraints: Constraints, bonding: BondGraph) -> Constraints:
    system = bonding.system
    if system.frame.atoms is None:
        raise InputError(
            f"{system.name} has no ids, so constraints cannot be matched to its atoms. "
            f"Dump `id` too; or, for the whole system, give --fix-dof {constraints.total}."
        )
    if (
        bonding.sample
        and len(constraints.pairs) > 20
        and moves_along(bonding.sample, constraints.pairs)
    ):
        system.account.warn(
            f"{system.name}: atoms move along the distances that count as fixed, so T is too high. "
            "Were the velocities written before the constraints acted on them?"
        )
    if len(constraints.turning) and system.atoms.has_radii:
        raise InputError(
            f"{system.atoms.name}: rigid bodies of finite-size particles are not supported, as "
            "their spin is not read. Give the degrees of freedom to remove as --fix-dof."
        )
    if (sample := bonding.sample) and sample.unwrapped is None and len(constraints.turning):
        members = np.flatnonzero(constraints.body >= 0)
        first = members[np.unique(constraints.body[members], return_index=True)[1]]
        arms = sample.separations(np.stack([first[constraints.body[members]], members], axis=1))[0]
        if (np.abs(arms @ sample.box.inverse[0] * sample.box.periodic) > 0.45).any():
            system.account.warn(
                f"a rigid body spans half the box, and {system.name} has no image flags. Its total "
                "degrees of freedom are right, but not their exact share for each atom and axis"
            )
    return constraints
