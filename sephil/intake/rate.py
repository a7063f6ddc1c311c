"""Measure a device's true sampling rate against the computer's clock.

Load can only make samples late, and only for a while. So the least lateness in each half second
is followed, and a wrong rate is a drift of that which is the same from one stretch to the next.
"""

import math
from collections import deque

import numpy as np

BLOCK_S = 0.5
MOST_BLOCKS = 1200
STRETCHES = 6  # all but one must agree, since that one may hold an unseen loss
AGREEMENT = 0.4  # of the drift
RATE_ERROR = 0.002
LEAST_DRIFT_S = 0.03
# A backlog that grows looks like a slow device, until it has lasted so long or grown so large.
LOAD_S, LOAD_DRIFT_S = 30.0, 2.0


class RateMeter:
    def __init__(self, stated_hz: float) -> None:
        self._stated_hz, self._samples = stated_hz, 0
        self._steps: deque[tuple[float, float]] = deque(maxlen=MOST_BLOCKS)  # in lateness, and time
        self._block_ends_s = -math.inf
        self._least: tuple[float, float] | None = None  # in this block: lateness, and its time
        self._last: tuple[float, float] | None = None  # in the block before

    def add(self, now_s: float, count: int, after_gap: bool) -> float | None:
        """Take in samples that have just come. Returns the true rate, if it is not as stated."""
        if after_gap:
            self._least = self._last = None
        true_hz = None
        if now_s >= self._block_ends_s:
            if self._least and self._last:
                self._steps.append((self._least[0] - self._last[0], self._least[1] - self._last[1]))
                true_hz = self._other_rate()
            self._last, self._least, self._block_ends_s = self._least, None, now_s + BLOCK_S
        self._samples += count
        late = now_s - self._samples / self._stated_hz, now_s
        self._least = min(late, self._least or late)
        return true_hz

    def _other_rate(self) -> float | None:
        if len(self._steps) < 2 * STRETCHES:
            return None
        sums = np.array([part.sum(axis=0) for part in np.array_split(self._steps, STRETCHES)])
        slopes, seconds = sums[:, 0] / sums[:, 1], sums[:, 1].sum()
        slope = float(np.median(slopes))
        is_steady = np.sum(np.abs(slopes - slope) > AGREEMENT * abs(slope)) <= 1
        is_large = abs(slope) > max(RATE_ERROR, LEAST_DRIFT_S / seconds)
        has_caught_up = slope > 0 and sums[:, 0].sum() < slope * seconds / 2
        is_young = 0 < slope * seconds < LOAD_DRIFT_S and seconds < LOAD_S
        may_be_load = is_young or has_caught_up
        return self._stated_hz * (1 - slope) if is_steady and is_large and not may_be_load else None
