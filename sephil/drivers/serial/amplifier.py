"""An amplifier on a serial port, which may be unplugged and come back."""

import contextlib
import math
import time
from dataclasses import replace

from serial import Serial

from sephil.core.errors import InputError, RunError, require_choice
from sephil.core.records import Chunk, Gap, Stream
from sephil.drivers.serial.decoder import Decoder
from sephil.drivers.serial.frames import FrameDecoder
from sephil.drivers.serial.port import open_port
from sephil.drivers.serial.protocols import DECODERS, identify
from sephil.intake.channels import Amplifier

BAUDS = (115_200, 230_400, 460_800, 921_600, 2_000_000, 3_000_000, 12_000_000)
READ_S = 0.05
GATHER_S = 0.004
FIRST_DATA_S = 8.0  # opening the port reboots many boards
DESCRIBE_S = 1.5
RESTART_S = 2.0  # some boards take a second to read a command, and halt on one while streaming
SILENCE_S = 0.5


def choose_baud(decoder: type[Decoder], baud: int | None, channels: int, rate_hz: float) -> int:
    needed = 10 * decoder.bytes_per_sample(channels) * rate_hz
    enough = next((baud for baud in BAUDS if baud >= max(needed, decoder.usual_baud)), BAUDS[-1])
    if (baud or enough) < needed:
        raise InputError(
            f"{baud or enough} baud cannot carry {channels} channels at {rate_hz:g} Hz, which need "
            f"{needed:.0f}. Raise --baud on both ends, or send fewer channels."
        )
    return baud or enough


class SerialAmplifier:
    live = True

    def __init__(self, name: str, options: Amplifier) -> None:
        require_choice("protocol", options.protocol, DECODERS)
        self._name = name
        self._options = options
        self._kind = DECODERS[options.protocol]
        self._decoder = self._kind(options)
        # With the sephil protocol, the count given may include the trigger, which takes no room.
        least = max((options.channels or 0) - (self._kind is FrameDecoder), 1)
        self._baud = choose_baud(self._kind, options.baud, least, options.rate_hz or 0)
        self._port: Serial | None = open_port(name, self._baud, READ_S)
        self._heard_s = -RESTART_S
        self._asked_s = -RESTART_S
        self._held: list[Chunk] = []
        self._gap: Gap | None = None
        self._bytes = 0
        try:
            self.stream = replace(self._await_format(), source=f"serial:{name}")
            self._describes = self._decoder.described
        except BaseException:
            self.close()
            raise

    def read(self) -> list[Chunk]:
        self._held += self._receive()
        held_s = sum(len(chunk.samples) for chunk in self._held) / self.stream.rate_hz
        if self._describes and not self._decoder.described and held_s < DESCRIBE_S:
            return []  # a board that has come back must state its format before it is believed
        chunks = self._held
        self._held = []
        if chunks and self._decoder.described and (now := self._decoder.stream()):
            self.stream.require_same(now)
        if any(chunk.samples.shape[1] != len(self.stream.channels) for chunk in chunks):
            raise RunError("The board changed its number of channels. Start a new run.")
        return chunks

    def close(self) -> None:
        if self._port:
            with contextlib.suppress(OSError):
                self._port.write(self._decoder.stop)
            with contextlib.suppress(OSError):
                self._port.close()
            self._port = None

    def _await_format(self) -> Stream:
        deadline = time.monotonic() + FIRST_DATA_S
        flows_since_s = math.inf
        while not self._decoder.described and (now_s := time.monotonic()) < deadline:
            self._held += (chunks := self._receive())
            if chunks:
                flows_since_s = min(flows_since_s, now_s)
            elif now_s - self._heard_s > SILENCE_S:  # those were from before the board's reset
                flows_since_s = math.inf
            if now_s - flows_since_s > DESCRIBE_S:
                break
        if not self._held:
            raise self._why_no_samples()
        stream = self._decoder.stream()
        if stream is None:
            raise InputError("The board does not state its rate. Give --rate.")
        if self._options.baud:
            signals = sum(channel.kind == "signal" for channel in stream.channels)
            choose_baud(self._kind, self._baud, signals, stream.rate_hz)
        return stream

    def _why_no_samples(self) -> InputError | RunError:
        name = self._name
        protocol = self._options.protocol
        heard = None
        with contextlib.suppress(OSError, ValueError):
            heard = self._port and identify(self._port, self._decoder.start)
        if heard:
            return InputError(f"{name} sends no {protocol} samples as asked for. {heard.advice()}")
        if not self._bytes:
            return RunError(f"Nothing came from {name}. Check the port, the cable and the board.")
        return InputError(
            f"{name} sent {self._bytes} bytes, but no {protocol} samples. "
            f"Check --protocol, --channels and --baud (now {self._baud})."
        )

    def _receive(self) -> list[Chunk]:
        data = self._read_bytes()
        self._bytes += len(data)
        chunks = self._decoder.feed(data)
        now_s = time.monotonic()
        if chunks:
            if self._gap and not (chunks[0].gap and chunks[0].gap.exact):
                chunks[0] = replace(chunks[0], gap=self._gap)
            self._heard_s = now_s
            self._gap = None
        elif self._kind is not FrameDecoder and 0 < self._heard_s < now_s - SILENCE_S:
            self._gap = self._gap or Gap("the board fell silent")  # only a wide counter could tell
        return chunks

    def _read_bytes(self) -> bytes:
        time.sleep(GATHER_S if self._port else READ_S)
        now_s = time.monotonic()
        try:
            if self._port is None:
                self._port = open_port(self._name, self._baud, READ_S)
                self._decoder = self._kind(self._options)
                self._asked_s = -2 * RESTART_S
                self._heard_s = min(self._heard_s, now_s - 2 * RESTART_S)
            if now_s - max(self._heard_s, self._asked_s) > RESTART_S:
                self._asked_s = now_s
                self._port.write(self._decoder.start)
            data = self._port.read(max(1, self._port.in_waiting))
        except (OSError, InputError):
            self.close()
            self._gap = Gap("the port was lost") if self._bytes else None
            return b""
        with contextlib.suppress(OSError):  # a failure now comes again, and loses nothing
            while (waiting := self._port.in_waiting) and len(data) < 65_536:
                data += self._port.read(waiting)
        return data
