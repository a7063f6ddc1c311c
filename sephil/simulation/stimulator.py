"""The rig's stimulator: in this process, or as a trigger box or a Pulse Pal for a driver."""

import random
import struct
import time
from collections import defaultdict
from typing import NamedTuple

from sephil.core.pulses import Pulse
from sephil.drivers.stimulators import Driver
from sephil.drivers.stimulators import pulsepal as protocol
from sephil.drivers.stimulators.settings import MOST_CURRENT_MA
from sephil.simulation.rig import SimulatedRig

MA_PER_VOLT = 4.0  # of the simulated isolator, so that a 5 V trigger gives 20 mA
LAST_TO_OVERWRITE = 21  # the last firmware in which reading a time spoils the output's number
LOADS_AT_AN_EDGE = 3  # a trigger mode of the third model
QUEUED_MS = 0.45
AHEAD_MS = 12
VOLTAGES = protocol.VOLTAGE, protocol.SECOND_VOLTAGE
OUTPUTS = range(protocol.OUTPUTS)


class Simulated(Driver):
    """It keeps the rig's own time, so that a seed fixes the run at any speed."""

    external = False
    gives_pairs = True
    most_ma = MOST_CURRENT_MA

    def __init__(self, rig: SimulatedRig, own_clock: bool = True) -> None:
        self._rig = rig
        self.width_ms = rig.settings.width_ms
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
    def __init__(self, rig: SimulatedRig) -> None:
        self._rig = rig
        self._lines = 0

    def feed(self, data: bytes) -> bytes:
        """Each rising line fires its limb's stimulator."""
        for lines in data:
            for limb in set_bits(lines & ~self._lines):
                self._rig.fire(limb)
            self._lines = lines
        return b""


def set_bits(byte: int) -> list[int]:
    return [bit for bit in range(8) if byte >> bit & 1]


class Second(NamedTuple):
    """The second pulse of a pair, while it is still to come."""

    due_s: float
    limb: int
    current_ma: float
    width_ms: float
    onset: float


