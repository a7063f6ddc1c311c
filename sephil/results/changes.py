"""A response's change from a baseline, and how it is said."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sephil.results.estimate import Estimate
from sephil.results.records import Reading

AGREE_ERRORS = 2.0
FAINT = 0.5  # of the baseline; a waveform may well show no peaks of a smaller response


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

    def as_manual(self) -> dict[str, float]:
        return {"manual_amplitude_change": self.amplitude, "manual_latency_change": self.latency}

    def __str__(self) -> str:
        parts = ("amplitude", self.amplitude_text), ("latency", self.latency_text)
        return ", ".join(f"{name} {text}" for name, text in parts if text)


class Tracked(NamedTuple):
    """The fields of a `Reading` that follow from its change and its baseline."""

    tracked_amplitude_uv: float = math.nan
    tracked_latency_ms: float = math.nan
    catching_up: bool = False


def tracked(baseline: Estimate, change: Change, drawn: Estimate) -> Tracked:
    gain = 1 + change.amplitude
    amplitude_uv, latency_ms = (
        gain * baseline.amplitude_uv,
        (1 + change.latency) * baseline.latency_ms,
    )
    if math.isnan(drawn.amplitude_uv):
        return Tracked(amplitude_uv, latency_ms, gain > FAINT and drawn.sweeps > 0)
    amplitude_error_uv = math.hypot(
        baseline.amplitude_uv * change.amplitude_error,
        gain * baseline.amplitude_error_uv,
        drawn.amplitude_error_uv,
    )
    latency_error_ms = math.hypot(
        baseline.latency_ms * change.latency_error,
        baseline.latency_error_ms,
        drawn.latency_error_ms,
    )
    differs = (
        abs(drawn.amplitude_uv - amplitude_uv) > AGREE_ERRORS * amplitude_error_uv
        or abs(drawn.latency_ms - latency_ms) > AGREE_ERRORS * latency_error_ms
    )
    return Tracked(amplitude_uv, latency_ms, bool(differs))


def with_change(reading: Reading, baseline: Estimate, change: Change) -> Reading:
    return replace(
        reading,
        amplitude_change=change.amplitude,
        latency_change=change.latency,
        amplitude_change_error=change.amplitude_error,
        latency_change_error=change.latency_error,
        **tracked(baseline, change, reading.estimate)._asdict(),
    )


def between(first: Estimate, present: Estimate) -> Change:
    """By the peaks of two estimates."""
    gain, stretch = present.amplitude_uv / first.amplitude_uv, present.latency_ms / first.latency_ms
    amplitude_errors = (each.amplitude_error_uv / each.amplitude_uv for each in (first, present))
    latency_errors = (each.latency_error_ms / each.latency_ms for each in (first, present))
    return Change(
        gain - 1,
        stretch - 1,
        gain * math.hypot(*amplitude_errors),
        stretch * math.hypot(*latency_errors),
    )


def chained(earlier: Change, later: Change) -> Change:
    """One change after another."""
    before, after = (1 + np.array(each[:2]) for each in (earlier, later))
    errors = np.hypot(before * later[2:], after * earlier[2:])
    return Change(*(before * after - 1).tolist(), *errors.tolist())


def _percent(share: float, error: float) -> str:
    if math.isnan(share):
        return ""
    return f"{100 * share:+z.0f}" + f"±{max(100 * error, 1):.0f}" * math.isfinite(error) + "%"
