"""What the last seconds of sweeps prove by themselves, and how soon they would show a loss.

The probabilities on the grid stay as they are while sweeps tell nothing. This evidence expires.
"""

import math

import numpy as np

from sephil.core.records import Floats, Ints
from sephil.extraction.handover import PerTrace
from sephil.monitoring.scale import CONFIRMATION_INFORMATION
from sephil.sync.kernel import kernel

RECENT_S = 20.0
RECENT_STIMULI = 5  # at least, where the rate is very slow
HELD = 512
# The sizes that are held against the limit, in shares of the way back from it to the baseline.
KEPT_SHARES = np.array([0.3, 0.6, 1])
KEPT_CHANCES = np.array([0.1, 0.2, 0.7])
PROVED = 3.0  # the log of a likelihood ratio; a response at its limit gives that once in 20 times
LOSS = 0.3  # of the baseline: the fall for which the time to an alarm is given
PACE_S = 8.0  # over which the flow of information is measured


class RecentSweeps(PerTrace):
    state = "_sweeps", "_count"

    def __init__(self, traces: int, amplitude_limit: float, stimulus_hz: float) -> None:
        self._limit = amplitude_limit
        self._interval_s = 1 / stimulus_hz
        self._span_s = max(RECENT_S, RECENT_STIMULI / stimulus_hz)
        margin = 1 - amplitude_limit - LOSS
        self._needed = max(CONFIRMATION_INFORMATION, margin**-2) if margin > 1e-9 else math.inf
        self._sweeps = np.zeros((traces, HELD, 3))  # a ring of times, gains and weights
        self._count = np.zeros(traces, int)

    def add(self, at: Ints, now_s: float, gains: Floats, weights: Floats) -> Floats:
        """(cases, 3): the evidence that the response is kept, the time to an alarm, and the
        intervals since the sweep before."""
        settings = self._limit, self._span_s, self._interval_s, self._needed
        return _add(self._sweeps, self._count, at, now_s, gains, weights, settings)


@kernel
def _add(
    every: Floats,
    counts: Ints,
    at: Ints,
    now_s: float,
    gains: Floats,
    weights: Floats,
    settings: tuple[float, float, float, float],
) -> Floats:
    limit, span_s, interval_s, needed = settings
    out = np.zeros((len(at), 3))
    for case, trace in enumerate(at):
        sweeps = every[trace]
        count = counts[trace] + 1
        counts[trace] = count
        newest = sweeps[(count - 1) % HELD]
        newest[0] = now_s
        newest[1] = gains[case]
        newest[2] = weights[case]
        above = 0.0
        total = 0.0
        most = 1e-9
        information = weights[case]
        seconds = interval_s
        step_s = interval_s
        for back in range(min(count, HELD)):
            sweep = sweeps[(count - 1 - back) % HELD]
            age_s = now_s - sweep[0]
            if back == 1:
                out[case, 2] = age_s / interval_s
            if back and seconds <= max(PACE_S, RECENT_STIMULI * interval_s):
                information = total
                seconds = age_s + 1e-9
                step_s = age_s / back
            if age_s > span_s:
                break
            above = above + sweep[2] * (sweep[1] - 1 + limit)
            total = total + sweep[2]
            if most < math.exp(PROVED):
                ratio = 0.0
                for share, chance in zip(KEPT_SHARES * limit, KEPT_CHANCES):
                    ratio += chance * math.exp(min(share * (above - share * total / 2), 50.0))
                most = max(most, ratio)
        out[case, 0] = math.log(most)
        out[case, 1] = step_s + needed * seconds / (information + 1e-300)
    return out
