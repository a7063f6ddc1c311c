"""The waveforms that can be expressed: wavelets of every latency, slower the later they come.

They span any smooth shape. The nerve only sets where the variances start; the data move them.
"""

import numpy as np

from sephil.records import Floats

CYCLES = 2.0 * 2.0 ** np.arange(-2, 4)  # for each e-fold of latency
WIDTH = 0.45  # of the envelope, in cycles
STEP = 1.8  # between neighbours, in widths
ORIGIN_MS = 3.0
SHORTEST_PERIOD_MS = 2.4
USUAL_CYCLES = 2.0
FLOOR = 0.02


def log_time(time_ms: Floats | float) -> Floats:
    return np.log(np.maximum(time_ms, 0) + ORIGIN_MS)


class Wavelets:
    def __init__(self, start_ms: float, stop_ms: float, usual_ms: float, rate_hz: float) -> None:
        shortest_ms = max(SHORTEST_PERIOD_MS, 2.4e3 / rate_hz)
        first, last = float(log_time(start_ms)), float(log_time(stop_ms))
        table = [
            (centre, cycles, phase)
            for cycles in CYCLES
            for centre in np.linspace(first, last, 2 + int((last - first) * cycles / WIDTH / STEP))
            for phase in (0, np.pi / 2)
            if np.exp(centre) / cycles > shortest_ms or cycles == CYCLES[0]
        ]
        self._centres, self._cycles, self._phases = np.array(table).T
        self.lateness = self._centres - log_time(1.15 * usual_ms)
        self.octaves = np.log2(self._cycles / USUAL_CYCLES)
        when = _bell(self.lateness / np.where(self.lateness < 0, 0.25, 0.45)) + FLOOR
        pace = _bell(self.octaves / 0.5) + FLOOR * np.minimum(1, 4.0 ** (1 - self.octaves))
        self.shape = when * pace / np.max(when * pace)
        widths = WIDTH / np.minimum.outer(self._cycles, self._cycles)
        apart = np.subtract.outer(self._centres, self._centres) / widths
        self.neighbours = _bell(apart / 1.4) * _bell(
            np.subtract.outer(self.octaves, self.octaves) / 0.56
        )

    def at(self, time_ms: Floats) -> Floats:
        """(times, wavelets)"""
        cycles = (log_time(time_ms)[:, None] - self._centres) * self._cycles
        return _bell(cycles / WIDTH) * np.cos(2 * np.pi * cycles + self._phases)


def _bell(x: Floats) -> Floats:
    return np.exp(-0.5 * x**2)
