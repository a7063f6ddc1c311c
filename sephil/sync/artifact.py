"""The stimulus artifact's steep steps, and the onsets that they give at the stimulator's rate."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Floats, Gap, Rejection
from sephil.sync.kernel import inner_kernel, kernel
from sephil.sync.onsets import Onset

STEEPNESS = 8.0  # times the mean step of the last `MEMORY_S`
MEMORY_S = 0.02
PULSE_S = 0.001
TOLERANCE_S = 0.004
RATE_TOLERANCE = 0.05
PULSES_TO_LOCK = 4
MISSES_TO_UNLOCK = 12


@kernel
def steps_of(lead: Floats) -> Floats:
    """The size of the step to each sample but the first; zero where one is missing."""
    steps = np.empty(max(len(lead) - 1, 0))
    for row in range(len(steps)):
        step = abs(lead[row + 1] - lead[row])
        steps[row] = 0.0 if np.isnan(step) else step
    return steps


@kernel
def steep_steps(lead: Floats, steps: Floats, limits: Floats, width: int) -> Floats:
    """A row for each step beyond its limit: the sample that it leads to; and within `width` of it,
    the largest step and the lead's range. Only the steps that have a limit are tried."""
    found = np.empty((len(limits), 3))
    number = 0
    for row in range(len(limits)):
        if steps[row] > limits[row]:
            low, high = extremes(lead[row : row + width])
            found[number, 0] = row + 1
            found[number, 1] = extremes(steps[row : row + width])[1]
            found[number, 2] = high - low
            number += 1
    return found[:number]


@inner_kernel
def extremes(values: Floats) -> tuple[float, float]:
    """The least and the most; NaN if a value is missing."""
    low = values[0]
    high = values[0]
    for value in values:
        if np.isnan(value):
            return value, value
        low = min(low, value)
        high = max(high, value)
    return low, high


class SeenPulse(NamedTuple):
    sample: int
    size: float


class ArtifactFinder:
    def __init__(self, rate_hz: float, stimulus_hz: float, jitter_ms: float) -> None:
        self._nominal = self._period = rate_hz / stimulus_hz
        self._jitter = 2 * jitter_ms / 1e3 * rate_hz
        self._tolerance = TOLERANCE_S * rate_hz + self._jitter
        self._width = max(2, round(PULSE_S * rate_hz))
        self._keep = 1 - 1 / max(MEMORY_S * rate_hz, 2)
        self._settled = round(3 * MEMORY_S * rate_hz)
        self._mean_step = np.zeros(1)
        self._tail = np.zeros(0)  # samples whose pulse, if any, is not complete yet
        self._pulses: deque[SeenPulse] = deque(maxlen=256)
        self._expected: float | None = None
        self._size = 0.0
        self._misses = 0
        self._last = -1
        self._detect(0, np.zeros(0))  # so that its import stalls no live run

    def find(self, start: int, raw: NDArray[Any], primary_uv: Floats) -> list[Onset]:
        onsets = []
        for pulse in self._detect(start, primary_uv):
            onsets += self._follow(pulse.sample + self._width - 1)
            self._pulses.append(pulse)
            if self._expected is None or self._misses >= 2:
                onsets += self._lock(pulse)
        return onsets + self._follow(start + len(primary_uv) - 1)

    def flush(self) -> list[Onset]:
        return []

    def skip(self, start: int, gap: Gap) -> None:
        self._expected = None
        self._tail = np.zeros(0)
        self._pulses.clear()

    def _detect(self, start: int, samples: Floats) -> list[SeenPulse]:
        from scipy.signal import lfilter

        start -= len(self._tail)
        samples = np.concatenate([self._tail, samples])
        steps = steps_of(samples)
        count = max(len(steps) - self._width, 0)
        self._tail = samples[count:]
        if not count:
            return []
        usual, self._mean_step = lfilter(
            [0, 1 - self._keep], [1, -self._keep], steps[:count], zi=self._mean_step
        )
        pulses: list[SeenPulse] = []
        for row, size, _ in steep_steps(samples, steps, STEEPNESS * usual, self._width).tolist():
            sample = start + int(row)
            recent = pulses or self._pulses
            echo = recent and sample - recent[-1].sample <= 2 * self._width
            if sample > self._settled and not (echo and size < 2 * recent[-1].size):
                pulses.append(SeenPulse(sample, size))
        return pulses

    def _nearest(self, sample: float, tolerance: float, size: float) -> SeenPulse | None:
        alike = [
            pulse
            for pulse in self._pulses
            if abs(pulse.sample - sample) <= tolerance and size / 2 < pulse.size < size * 2
        ]
        return min(alike, key=lambda pulse: abs(pulse.sample - sample), default=None)

    def _lock(self, pulse: SeenPulse) -> list[Onset]:
        """Lock if `pulse` ends an evenly spaced train of pulses of like size."""
        train = [pulse]
        period = self._nominal
        tolerance = RATE_TOLERANCE * period + self._jitter
        while len(train) < PULSES_TO_LOCK:
            earlier = self._nearest(train[0].sample - period, tolerance, pulse.size)
            if earlier is None or earlier.sample <= self._last:
                return []
            train.insert(0, earlier)
            period = (pulse.sample - earlier.sample) / (len(train) - 1)
            tolerance = self._tolerance / 2 + 2 * self._jitter
        self._period = period
        self._size = pulse.size
        self._misses = 0
        self._expected = pulse.sample + period
        self._last = pulse.sample
        return [Onset(pulse.sample + self._width, each.sample) for each in train]

    def _follow(self, now: int) -> list[Onset]:
        """Decide each expected stimulus whose time, with the tolerance, has passed."""
        onsets = []
        while self._expected is not None:
            known = int(self._expected + self._tolerance) + self._width + 1
            if known > now:
                break
            pulse = self._nearest(self._expected, self._tolerance, self._size)
            if pulse is None:
                onsets.append(Onset(known, round(self._expected), reason=Rejection.NO_PULSE))
                self._misses += 1
                lost = self._misses >= MISSES_TO_UNLOCK
                self._expected = None if lost else self._expected + self._period
                continue
            onsets.append(Onset(known, pulse.sample))
            self._period += 0.05 * (pulse.sample - self._expected) / (self._misses + 1)
            self._size += 0.1 * (pulse.size - self._size)
            self._expected = pulse.sample + self._period
            self._last = pulse.sample
            self._misses = 0
        return onsets
