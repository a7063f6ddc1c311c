"""How waveforms and sweeps look once the noise is whitened and the artifact's tail is set aside."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from sephil.extraction.auto.front import Epoch
from sephil.extraction.auto.noise import Whitener
from sephil.records import Floats

TAIL_MS = np.array([1.5, 4.0, 10.0, 25.0, 60.0])  # time constants that span a tail
LOCAL_MS = 3.0
STEADY_SHARE = 0.5  # of a row's variance that is taken as usual, whatever its neighbours show


class Design:
    """Fixed between refits of the noise model. Whitened values are flat: (rows * outputs,)."""

    def __init__(
        self,
        whitener: Whitener,
        rows: slice,
        time_ms: Floats,
        wavelets: Floats,
        pattern: Floats,
        artifact_uv: Floats,
    ) -> None:
        self.whitener, self.rows, self.time_ms = whitener, rows, time_ms[rows]
        self.columns = whitener.columns
        self._find_tails(artifact_uv[self.columns])
        self.wavelets = self.waves(wavelets[rows], pattern)
        self.information = self.wavelets.T @ self.wavelets
        spread = LOCAL_MS / (time_ms[1] - time_ms[0])
        self.kernel = np.exp(
            -0.5 * (np.arange(-int(2.5 * spread), int(2.5 * spread) + 1) / spread) ** 2
        )

    def waves(self, waves: Floats, pattern: Floats) -> Floats:
        """`pattern` is the response's size in every channel, as a share of the primary's."""
        return self._without_tails(self.whitener.waves(waves, pattern[self.columns]))

    def data(self, epoch: Epoch) -> Floats:
        return self._without_tails(self.whitener.data(epoch.samples[self.rows]).ravel())

    def _find_tails(self, artifact_uv: Floats) -> None:
        # A tail is locked to the stimulus just as a response is, so averaging cannot remove it.
        decays = np.exp(-self.time_ms[:, None] / TAIL_MS) * np.minimum(1, (3 / TAIL_MS) ** 1.5)
        tails = [
            self.whitener.waves(decays, size * lead)
            for size, lead in zip(artifact_uv, np.eye(len(artifact_uv)))
            if size > 0
        ]
        self._tails = None
        if tails:
            self._tails, sizes, _ = np.linalg.svd(np.hstack(tails), full_matrices=False)
            self._removed = self._tails * (1 - 1 / np.sqrt(1 + sizes**2))

    def _without_tails(self, values: Floats) -> Floats:
        if self._tails is None:
            return values
        return values - self._removed @ (self._tails.T @ values)


@dataclass(frozen=True)
class Look:
    """One whitened sweep, with the precision of each of its values."""

    design: Design
    values: Floats
    weights: Floats
    noise_power: float
    mains_power: float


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
