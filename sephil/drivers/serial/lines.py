"""Lines of numbers, as an Arduino prints them: "512,498", "512 498" or "a:512 b:498"."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Chunk, Stream
from sephil.drivers.serial.decoder import CORRUPT, Decoder, numbered
from sephil.intake.options import Amplifier

LONGEST_LINE = 16_384
NAME = re.compile(rb"[A-Za-z_][\w'-]*[:=]")
SEPARATORS = bytes.maketrans(b",;", b"  ")


def encode(samples: NDArray[Any], first: int) -> bytes:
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
                rows, self._gap = [], CORRUPT
        return [*chunks, self._chunk(np.array(rows))] if rows else chunks

    def _numbers(self, line: bytes) -> list[float]:
        plain = NAME.sub(b" ", line) if b":" in line or b"=" in line else line
        try:
            row = [float(cell) for cell in plain.translate(SEPARATORS).split()]
        except ValueError:
            return []
        whole = len(row) == self._options.channels and len(line) < LONGEST_LINE
        return row if whole and math.isfinite(sum(row)) else []
