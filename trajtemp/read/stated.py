"""What a trajectory, or its engine's files beside it, state about the run's dynamics."""

from collections.abc import Mapping
from dataclasses import field

from trajtemp.arrays import Mask
from trajtemp.record import record
from trajtemp.topology import MomentumRemoval


@record
class EngineMasses:
    """An engine that gives each atom its element's standard mass, unless its input has another."""

    source: str
    by_label: Mapping[str, float] = field(default_factory=dict)  # those others
    doubt: str = ""  # if that input was not found


@record
class Stated:
    """None means that they do not say."""

    masses: EngineMasses | None = None  # for frames that hold none
    mass_source: str = "the trajectory"  # of the masses that frames hold
    frozen: Mask | None = None  # (n, 3)
    frozen_source: str = ""
    momentum_removal: MomentumRemoval | None = None
    dof: float | None = None  # the engine's own count for all atoms
    dof_source: str = ""
