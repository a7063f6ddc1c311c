"""Read the first peaks from all the leads at once, by the field that they had at the baseline.

The leads are made white in space and then in time. What then stands out of the baseline's mean in
the span of the first peaks is their field. Nothing is learnt after the baseline, so that a lead
which has fallen silent can never come to look like a clean one that has lost its response.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import convolve1d

from sephil.core.handover import LeadActivity, Template, WhitenedSweep
from sephil.core.records import Bools, Floats
from sephil.monitoring.components import LAGS, Components, filtered, lead_products, sweep_powers
from sephil.monitoring.matching import Span

FOLDS = 6  # of the baseline's sweeps, each of which is left out in turn
LEAST_USABLE = 0.9  # of the baseline's sweeps, for a lead to be used at all
EARLIER = 1.3  # times what noise alone gives; a field this strong before the first peak is removed
MOST_EARLIER = 0.25  # of the components; a tail that fills more of them is surely in the rest too
MOST_SERIES, LEAST_SERIES = 4, 0.1  # the second is against the largest
SMOOTH = np.array([1, 2, 1]) / 4


class HeadBaseline:
    """The baseline in many leads: the means of its folds, and the lagged products of its noise."""

    def __init__(self, sweeps: Sequence[LeadActivity], leads: list[int], time_ms: Floats) -> None:
        usable = np.array([each.usable for each in sweeps])
        self.leads = [lead for lead in leads if usable[:, lead].mean() >= LEAST_USABLE]
        held = [each for each in sweeps if each.usable[self.leads].all()]
        self.time_ms = time_ms
        self.is_enough = len(held) >= 2 * FOLDS and len(self.leads) > 1 and leads[0] in self.leads
        if not self.is_enough:
            return
        noise = np.array([each.samples[:, self.leads] for each in held])
        self.least_steps = np.quantile(np.diff(noise, axis=1).var(axis=1), 0.1, axis=0) + 1e-300
        weights = 1 / sweep_powers(noise)
        weights /= weights.sum()
        self.products = lead_products(noise * np.sqrt(weights)[:, None, None])
        self.folds = np.zeros((FOLDS, *noise.shape[1:]))
        for number, (each, weight) in enumerate(zip(held, weights)):
            self.folds[number % FOLDS] += FOLDS * weight * each.sweep[:, self.leads]


class Field:
    """A `Whitening` into the few series in which the `used` leads show the first peaks best.

    `template` is those series at the baseline, or None if the leads show no field.
    """

    def __init__(self, head: HeadBaseline, used: Bools, baseline: Template, span: Span) -> None:
        self.time_ms, self._leads = baseline.time_ms, np.array(head.leads)[used]
        first = int(np.searchsorted(head.time_ms, self.time_ms[0] - 1e-6))
        self._rows = slice(first, first + len(self.time_ms))
        self._inside = (self.time_ms >= span.start_ms) & (self.time_ms <= span.stop_ms)
        components = Components(head.products[:, used][:, :, used])
        folds = np.array([filtered(each, components.filters) for each in head.folds[:, :, used]])
        # The artifact's tail and the deep generators show before the first peak, and will stay.
        earlier = _fields_in(folds[:, head.time_ms < span.start_ms])
        self._others = np.eye(folds.shape[2]) - earlier.T @ earlier
        folds = folds[:, self._rows] @ self._others
        # The primary's own wave, as each component would show it.
        wave = np.pad(baseline.waves, ((LAGS, 0), (0, 0)))
        self._guide = filtered(wave, components.taps[:, None, :])[LAGS:]
        self._guide /= np.linalg.norm(self._guide[self._inside], axis=0)

        waves, directions = self._fit(folds)
        self._filters = components.filters @ self._others @ directions.T
        self.artifact = np.zeros((waves.size, 0))
        self.template: Template | None = None
        size = self._left_out_size(folds)
        if size > 0 and len(directions) and len(earlier) <= MOST_EARLIER * folds.shape[2]:
            # A template flatters the sweeps that made it, so its size is that in the others.
            waves *= size / np.square(waves[self._inside]).sum()
            self._peaks = waves[self._inside] / np.linalg.norm(waves[self._inside])
            patterns = np.eye(len(directions))
            self.template = Template(
                baseline.estimate, self.time_ms, waves, patterns, baseline.gain_error
            )

    def waves(self, waves: Floats, pattern: Floats) -> Floats:
        return (waves[:, None, :] * pattern[:, None]).reshape(-1, waves.shape[1])

    def offer(self, activity: LeadActivity) -> WhitenedSweep:
        values, noise = (
            filtered(each[:, self._leads], self._filters)
            for each in (activity.sweep, activity.samples)
        )
        # The noise that is like the peaks matters, but all of it is measured more surely.
        alike = np.tensordot(sliding_window_view(noise, len(self._peaks), axis=0), self._peaks.T)
        power = (np.mean(alike**2) + noise.var(axis=0) @ np.square(self._peaks).sum(axis=0)) / 2
        values = values[self._rows].ravel()
        return WhitenedSweep(values, np.full(len(values), 1 / (power + 1e-300)), self)

    def _fit(self, folds: Floats) -> tuple[Floats, Floats]:
        """The response as (rows, series) times (series, components).

        It is the primary's wave in each component, and any other wave that stands out of the noise.
        """
        (mean, noise), inside, guide = _mean_and_noise(folds), self._inside, self._guide
        sizes, errors = (np.sum((each * guide)[inside], axis=0) for each in (mean, noise))
        variance = np.mean(errors**2) + 1e-300
        expected = (sizes**2 + max(np.mean(sizes**2) - variance, 0)) / 2
        alike = guide * (sizes * expected / (expected + variance)) @ self._others
        rest = mean - guide * sizes @ self._others
        _, strengths, directions = np.linalg.svd(rest[inside], full_matrices=False)
        shares = 1 - np.linalg.norm(noise[inside], 2) ** 2 / (strengths**2 + 1e-300)
        response = alike + rest @ directions.T * shares.clip(0) @ directions
        _, strengths, directions = np.linalg.svd(response[inside], full_matrices=False)
        directions = directions[strengths > LEAST_SERIES * strengths[0]][:MOST_SERIES]
        return response @ directions.T, directions

    def _left_out_size(self, folds: Floats) -> float:
        """The mean product of each fold with the field of the others."""
        fits = (self._fit(np.delete(folds, number, axis=0)) for number in range(len(folds)))
        products = [waves @ directions * fold for (waves, directions), fold in zip(fits, folds)]
        return float(np.mean(products, axis=0)[self._inside].sum())


def _mean_and_noise(folds: Floats) -> tuple[Floats, Floats]:
    """The second is a mean with alternating signs, which has the same noise and nothing else."""
    signs = np.resize([1.0, -1.0], len(folds))
    signs = (signs - signs.mean()) / signs.std()
    mean, noise = folds.mean(axis=0), np.tensordot(signs, folds, 1) / len(folds)
    return convolve1d(mean, SMOOTH, axis=0), convolve1d(noise, SMOOTH, axis=0)


def _fields_in(folds: Floats) -> Floats:
    """(fields, components): those that stand out of the noise in these rows."""
    mean, noise = _mean_and_noise(folds)
    _, strengths, directions = np.linalg.svd(mean, full_matrices=False)
    return directions[strengths > EARLIER * np.linalg.norm(noise, 2)]
