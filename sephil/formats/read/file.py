"""What every readable file gives, and the plainest way to be one."""

import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray

from sephil.core.records import Chunk, Gap, Marker, Stream

BLOCK_VALUES = 1_000_000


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

    def chunks(self, size: int) -> Iterator[Chunk]:
        markers = sorted(self.markers, key=lambda marker: marker.sample)
        block, given = max(1, BLOCK_VALUES // len(self.stream.channels) // size) * size, 0
        for first in range(0, self.samples, block):
            end = min(first + block, self.samples)
            samples = self.read(first, end)
            cuts = sorted({*range(first, end, size), *(at for at in self.gaps if first < at < end)})
            for start, stop in zip(cuts, [*cuts[1:], end]):
                due = bisect.bisect_left(markers, stop, key=lambda marker: marker.sample)
                due = len(markers) if stop == self.samples else due
                part = samples[start - first : stop - first]
                yield Chunk(part, tuple(markers[given:due]), self.gaps.get(start))
                given = due
