"""One trace's changes and states over time, as the terminal, the page and the report draw them."""

import math
from array import array
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats, Ints
from sephil.results.lateness import OLD_S

# Where several share a point, the later one in this list is shown.
STATES = ("acquiring", "ok", "uncertain", "warning", "no data", "alarm")
NO_DATA = STATES.index("no data")
KEPT_S = 1.0  # between the readings that are kept, unless the state changes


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
        self._last_s, self._kept_s, self._state = 0.0, -math.inf, ""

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
        times_s, ranks = rows[:, 0], rows[:, 3].astype(int)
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
        self._kept_s, self._state = time_s, state


def _means(spans: Ints, values: Floats, count: int) -> Floats:
    is_known = np.isfinite(values)
    counts = np.bincount(spans[is_known], minlength=count)
    return np.bincount(spans[is_known], values[is_known], count) / np.where(counts, counts, np.nan)
