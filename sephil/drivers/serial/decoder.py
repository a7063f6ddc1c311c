"""What the protocols share; and the plainest: lines such as "512,498" or "a:512 b:498"."""

import math
import re
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Channel, Chunk, Gap, Stream
from sephil.intake.channels import Amplifier

CORRUPT = Gap("corrupt bytes")

LONGEST_LINE = 16_384
NAME = re.compile(rb"[A-Za-z_][\w'-]*[:=]")
SEPARATORS = bytes.maketrans(b",;", b"  ")


class Decoder(ABC):
    """Bytes in, chunks out. However the bytes are split, samples and gaps are the same."""

    start = stop = b""  # what the host sends to begin and to end
    usual_baud: ClassVar[int]
    needs: ClassVar[tuple[str, ...]] = ()  # options that the bytes cannot replace

    def __init__(self, options: Amplifier) -> None:
        missing = [key for key in self.needs if getattr(options, key) is None]
        if missing:
            flags = " and ".join(f"--{key.removesuffix('_hz')}" for key in missing)
            raise InputError(
                f"The {options.protocol} protocol does not state its format. Give {flags}."
            )
        self._options = options
        self._buffer = b""
        self._gap: Gap | None = None
        self._started = False

    @abstractmethod
    def feed(self, data: bytes) -> list[Chunk]: ...

    @abstractmethod
    def stream(self) -> Stream | None:
        """The format, as far as the options and the bytes so far give it."""

    @staticmethod
    @abstractmethod
    def bytes_per_sample(channels: int) -> float:
        """The least that one sample of all channels takes."""

    @property
    def described(self) -> bool:
        """False while the board may still say more about its format."""
        return self._started

    def _chunk(self, samples: NDArray[Any]) -> Chunk:
        """Whatever was wrong before the first sample is no gap."""
        gap = self._gap if self._started else None
        self._gap = None
        self._started = True
        return Chunk(samples, gap=gap)


def numbered(count: int, zero_count: float = 0.0) -> tuple[Channel, ...]:
    return tuple(Channel(f"CH{at}", None, zero_count=zero_count) for at in range(1, count + 1))


def encode_lines(samples: NDArray[Any], first: int) -> bytes:
    lines = "".join(",".join(map(str, row)) + "\r\n" for row in samples.tolist())
    return (lines if first else "\r\n" + lines).encode()


class LineDecoder(Decoder):
    usual_baud = 115_200
    needs = ("channels", "rate_hz")

    def __init__(self, options: Amplifier) -> None:
        super().__init__(options)
        self._buffer = b"?"  # the first line may have lost its start

    @staticmethod
    def bytes_per_sample(channels: int) -> float:
        return 4 * channels + 1

    def stream(self) -> Stream:
        return Stream(self._options.rate_hz or 0, numbered(self._options.channels or 0))

    def feed(self, data: bytes) -> list[Chunk]:
        *lines, rest = (self._buffer + data).split(b"\n")
        self._buffer = rest[:LONGEST_LINE]
        chunks: list[Chunk] = []
        rows: list[list[float]] = []
        for line in lines:
            if row := self._numbers(line):
                rows.append(row)
            elif len(line) >= LONGEST_LINE or line.strip():
                chunks += [self._chunk(np.array(rows))] if rows else []
                rows = []
                self._gap = CORRUPT
        return [*chunks, self._chunk(np.array(rows))] if rows else chunks

    def _numbers(self, line: bytes) -> list[float]:
        plain = NAME.sub(b" ", line) if b":" in line or b"=" in line else line
        try:
            row = [float(cell) for cell in plain.translate(SEPARATORS).split()]
        except ValueError:
            return []
        whole = len(row) == self._options.channels and len(line) < LONGEST_LINE
        return row if whole and math.isfinite(sum(row)) else []
