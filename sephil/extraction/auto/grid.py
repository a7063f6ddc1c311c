"""The rows of a sweep at the full rate, and those at the lower rate at which `auto` works."""

import numpy as np
from scipy.interpolate import CubicSpline

from sephil.core.errors import InputError
from sephil.core.records import Floats
from sephil.core.response import Response
from sephil.extraction.smoothing import windowed_sinc
from sephil.sync.conditioning import filtered_from_rest, high_pass
from sephil.sync.kernel import fast_kernel
from sephil.sync.span import Span

LEAST_ROWS = 6
SETTLE_ROWS = 1.25  # after the blank, while the decimating filter still feels its corner
DENSE_KNOTS = 150  # later ones thin out in step with latency, which keeps long windows cheap


class Grid:
    """`rows` are those that are modelled: from the end of the blank to the end of the window.

    The rows `before` the stimulus hold neither response nor tail.
    """

    def __init__(self, response: Response, rate_hz: float, blank_ms: float, low_hz: float) -> None:
        self.span = Span.of(response, rate_hz)
        self.factor = self.span.factor
        self.full_rate_hz = rate_hz
        self.rate_hz = rate_hz / self.factor
        self.blank_ms = blank_ms
        self.low_hz = low_hz
        self._high_pass = high_pass(rate_hz, low_hz)
        self.full_time_ms = (np.arange(self.span.length) - self.span.onset) * 1e3 / rate_hz
        self.time_ms = self.full_time_ms[:: self.factor]
        self.window_ms = np.arange(self.span.first, self.span.stop) * 1e3 / rate_hz
        self.window_ms.flags.writeable = False
        self.edge_rows = 0 if self.factor == 1 else 1  # their filter reaches past the sweep
        self._taps = windowed_sinc(3 * self.factor if self.factor > 1 else 0, 0, 0.42 / self.factor)
        start_ms = blank_ms + SETTLE_ROWS * 1e3 / response.work_rate_hz
        self.rows = slice(
            int(np.searchsorted(self.time_ms, start_ms - 1e-6)), len(self.time_ms) - self.edge_rows
        )
        self.rows_ms = self.time_ms[self.rows]
        self.before = slice(int(np.searchsorted(self.time_ms, -3e3 / self.rate_hz)))
        if np.count_nonzero(self.rows_ms >= self.window_ms[0]) < LEAST_ROWS:
            raise InputError(
                f"The window holds too few samples after the {blank_ms:g} ms of blanking. "
                "Widen --window-ms, or record at a higher rate."
            )
        self.knots = _knots(len(self.rows_ms))
        self.knots_ms = self.rows_ms[self.knots]
        self.from_knots = self.interpolation(self.rows_ms)

    def decimated(self, samples: Floats) -> Floats:
        """From (samples of a whole sweep at the full rate, leads) to (rows, leads)."""
        return self.decimated_sweeps(np.ascontiguousarray(samples.T)[None])[0]

    def decimated_sweeps(self, sweeps: Floats) -> Floats:
        """From (sweeps, leads, samples) to (sweeps, rows, leads)."""
        return _decimate(sweeps, self._taps, self.factor)

    def at_rows(self, waves: Floats) -> Floats:
        """From (knots, ...) to (rows, ...)."""
        return waves if len(self.knots) == len(self.rows_ms) else self.from_knots @ waves

    def at_knots(self, waves: Floats) -> Floats:
        """From (samples of a whole sweep at the full rate, waves) to (knots, waves)."""
        return self.decimated(waves)[self.rows][self.knots]

    def as_recorded(self, waves: Floats) -> Floats:
        """`at_knots`, after the band's high-pass, which gives one-sided waves an undershoot."""
        return self.at_knots(filtered_from_rest(self._high_pass, waves))

    def interpolation(self, time_ms: Floats) -> Floats:
        """(times, knots): a wave at these times from its values at the knots."""
        spline = CubicSpline(self.knots_ms, np.eye(len(self.knots_ms)))
        matrix = spline(time_ms.clip(self.knots_ms[0], self.knots_ms[-1]))
        return np.where(np.abs(matrix) > 1e-9, matrix, 0)


def _knots(rows: int) -> list[int]:
    knots = [0]
    while knots[-1] < rows - 1:
        knots.append(min(knots[-1] + max(1, round(knots[-1] / DENSE_KNOTS)), rows - 1))
    return knots


@fast_kernel
def _decimate(sweeps: Floats, taps: Floats, factor: int) -> Floats:
    """Beyond an end, the odd reflection 2 x[edge] - x[mirror] continues the slope."""
    half = len(taps) // 2
    (count, leads, length) = sweeps.shape
    out = np.empty((count, length // factor, leads))
    padded = np.empty(length + 2 * half)
    for sweep, lead in np.ndindex(count, leads):
        x = sweeps[sweep, lead]
        rows = out[sweep]
        for n in range(length):
            padded[half + n] = x[n]
        for n in range(1, half + 1):
            padded[half - n] = 2 * x[0] - x[n]
            padded[half + length - 1 + n] = 2 * x[-1] - x[-1 - n]
        for row in range(len(rows)):
            near = padded[row * factor :]
            total = 0.0
            for k in range(len(taps)):
                total += taps[k] * near[k]
            rows[row, lead] = total
    return out
