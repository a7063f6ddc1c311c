"""An amplifier and a stimulator as a user's own objects, made without the simulator."""

import numpy as np

import sephil
from tests.helpers import bumps, n9

TIME_MS = np.arange(600) / 5
ARTIFACT = 15 * np.exp(-TIME_MS / 0.25)
SETTINGS = {"primary": "scalp", "levels": {"Erb": "peripheral"}, "reference": (), "nerve": "median"}


def n20(time_ms):
    return bumps(time_ms, (-1.5, 20, 1.5), (1.5, 25.5, 2.2))


def rising(enough_ma):
    """It gives nine tenths at that current."""
    return lambda ma: 1 / (1 + (enough_ma / max(ma, 0.01)) ** 9 / 9)


class Bench:
    """Its samples come `late_s` after they were taken, as through a long buffer."""

    live, most_ma = False, 100.0

    def __init__(self, curve=None, seed=0, artifact=1.0, triggers=True, late_s=0.0, noise_uv=1.0):
        channels = map(sephil.Channel, ("Erb", "scalp"))
        self.stream = sephil.Stream(5000, (*channels, sephil.Channel("TRIG", None, "trigger")))
        self._rng, self._curve = np.random.default_rng(seed), curve or rising(12)
        self.samples = self._rng.normal(0, noise_uv, (1_000_000, 3)) * (1, 1, 0)
        self._artifact, self._triggers, self._late = artifact, triggers, round(5000 * late_s)
        self.now, self.fired, self.markers, self.closed = 0, [], [], 0

    def read(self):
        if self.now + self._late > len(self.samples) - 3000:
            return None
        self.now += 65
        markers, self.markers = tuple(self.markers), []
        return [sephil.Chunk(self.samples[self.now - 65 : self.now].copy(), markers)]

    def fire(self, pulse):
        onset = self.now + self._late + int(self._rng.integers(3, 60))
        self.fired.append((onset, pulse))
        self.samples[onset : onset + 5, 2] = self._triggers
        for after_ms, share in [(0, 1), (pulse.second_ms, 0.5)][: 1 + bool(pulse.second_ms)]:
            rows = onset + round(5 * after_ms) + np.arange(len(TIME_MS))
            size = share * self._curve(pulse.current_ma) * self._rng.normal(1, 0.05)
            self.samples[rows, :2] += size * np.column_stack([2 * n9(TIME_MS), n20(TIME_MS)])
            self.samples[rows, :2] += self._artifact * pulse.current_ma * ARTIFACT[:, None]

    def close(self):
        self.closed += 1

    @property
    def currents(self):
        return np.array([pulse.current_ma for _, pulse in self.fired])

    def connect(self, **options):
        usual = {"arm": True, "most_ma": 50, "record": False}
        return sephil.connect(self, self, **usual | SETTINGS | options)
