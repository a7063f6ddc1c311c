"""Sanworks' Pulse Pal 2 or 3. Site 1 is output 1, and so on; the spare outputs give sync pulses."""

import contextlib
import struct
import time
from dataclasses import replace
from typing import NamedTuple

from sephil.core.errors import InputError, RunError, require_range
from sephil.core.pulses import Pulse
from sephil.drivers.serial.port import drop_unsent, open_port
from sephil.drivers.stimulators import Driver
from sephil.drivers.stimulators.settings import (
    MOST_CURRENT_MA,
    MOST_VOLTS,
    TRIGGER_VOLTS,
    Stimulation,
)

MENU = 213
HANDSHAKE = 72
ANSWER = 75
PROGRAM = 74
FIRE = 77
ABORT = 80
DISCONNECT = 81
LOOP = 82
BIPHASIC, VOLTAGE, SECOND_VOLTAGE, WIDTH, PHASE_GAP, SECOND_WIDTH, PULSE_GAP = range(1, 8)
BURST, BURST_GAP, TRAIN, DELAY, TRIGGER_1, TRIGGER_2 = range(8, 14)
CUSTOM_TRAIN, CUSTOM_TARGET, CUSTOM_LOOP, RESTING_VOLTAGE = range(14, 18)
TRIGGER_MODE = 128
TRIGGER_INPUTS = 2
FORMATS = {  # any other parameter is one byte
    **dict.fromkeys((VOLTAGE, SECOND_VOLTAGE, RESTING_VOLTAGE), "H"),
    **dict.fromkeys(range(WIDTH, DELAY + 1), "I"),
}
GREET_S = 2.0
ANSWER_S = 0.5
LATE_ANSWERS_S = 0.05
PULSE_OVER_S = 0.005  # reading a command during a pulse could stretch it
NO_ANSWER = "it does not answer; leave its menu, or check its cable"
OUTPUTS = 4
SYNC_MS = 2.0  # long enough for an amplifier at 1000 Hz to see every pulse
TICK_MS = 0.05
FIRMWARE = range(20, 30)  # models 2 and 3; the first scales voltages differently
# Firmware 20 and 21 take the third byte of a time for the output's number, so it must stay zero.
LONGEST_GAP = 1 << 26  # ticks: 56 minutes to the next pulse, should an output ever loop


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


def _ticks(ms: float) -> int:
    return int(ms / TICK_MS + 1e-9)


class Shape(NamedTuple):
    """A pulse, with its times in ticks. A pair is a biphasic one whose phases are both positive."""

    volts: float
    width: int
    interval: int = 0  # to its second pulse, if it has one

    def parameters(self) -> dict[int, int]:
        """In the order in which they must be written."""
        return {
            VOLTAGE: voltage_code(self.volts),
            SECOND_VOLTAGE: voltage_code(self.volts if self.interval else 0),
            WIDTH: self.width,
            PHASE_GAP: self.interval - self.width if self.interval else self.width,
            SECOND_WIDTH: self.width,
            TRAIN: self.interval + self.width + 2,  # it ends after that one pulse
            BIPHASIC: int(self.interval > 0),
        }


def _silent_pulse(ticks: int) -> dict[int, int]:
    """Every parameter of an output, for one pulse of 0 V.

    The order matters. The firmware reconsiders an output's bursts only at a parameter below 14,
    and after a time it does so for the wrong output. So a parameter of one byte comes last.
    """
    return {
        **dict.fromkeys((TRIGGER_1, TRIGGER_2), 0),
        **dict.fromkeys((RESTING_VOLTAGE, VOLTAGE, SECOND_VOLTAGE), voltage_code(0)),
        **dict.fromkeys((CUSTOM_TRAIN, CUSTOM_TARGET, CUSTOM_LOOP), 0),
        **dict.fromkeys((BURST, BURST_GAP, DELAY), 0),
        PULSE_GAP: LONGEST_GAP,
        **Shape(0, ticks).parameters(),
    }


