"""Whether forces fit the positions: all four shapes of a class must give the same temperature."""

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.record import record

_LEAST_WEIGHT = 0.05  # of a class that is tested
_FEWEST_BLOCKS = 10


@record
class Disagreement:
    chance: float  # of one so large, if the forces are right
    size: float  # as a part of the signal that the temperature is read from


def disagreement(blocks: Floats, weights: Floats) -> Disagreement:
    """Apply Hotelling's test to the residuals n − kT d, with Bonferroni's rule over the classes.

    ``blocks`` (B, C, 2, 4) are sums of n and d over stretches of frames, and ``weights`` (C, 4).
    """
    from scipy.special import fdtrc

    count, shapes = len(blocks), weights.shape[1]
    numerators, denominators = np.einsum("bcik,ck->ic", blocks, weights)
    worst = Disagreement(1.0, 0.0)
    if count < _FEWEST_BLOCKS or not denominators.sum() > 0:
        return worst
    energy = numerators.sum() / denominators.sum()
    tested = np.flatnonzero(denominators >= _LEAST_WEIGHT * denominators.sum())
    for number in tested:
        signal = energy * blocks[:, number, 1]
        residuals = blocks[:, number, 0] - signal
        mean, centred = residuals.mean(axis=0), residuals - residuals.mean(axis=0)
        inverse = np.linalg.pinv(centred.T @ centred / (count - 1), 1e-12, hermitian=True)
        misfit = float(mean @ inverse @ mean)
        # Neighbouring blocks may be alike, and are then worth fewer.
        alike = np.einsum("ba,ac,bc->", centred[1:], inverse, centred[:-1]) / (shapes * count)
        alike = float(np.clip(alike, 0, 0.95))
        samples = count * (1 - alike) / (1 + alike)
        statistic = (count - shapes) / (shapes * (count - 1)) * samples * misfit
        chance = float(fdtrc(shapes, count - shapes, statistic)) * len(tested)
        if chance < worst.chance:
            strength = float(signal.mean(axis=0) @ inverse @ signal.mean(axis=0))
            worst = Disagreement(chance, float(np.sqrt(misfit / strength)) if strength else np.inf)
    return worst
