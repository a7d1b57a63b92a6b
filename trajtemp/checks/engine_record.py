"""Our plain temperature of the whole system against the one that the engine recorded."""

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import counted
from trajtemp.core.limits import MATTERS
from trajtemp.core.record import record
from trajtemp.core.units import Units
from trajtemp.formats.long_logs import STEP, TIME
from trajtemp.formats.records import TEMPERATURE, Recorded

_MOST_FRAMES = 200_000  # that are kept for the comparison, in 6 MB
_SEARCHES = 200  # for so many frames, from all over the run, a long log is searched
_NEIGHBOURS = 5  # records on either side of the frames, which count towards a range
# A gap and its uncertainty must each be under this to agree. Then a fault that matters would show.
_CLOSE = MATTERS / 2
_TIME_STEP_ERROR = 0.025  # by which the slope of a path may exceed the integrator's own velocities
# The most by which T changes in half a step, over its canonical scatter √(2/dof). That is about
# ω Δt, for a mean frequency ω, and integrators are not used beyond it.
_HALF_STEP_SCATTER = 0.5
_SIGMAS = 4  # which chance exceeds once in 16,000 times
_FEWEST_FOR_SCATTER = 4  # pairs, for their own scatter to mean anything
_STUDENT = 20  # about this, over the number of pairs less one, is added for a scatter from few


@record
class Slack:
    """By how much our velocities may differ from the engine's, as parts of the temperature."""

    error: float | None = None  # the estimate for velocities from positions
    of_path: bool = False  # whether they are the slope of a path, and not the integrator's own


@record
class Verdict:
    account: str = ""
    warning: str = ""
    is_measured: bool = False  # whether there were steps enough to tell the gap
    agrees: bool = False  # so closely that a fault of 1% would have shown


