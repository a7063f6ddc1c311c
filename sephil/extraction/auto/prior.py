"""The waveforms that can be expressed: wavelets of every latency, slower the later they come.

They span any smooth shape. The nerve only sets where the variances start; the data move them.
"""

import numpy as np

from sephil.core.curves import bell
from sephil.core.nerves import Response
from sephil.core.records import Floats

CYCLES = 2.0 ** np.arange(-1, 6)  # for each e-fold of latency
WIDTH = 0.55  # of the envelope, in cycles
BUMP_WIDTH = 0.2  # a family of one cycle with this narrow an envelope stands for one-sided waves
STEP = 1.8  # between neighbours, in widths
ORIGIN_MS = 3.0
SHORTEST_PERIOD = 3.0  # in samples at the working rate
EARLIER, LATER, PACE = 0.28, 0.42, 0.48  # how fast the prior falls off from the usual
FLOOR = 0.02
SLOW, BUMPS = 0.015, 0.03
LATE_MS = 110.0  # from here on responses are slow, and larger than the early ones


def log_time(time_ms: Floats | float) -> Floats:
    return np.log(np.maximum(time_ms, 0) + ORIGIN_MS)


def oscillations(time_ms: Floats, centres: Floats, cycles: Floats, width: Floats | float) -> Floats:
    """(times, 2 * centres): a cosine and then a sine for each centre, in log time."""
    turns = (log_time(time_ms)[:, None] - centres) * cycles
    pairs = np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=2)
    return (bell(turns / width)[:, :, None] * pairs).reshape(len(time_ms), -1)


class Wavelets:
    def __init__(self, start_ms: float, stop_ms: float, response: Response, rate_hz: float) -> None:
        self.usual_ms, self.usual_cycles = response.middle * response.usual_ms, response.cycles
        shortest_ms = SHORTEST_PERIOD * 1e3 / rate_hz
        first, last = float(log_time(start_ms)), float(log_time(stop_ms))
        families = [*((cycles, WIDTH) for cycles in CYCLES), (1.0, BUMP_WIDTH)]
        table = [
            (centre, cycles, width)
            for cycles, width in families
            for centre in np.linspace(first, last, 2 + int((last - first) * cycles / width / STEP))
            if np.exp(centre) / cycles > shortest_ms or cycles == CYCLES[0]
        ]
        self._centres, self._cycles, self._widths = np.array(table).T
        self.times_ms = np.exp(self._centres) - ORIGIN_MS
        centres, cycles, widths = np.repeat(table, 2, axis=0).T
        lateness, octaves = centres - log_time(self.usual_ms), np.log2(cycles / self.usual_cycles)
        when = bell(lateness / np.where(lateness < 0, EARLIER, LATER)) + FLOOR
        pace = (
            bell(octaves / PACE)
            + FLOOR * np.minimum(1, 4.0 ** (1 - octaves))
            + SLOW * (octaves < 0)
        )
        late = np.clip(2 * (centres - log_time(LATE_MS)), 0, 1) * bell(np.log2(cycles) / 0.8)
        pace = np.where(widths == BUMP_WIDTH, BUMPS, pace)
        self.is_late = late[::2] > 0.5
        self.shape = when * pace / np.max(when * pace) + 4 * late
        self.usual_pace = ((np.abs(octaves) <= 0.5) & (widths == WIDTH))[::2]
        self.slow = cycles <= 1
        apart = np.subtract.outer(centres, centres) * np.minimum.outer(cycles, cycles) / widths
        alike = np.equal.outer(widths, widths)
        self.neighbours = (
            alike * bell(apart / 1.4) * bell(np.subtract.outer(octaves, octaves) / 0.56)
        )

    def at(self, time_ms: Floats) -> Floats:
        """(times, wavelets)"""
        return oscillations(time_ms, self._centres, self._cycles, self._widths)
