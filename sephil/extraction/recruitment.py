"""A rising curve through the gains at several currents, and what it leaves open."""

from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats

POWERS = np.geomspace(5, 20, 7)  # how steeply it may rise
STEP = 1.02  # between the currents that are tried as its shoulder
MISFIT = 0.05  # of the full response: no nerve follows this curve exactly
CAUTION = 0.85  # the quantile of the shoulder that a search must be past


class RecruitmentCurve(NamedTuple):
    """Its shoulder is the current that gives nine tenths of the `full` gain."""

    full: float
    threshold_ma: float  # which gives one tenth
    shoulder_ma: float
    highest_shoulder_ma: float


def fitted_curve(currents_ma: Floats, gains: Floats, errors: Floats) -> RecruitmentCurve:
    """The posterior over a grid of logistic curves in the logarithm of the current."""
    steps = np.log(3 * currents_ma.max() / currents_ma.min()) / np.log(STEP)
    shoulders_ma = currents_ma.min() * STEP ** np.arange(steps)
    shapes = 1 / (1 + (shoulders_ma[:, None, None] / currents_ma) ** POWERS[:, None] / 9)
    weights = 1 / (errors**2 + (MISFIT * gains.max()) ** 2)
    sizes = np.maximum(shapes @ (weights * gains) / (shapes**2 @ weights + 1e-300), 0)
    misfit = (gains - sizes[:, :, None] * shapes) ** 2 @ weights
    # Where even the best curve misses, the errors were too small.
    misfit /= max(misfit.min() / max(len(gains) - 3, 1), 1)
    chances = np.exp((misfit.min() - misfit) / 2)
    below = np.cumsum(chances.sum(axis=1)) / chances.sum()
    middle, highest = np.searchsorted(below, (0.5, CAUTION))
    power = int(chances[middle].argmax())
    return RecruitmentCurve(
        sizes.item(middle, power),
        shoulders_ma.item(middle) / 81 ** (1 / POWERS.item(power)),
        shoulders_ma.item(middle),
        shoulders_ma.item(highest),
    )
