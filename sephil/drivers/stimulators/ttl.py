"""A serial trigger box, whose output lines show the last byte. Site 1 is line 1, and so on."""

import contextlib
import time

from sephil.core.errors import InputError
from sephil.drivers.serial.port import drop_unsent, open_port
from sephil.drivers.stimulators import Driver
from sephil.drivers.stimulators.settings import Stimulation

HIGH_S = 0.003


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
