"""What one sweep shows by itself, and how far its stated errors can be trusted."""

import numpy as np
from scipy.interpolate import CubicSpline

from sephil.core.records import Floats, Ints
from sephil.extraction.matching import DELAYS, Match
from sephil.extraction.per_trace import PerTrace
from sephil.sync.kernel import kernel

VARIATION = 0.22  # of the response's size from sweep to sweep
CALIBRATION_SWEEPS = 50
FIRST_EXCESS = 1.3  # of the variance, until the sweeps have shown what it is
MOST_SURPRISE = 9.0
JITTER = 0.08  # of the latency; a sweep's delay is sought about this far from the one believed
FINE_DELAYS = np.linspace(DELAYS[0], DELAYS[-1], 10 * len(DELAYS))
TO_FINE = CubicSpline(DELAYS, np.eye(len(DELAYS)))(FINE_DELAYS).T.copy()


def weight_of(information: Floats) -> Floats:
    """Of one sweep's gain in a mean. Even a clear sweep varies, so it cannot count without end."""
    return information / (1 + VARIATION**2 * information)


class Calibration(PerTrace):
    """Trusts the noise model only as far as successive sweeps agree as it predicts."""

    state = ("_last",)

    def __init__(self, traces: int) -> None:
        self._last = np.tile([FIRST_EXCESS, 1, np.inf], (traces, 1))  # with a gain and its variance

    def applied(self, at: Ints, match: Match, rows: Ints) -> Match:
        """`at` is each case's trace, in order of time; `rows` its form and delay, as believed."""
        gains, information = match.in_rows(rows)
        excess = _excess(self._last, at, gains, 1 / weight_of(information))
        return Match(match.gains, match.information / excess[:, None])


@kernel
def _excess(last: Floats, at: Ints, gains: Floats, variances: Floats) -> Floats:
    out = np.empty(len(at))
    for case in range(len(at)):
        own = last[at[case]]
        if own[2] < np.inf:
            surprise = (gains[case] - own[1]) ** 2 / (variances[case] + own[2])
            step = min(surprise, MOST_SURPRISE * own[0]) - own[0]
            own[0] = max(own[0] + step / CALIBRATION_SWEEPS, 1.0)
        out[case], own[1], own[2] = own[0], gains[case], variances[case]
    return out


def singles_of(match: Match, rows: Ints, delays: Floats, latencies_ms: Floats | float) -> Floats:
    """(cases, 4): the gain and the delay in ms, each with its error, as `SingleSweep` has them.

    The gain is taken at the believed row, since the best of many would be biased upward.
    The delay is NaN where the believed one is.
    """
    gains, information = (each[:, : len(DELAYS)] for each in match)
    clarity = np.maximum((gains * np.sqrt(information)) @ TO_FINE, 0)
    logs = (clarity**2 - ((FINE_DELAYS - delays[:, None]) / JITTER) ** 2) / 2
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    delay, step = chances @ FINE_DELAYS, FINE_DELAYS[1] - FINE_DELAYS[0]
    error = np.sqrt(np.abs(chances @ FINE_DELAYS**2 - delay**2) + step**2 / 12)
    gains, information = match.in_rows(rows)
    return np.array([gains, information**-0.5, delay * latencies_ms, error * latencies_ms]).T
