"""Serve the rig as a device: pace it, obey its stimulator port, and inject faults."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sephil.core.errors import InputError, require_choice
from sephil.simulation.rig import SimulatedRig
from sephil.simulation.wires import PseudoTerminal, Wire

CHUNK_S = 0.01
LINGER_S = 3.0  # closing an outlet or a port drops what is still unread
FAULTS = {  # each with its usual length in seconds
    "stall": 1.5,
    "drop": 0.1,
    "garbage": 0.02,
    "restart": 1.5,
    "reformat": 1.5,
    "busy": 3.0,
}


class WireFault(NamedTuple):
    start_s: float
    seconds: float
    kind: str


def parse_fault(text: str) -> WireFault:
    found = re.fullmatch(r"(\w+)@(\d+\.?\d*)(?:\+(\d+\.?\d*))?", text)
    if not found:
        raise InputError(
            f"The fault '{text}' is not KIND@SECOND or KIND@SECOND+LENGTH, as in drop@5."
        )
    require_choice("fault", found[1], FAULTS)
    return WireFault(float(found[2]), float(found[3] or FAULTS[found[1]]), found[1])


class Server:
    """The rig's time starts when a reader connects, so that it gets every sample."""

    def __init__(
        self, rig: SimulatedRig, wire: Wire, speed: float, faults: list[WireFault]
    ) -> None:
        self._rig = rig
        self._wire = wire
        self._speed = speed
        self._faults = sorted(faults)
        self._stimulator: tuple[PseudoTerminal, Callable[[bytes], bytes]] | None = None
        self._zero_s = self._busy_until_s = 0.0

    def attach_stimulator(self, port: PseudoTerminal, feed: Callable[[bytes], bytes]) -> None:
        self._stimulator = (port, feed)
        self._rig.stimulating = False

    def serve(self, duration_s: float = math.inf) -> None:
        while not self._wire.has_reader():
            self._wait(time.monotonic() + CHUNK_S)
        self._zero_s = time.monotonic()
        for fault in self._faults:
            if fault.start_s < duration_s:
                self._play(fault.start_s)
                self._inject(fault)
        self._play(duration_s)
        deadline = time.monotonic() + LINGER_S
        while self._wire.has_reader() and time.monotonic() < deadline:
            self._wait(time.monotonic() + CHUNK_S)

    def _inject(self, fault: WireFault) -> None:
        if fault.kind == "stall":  # the samples come late, and none is lost
            self._wait(time.monotonic() + fault.seconds)
            return
        if fault.kind == "busy":  # the stimulator leaves its port unread, as in its menu
            self._busy_until_s = time.monotonic() + fault.seconds
            return
        replugs = fault.kind in ("restart", "reformat")
        if replugs:
            self._wire.drain()  # or the loss would begin before its second, as the reader lags
            self._wire.unplug()
        elif fault.kind == "garbage":
            self._wire.garble()
        self._play(fault.start_s + fault.seconds, send=False)
        if replugs:
            stream = self._rig.stream
            self._wire.plug(
                replace(stream, rate_hz=stream.rate_hz / (1 + (fault.kind == "reformat")))
            )

    def _play(self, until_s: float, send: bool = True) -> None:
        rig = self._rig
        rate_hz = self._rig.stream.rate_hz
        size = max(1, round(CHUNK_S * min(self._speed, 20) * rate_hz))
        while (count := round(min(size, until_s * rate_hz - rig.samples))) > 0:
            first = rig.samples
            self._wait(self._zero_s + (first + count) / rig.true_rate_hz / self._speed)
            samples = rig.read(count)
            if send:
                self._wire.send(samples, first, np.arange(first, first + count) / rig.true_rate_hz)

    def _wait(self, until_s: float) -> None:
        while self._stimulator and time.monotonic() >= self._busy_until_s:
            port, feed = self._stimulator
            port.write(feed(port.read(min(max(until_s - time.monotonic(), 0), CHUNK_S))), 0)
            if time.monotonic() >= until_s:
                return
        time.sleep(max(until_s - time.monotonic(), 0))
