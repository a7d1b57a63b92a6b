"""Holding a run's constraints against its frames and its topology."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Mask
from trajtemp.core.errors import InputError, counted
from trajtemp.core.frames import SPINS
from trajtemp.core.limits import MATTERS
from trajtemp.core.provenance import Warn
from trajtemp.options.common import InputOptions
from trajtemp.physics.detection.bodies import DetectedConstraints
from trajtemp.physics.detection.detect import SUCCESSIVE
from trajtemp.physics.detection.distances import (
    Verdict,
    clearly_free,
    judge,
    moves_along,
    pair_kinds,
)
from trajtemp.physics.dof.constraints import Constraints
from trajtemp.physics.graph import among
from trajtemp.system.constraints.builder import ConstraintBuilder
from trajtemp.system.constraints.evidence import atom_kinds
from trajtemp.system.system import System

NEGLIGIBLE = 0.002  # of all degrees of freedom
_LIGHTEST_BARE, _HEAVIEST_BARE = 9, 16.1  # amu: C, N and O. A bead or one-site water is heavier.
_FEW_DISTANCES = 20  # up to which the motion along them is not judged
_NEARLY_HALF = 0.45  # of the box, from which the minimum image may fold a body
_WITH_HYDROGEN = """
    SOL HOH WAT TIP3 TIP4 SPC SPCE ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER
    THR TRP TYR VAL
""".split()  # noqa: SIM905


def doubt_of(detected: DetectedConstraints, system: System) -> float:
    """Return the part of the degrees of freedom on which the evidence is weak."""
    present = system.bonds.present
    if sample := system.evidence.sample:
        present = present | sample.placed.any(axis=0)
    return float(present[detected.doubtful].any(axis=1).sum() / system.dim / max(present.sum(), 1))


def is_clear(detected: DetectedConstraints | None, system: System) -> bool:
    return detected is not None and doubt_of(detected, system) <= MATTERS


def _total(constraints: Constraints | None) -> int:
    return constraints.total if constraints else 0


def _shown_by_frames(system: System) -> int | None:
    """Return the degrees of freedom that the frames show to be removed, if they do so clearly."""
    detected = system.evidence.detected
    if not (detected and system.bonds.present.all() and is_clear(detected, system)):
        return None
    builder = ConstraintBuilder(system)
    builder.add_detected(detected)
    return _total(builder.built())


def compare_file_with_frames(stated: Constraints | None, system: System, warn: Warn) -> None:
    """Warn if the frames clearly contradict the constraints that the topology lists.

    LINCS may hold a distance too loosely for it to be found, so that alone is no contradiction.
    """
    sample, name = system.evidence.sample, system.atoms.name
    matters = NEGLIGIBLE * system.dim * len(system.atoms)
    remedy = "Give this run's own topology as --top, or --constraints auto to go by the frames"
    if stated and sample:
        kinds = pair_kinds(atom_kinds(system.bonds)[stated.pairs])
        if (free := int(clearly_free(sample, stated.pairs, kinds).sum())) > matters:
            warn(
                f"{name} constrains {counted(free, 'distance')} that vibrate in {system.name}, "
                f"so T is too high. {remedy}"
            )
            return
    shown = _shown_by_frames(system)
    if shown is not None and shown - _total(stated) > matters:
        warn(
            f"the constraints of {name} remove {_total(stated):,} degrees of freedom, "
            f"but the frames of {system.name} show {shown:,}. {remedy}"
        )


def compare_with_file(
    stated: Constraints | None, system: System, options: InputOptions, warn: Warn
) -> None:
    """Warn if the options give another number of constraints than the topology lists."""
    assert system.stated.constraints
    builder = ConstraintBuilder(system)
    builder.add_distances(system.stated.constraints.value)
    ours, theirs = _total(stated) + round(options.fix_dof or 0), _total(builder.built())
    if options.fix_dof is not None and getattr(options, "select", None):
        return
    if abs(ours - theirs) > NEGLIGIBLE * system.dim * len(system.atoms):
        warn(
            f"the stated constraints remove {ours:,} degrees of freedom, "
            f"but those of {system.atoms.name} remove {theirs:,}. "
            "Leave out the options on constraints to go by that file"
        )


def with_sizes(constraints: Constraints, system: System) -> Constraints:
    """Note which atoms of the rigid bodies have a size, or refuse if that is not known."""
    shapes = system.converter.shapes
    if not len(constraints.turning) or not shapes.expected:
        return constraints
    if (sized := _sized_atoms(system)) is None:
        raise InputError(
            f"{system.name}: its rigid bodies may hold particles with a size, "
            "which changes their degrees of freedom. Give a data file written afterwards as --top, "
            "dump their radius or shape, or give the degrees of freedom to remove as --fix-dof."
        )
    return constraints.with_sizes(sized) if sized[constraints.body >= 0].any() else constraints


def _sized_atoms(system: System) -> Mask | None:
    atoms, shapes = system.atoms, system.converter.shapes
    if not shapes.are_other_shapes:
        first = replace(system.first, partner=None)
        frame = system.converter.frames([first], SPINS)
        sizes = frame.inertias if frame.semi_axes is None else frame.semi_axes
        if sizes is not None and frame.atoms is not None:
            return np.asarray((frame.by_atom(sizes, len(atoms)) > 0).any(axis=1))
    if system.script:  # which may give sizes to the atoms that it makes, or to its data file's
        from trajtemp.system.script.data_file import changed_since

        if changed_since("sizes", system.script, atoms.name):
            return None
    return atoms.sized


def warn_of_steady_bonds(detected: DetectedConstraints, system: System, warn: Warn) -> None:
    """Warn of bonds that only the velocities show to be free. No chemical bond is that stiff."""
    sample, bonds = system.evidence.sample, system.bonds
    if not (sample and system.units.atomistic) or sample.velocities is None:
        return
    free = ~among(bonds.pairs, detected.bonds)
    kinds = pair_kinds(atom_kinds(bonds)[bonds.pairs[free]], bonds.kinds[free])
    verdicts = judge(replace(sample, velocities=None), bonds.pairs[free], kinds)
    steady = int((verdicts == Verdict.FIXED).sum())
    if len(sample) >= SUCCESSIVE and steady > MATTERS * system.dim * bonds.present.sum():
        warn(
            f"{system.name}: {counted(steady, 'bond')} keep their lengths, yet count as free "
            "because their atoms move along them. If the positions were fitted or rotated, "
            "T is too low: state the constraints, as with --constraints h-bonds"
        )


def warn_of_mismatch(constraints: Constraints | None, system: System, warn: Warn) -> None:
    """Say what is in doubt if the positions do not go with the velocities or with the box."""
    evidence = system.evidence
    if evidence.rotated:
        warn(
            f"{system.name} seems fitted: its positions were rotated, and its velocities not. "
            "The temperature of whole molecules holds, but not that of an axis, a bin "
            "or a part of a molecule. For those, use the trajectory as the engine wrote it"
        )
    elif evidence.split and system.frame.box.exists:
        if system.conventions.bonds_may_break and not constraints:
            return
        warn(
            f"the box of {system.name} does not join the bonds that cross its faces, "
            "as when positions were fitted or rotated, or the box is another frame's. "
            "Whatever depends on positions is in doubt. Use the trajectory as the engine wrote it"
        )
    elif evidence.split and constraints:
        warn(
            f"{system.name} has no box, and some of its molecules are split by one. "
            "Their constraints are counted, but not their exact share for each atom and axis. "
            "For that, use a trajectory that has the box"
        )


def compare_with_frames(
    stated: Constraints | None, system: System, options: InputOptions, warn: Warn
) -> None:
    """Warn if the frames clearly show another number of constraints than was stated."""
    ours, theirs = _total(stated), _shown_by_frames(system)
    if theirs is None:
        _warn_of_bending_water(stated, system, options, warn)
        return
    if options.fix_dof:  # it may cover more than the frames can show, or only the selected atoms
        if getattr(options, "select", None) or ours + options.fix_dof >= theirs:
            return
        ours += round(options.fix_dof)
    if abs(ours - theirs) > NEGLIGIBLE * system.dim * len(system.atoms):
        warn(
            f"the stated constraints remove {ours:,} degrees of freedom, "
            f"but the frames of {system.name} show {theirs:,}. "
            "--constraints auto goes by the frames"
        )


def _warn_of_bending_water(
    stated: Constraints | None, system: System, options: InputOptions, warn: Warn
) -> None:
    """OpenMM's HBonds, and the like of it in other engines, also make water rigid."""
    waters = system.bonds.waters
    if not (stated and options.constraints and len(waters)) or options.fix_dof:
        return
    bending = int((~among(waters[:, ::2], stated.pairs)).sum())
    if bending > MATTERS * system.dim * len(system.atoms):
        warn(
            f"--constraints {','.join(options.constraints)} leaves the angles of "
            f"{counted(bending, 'water')} free, which the frames do not confirm. "
            "If the water was rigid, as it usually is, T is too low: add --constraints water"
        )


