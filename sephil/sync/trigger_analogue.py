"""Onsets on a trigger line that carries an analogue pulse, on an offset that may drift."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Floats
from sephil.sync.kernel import kernel
from sephil.sync.onsets import BOUNCE_S, Onset, Scan

EDGE_S = 0.002  # within which a pulse has risen
CLEAR_EDGE = 12.0  # standard deviations of the line's own steps
THRESHOLD_SHARE = 0.3  # of a pulse; a high-pass swings back by less
FOLLOW_S = 0.02  # how fast the resting value is followed
LEAST_COUNTS = 4  # a smaller step amid flicker or drift is the converter's own
LEADING = 2.0  # a leading edge follows a quiet this many times longer than a trailing one
ALONE = 0.6  # of the interval; a pulse of the other sign after so long a rest is a stimulus too
REST, QUIET, AWAY, EDGE, LAST_ONSET, ODD, RESTED, OPPOSITE = range(8)


class LineLevels(NamedTuple):
    """A `threshold` of infinity means that no pulse has been seen yet."""

    rest: float
    sign: float
    threshold: float
    noise: float  # a larger departure is worth a look


class AnalogueLine:
    def __init__(self, pulses: LineLevels, code: str, rate_hz: float, interval_s: float) -> None:
        self.pulses = pulses
        self.code = code
        self._times = rate_hz * np.array(
            [BOUNCE_S, FOLLOW_S, 1.5 * max(interval_s, 0.2), ALONE * interval_s]
        )
        self._state = np.array([pulses.rest, 0, 0, -1, -np.inf, -1, 0, -1])

    def rest_before(self, values: Floats) -> None:
        """Say whether a pulse is already under way at the first of these values."""
        height = self.pulses.sign * (values[0] - self.pulses.rest)
        self._state[QUIET] = 0 if height > self.pulses.threshold else np.inf

    def scan(self, start: int, values: Floats, learning: bool) -> Scan:
        tuning = np.array(self.pulses[1:])
        found, relearn_from = _scan(start, values, tuning, self._times, learning, self._state)
        onsets = [Onset(known, sample, self.code) for known, sample in found.tolist()]
        return Scan(onsets, None if relearn_from < 0 else relearn_from)


def learn_pulses(values: Floats, rate_hz: float, threshold: float | None) -> LineLevels:
    lag = min(max(1, round(EDGE_S * rate_hz)), len(values) - 1)
    steps = values[lag:] - values[:-lag]
    middle = float(np.median(values))
    least = CLEAR_EDGE * 1.48 * float(np.median(np.abs(steps)))
    flickers = (np.diff(np.sign(values - middle)) != 0).mean() > 0.02
    creeps = steps.min() >= 0 or steps.max() <= 0
    if (values == values.round()).all() and (flickers or (creeps and steps.any())):
        least = max(least, LEAST_COUNTS)
    height = float(np.abs(steps).max())
    noise = max(least, CLEAR_EDGE * float(np.median(np.abs(values - middle))))
    if height <= (threshold or least):
        return LineLevels(float(np.median(values[-4 * lag :])), 1, np.inf, threshold or noise)
    steep = np.flatnonzero(np.abs(steps) > max(least, THRESHOLD_SHARE * height) * (1 - 1e-9))
    quiet = np.diff(steep, prepend=steep[:1]) if len(steep) else steep
    rising, falling = (quiet[sign * steps[steep] > 0].max(initial=0) for sign in (1, -1))
    sign = 1 if not len(steep) else int(np.sign(steps[steep[0]]))
    if len(steep) and min(rising, falling) > 0 and np.count_nonzero(quiet > lag) > 2:
        sign = -1 if falling > LEADING * rising else 1
    edges = steep[(sign * steps[steep] > 0) & ((quiet > lag) | (quiet == 0))]
    rest = float(values[edges[0]]) if len(edges) else middle
    if len(edges) < 2 and abs(values[-1] - rest) > height / 2 and abs(middle - rest) > height / 2:
        return LineLevels(middle, 1, np.inf, threshold or noise)  # one step, to a new resting value
    wanted = threshold or max(THRESHOLD_SHARE * height, least / 2)
    return LineLevels(rest, sign, wanted, threshold or max(noise, wanted / 4))


@kernel
def _scan(
    start: int, values: Floats, tuning: Floats, times: Floats, learning: bool, state: Floats
) -> tuple[NDArray[np.int64], int]:
    """Rows of (known, sample); and the sample from which the line must be learnt anew, or -1."""
    sign, threshold, noise = tuning
    bounce, follow, patience, alone = times
    found = np.empty((int(len(values) / max(bounce, 1)) + 2, 2), np.int64)
    count = 0
    for n in range(len(values)):
        if np.isnan(values[n]):
            continue
        now = start + n
        height = sign * (values[n] - state[REST])
        if height <= threshold / 2:
            state[QUIET] = state[QUIET] + 1
            state[EDGE] = -1
        elif state[EDGE] < 0:
            state[EDGE] = now
        if height > threshold:
            if state[QUIET] >= bounce:
                found[count, 0] = now
                found[count, 1] = max(state[EDGE], now - bounce)
                count = count + 1
                state[LAST_ONSET] = now
                state[ODD] = -1
            state[QUIET] = 0
            state[OPPOSITE] = -1
        # A current that alternates in sign. It counts once it is over, unlike a step in the offset.
        if height < -threshold and state[RESTED] >= alone:
            state[OPPOSITE] = now
        if state[OPPOSITE] >= 0 and state[RESTED] >= bounce and height >= -threshold:
            if now - state[OPPOSITE] < alone / 3:
                found[count, 0] = now
                found[count, 1] = state[OPPOSITE]
                count = count + 1
                state[LAST_ONSET] = now
                state[ODD] = -1
            state[OPPOSITE] = -1
        state[RESTED] = (state[RESTED] + 1) * (abs(height) <= threshold)
        if abs(height) <= threshold:
            state[REST] += (values[n] - state[REST]) / max(follow, 1)
            state[AWAY] = 0
        else:
            state[AWAY] += 1
        if learning:
            continue
        if state[ODD] < 0 and abs(height) > noise and now - state[LAST_ONSET] > patience:
            state[ODD] = now
        if 0 <= state[ODD] < now - bounce:  # something happened, and it was no known pulse
            return found[:count], int(state[ODD])
        if state[AWAY] > patience:
            return found[:count], now
    return found[:count], -1
