"""Make the noise of many leads white.

Sixty leads are too many for one autoregression. So they are mixed into components that are
uncorrelated at lags 0 and 1, and each of those gets an autoregression of its own.
"""

import numpy as np
from scipy.linalg import toeplitz

from sephil.core.records import Floats
from sephil.extraction.autoregression import in_response_band, taps_of
from sephil.sync.kernel import fast_kernel

HEAD_LAGS = 8  # rows in a run: each is predicted from those before it


class Components:
    """`filters` is (lags, leads, components); `taps` is (lags, components), its part in time."""

    def __init__(self, products: Floats) -> None:
        axes = _spatially_white(products[0])
        axes = axes @ np.linalg.eigh(axes.T @ (products[1] + products[1].T) @ axes)[1]
        correlations = np.sum(products @ axes * axes, axis=1).T
        own = (taps_of(toeplitz(each), 1e9, np.zeros(1))[-1, 0, ::-1] for each in correlations)
        self.taps = np.column_stack(list(own))
        self.filters = np.ascontiguousarray(self.taps[:, None, :] * axes)


def lead_products(noise: Floats) -> Floats:
    """Of (sweeps, rows, leads), to (lags, leads, leads): summed over sweeps, and mean over rows."""
    rows = np.pad(noise, ((0, 0), (HEAD_LAGS, 0), (0, 0))).reshape(-1, noise.shape[2])
    products = [
        rows[HEAD_LAGS:].T @ rows[HEAD_LAGS - lag : len(rows) - lag] for lag in range(HEAD_LAGS)
    ]
    return np.array(products) / noise.shape[1]


def sweep_powers(noise: Floats) -> Floats:
    """Of (sweeps, rows, leads): each sweep's noise where a response lies, in all the components."""
    band = in_response_band(noise)
    rows = band.reshape(-1, noise.shape[2])
    powers = np.square(band @ _spatially_white(rows.T @ rows)).mean(axis=(1, 2))
    return powers / (np.median(powers) + 1e-300) + 0.01


@fast_kernel
def filtered(leads: Floats, filters: Floats) -> Floats:
    """(leads, rows) to (series, rows). The first rows have too few before them, and are zero."""
    out = np.zeros((filters.shape[2], leads.shape[1]))
    for lag, lead, series in np.ndindex(*filters.shape):
        tap = filters[lag, lead, series]
        if tap != 0:
            target, source = out[series, HEAD_LAGS:], leads[lead, HEAD_LAGS - lag :]
            for row in range(len(target)):
                target[row] += tap * source[row]
    return out


def _spatially_white(covariance: Floats) -> Floats:
    """(leads, components). They are fewer than the leads if one of those is a sum of others."""
    scales = 1 / np.sqrt(covariance.diagonal() + 1e-300)
    variances, axes = np.linalg.eigh(covariance * scales * scales[:, None])
    kept = variances > 1e-10 * variances[-1]
    return scales[:, None] * axes[:, kept] / np.sqrt(variances[kept])
