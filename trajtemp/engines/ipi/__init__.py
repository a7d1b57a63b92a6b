"""i-PI: its trajectories, which name their quantity and its unit in each comment line."""

import numpy as np

from trajtemp.core.provenance import Fact
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.engines.base import Engine, Role, RunFile
from trajtemp.engines.ipi.xyz import IpiXyz
from trajtemp.formats.base import File


class Ipi(Engine):
    name = "i-PI"
    formats = ("xyz:IpiXyz",)
    refusals_by_head = {
        rb"\s*<simulation\b": "i-PI's input and checkpoints are not read. "
        "Give its trajectory of positions or velocities."
    }

    def files(self, role: Role, trajectory: File, atoms: int | None) -> list[RunFile]:
        if not isinstance(trajectory, IpiXyz):
            return []
        path = None
        if role is Role.VELOCITIES and trajectory.kind == "x":
            path = trajectory.partner("v") or trajectory.partner("p")
        elif role is Role.POSITIONS and trajectory.kind != "x":
            path = trajectory.partner("x")
        return [RunFile(path, "same prefix")] if path else []

    def stated(self, trajectory: File) -> Stated | None:
        if not isinstance(trajectory, IpiXyz):
            return None
        given, doubt = trajectory.input, ""
        if given is None or given.has_other_masses:
            doubt = (
                f"{trajectory.name}: no input or RESTART of i-PI beside it gives the masses, "
                "so they are the elements' own. If the run had others, give --mass"
            )
        masses = Fact(dict[str, float](), "by element, as i-PI has them", doubt)
        if given is None:
            return Stated(masses=masses)
        frozen = np.isin(np.arange(3 * trajectory.count), given.fixed).reshape(-1, 3)
        return Stated(
            masses=masses,
            mass_source=given.path,
            frozen_rows=Fact(frozen, given.path),
            momentum_removal=Fact(MomentumRemoval(given.fixes_centre), f"fixcom in {given.path}"),
        )


ENGINE = Ipi()
