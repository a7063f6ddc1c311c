"""Filters for finished waveforms, which delay no peak."""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.signal import firwin

from sephil.core.records import Floats


class SymmetricFilter:
    _taps: Floats

    def __call__(self, waves: Floats) -> Floats:
        """Filter along the last axis."""
        if waves.ndim == 1:  # the same, with less ceremony
            edge = np.ones(len(self._taps) // 2)
            return np.convolve(
                np.concatenate([waves[0] * edge, waves, waves[-1] * edge]), self._taps, "valid"
            )
        return convolve1d(waves, self._taps, axis=-1, mode="nearest")


class LowPass(SymmetricFilter):
    def __init__(self, rate_hz: float, high_hz: float | None) -> None:
        self._taps = np.ones(1)
        if high_hz is not None and high_hz < 0.49 * rate_hz:
            self._taps = firwin(2 * round(1.5 * rate_hz / high_hz) + 1, high_hz, fs=rate_hz)


class BandPass(SymmetricFilter):
    """It passes nothing if the rate is too low for the band."""

    def __init__(self, rate_hz: float, low_hz: float, high_hz: float) -> None:
        self._taps, high_hz = np.zeros(1), min(high_hz, 0.49 * rate_hz)
        if low_hz < high_hz:
            length = 2 * round(1.5 * rate_hz / low_hz) + 1
            taps = firwin(length, (low_hz, high_hz), pass_zero=False, fs=rate_hz)
            self._taps = taps - taps.mean()
