"""The rig's stimulator: in this process, and as a trigger box that a driver talks to."""

from sephil.core.pulses import Pulse
from sephil.drivers.stimulators import Driver
from sephil.drivers.stimulators.settings import MOST_CURRENT_MA
from sephil.simulation.rig import Rig


class Simulated(Driver):
    """It keeps the rig's own time, so that a seed fixes the run at any speed."""

    external, gives_pairs, most_ma = False, True, MOST_CURRENT_MA

    def __init__(self, rig: Rig, own_clock: bool = True) -> None:
        self._rig, self.width_ms = rig, rig.settings.width_ms
        self.own_clock = rig.stimulating = own_clock

    def give(self, site: int, pulse: Pulse) -> None:
        onset = self._rig.next_moment()
        self._rig.fire(site, pulse.current_ma, pulse.width_ms, onset)
        if pulse.second_ms:
            onset += pulse.second_ms * self._rig.true_rate_hz / 1e3
            self._rig.fire(site, pulse.current_ma, pulse.width_ms, onset, trigger_ms=0)

    @property
    def current_ma(self) -> float:  # type: ignore[override]
        return self._rig.current_ma

    def set_current(self, current_ma: float) -> None:
        self._rig.current_ma = current_ma

    def pause(self, paused: bool) -> None:
        self._rig.stimulating = self.own_clock and not paused


class SimulatedTriggerBox:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._lines = rig, 0

    def feed(self, data: bytes) -> bytes:
        """Each rising line fires its limb's stimulator."""
        for lines in data:
            for limb in set_bits(lines & ~self._lines):
                self._rig.fire(limb)
            self._lines = lines
        return b""


def set_bits(byte: int) -> list[int]:
    return [bit for bit in range(8) if byte >> bit & 1]
