"""A stimulator from outside sephil, which then stands under the same rules as its own."""

import math
from contextlib import suppress

from sephil.core.errors import InputError, require_range
from sephil.core.plugins import require_members
from sephil.core.pulses import Pulse, Stimulator
from sephil.drivers.stimulators import Driver
from sephil.drivers.stimulators.settings import MOST_CURRENT_MA, Stimulation


class OwnStimulator(Driver):
    """`needs_current` unless a script gives each pulse its own."""

    external = answers = False
    gives_pairs = True

    def __init__(
        self, device: Stimulator, settings: Stimulation, sites: list[str], needs_current: bool
    ) -> None:
        require_members(device, "stimulator", "most_ma", "fire", "close")
        self._device, self._sites, self.width_ms = device, sites, settings.width_ms
        self._is_closed = False
        if device.most_ma is None or math.isnan(device.most_ma):
            return
        self.most_ma = min(device.most_ma, MOST_CURRENT_MA)
        if needs_current:
            self.current_ma = self._checked(settings.current_ma)

    def _checked(self, current_ma: float | None) -> float:
        try:
            if current_ma is None:
                raise InputError("This stimulator needs a current. Give --current-ma.")
            require_range("current_ma", current_ma, 0, self.most_ma, "mA")
        except InputError:
            self.close()
            raise
        return current_ma

    def fire(self, site: int) -> None:
        current_ma = None if math.isnan(self.current_ma) else self.current_ma
        self.give(site, Pulse(current_ma, site=self._sites[site], width_ms=self.width_ms))

    def give(self, site: int, pulse: Pulse) -> None:
        try:
            self._device.fire(pulse)
        except Exception as error:
            raise OSError(repr(error)) from error

    def set_current(self, current_ma: float) -> None:
        self.current_ma = current_ma

    def close(self) -> None:
        was_closed, self._is_closed = self._is_closed, True
        if not was_closed:
            with suppress(OSError):
                self._device.close()
