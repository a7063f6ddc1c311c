"""What the terminal shows: a moment, with what led up to it."""

import copy
import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Chunk, Stream
from sephil.core.settings import Settings
from sephil.results.estimate import Trace
from sephil.results.moment import Moment
from sephil.results.records import Reading, Record
from sephil.results.trend import Trend
from sephil.sync.montage import Montage

WATERFALL_S, WATERFALL_ROWS = 5, 40
RAW_S = 1.0
COPIED = "readings", "baselines", "all_baselines", "events", "rejections", "_in_force"


class DisplayState(Moment):
    def __init__(
        self, stream: Stream, traces: list[Trace], onsets: str, settings: Settings, montage: Montage
    ) -> None:
        super().__init__(stream, traces, onsets)
        self.settings, self.montage = settings, montage
        self.trend_of: Callable[[int], Trend] = lambda at: Trend()
        self.waterfall_of: Callable[[int], list[Reading]] = lambda at: []
        self.raw = stream.no_samples()  # the last second
        self.scales_uv = [1.0] * len(traces)  # set for each frame


class LiveState(DisplayState):
    """The analysis keeps it up, and each frame shows a `snapshot`."""

    def __init__(
        self, stream: Stream, traces: list[Trace], onsets: str, settings: Settings, montage: Montage
    ) -> None:
        super().__init__(stream, traces, onsets, settings, montage)
        self._trends = [Trend() for _ in traces]
        self._waterfalls = [deque[Reading](maxlen=WATERFALL_ROWS) for _ in traces]
        self._chunks: deque[NDArray[Any]] = deque([stream.no_samples()])
        self._held, self._lock = 0, threading.Lock()

    def add_chunk(self, chunk: Chunk) -> None:
        with self._lock:
            super().add_chunk(chunk)
            self._chunks.append(chunk.samples)
            self._held += len(chunk.samples)
            while self._held - len(self._chunks[0]) >= RAW_S * self.stream.rate_hz:
                self._held -= len(self._chunks.popleft())

    def add(self, records: Iterable[Record]) -> None:
        records = list(records)
        with self._lock:
            super().add(records)
            for record in records:
                if isinstance(record, Reading):
                    self._follow(record)

    def snapshot(self) -> Self:
        with self._lock:
            shown, chunks = copy.copy(self), list(self._chunks)
            for name in COPIED:
                setattr(shown, name, getattr(self, name).copy())
            shown.waterfall_of = [list(rows) for rows in self._waterfalls].__getitem__
        shown.trend_of = self._trends.__getitem__
        shown.raw = np.concatenate(chunks)[-round(RAW_S * self.stream.rate_hz) :]
        latest = max(shown.readings, key=lambda reading: reading.time_s)
        shown.time_s = latest.time_s + max(shown.samples - latest.sample, 0) / self.stream.rate_hz
        return shown

    def _follow(self, reading: Reading) -> None:
        time_s, rows = reading.time_s, self._waterfalls[reading.trace]
        state = "uncertain" if reading.uncertain else reading.state
        changes = reading.amplitude_change, reading.latency_change
        self._trends[reading.trace].add(time_s, *changes, state)
        if time_s // WATERFALL_S > (rows[-1].time_s // WATERFALL_S if rows else 0):
            rows.append(reading)
