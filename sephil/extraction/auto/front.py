"""From a sweep at the full rate to an epoch at about 1.25 kHz, without impulses or mains."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.signal import firwin

from sephil.core.records import Bools, Floats
from sephil.extraction.auto.impulses import ImpulseFilter
from sephil.extraction.auto.level import ZeroLevel
from sephil.extraction.auto.mains import MainsTracker
from sephil.sync.sweeps import Span, Sweep

WORK_RATE_HZ = 1250
BEFORE_MS = 30.0  # before the stimulus, where the zero level is measured
LEAST_EPOCH_S = 0.196  # long enough to tell 50 Hz from 60 Hz


@dataclass(frozen=True)
class Epoch:
    samples: Floats
    quiet: Bools
    usable: Bools  # for each channel
    clear: int
    power: Floats  # each channel's variance
    mains_power: Floats
    locked_lines: dict[float, float]  # Hz and µV of mains that repeats from sweep to sweep
    level_error: Floats  # of each channel's zero level


class Grid:
    """The sweep's rows at the full rate, and the rows kept of them."""

    def __init__(self, rate_hz: float, first: int, stop: int) -> None:
        self.factor = max(1, round(rate_hz / WORK_RATE_HZ))
        self.full_rate_hz, self.rate_hz = rate_hz, rate_hz / self.factor
        rows = -(
            -max(
                round(LEAST_EPOCH_S * rate_hz), stop - min(first, -round(BEFORE_MS * rate_hz / 1e3))
            )
            // self.factor
        )
        self.span = Span(first, stop, rows * self.factor)
        self.full_time_ms = (np.arange(self.span.length) - self.span.onset) * 1e3 / rate_hz
        self.time_ms = self.full_time_ms[:: self.factor]
        self.edge_rows = 0 if self.factor == 1 else 1  # their filter reaches past the sweep
        self._taps = np.ones(1)
        if self.factor > 1:
            self._taps = firwin(6 * self.factor + 1, 0.42 * self.rate_hz, fs=rate_hz)

    def decimate(self, samples: Floats) -> Floats:
        return _decimate(np.ascontiguousarray(samples.T), self._taps, self.factor)


class Front:
    """Shared by all the traces of one site."""

    def __init__(self, grid: Grid, channels: int) -> None:
        self._grid, self._channels = grid, channels
        self._impulses = ImpulseFilter(grid.full_rate_hz, (grid.span.length, channels))
        self._before = (grid.time_ms >= -BEFORE_MS) & (grid.time_ms < -3e3 / grid.rate_hz)
        self.restart()

    def restart(self) -> None:
        """Forget the phase of mains and the zero levels, which a gap breaks."""
        self._level = ZeroLevel(self._channels)
        shape = (len(self._grid.time_ms), self._channels)
        self._mains = [MainsTracker(hz, self._grid.rate_hz, shape) for hz in (50.0, 60.0)]

    def prepare(self, sweep: Sweep) -> Epoch:
        grid = self._grid
        samples = with_mains = grid.decimate(self._impulses.clean(sweep.samples))
        quiet = sweep.quiet[:: grid.factor]
        usable = np.array([not fault for fault in sweep.faults])
        # The stronger family goes first, or its leakage would hide the weaker.
        for family in sorted(self._mains, key=lambda family: -family.strength):
            samples = family.remove(samples, quiet[:, None] & usable, sweep.end / grid.full_rate_hz)
        mains_power = np.square(with_mains - samples).mean(axis=0)
        clear = sweep.clear // grid.factor - grid.edge_rows
        level, error = self._level.follow(samples[self._before], usable)
        lines = {hz: size for family in self._mains for hz, size in family.locked_lines()}
        power = samples.var(axis=0)
        return Epoch(samples - level, quiet, usable, clear, power, mains_power, lines, error)


@njit(cache=True, nogil=True, fastmath=True)
def _decimate(channels: Floats, taps: Floats, factor: int) -> Floats:
    half, length = len(taps) // 2, channels.shape[1]
    out = np.empty((length // factor, len(channels)))
    padded = np.empty(length + 2 * half)
    for c in range(len(channels)):
        x = channels[c]
        padded[half : half + length] = x
        for k in range(1, half + 1):  # an odd reflection continues the slope
            padded[half - k] = 2 * x[0] - x[k]
            padded[half + length - 1 + k] = 2 * x[-1] - x[-1 - k]
        for row in range(len(out)):
            part, total = padded[row * factor :], 0.0
            for k in range(len(taps)):
                total += taps[k] * part[k]
            out[row, c] = total
    return out
