"""Noise as an autoregression, and the taps that make it white: of a trace, a mean or a whole head.

Samples are flat, row after row: (rows * series,). Taps are (lags, series, lags * series). They end
at the row that they whiten, and the first rows have their own, since fewer rows lie before them.
"""

import numpy as np
from scipy.linalg.lapack import dtrtri

from sephil.core.records import Bools, Floats, Ints
from sephil.sync.kernel import fast_inner_kernel, fast_kernel

STOP_BAND = 0.003  # of the power of the steps between rows, which is taken to be white
BAND_ROWS = 4


def taps_of(covariance: Floats, runs: float, least: Floats) -> Floats:
    """`covariance` is the mean of so many runs' products; no series has less noise than `least`."""
    series = len(least)
    taps = np.zeros((len(covariance) // series, series, len(covariance)))
    lags = int(min(max(runs / (8 * series), 1), len(taps)))
    size = lags * series
    power = covariance.diagonal()[-series:]
    # Above a steep filter's corner there is no noise, and any trace of a tail would rule there.
    steps = 2 * np.abs(power - covariance.diagonal(series)[-series:])
    floor = np.tile(STOP_BAND * steps + 1e-9 * power + least, lags)
    overfitting = (runs + size) / max(runs - size, 1)
    root = np.linalg.cholesky(overfitting * covariance[-size:, -size:] + np.diag(floor))
    inverse = dtrtri(root, lower=1)[0]
    for row in range(len(taps)):
        known = min(row + 1, lags) * series
        taps[row, :, -known:] = inverse[known - series : known, :known]
    return taps


def in_response_band(noise: Floats) -> Floats:
    """Of (sweeps, rows, leads): the steps between sums of a few rows, which stress that band."""
    rows = noise.shape[1] // BAND_ROWS * BAND_ROWS
    return np.diff(sum(noise[:, first:rows:BAND_ROWS] for first in range(BAND_ROWS)), axis=1)


def whitened_waves(taps: Floats, waves: Floats) -> Floats:
    """(rows, series, waves) to (rows * series, waves)."""
    return _whiten_columns(np.array(taps), np.array(waves.reshape(-1, waves.shape[2]), order="C"))


@fast_kernel
def whitened_sweeps(taps: Floats, which: Ints, sweeps: Floats) -> Floats:
    """Of (sweeps, rows * series). Each is made white by the set of taps that `which` gives it."""
    _, lags, series, size = taps.shape
    out = np.empty(sweeps.shape)
    for sweep in range(len(sweeps)):
        for row in range(sweeps.shape[1] // series):
            known = min(row + 1, lags) * series
            near = sweeps[sweep, (row + 1) * series - known :]
            for own in range(series):
                weights = taps[which[sweep], min(row, lags - 1), own, size - known :]
                total = 0.0
                for tap in range(known):
                    total += weights[tap] * near[tap]
                out[sweep, row * series + own] = total
    return out


@fast_kernel
def _whiten_columns(taps: Floats, waves: Floats) -> Floats:
    lags, series, size = taps.shape
    out = np.zeros(waves.shape)
    for value in range(len(waves)):
        row = value // series
        target = out[value]
        for tap in range(size - min(row + 1, lags) * series, size):
            weight = taps[min(row, lags - 1), value % series, tap]
            source = waves[(row + 1) * series - size + tap]
            for wave in range(len(target)):
                target[wave] += weight * source[wave]
    return out


@fast_kernel
def lagged_products(noise: Floats, quiet: Bools, lags: int) -> tuple[Floats, Floats]:
    """Of (sweeps, rows, series): each one's summed outer products of all runs of `lags` quiet rows,
    and the number of those runs."""
    sweeps, rows, series = noise.shape
    products = np.zeros((sweeps, lags * series, lags * series))
    runs = np.zeros(sweeps)
    for sweep in range(sweeps):
        flat = noise[sweep].ravel()
        start = 0
        for row in range(rows + 1):
            if row == rows or not quiet[sweep, row]:
                if row - start >= lags:
                    _add_products(flat[start * series : row * series], series, products[sweep])
                    runs[sweep] += row - start - lags + 1
                start = row + 1
    return products, runs


@fast_inner_kernel
def _add_products(flat: Floats, series: int, total: Floats) -> None:
    """A sum differs from that one row earlier only by its first and last terms."""
    size = len(total)
    own = np.zeros((size, size))
    end = len(flat) - size + series
    columns = np.empty((series, len(flat) // series))
    runs = end // series
    for column in range(series):
        for row in range(columns.shape[1]):
            columns[column, row] = flat[row * series + column]
    for first, second in np.ndindex(series, size):
        one = columns[first]
        other = columns[second % series, second // series :]
        product = 0.0
        for run in range(runs):
            product += one[run] * other[run]
        own[first, second] = product
    for first in range(size):
        for second in range(first, size):
            if first >= series:
                a = first - series
                b = second - series
                own[first, second] = own[a, b] - flat[a] * flat[b] + flat[end + a] * flat[end + b]
            total[first, second] += own[first, second]
            total[second, first] = total[first, second]
