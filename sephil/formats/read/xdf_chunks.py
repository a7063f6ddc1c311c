"""The chunks of an XDF file, read one at a time so that memory stays flat."""

import gzip
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from sephil.core.errors import InputError
from sephil.core.kernel import kernel
from sephil.core.records import Floats
from sephil.formats.read.file import PROGRESS
from sephil.intake.timeline import RESET_S

HEADER, SAMPLES, CLOCK_OFFSET = 2, 3, 4
DTYPES = {"float32": "<f4", "double64": "<f8", **{f"int{8 * n}": f"<i{n}" for n in (1, 2, 4, 8)}}
MOST_CHUNK_BYTES = 2_000_000_000
READ_BYTES = 4_000_000


@dataclass
class XdfStream:
    number: int
    info: ElementTree.Element
    places: list[tuple[int, int, int]] = field(default_factory=list)  # start, bytes, samples
    offsets: list[tuple[float, float]] = field(default_factory=list)  # when, and by how much

    def text(self, key: str) -> str:
        return self.info.findtext(key, "").strip()

    @property
    def samples(self) -> int:
        return sum(count for *_, count in self.places)

    @property
    def rate_hz(self) -> float:
        return float(self.text("nominal_srate") or 0)


class RecorderClock:
    """Turns one stream's stamps, given in order, into the time of the recording computer."""

    def __init__(self, stream: XdfStream) -> None:
        measured = np.array(stream.offsets or [(0.0, 0.0)])
        # A sender that restarts has another clock. Single offsets can be far out.
        self._clocks = [
            (part[:, 0], median_filter(part[:, 1], 5, mode="mirror"))
            for part in np.split(measured, 1 + np.flatnonzero(np.diff(measured[:, 0]) < -RESET_S))
        ]
        self._resets, self._last_s = 0, -np.inf

    def __call__(self, stamps: Floats) -> Floats:
        resets = self._resets + np.cumsum(np.diff(stamps, prepend=self._last_s) < -RESET_S)
        self._resets, self._last_s, times = resets[-1], stamps[-1], stamps.copy()
        for number in range(resets[0], resets[-1] + 1):
            own, clock = resets == number, self._clocks[min(number, len(self._clocks) - 1)]
            times[own] += np.interp(stamps[own], *clock)
        return times


def _opened(path: Path) -> BinaryIO:
    packed = path.name.lower().endswith(("z", ".gz"))
    return gzip.open(path) if packed else path.open("rb")  # type: ignore[return-value]


def _length(file: BinaryIO) -> int:
    size = file.read(1)
    if size not in (b"\x01", b"\x04", b"\x08"):
        raise EOFError
    return int.from_bytes(file.read(size[0]), "little")


def index(path: Path) -> tuple[list[XdfStream], bool]:
    """The streams, and whether the file was whole. A cut one is read up to its last whole chunk."""
    streams: dict[int, XdfStream] = {}
    with _opened(path) as file:
        if file.read(4) != b"XDF:":
            raise InputError(
                f"Cannot read {path} as XDF: it does not begin as one. Check its name."
            )
        try:
            while file.peek(1):  # type: ignore[attr-defined]
                length = _length(file)
                end, (tag, number) = file.tell() + length, struct.unpack("<HI", file.read(6))
                if not 6 <= length <= MOST_CHUNK_BYTES:
                    raise EOFError
                if tag == HEADER:
                    xml = file.read(length - 6).decode(errors="replace")
                    streams[number] = XdfStream(number, ElementTree.fromstring(xml))
                elif tag == CLOCK_OFFSET:
                    streams[number].offsets.append(struct.unpack("<dd", file.read(16)))
                count, start = (_length(file), file.tell()) if tag == SAMPLES else (0, 0)
                file.seek(end - 1)
                if not file.read(1):
                    raise EOFError
                if count:
                    streams[number].places.append((start, end - start, count))
                    PROGRESS.get()(min(end / path.stat().st_size, 1))
        except (EOFError, KeyError, struct.error, ElementTree.ParseError):
            return list(streams.values()), False
    return list(streams.values()), True


def read_samples(path: Path, stream: XdfStream) -> Iterator[tuple[NDArray[Any], Floats]]:
    """Samples and their stamps; a sample without one follows the last by a period."""
    kind, last_s = np.dtype(DTYPES[stream.text("channel_format")]), 0.0
    clock = RecorderClock(stream)
    row_bytes = kind.itemsize * int(stream.text("channel_count"))
    with _opened(path) as file:
        for start, length, count in stream.places:
            end = start + length
            while count:
                file.seek(start)
                data = np.frombuffer(file.read(min(end - start, READ_BYTES)), np.uint8)
                rows, stamps, used = _unpack(data, count, row_bytes, last_s, 1 / stream.rate_hz)
                if not len(stamps):
                    raise InputError(f"{path} is damaged at byte {start}. Copy it again.")
                start, count, last_s = start + used, count - len(stamps), stamps[-1]
                yield rows.view(kind), clock(stamps)


@kernel
def _unpack(
    data: NDArray[np.uint8], count: int, row_bytes: int, last_s: float, period_s: float
) -> tuple[NDArray[np.uint8], Floats, int]:
    count = min(count, len(data) // (row_bytes + 1))
    rows, stamps = np.empty((count, row_bytes), np.uint8), np.empty(count)
    stamp_bytes, at = stamps.view(np.uint8), 0
    for n in range(count):
        size = data[at] if at < len(data) else 1
        if (size != 0 and size != 8) or at + 1 + size + row_bytes > len(data):
            return rows[:n], stamps[:n], at
        stamps[n] = last_s + period_s
        for k in range(size):
            stamp_bytes[8 * n + k] = data[at + 1 + k]
        at, last_s = at + 1 + size, stamps[n]
        for k in range(row_bytes):
            rows[n, k] = data[at + k]
        at += row_bytes
    return rows, stamps, at
