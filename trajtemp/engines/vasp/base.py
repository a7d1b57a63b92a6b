"""What VASP's three trajectories share."""

import re
from contextlib import suppress
from functools import cached_property

import numpy as np

from trajtemp.core.arrays import Floats, Labels
from trajtemp.core.box import Box
from trajtemp.core.errors import InputError
from trajtemp.core.stated import EngineMasses, Stated
from trajtemp.core.topology import MomentumRemoval, Topology
from trajtemp.core.units import ELECTRONVOLT, MD_UNITS
from trajtemp.engines.vasp.settings import Settings, completed, file_beside, head_of, of_outcar
from trajtemp.formats.base import File, FrameRef, Snapshot
from trajtemp.formats.records import TEMPERATURE, Recorded, first_text

_LANGEVIN = 3  # of MDALGO
_BOLTZMANN = MD_UNITS.boltzmann / ELECTRONVOLT
_ENERGIES = re.compile(
    r"kinetic [eE]nergy EKIN\s*=\s*(\S+)(?:\s+kin\. lattice\s+EKIN_LAT=\s*(\S+))?"
    r"\s*\(temperature\s*([\d.]+) K"
)


class VaspFile(File):
    writer = "VASP"
    has_origin = may_be_compressed = True
    unwrapped = False
    force = ELECTRONVOLT
    why_no_time = "no OUTCAR, vasprun.xml or INCAR beside it gives POTIM and NBLOCK"

    def __init__(self, path: str, own: Settings) -> None:
        super().__init__(path)
        self.settings, sources = completed(own, path)
        settings = self.settings
        if settings.is_dynamics is False:
            raise InputError(
                f"{sources['is_dynamics']}: IBRION is not 0, so the steps of {self.name} are not "
                "those of a dynamics run, and have no temperature. Give an MD run."
            )
        if not settings.counts:
            raise InputError(f"{self.name}: it ends before it lists its atoms. Copy it again.")
        self.count = sum(settings.counts)
        self._species = settings.per_atom(settings.species)
        self._masses = settings.per_atom(settings.masses)
        self._outcar = path if self.format == "OUTCAR" else file_beside(path, "OUTCAR")
        self.stated = self._stated(sources)

    def _stated(self, sources: dict[str, str]) -> Stated:
        """VASP takes 3 off for the momentum, unless its thermostat is Langevin's or its dynamics
        are selective."""
        fixed = self.settings.fixed
        is_selective = fixed is not None and len(fixed) == self.count
        removal = None
        if is_selective:
            removal = MomentumRemoval(f"selective dynamics in {sources['fixed']}", linear=False)
        elif (algorithm := self.settings.algorithm) is not None:
            where = f"MDALGO = {algorithm} in {sources['algorithm']}"
            removal = MomentumRemoval(where, linear=algorithm != _LANGEVIN)
        doubt = (
            f"{self.name}: no vasprun.xml, OUTCAR or POTCAR beside it gives POMASS, so the masses "
            "are the elements' own. If the run had others, such as deuterium's, give --mass"
        )
        return Stated(
            masses=EngineMasses("by element", doubt=doubt) if self._masses is None else None,
            mass_source=f"POMASS in {sources.get('masses')}",
            frozen=fixed if is_selective else None,
            frozen_source=sources.get("fixed", ""),
            momentum_removal=removal,
            dof=self._counted_by_vasp(),
            dof_source=self._outcar or "",
        )

    @cached_property
    def _printed(self) -> Floats:
        """The OUTCAR's first kinetic energies of the ions and of the lattice, and T, (steps, 3)."""
        with suppress(InputError, ValueError):
            if self._outcar and of_outcar(self._outcar).counts == self.settings.counts:
                rows = _ENERGIES.findall(first_text(self._outcar, 4 * TEMPERATURE.most_bytes))
                return np.array([[float(word or 0) for word in row] for row in rows]).reshape(-1, 3)
        return np.zeros((0, 3))

    def _counted_by_vasp(self) -> float | None:
        """Return 2 K / kB T, if it has the digits and no moving lattice is in it."""
        kinetic, lattice, temperature = self._printed.T
        if not temperature.sum() > 0 or lattice.any():
            return None
        dof = 2 * kinetic.sum() / (_BOLTZMANN * temperature.sum())
        error = dof * (0.005 / temperature.mean() + 1e-5)
        return float(round(dof)) if error < 0.4 and abs(dof - round(dof)) < error + 0.05 else None

    def recorded_temperatures(self) -> Recorded | None:
        _, lattice, temperature = self._printed.T
        if not (self._outcar and len(temperature)) or lattice.any():
            return None
        steps = self.settings.steps_per_energy * np.arange(1, len(temperature) + 1)
        return Recorded(self._outcar, temperature, steps, None, simultaneous=False, digits=5)

    def topology(self) -> Topology:
        """There are no constraints, unless an ICONST file has lines of status 0."""
        iconst = file_beside(self.name, "ICONST")
        holds = iconst and re.search(r"(?m)\s0\s*$", head_of(iconst, b"\0"))
        doubt = (
            f"{iconst} constrains the run, and only an OUTCAR beside {self.name} would tell how "
            "many degrees of freedom that takes. Unless they were found, give them as --fix-dof"
        )
        species = None if self._species is None else Labels.of(self._species)
        return Topology(
            self.name,
            ids=np.arange(1, self.count + 1),
            types=species,
            elements=species,
            constraints=None if holds else np.empty((0, 2), dtype=np.int64),
            count_doubt=doubt if holds and self.stated.dof is None else None,
            timestep_ps=self.settings.timestep and self.settings.timestep / 1000,
        )

    def frame(
        self, step: int, edges: Floats, positions: Floats, resolution: float, forces: Floats | None
    ) -> FrameRef:
        """``step`` counts from 1, as VASP does, so its time is one step less."""
        snapshot = Snapshot(
            Box.single(np.zeros(3), edges),
            positions,
            resolution=resolution,
            masses=self._masses,
            types=self._species,
            elements=self._species,
            forces=forces,
        )
        timestep = self.settings.timestep
        time = (step - 1) * timestep / 1000 if timestep else None
        return self._ref_with_content(snapshot, self.count, step=step, time=time)


def fractional_resolution(edges: Floats, grid: float = 1e-8) -> float:
    """Return the grid, in Å, of positions that were rounded to a ``grid`` of fractions."""
    return float(np.sqrt((edges**2).sum() / 3)) * grid
