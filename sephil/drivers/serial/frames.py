"""The `sephil` protocol: frames with a counter, a trigger and a CRC. See docs/protocol.md."""

import math
import struct
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Channel, Chunk, Gap, Stream
from sephil.drivers.serial.decoder import Decoder, numbered
from sephil.intake.channels import Amplifier

SYNC = b"\xa5\x5a"
HEAD = struct.Struct("<2scH")  # sync, kind, length of the payload
DATA = struct.Struct("<IB")  # the first sample's number, channels
INFO = struct.Struct("<ff")  # rate in Hz, µV per count
CRC = struct.Struct("<I")
LONGEST_PAYLOAD = 2048
MIDDLE = 2048


def frame(kind: bytes, payload: bytes) -> bytes:
    body = HEAD.pack(SYNC, kind, len(payload)) + payload
    return body + CRC.pack(zlib.crc32(body))


def encode_info(stream: Stream) -> bytes:
    scale = stream.channels[0].uv_per_count or 0
    return frame(b"I", INFO.pack(stream.rate_hz, scale) + ",".join(stream.labels[:-1]).encode())


def encode(samples: NDArray[Any], first: int) -> bytes:
    """`samples` are signed counts, with the trigger code in the last column."""
    words = (samples[:, :-1] + MIDDLE).astype("<u2")
    words[:, 0] |= samples[:, -1].astype("<u2") << 12
    rows = (LONGEST_PAYLOAD - DATA.size) // words[0].nbytes
    return b"".join(
        frame(
            b"D", DATA.pack((first + at) % 2**32, words.shape[1]) + words[at : at + rows].tobytes()
        )
        for at in range(0, len(words), rows)
    )


class FrameDecoder(Decoder):
    start = b"START\n"
    usual_baud = 921_600

    def __init__(self, options: Amplifier) -> None:
        super().__init__(options)
        self._info: tuple[float, float, list[str]] | None = None
        self._channels = self._next = 0

    @staticmethod
    def bytes_per_sample(channels: int) -> float:
        return 2 * channels * (1 + (HEAD.size + DATA.size + CRC.size) / LONGEST_PAYLOAD)

    @property
    def described(self) -> bool:
        return self._started and self._info is not None

    def stream(self) -> Stream | None:
        rate_hz, scale, labels = self._info or (self._options.rate_hz or 0, 0, [])
        if not self._channels or not rate_hz:
            return None
        if self._options.channels not in (None, self._channels, self._channels + 1):
            raise InputError(f"The board sends {self._channels} channels. Leave out --channels.")
        channels = [
            replace(channel, label=label or channel.label, uv_per_count=scale or None)
            for channel, label in zip(numbered(self._channels), labels + [""] * self._channels)
        ]
        return Stream(rate_hz, (*channels, Channel("TRIG", None, "trigger")), dtype="int16")

    def feed(self, data: bytes) -> list[Chunk]:
        buffer = self._buffer + data
        at = 0
        chunks = []
        while 0 <= (at := buffer.find(SYNC, at)) <= len(buffer) - HEAD.size:
            _, kind, length = HEAD.unpack_from(buffer, at)
            end = at + HEAD.size + length
            plausible = length <= LONGEST_PAYLOAD and kind.isupper()
            if plausible and end + CRC.size > len(buffer):
                break
            if not plausible or zlib.crc32(buffer[at:end]) != CRC.unpack_from(buffer, end)[0]:
                at += 1
                continue
            payload = buffer[at + HEAD.size : end]
            if kind == b"I" and length >= INFO.size:
                self._read_info(payload)
            elif kind == b"D" and length > DATA.size:
                chunks += self._read_data(payload)
            buffer = buffer[end + CRC.size :]
            at = 0
        self._buffer = buffer[at:]  # where no sync was found, the last byte
        return chunks

    def _read_info(self, payload: bytes) -> None:
        rate_hz, scale = INFO.unpack_from(payload)
        if math.isfinite(rate_hz + scale):
            self._info = rate_hz, scale, payload[INFO.size :].decode(errors="replace").split(",")

    def _read_data(self, payload: bytes) -> list[Chunk]:
        first, channels = DATA.unpack_from(payload)
        if not channels or (len(payload) - DATA.size) % (2 * channels):
            return []
        words = np.frombuffer(payload, "<u2", offset=DATA.size).reshape(-1, channels)
        if lost := (first - self._next) % 2**32:
            skipped = Gap("frames were lost", lost, exact=True)
            self._gap = skipped if lost < 2**31 else Gap("the board restarted")
        self._channels = channels
        self._next = first + len(words)
        values = (words & 0x0FFF).astype(np.int16) - MIDDLE
        return [self._chunk(np.column_stack([values, (words[:, 0] >> 12).astype(np.int16)]))]
