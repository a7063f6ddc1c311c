"""Noise, mains and clipping in a stretch of raw samples."""

import numpy as np

from sephil.core.records import Floats
from sephil.results.records import Quality
from sephil.sync.faults import fault_shares

NOISE_BAND_HZ = (20, 1000)


class QualityMeter:
    def __init__(self, rate_hz: float, length: int) -> None:
        self.length = length
        self._taper = np.hanning(length + 2)[1:-1, None]
        hz = np.fft.rfftfreq(length, 1 / rate_hz)
        band = (hz >= NOISE_BAND_HZ[0]) & (hz <= NOISE_BAND_HZ[1])
        lines = [
            np.abs(hz[:, None] - mains * np.arange(1, 8)).min(axis=1) <= 2 for mains in (50, 60)
        ]
        self._bands = np.array([band, *lines]) * 2 / (length * np.sum(self._taper**2))
        self._shares = np.array([line[band].mean() if band.any() else 0 for line in lines])

    def measure(self, sample: int, raw: Floats, conditioned: Floats) -> Quality:
        """`conditioned` has the stimulus artifacts blanked; `raw` shows the rails."""
        spectrum = np.fft.rfft((conditioned - conditioned.mean(axis=0)) * self._taper, axis=0)
        total, *lines = self._bands @ (spectrum.real**2 + spectrum.imag**2)
        share = self._shares[:, None]
        mains = np.maximum((np.array(lines) - share * total) / (1 - share), 0).max(axis=0)
        clipped = fault_shares(raw, np.zeros(len(raw), bool))[:, 2]
        return Quality(
            sample=sample,
            noise_uv=np.sqrt(np.maximum(total - mains, 0)),
            mains_uv=np.sqrt(mains),
            clipped=clipped,
        )
