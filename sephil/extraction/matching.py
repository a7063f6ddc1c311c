"""Measure a single sweep's first peaks against the baseline's, at every delay and width."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dposv
from scipy.ndimage import maximum_filter1d

from sephil.core.records import Bools, Floats, Ints
from sephil.extraction.handover import PerTrace, Template, Whitening
from sephil.results.estimate import Estimate
from sephil.sync.kernel import kernel

DELAY_STEP = 0.02
DELAYS = DELAY_STEP * np.arange(-15, 23)  # as shares of the first peak's latency
UNCHANGED = int(np.argmin(np.abs(DELAYS)))
FORMS = 3  # stretched, shifted, and shifted and widened
WIDENING = 1.5  # of the peaks, when the volley disperses
FOOT = 0.2  # of its height, where the first peak begins
PAST_SECOND_PEAK = 0.8  # where the later waves begin, in intervals between the first two peaks
BUMP_STEP = 0.07  # between the bumps that stand for any other wave, in e-folds of latency
IN_SIZE, IN_SHAPE = 10.0, 1.5  # times its size at the baseline, by which any other wave may vary
ENVELOPE_ROWS = 7
MOST_CLEARER = 2.0

VARIATION = 0.22  # of the response's size from sweep to sweep
CALIBRATION_SWEEPS = 50
FIRST_EXCESS = 1.3  # of the variance, until the sweeps have shown what it is
MOST_SURPRISE = 9.0
JITTER = 0.08  # of the latency; a sweep's delay is sought about this far from the one believed
FINE_DELAYS = np.linspace(DELAYS[0], DELAYS[-1], 10 * len(DELAYS))
TO_FINE = CubicSpline(DELAYS, np.eye(len(DELAYS)))(FINE_DELAYS).T.copy()


class PeakSpan(NamedTuple):
    """Of the first peaks: from the foot of the first to where the later waves begin."""

    start_ms: float
    peak_ms: float
    stop_ms: float

    @classmethod
    def of(cls, estimate: Estimate) -> "PeakSpan":
        time_ms = estimate.time_ms
        peak_ms = estimate.latency_ms
        interval_ms = estimate.second_peak_ms - peak_ms
        row = top = int(np.abs(time_ms - peak_ms).argmin())
        heights = estimate.waveform_uv / estimate.waveform_uv[top]
        while row and heights[row] > FOOT and time_ms[row] > peak_ms - interval_ms:
            row -= 1
        stop_ms = estimate.second_peak_ms + PAST_SECOND_PEAK * interval_ms
        return cls(time_ms.item(row), peak_ms, stop_ms)


class Match(NamedTuple):
    """(cases, forms * delays): a sweep's size against the baseline's, and its precision."""

    gains: Floats
    information: Floats

    def in_rows(self, rows: Ints) -> tuple[Floats, Floats]:
        """Of one form and delay for each case."""
        cases = np.arange(len(rows))
        return self.gains[cases, rows], self.information[cases, rows]

    def against(self, sizes: Floats) -> "Match":
        """If the baseline was really so many times its template."""
        return Match(self.gains / sizes[:, None], self.information * sizes[:, None] ** 2)


class MatchedFilters:
    """One bank for each trace. Single precision halves what each sweep must fetch from memory."""

    def __init__(self, traces: int, rows: int, series: int) -> None:
        self._filters = np.zeros((traces, rows, series, FORMS * len(DELAYS)), "f4")
        self._information = np.zeros((traces, rows, FORMS * len(DELAYS)))  # up to each row

    def aim(
        self, trace: int, template: Template, whitening: Whitening, delay: float, size: float = 1
    ) -> float:
        """Only the span counts, which has moved with the `delay` now believed. Earlier and later
        waves, and the references' own, are free to vary. Returns the template's `size`, as it is
        now known."""
        span = PeakSpan.of(template.estimate)
        rows = len(whitening.time_ms)
        parts = zip(_variants(template, span.peak_ms), template.patterns)
        waves = np.sum([whitening.waves(part[:rows], pattern) for part, pattern in parts], axis=0)
        filters = waves
        free = _free(template, span, whitening, delay)
        if free.size:
            covariance = free @ free.T
            covariance.flat[:: len(free) + 1] += 1 + 1e-12 * covariance.diagonal()
            filters = dposv(covariance, waves, lower=1)[1]
        # What is left free is not noise, so a sweep is clearer than the projection alone implies.
        own = filters[:, UNCHANGED]
        wave = waves[:, UNCHANGED]
        filters = filters * min(own @ wave / (own @ own + 1e-300), MOST_CLEARER)
        # The baseline is its sweeps less the tail. So when a later fit sets aside less, as it does
        # once the response has faded, the baseline was larger than its template.
        then = template.set_aside
        now = whitening.set_aside
        if then and now and then.artifact == now.artifact:
            given_back = whitening.waves((then.wave - now.wave)[:rows, None], template.patterns[0])
            size = float(np.clip(1 + own @ given_back[:, 0] / (own @ wave + 1e-300), 0.5, 2))
        filters, waves = (size * each.reshape(rows, -1, each.shape[1]) for each in (filters, waves))
        self._filters[trace] = 0
        self._filters[trace, :rows, : filters.shape[1]] = filters
        self._information[trace, :rows] = np.einsum("rsc,rsc->rc", filters, waves).cumsum(axis=0)
        self._information[trace, rows:] = self._information[trace, rows - 1]
        return size

    def match(self, values: Floats, precision: Floats, rows: Ints | int) -> Match:
        """Of one sweep in all traces, or of many in the only one. It has so many `rows` clear."""
        traces, most, series, cells = self._filters.shape
        clear = np.minimum(rows, most).reshape(-1, 1)
        values = (values * (np.arange(most * series) < clear * series)).astype("f4")
        scores = (values[:, None] @ self._filters.reshape(traces, -1, cells))[:, 0]
        information = self._information[np.arange(traces), clear[:, 0] - 1] * precision[:, None]
        information = np.maximum(information, 1e-12)
        return Match(scores * precision[:, None] / information, information)


def _variants(template: Template, peak_ms: float) -> Floats:
    """(parts, times, forms * delays).

    A slower pathway stretches the response, a local block shifts it, and either may blur it.
    """
    time_ms = template.time_ms[:, None]
    shifted = time_ms - DELAYS * peak_ms
    times = np.hstack([time_ms / (1 + DELAYS), shifted, peak_ms + (shifted - peak_ms) / WIDENING])
    spline = CubicSpline(template.time_ms, template.waves)
    return np.moveaxis(spline(times.clip(time_ms[0], time_ms[-1])), 2, 0)


def _free(template: Template, span: PeakSpan, whitening: Whitening, delay: float) -> Floats:
    """(values, shapes): all that may be in a sweep besides its first peaks and its noise."""
    time_ms = whitening.time_ms
    start_ms, peak_ms, stop_ms = (each * (1 + delay) for each in span)
    ramp_ms = (peak_ms - start_ms) / 2
    before = np.interp(template.time_ms, (start_ms - ramp_ms, start_ms), (1, 0))
    after = np.interp(template.time_ms, (stop_ms - ramp_ms, stop_ms + ramp_ms), (0, 1))
    others = []  # each with its size at every time, and its pattern
    for wave, pattern in zip(template.waves.T, template.patterns):
        moved = np.interp(template.time_ms / (1 + delay), template.time_ms, wave)
        # Before the span little else may vary, or an earlier response could not be seen.
        others.append((wave * before, _envelope(wave * before) * before, pattern))
        others.append((moved * after, np.abs(wave).max() * (after > 0.5), pattern))
    if (wave := template.other_wave) is not None and template.other_pattern is not None:
        others.append((wave, _envelope(wave), template.other_pattern))
    shapes = [whitening.artifact]
    for wave, sizes, pattern in others:
        own = wave[: len(time_ms), None]
        any_other = _bumps(time_ms, sizes)
        shapes.append(whitening.waves(np.hstack([IN_SIZE * own, IN_SHAPE * any_other]), pattern))
    free = np.hstack(shapes)
    return free[:, np.square(free).sum(axis=0) > 1e-3]


def any_wave_like(time_ms: Floats, wave: Floats, where: Bools) -> Floats:
    """(times, shapes): that part of a wave at any size, and any other wave of about its size."""
    bumps = _bumps(time_ms, _envelope(wave) * where) * where[:, None]
    return np.column_stack([IN_SIZE * wave * where, IN_SHAPE * bumps])


def _envelope(waves: Floats) -> Floats:
    return maximum_filter1d(np.abs(waves), ENVELOPE_ROWS, axis=0)


def _bumps(time_ms: Floats, sizes: Floats) -> Floats:
    """(times, bumps), which together can make any wave that has these sizes."""
    logs = np.log(time_ms.clip(1.0))
    centres = np.arange(logs[0], logs[-1] + BUMP_STEP, BUMP_STEP)
    heights = np.interp(centres, logs, sizes[: len(logs)])
    bumps = heights * np.exp(-(((logs[:, None] - centres) / BUMP_STEP) ** 2))
    return bumps[:, heights > 0]


def weight_of(information: Floats) -> Floats:
    """Of one sweep's gain in a mean. Even a clear sweep varies, so it cannot count without end."""
    return information / (1 + VARIATION**2 * information)


