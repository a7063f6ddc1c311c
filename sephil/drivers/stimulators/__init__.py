"""Stimulators. A driver sends one stimulus at a time, so that none outlives the program."""

import contextlib
import math
import time
from contextlib import suppress

from sephil.core.errors import InputError, require_range
from sephil.core.plugins import require_members
from sephil.core.pulses import Pulse, Stimulator
from sephil.drivers.serial.port import drop_unsent, open_port
from sephil.drivers.stimulators.settings import MOST_CURRENT_MA, Stimulation

HIGH_S = 0.003


class Driver:
    """As it stands, one that runs by itself, so that sephil only listens.

    Current and width are NaN where sephil does not set them; else they are what the device really
    gives. A lost device raises OSError.
    """

    external = True
    own_clock = False  # whether it fires without being told to, as the simulated one may
    answers = True  # whether it can show that it has carried out a command
    gives_pairs = False
    current_ma = most_ma = width_ms = math.nan

    def require_ready(self) -> None:
        """Raises OSError if a pulse that is sent now might have to wait."""

    def fire(self, site: int) -> None:
        """One pulse at site 0, 1 and so on, as it is set."""

    def as_given(self, pulse: Pulse) -> Pulse:
        """With the times that the device would really give it."""
        return pulse

    def give(self, site: int, pulse: Pulse) -> None:
        """One that has been held against the limits, and against what the device can do."""
        self.fire(site)

    def pause(self, paused: bool) -> None:
        """Matters to a stimulator with its own clock; the others are simply not fired."""

    def set_current(self, current_ma: float) -> None:
        """Only called where `current_ma` is a number, and never beyond `most_ma`."""

    def close(self) -> None:
        """Leave every output at rest."""


class OwnStimulator(Driver):
    """`needs_current` unless a script gives each pulse its own."""

    external = answers = False
    gives_pairs = True

    def __init__(
        self, device: Stimulator, settings: Stimulation, sites: list[str], needs_current: bool
    ) -> None:
        require_members(device, "stimulator", "most_ma", "fire", "close")
        self._device = device
        self._sites = sites
        self.width_ms = settings.width_ms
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
        was_closed = self._is_closed
        self._is_closed = True
        if not was_closed:
            with suppress(OSError):
                self._device.close()


class TriggerBox(Driver):
    external = answers = False

    def __init__(self, settings: Stimulation, sites: int) -> None:
        if settings.current_ma is not None:
            raise InputError("A trigger box cannot set the current. Set it on the stimulator.")
        self._port = open_port(settings.port, settings.baud, 1)
        self._port.write(b"\0")

    def require_ready(self) -> None:
        if self._port.out_waiting:
            raise OSError("it has stopped taking bytes; plug it in again")

    def fire(self, site: int) -> None:
        self._port.write(bytes((1 << site,)))
        time.sleep(HIGH_S)
        self._port.write(b"\0")

    def close(self) -> None:
        with contextlib.suppress(OSError), self._port:
            drop_unsent(self._port)
            self._port.write(b"\0")
