"""The size of the stimulus artifact: it shows that current flowed, and how large a tail to fear."""

import numpy as np

from sephil.core.records import Floats

SWEEPS = 15
CLEAR = 8.0  # times the range of the noise
SILENT = 0.15


class ArtifactGauge:
    def __init__(self, channels: int) -> None:
        self._sizes = np.zeros((SWEEPS, 2, channels))
        self._count = 0
        self._during = self._before = np.zeros(channels)

    def reset(self) -> None:
        self._count = 0

    def silent(self, during: Floats, before: Floats, usable: list[int]) -> bool:
        """Take in one stimulus. True if every usable channel with a clear artifact has lost it."""
        clear = [c for c in usable if self._during[c] > CLEAR * self._before[c]]
        if self._count >= SWEEPS and clear:
            limits = np.maximum(SILENT * self._during, 3 * self._before)
            if (during[clear] < limits[clear]).all():
                return True
        self._sizes[self._count % SWEEPS] = during, before
        self._count += 1
        if self._count <= SWEEPS or self._count % 5 == 0:
            self._during, self._before = np.median(self._sizes[: self._count], axis=0)
        return False

    @property
    def artifact_uv(self) -> Floats:
        """Each channel's usual artifact, or zero where it does not stand out of the noise."""
        return np.maximum(self._during - (2 + 8 / max(self._count, 1)) * self._before, 0)
