"""A 12-bit amplifier: its band, its own noise, its steps and its rails."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from sephil.core.records import Floats

TOP_COUNT = 2047
UV_PER_COUNT = 250 / 2048
NOISE_UV = 0.3
BAND_HZ = (10, 1500)
CLOCK_ERROR = 40e-6  # its crystal runs this much faster than it states


class Amplifier:
    def __init__(self, rate_hz: float, channels: int, rng: np.random.Generator) -> None:
        low = butter(1, BAND_HZ[0], "highpass", fs=rate_hz, output="sos")
        high = butter(2, min(BAND_HZ[1], 0.4 * rate_hz), fs=rate_hz, output="sos")
        self._band, self._rng = np.vstack([low, high]), rng
        self._state = np.zeros((2, 2, channels))

    def convert(self, microvolts: Floats) -> NDArray[np.int16]:
        passed, self._state = sosfilt(self._band, microvolts, axis=0, zi=self._state)
        counts = np.round((passed + self._rng.normal(0, NOISE_UV, passed.shape)) / UV_PER_COUNT)
        return counts.clip(-TOP_COUNT - 1, TOP_COUNT).astype(np.int16)

    def passed(self, wave: Floats) -> Floats:
        """A waveform as the band alone leaves it."""
        return sosfilt(self._band, wave)
