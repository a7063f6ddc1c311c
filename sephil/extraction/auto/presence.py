"""How likely noise alone is to look this much like a response.

Each test asks for a short oscillation of any sign and phase, at one latency and pace. Their
p-values are joined by a weighted harmonic mean: most weight lies where responses usually are.
"""

import itertools

import numpy as np

from sephil.core.records import Floats
from sephil.extraction.auto.prior import Wavelets, bell, log_time, oscillations

LEVEL = 0.001
LEAST_SWEEPS = 5
USUAL_SHARE = 0.9
USUAL_WIDTH = 0.6  # in cycles
STEPS = (-1.2, 0, 1.2)  # around the usual, in units of:
LATENCY_SPREAD, PACE_SPREAD = 0.08, 0.13


class Presence:
    def __init__(self, wavelets: Wavelets, time_ms: Floats) -> None:
        later, faster = np.array(list(itertools.product(STEPS, STEPS))).T
        centres = log_time(wavelets.usual_ms) + LATENCY_SPREAD * later
        cycles = wavelets.usual_cycles * np.exp(PACE_SPREAD * faster)
        basis = wavelets.at(time_ms)
        gram = basis.T @ basis
        gram += 1e-5 * gram.diagonal().mean() * np.eye(len(gram))
        self._usual = np.linalg.solve(
            gram, basis.T @ oscillations(time_ms, centres, cycles, USUAL_WIDTH)
        )
        usual, anywhere = bell(later) * bell(faster), np.sqrt(wavelets.shape[::2])
        shares = USUAL_SHARE * usual / usual.sum(), (1 - USUAL_SHARE) * anywhere / anywhere.sum()
        self._log_weights = np.log(np.concatenate(shares))

    def p_value(self, score: Floats, information: Floats) -> float:
        usual = self._usual.T @ information @ self._usual
        squares = np.append(
            pair_squares(score @ self._usual, usual), pair_squares(score, information)
        )
        logs = squares / 2 + self._log_weights
        return float(np.exp(-logs.max()) / np.exp(logs - logs.max()).sum())


def pair_squares(score: Floats, covariance: Floats) -> Floats:
    """For each cosine and its sine, the chi-square of two degrees of freedom."""
    variances = covariance.diagonal() + 1e-9 * covariance.diagonal().max()
    slope = covariance.diagonal(1)[::2] / variances[::2]
    rest = (score[1::2] - slope * score[::2]) ** 2 / (variances[1::2] - slope**2 * variances[::2])
    return score[::2] ** 2 / variances[::2] + rest
