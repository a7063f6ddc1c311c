"""How waveforms and sweeps look once the noise is whitened and its nuisances are damped."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from sephil.core.records import Floats
from sephil.extraction.auto import nuisance
from sephil.extraction.auto.front import Epoch
from sephil.extraction.auto.noise import Whitener

LOCAL_MS = 3.0
STEADY_SHARE = 0.45  # of a row's variance that is taken as usual, whatever its neighbours show


class Design:
    """Fixed between refits of the noise model. Whitened values are flat: (rows * outputs,)."""

    def __init__(
        self,
        whitener: Whitener,
        rows: slice,
        time_ms: Floats,
        wavelets: Floats,
        shape: Floats,
        pattern: Floats,
        locked: nuisance.Damping,
        noise: Floats,
    ) -> None:
        """`noise` is (rows, channels, sweeps): the latest sweeps without their response."""
        self.whitener, self.rows, self.time_ms = whitener, rows, time_ms[rows]
        self.columns = whitener.columns
        self._locked = locked
        slow = whitener.waves(nuisance.slow_waves(self.time_ms), pattern[self.columns])
        self._rhythms = nuisance.rhythms(
            self._locked(slow), self._locked(whitener.data(noise[rows]))
        )
        self.wavelets = self.waves(wavelets[rows], pattern)
        self.information = self.wavelets.T @ self.wavelets
        # Averages the wavelets' squared scores into one ratio of observed to predicted variance.
        self.balance = shape / (shape @ self.information.diagonal())
        spread = LOCAL_MS / (time_ms[1] - time_ms[0])
        self.kernel = np.exp(
            -0.5 * (np.arange(-int(2.5 * spread), int(2.5 * spread) + 1) / spread) ** 2
        )

    def waves(self, waves: Floats, pattern: Floats) -> Floats:
        """`pattern` is the response's size in every channel, as a share of the primary's."""
        return self._rhythms(self._locked(self.whitener.waves(waves, pattern[self.columns])))

    def data(self, epoch: Epoch) -> Floats:
        return self._rhythms(
            self._locked(self.whitener.data(epoch.samples[self.rows, :, None])[:, 0])
        )


@dataclass(frozen=True)
class Look:
    """One whitened sweep, with the precision of each of its values."""

    design: Design
    values: Floats
    weights: Floats


@njit(cache=True, nogil=True, fastmath=True)
def local_power(residual: Floats, kernel: Floats) -> Floats:
    """(rows, outputs): the mean square around each row."""
    rows, half = len(residual), len(kernel) // 2
    out = np.empty(residual.shape)
    for c in range(residual.shape[1]):
        squares = residual[:, c] ** 2
        for row in range(rows):
            total, weight = 0.0, 0.0
            for k in range(max(half - row, 0), min(len(kernel), rows + half - row)):
                total += kernel[k] * squares[row - half + k]
                weight += kernel[k]
            out[row, c] = total / weight
    return out


def robust_weights(power: Floats) -> Floats:
    """The weights of a Student-t M-estimate: noisy moments count for less."""
    return 1 / (STEADY_SHARE + (1 - STEADY_SHARE) * power)


def robust_slope(weights: Floats, residual: Floats, kernel: Floats) -> float:
    """How far the weighted residual follows the residual: less than its weight, which yields."""
    giving = (1 - STEADY_SHARE) * 2 / kernel.sum() * (weights * residual) ** 2
    return float(max(np.mean(weights - giving), weights.mean() / 2))
