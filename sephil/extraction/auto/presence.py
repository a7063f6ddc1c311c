"""How likely noise alone is to look this much like a response."""

import numpy as np
from scipy.special import chdtrc

from sephil.extraction.auto.prior import Wavelets
from sephil.records import Floats

LEVEL = 0.005
LEAST_SWEEPS = 5


class Presence:
    def __init__(self, wavelets: Wavelets, output: Floats) -> None:
        self._b = np.diag(np.sqrt(wavelets.shape))

    def p_value(self, score: Floats, information: Floats) -> float:
        return _p_value(self._b.T @ score, self._b.T @ information @ self._b)


def _p_value(score: Floats, information: Floats) -> float:
    """The likelihood-ratio statistic, against a chi-square with its first three moments."""
    ridge = np.square(information).sum() / information.trace() / 2
    inverse = np.linalg.inv(information + ridge * np.eye(len(score)))
    shrunk = inverse @ information
    squared = shrunk @ shrunk
    mean, second, third = shrunk.trace(), squared.trace(), (squared * shrunk.T).sum()
    freedom = second**3 / third**2
    excess = (score @ inverse @ score - mean) * np.sqrt(freedom / second)
    return float(chdtrc(freedom, max(freedom + excess, 0)))
