"""Particles that a 2D run turned as flat discs, which LAMMPS's temperature takes for spheres."""

from collections.abc import Sequence
from dataclasses import replace

from trajtemp.core.provenance import Warn
from trajtemp.options.motion_words import SPIN
from trajtemp.physics.inertia import DISC
from trajtemp.physics.measurement import Measurement
from trajtemp.system.system import System


def with_discs(system: System, measurements: Sequence[Measurement], warn: Warn) -> System:
    """Give them a disc's inertia under the exact rule, and warn under LAMMPS's."""
    rules = [one.rule for one in measurements if SPIN in one.motion.kinds]
    fixes = [fix[0] for fix in system.script.fixes if fix[0].endswith("/sphere") and "disc" in fix]
    if not (rules and fixes):
        return system
    if all(rule.uses_projector for rule in rules):
        shapes = replace(system.converter.shapes, factor=DISC)
        return replace(system, converter=replace(system.converter, shapes=shapes))
    warn(
        f"{system.script.name}: fix {fixes[0]} turns discs, but as in LAMMPS they have the inertia "
        "of spheres here, so their spin is 20% too cold. --dof-rule exact takes them as discs"
    )
    return system
