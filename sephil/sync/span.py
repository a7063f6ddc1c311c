"""The samples around a stimulus that make up its sweep."""

import math
from dataclasses import dataclass
from typing import Self

from sephil.core.response import BEFORE_MS, Response

LEAST_SWEEP_S = 0.196  # long enough to tell 50 Hz from 60 Hz


def window_samples(window_ms: tuple[float, float], rate_hz: float) -> tuple[int, int]:
    """The first sample and the one after the last, counted from the onset."""
    first, last = (edge * rate_hz / 1e3 for edge in window_ms)
    return math.floor(first + 1e-6), math.ceil(last - 1e-6) + 1


@dataclass(frozen=True)
class Span:
    """In samples from the onset: a window from `first` to `stop`, which ends a sweep of `length`.

    That length is a multiple of the `factor` between the recorded rate and the working rate.
    """

    first: int
    stop: int
    length: int
    factor: int

    @classmethod
    def of(cls, response: Response, rate_hz: float) -> Self:
        first, stop = window_samples(response.window_ms, rate_hz)
        factor = max(1, round(rate_hz / response.work_rate_hz))
        earliest = min(first, -round(BEFORE_MS * rate_hz / 1e3))
        length = max(round(LEAST_SWEEP_S * rate_hz), stop - earliest)
        return cls(first, stop, math.ceil(length / factor) * factor, factor)

    @property
    def onset(self) -> int:
        """The onset's row in the sweep."""
        return self.length - self.stop
