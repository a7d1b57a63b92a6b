"""Statistical tests of a run. Each takes series of sums over equal blocks of frames, (n,).

A test returns an effect, as a fraction, and whether chance could explain it. Where a run is too
short to show its own correlation time, all its frames are taken for a single sample.
"""

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.record import record
from trajtemp.physics.statistics import FEWEST_SAMPLES, departures, error_of_mean, settling_point

FALSE_ALARMS = 1e-3  # for each test
_ENOUGH = 25  # independent samples
_UNCORRELATED = 0.8  # of them for each block, from which fewer will do


@record
class Effect:
    size: float
    error: float
    significant: bool


@record
class TemperatureSeries:
    """Twice the kinetic energy over kB, and its degrees of freedom, as means per frame."""

    twice_ke_over_kb: Floats
    dof: Floats

    def __sub__(self, other: "TemperatureSeries") -> "TemperatureSeries":
        energy = self.twice_ke_over_kb - other.twice_ke_over_kb
        return TemperatureSeries(energy, self.dof - other.dof)

    def __getitem__(self, blocks: slice) -> "TemperatureSeries":
        return TemperatureSeries(self.twice_ke_over_kb[blocks], self.dof[blocks])

    @property
    def exists(self) -> bool:
        return bool(self.dof.mean() > 1e-6)

    @property
    def temperature(self) -> float:
        return float(self.twice_ke_over_kb.sum() / self.dof.sum())

    @property
    def scatter(self) -> float:
        """The relative spread of one frame's temperature in the canonical ensemble."""
        return float(np.sqrt(2 / self.dof.mean()))

    def fluctuations(self, scale: float) -> Floats:
        """Return each block's departure from the mean temperature, (n,), over ``scale``."""
        return departures(numerator=self.twice_ke_over_kb, denominator=self.dof) / scale


def judged(
    size: float, series: Floats, single: float, *, factor: float = 1.0, tests: int = 1
) -> Effect:
    """Judge an effect whose error is ``factor`` times that of the mean of a series, and at most
    ``single``. It is the largest of so many ``tests``."""
    from scipy.special import ndtri, stdtrit

    tail = FALSE_ALARMS / tests / 2
    estimate = error_of_mean(series)
    error = factor * float(estimate.error)
    # A short stretch of a slow series looks faster than it is, so correlated ones must be long.
    if not np.isfinite(error) or estimate.samples < min(_ENOUGH, _UNCORRELATED * len(series)):
        return Effect(size, single, bool(abs(size) > -ndtri(tail) * single))
    # An error summed over a window of lags is as uncertain as one from half of the samples.
    return Effect(size, error, bool(abs(size) > -stdtrit(estimate.samples / 2, tail) * error))


def against_target(whole: TemperatureSeries, target: float) -> Effect:
    """Return ⟨T⟩ / target − 1."""
    return judged(whole.temperature / target - 1, whole.fluctuations(target), whole.scatter)


def against_rest(part: TemperatureSeries, whole: TemperatureSeries, tests: int = 1) -> Effect:
    """Compare the temperature of a part with that of the rest, relative to the whole's."""
    rest, scale = whole - part, whole.temperature
    size = (part.temperature - rest.temperature) / scale
    # A few degrees of freedom are far from Gaussian: they are hot more often than that would say.
    widening = 1 + 1.3 * max(part.scatter, rest.scatter)
    single = float(np.hypot(part.scatter, rest.scatter)) * widening
    return judged(size, part.fluctuations(scale) - rest.fluctuations(scale), single, tests=tests)


def against_kinetic(from_forces: TemperatureSeries, whole: TemperatureSeries) -> Effect:
    """Compare a configurational temperature, as its numerator and denominator, with the whole's."""
    scale = whole.temperature
    series = from_forces.fluctuations(scale) - whole.fluctuations(scale)
    return judged(from_forces.temperature / scale - 1, series, float(series.std()))


def drift(whole: TemperatureSeries) -> Effect:
    """Return the change from start to end along a fitted line."""
    series = whole.fluctuations(whole.temperature)
    place = np.linspace(-0.5, 0.5, len(series))
    change = float(place @ series / (place @ place))
    return judged(change, series - change * place, 1.7 * whole.scatter, factor=np.sqrt(12), tests=2)


def transient(whole: TemperatureSeries) -> tuple[int, Effect]:
    """Return how many blocks at the start differ from the rest, and by how much."""
    blocks = len(whole.twice_ke_over_kb)
    start = settling_point(whole.fluctuations(whole.temperature)) if blocks >= FEWEST_SAMPLES else 0
    if not start:
        return 0, Effect(0.0, 0.0, False)
    head, rest = whole[:start], whole[start:]
    size, series = head.temperature / rest.temperature - 1, rest.fluctuations(rest.temperature)
    # The cut was chosen to make the difference large, which counts as many tests.
    effect = judged(size, series, 1.4 * rest.scatter, factor=np.sqrt(blocks / start), tests=20)
    return (start if effect.significant else 0), effect


def bulk_motion(bulk: Floats, thermal: TemperatureSeries, dim: int) -> Effect:
    """Return the part of the kinetic energy that the centre of mass holds. If that is thermal, it
    has ``dim`` degrees of freedom."""
    from scipy.special import chdtri

    share = float(bulk.sum() / (bulk.sum() + thermal.twice_ke_over_kb.sum()))
    significant = bulk.mean() > chdtri(dim, FALSE_ALARMS) * thermal.temperature
    return Effect(share, float(np.sqrt(2 * dim) / thermal.dof.mean()), bool(significant))


def kurtosis(ratios: Floats, components: float) -> Effect:
    """Judge each frame's ⟨z⁴⟩/⟨z²⟩², given relative to a Gaussian's."""
    single = np.sqrt(24 / components) / 3 * (1 + 10 / np.sqrt(components))
    return judged(float(ratios.mean() - 1), ratios, float(single))
