"""The band's high edge, applied to finished waveforms so that it delays no peak."""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.signal import firwin

from sephil.core.records import Floats


class LowPass:
    def __init__(self, rate_hz: float, high_hz: float | None) -> None:
        self._taps = np.ones(1)
        if high_hz is not None and high_hz < 0.49 * rate_hz:
            self._taps = firwin(2 * round(1.5 * rate_hz / high_hz) + 1, high_hz, fs=rate_hz)

    def __call__(self, waves: Floats) -> Floats:
        """Filter along the last axis."""
        if waves.ndim == 1:  # the same, with less ceremony
            edge = np.ones(len(self._taps) // 2)
            return np.convolve(
                np.concatenate([waves[0] * edge, waves, waves[-1] * edge]), self._taps, "valid"
            )
        return convolve1d(waves, self._taps, axis=-1, mode="nearest")
