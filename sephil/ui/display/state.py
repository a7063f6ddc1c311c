"""What the display shows, kept up by the analysis and copied for each frame."""

import copy
import threading
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Chunk, Event, StimulatorStatus, Stream
from sephil.core.settings import Settings
from sephil.results.estimate import Trace
from sephil.results.records import Reading, Record, State
from sephil.results.summary import Summary
from sephil.storage.identity import LostPart
from sephil.sync.montage import Montage

TREND_S = 900
WATERFALL_S = 5
WATERFALL_ROWS = 40
RAW_S = 1.0


class Point(NamedTuple):
    time_s: float
    amplitude_change: float
    latency_change: float
    state: State


class DisplayState(Summary):
    def __init__(
        self, stream: Stream, traces: list[Trace], onsets: str, settings: Settings, montage: Montage
    ) -> None:
        super().__init__(stream, traces, onsets)
        self.settings, self.montage = settings, montage
        self.stimulator = StimulatorStatus()
        self.faults: list[str] = []  # those that last at this moment
        self.lost_parts: list[LostPart] = []
        self._latest = (0, 0.0)  # the sample and the time of the latest record
        self.trends: list[deque[Point]] = [deque(maxlen=TREND_S) for _ in traces]
        self.waterfalls: list[deque[Reading]] = [deque(maxlen=WATERFALL_ROWS) for _ in traces]
        self.unacknowledged: Event | None = None
        self.paused = False
        self.scales_uv = [1.0] * len(traces)  # set for each frame
        self._raw: deque[NDArray[Any]] = deque([stream.no_samples()])
        self._held = 0
        self._lock = threading.Lock()

    @property
    def time_s(self) -> float:
        """Since the first sample, outages included."""
        sample, time_s = self._latest
        return time_s + max(self.samples - sample, 0) / self.stream.rate_hz

    @property
    def raw(self) -> NDArray[Any]:
        """The last second."""
        return np.concatenate(self._raw)[-round(RAW_S * self.stream.rate_hz) :]

    def add_chunk(self, chunk: Chunk) -> None:
        samples = chunk.samples
        with self._lock:
            super().add_chunk(chunk)
            self._raw.append(samples)
            self._held += len(samples)
            while self._held - len(self._raw[0]) >= RAW_S * self.stream.rate_hz:
                self._held -= len(self._raw.popleft())

    def add(self, records: Iterable[Record]) -> None:
        records = list(records)
        with self._lock:
            super().add(records)
            for record in records:
                if isinstance(record, Reading) and record.sample >= self._latest[0]:
                    self._latest = record.sample, record.time_s
                if isinstance(record, Reading):
                    self._follow(record)
                elif isinstance(record, Event):
                    self._notice(record)

    def snapshot(self) -> Self:
        with self._lock:
            shown = copy.copy(self)
            for name in (
                "readings",
                "baselines",
                "all_baselines",
                "events",
                "rejections",
                "_raw",
                "_in_force",
            ):
                setattr(shown, name, getattr(self, name).copy())
            shown.trends = [trend.copy() for trend in self.trends]
            shown.waterfalls = [rows.copy() for rows in self.waterfalls]
        return shown

    def _follow(self, reading: Reading) -> None:
        time_s, trend, rows = (
            reading.time_s,
            self.trends[reading.trace],
            self.waterfalls[reading.trace],
        )
        if not trend or time_s - trend[-1].time_s >= 1 or reading.state != trend[-1].state:
            trend.append(
                Point(time_s, reading.amplitude_change, reading.latency_change, reading.state)
            )
        if time_s // WATERFALL_S > (rows[-1].time_s // WATERFALL_S if rows else 0):
            rows.append(reading)

    def _notice(self, event: Event) -> None:
        if event.kind in ("alarm", "fault"):
            self.unacknowledged = event
        elif event.kind == "acknowledge":
            self.unacknowledged = None
        elif event.kind in ("pause", "resume"):
            self.paused = event.kind == "pause"
