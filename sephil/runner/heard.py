"""The samples that a script's block may still need, as a file."""

import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sephil.core.records import Chunk, Marker
from sephil.sync.table import Chunks


class Heard:
    """Outside a block, it keeps only the last `kept` samples."""

    def __init__(self) -> None:
        self._chunks: deque[tuple[int, Chunk]] = deque()
        self._lock = threading.Lock()
        self._earlier: list[Marker] = []  # the latest marker of the chunks that were let go
        self.end, self.kept = 0, 1_000_000
        self.block_start: int | None = None

    def add(self, chunk: Chunk) -> None:
        with self._lock:
            self._chunks.append((self.end, replace(chunk, samples=np.array(chunk.samples))))
            self.end += len(chunk.samples)
            needed_from = (self.end if self.block_start is None else self.block_start) - self.kept
            while len(self._chunks) > 1 and self._chunks[1][0] <= needed_from:
                self._earlier = [*self._earlier, *self._chunks.popleft()[1].markers][-1:]

    def stretch(self) -> tuple[int, Chunks]:
        """The run's sample at which it begins, and its chunks, which count from there."""
        with self._lock:
            held, earlier = list(self._chunks), tuple(self._earlier)
        first, runs = held[0][0], list[list[Chunk]]()
        for _, chunk in held:
            if not runs or chunk.gap or chunk.actions:
                runs.append([])
            runs[-1].append(chunk)

        def chunks(size: int) -> Iterator[Chunk]:
            for run in runs:
                markers = [*earlier * (run is runs[0]), *(m for each in run for m in each.markers)]
                moved = tuple(replace(each, sample=each.sample - first) for each in markers)
                samples = np.concatenate([each.samples for each in run])
                yield replace(run[0], samples=samples, markers=moved)

        return first, chunks
