"""Measure a single sweep against the baseline, at every delay and width that is considered."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from sephil.core.evidence import Template, WhitenedSweep, Whitening
from sephil.core.records import Floats

DELAYS = np.arange(-0.12, 0.45, 0.02)  # as shares of the first peak's latency
UNCHANGED = int(np.argmin(np.abs(DELAYS)))
WIDENING = 1.5  # of the peaks, when the volley disperses
FORMS = 3  # stretched, shifted, and shifted and widened
MOST_CLEARER = 2.0
TAIL_SWEEPS = 4  # a tail does not average out, so it counts as the noise of this many sweeps
PAST_SECOND_PEAK = 0.8  # where the later waves begin, in intervals between the first two peaks
BEFORE_FIRST_PEAK = 1.4  # in the same unit; under a large tail, nothing earlier counts
LATE_STEP = 0.07  # between the bumps that stand for any later wave, in e-folds of latency
LEAST_PART, SHARPNESS = 0.01, 3.0  # whitening stresses the fast parts, so they count for more
BLOCK = 4  # values in a row, whose weights are nearly the same
LATE_SIZE = 5.0  # of each bump, against the response's largest value
OTHER_SIZE = 10.0  # of the references' own waves, against what they were


class Match(NamedTuple):
    """For each form and delay: the sweep's size against the baseline's, and its precision."""

    gains: Floats
    information: Floats


class Matcher:
    """With `first_peaks`, whatever follows them is free to vary; else the whole window counts."""

    def __init__(self, template: Template, usual_ms: float, first_peaks: bool) -> None:
        self._template, estimate = template, template.estimate
        latency_ms = float(np.nan_to_num(estimate.latency_ms, nan=usual_ms))
        interval_ms = estimate.second_peak_ms - estimate.latency_ms
        late_ms = estimate.second_peak_ms + PAST_SECOND_PEAK * interval_ms
        self._late_ms = late_ms if first_peaks and late_ms > 0 else np.inf
        early_ms = estimate.latency_ms - BEFORE_FIRST_PEAK * interval_ms
        self._early_ms = early_ms if template.has_large_tail and early_ms > 0 else 0.0
        time_ms = template.time_ms[:, None]
        # A slower pathway stretches the response, a local block shifts it, and either may blur it.
        shifted = time_ms - DELAYS * latency_ms
        widened = latency_ms + (shifted - latency_ms) / WIDENING
        times = np.hstack([time_ms / (1 + DELAYS), shifted, widened])
        spline = CubicSpline(template.time_ms, template.wave)
        waves = spline(times.clip(template.time_ms[0], template.time_ms[-1]))
        # So many shifts of one wave are mixtures of far fewer, which saves most of the work.
        _, sizes, mixtures = np.linalg.svd(
            np.vstack([waves, SHARPNESS * np.diff(waves, axis=0)]), False
        )
        self._mixtures = mixtures[sizes > LEAST_PART * sizes[0]]
        self._waves = waves @ self._mixtures.T
        self._whitening: Whitening | None = None

    def match(self, sweep: WhitenedSweep, delay: float = 0.0) -> Match:
        """`delay` is the one now believed, with which the later waves have moved."""
        self.prepare(sweep.whitening, delay)
        weights = np.add.reduceat(sweep.weights, self._blocks).astype(np.float32)
        information = np.maximum(weights @ self._products, 1e-12, dtype=float)
        scores = (sweep.weights * sweep.values).astype(np.float32) @ self._filters @ self._mixtures
        return Match(scores / information, information)

    def prepare(self, whitening: Whitening, delay: float = 0.0) -> None:
        if whitening is self._whitening:
            return
        time_ms, pattern = whitening.time_ms, self._template.pattern
        early = self._bumps(time_ms, max(time_ms[0], 1.0), self._early_ms)
        late = self._bumps(time_ms, self._late_ms * (1 + max(delay, 0)), time_ms[-1])
        whitened = whitening.waves(np.hstack([self._waves[: len(time_ms)], early, late]), pattern)
        waves, free = np.hsplit(whitened, [self._waves.shape[1]])
        free = np.hstack([free, np.sqrt(TAIL_SWEEPS) * whitening.artifact])
        other, other_pattern = self._template.other_wave, self._template.other_pattern
        if other is not None and other_pattern is not None:
            other = OTHER_SIZE * other[: len(time_ms), None]
            free = np.hstack([free, whitening.waves(other, other_pattern)])
        filters = waves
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
        self._whitening = whitening

    def _bumps(self, time_ms: Floats, from_ms: float, to_ms: float) -> Floats:
        """Together they can make any wave in this span."""
        if from_ms >= to_ms:
            return np.zeros((len(time_ms), 0))
        centres = np.arange(np.log(from_ms), np.log(to_ms), LATE_STEP) + LATE_STEP
        apart = (np.log(time_ms.clip(0.1))[:, None] - centres) / LATE_STEP
        return LATE_SIZE * np.abs(self._template.wave).max() * np.exp(-(apart**2))