class SimulatedPulsePal:
    """It starts as another program may have left it: every output loops and uses custom bursts,
    and an edge at a trigger input would load other parameters.

    Its first outputs drive the limbs. Where one fires with a sync output, that pulse is the
    amplifier's trigger; else the stimulus pulse itself is, which a slow amplifier may miss.
    """

    def __init__(self, rig: SimulatedRig, firmware: int = LAST_TO_OVERWRITE) -> None:
        self._rig = rig
        self._firmware = firmware
        self._buffer = b""
        self._program: dict[tuple[int, int], int] = defaultdict(int)
        for output in OUTPUTS:
            left = (protocol.CUSTOM_TARGET, protocol.BURST, protocol.BURST_GAP, protocol.WIDTH)
            self._program |= {(parameter, output): 1 for parameter in left}
            self._program[protocol.VOLTAGE, output] = protocol.voltage_code(5)
        self._program[protocol.TRIGGER_MODE, 1] = LOADS_AT_AN_EDGE * (firmware > LAST_TO_OVERWRITE)
        self._stored = dict(self._program)
        self._uses_bursts = set(OUTPUTS)
        self.looping = set(OUTPUTS)  # which its menu calls "continuous"
        self.has_written_outside = False  # of its arrays
        self._playing = set[int]()
        self._put_off = set[int]()
        self._second: Second | None = None
        self._per_ms = rig.true_rate_hz / 1e3
        self._rng = random.Random(rig.settings.seed)

    def feed(self, data: bytes) -> bytes:
        """Obey the commands that are complete, and return the answers."""
        # The rig makes its samples a little ahead, and must be told of a pulse before that.
        if (second := self._second) and (
            time.monotonic() >= second.due_s
            or second.onset < self._rig.samples + AHEAD_MS * self._per_ms
        ):
            self._give_second()
        self._buffer += data
        answers = b""
        while len(self._buffer) >= (size := self._command_size()):
            command = self._buffer[:size]
            self._buffer = self._buffer[size:]
            answers += self._obey(command) if size > 1 else b""
        return answers

    def edge(self, trigger: int) -> None:
        """At a trigger input, counted from 0."""
        if self._program[protocol.TRIGGER_MODE, trigger] == LOADS_AT_AN_EDGE:
            self._program |= self._stored

    def wait(self, seconds: float) -> None:
        """Time passes without a command. An output that still plays repeats its pulse."""
        for output in sorted(self._playing):
            gap_ms = self._program[protocol.PULSE_GAP, output] * protocol.TICK_MS
            for _ in range(int(seconds * 1e3 / (gap_ms + self._width_ms(output)))):
                self._playing.remove(output)
                self._fire({output})

    def volts(self, output: int) -> tuple[float, float]:
        """Of both its phases, whatever fires it."""
        first, second = (self._program[voltage, output] for voltage in VOLTAGES)
        return first / 65535 * 20 - 10, second / 65535 * 20 - 10

    def _command_size(self) -> int:
        match list(self._buffer[:3]):
            case [protocol.MENU, protocol.PROGRAM, parameter]:
                return 4 + struct.calcsize(protocol.FORMATS.get(parameter, "B"))
            case [protocol.MENU, protocol.LOOP, *_]:
                return 4
            case [protocol.MENU, protocol.PROGRAM | protocol.FIRE, *_]:
                return 3
            case [protocol.MENU, *_]:
                return 2
        return 1

    def _obey(self, command: bytes) -> bytes:
        match command[1]:
            case protocol.HANDSHAKE:
                return struct.pack("<BI", protocol.ANSWER, self._firmware)
            case protocol.PROGRAM:
                self._set(command[2], command[3] - 1, command[4:])
                return b"\x01"
            case protocol.LOOP:
                (self.looping.add if command[3] else self.looping.discard)(command[2] - 1)
                self._stop(set() if command[3] else {command[2] - 1})
                return b"\x01"
            case protocol.FIRE:
                self._fire(set(set_bits(command[2] & 15)))
            case protocol.ABORT | protocol.DISCONNECT:
                self._second = None
                self._stop(set(OUTPUTS))
        return b""

    def _set(self, parameter: int, output: int, value: bytes) -> None:
        self._program[parameter, output] = int.from_bytes(value, "little")
        if len(value) == 4 and self._firmware <= LAST_TO_OVERWRITE:
            parameter, output = value[1:3]
        self.has_written_outside |= output not in OUTPUTS
        if parameter < protocol.CUSTOM_TRAIN:
            times = (self._program[each, output] for each in (protocol.BURST, protocol.BURST_GAP))
            uses = all(times) or self._program[protocol.CUSTOM_TARGET, output]
            (self._uses_bursts.add if uses else self._uses_bursts.discard)(output)

    def _stop(self, outputs: set[int]) -> None:
        """An output that was fired while it played gives that pulse as soon as it is free."""
        self._playing -= outputs
        due = self._put_off & outputs
        self._put_off = self._put_off - outputs
        self._fire(due)

    def _width_ms(self, output: int) -> float:
        stretch = 2 * self._program[protocol.CUSTOM_TARGET, output]
        return (self._program[protocol.WIDTH, output] + stretch) * protocol.TICK_MS

    def _fire(self, outputs: set[int]) -> None:
        self._put_off |= outputs & self._playing
        is_silent = {at for at in self._uses_bursts if not self._program[protocol.BURST, at]}
        pulsing = outputs - self._playing - is_silent
        self._playing |= outputs & self.looping
        if not pulsing:
            return
        limb = min(outputs)
        sync = max(outputs)
        onset = self._rig.samples + self._rng.random()  # it shares no clock with the amplifier
        if self._second:  # it is queued until the pair is over
            onset = self._second.onset + QUEUED_MS * self._per_ms
            self._give_second()
        current_ma = self._current_ma(0, limb) * (limb in pulsing)
        self._rig.fire(limb, current_ma, self._width_ms(limb), onset, self._width_ms(sync))
        if self._program[protocol.BIPHASIC, limb] and limb in pulsing:
            self._plan_second(limb, onset)

    def _current_ma(self, phase: int, output: int) -> float:
        return abs(self.volts(output)[phase]) * MA_PER_VOLT

    def _plan_second(self, limb: int, onset: float) -> None:
        """Unless the train is over before it. It has no sync pulse."""
        ticks = self._program[protocol.WIDTH, limb] + self._program[protocol.PHASE_GAP, limb]
        width = min(
            self._program[protocol.SECOND_WIDTH, limb], self._program[protocol.TRAIN, limb] - ticks
        )
        if width > 0:
            after_ms = ticks * protocol.TICK_MS
            current_ma = self._current_ma(1, limb)
            due_s = time.monotonic() + after_ms / 1e3
            later = onset + after_ms * self._per_ms
            self._second = Second(due_s, limb, current_ma, width * protocol.TICK_MS, later)

    def _give_second(self) -> None:
        second = self._second
        self._second = None
        if second:
            onset = max(second.onset, self._rig.samples)
            self._rig.fire(second.limb, second.current_ma, second.width_ms, onset, 0)
