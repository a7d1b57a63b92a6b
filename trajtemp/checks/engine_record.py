"""Our plain temperature of the whole system against the one that the engine recorded."""

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import counted
from trajtemp.core.limits import MATTERS
from trajtemp.core.provenance import Fact
from trajtemp.core.units import Units
from trajtemp.formats.records import Recorded

LIKELY_CAUSES = (
    "Unless that file is of another run, the masses (--top, --mass), "
    "the constraints (--constraints) or the conserved momenta (--extra-dof) are wrong"
)
_MOST_PAIRS = 10_000
_TIME_STEP_ERROR = 0.025  # by which the slope of a path may exceed the integrator's own velocities


class EngineComparison:
    def __init__(self, recorded: Recorded, units: Units, shell_dof: int = 0) -> None:
        """``shell_dof`` are those of cold shells, which we leave out and the engine may count."""
        self._recorded = recorded
        self._shell_dof = shell_dof
        self._units = units
        self._pairs: Floats = np.zeros((0, 2))  # ours and theirs, at the same moments
        self._sum = self._dof = 0.0
        self._frames = 0

    def add(self, *, steps: Ints, times: Floats, temperatures: Floats, dof: Floats) -> None:
        known = np.isfinite(temperatures)
        self._sum += temperatures[known].sum()
        self._dof += dof[known].sum()
        self._frames += int(known.sum())
        recorded = self._recorded
        ours: Floats = times * self._units.ps
        theirs, slack = recorded.times, 1e-6 * np.abs(ours) + 1e-9
        if recorded.steps is not None and (steps >= 0).all():
            ours, theirs, slack = steps * 1.0, recorded.steps * 1.0, np.zeros(len(steps))
        if theirs is None or len(self._pairs) > _MOST_PAIRS:
            return
        places = np.searchsorted(theirs, ours - slack).clip(max=len(theirs) - 1)
        same = known & (np.abs(theirs[places] - ours) <= slack)
        pairs = np.stack([temperatures[same], recorded.values[places[same]]], axis=1)
        self._pairs = np.concatenate([self._pairs, pairs[pairs[:, 1] > 0]])

    def verdict(self, name: str, error: float | None) -> Fact[bool]:
        """Say whether we surely agree. ``error`` is that of velocities from positions."""
        if not self._frames:
            return Fact(False)
        verdict = self._verdict(name, error, 1.0)
        if not (verdict.warning and self._shell_dof):
            return verdict
        dof = self._dof / self._frames
        with_shells = self._verdict(name, error, dof / (dof + self._shell_dof))
        return verdict if with_shells.warning else with_shells

    def _verdict(self, name: str, error: float | None, factor: float) -> Fact[bool]:
        """Compare our temperatures times a factor."""
        allowed = MATTERS if error is None else MATTERS + error + _TIME_STEP_ERROR
        scatter = np.sqrt(2 * self._frames / self._dof)  # of one frame, in the canonical ensemble
        if not len(self._pairs):
            return self._against_range(name, allowed + 3 * scatter, factor)
        pairs = self._pairs * [factor, 1]
        ratios, (ours, theirs) = pairs[:, 0] / pairs[:, 1], pairs.mean(axis=0)
        gap = float(np.median(ratios)) - 1  # a step that two runs share may be an outlier
        if error is not None or not self._recorded.simultaneous:
            spread = ratios.std(ddof=1) if len(ratios) > 4 else scatter
            allowed += 4 * spread / np.sqrt(len(ratios))
        unit, other = self._units.temperature, self._recorded.name
        numbers = f"{ours:.5g} {unit} for its {theirs:.5g} {unit}"
        at = f"the plain temperature of all atoms, in {counted(len(ratios), 'frame')}"
        if abs(gap) <= allowed:
            return Fact(allowed < 0.05, f"agrees with {other}: {numbers} ({at})")
        return Fact(False, f"differs from {other}: {numbers} ({at})", self._warning(name, numbers))

    def _against_range(self, name: str, allowed: float, factor: float) -> Fact[bool]:
        """With no moment in common, only a mean outside all that was recorded means anything."""
        recorded, unit = self._recorded, self._units.temperature
        ours = factor * self._sum / self._frames
        low, high = recorded.values.min(), recorded.values.max()
        numbers = f"{ours:.5g} {unit} for its {low:.5g} to {high:.5g} {unit}"
        at = "the plain temperature of all atoms, at other steps"
        if low * (1 - allowed) <= ours <= high * (1 + allowed):
            return Fact(False, f"within the range of {recorded.name}: {numbers} ({at})")
        source = f"differs from {recorded.name}: {numbers} ({at})"
        return Fact(False, source, self._warning(name, numbers))

    def _warning(self, name: str, numbers: str) -> str:
        return f"{name} does not give the temperature in {self._recorded.name}: we get {numbers}"
