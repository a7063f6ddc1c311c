"""Groups of one trace's sweeps. They share the model of the noise, and nothing of their sizes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import stdtrit

from sephil.core.records import Floats
from sephil.extraction.auto.fitting import Fit
from sephil.extraction.auto.mean import add_noise_covariance, in_series
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.sums import Sums, unpack, weighted_series
from sephil.extraction.matching import any_wave_like

PRIOR_SWEEPS = 10  # the weight of the other groups' variation against a group's own


class GroupSums:
    """Beside the `Sums`, those for the scatter at each time, before and after the stimulus."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._packed = np.zeros(1)
        # w² times 1, x and y, times x and y: x is a sweep's offset, and y its value at a time.
        self._moments = np.zeros((3, 2, len(model.grid.window_ms)))
        self.pulse_areas = np.zeros(0)  # in each lead

    def add(self, packed: Floats) -> None:
        """Of (sweeps, numbers)."""
        self._packed = self._packed + packed.sum(axis=0)
        weights, series = weighted_series(self._model, packed)
        values = _offset_and_window(self._model, series[:, :, 1])
        factors = weights[:, None] ** 2 * np.array([np.ones(values[0].shape), *values])
        self._moments += np.einsum("ast,bst->abt", factors, values)

    @property
    def sums(self) -> Sums:
        return unpack(self._model, self._packed)

    @property
    def is_empty(self) -> bool:
        return not self._packed[0]

    def mean(self) -> Floats:
        """(2, times): of the offset, and of the values."""
        sums = self.sums
        return _offset_and_window(self._model, sums.series[:, 1] / sums.weight)

    def scatter(self) -> Floats:
        """(2, 2, times): w² times the products of those two, from their means."""
        mean = self.mean()
        cross = mean[:, None] * self._moments[0]
        squares = self.sums.weight_squares * mean[:, None] * mean
        return self._moments[1:] - cross - cross.transpose(1, 0, 2) + squares


def _offset_and_window(model: Model, rows: Floats) -> Floats:
    """From (..., rows) to (2, ..., times)."""
    window = rows[..., model.grid.rows][..., model.grid.knots] @ model.shown.T
    offset = rows @ model.features[model.slow]
    return np.array([np.broadcast_to(offset[..., None], window.shape), window])


def shared_noise(model: Model, every: Sums, groups: Sequence[Sums]) -> Sums:
    """The sums of `every` sweep, without the scatter that the groups' responses make."""
    if every.sweeps <= len(groups):
        return every
    within = np.sum([group.slow_scatter(model) for group in groups], axis=0)
    within = within * (every.sweeps - 1) / (every.sweeps - len(groups))
    return every._replace(slow_products=every.slow_products - every.slow_scatter(model) + within)


class GroupSize(NamedTuple):
    """How much of the pooled first peaks a group holds: a least-squares size, with no prior."""

    size: float
    noise_error: float
    variation: float  # the variance of its sweeps' sizes, as a share of the size
    sweeps: float  # the effective number
    share: float  # of all the weight


def size_of(
    pooled: Fit, every: Sums, own: Fit, sums: Sums, span_ms: tuple[float, float]
) -> GroupSize:
    """Only that span of the primary counts. All other waves may grow or shrink as they will."""
    (width, knots) = pooled.responses.shape
    time_ms = pooled.mean.model.grid.knots_ms
    inside = (time_ms >= span_ms[0]) & (time_ms <= span_ms[1])
    waves = pooled.responses[-1], own.responses[-1]
    free = np.hstack([any_wave_like(time_ms, wave, ~inside) for wave in waves])
    free = in_series(-1, width, free)
    if width > 1:
        free = np.hstack([free, in_series(0, width, pooled.responses[0][:, None])])
    whiten = add_noise_covariance(own.whiten, own.whiten @ free)
    of_span = whiten[:, -knots:][:, inside]
    shape = of_span @ pooled.responses[-1, inside]
    information = float(shape @ shape) + 1e-300
    share = sums.weight / every.weight
    # The template holds this group's noise too, which would match itself.
    noise = solve_triangular(own.whiten, np.eye(len(whiten)), lower=True)
    own_match = np.sum((of_span @ (pooled.joint[-knots:][inside] @ noise)) * (whiten @ noise))
    matched = shape @ whiten @ own.mean.stacked(sums) - share * own_match
    variation = own.size_error**2 * sums.effective
    return GroupSize(matched / information, information**-0.5, variation, sums.effective, share)


def gains(groups: Sequence[GroupSize]) -> tuple[Floats, Floats]:
    """The sizes against their mean, and the errors."""
    sizes, errors, variations, sweeps, shares = np.transpose(groups)
    # A small group cannot show how its response varies; the rest can.
    usual = np.average(variations, weights=sizes**2 * (sweeps - 1) + 1e-300)
    variations = (variations * (sweeps - 1) + usual * PRIOR_SWEEPS) / (sweeps - 1 + PRIOR_SWEEPS)
    errors = np.hypot(errors, sizes * np.sqrt(variations / sweeps))
    if not (mean := shares @ sizes) > 0:
        return np.full((2, len(groups)), np.nan)  # type: ignore[return-value]
    slopes = (np.eye(len(groups)) - np.outer(sizes / mean, shares)) / mean
    return sizes / mean, np.sqrt(slopes**2 @ errors**2)


def plain_means(groups: Sequence[GroupSums]) -> list[tuple[Floats, Floats]]:
    """Each one's weighted mean, less what its offset before the stimulus predicts; and its error.

    The error is by its own scatter, and widened so that 1.96 of them are Student's 95%.
    """
    scatters = [group.scatter() for group in groups]
    pooled = np.sum(scatters, axis=0)
    slope = pooled[0, 1] / (pooled[0, 0] + 1e-300)
    freedom = sum(group.sums.effective - 1 for group in groups)
    slope = slope * (freedom > 2)
    found = []
    for each, scatter in zip(groups, scatters):
        (offset, mean) = each.mean()
        sums = each.sums
        left = np.abs(scatter[1, 1] - 2 * slope * scatter[0, 1] + slope**2 * scatter[0, 0])
        own = (sums.effective - 1) * (1 - 1 / freedom if freedom > 2 else 1)
        widened = (
            stdtrit(own, 0.975) / 1.96 * np.sqrt(sums.effective / own) if own > 0.5 else np.nan
        )
        found.append((mean - slope * offset, widened * np.sqrt(left) / sums.weight))
    return found
