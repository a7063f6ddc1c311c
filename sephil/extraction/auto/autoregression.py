"""The filter that whitens several leads together, given the covariance of their recent past."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from sephil.core.kernel import fast_kernel, kernel
from sephil.core.records import Bools, Floats

RIDGE = 1e-6  # keeps identical or noiseless leads from making the covariance singular


class Whitener(NamedTuple):
    """Whitened values are flat, one output after the other: (outputs * rows,)."""

    columns: list[int]  # the primary, then the references in use
    taps: Floats  # (row, output, lag, input); the last row serves all later ones

    def data(self, samples: Floats) -> Floats:
        """(rows, inputs, sweeps) to (values, sweeps)."""
        leads = np.ascontiguousarray(samples)
        return _whiten_many(self.taps, leads).reshape(-1, samples.shape[2])

    def waves(self, waves: Floats, pattern: Floats) -> Floats:
        """(rows, waves), spread over the leads as `pattern` says, to (values, waves)."""
        taps = np.ascontiguousarray((self.taps @ pattern)[..., None])
        return _whiten_many(taps, np.ascontiguousarray(waves)[:, None]).reshape(-1, waves.shape[1])


def whitener_of(covariance: Floats, columns: list[int], floor: Floats | float) -> Whitener:
    """`covariance` is that of `lagged_rows`; `floor` is added to its diagonal."""
    width = len(columns)
    lags = len(covariance) // width
    ridged = covariance + np.diag(RIDGE * covariance.diagonal() + floor)
    inverse, _ = dtrtri(np.linalg.cholesky(ridged), lower=True)
    return Whitener(columns, np.ascontiguousarray(inverse).reshape(lags, width, lags, width))


@kernel
def lagged_rows(samples: Floats, quiet: Bools, lags: int) -> Floats:
    """A row for each run of `lags` quiet samples, oldest first."""
    width, flat = samples.shape[1], samples.ravel()
    out = np.empty((len(samples), lags * width))
    rows, run = 0, 0
    for n in range(len(samples)):
        run = run + 1 if quiet[n] else 0
        if run >= lags:
            row, part = out[rows], flat[(n + 1 - lags) * width :]
            for k in range(lags * width):
                row[k] = part[k]
            rows += 1
    return out[:rows]


@fast_kernel
def whiten_sweep(taps: Floats, leads: Floats) -> Floats:
    """(inputs, rows) to (outputs, rows)."""
    lags, outputs, _, inputs = taps.shape
    rows = leads.shape[1]
    out = np.zeros((outputs, rows))
    for c in range(outputs):
        for row in range(min(lags - 1, rows)):
            for lag in range(row + 1):
                for lead in range(inputs):
                    out[c, row] += taps[row, c, lag, lead] * leads[lead, lag]
        target = out[c, lags - 1 :]
        for lag in range(lags):
            for lead in range(inputs):
                tap, source = taps[-1, c, lag, lead], leads[lead, lag:]
                for row in range(len(target)):
                    target[row] += tap * source[row]
    return out


@fast_kernel
def correlate_sweep(taps: Floats, values: Floats) -> Floats:
    """The transpose of whitening a wave; `taps` is (row, output, lag)."""
    lags, outputs, _ = taps.shape
    rows = values.shape[1]
    out = np.zeros(rows)
    for c in range(outputs):
        for row in range(min(lags - 1, rows)):
            for lag in range(row + 1):
                out[lag] += taps[row, c, lag] * values[c, row]
        source = values[c, lags - 1 :]
        for lag in range(lags):
            tap, target = taps[-1, c, lag], out[lag:]
            for row in range(len(source)):
                target[row] += tap * source[row]
    return out


@fast_kernel
def _whiten_many(taps: Floats, x: Floats) -> Floats:
    lags, outputs, _, inputs = taps.shape
    rows, _, waves = x.shape
    out = np.empty((outputs, rows, waves))
    flat_taps, flat = taps.reshape(lags, outputs, lags * inputs), x.reshape(rows * inputs, waves)
    for row in range(rows):
        last = min(row, lags - 1)
        weights = np.ascontiguousarray(flat_taps[last, :, : (last + 1) * inputs])
        block = weights @ flat[(row - last) * inputs : (row + 1) * inputs]
        for c in range(outputs):
            target, source = out[c, row], block[c]
            for wave in range(waves):
                target[wave] = source[wave]
    return out
