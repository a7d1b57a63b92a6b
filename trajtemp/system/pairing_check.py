"""Whether the velocities of a second file belong to the frames that they were paired with."""

from dataclasses import replace
from itertools import islice

import numpy as np

from trajtemp.core.arrays import dot, ratio
from trajtemp.core.errors import InputError
from trajtemp.core.frames import EVERYTHING
from trajtemp.core.provenance import Warn
from trajtemp.system.constraints.evidence import detect, sample_of
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory, Pairing

_SEARCHED, _FRAMES = 400, 3
_FEWEST_BONDS = 10  # that do not all stand across their velocities by chance
_ALONG = 0.003  # of the squared velocity; a lag of half a step leaves a tenth of that


def check_pairing(system: System, trajectory: OpenTrajectory, warn: Warn) -> None:
    """Where steps may have restarted, refuse a pairing that is wrong, and warn of one in doubt."""
    assert trajectory.partners
    partner = trajectory.partners.first
    if trajectory.pairing is Pairing.BY_STAMP:
        return
    cause = "OpenMM numbers the frames of each file from when it was opened"
    remedy = (
        "Give files that cover the same steps at the same interval, "
        f"or {partner.name} alone, with its --constraints"
    )
    agree = _bonds_agree(system, trajectory)
    if agree is False:
        raise InputError(
            f"{system.name} and {partner.name} cannot be paired: "
            f"the velocities would stretch bonds whose length is fixed. {cause}. {remedy}."
        )
    if agree is None and trajectory.pairing is Pairing.DOUBTFUL:
        warn(
            f"{system.name} and {partner.name} may be paired wrongly: "
            f"they differ in their frames, and {cause}. {remedy}"
        )


def _bonds_agree(system: System, trajectory: OpenTrajectory) -> bool | None:
    """The ends of a fixed bond have no relative velocity along it, but at any other moment the
    bond points elsewhere. Return None if there are no such bonds to tell by."""
    sample, atoms = system.evidence.sample, len(system.atoms)
    if not sample or not system.bonds.joins_atoms:
        return None
    fixed = detect(replace(sample, velocities=None), system.bonds).bonds
    ahead = islice(trajectory.ahead(), _SEARCHED)
    # A starting structure need not obey the constraints.
    refs = list(islice((ref for ref in ahead if ref.partner and ref.step != 0), _FRAMES))
    if len(fixed) < _FEWEST_BONDS or not refs:
        return None
    for ref in refs:
        trajectory.fetch(ref)
    frames = [system.converter.frames([ref], EVERYTHING) for ref in refs]
    pairs = sample_of(frames, atoms, sample.resolution)
    assert pairs.velocities is not None
    bonds = pairs.separations(fixed)
    relative = pairs.velocities[:, fixed[:, 1]] - pairs.velocities[:, fixed[:, 0]]
    cosines_squared = ratio(dot(bonds, relative) ** 2, dot(bonds, bonds) * dot(relative, relative))
    return bool(np.nanmedian(cosines_squared) < _ALONG)
