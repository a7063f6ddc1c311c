"""The rig's stimulator: in this process, and as the devices that the drivers talk to."""

import struct

from sephil.drivers.stimulators import External, pulsepal
from sephil.simulation.rig import Rig

MA_PER_VOLT = 4.0  # of the simulated isolator, so that a 5 V trigger gives 20 mA
FIRMWARE = 21


class Simulated(External):
    """It keeps the rig's own time, so that a seed fixes the run at any speed."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig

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
    def __init__(self, rig: Rig) -> None:
        self._rig, self._buffer = rig, b""
        self._program: dict[tuple[int, int], int] = {}

    def feed(self, data: bytes) -> bytes:
        """Obey the commands that are complete, and return the answers."""
        self._buffer += data
        answers = b""
        while len(self._buffer) >= (size := self._command_size()):
            command, self._buffer = self._buffer[:size], self._buffer[size:]
            answers += self._obey(command) if size > 1 else b""
        return answers

    def _command_size(self) -> int:
        match list(self._buffer[:3]):
            case [pulsepal.MENU, pulsepal.PROGRAM, parameter]:
                return 4 + struct.calcsize(pulsepal.FORMATS.get(parameter, "B"))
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
        for limb in _set_bits(command[2] & 15) if command[1] == pulsepal.FIRE else ():
            volts = self._program.get((pulsepal.VOLTAGE, limb), 49152) / 65535 * 20 - 10
            width_ms = self._program.get((pulsepal.WIDTH, limb), 2) * pulsepal.TICK_MS
            self._rig.fire(limb, abs(volts) * MA_PER_VOLT, width_ms)
        return b""


def _set_bits(byte: int) -> list[int]:
    return [bit for bit in range(8) if byte >> bit & 1]
