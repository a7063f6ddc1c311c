"""The waveform's coefficients given the evidence, under variances learnt from that evidence."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dtrtri

from sephil.core.records import Floats
from sephil.extraction.auto.prior import Wavelets

LEAST_SIGNAL = 5.0  # the prior never falls below this many times the noise of the mean
POOLING = 1.0  # how strongly each variance is drawn to the common one
RESTORE = 0.58  # the power to which the measured shrinkage is undone
HIDDEN = 0.25  # the size of a slow wavelet that may go unseen, against the response's
MOST_GAIN = 1.6
DRAWS = 48


@dataclass(frozen=True)
class Fit:
    variances: Floats
    coefficients: Floats
    gain: float  # undoes the shrinkage that the prior causes on average
    error: Floats  # on the output's time grid
    draws: Floats  # (draws, times) of likely errors


def posterior_mean(score: Floats, information: Floats, variances: Floats) -> Floats:
    precision = information.copy()
    precision.flat[:: len(score) + 1] += 1 / variances
    return dposv(precision.T, score, lower=True, overwrite_a=True)[1]


class Posterior:
    def __init__(self, wavelets: Wavelets, output: Floats) -> None:
        self._shape, self._neighbours, self._output = wavelets.shape, wavelets.neighbours, output
        self._slow = wavelets.slow
        # Fixed, with orthogonal rows or columns, so that few draws give steady errors.
        noise = np.random.default_rng(0).standard_normal((len(self._shape), DRAWS))
        left, _, right = np.linalg.svd(noise, full_matrices=False)
        self._normal = left @ right * np.sqrt(max(noise.shape))

    def fit(self, score: Floats, information: Floats, start: Floats | None, steps: int) -> Fit:
        """Move the variances `steps` times towards the greatest marginal likelihood."""
        shape, diagonal = self._shape, information.diagonal()
        least = LEAST_SIGNAL * (shape @ diagonal) / (shape @ np.square(information) @ shape)
        variances = least * shape if start is None else start
        for step in range(steps + 1):
            variances = np.clip(variances, 0.3 * least * shape, 1e9 / diagonal.max())
            variances = variances * max(1, least * (shape @ diagonal) / (variances @ diagonal))
            factor = _covariance_factor(information, variances)
            mean = factor @ (factor.T @ score)
            if step < steps:
                power = mean**2 / shape
                known = np.maximum(1 - np.square(factor).sum(axis=1) / variances, 1e-12)
                pooled = self._neighbours @ power + POOLING * power.sum() / known.sum()
                variances = shape * pooled / (self._neighbours @ known + POOLING)
        spread = self._output @ factor
        variance = np.square(spread).sum(axis=1)
        # Estimating the estimate again shows how much a response like it is shrunk.
        wave, again = self._output @ mean, spread @ (factor.T @ (information @ mean))
        gain = min(
            max(float(wave @ wave) / max(float(wave @ again), 1e-300), 1) ** RESTORE, MOST_GAIN
        )
        # The prior expects little that is slow. Where noise hides such a part, the band allows one.
        unseen = spread @ factor[self._slow].T / variances[self._slow]
        variance += np.square(unseen).sum(axis=1) * (HIDDEN * gain) ** 2 * np.mean(wave**2)
        return Fit(variances, mean, gain, np.sqrt(variance), (spread @ self._normal).T)


def _covariance_factor(information: Floats, variances: Floats) -> Floats:
    """F such that F F' is the posterior covariance."""
    lower, _ = dpotrf(information + np.diag(1 / variances), lower=True)
    return dtrtri(lower, lower=True)[0].T
