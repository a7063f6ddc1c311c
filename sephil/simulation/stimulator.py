"""The rig's stimulator: in this process, and as the devices that the drivers talk to."""

import random
import struct

from sephil.drivers.stimulators import Stimulator, pulsepal
from sephil.drivers.stimulators.settings import MOST_CURRENT_MA
from sephil.simulation.rig import Rig

MA_PER_VOLT = 4.0  # of the simulated isolator, so that a 5 V trigger gives 20 mA
FIRMWARE = 21
LOOP_S = 0.1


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
            for limb in _set_bits(lines & ~self._lines):
                self._rig.fire(limb)
            self._lines = lines
        return b""


class SimulatedPulsePal:
    """It starts as another program may have left it: with every output set to loop, and to
    custom bursts, which stretch a pulse.

    Its first outputs drive the limbs. Where one fires with a sync output, that pulse is the
    amplifier's trigger; else the stimulus pulse itself is, which a slow amplifier may miss.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig, self._buffer = rig, b""
        self._program = {(pulsepal.CUSTOM_TARGET, at): 1 for at in range(pulsepal.OUTPUTS)}
        self.looping = set(range(pulsepal.OUTPUTS))
        self._running: set[int] = set()
        self._looped_at, self._rng = 0, random.Random(rig.settings.seed)

    def feed(self, data: bytes) -> bytes:
        """Obey the commands that are complete, and return the answers."""
        self._buffer += data
        answers = b""
        while len(self._buffer) >= (size := self._command_size()):
            command, self._buffer = self._buffer[:size], self._buffer[size:]
            answers += self._obey(command) if size > 1 else b""
        if self._rig.samples - self._looped_at > LOOP_S * self._rig.stream.rate_hz:
            self._looped_at = self._rig.samples
            self._fire(sorted(self._running & self.looping))
        return answers

    def _command_size(self) -> int:
        match list(self._buffer[:3]):
            case [pulsepal.MENU, pulsepal.PROGRAM, parameter]:
                return 4 + struct.calcsize(pulsepal.FORMATS.get(parameter, "B"))
            case [pulsepal.MENU, pulsepal.LOOP, *_]:
                return 4
            case [pulsepal.MENU, pulsepal.PROGRAM | pulsepal.FIRE, *_]:
                return 3
            case [pulsepal.MENU, *_]:
                return 2
        return 1

    def _obey(self, command: bytes) -> bytes:
        if command[1] == pulsepal.HANDSHAKE:
            return struct.pack("<BI", pulsepal.ANSWER, FIRMWARE)
        if command[1] == pulsepal.PROGRAM:
            self._program[command[2], command[3] - 1] = int.from_bytes(command[4:], "little")
            return b"\x01"
        if command[1] == pulsepal.LOOP:
            (self.looping.add if command[3] else self.looping.discard)(command[2] - 1)
            return b"\x01"
        if command[1] == pulsepal.FIRE:
            self._fire(_set_bits(command[2] & 15))
        elif command[1] in (pulsepal.ABORT, pulsepal.DISCONNECT):
            self._running.clear()
        return b""

    def _width_ms(self, output: int) -> float:
        stretch = 2 * self._program[pulsepal.CUSTOM_TARGET, output]
        return (self._program.get((pulsepal.WIDTH, output), 2) + stretch) * pulsepal.TICK_MS

    def _fire(self, outputs: list[int]) -> None:
        self._running.update(outputs)
        for limb in outputs[:1]:
            volts = self._program.get((pulsepal.VOLTAGE, limb), 49152) / 65535 * 20 - 10
            widths_ms = [self._width_ms(at) for at in outputs]
            onset = self._rig.samples + self._rng.random()  # it shares no clock with the amplifier
            self._rig.fire(limb, abs(volts) * MA_PER_VOLT, widths_ms[0], onset, widths_ms[-1])


def _set_bits(byte: int) -> list[int]:
    return [bit for bit in range(8) if byte >> bit & 1]
