"""Following the engine's own count of the degrees of freedom, where its files give that."""

from dataclasses import replace

from trajtemp.core.provenance import Provenance
from trajtemp.options.common import InputOptions
from trajtemp.physics.dof.rules import Conserved
from trajtemp.system.constraints.find import states_constraints
from trajtemp.system.system import System

_MOST_CONSERVED = 6  # the momentum and the angular momentum


def with_engine_count(system: System, options: InputOptions, provenance: Provenance) -> System:
    """A difference of a few is one of conserved quantities. A greater one is of constraints that
    were not found, so that only their number is known."""
    stated = system.file.stated
    if stated.dof is None or states_constraints(options):
        return system
    free = system.dim * int((system.bonds.masses > 0).sum())
    free -= 0 if system.frozen is None else int(system.frozen.sum())
    free -= system.constraints.total if system.constraints else 0
    conserved, lost = system.conserved or Conserved(system.dim), round(free - stated.dof)
    if lost == conserved.count:
        return system
    if lost < 0:
        provenance.warn(
            f"{stated.dof_source} counts {stated.dof:,.0f} degrees of freedom, but the atoms and "
            f"constraints of {system.name} leave {free:,}. If it is this run's, state them"
        )
        return system
    if lost <= _MOST_CONSERVED:
        provenance.note("momentum", f"{lost} quantities are conserved ({stated.dof_source})")
        return replace(system, conserved=replace(conserved, count=lost))
    unplaced = lost - conserved.count
    provenance.add("constraints", f"{unplaced:,} more degrees of freedom ({stated.dof_source})")
    return replace(system, unplaced=float(unplaced))