class PulsePal(Driver):
    """While a value is edited in its menu it reads nothing, so each command waits for the last.

    Firing has no answer of its own, and is followed by a handshake instead.
    """

    external = False
    gives_pairs = True

    def __init__(self, settings: Stimulation, sites: int) -> None:
        require_range("The number of sites on a Pulse Pal", sites, 1, OUTPUTS)
        self._sites = sites
        self._sync = sync_outputs(sites)
        volts = settings.volts
        ticks = _ticks(settings.width_ms)
        self._shapes = [Shape(volts, ticks)] * sites
        self.width_ms = round(ticks * TICK_MS, 2)
        self._ma_per_volt = settings.ma_per_volt or 1.0
        if settings.current_ma is not None:
            self.current_ma = settings.current_ma
            self.most_ma = min(MOST_CURRENT_MA, MOST_VOLTS * self._ma_per_volt)
        self._port = open_port(settings.port, settings.baud, GREET_S)
        self._is_owed_answer = False
        try:
            self._greet()
            self._set_up(volts, ticks)
        except OSError as error:
            self.close()
            raise RunError(f"The Pulse Pal failed: {error}.") from None
        self._port.timeout = ANSWER_S

    def require_ready(self) -> None:
        """It also stops every output.

        One that its menu has made "continuous" plays on after a pulse, and would repeat it unasked.
        LOOP could end that for good, but firmware that swaps its arguments would fire at it.
        """
        if self._ask(bytes((MENU, ABORT, MENU, HANDSHAKE)), 5)[0] != ANSWER:
            raise OSError("it gives a wrong answer; plug it in again")

    def fire(self, site: int) -> None:
        sync = 1 << self._sync[site] if self._sync else 0
        self._port.write(bytes((MENU, ABORT, MENU, FIRE, 1 << site | sync)))
        # A command during a pair would delete its second pulse, or make that late.
        time.sleep(PULSE_OVER_S + self._shapes[site].interval * TICK_MS / 1e3)
        self.require_ready()

    def as_given(self, pulse: Pulse) -> Pulse:
        times_ms = (
            ms and round(_ticks(ms) * TICK_MS, 2) for ms in (pulse.width_ms, pulse.second_ms)
        )
        return replace(pulse, width_ms=next(times_ms), second_ms=next(times_ms))

    def give(self, site: int, pulse: Pulse) -> None:
        old = self._shapes[site]
        volts = old.volts if pulse.current_ma is None else pulse.current_ma / self._ma_per_volt
        shape = Shape(volts, _ticks(pulse.width_ms or self.width_ms), _ticks(pulse.second_ms or 0))
        self._shapes[site] = shape
        before = old.parameters()
        wanted = shape.parameters()
        changed = {key: value for key, value in wanted.items() if before[key] != value}
        if changed.keys() - {VOLTAGE, SECOND_VOLTAGE}:
            changed[BIPHASIC] = wanted[BIPHASIC]  # a time must be followed by it
        for parameter, value in changed.items():
            self._program(site, parameter, value)
        self.fire(site)

    def set_current(self, current_ma: float) -> None:
        volts = current_ma / self._ma_per_volt
        for output, shape in enumerate(self._shapes):
            self._program(output, VOLTAGE, voltage_code(volts))
            self._shapes[output] = shape._replace(volts=volts)
        self.current_ma = current_ma

    def close(self) -> None:
        with contextlib.suppress(OSError), contextlib.closing(self._port):
            try:
                for output in () if self._is_owed_answer else range(self._sites):
                    for parameter in (VOLTAGE, SECOND_VOLTAGE):  # whatever fires it later
                        self._program(output, parameter, voltage_code(0))
            finally:
                if self._is_owed_answer:
                    drop_unsent(self._port)
                else:
                    self._port.write(bytes((MENU, DISCONNECT)))

    def _set_up(self, volts: float, ticks: int) -> None:
        """Another program may have left anything, so the outputs stay at 0 V until all is set."""
        for trigger in range(TRIGGER_INPUTS):  # in one mode, an edge there loads other parameters
            self._program(trigger, TRIGGER_MODE, 0)
        for output in range(OUTPUTS):
            own_ticks = round(SYNC_MS / TICK_MS) if output in self._sync else ticks
            for parameter, value in _silent_pulse(own_ticks).items():
                self._program(output, parameter, value)
        for output in range(OUTPUTS):
            self._confirmed(bytes((MENU, LOOP, output + 1, 0)))
        self._port.write(bytes((MENU, ABORT)))  # whatever began meanwhile
        for output in (*range(self._sites), *self._sync):
            own_volts = TRIGGER_VOLTS if output in self._sync else volts
            self._program(output, VOLTAGE, voltage_code(own_volts))

    def _program(self, output: int, parameter: int, value: int) -> None:
        packed = struct.pack("<" + FORMATS.get(parameter, "B"), value)
        self._confirmed(bytes((MENU, PROGRAM, parameter, output + 1)) + packed)

    def _confirmed(self, command: bytes) -> None:
        if self._ask(command, 1) != b"\x01":
            raise OSError("it did not confirm a setting; plug it in again")

    def _ask(self, command: bytes, length: int) -> bytes:
        self._is_owed_answer = True
        self._port.write(command)
        if len(answer := self._port.read(length)) < length:
            raise OSError(NO_ANSWER)
        self._is_owed_answer = False
        return answer

    def _greet(self) -> None:
        try:
            answer = self._ask(bytes((MENU, HANDSHAKE)), 5)
        except OSError:
            answer = b""
        firmware = int.from_bytes(answer[1:], "little")
        if answer[:1] != bytes((ANSWER,)) or firmware not in FIRMWARE:
            drop_unsent(self._port)
            self._port.close()
            said = (
                f"reports firmware {firmware}" if answer[:1] == b"K" else "does not answer as one"
            )
            raise InputError(
                f"sephil needs a Pulse Pal 2 or 3, and {self._port.name} {said}. "
                "Check the port, and leave the device's menu."
            )
        self._port.write(bytes((MENU, ABORT)))
        time.sleep(LATE_ANSWERS_S)
        self._port.read(self._port.in_waiting)  # to what was asked while it was in its menu
