"""Sanworks' Pulse Pal 2. Site 1 is output 1, and so on; the spare outputs give sync pulses."""

import contextlib
import struct

from sephil.core.errors import InputError, RunError, require_range
from sephil.drivers.serial.port import open_port
from sephil.drivers.stimulators import Stimulator
from sephil.drivers.stimulators.settings import (
    MOST_CURRENT_MA,
    MOST_VOLTS,
    TRIGGER_VOLTS,
    Stimulation,
)

MENU, HANDSHAKE, ANSWER, PROGRAM, FIRE, ABORT, DISCONNECT, LOOP = 213, 72, 75, 74, 77, 80, 81, 82
BIPHASIC, VOLTAGE, WIDTH, PULSE_GAP, BURST, TRAIN, DELAY = 1, 2, 4, 7, 8, 10, 11
TRIGGER_1, TRIGGER_2, CUSTOM_TRAIN, RESTING_VOLTAGE = 12, 13, 14, 17
FORMATS = {  # any other parameter is one byte
    **dict.fromkeys((VOLTAGE, RESTING_VOLTAGE), "H"),
    **dict.fromkeys((WIDTH, PULSE_GAP, BURST, TRAIN, DELAY), "I"),
}
OUTPUTS = 4
SYNC_MS = 2.0  # long enough for an amplifier at 1000 Hz to see every pulse
TICK_MS = 0.05
FIRMWARE = range(20, 30)  # model 2; other models scale voltages or times differently


def voltage_code(volts: float) -> int:
    return round((volts + 10) / 20 * 65535)


def sync_outputs(sites: int) -> list[int]:
    """Each site's sync output, counted from 0; none unless there is one for every site."""
    return [OUTPUTS - sites + site for site in range(sites)] if 2 * sites <= OUTPUTS else []


def sync_warning(sites: int) -> str:
    if sync_outputs(sites):
        return ""
    return (
        f"with {sites} sites the Pulse Pal has no outputs left for sync pulses; "
        "record each stimulator's own trigger output"
    )


def _single_pulse(volts: float, width_ms: float) -> dict[int, int]:
    ticks = int(width_ms / TICK_MS + 1e-9)
    return {
        **dict.fromkeys((TRIGGER_1, TRIGGER_2, BIPHASIC), 0),
        RESTING_VOLTAGE: voltage_code(0),
        VOLTAGE: voltage_code(volts),
        WIDTH: ticks,
        PULSE_GAP: round(3_600_000 / TICK_MS),  # an hour to the next pulse, should it ever loop
        **dict.fromkeys((CUSTOM_TRAIN, BURST, DELAY), 0),
        TRAIN: ticks + 2,  # it ends after its first pulse
    }


class PulsePal(Stimulator):
    external = False

    def __init__(self, settings: Stimulation, sites: int) -> None:
        require_range("The number of sites on a Pulse Pal", sites, 1, OUTPUTS)
        self._sites, self._sync = sites, sync_outputs(sites)
        programs = dict.fromkeys(range(sites), _single_pulse(settings.volts, settings.width_ms))
        programs |= dict.fromkeys(self._sync, _single_pulse(TRIGGER_VOLTS, SYNC_MS))
        self.width_ms, self._ma_per_volt = settings.width_ms, settings.ma_per_volt or 1.0
        if settings.current_ma is not None:
            self.current_ma = settings.current_ma
            self.most_ma = min(MOST_CURRENT_MA, MOST_VOLTS * self._ma_per_volt)
        self._port = open_port(settings.port, settings.baud, 2)
        try:
            self._greet()
            for output in range(OUTPUTS):  # another program may have left any of them looping
                self._confirmed(bytes((MENU, LOOP, output + 1, 0)))
            for output, program in programs.items():
                for parameter, value in program.items():
                    self._program(output, parameter, value)
            self._port.write(bytes((MENU, ABORT)))  # whatever began meanwhile
        except OSError as error:
            self._port.close()
            raise RunError(f"The Pulse Pal failed: {error}. Plug it in again.") from None

    def fire(self, site: int) -> None:
        sync = 1 << self._sync[site] if self._sync else 0
        self._port.write(bytes((MENU, FIRE, 1 << site | sync)))

    def set_current(self, current_ma: float) -> None:
        for output in range(self._sites):
            self._program(output, VOLTAGE, voltage_code(current_ma / self._ma_per_volt))
        self.current_ma = current_ma

    def close(self) -> None:
        with contextlib.suppress(OSError), self._port:
            self._port.write(bytes((MENU, DISCONNECT)))

    def _program(self, output: int, parameter: int, value: int) -> None:
        packed = struct.pack("<" + FORMATS.get(parameter, "B"), value)
        self._confirmed(bytes((MENU, PROGRAM, parameter, output + 1)) + packed)

    def _confirmed(self, command: bytes) -> None:
        self._port.write(command)
        if self._port.read(1) != b"\x01":
            raise OSError("it did not confirm a setting")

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
