"""Onsets from a trigger channel that carries codes, line levels or an analogue pulse."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Floats, Gap
from sephil.sync.onsets import Onset

LEARN_S = 0.25
BOUNCE_S = 0.005
MOST_DIGITAL_CHANGES = 30  # more in the learning time is an analogue input's noise
STATUS_BITS = 0xFFFF  # BioSemi keeps its own flags above these


class TriggerFinder:
    """Learns the idle value and the noise from the first quarter second."""

    def __init__(self, column: int, rate_hz: float, threshold: float | None) -> None:
        self._column, self._threshold = column, threshold
        self._learn = max(2, round(LEARN_S * rate_hz))
        self._bounce = BOUNCE_S * rate_hz
        self._opening: Floats | None = np.zeros(0)
        self._idle = 0.0
        self._previous: int | None = 0
        self._last_active = -np.inf

    def find(self, start: int, raw: NDArray[Any], primary_uv: Floats) -> list[Onset]:
        values = raw[:, self._column].astype(float)
        if self._opening is not None:
            start -= len(self._opening)
            values = self._opening = np.concatenate([self._opening, values])
            if len(values) < self._learn:
                return []
            self._calibrate(values[: self._learn])
        codes = self._codes(values)
        if self._previous is None:
            self._previous = int(codes[0])
        before = np.concatenate([[self._previous], codes[:-1]])
        self._previous = int(codes[-1])
        onsets = []
        for at in np.flatnonzero(codes != before).tolist():
            line_rose = codes[at] & ~before[at]
            if line_rose and start + at - self._last_active >= self._bounce:
                onsets.append(Onset(max(start + at, self._learn - 1), start + at, str(codes[at])))
                self._last_active = start + at
            elif self._threshold is not None:
                self._last_active = start + at  # a slow falling edge chatters too
        return onsets

    def skip(self, start: int, gap: Gap) -> None:
        self._previous = None  # a pulse already under way has no known onset

    def _calibrate(self, values: Floats) -> None:
        self._opening = None
        values = values[np.isfinite(values)]
        if not len(values):
            return
        # A level may be high for most of a period, so a low value that lasts is idle too.
        low, middle = np.quantile(values, (0.15, 0.5), method="lower")
        self._idle = float(low if low in (0, -1) else middle)
        steps = np.abs(np.diff(values))
        if self._threshold is None and np.count_nonzero(steps) > MOST_DIGITAL_CHANGES:
            self._threshold = 12 * float(np.median(steps[steps > 0]))
            self._idle = float(low if middle - low > self._threshold else middle)

    def _codes(self, values: Floats) -> NDArray[np.int64]:
        values = np.where(np.isfinite(values), values, self._idle)
        if self._threshold is not None:
            return (np.abs(values - self._idle) > self._threshold).astype(np.int64)
        whole = np.ceil(np.abs(values).clip(max=2**31)).astype(np.int64)
        if self._idle in (0, -1):
            return np.where(values == -1, 0, whole & STATUS_BITS)
        if self._idle != round(self._idle):
            return (values != self._idle).astype(np.int64)
        return (values.clip(-(2**31), 2**31).astype(np.int64) ^ int(self._idle)) & STATUS_BITS