class EngineComparison:
    def __init__(self, recorded: Recorded, units: Units, shell_dof: int = 0) -> None:
        """``shell_dof`` are those of cold shells, which we leave out and the engine may count."""
        self._recorded = recorded
        self._shell_dof = shell_dof
        self._units = units
        self._batches: list[Floats] = []  # each frame's step, time in ps, temperature and dof
        self._frames = 0
        self._matches: tuple[Ints, Floats, bool] | None = None  # until more frames come

    def add(self, *, steps: Ints, times: Floats, temperatures: Floats, dof: Floats) -> None:
        if self._frames < _MOST_FRAMES:
            frames = np.stack([steps, times * self._units.ps, temperatures, dof], axis=1)
            self._batches.append(frames[np.isfinite(temperatures)])
            self._frames += len(self._batches[-1])
            self._matches = None

    def verdict(self, name: str, slack: Slack) -> Verdict:
        if not self._frames:
            return Verdict()
        frames = np.concatenate(self._batches)
        ours, dof = frames[:, 2], float(frames[:, 3].mean())
        matched, theirs, is_paired = self._matches = self._matches or self._matched(frames)
        factors = [1.0, dof / (dof + self._shell_dof)][: 1 + bool(self._shell_dof)]
        judge = self._by_pairs if is_paired else self._by_range
        verdicts = [judge(name, ours[matched] * one, theirs, dof, slack) for one in factors]
        return min(verdicts, key=lambda verdict: (bool(verdict.warning), not verdict.agrees))

    def _matched(self, frames: Floats) -> tuple[Ints, Floats, bool]:
        """Return some frames, the engine's temperatures for them, and whether those are pairs.

        With no moment in common, they are the frames that the record spans, and all around those.
        """
        has_steps = self._recorded.steps is not None and (frames[:, STEP] >= 0).all()
        key = STEP if has_steps else TIME
        ours = frames[:, key]
        if not has_steps and (self._recorded.times is None or not np.isfinite(ours).all()):
            values = [self._recorded.values, self._near(np.array([np.inf]), STEP).values]
            return np.arange(len(ours)), np.concatenate(values), False
        rounding = 0.0 if has_steps else 1e-6 * np.abs(ours) + 1e-9  # of times in single precision
        chosen = np.linspace(0, len(ours) - 1, _SEARCHES).astype(np.int64)
        recorded = self._near(np.unique((ours + rounding)[chosen]), key)
        theirs = recorded.steps if has_steps else recorded.times
        assert theirs is not None
        if not len(theirs):
            return chosen[:0], recorded.values, False
        places = np.searchsorted(theirs, ours - rounding).clip(max=len(theirs) - 1)
        same = (np.abs(theirs[places] - ours) <= rounding) & (recorded.values[places] > 0)
        # Where the frames go back, as in two runs, the record may be of either.
        alone = ours >= np.maximum.accumulate(ours)
        alone &= ours <= np.minimum.accumulate(ours[::-1])[::-1]
        if (same := same & alone).any():
            return np.flatnonzero(same), recorded.values[places[same]], True
        around = slice(max(places.min() - _NEIGHBOURS, 0), places.max() + _NEIGHBOURS)
        spanned = alone & (theirs[0] <= ours) & (ours <= theirs[-1])
        return np.flatnonzero(spanned), recorded.values[around], False

    def _near(self, moments: Floats, key: int) -> Recorded:
        """Return no records if the file proves to be damaged, or to hold several runs."""
        try:
            if (recorded := self._recorded.near(moments, key)).is_sound(TEMPERATURE):
                return recorded
        except Exception:  # a log is only a check, so no damage in it may stop a measurement
            pass
        nothing = np.zeros(0)
        return Recorded("", nothing, nothing.astype(np.int64), nothing, False)

    def _by_pairs(
        self, name: str, ours: Floats, theirs: Floats, dof: float, slack: Slack
    ) -> Verdict:
        """The scatter that chance may cause is known beforehand, so no fault can widen it."""
        is_exact = self._recorded.simultaneous and slack.error is None
        scatter = 0.0 if is_exact else _HALF_STEP_SCATTER * np.sqrt(2 / dof)
        low = MATTERS + (slack.error or 0)
        high = low + _TIME_STEP_ERROR * slack.of_path
        # Where a run is colder than on average, its scatter need not be less.
        gaps = (ours - theirs) / np.maximum(theirs, 0 if is_exact else theirs.mean())
        strays = (gaps < -low - _SIGMAS * scatter) | (gaps > high + _SIGMAS * scatter)
        if strays[0] and not strays[1:].all():  # velocities may have been set or constrained since
            ours, theirs, gaps, strays = ours[1:], theirs[1:], gaps[1:], strays[1:]
        gap, pairs = float(ours.mean() / theirs.mean() - 1), len(ours)
        chance = _SIGMAS * scatter / np.sqrt(pairs)
        if pairs >= _FEWEST_FOR_SCATTER and not strays.any():  # their own may prove to be less
            own = (ours / ours.mean() - theirs / theirs.mean()).std(ddof=1) if ours.any() else 0.0
            chance = min(chance, (_SIGMAS + _STUDENT / (pairs - 1)) * own / np.sqrt(pairs))

        unit, other = self._units.temperature, self._recorded.name
        numbers = f"{ours.mean():.5g} {unit} for its {theirs.mean():.5g} {unit}"
        size = _percent(gap)
        if strays.any() and np.abs(gaps[strays]).mean() > 2 * abs(gap):  # the means hide it
            size = f"up to {_percent(np.abs(gaps).max())}"
            numbers += f" on average, but {strays.sum():,} of {pairs:,} frames are off by {size}"
        told = f"{numbers} (the plain temperature of all atoms, in {counted(pairs, 'frame')})"
        differs = f"differs by {size} from {other}: {told}"
        if not -low - chance <= gap <= high + chance or np.abs(gaps * strays).mean() > MATTERS:
            return Verdict(differs, self._warning(name, numbers), is_measured=True)
        if not strays.any() and max(abs(gap), chance + (slack.error or 0)) < _CLOSE:
            return Verdict(f"agrees with {other} to {size}: {told}", is_measured=True, agrees=True)
        if not strays.any() and chance > max(abs(gap), _CLOSE):
            return Verdict(f"too few steps to compare with {other}: {told}")
        return Verdict(differs, is_measured=True)

    def _by_range(
        self, name: str, ours: Floats, theirs: Floats, dof: float, slack: Slack
    ) -> Verdict:
        """With no moment in common, only a mean outside all that was recorded means anything."""
        unit, other = self._units.temperature, self._recorded.name
        if not len(ours):
            return Verdict(f"too few steps to compare with {other}: it has none at the frames")
        mean, low, high = ours.mean(), theirs.min(), theirs.max()
        numbers = f"{mean:.5g} {unit} for its {low:.5g} to {high:.5g} {unit}"
        told = f"{numbers} (the plain temperature of all atoms, at other steps)"
        allowed = MATTERS + (slack.error or 0) + _SIGMAS * np.sqrt(2 / dof)
        # A few records miss the extremes of a temperature that swings, as that of a crystal does.
        unseen = 2 * (high - low) / max(len(theirs) - 1, 1)
        highest = (high + unseen) * (1 + allowed + _TIME_STEP_ERROR * slack.of_path)
        if (low - unseen) * (1 - allowed) <= mean <= highest:
            return Verdict(f"too few steps to compare with {other}: {told}")
        size = f"by over {_percent(mean / np.clip(mean, low, high) - 1)} " if high else ""
        return Verdict(f"differs {size}from {other}: {told}", self._warning(name, numbers))

    def _warning(self, name: str, numbers: str) -> str:
        return f"{name} does not give the temperature in {self._recorded.name}: we get {numbers}"


def _percent(gap: float) -> str:
    return f"{max(float(f'{100 * abs(gap):.2g}'), 0.001):g}%"
