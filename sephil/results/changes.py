"""A response's change from a baseline, and how it is said."""

import math
from array import array
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats, Ints
from sephil.results.estimate import Estimate
from sephil.results.records import OLD_S, Reading

AGREE_ERRORS = 2.0
FAINT = 0.5  # of the baseline; a waveform may well show no peaks of a smaller response

# Where several share a point, the later one in this list is shown.
STATES = ("acquiring", "ok", "uncertain", "warning", "no data", "alarm")
NO_DATA = STATES.index("no data")
KEPT_S = 1.0  # between the readings that are kept, unless the state changes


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
    amplitude_uv = gain * baseline.amplitude_uv
    latency_ms = (1 + change.latency) * baseline.latency_ms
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
    gain = present.amplitude_uv / first.amplitude_uv
    stretch = present.latency_ms / first.latency_ms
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
    spread = f"±{max(100 * error, 1):.0f}" if math.isfinite(error) else ""
    return f"{100 * share:+z.0f}{spread}%"


class Points(NamedTuple):
    """Equal spans of time, each with its mean changes in percent and its worst state."""

    time_s: Floats  # the middle of each
    width_s: float
    percents: Floats  # (2, points): of the amplitude and the latency
    states: list[str]

    def spans(self, state: str) -> list[tuple[float, float]]:
        """The start and the length of each stretch in that state."""
        is_in = np.array([False, *(each == state for each in self.states), False])
        starts, stops = np.flatnonzero(is_in[1:] != is_in[:-1]).reshape(-1, 2).T
        starts_s = self.time_s[starts] - self.width_s / 2
        return list(zip(starts_s.tolist(), ((stops - starts) * self.width_s).tolist()))


class Trend:
    """A time without readings, such as a break between two parts, has no data."""

    def __init__(self) -> None:
        self._rows = array("d")  # a time, two changes and a state for each
        self._last_s = 0.0
        self._kept_s = -math.inf
        self._state = ""

    def add(self, time_s: float, amplitude: float, latency: float, state: str) -> None:
        """From a reading. They come in order of time."""
        if time_s - self._last_s > OLD_S:
            self._keep(self._last_s, math.nan, math.nan, "no data")
        if state != self._state or time_s - self._kept_s >= KEPT_S:
            self._keep(time_s, amplitude, latency, state)
        self._last_s = time_s

    def points(self, start_s: float, stop_s: float, most: int) -> Points:
        count = int(np.clip((stop_s - start_s) / (2 * KEPT_S), 1, most))
        edges_s = np.linspace(start_s, stop_s, count + 1)
        rows = np.array(self._rows[:]).reshape(-1, 4)  # a copy, since another thread may add
        if stop_s - self._last_s > OLD_S:
            rows = np.vstack([rows, (self._last_s, math.nan, math.nan, NO_DATA)])
        times_s = rows[:, 0]
        ranks = rows[:, 3].astype(int)
        # A state holds until the next, so each span begins in the last one before it.
        worst = np.append(0, ranks)[np.searchsorted(times_s, edges_s[:-1], "right")]
        is_inside = (times_s > start_s) & (times_s <= stop_s)
        spans = np.searchsorted(edges_s, times_s[is_inside]) - 1
        np.maximum.at(worst, spans, ranks[is_inside])
        percents = [_means(spans, 100 * rows[is_inside, column], count) for column in (1, 2)]
        width_s = (stop_s - start_s) / count
        states = [STATES[rank] for rank in worst]
        return Points(edges_s[:-1] + width_s / 2, width_s, np.array(percents), states)

    def _keep(self, time_s: float, amplitude: float, latency: float, state: str) -> None:
        if state == "no data":  # such a reading only repeats the last valid changes
            amplitude = latency = math.nan
        self._rows.extend((time_s, amplitude, latency, STATES.index(state)))
        self._kept_s = time_s
        self._state = state


def _means(spans: Ints, values: Floats, count: int) -> Floats:
    is_known = np.isfinite(values)
    counts = np.bincount(spans[is_known], minlength=count)
    return np.bincount(spans[is_known], values[is_known], count) / np.where(counts, counts, np.nan)
