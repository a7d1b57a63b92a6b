"""Whether a rerun gives the potential energies that the engine recorded during the run."""

from collections.abc import Iterator

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import counted
from trajtemp.core.record import record
from trajtemp.formats.records import Recorded
from trajtemp.pipeline.configurational.rerun import Recomputed, Rounding
from trajtemp.system.system import System

_MOST_FRAMES = 20_000
_ENOUGH = 8  # frames, to measure the energy's own scatter
# The scatter of the differences that is allowed, as a part of the energy's own
_PRECISE, _ROUNDED = 0.02, 0.2
# The mean difference that is allowed, in kB T for each atom. Another mesh for the long-range
# forces shifts the energy so much, and a force field that moves T by 1% shifts it more.
_OFFSET = 0.004


@record
class EnergyVerdict:
    frames: int
    misfit: float  # which is 1 at the limit
    text: str

    @property
    def is_sure(self) -> bool:
        return self.frames >= _ENOUGH


class EnergyComparison:
    """``coarseness`` is the grid of the positions over the widest that is accepted."""

    def __init__(
        self, recorded: Recorded, system: System, coarseness: float, rounding: Rounding
    ) -> None:
        self.name = recorded.name
        self._recorded = recorded
        self._system = system
        self._limit = _PRECISE + (_ROUNDED - _PRECISE) * coarseness
        self._added = rounding.energies.get(recorded.title, 0.0)
        self._noise = rounding.energy_scatter
        self._steps: Ints = np.zeros(0, dtype=np.int64)
        self._ours: Floats = np.zeros(0)

    def add(self, batch: Recomputed) -> None:
        steps, energies = batch.frames.step, batch.energies.get(self._recorded.title)
        kept = steps >= 0 if self._recorded.steps is None else np.isin(steps, self._recorded.steps)
        if energies is not None and len(self._steps) < _MOST_FRAMES:
            self._steps = np.append(self._steps, steps[kept])
            self._ours = np.append(self._ours, energies[kept] - self._added)

    def verdict(self, temperature: float) -> EnergyVerdict | None:
        """Return None if no frame is at a step that was recorded."""
        pairs = [(ours, theirs) for ours, theirs in self._alignments() if len(ours)]
        most = max((len(ours) for ours, _ in pairs), default=0)
        thermal = self._system.units.boltzmann * temperature
        verdicts = [
            self._compared(ours, theirs * factor, thermal)
            for ours, theirs in pairs
            if len(ours) >= min(most, _ENOUGH)
            # LAMMPS may print energies for each atom.
            for factor in ((1, len(self._system.atoms)) if self._recorded.title else (1,))
        ]
        return min(verdicts, key=lambda verdict: verdict.misfit, default=None)

    def _alignments(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield our energies and the engine's, for each way in which the steps may correspond."""
        recorded, shifts = self._recorded, {0}
        steps = recorded.own_steps if recorded.steps is None else recorded.steps
        if steps is None or not len(self._steps):
            return
        if recorded.steps is None:
            shifts.add(int(steps[0] - self._steps[0]))
            for step, energy in zip(self._steps[:20], self._ours, strict=False):
                shifts.update(steps[np.argsort(np.abs(recorded.values - energy))[:10]] - step)
        for shift in sorted(shifts):
            _, ours, theirs = np.intersect1d(self._steps + shift, steps, return_indices=True)
            yield self._ours[ours], recorded.values[theirs]

    def _compared(self, ours: Floats, theirs: Floats, thermal: float) -> EnergyVerdict:
        atoms, unit = len(self._system.atoms), self._system.units.energy
        usual = scatter = thermal * np.sqrt(atoms)
        if len(ours) >= _ENOUGH:  # the median is blind to a start that was far from equilibrium
            scatter = 1.48 * np.median(np.abs(theirs - np.median(theirs)))
            scatter = np.clip(scatter, 0.3 * usual, 3 * usual)
        printing = max(5 * 10.0**-self._recorded.digits, 1e-6) * np.abs(theirs).max()
        allowed, differences = max(self._limit * scatter, 2 * self._noise) + printing, ours - theirs
        offset = abs(differences.mean()) / (allowed + _OFFSET * atoms * thermal)
        misfit = max(differences.std() / allowed, offset)
        text = (
            f"{ours.mean():.7g} {unit} for its {theirs.mean():.7g}, and they differ by "
            f"{np.sqrt(np.mean(differences**2)):.2g} in {counted(len(ours), 'frame')}"
        )
        return EnergyVerdict(len(ours), float(misfit), text)
