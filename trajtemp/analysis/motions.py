"""The motions that a system has, and a measurement for each that --motion asks for."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from trajtemp.core.arrays import Ints, Mask
from trajtemp.core.errors import InputError, UsageError, known
from trajtemp.core.provenance import Provenance
from trajtemp.core.record import record
from trajtemp.options.common import MeasureOptions
from trajtemp.options.motion_words import (
    ATOMS,
    EACH,
    OF_MOLECULES,
    OF_PAIRS,
    ROTATION,
    SPIN,
    TRANSLATION,
    VIBRATION,
)
from trajtemp.options.table import TableOptions
from trajtemp.physics.dof.rules import ExactRule, Rule
from trajtemp.physics.measurement import Measurement, Motion
from trajtemp.physics.molecules.table import MoleculeTable
from trajtemp.system.atoms.molecules import can_vibrate, find_molecules
from trajtemp.system.atoms.shells import MASSLESS, NAME_THEM, find_pairs, pair_table
from trajtemp.system.system import System


@record
class Motions:
    """Makes the motions of one system. Its molecules and pairs are found only if one needs them."""

    system: System
    options: MeasureOptions
    provenance: Provenance

    @cached_property
    def pairs(self) -> Ints | None:
        fact = find_pairs(self.options.shells, self.system, self.provenance)
        return self.provenance.use("shells", fact)

    @cached_property
    def _pair_table(self) -> MoleculeTable:
        if self.pairs is None and self.system.atoms.drude_pairs is not None:
            raise InputError(f"{self.system.atoms.name} has massless shells. {MASSLESS}.")
        if self.pairs is None:
            raise InputError(
                f"{self.system.name}: nothing says which atoms are shells or Drude particles. "
                f"{NAME_THEM}, or give the script as --input, or a PSF or system.xml as --top."
            )
        return pair_table(self.pairs, self.system)

    @cached_property
    def _molecules(self) -> MoleculeTable:
        return self.provenance.use("molecules", find_molecules(self.system, self.pairs))

    @cached_property
    def _has_molecules(self) -> bool:
        return bool(self._molecules.places.size.max() > 1)

    @cached_property
    def _can_vibrate(self) -> Mask:
        return can_vibrate(self._molecules, self.system, self.options.fix_dof or 0.0)

    def _selects_flexible(self, one: Measurement) -> bool:
        frame = self.system.frame
        if frame.atoms is None or any(one.selection.needs.positions):
            return bool(self._can_vibrate.any())
        return bool(self._can_vibrate[frame.atoms[one.selection.anywhere(frame)]].any())

    @property
    def _shows_shapes(self) -> bool:
        """Rigid molecules can do without: all their internal motion is then taken for rotation."""
        system = self.system
        return all(system.first.layout.positions[: system.dim]) and not _why_misplaced(system)

    def each(self) -> list[str]:
        """Return every kind but the atoms' own that the system has degrees of freedom for."""
        kinds, shapes = [TRANSLATION], self.system.converter.shapes
        if self._has_molecules:
            kinds += [ROTATION, VIBRATION] if self._can_vibrate.any() else [ROTATION]
        if self.pairs is not None:
            kinds += OF_PAIRS
        if shapes.expected and (shapes.semi_axes is None or shapes.semi_axes.any()):
            kinds.append(SPIN)
        return kinds

    def of_kinds(self, sums: list[tuple[str, ...]], one: Measurement) -> list[Motion]:
        """Return a motion for each sum of kinds. Those of molecules are measured together, so all
        of them use positions if one has to."""
        motions = [Motion(kinds) for kinds in sums]
        is_placed = any(one.bins.needs.positions) or one.selection.region is not None
        molecular = [motion for motion in motions if set(motion.kinds) & set(OF_MOLECULES)]
        is_parted = any(motion.parts_rotation_from_vibration for motion in molecular)
        for number, motion in enumerate(motions):
            if SPIN in motion.kinds:
                self.check_spin(as_spheres=False)
            if set(motion.kinds) & set(OF_PAIRS):
                table = self._pair_table
                motions[number] = replace(motion, molecules=table, uses_positions=is_placed)
            elif motion in molecular:
                self._check_molecules(motion)
                needs_shape = is_parted and (self._shows_shapes or self._selects_flexible(one))
                motions[number] = self._of_molecules(motion, one.rule, is_placed or needs_shape)
        return motions

    def _of_molecules(self, motion: Motion, rule: Rule, uses_positions: bool) -> Motion:
        system = self.system
        if uses_positions and (cause := _why_misplaced(system)):
            raise InputError(
                f"{system.name}: its positions {cause}, so they do not show "
                "how molecules turn or where they are. Use the trajectory as the engine wrote it."
            )
        # Where an angular momentum is conserved, the positions tell which motion that is.
        uses_positions |= rule.conserved_count > system.dim and self._shows_shapes
        resolution = system.converter.resolution(system.first) if uses_positions else 0.0
        return replace(
            motion, molecules=self._molecules, uses_positions=uses_positions, resolution=resolution
        )

    def _check_molecules(self, motion: Motion) -> None:
        system, is_internal = self.system, motion.kinds != (TRANSLATION,)
        remedy = "Give a topology with bonds or molecules as --top, or dump mol"
        may_arrive = system.frame.molecules is not None
        if system.atoms.carried is not None and is_internal and not self._has_molecules:
            raise InputError(
                f"{system.name}: a rigid body is its central particle, whose turning is its spin. "
                "Use --motion spin in place of rotation."
            )
        if not (self._has_molecules or may_arrive) and TRANSLATION not in motion.kinds:
            raise InputError(
                f"{system.name}: no molecules are known, so there is no {motion.name}. {remedy}."
            )
        if not self._has_molecules and not may_arrive and _may_have_molecules(system):
            self.provenance.warn(
                f"{system.name}: no molecules are known, so each atom counts as one. {remedy}"
            )
        sizes = self._molecules.places.size[system.bonds.masses > 0]
        if self.options.fix_dof and is_internal and np.ptp(sizes):
            raise InputError(
                f"{system.name}: --fix-dof does not say which molecules are constrained, which "
                f"their {motion.name} depends on. "
                "State them with --constraints, --shake or --rigid."
            )

    def check_spin(self, *, as_spheres: bool) -> None:
        """``as_spheres`` takes whatever has a radius for a sphere, as temp/sphere does."""
        shapes = self.system.converter.shapes
        if shapes.are_other_shapes and not as_spheres:
            raise InputError(
                f"{self.system.name}: the spin of atom style {' '.join(shapes.styles)} is not "
                "known; that of spheres or of ellipsoids is. Leave spin out of --motion."
            )
        known(shapes.unknown)
        self.provenance.note("spin", shapes.source)


