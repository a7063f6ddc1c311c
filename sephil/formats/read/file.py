"""What every readable file gives, and the plainest way to be one."""

import bisect
from collections import Counter
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Action, Channel, Chunk, Floats, Gap, Marker, Stream
from sephil.intake.channels import is_counter
from sephil.intake.counter import counts_samples, is_ramp, with_counter

BLOCK_VALUES = 500_000
HEAD_SAMPLES = 5000
LEAST_REPEATS = 3
AHEAD_S = 0.02  # a marker that describes an onset on a trigger line must come before that
CUT_SHORT = "the file is shorter than its header or its markers say, so its end is missing"
# Told the share that is done, by a reader that must go through a whole file before it is open.
PROGRESS: ContextVar[Callable[[float], None]] = ContextVar("progress", default=lambda done: None)


def repeats(markers: list[Marker]) -> bool:
    """Whether any comes often enough to be a stimulus, and not a remark."""
    return max(Counter(marker.label for marker in markers).values(), default=0) >= LEAST_REPEATS


def gaps_in(numbers: NDArray[Any]) -> dict[int, Gap]:
    """From the number that a device gave to each sample."""
    gaps = {}
    for first in range(0, len(numbers), BLOCK_VALUES):
        lost = np.diff(numbers[first : first + BLOCK_VALUES + 1]) - 1
        for at in np.flatnonzero(lost).tolist():
            missing = max(int(lost[at]), -1)
            gaps[first + at + 1] = Gap("the sample numbers skip", missing, missing > 0)
    return gaps


def chosen_stream(path: Path, rates_hz: dict[str, float], name: str | None) -> str:
    """The one that is named, or else the fastest."""
    if not rates_hz or (name and name not in rates_hz):
        raise InputError(
            f"{path} has these streams of samples: {', '.join(rates_hz) or 'none'}. "
            "Choose one with --stream NAME."
        )
    return name or max(rates_hz, key=rates_hz.__getitem__)


def between_samples(values: NDArray[Any], places: Floats, held: bool) -> Floats:
    """Of a slow channel: a trigger keeps its value, and a signal is interpolated."""
    rows = (places + 1e-9).astype(int)
    here, after = (values[each.clip(0, len(values) - 1)].astype(float) for each in (rows, rows + 1))
    return here if held else np.where(places > rows, here + (places - rows) * (after - here), here)


class File(Protocol):
    stream: Stream

    @property
    def samples(self) -> int: ...

    def chunks(self, size: int) -> Iterator[Chunk]:
        """From the start, each of at most about `size` samples."""


@dataclass
class Indexed:
    """A file whose samples can be read by index. `gaps` are keyed by the sample after them."""

    stream: Stream
    samples: int
    read: Callable[[int, int], NDArray[Any]]
    markers: list[Marker] = field(default_factory=list)
    gaps: dict[int, Gap] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    actions: list[Action] = field(default_factory=list)  # beside the notices, at the start
    first_sample: int = 0  # the number that MNE's events give to the first

    def __post_init__(self) -> None:
        """Whatever its name, a column that only counts up is no signal."""
        head = self.read(0, min(self.samples, HEAD_SAMPLES)).astype(float)
        channels = list(self.stream.channels)
        counters = []
        for at, channel in enumerate(channels):
            if channel.kind != "trigger" and is_ramp(head[:, at]):
                channels[at] = Channel(channel.label, None, "other")
                counters += [at] if counts_samples(head[:, at]) else []
            elif is_counter(channel.label) and len(head) > 1 and counts_samples(head[:, at]):
                counters.append(at)
        self.stream = replace(self.stream, channels=tuple(channels))
        self._counters = counters  # all are followed, since a mere row number knows of no loss

    def chunks(self, size: int) -> Iterator[Chunk]:
        chunks = self._cut(size)
        for column in self._counters:
            chunks = with_counter(chunks, column)
        for at, chunk in enumerate(chunks):
            told = () if at else (*(Action("notice", text) for text in self.notices), *self.actions)
            yield replace(chunk, actions=told + chunk.actions) if told else chunk

    def _cut(self, size: int) -> Iterator[Chunk]:
        def due_at(marker: Marker) -> float:
            describes = bool(marker.labels or marker.rejected)
            return marker.sample - describes * (AHEAD_S * self.stream.rate_hz + 1)

        markers = sorted(self.markers, key=due_at)
        block = max(1, BLOCK_VALUES // len(self.stream.channels) // size) * size
        given = 0
        for first in range(0, self.samples, block):
            end = min(first + block, self.samples)
            samples = self.read(first, end)
            cuts = sorted({*range(first, end, size), *(at for at in self.gaps if first < at < end)})
            for start, stop in zip(cuts, [*cuts[1:], end]):
                due = bisect.bisect_left(markers, stop, key=due_at)
                due = len(markers) if stop == self.samples else due
                part = samples[start - first : stop - first]
                yield Chunk(part, tuple(markers[given:due]), self.gaps.get(start))
                given = due
