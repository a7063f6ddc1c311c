"""Noise as an autoregression of one or two series, and the matrix that makes it white.

Samples are flat, row after row: (rows * series,).
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtrtri
from scipy.sparse import csr_array

from sephil.core.kernel import fast_kernel
from sephil.core.records import Bools, Floats

LAGS = 13  # rows in a run: each is predicted from 10 ms, at the cortical working rate
STOP_BAND = 0.003  # of the power of the steps between rows, which is taken to be white


@fast_kernel
def lagged_products(noise: Floats, quiet: Bools) -> tuple[Floats, int]:
    """Of (rows, series): the summed outer products of all runs of quiet rows, and their number."""
    size, flat = LAGS * noise.shape[1], noise.ravel()
    runs, count, streak = np.empty((len(noise), size)), 0, 0
    for row in range(len(noise)):
        streak = streak + 1 if quiet[row] else 0
        if streak >= LAGS:
            run, source = runs[count], flat[(row + 1) * noise.shape[1] - size :]
            for at in range(size):
                run[at] = source[at]
            count += 1
    return runs[:count].T @ runs[:count], count


def whitener(covariance: Floats, runs: float, rows: int, least: Floats) -> csr_array:
    """`covariance` is the mean of so many runs' products; each series has at least `least` noise.

    The first rows are predicted from as many as there are before them.
    """
    series = len(least)
    lags = int(np.clip(runs / (8 * series), 1, LAGS))
    size, power = lags * series, covariance.diagonal()[-series:]
    # Above a steep filter's corner there is no noise, and any trace of a tail would rule there.
    steps = 2 * np.abs(power - covariance.diagonal(series)[-series:])
    floor = np.tile(STOP_BAND * steps + 1e-9 * power + least, lags)
    flattery = (runs + size) / max(runs - size, 1)  # of a fit to its own data
    root = np.linalg.cholesky(flattery * covariance[-size:, -size:] + np.diag(floor))
    taps, columns, starts = _band(rows, lags, series)
    return csr_array((dtrtri(root, lower=1)[0].ravel()[taps], columns, starts))


def whitened(matrix: csr_array, values: Floats) -> Floats:
    """`matrix @ values` for one sweep, on which SciPy would spend most of its time checking."""
    return _product(matrix.data, matrix.indptr, matrix.indices, values)


@fast_kernel
def _product(
    taps: Floats, starts: NDArray[np.int_], columns: NDArray[np.int_], values: Floats
) -> Floats:
    out = np.empty(len(starts) - 1)
    for row in range(len(out)):
        own, near, total = taps[starts[row] : starts[row + 1]], values[columns[starts[row]] :], 0.0
        for tap in range(len(own)):
            total += own[tap] * near[tap]
        out[row] = total
    return out


@lru_cache(maxsize=64)
def _band(rows: int, lags: int, series: int) -> tuple[NDArray[np.int_], ...]:
    """Of the banded matrix: each entry's tap and its column, and where the rows start."""
    size, values = lags * series, np.arange(rows * series)
    first = np.maximum(values // series - lags + 1, 0) * series
    own = values - first
    value, tap = np.nonzero(np.arange(size) <= own[:, None])
    return own[value] * size + tap, first[value] + tap, np.append(0, np.cumsum(own + 1))
