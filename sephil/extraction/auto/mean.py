"""The weighted mean of the sweeps, and the matrix that makes its noise white.

Waves in both series are stacked at the knots, the reference first: (series * knots,).
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf

from sephil.core.records import Floats
from sephil.extraction.auto.autoregression import LAGS, whitener
from sephil.extraction.auto.mains import STRAY, sinusoids
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.noise import ROUNDING
from sephil.extraction.auto.sums import Sums

CHOSEN = 1.15  # a sweep's neighbour and its weight are chosen for a small difference
PRIOR_SWEEPS = 6  # the weight of "the autoregression is right" against the scatter observed
STRONG_HZ = 200  # the harmonics of mains up to here are seldom missing
OFFSET_ERRORS, LINE_ERRORS = 4.0, 2.0  # by which each must stand out before the stimulus


class MeanSweep:
    """`whiten @ stacked(sums)` has white noise. `whiten` is lower triangular, so its first rows
    hold the reference alone, and its last the primary less what the reference predicts of it."""

    def __init__(self, model: Model, sums: Sums, rows: int) -> None:
        """Only the first `rows` are used, since the next stimulus follows them."""
        self.model, self.sums, self.knots = model, sums, len(model.grid.knots)
        self.width = width = 2 if sums.products[0, 0] > 0 else 1
        mean = sums.series[:, -width:] / sums.weight
        # A mean of n sweeps has their noise over n; weights make that number smaller.
        self.effective = sums.weight**2 / sums.weight_squares
        used = np.arange(2 * LAGS) % 2 >= 2 - width
        covariance = sums.products[np.ix_(used, used)] / (sums.run_weight + 1e-300) / self.effective
        covariance *= CHOSEN
        runs = sums.runs * self.effective / sums.sweeps
        white = whitener(covariance, runs, rows, ROUNDING * mean.var(axis=0) + 1e-200)
        waves = np.einsum("rk,st->rstk", model.grid.from_knots[:rows], np.eye(width))
        waves = white @ waves.reshape(rows * width, -1)
        information = waves.T @ waves
        # Beyond the rows that are used, nothing is known.
        own = information.diagonal().reshape(width, -1).max(axis=1).repeat(self.knots)
        root = np.linalg.cholesky((information + np.diag(1e-12 * own))[::-1, ::-1])
        self.whiten = root.T[::-1, ::-1].copy()
        self._rows, self._of_rows, self.until_ms = rows, None, model.grid.rows_ms[rows - 1]
        if rows == len(model.grid.rows_ms):
            self.until_ms = np.inf
        if self.knots < len(model.grid.rows_ms):  # else the knots are the rows
            self._of_rows = cho_solve((root, True), (white.T @ waves).T[::-1])[::-1]
        features = model.features @ mean
        self._allow_for_rhythms(features[: model.slow].ravel())
        self._allow_for_steady_parts(features)

    def stacked(self, sums: Sums) -> Floats:
        """The mean of these sweeps at the knots, from its zero line."""
        mean = sums.series[self.model.grid.rows, -self.width :] / sums.weight
        mean -= self.offset(sums)
        if self._of_rows is None:
            return mean.T.ravel()
        return self._of_rows @ mean[: self._rows].ravel()

    def offset(self, sums: Sums) -> Floats:
        """Of each series in these sweeps, where it is not zero."""
        before = self.model.features[self.model.slow] @ sums.series
        return self._offset_share * before[-self.width :] / sums.weight

    def in_series(self, series: int, shapes: Floats) -> Floats:
        """(knots, shapes) in one series, stacked."""
        stacked = np.zeros((self.width, self.knots, shapes.shape[1]))
        stacked[series] = shapes
        return stacked.reshape(len(self.whiten), -1)

    def _allow_for_rhythms(self, mean: Floats) -> None:
        """Where the sweeps' slow waves scatter more than the autoregression says, believe them."""
        model, sums, width = self.model, self.sums, self.width
        used = np.arange(2 * model.slow) % 2 >= 2 - width
        cross = np.outer(sums.features[: model.slow].ravel()[used], mean)
        scatter = sums.slow_products[np.ix_(used, used)] - cross - cross.T
        scatter = scatter / sums.weight**2 + np.outer(mean, mean) / self.effective
        slow = model.features[: model.slow, model.grid.rows] @ model.grid.from_knots
        slow = np.einsum("fk,st->fstk", slow, np.eye(width)).reshape(len(mean), -1)
        directions, sizes = np.linalg.qr(solve_triangular(self.whiten, slow.T, trans=1, lower=True))
        seen = np.linalg.solve(sizes.T, np.linalg.solve(sizes.T, scatter).T)
        variances, axes = np.linalg.eigh(seen)
        count = self.effective
        variances = (count * variances + PRIOR_SWEEPS) / (count - 1 + PRIOR_SWEEPS)
        variances = np.maximum(variances - np.sqrt(len(mean) / count), 1)  # less what chance adds
        axes = directions @ axes
        damped = self.whiten - axes * (1 - variances**-0.5) @ (axes.T @ self.whiten)
        self.whiten = np.asarray(np.linalg.qr(damped[:, ::-1], "r"))[::-1, ::-1]

    def _allow_for_steady_parts(self, mean: Floats) -> None:
        """An offset, locked mains or the ringing of a notch shows before the stimulus too."""
        model, sums, own = self.model, self.sums, np.s_[self.model.slow :, -self.width :]
        mean = mean[model.slow :]
        scatter = sums.feature_squares[own] - 2 * mean * sums.features[own]
        scatter = np.abs(scatter / sums.weight_squares + mean**2)
        errors, squares = scatter / max(self.effective - 1, 1e-9), mean**2 + 1e-300
        self._offset_share = np.maximum(1 - OFFSET_ERRORS**2 * errors[0] / squares[0], 0) ** 0.1
        lines = (squares - LINE_ERRORS**2 * errors)[1:].reshape(-1, 2, self.width).sum(axis=1)
        # A line that wanders into step is no longer taken out, so it may appear at any moment.
        followed = sums.hum[:, -self.width :].reshape(-1, 2, self.width).sum(axis=1) / sums.sweeps
        # One that is in step on and off averages out slowly, and may be too weak to stand out.
        unsure = errors[1:].reshape(-1, 2, self.width).sum(axis=1)
        unsure[(model.lines.hz > STRONG_HZ) | (4 * sums.in_step > 3 * sums.sweeps)] = 0
        in_step = (4 * sums.in_step >= sums.sweeps - 1)[:, None]
        # A notch rings on at any rate, but another limb's stimulus would pass for every line.
        lines = np.maximum(
            lines * (in_step | (2 * sums.after_quiet > sums.sweeps)),
            np.maximum(followed, unsure) * in_step,
        )
        waves = sinusoids(model.grid.knots_ms, model.lines.hz)
        strayed = waves * np.outer(
            model.grid.knots_ms, 2e-3 * np.pi * STRAY * model.lines.hz.repeat(2)
        )
        shapes = []
        for series in range(self.width):
            sizes = np.sqrt(np.maximum(lines[:, series], 0)).repeat(2)
            offset = np.full(self.knots, np.sqrt(self._offset_share[series] * errors[0, series]))
            shapes.append(
                self.in_series(series, np.column_stack([offset, waves * sizes, strayed * sizes]))
            )
        steady = np.hstack(shapes)
        self.steady = steady[:, steady.any(axis=0)]
        self.whiten = discounted(self.whiten, self.steady)


def discounted(whiten: Floats, shapes: Floats) -> Floats:
    """The whitening when there is further noise of these shapes, each one standard deviation."""
    if not shapes.size:
        return whiten
    covariance = dsyrk(1.0, whiten @ shapes, 1.0, np.eye(len(whiten)), lower=1)
    return dtrsm(1.0, dpotrf(covariance, lower=1)[0], whiten, lower=1)
