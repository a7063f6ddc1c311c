"""Upside Down Labs' Chords: C7 7C, a counter, big-endian values, 01."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Chunk, Gap, Stream
from sephil.drivers.serial.decoder import CORRUPT, Decoder, numbered
from sephil.intake.channels import Amplifier

SYNC = b"\xc7\x7c"
END = 0x01
CONFIRMING = 3  # packets in a row; there is no checksum, and values can look like a header
BITS = 12


def encode(samples: NDArray[Any], first: int) -> bytes:
    """`samples` are signed counts."""
    packets = np.empty((len(samples), 2 * samples.shape[1] + 4), np.uint8)
    packets[:, :2] = list(SYNC)
    packets[:, -1] = END
    packets[:, 2] = (first + np.arange(len(samples))) % 256
    packets[:, 3:-1] = np.ascontiguousarray(samples + 2 ** (BITS - 1), ">u2").view(np.uint8)
    return packets.tobytes()


class ChordsDecoder(Decoder):
    start = b"START\n"
    stop = b"STOP\n"
    usual_baud = 230_400
    needs = ("channels", "rate_hz")

    def __init__(self, options: Amplifier) -> None:
        super().__init__(options)
        self._channels = options.channels or 0
        self._size = int(self.bytes_per_sample(self._channels))
        self._next = 0
        self._locked = False

    @staticmethod
    def bytes_per_sample(channels: int) -> float:
        return 2 * channels + 4

    def stream(self) -> Stream:
        channels = numbered(self._channels, 2 ** ((self._options.bits or BITS) - 1))
        return Stream(self._options.rate_hz or 0, channels, dtype="int32")

    def feed(self, data: bytes) -> list[Chunk]:
        buffer = self._buffer + data
        chunks = []
        while len(buffer) >= self._size * (1 if self._locked else CONFIRMING):
            count = len(buffer) // self._size
            packets = np.frombuffer(buffer, np.uint8, count * self._size).reshape(count, -1)
            first = self._next if self._locked else buffer[2]
            good = (packets[:, :2] == list(SYNC)).all(axis=1) & (packets[:, -1] == END)
            good &= packets[:, 2] == (first + np.arange(count)) % 256
            run = count if good.all() else int(good.argmin())
            if run >= (1 if self._locked else CONFIRMING):
                if lost := (first - self._next) % 256:
                    self._gap = Gap("packets were lost", lost)  # or 256 more, and so on
                chunks.append(self._chunk(packets[:run, 3:-1].copy().view(">u2").astype(np.int32)))
                buffer = buffer[run * self._size :]
                self._next = first + run
                self._locked = True
            elif self._locked:
                self._locked = False
                self._gap = CORRUPT
            else:
                buffer = buffer[buffer.find(SYNC, 1) :]  # where there is none, the last byte
        self._buffer = buffer
        return chunks
