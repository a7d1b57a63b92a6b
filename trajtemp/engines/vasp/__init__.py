"""VASP: its trajectories, and the settings in the files beside them."""

import re

import numpy as np

from trajtemp.core.provenance import Fact
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.engines.base import Engine
from trajtemp.engines.vasp.settings import file_beside, head_of
from trajtemp.engines.vasp.trajectories import VaspFile
from trajtemp.formats.base import File
from trajtemp.formats.records import TEMPERATURE, Quantity, Recorded

_LANGEVIN = 3  # of MDALGO


class Vasp(Engine):
    name = "VASP"
    formats = ("trajectories:Vasprun", "trajectories:Outcar", "trajectories:Xdatcar")

    def stated(self, trajectory: File) -> Stated | None:
        """There are no constraints, unless an ICONST file has lines of status 0."""
        if not isinstance(trajectory, VaspFile):
            return None
        name, settings, sources = trajectory.name, trajectory.settings, trajectory.sources
        fixed = settings.fixed
        if fixed is not None and len(fixed) != trajectory.count:
            fixed = None
        mass_doubt = (
            f"{name}: no vasprun.xml, OUTCAR or POTCAR beside it gives POMASS, so the masses "
            "are the elements' own. If the run had others, such as deuterium's, give --mass"
        )
        iconst, dof = file_beside(name, "ICONST", trajectory.folder), trajectory.counted_dof()
        holds = iconst and re.search(r"(?m)\s0\s*$", head_of(iconst, b"\0"))
        count_doubt = (
            f"{iconst} constrains the run, and only an OUTCAR beside {name} would tell how "
            "many degrees of freedom that takes. Unless they were found, give them as --fix-dof"
        )
        timestep = settings.timestep
        return Stated(
            masses=Fact({}, "by element", mass_doubt) if trajectory.masses is None else None,
            mass_source=f"POMASS in {sources.get('masses')}",
            timestep_ps=Fact(timestep / 1000, sources["timestep"]) if timestep else None,
            constraints=None if holds else Fact(np.empty((0, 2), dtype=np.int64), name),
            frozen_rows=Fact(fixed, sources["fixed"]) if "fixed" in sources else None,
            momentum_removal=_removal(trajectory, is_selective=fixed is not None),
            dof=dof,
            count_doubt=count_doubt if holds and dof is None else None,
        )


def _removal(trajectory: VaspFile, *, is_selective: bool) -> Fact[MomentumRemoval] | None:
    """VASP takes 3 off for the momentum, unless its thermostat is Langevin's or its dynamics are
    selective."""
    algorithm, sources = trajectory.settings.algorithm, trajectory.sources
    if is_selective:
        return Fact(MomentumRemoval(linear=False), f"selective dynamics in {sources['fixed']}")
    if algorithm is None:
        return None
    source = f"MDALGO = {algorithm} in {sources['algorithm']}"
    return Fact(MomentumRemoval(linear=algorithm != _LANGEVIN), source)


ENGINE = Vasp()
