"""Wavelet denoising of an average (Bhargav, Viswanatha and Shailesh)."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.records import Floats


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
