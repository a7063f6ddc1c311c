"""Onsets from a free clock: right only while the stimulator shares the amplifier's clock."""

import math
from typing import Any

from numpy.typing import NDArray

from sephil.core.records import Floats, Gap
from sephil.core.rejections import Rejection
from sephil.sync.onsets import Onset


class ClockFinder:
    def __init__(self, rate_hz: float, stimulus_hz: float, first_s: float) -> None:
        self._period, self._first = rate_hz / stimulus_hz, first_s * rate_hz
        self._count = 0
        self._reason = Rejection.NONE

    def find(self, start: int, raw: NDArray[Any], primary_uv: Floats) -> list[Onset]:
        onsets = []
        # Each onset is rounded on its own, so that the period's fraction never adds up.
        while (sample := round(self._first + self._count * self._period)) < start + len(raw):
            onsets.append(Onset(sample, sample, reason=self._reason))
            self._count += 1
        return onsets

    def flush(self) -> list[Onset]:
        return []

    def skip(self, start: int, gap: Gap) -> None:
        if gap.exact:
            self._first -= gap.missing
            self._count = max(self._count, math.ceil((start - self._first) / self._period))
        else:
            self._reason = Rejection.CLOCK_LOST