def warn_of_stripped_hydrogens(system: System, warn: Warn) -> None:
    """The atoms that are left have lost degrees of freedom to bonds that no file now shows."""
    atoms, masses = system.atoms, system.bonds.masses
    if system.bonds.hydrogen.any() or not (atoms.resnames and system.units.atomistic):
        return
    heavy = (masses > _LIGHTEST_BARE) & (masses < _HEAVIEST_BARE)
    if bare := int((heavy & atoms.resnames.among(_WITH_HYDROGEN)).sum()):
        warn(
            f"{atoms.name} has {counted(bare, 'atom')} of water or protein, but no hydrogen. "
            "If that was stripped and its bonds were constrained, T is several percent too low. "
            "Give the whole system, and choose the atoms with --select"
        )


def check_constraints(constraints: Constraints, system: System, warn: Warn) -> None:
    sample = system.evidence.sample
    if system.frame.atoms is None:
        raise InputError(
            f"{system.name} has no ids, so constraints cannot be matched to its atoms. "
            f"Dump `id` too; or, for the whole system, give --fix-dof {constraints.total}."
        )
    if (
        sample
        and len(constraints.pairs) > _FEW_DISTANCES
        and moves_along(sample, constraints.pairs)
    ):
        warn(
            f"{system.name}: atoms move along the distances that count as fixed, so T is too high. "
            "Were the velocities written before the constraints acted on them, "
            "or the positions fitted?"
        )
    if sample and sample.unwrapped is None and len(constraints.turning):
        members = np.flatnonzero(constraints.body >= 0)
        first = members[np.unique(constraints.body[members], return_index=True)[1]]
        arms = sample.separations(np.stack([first[constraints.body[members]], members], axis=1))[0]
        if (np.abs(arms @ sample.box.inverse[0] * sample.box.periodic) > _NEARLY_HALF).any():
            warn(
                f"a rigid body spans half the box, and {system.name} has no image flags. "
                "Its total degrees of freedom are right, "
                "but not their exact share for each atom and axis"
            )
