"""The sequential test: a running probability for every amplitude and latency of the response.

It is Shiryaev's test on a grid. Between sweeps the response may drift a little or, rarely, jump
anywhere; each sweep then weighs every cell by how well that version of the baseline explains it.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from sephil.core.records import Floats
from sephil.extraction.auto.design import Design, Look
from sephil.extraction.auto.tracker import Template

GAINS = np.arange(0, 2.01, 0.05)
DELAYS = np.arange(-0.12, 0.45, 0.02)  # as shares of the baseline's latency
JUMP = 7e-4  # the chance of a sudden change between two sweeps
NEAR = 3.0  # the odds that it leaves the latency about as it was
CLEAR = 4.0  # information below which a jump is believed less readily, as chance mimics one
DRIFT = (0.008, 0.0015)  # the chance of a step to the next gain, and to the next delay
VARIATION = 0.22  # of the response's size from sweep to sweep
OUTLIER = 0.012  # no single sweep counts against a cell by more than this factor
MOST_SUPPORT = 3.0
WARNING_SHARE = 0.6  # of the way to a limit


@dataclass(frozen=True)
class Belief:
    gain: float
    delay: float
    smaller: float  # the probability that the amplitude is past its limit
    beyond: float  # that amplitude or latency is
    warning: float  # that either is past the warning level
    sweep_gain: float  # of the last sweep alone
    information: float  # in the last sweep: its squared signal-to-noise ratio


class ChangeTest:
    def __init__(
        self, template: Template, usual_ms: float, amplitude_limit: float, latency_limit: float
    ) -> None:
        self._template = template
        estimate = template.estimate
        latency_ms = np.nan_to_num(estimate.latency_ms, nan=usual_ms)
        time_ms = template.time_ms[:, None]
        # A slower pathway stretches the response; a local block shifts it. Either may happen.
        times = np.hstack([time_ms / (1 + DELAYS), time_ms - DELAYS * latency_ms])
        spline = CubicSpline(template.time_ms, template.wave)
        self._waves = spline(times.clip(template.time_ms[0], template.time_ms[-1]))
        self._delays = np.tile(DELAYS, 2)
        self._unchanged = int(np.argmin(np.abs(DELAYS)))
        gain_error = max(template.gain_error, 0.02)
        delay_error = max(0.1 * template.gain_error, 0.003)

        def past(share: float) -> tuple[Floats, Floats]:
            smaller = ndtr((1 - share * amplitude_limit - GAINS) / (gain_error * GAINS + 0.01))
            later = ndtr((self._delays - share * latency_limit) / delay_error)[:, None]
            return smaller * np.ones_like(later), 1 - (1 - smaller) * (1 - later)

        cells = np.ones((len(self._delays), len(GAINS)))
        self._summaries = np.array(
            [cells * GAINS, cells * self._delays[:, None], *past(1), past(WARNING_SHARE)[1]]
        ).reshape(5, -1)
        near = np.exp(-0.5 * (self._delays / 0.025) ** 2)
        self._jumps = cells * (NEAR * near / near.sum() + 1 / len(near))[:, None]
        self._jumps[:, GAINS > 1] /= 4
        self._jumps[:, 0] *= 2  # a complete loss
        self._jumps /= self._jumps.sum()
        self.chances = np.outer(
            np.exp(-0.5 * (self._delays / max(delay_error, 0.01)) ** 2),
            np.exp(-0.5 * ((GAINS - 1) / max(gain_error, 0.05)) ** 2),
        )
        self._design: Design | None = None
        self._excess, self._last_gain = 1.0, (1.0, np.inf)
        self._likeliest = self._unchanged

    def support(self, look: Look) -> float:
        """The log-likelihood ratio of most of the baseline's response against none."""
        gains, information = self._project(look)
        ratio = 0.7 * (gains[self._likeliest] - 0.35) * information[self._likeliest] / self._excess
        return float(np.clip(ratio, -MOST_SUPPORT, MOST_SUPPORT))

    def _project(self, look: Look) -> tuple[Floats, Floats]:
        """For each delay, the sweep's gain and the precision of that."""
        if look.design is not self._design:
            self._design = look.design
            rows = len(look.design.time_ms)
            self._whitened = look.design.waves(self._waves[:rows], self._template.pattern)
            self._squared = self._whitened**2
        information = look.weights @ self._squared + 1e-12
        return (look.weights * look.values) @ self._whitened / information, information

    def add(self, look: Look) -> Belief:
        gains, information = self._project(look)
        at = self._likeliest
        self._calibrate(gains[at], information[at])
        self.chances = _update(self.chances, self._jumps, gains, information / self._excess)
        self._likeliest = int(np.argmax(self.chances.sum(axis=1)))
        summaries = (self._summaries @ self.chances.ravel()).tolist()
        return Belief(*summaries, gains[at], information[self._unchanged])  # type: ignore[call-arg]

    def _calibrate(self, gain: float, information: float) -> None:
        """Trust the noise model only as far as successive sweeps agree as it predicts."""
        variance = 1 / information + VARIATION**2
        last_gain, last_variance = self._last_gain
        if np.isfinite(last_variance):
            surprise = min((gain - last_gain) ** 2 / (variance + last_variance), 9 * self._excess)
            self._excess = max(self._excess + 0.02 * (surprise - self._excess), 1.0)
        self._last_gain = gain, variance


@njit(cache=True, nogil=True, fastmath=True)
def _update(chances: Floats, jumps: Floats, gains: Floats, information: Floats) -> Floats:
    rows, columns = chances.shape
    fits = np.empty((rows, columns))
    for row in range(rows):
        for column in range(columns):
            gain = GAINS[column]
            spread = 1 + information[row] * (VARIATION**2 * gain**2 + 0.05**2)
            miss = (gains[row] - gain) ** 2 / spread
            fits[row, column] = (information[row] * (gains[row] ** 2 - miss) - np.log(spread)) / 2
    # Along the delays the grid is coarse and the response jitters, so clear sweeps are tempered.
    best = np.array([fits[row].max() for row in range(rows)])
    temper, top = 1 / (1 + information.mean() / 50), best.max()
    jump = JUMP * min(information.mean() / CLEAR, 1) ** 1.5
    out = np.empty((rows, columns))
    for row in range(rows):
        above = row - 1 if row % len(DELAYS) else row
        below = row + 1 if (row + 1) % len(DELAYS) else row
        for column in range(columns):
            here = chances[row, column]
            sideways = chances[row, max(column - 1, 0)] + chances[row, min(column + 1, columns - 1)]
            prior = here + DRIFT[0] * (sideways - 2 * here) + jump * jumps[row, column]
            prior += DRIFT[1] * (chances[above, column] + chances[below, column] - 2 * here)
            fit = fits[row, column] - best[row] + temper * (best[row] - top)
            out[row, column] = prior * (np.exp(fit) + OUTLIER)
    return out / out.sum()