def _why_misplaced(system: System) -> str:
    if system.evidence.rotated:
        return "were fitted or rotated"
    if system.evidence.split and not system.frame.box.exists:
        return "split molecules, and it has no box"
    return ""


def _may_have_molecules(system: System) -> bool:
    """A topology that lists no bonds still may, if it has light atoms and the run is reactive."""
    if system.converter.shapes.expected:
        return False
    return system.topology is None or bool(system.bonds.hydrogen.any())


def for_each_motion(one: Measurement, options: TableOptions, motions: Motions) -> list[Measurement]:
    if not one.motion.is_of_atoms or one.style == "chunk":
        raise UsageError(f"{one.name()} says itself what motion counts, so leave out --motion.")
    names = [
        name for word in options.motion for name in (motions.each() if word == EACH else [word])
    ]
    sums = [tuple(name.split("+")) for name in dict.fromkeys(names)]
    constraints, exact = one.rule.constraints, ExactRule.like(one.rule)
    has_sized_bodies = constraints is not None and constraints.sized is not None
    measurements = []
    for motion in motions.of_kinds(sums, one):
        # LAMMPS counts such bodies only for the motion and the spin of their atoms together.
        keeps_rule = set(motion.kinds) == {ATOMS, SPIN} or (motion.is_of_atoms and options.dof_rule)
        rule = exact if has_sized_bodies and not keeps_rule else one.rule
        measurements.append(replace(one, rule=rule, motion=replace(motion, is_named=True)))
    return measurements
