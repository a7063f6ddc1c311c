"""The weighted mean of the sweeps, and the matrix that makes its noise white.

Waves in both series are stacked at the knots, the reference first: (series * knots,).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.blas import dsyrk, dtrmm, dtrsm
from scipy.linalg.lapack import dpotrf

from sephil.core.records import Floats
from sephil.extraction.auto.canceller import ROUNDING
from sephil.extraction.auto.mains import STRAY
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.sums import Sums
from sephil.extraction.auto.weighing import SELECTION_BIAS
from sephil.extraction.autoregression import taps_of, whitened_waves

PRIOR_SWEEPS = 6  # the weight of "the autoregression is right" against the scatter observed
STRONG_HZ = 200  # the harmonics of mains up to here are seldom missing
OFFSET_ERRORS, LINE_ERRORS = 4.0, 2.0  # by which each must stand out before the stimulus


class MeanSweep(NamedTuple):
    """`whiten @ stacked(sums)` has white noise. `whiten` is lower triangular, so its first rows
    hold the reference alone, and its last the primary less what the reference predicts of it."""

    model: Model
    whiten: Floats
    of_rows: Floats | None  # to the knots, unless they are the rows
    offset_share: Floats  # of what lies before the stimulus, which is taken as each series' zero
    steady: Floats  # (stacked, shapes): the offset and locked mains, one standard deviation each

    def stacked(self, sums: Sums) -> Floats:
        """The mean of these sweeps at the knots, from its zero line."""
        series = sums.series[:, -len(self.offset_share) :] / sums.weight
        offset = self.offset_share * (self.model.features[self.model.slow] @ series)
        mean = series[self.model.grid.rows] - offset
        if self.of_rows is None:
            return mean.T.ravel()
        return self.of_rows @ mean.ravel()[: self.of_rows.shape[1]]


def mean_sweep(model: Model, sums: Sums, rows: int, noise: Sums) -> MeanSweep:
    """Only the first `rows` are used, since the next stimulus follows them.

    The `noise` is learnt from these sweeps, or from more of which these are a group.
    """
    width = 2 if noise.products[0, 0] > 0 else 1
    knots = len(model.grid.knots)
    mean = noise.series[:, -width:] / noise.weight
    used = slice(2 - width, None, 3 - width)
    covariance = noise.products[used, used] / (noise.run_weight + 1e-300) / noise.effective
    runs = noise.runs * noise.effective / noise.sweeps
    taps = taps_of(SELECTION_BIAS * covariance, runs, ROUNDING * mean.var(axis=0) + 1e-200)
    waves = whitened_waves(taps, _in_each_series(model.grid.from_knots[:rows], width))
    information = waves.T @ waves
    # Beyond the rows that are used, nothing is known.
    own = information.diagonal().reshape(width, -1).max(axis=1).repeat(knots)
    information.flat[:: len(own) + 1] += 1e-12 * own
    root = dpotrf(information[::-1, ::-1], lower=1)[0]
    whiten = np.asfortranarray(root.T[::-1, ::-1])
    of_rows = None
    if knots < len(model.grid.rows_ms):
        white = whitened_waves(taps, np.eye(rows * width).reshape(rows, width, -1))
        of_rows = cho_solve((root, True), (waves.T @ white)[::-1])[::-1]
    rhythms = _rhythms(model, noise, whiten, width)
    whiten *= np.sqrt(sums.weight / noise.weight)  # a weight is a precision
    features = model.features[model.slow :] @ sums.series[:, -width:] / sums.weight
    offset_share, steady = _steady_parts(model, sums, features)
    whiten = add_noise_covariance(whiten, np.hstack([rhythms, whiten @ steady]))
    return MeanSweep(model, whiten, of_rows, offset_share, steady)


def add_noise_covariance(whiten: Floats, whitened: Floats) -> Floats:
    """The whitening when there is further noise of these shapes, each one standard deviation."""
    if not whitened.size:
        return whiten
    covariance = dsyrk(1.0, whitened, lower=1)
    covariance.flat[:: len(whiten) + 1] += 1 + 1e-14 * covariance.diagonal()
    return dtrsm(1.0, dpotrf(covariance, lower=1, overwrite_a=1)[0], whiten, lower=1)


def primary_alone(whiten: Floats) -> Floats:
    """The whitening of the primary, when the reference may hold any wave at all."""
    knots = len(whiten) // 2
    predicted = dtrsm(1.0, whiten[:knots, :knots], whiten[knots:, :knots], side=1, lower=1)
    return add_noise_covariance(whiten[knots:, knots:], predicted)


def times(whiten: Floats, shapes: Floats) -> Floats:
    """`whiten @ shapes`, at half the cost since it is triangular."""
    return dtrmm(1.0, whiten, shapes, lower=1) if shapes.size else shapes


def in_series(series: int, width: int, shapes: Floats) -> Floats:
    """(knots, shapes) in one series, stacked."""
    stacked = np.zeros((width, *shapes.shape))
    stacked[series] = shapes
    return stacked.reshape(width * len(shapes), -1)


def _in_each_series(shapes: Floats, width: int) -> Floats:
    """(rows, knots) to (rows, series, stacked)."""
    both = np.zeros((len(shapes), width, width, shapes.shape[1]))
    both[:, range(width), range(width)] = shapes[:, None]
    return both.reshape(len(shapes), width, -1)


def _rhythms(model: Model, sums: Sums, whiten: Floats, width: int) -> Floats:
    """Whitened shapes, where the sweeps' slow waves scatter more than the autoregression says."""
    count = sums.effective
    used = slice(2 - width, None, 3 - width)
    scatter = sums.slow_scatter(model)[used, used] / sums.weight**2
    slow = model.features[: model.slow, model.grid.rows] @ model.grid.from_knots
    slow = _in_each_series(slow, width).reshape(len(scatter), -1)
    directions, sizes = np.linalg.qr(dtrsm(1.0, whiten, slow.T, lower=1, trans_a=1))
    variances, axes = np.linalg.eigh(np.linalg.solve(sizes.T, np.linalg.solve(sizes.T, scatter).T))
    variances = (count * variances + PRIOR_SWEEPS) / (count - 1 + PRIOR_SWEEPS)
    by_chance = np.sqrt(len(scatter) / count)
    return directions @ axes * np.sqrt(np.maximum(variances - by_chance - 1, 0))


