"""The frequencies at which mains may lie, and how their phasors are measured in a sweep."""

import numpy as np

from sephil.core.records import Bools, Floats
from sephil.extraction.auto.grid import Grid
from sephil.sync.kernel import fast_kernel

MAINS_HZ = (50, 60)
HIGHEST_HZ = 660  # later harmonics are weak, and the noise model takes them
STRAY = 0.002  # of its nominal frequency, by which mains is commonly off
LEAST_BEFORE_MS = 70  # in which 50 Hz can be told from 60 Hz


class Lines:
    def __init__(self, grid: Grid) -> None:
        highest_hz = min(0.45 * grid.rate_hz, HIGHEST_HZ)
        self.hz = np.unique(np.concatenate([np.arange(hz, highest_hz, hz) for hz in MAINS_HZ]))
        self.time_ms = grid.time_ms - grid.time_ms.mean()
        self.families = np.array([self.hz % hz == 0 for hz in MAINS_HZ])  # which lines each has
        away_from_pulse = (grid.time_ms < -1) | (grid.time_ms > grid.blank_ms + 1)
        self.measure = self._measure(len(self.time_ms), away_from_pulse)
        is_long = grid.time_ms[0] < -LEAST_BEFORE_MS
        self.measure_before = self._measure(grid.before.stop, away_from_pulse) if is_long else None

    def _measure(self, rows: int, counted: Bools) -> Floats:
        """From the first so many rows."""
        design = np.hstack([sinusoids(self.time_ms, self.hz), np.vander(self.time_ms / 1e3, 2)])
        taper = np.pad(np.hanning(rows + 2)[1:-1] ** 0.25, (0, len(design) - rows)) * counted
        return np.ascontiguousarray((np.linalg.pinv(taper[:, None] * design, 0.003) * taper)[:-2])


@fast_kernel
def even_sinusoids(time_ms: Floats, hz: Floats) -> Floats:
    """`sinusoids(time_ms, hz).T` for even steps, each turned on from the last, which is quicker."""
    waves = np.empty((2 * len(hz), len(time_ms)))
    for line in range(len(hz)):
        value = np.exp(-2e-3j * np.pi * hz[line] * time_ms[0])
        turn = np.exp(-2e-3j * np.pi * hz[line] * (time_ms[1] - time_ms[0]))
        for row in range(len(time_ms)):
            waves[2 * line, row], waves[2 * line + 1, row] = value.real, value.imag
            value *= turn
    return waves


def sinusoids(time_ms: Floats, hz: Floats) -> Floats:
    """(times, 2 * frequencies): what the real and the imaginary part of each phasor stand for."""
    return np.exp(-2e-3j * np.pi * np.outer(time_ms, hz)).view(float)
