"""Backyard Brains' SpikerBox: seven bits a byte, with the top bit set where a frame begins."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Channel, Chunk, Stream
from sephil.core.settings import Settings
from sephil.drivers.serial.decoder import CORRUPT, Decoder, numbered
from sephil.intake.channels import Amplifier

OPEN = b"\xff\xff\x01\x01\x80\xff"
CLOSE = b"\xff\xff\x01\x01\x81\xff"
LONGEST_MESSAGE = 256
BITS = 14
HOLDOFF_S = 0.2  # after an event, for which the box ignores the same input
FASTEST_HZ = 4.7


def holdoff_warning(settings: Settings) -> str:
    shortest_s = 1 / settings.stimulus_hz - 2 * settings.jitter_ms / 1e3
    if settings.trigger in ("artifact", "clock") or shortest_s > 1.03 * HOLDOFF_S:
        return ""
    return (
        f"a SpikerBox ignores an input for {HOLDOFF_S * 1e3:.0f} ms after each event, so it will "
        f"miss every other stimulus; use {FASTEST_HZ} Hz or less, or --trigger artifact"
    )


def encode(samples: NDArray[Any], first: int) -> bytes:
    """`samples` are signed counts, with the trigger code in the last column."""
    values = samples[:, :-1].astype(int) + 2 ** (BITS - 1)
    frames = (
        np.stack([values >> 7, values & 0x7F], axis=2).astype(np.uint8).reshape(len(values), -1)
    )
    frames[:, 0] |= 0x80
    return b"".join(
        (OPEN + b"EVNT:%d;" % code + CLOSE if code else b"") + row.tobytes()
        for row, code in zip(frames, samples[:, -1].tolist())
    )


class SpikerBoxDecoder(Decoder):
    """An EVNT message becomes a code in a last channel, TRIG, at the frame that it came in."""

    stop = b"h:;"
    usual_baud = 230_400
    needs = ("channels", "rate_hz")

    def __init__(self, options: Amplifier) -> None:
        super().__init__(options)
        self._size = 2 * (options.channels or 0)
        self.start = b"start:;c:%d;" % (self._size // 2)  # a shield begins with one channel
        # A frame counts once the next one begins, which shows that it has the right length.
        self._run = re.compile(
            rb"(?:[\x80-\xff][\x00-\x7f]{%d}(?=[\x80-\xff]))+" % (self._size - 1)
        )
        self._frames = b""
        self._events: list[tuple[int, int]] = []  # place in `_frames`, code

    @staticmethod
    def bytes_per_sample(channels: int) -> float:
        return 2 * channels

    def stream(self) -> Stream:
        channels = numbered(self._size // 2, 2 ** ((self._options.bits or BITS) - 1))
        return Stream(
            self._options.rate_hz or 0, (*channels, Channel("TRIG", None, "trigger")), dtype="int16"
        )

    def feed(self, data: bytes) -> list[Chunk]:
        self._take_out_messages(self._buffer + data)
        chunks = []
        done = 0
        for run in self._run.finditer(self._frames):
            if run.start() > done:
                self._gap = CORRUPT
            pairs = np.frombuffer(run[0], np.uint8).astype(np.int16).reshape(-1, self._size // 2, 2)
            values = (pairs[..., 0] & 0x7F) << 7 | pairs[..., 1]
            samples = np.column_stack([values, np.zeros(len(values), np.int16)])
            for place, code in self._events:
                if run.start() <= place < run.end():
                    samples[(place - run.start()) // self._size, -1] = code
            chunks.append(self._chunk(samples))
            done = run.end()
        if len(self._frames) - done > self._size:
            done = len(self._frames) - self._size
            self._gap = CORRUPT
        self._frames = self._frames[done:]
        self._events = [(place - done, code) for place, code in self._events if place >= done]
        return chunks

    def _take_out_messages(self, buffer: bytes) -> None:
        while (start := buffer.find(OPEN)) >= 0:
            self._frames = self._frames + buffer[:start]
            buffer = buffer[start:]
            end = buffer.find(CLOSE, len(OPEN), LONGEST_MESSAGE)
            message = buffer[len(OPEN) : end]
            if end >= 0 and message.isascii():
                codes = re.findall(rb"EVNT:(\d{1,4});", message)
                self._events += [(len(self._frames), int(code)) for code in codes]
                buffer = buffer[end + len(CLOSE) :]
            elif end >= 0 or len(buffer) >= LONGEST_MESSAGE:
                self._frames, buffer = self._frames + b"\xff\xff", buffer[len(OPEN) :]  # no frame
            else:
                self._buffer = buffer
                return
        held = next(size for size in range(len(OPEN) - 1, -1, -1) if buffer.endswith(OPEN[:size]))
        self._frames = self._frames + buffer[: len(buffer) - held]
        self._buffer = buffer[len(buffer) - held :]
