"""The sliding average that ends every published method, and its wavelet denoising."""

import math
import warnings
from collections import deque
from dataclasses import dataclass

import numpy as np

from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.records import Floats

GROUPS = 16  # interleaved sub-averages, whose scatter gives the error


@dataclass(frozen=True)
class Averaging:
    """A sweep beyond ±`reject_uv` is rejected; 0 keeps all. `weighted` divides by its variance."""

    reject_uv: float = 0.0
    weighted: bool = False

    def __post_init__(self) -> None:
        require_range("reject_uv", self.reject_uv, 0, 1e12, "µV")


class Average:
    def __init__(self, settings: Averaging, length: int, sweeps: int | None) -> None:
        self._settings = settings
        self._sweeps = sweeps
        self._sums = np.zeros((GROUPS, length))
        self._weights = np.zeros(GROUPS)
        self._held: deque[tuple[int, float, Floats]] = deque()
        self._added = self.count = 0

    def rejects(self, sweep: Floats) -> bool:
        return 0 < self._settings.reject_uv < np.abs(sweep - sweep.mean()).max()

    def add(self, sweep: Floats) -> None:
        weight = 1 / max(sweep.var(), 1e-100) if self._settings.weighted else 1.0
        entry = (self._added % GROUPS, weight, sweep.copy())
        self._added += 1
        self.count += 1
        self._sums[entry[0]] += weight * sweep
        self._weights[entry[0]] += weight
        if self._sweeps is not None:
            self._held.append(entry)
            self.keep_last(self._sweeps)

    def keep_last(self, sweeps: int) -> None:
        while len(self._held) > sweeps:
            group = self._held.popleft()[0]
            self.count -= 1
            # Summed anew, since subtracting a huge sweep would leave its rounding behind.
            members = [(weight, sweep) for at, weight, sweep in self._held if at == group]
            self._sums[group] = sum(weight * sweep for weight, sweep in members)
            self._weights[group] = sum(weight for weight, _ in members)

    @property
    def wave(self) -> Floats:
        return self._sums.sum(axis=0) / self._weights.sum()

    def mean(self) -> tuple[Floats, Floats]:
        """The average, and (draws, samples) of errors whose mean square is its variance."""
        used = self._weights > 0
        total = self._weights.sum()
        mean = self.wave
        groups = int(used.sum())
        deviations = self._sums[used] - self._weights[used, None] * mean
        return mean, deviations * groups / np.sqrt(max(groups - 1, 1)) / total


@dataclass(frozen=True)
class Wavelet:
    """Details above `keep_hz` are zeroed, as in the paper, or thresholded ("soft", "hard")."""

    wavelet: str = "bior4.4"
    details: str = "zero"
    keep_hz: float = 150.0

    def __post_init__(self) -> None:
        import pywt

        require_choice("details", self.details, ("zero", "soft", "hard"))
        require_range("keep_hz", self.keep_hz, 1, 1e5, "Hz")
        if self.wavelet not in pywt.wavelist(kind="discrete"):
            raise InputError(
                f"Unknown wavelet '{self.wavelet}'. Give a PyWavelets name, such as db14."
            )

    def denoise(self, wave: Floats, errors: Floats, rate_hz: float) -> tuple[Floats, Floats]:
        """The wave, and its (draws, samples) of likely errors, through the same coefficients."""
        import pywt

        depth = math.floor(math.log2(rate_hz / 2 / self.keep_hz))
        if depth < 1:
            return wave, errors
        with warnings.catch_warnings(action="ignore"):  # a long wavelet reaches the window's edges
            scales = pywt.wavedec(np.vstack([wave, errors]), self.wavelet, level=depth)
        for scale in scales[1:]:
            # The noise is coloured, so each scale has its own universal threshold.
            limit = np.sqrt(2 * np.log(len(wave)) * np.mean(scale[1:] ** 2))
            scale[:, (np.abs(scale[0]) <= limit) | (self.details == "zero")] = 0
            if self.details == "soft":
                scale[0] -= np.sign(scale[0]) * limit
        waves = pywt.waverec(scales, self.wavelet)[:, : len(wave)]
        return waves[0], waves[1:]
