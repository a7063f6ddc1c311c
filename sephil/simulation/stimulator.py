"""The rig's stimulator: in this process, and as a trigger box that a driver talks to."""

from sephil.drivers.stimulators import Stimulator
from sephil.drivers.stimulators.settings import MOST_CURRENT_MA
from sephil.simulation.rig import Rig


class Simulated(Stimulator):
    """It keeps the rig's own time, so that a seed fixes the run at any speed."""

    external, own_clock, most_ma = False, True, MOST_CURRENT_MA

    def __init__(self, rig: Rig) -> None:
        self._rig, self.width_ms = rig, rig.settings.width_ms

    @property
    def current_ma(self) -> float:  # type: ignore[override]
        return self._rig.current_ma

    def set_current(self, current_ma: float) -> None:
        self._rig.current_ma = current_ma

    def pause(self, paused: bool) -> None:
        self._rig.stimulating = not paused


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
