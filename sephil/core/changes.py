"""A response's change from a baseline, and how it is said."""

import math
from typing import NamedTuple

from sephil.core.records import Estimate, Reading


class Change(NamedTuple):
    """Shares of the baseline, with one standard error each: -0.5 is half the amplitude."""

    amplitude: float = math.nan
    latency: float = math.nan
    amplitude_error: float = math.nan
    latency_error: float = math.nan

    @classmethod
    def of(cls, reading: Reading) -> "Change":
        errors = reading.amplitude_change_error, reading.latency_change_error
        return cls(reading.amplitude_change, reading.latency_change, *errors)

    @property
    def amplitude_text(self) -> str:
        return _percent(self.amplitude, self.amplitude_error)

    @property
    def latency_text(self) -> str:
        return _percent(self.latency, self.latency_error)

    def __str__(self) -> str:
        parts = ("amplitude", self.amplitude_text), ("latency", self.latency_text)
        return ", ".join(f"{name} {text}" for name, text in parts if text)


def against_first(change: Change, present: Estimate, first: Estimate) -> Change:
    """A change from the present baseline as one from the first, with the errors of both."""
    if present is first:
        return change
    amplitude = _chained(
        (1 + change.amplitude, change.amplitude_error),
        (present.amplitude_uv, present.amplitude_error_uv),
        (first.amplitude_uv, first.amplitude_error_uv),
    )
    latency = _chained(
        (1 + change.latency, change.latency_error),
        (present.latency_ms, present.latency_error_ms),
        (first.latency_ms, first.latency_error_ms),
    )
    return Change(amplitude[0], latency[0], amplitude[1], latency[1])


def _chained(*values: tuple[float, float]) -> tuple[float, float]:
    """Of three values with errors: the first times the second over the third, less 1."""
    (share, share_error), (present, present_error), (first, first_error) = values
    ratio = present / first
    ratio_error = ratio * math.hypot(present_error / present, first_error / first)
    return share * ratio - 1, math.hypot(share_error * ratio, share * ratio_error)


def _percent(share: float, error: float) -> str:
    if math.isnan(share):
        return ""
    return f"{100 * share:+z.0f}" + f"±{max(100 * error, 1):.0f}" * math.isfinite(error) + "%"
