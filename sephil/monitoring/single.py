"""What one sweep shows by itself, and how far its stated errors can be trusted."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from sephil.monitoring.change import Belief
from sephil.monitoring.matching import DELAYS, Match
from sephil.monitoring.scale import weight_of

CALIBRATION_SWEEPS = 50
FIRST_EXCESS = 1.3  # of the variance, until the sweeps have shown what it is
MOST_SURPRISE = 9.0
JITTER = 0.08  # of the latency; a sweep's delay is sought about this far from the one believed
FINE_DELAYS = np.linspace(DELAYS[0], DELAYS[-1], 10 * len(DELAYS))
TO_FINE = CubicSpline(DELAYS, np.eye(len(DELAYS)))(FINE_DELAYS)


class Single(NamedTuple):
    """A sweep's first peaks against the baseline's."""

    gain: float = math.nan
    gain_error: float = math.nan
    delay_ms: float = math.nan
    delay_error_ms: float = math.nan


class Calibration:
    """Trusts the noise model only as far as successive sweeps agree as it predicts."""

    def __init__(self) -> None:
        self._excess, self._last = FIRST_EXCESS, (1.0, math.inf)

    def applied(self, match: Match, row: int) -> Match:
        """`row` is the form and delay that is believed."""
        gain, variance = match.gains.item(row), 1 / weight_of(match.information.item(row))
        if self._last[1] < math.inf:
            surprise = (gain - self._last[0]) ** 2 / (variance + self._last[1])
            step = min(surprise, MOST_SURPRISE * self._excess) - self._excess
            self._excess = max(self._excess + step / CALIBRATION_SWEEPS, 1.0)
        self._last = gain, variance
        return Match(match.gains, match.information / self._excess)


def single_of(match: Match, belief: Belief, latency_ms: float) -> Single:
    """The gain is taken at the delay that was believed, since the best of many would flatter it."""
    size = match.gains.item(belief.row), match.information.item(belief.row) ** -0.5
    if math.isnan(belief.delay):
        return Single(*size)
    gains, information = (each[: len(DELAYS)] for each in match)
    clarity = np.maximum(TO_FINE @ (gains * np.sqrt(information)), 0)
    logs = (clarity**2 - ((FINE_DELAYS - belief.delay) / JITTER) ** 2) / 2
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()
    delay = chances @ FINE_DELAYS
    variance = chances @ (FINE_DELAYS - delay) ** 2 + (FINE_DELAYS[1] - FINE_DELAYS[0]) ** 2 / 12
    return Single(*size, float(delay) * latency_ms, math.sqrt(variance) * latency_ms)
