"""Make the noise of many leads white.

Sixty leads are too many for one autoregression. So they are mixed into components that are
uncorrelated at lags 0 and 1, and each of those gets an autoregression of its own.
"""

import numpy as np
from scipy.linalg import toeplitz

from sephil.core.records import Floats

LAGS = 8  # rows in a run: each is predicted from those before it
BAND_ROWS = 4  # the steps between sums of so many rows stress the frequencies of a response


class Components:
    """`filters` is (lags, leads, components); `taps` is (lags, components), its part in time."""

    def __init__(self, products: Floats) -> None:
        axes = _spatially_white(products[0])
        axes = axes @ np.linalg.eigh(axes.T @ (products[1] + products[1].T) @ axes)[1]
        correlations = np.sum(products @ axes * axes, axis=1).T
        taps = np.linalg.inv([toeplitz(each) + 1e-9 * np.eye(LAGS) for each in correlations])[:, 0]
        self.taps = (taps / np.sqrt(taps[:, :1])).T
        self.filters = self.taps[:, None, :] * axes


def lead_products(noise: Floats) -> Floats:
    """Of (sweeps, rows, leads), to (lags, leads, leads): summed over sweeps, and mean over rows."""
    rows = np.pad(noise, ((0, 0), (LAGS, 0), (0, 0))).reshape(-1, noise.shape[2])
    products = [rows[LAGS:].T @ rows[LAGS - lag : len(rows) - lag] for lag in range(LAGS)]
    return np.array(products) / noise.shape[1]


def sweep_powers(noise: Floats) -> Floats:
    """Of (sweeps, rows, leads): each sweep's noise where a response lies, in all the components."""
    band = np.diff(np.cumsum(noise, axis=1)[:, ::BAND_ROWS], 2, axis=1)
    rows = band.reshape(-1, noise.shape[2])
    powers = np.square(band @ _spatially_white(rows.T @ rows)).mean(axis=(1, 2))
    return powers / (np.median(powers) + 1e-300) + 0.01


def filtered(samples: Floats, filters: Floats) -> Floats:
    """(rows, leads) to (rows, series). The first rows have too few before them, and are zero."""
    out = np.zeros((len(samples), filters.shape[2]))
    for lag, matrix in enumerate(filters):
        out[LAGS:] += samples[LAGS - lag : len(samples) - lag] @ matrix
    return out


def _spatially_white(covariance: Floats) -> Floats:
    """(leads, components). They are fewer than the leads if one of those is a sum of others."""
    scales = 1 / np.sqrt(covariance.diagonal() + 1e-300)
    variances, axes = np.linalg.eigh(covariance * scales * scales[:, None])
    kept = variances > 1e-10 * variances[-1]
    return scales[:, None] * axes[:, kept] / np.sqrt(variances[kept])
