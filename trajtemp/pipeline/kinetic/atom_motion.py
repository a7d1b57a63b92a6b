"""Measuring the atoms' own motion in one batch."""

from dataclasses import replace

import numpy as np

from trajtemp.core.errors import InputError
from trajtemp.physics.differences.error import corrected_tensor
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.members import Members
from trajtemp.physics.thermal import Thermal
from trajtemp.physics.whole import unwrap_sets
from trajtemp.pipeline.kinetic import diagnostics
from trajtemp.pipeline.kinetic.measured import Measured, MeasuredBatch
from trajtemp.pipeline.plan import Plan
from trajtemp.system.atoms.mass_table import check_masses


def measure_atoms(measurement: Measurement, batch: MeasuredBatch) -> Measured:
    plan, loaded = batch.plan, batch.loaded
    members = measurement.members(loaded.frames)
    check_masses(members.frames, plan.name)
    thermal = Thermal.of(
        measurement.bias, ready_for_bias(members, measurement, plan), measurement.bins
    )
    if loaded.derivatives:
        tensor, stencil_sums = corrected_tensor(thermal, loaded.derivatives, plan.dim)
    else:
        tensor, stencil_sums = thermal.tensor(), None
    dof = batch.count(measurement, thermal)
    return Measured(measurement, thermal, thermal, tensor, dof, stencil_sums)


def ready_for_bias(members: Members, measurement: Measurement, plan: Plan) -> Members:
    """Make each set whole, if its bias needs that and the file has no image flags."""
    if "unwrapped" not in measurement.bias.needs.fields or members.frames.unwrapped is not None:
        return members
    positions = unwrap_sets(members, bonds=plan.bonds, atom_count=len(plan.converter.atoms))
    if (ambiguous := np.isnan(positions[:, 0])).any():
        where = diagnostics.place(plan, measurement, members, members.sets[ambiguous].min())
        raise InputError(
            f"{where}: `rotate` needs the group in one piece, "
            "but it is neither compact nor one molecule, and there are no image flags. "
            "Dump ix iy iz or unwrapped xu yu zu, or select less."
        )
    return replace(members, frames=replace(members.frames, unwrapped=positions))
