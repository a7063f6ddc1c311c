"""What every kind of stimulus sync gives."""

import math
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from sephil.core.records import Floats, Gap, Labels, Rejection

BOUNCE_S = 0.005  # a trigger line that rises again this soon is only chattering


class Onset(NamedTuple):
    known: int  # the sample with which it could be known; the same under any chunking
    sample: int
    code: str = "1"
    reason: Rejection = Rejection.NONE  # why no sweep can be cut here, if none can
    labels: Labels = ()


class Scan(NamedTuple):
    """What a stretch of a trigger line held, up to where it did something new, if it did."""

    onsets: list[Onset]
    relearn_from: int | None = None


class Finder(Protocol):
    def find(self, start: int, raw: NDArray[Any], primary_uv: Floats) -> list[Onset]:
        """The onsets that these samples, beginning at index `start`, make known."""

    def flush(self) -> list[Onset]:
        """The onsets in samples that are being held back, since no more will follow them."""

    def skip(self, start: int, gap: Gap) -> None:
        """Samples were lost just before index `start`."""


class ClockFinder:
    def __init__(self, rate_hz: float, stimulus_hz: float, first_s: float) -> None:
        self._period = rate_hz / stimulus_hz
        self._first = first_s * rate_hz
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