def _steady_parts(model: Model, sums: Sums, mean: Floats) -> tuple[Floats, Floats]:
    """An offset, locked mains or the ringing of a notch shows before the stimulus too."""
    width = mean.shape[1]
    knots_ms = model.grid.knots_ms
    own = np.s_[model.slow :, -width:]
    scatter = sums.feature_squares[own] - 2 * mean * sums.features[own]
    scatter = np.abs(scatter / sums.weight_squares + mean**2)
    errors = scatter / max(sums.effective - 1, 1e-9)
    squares = mean**2 + 1e-300
    offset_share = np.maximum(1 - OFFSET_ERRORS**2 * errors[0] / squares[0], 0) ** 0.1
    lines = (squares - LINE_ERRORS**2 * errors)[1:].reshape(-1, 2, width).sum(axis=1)
    # A line that wanders into step is no longer taken out, so it may appear at any moment.
    followed = sums.hum[:, -width:].reshape(-1, 2, width).sum(axis=1) / sums.sweeps
    # One that is in step on and off averages out slowly, and may be too weak to stand out.
    unsure = errors[1:].reshape(-1, 2, width).sum(axis=1)
    unsure[(model.lines.hz > STRONG_HZ) | (4 * sums.in_step > 3 * sums.sweeps)] = 0
    in_step = (4 * sums.in_step >= sums.sweeps - 1)[:, None]
    # A notch rings on at any rate, but another limb's stimulus would pass for every line.
    lines = np.maximum(
        lines * (in_step | (2 * sums.after_quiet > sums.sweeps)),
        np.maximum(followed, unsure) * in_step,
    )
    strayed = model.mains * np.outer(knots_ms, 2e-3 * np.pi * STRAY * model.lines.hz.repeat(2))
    shapes = []
    for series in range(width):
        sizes = np.sqrt(np.maximum(lines[:, series], 0)).repeat(2)
        offset = np.full(len(knots_ms), np.sqrt(offset_share[series] * errors[0, series]))
        own_shapes = np.column_stack([offset, model.mains * sizes, strayed * sizes])
        shapes.append(in_series(series, width, own_shapes[:, own_shapes.any(axis=0)]))
    return offset_share, np.hstack(shapes)
