"""Read the first peaks from all the leads at once, by the field that they had at the baseline.

The leads are made white in space and then in time. What then stands out of the baseline's mean in
the span of the first peaks is their field. Nothing here is learnt after the baseline, so no lead can
teach it that it has failed; such a lead is left out instead.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import toeplitz
from scipy.ndimage import convolve1d

from sephil.core.evidence import LeadActivity, Template, WhitenedSweep
from sephil.core.records import Bools, Floats
from sephil.monitoring.matching import Span

LAGS = 8  # rows in a run: each is predicted from those before it
FOLDS = 6  # of the baseline's sweeps, each of which is left out in turn
EARLIER_SWEEPS = 30  # what comes before the first peak counts as the noise of this many sweeps
MOST_SERIES = 4
LEAST_USABLE = 0.9  # of the baseline's sweeps, for a lead to be used at all
SMOOTH = np.array([1, 2, 1]) / 4


class HeadBaseline:
    """The baseline in many leads: the means of its folds, and the lagged products of its noise."""

    def __init__(self, sweeps: Sequence[LeadActivity], leads: list[int], time_ms: Floats) -> None:
        usable = np.array([each.usable for each in sweeps])
        self.leads = [lead for lead in leads if usable[:, lead].mean() >= LEAST_USABLE]
        self.time_ms, is_whole = time_ms, usable[:, self.leads].all(axis=1)
        held = [each for each, whole in zip(sweeps, is_whole) if whole]
        self.sweeps = len(held)
        if self.sweeps < 2 * FOLDS:
            self.leads = []
            return
        powers = np.array([np.diff(each.samples[:, self.leads], axis=0).var(0) for each in held])
        weights = 1 / (np.mean(powers / (np.median(powers, axis=0) + 1e-300), axis=1) + 0.1)
        self.folds = np.zeros((FOLDS, len(time_ms), len(self.leads)))
        self.products = np.zeros((LAGS, len(self.leads), len(self.leads)))
        for number, (each, weight) in enumerate(zip(held, weights / weights.sum())):
            self.folds[number % FOLDS] += FOLDS * weight * each.sweep[:, self.leads]
            self.products += weight * _lagged(each.samples[:, self.leads])


class Field:
    """A `Whitening` into the few series in which the leads show the first peaks best.

    `template` is those series at the baseline, or None if the leads show no field.
    """

    def __init__(self, head: HeadBaseline, used: Bools, baseline: Template, span: Span) -> None:
        self.time_ms, self._leads = baseline.time_ms, np.array(head.leads)[used]
        first = int(np.searchsorted(head.time_ms, self.time_ms[0] - 1e-6))
        self._rows = slice(first, first + len(self.time_ms))
        folds = head.folds[:, :, used]
        # The artifact's tail and the deep generators show before the first peak, and will stay.
        earlier = _lagged(folds.mean(axis=0)[head.time_ms < span.start_ms])
        filters = _whitener(head.products[:, used][:, :, used] + EARLIER_SWEEPS * earlier)
        white = np.array([_filtered(each, filters)[self._rows] for each in folds])
        inside = (self.time_ms >= span.start_ms) & (self.time_ms <= span.stop_ms)
        waves, directions = _standing_out(white, inside)
        self._filters, self.template = filters @ directions.T, None
        self.artifact = np.zeros((waves.size, 0))
        size, error = _left_out_size(white, inside)
        if size > 0 and len(directions):
            # A template flatters the sweeps that made it, so its size is that in the others.
            waves *= size / np.square(waves[inside]).sum()
            self._peaks = waves[inside] / np.linalg.norm(waves[inside])
            patterns = np.eye(len(directions))
            self.template = Template(baseline.estimate, self.time_ms, waves, patterns, error / size)

    def waves(self, waves: Floats, pattern: Floats) -> Floats:
        return np.kron(waves, pattern[:, None])

    def offer(self, activity: LeadActivity) -> WhitenedSweep:
        values, noise = (
            _filtered(each[:, self._leads], self._filters)
            for each in (activity.sweep, activity.samples)
        )
        # The noise that is like the peaks matters, but all of it is measured more surely.
        alike = np.tensordot(sliding_window_view(noise, len(self._peaks), axis=0), self._peaks.T)
        power = (np.mean(alike**2) + noise.var(axis=0) @ np.square(self._peaks).sum(axis=0)) / 2
        values = values[self._rows].ravel()
        return WhitenedSweep(values, np.full(len(values), 1 / (power + 1e-300)), self)


def _lagged(samples: Floats) -> Floats:
    """(lags, leads, leads): the mean products of the leads with themselves so many rows before."""
    padded = np.vstack([np.zeros((LAGS, samples.shape[1])), samples])
    products = [samples.T @ padded[LAGS - lag : len(padded) - lag] for lag in range(LAGS)]
    return np.array(products) / max(len(samples), 1)


def _whitener(products: Floats) -> Floats:
    """(lags, leads, components): filters that make noise of these lagged products white.

    The components are uncorrelated at lags 0 and 1, and each gets an autoregression of its own.
    """
    scales = 1 / np.sqrt(products[0].diagonal() + 1e-300)
    variances, axes = np.linalg.eigh(products[0] * np.outer(scales, scales))
    kept = variances > 1e-10 * variances[-1]  # one lead may be the sum of others
    axes = scales[:, None] * axes[:, kept] / np.sqrt(variances[kept])
    axes = axes @ np.linalg.eigh(axes.T @ (products[1] + products[1].T) @ axes)[1]
    correlations = np.sum(products @ axes * axes, axis=1)
    taps = np.linalg.inv([toeplitz(each) + 1e-9 * np.eye(LAGS) for each in correlations.T])[:, 0]
    return (taps / np.sqrt(taps[:, :1])).T[:, None, :] * axes


def _filtered(samples: Floats, filters: Floats) -> Floats:
    """(rows, leads) to (rows, series). The first rows have too few before them, and are zero."""
    out = np.zeros((len(samples), filters.shape[2]))
    for lag, matrix in enumerate(filters):
        out[LAGS:] += samples[LAGS - lag : len(samples) - lag] @ matrix
    return out


def _standing_out(folds: Floats, inside: Bools) -> tuple[Floats, Floats]:
    """The mean as (rows, series) times (series, components), without what its noise could give."""
    signs = np.resize([1.0, -1.0], len(folds))
    signs = (signs - signs.mean()) / signs.std()
    mean, noise = (
        convolve1d(np.tensordot(each, folds, 1) / len(folds), SMOOTH, axis=0)
        for each in (np.ones(len(folds)), signs)
    )
    _, sizes, directions = np.linalg.svd(mean[inside], full_matrices=False)
    shares = 1 - (np.linalg.norm(noise[inside], 2) / (sizes[:MOST_SERIES] + 1e-300)) ** 2
    directions = directions[: np.count_nonzero(shares > 0)]
    return mean @ directions.T * shares[shares > 0], directions


def _left_out_size(folds: Floats, inside: Bools) -> tuple[float, float]:
    """The mean product of each fold with the field of the others; and its standard error."""
    sizes = []
    for number, fold in enumerate(folds):
        waves, directions = _standing_out(np.delete(folds, number, axis=0), inside)
        sizes.append(np.sum((waves @ directions * fold)[inside]))
    return float(np.mean(sizes)), float(np.std(sizes, ddof=1) / np.sqrt(len(folds)))