class Calibration(PerTrace):
    """Trusts the noise model only as far as successive sweeps agree as it predicts."""

    state = ("_last",)

    def __init__(self, traces: int) -> None:
        self._last = np.tile([FIRST_EXCESS, 1, np.inf], (traces, 1))  # with a gain and its variance

    def applied(self, at: Ints, match: Match, rows: Ints) -> Match:
        """`at` is each case's trace, in order of time; `rows` its form and delay, as believed."""
        gains, information = match.in_rows(rows)
        excess = _excess(self._last, at, gains, 1 / weight_of(information))
        return Match(match.gains, match.information / excess[:, None])


@kernel
def _excess(last: Floats, at: Ints, gains: Floats, variances: Floats) -> Floats:
    out = np.empty(len(at))
    for case in range(len(at)):
        own = last[at[case]]
        if own[2] < np.inf:
            surprise = (gains[case] - own[1]) ** 2 / (variances[case] + own[2])
            step = min(surprise, MOST_SURPRISE * own[0]) - own[0]
            own[0] = max(own[0] + step / CALIBRATION_SWEEPS, 1.0)
        out[case] = own[0]
        own[1] = gains[case]
        own[2] = variances[case]
    return out


def singles_of(match: Match, rows: Ints, delays: Floats, latencies_ms: Floats | float) -> Floats:
    """(cases, 4): the gain and the delay in ms, each with its error, as `SingleSweep` has them.

    The gain is taken at the believed row, since the best of many would be biased upward.
    The delay is NaN where the believed one is.
    """
    gains, information = (each[:, : len(DELAYS)] for each in match)
    clarity = np.maximum((gains * np.sqrt(information)) @ TO_FINE, 0)
    logs = (clarity**2 - ((FINE_DELAYS - delays[:, None]) / JITTER) ** 2) / 2
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    delay = chances @ FINE_DELAYS
    step = FINE_DELAYS[1] - FINE_DELAYS[0]
    error = np.sqrt(np.abs(chances @ FINE_DELAYS**2 - delay**2) + step**2 / 12)
    gains, information = match.in_rows(rows)
    return np.array([gains, information**-0.5, delay * latencies_ms, error * latencies_ms]).T
