"""Measure a single sweep's first peaks against the baseline's, at every delay and width."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d

from sephil.core.handover import Template, WhitenedSweep, Whitening
from sephil.core.records import Estimate, Floats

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
LEAST_PART, SHARPNESS = 0.01, 3.0  # whitening stresses the fast parts, so they count for more
BLOCK = 4  # values in a row, whose weights are nearly the same


class Span(NamedTuple):
    """Of the first peaks: from the foot of the first to where the later waves begin."""

    start_ms: float
    peak_ms: float
    stop_ms: float

    @classmethod
    def of(cls, estimate: Estimate) -> "Span":
        time_ms, peak_ms = estimate.time_ms, estimate.latency_ms
        interval_ms = estimate.second_peak_ms - peak_ms
        row = top = int(np.abs(time_ms - peak_ms).argmin())
        heights = estimate.waveform_uv / estimate.waveform_uv[top]
        while row and heights[row] > FOOT and time_ms[row] > peak_ms - interval_ms:
            row -= 1
        stop_ms = estimate.second_peak_ms + PAST_SECOND_PEAK * interval_ms
        return cls(time_ms.item(row), peak_ms, stop_ms)


class Match(NamedTuple):
    """For each form and delay: the sweep's size against the baseline's, and its precision."""

    gains: Floats
    information: Floats


class Matcher:
    """Only the span counts. Earlier and later waves, and the references' own, are free to vary."""

    def __init__(self, template: Template, span: Span) -> None:
        self._template, self._span = template, span
        time_ms, peak_ms = template.time_ms[:, None], span.peak_ms
        # A slower pathway stretches the response, a local block shifts it, and either may blur it.
        shifted = time_ms - DELAYS * peak_ms
        widened = peak_ms + (shifted - peak_ms) / WIDENING
        times = np.hstack([time_ms / (1 + DELAYS), shifted, widened])
        spline = CubicSpline(template.time_ms, template.waves)
        waves = np.moveaxis(spline(times.clip(time_ms[0], time_ms[-1])), 2, 0)
        # So many shifts of one wave are mixtures of far fewer, which saves most of the work.
        both = np.vstack([*waves, *SHARPNESS * np.diff(waves, axis=1)])
        squares, mixtures = np.linalg.eigh(both.T @ both)
        self._mixtures = mixtures.T[squares > LEAST_PART**2 * squares[-1]]
        self._waves = waves @ self._mixtures.T
        self._whitening: Whitening | None = None
        self._delay = 0.0

    def match(self, sweep: WhitenedSweep, delay: float) -> Match:
        """`delay` is the one now believed, with which the span has moved."""
        self.prepare(sweep.whitening, delay)
        weights = np.add.reduceat(sweep.weights, self._blocks).astype(np.float32)
        information = np.maximum(weights @ self._products, 1e-12, dtype=float)
        scores = (sweep.weights * sweep.values).astype(np.float32) @ self._filters @ self._mixtures
        return Match(scores / information, information)

    def prepare(self, whitening: Whitening, delay: float) -> None:
        if whitening is self._whitening and abs(delay - self._delay) < 2 * DELAY_STEP:
            return
        self._whitening, self._delay = whitening, delay
        rows = len(whitening.time_ms)
        parts = zip(self._waves, self._template.patterns)
        waves = np.sum([whitening.waves(part[:rows], pattern) for part, pattern in parts], axis=0)
        filters, free = waves, self._free(whitening, delay)
        if free.size:
            gram = free.T @ free
            gram.flat[:: len(gram) + 1] += 1 + 1e-12 * gram.diagonal()
            filters = waves - free @ np.linalg.solve(gram, free.T @ waves)
        # What is left free is not noise, so a sweep is clearer than the projection alone implies.
        own, wave = (each @ self._mixtures[:, UNCHANGED] for each in (filters, waves))
        filters = filters * min(own @ wave / (own @ own + 1e-300), MOST_CLEARER)
        self._blocks = np.arange(0, len(waves), BLOCK)
        products = np.add.reduceat(
            (filters @ self._mixtures) * (waves @ self._mixtures), self._blocks
        )
        # Single precision halves what each sweep must fetch from memory.
        self._filters, self._products = filters.astype("f4"), (products / BLOCK).astype("f4")

    def _free(self, whitening: Whitening, delay: float) -> Floats:
        """(values, shapes): all that may be in a sweep besides its first peaks and its noise."""
        template, time_ms = self._template, whitening.time_ms
        start_ms, peak_ms, stop_ms = (each * (1 + delay) for each in self._span)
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
            own, any_other = wave[: len(time_ms), None], _bumps(time_ms, sizes)
            shapes.append(
                whitening.waves(np.hstack([IN_SIZE * own, IN_SHAPE * any_other]), pattern)
            )
        free = np.hstack(shapes)
        return free[:, np.square(free).sum(axis=0) > 1e-3]


def _envelope(waves: Floats) -> Floats:
    return maximum_filter1d(np.abs(waves), ENVELOPE_ROWS, axis=0)


def _bumps(time_ms: Floats, sizes: Floats) -> Floats:
    """(times, bumps), which together can make any wave that has these sizes."""
    logs = np.log(time_ms.clip(1.0))
    centres = np.arange(logs[0], logs[-1] + BUMP_STEP, BUMP_STEP)
    heights = np.interp(centres, logs, sizes[: len(logs)])
    bumps = heights * np.exp(-(((logs[:, None] - centres) / BUMP_STEP) ** 2))
    return bumps[:, heights > 0]
