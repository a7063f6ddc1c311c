"""A 12-bit amplifier: its filters, its own noise, its steps and its rails."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from sephil.core.records import Floats

TOP_COUNT = 2047
UV_PER_COUNT = 250 / 2048
NOISE_UV = 0.3
ANTI_ALIAS_SHARE = 0.3  # of the sampling rate
CLOCK_ERROR = 40e-6  # its crystal runs this much faster than it states


@dataclass(frozen=True)
class Filters:
    """The high-pass swings after each stimulus, and the steep anti-alias filter rings."""

    low_hz: float = 10.0
    high_hz: float | None = None
    notch_hz: float | None = None
    notch_quality: float = 6.0

    def sections(self, rate_hz: float) -> Floats:
        parts = [
            signal.butter(2, self.low_hz, "highpass", fs=rate_hz, output="sos"),
            signal.ellip(5, 0.05, 50, ANTI_ALIAS_SHARE * rate_hz, fs=rate_hz, output="sos"),
        ]
        if self.high_hz and self.high_hz < rate_hz / 2:
            parts.append(signal.butter(2, self.high_hz, fs=rate_hz, output="sos"))
        if self.notch_hz:
            notch = signal.iirnotch(self.notch_hz, self.notch_quality, fs=rate_hz)
            parts.append(signal.tf2sos(*notch))
        return np.vstack(parts)


class SimulatedAmplifier:
    def __init__(
        self, filters: Filters, rate_hz: float, channels: int, rng: np.random.Generator
    ) -> None:
        self._sections = filters.sections(rate_hz)
        self._rng = rng
        self._state = np.zeros((len(self._sections), 2, channels))

    def convert(self, microvolts: Floats) -> NDArray[np.int16]:
        passed, self._state = signal.sosfilt(self._sections, microvolts, axis=0, zi=self._state)
        counts = np.round((passed + self._rng.normal(0, NOISE_UV, passed.shape)) / UV_PER_COUNT)
        return counts.clip(-TOP_COUNT - 1, TOP_COUNT).astype(np.int16)

    def passed(self, wave: Floats) -> Floats:
        """A waveform as the filters alone leave it."""
        return signal.sosfilt(self._sections, wave)
