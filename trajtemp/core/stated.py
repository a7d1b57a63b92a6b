"""What the user and a run's files state about it, in one record.

Each file gives a record of its own, and ``merge`` makes one of them. A field is a ``Fact`` with its
source, an ``Unknown`` if a file says something that cannot be followed, or None if all are silent.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask
from trajtemp.core.errors import Unknown
from trajtemp.core.frames import Axes, Box
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record

T = TypeVar("T")


@record
class MomentumRemoval:
    """The overall motion that an engine took out during a run."""

    linear: bool
    angular: bool = False
    groups: Ints | None = None  # (N,) each of which has its own removed; -1 for atoms in none


@record
class Stated:
    """Shapes are for the topology's N atoms, or for the n rows of a frame."""

    engine: Fact[str] | None = None  # that ran it, whose conventions then hold
    units: Fact[str] | Unknown | None = None  # a unit style
    dim: Fact[int] | Unknown | None = None
    doubts: tuple[str, ...] = ()  # whole warnings about what the files leave open

    # The atoms
    type_labels: Fact[Mapping[str, str]] | None = None  # each label's number, and the reverse
    atom_style: Fact[str] | None = None  # which gives the columns of a data file
    shape_styles: Fact[tuple[str, ...]] | None = None  # the parts of that which give sizes
    has_own_masses: Fact[bool] | None = None  # whether masses go by atom, and not by type
    # For frames that hold no masses: these by label, and otherwise those of the elements
    masses: Fact[Mapping[str, float]] | None = None
    mass_source: str | None = None  # of the masses that frames hold, if that is another file
    has_bond_particles: Fact[bool] | None = None  # whether frames may hold some that are no atoms
    turns_discs: Fact[bool] | None = None  # whether particles with a radius turn as flat discs

    # The box
    periodic: Fact[Axes] | None = None
    box_lengths: Fact[Floats] | None = None  # lx, ly, lz in Å, of a topology that has no Box
    made_box: Fact[Box] | None = None  # at the start, in the run's unit
    box_changes: Fact[bool] | None = None  # at any point since the system was made
    builds_box: Fact[bool] | None = None  # whether the run made its own, and read no file
    box_flows: Fact[bool] | None = None  # whether its deformation is in the atoms' velocities

    # The clock
    timestep: Fact[float] | Unknown | None = None  # in the run's unit
    timestep_ps: Fact[float] | None = None  # from a file that does not go by the run's unit
    stages: Fact[tuple[tuple[int, float], ...]] | None = None  # each time step, and from which step
    timed_until: Fact[int] | None = None  # the last step of which the time step is known
    time_factor: Fact[float] | Unknown | None = None  # that stored times were multiplied by
    outdated_times: Fact[bool] | None = None  # whether they go by an earlier time step
    unknown_times: Unknown | None = None  # why they are of no use
    uneven_frames: Unknown | None = None  # why no time step would give the frames' times

    # The integrator
    lists_dynamics: Fact[bool] | None = None  # whether all that acts on the atoms is known
    every_step: Fact[bool] | None = None  # whether a Verlet integrator wrote each of its steps
    inner_steps: Fact[bool] | None = None  # whether a step is made of smaller ones
    slopes_are_velocities: Fact[bool] | None = None  # from one step to the next
    half_step_temperature: Fact[bool] | None = None  # true for leap-frog
    velocity_doubts: tuple[str, ...] = ()  # warnings, if stored velocities are used
    position_doubts: tuple[str, ...] = ()  # warnings, if velocities come from positions
    force_doubts: tuple[str, ...] = ()  # warnings, if the temperature comes from forces
    unusable_forces: Unknown | None = None  # why they give none

    # The degrees of freedom
    constraints: Fact[Ints] | None = None  # (k, 2) every fixed distance, water's included
    settles: Fact[Ints] | None = None  # (k, 2) those that stay under any choice of constraints
    constraint_commands: Fact[int] | Unknown | None = None  # Unknown if only frames can show them
    frozen: Fact[Mask] | None = None  # (N, 3) the components that do not move
    frozen_rows: Fact[Mask | None] | None = None  # the same, (n, 3); None if a file fixes none
    momentum_removal: Fact[MomentumRemoval] | None = None
    dof: Fact[float] | None = None  # the engine's own count for all atoms
    count_doubt: str | None = None  # a warning that the user's own count settles

    # How the trajectory was written
    output_group: Fact[Ints] | None = None  # the atoms of a compressed trajectory, if not all
    sorted_rows: Fact[bool] | None = None  # by id
    unwrapped: Fact[bool] | None = None
    columns: Fact[Mapping[str, str]] | None = None  # the file's own name for each quantity
    length_factors: tuple[Fact[float | None], ...] = ()  # that lengths were multiplied by
    unreadable: Unknown | None = None  # why its numbers may not mean what they seem to


class Contradiction(Unknown):
    """Two sources disagree about a fact on which all must agree."""


def merge(*records: Stated | None) -> Stated:
    """Take each fact from the first record that is not silent, and keep the doubts of all."""
    merged: dict[str, Any] = {}
    for field in fields(Stated):
        values = [getattr(one, field.name) for one in records if one]
        if field.default == ():
            merged[field.name] = tuple(item for items in values for item in items)
        elif field.name == "units":
            merged[field.name] = _agreed(values)
        else:
            merged[field.name] = next((value for value in values if value is not None), None)
    return Stated(**merged)


def _agreed(claims: list[Fact[str] | Unknown | None]) -> Fact[str] | Unknown | None:
    """A wrong unit style is too costly to be settled by precedence."""
    facts = [claim for claim in claims if isinstance(claim, Fact)]
    if len({fact.value for fact in facts}) > 1:
        sides = " but ".join(f"{fact.source} says {fact.value}" for fact in facts)
        return Contradiction(f"{sides}. Correct the one that is wrong.")
    return facts[0] if facts else next(filter(None, claims), None)


def fact_or_none(value: T | None, source: str) -> Fact[T] | None:
    return None if value is None else Fact(value, source)


def value_of(fact: Fact[T] | Unknown | None) -> T | None:
    """Return None if a fact is not stated, or is unknown."""
    return fact.value if isinstance(fact, Fact) else None


def difference(first: Stated, later: Stated) -> str | None:
    """Name a fact in which a later file of a run differs, unless that file does not say."""
    if first.dof and later.dof and first.dof.value != later.dof.value:
        return "fixed atoms or constraints"
    # With no word of fixed atoms, the engine's input was not found.
    if not later.frozen_rows or (first.dof and not first.frozen_rows):
        return None
    if _flagged(value_of(first.frozen_rows)) != _flagged(later.frozen_rows.value):
        return "fixed atoms"
    ours, theirs = value_of(first.momentum_removal), value_of(later.momentum_removal)
    if ours and theirs and ours.linear != theirs.linear:
        return "conserved momenta"
    if _count(first.constraints) != _count(later.constraints):
        return "constraints"
    if first.masses and later.masses and first.masses.value != later.masses.value:
        return "masses"
    return None


def _flagged(flags: Mask | None) -> list[int]:
    return [] if flags is None else np.flatnonzero(flags).tolist()


def _count(pairs: Fact[Ints] | None) -> int:
    return len(pairs.value) if pairs else 0
