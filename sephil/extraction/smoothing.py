"""Smooth shapes and filters for finished waveforms, which delay no peak."""

import numpy as np

from sephil.core.records import Floats
from sephil.sync.kernel import kernel


def windowed_sinc(half: int, low: float, high: float) -> Floats:
    """2 * `half` + 1 taps that pass this band, in cycles a sample, as scipy's `firwin` has them."""
    lags = np.arange(-half, half + 1)
    taps = high * np.sinc(2 * high * lags) - low * np.sinc(2 * low * lags)
    taps *= np.hamming(len(lags))
    centre = (low + high) / 2 if low else 0
    return taps / (taps @ np.cos(2 * np.pi * centre * lags))


class SymmetricFilter:
    _taps: Floats

    def __call__(self, waves: Floats) -> Floats:
        """Filter along the last axis."""
        rows = np.array(waves, float, order="C").reshape(-1, waves.shape[-1])
        return _filtered(rows, self._taps).reshape(waves.shape)


class RunningMean(SymmetricFilter):
    def __init__(self, length: int) -> None:
        self._taps = np.full(length, 1 / length)


class LowPass(SymmetricFilter):
    def __init__(self, rate_hz: float, high_hz: float | None) -> None:
        self._taps = np.ones(1)
        if high_hz is not None and high_hz < 0.49 * rate_hz:
            self._taps = windowed_sinc(round(1.5 * rate_hz / high_hz), 0, high_hz / rate_hz)


class BandPass(SymmetricFilter):
    """It passes nothing if the rate is too low for the band."""

    def __init__(self, rate_hz: float, low_hz: float, high_hz: float) -> None:
        self._taps = np.zeros(1)
        high_hz = min(high_hz, 0.49 * rate_hz)
        if low_hz < high_hz:
            taps = windowed_sinc(round(1.5 * rate_hz / low_hz), low_hz / rate_hz, high_hz / rate_hz)
            self._taps = taps - taps.mean()


@kernel
def _filtered(waves: Floats, taps: Floats) -> Floats:
    """Beyond each end, a wave keeps its last value."""
    length = waves.shape[1]
    half = len(taps) // 2
    out = np.zeros(waves.shape)
    padded = np.empty(length + 2 * half)
    for number in range(len(waves)):
        wave = waves[number]
        target = out[number]
        for row in range(len(padded)):
            padded[row] = wave[min(max(row - half, 0), length - 1)]
        for tap in range(len(taps)):
            source = padded[tap:]
            weight = taps[tap]
            for row in range(length):
                target[row] += weight * source[row]
    return out


def bell(x: Floats) -> Floats:
    return np.exp(-0.5 * x**2)
