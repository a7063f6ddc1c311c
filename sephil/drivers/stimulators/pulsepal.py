"""Sanworks' Pulse Pal 2. Site 1 is output 1, and so on."""

import contextlib
import struct

from sephil.core.errors import InputError, RunError, require_range
from sephil.drivers.serial.port import open_port
from sephil.drivers.stimulators import External
from sephil.drivers.stimulators.settings import Stimulation

MENU, HANDSHAKE, ANSWER, PROGRAM, FIRE, ABORT, DISCONNECT = 213, 72, 75, 74, 77, 80, 81
VOLTAGE, WIDTH = 2, 4
FORMATS = {VOLTAGE: "H", 17: "H", **dict.fromkeys((WIDTH, 7, 8, 10, 11), "I")}  # else one byte
TICK_MS = 0.05
FIRMWARE = range(20, 30)  # model 2; other models scale voltages or times differently


def voltage_code(volts: float) -> int:
    return round((volts + 10) / 20 * 65535)


class PulsePal(External):
    def __init__(self, settings: Stimulation, sites: int) -> None:
        require_range("The number of sites on a Pulse Pal", sites, 1, 4)
        ticks = int(settings.width_ms / TICK_MS + 1e-9)
        program = {
            12: 0,  # neither trigger input fires this output
            13: 0,
            1: 0,  # monophasic
            17: voltage_code(0),  # at rest
            VOLTAGE: voltage_code(settings.volts),
            WIDTH: ticks,
            7: round(3_600_000 / TICK_MS),  # an hour to the next pulse, should it be left looping
            14: 0,  # no custom train
            8: 0,  # no bursts
            11: 0,  # no delay
            10: ticks + 2,  # the train ends after its first pulse
        }
        self._port = open_port(settings.port, settings.baud, 2)
        try:
            self._greet()
            for output in range(1, sites + 1):
                for parameter, value in program.items():
                    command = bytes((MENU, PROGRAM, parameter, output))
                    self._port.write(
                        command + struct.pack("<" + FORMATS.get(parameter, "B"), value)
                    )
                    if self._port.read(1) != b"\x01":
                        raise OSError("it did not confirm a setting")
        except OSError as error:
            self._port.close()
            raise RunError(f"The Pulse Pal failed: {error}. Plug it in again.") from None

    def fire(self, site: int) -> None:
        self._port.write(bytes((MENU, FIRE, 1 << site)))

    def close(self) -> None:
        with contextlib.suppress(OSError), self._port:
            self._port.write(bytes((MENU, DISCONNECT)))

    def _greet(self) -> None:
        self._port.write(bytes((MENU, HANDSHAKE)))
        answer = self._port.read(5)
        firmware = int.from_bytes(answer[1:], "little")
        if len(answer) < 5 or answer[0] != ANSWER or firmware not in FIRMWARE:
            self._port.close()
            said = (
                f"reports firmware {firmware}" if answer[:1] == b"K" else "does not answer as one"
            )
            raise InputError(
                f"sephil needs a Pulse Pal 2, and {self._port.name} {said}. Check the port."
            )
        self._port.write(bytes((MENU, ABORT)))
