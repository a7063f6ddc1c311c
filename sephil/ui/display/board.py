"""What the display shows, kept up by the analysis and copied for each frame."""

import copy
import threading
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Event, Reading, Record, State, Stream, Trace
from sephil.core.settings import Settings
from sephil.core.summary import Summary

TREND_S = 900
WATERFALL_S = 5
WATERFALL_ROWS = 40
RAW_S = 1.0


class Point(NamedTuple):
    time_s: float
    amplitude_change: float
    latency_change: float
    state: State


class Board(Summary):
    def __init__(
        self, stream: Stream, traces: list[Trace], settings: Settings, analysed: list[str]
    ) -> None:
        super().__init__(stream, traces)
        self.settings, self.analysed = settings, analysed
        self.trends: list[deque[Point]] = [deque(maxlen=TREND_S) for _ in traces]
        self.waterfalls: list[deque[Reading]] = [deque(maxlen=WATERFALL_ROWS) for _ in traces]
        self.unacknowledged: Event | None = None
        self.paused = False
        self._raw: deque[NDArray[Any]] = deque([stream.no_samples()])
        self._held = 0
        self._lock = threading.Lock()

    @property
    def time_s(self) -> float:
        return self.samples / self.stream.rate_hz

    @property
    def raw(self) -> NDArray[Any]:
        """The last second."""
        return np.concatenate(self._raw)[-round(RAW_S * self.stream.rate_hz) :]

    def add_samples(self, samples: NDArray[Any]) -> None:
        with self._lock:
            super().add_samples(samples)
            self._raw.append(samples)
            self._held += len(samples)
            while self._held - len(self._raw[0]) >= RAW_S * self.stream.rate_hz:
                self._held -= len(self._raw.popleft())

    def add(self, records: Iterable[Record]) -> None:
        records = list(records)
        with self._lock:
            super().add(records)
            for record in records:
                if isinstance(record, Reading):
                    self._follow(record)
                elif isinstance(record, Event):
                    self._notice(record)

    def snapshot(self) -> Self:
        with self._lock:
            board = copy.copy(self)
            for name in ("readings", "baselines", "events", "rejections", "_raw"):
                setattr(board, name, getattr(self, name).copy())
            board.trends = [trend.copy() for trend in self.trends]
            board.waterfalls = [rows.copy() for rows in self.waterfalls]
        return board

    def _follow(self, reading: Reading) -> None:
        rate_hz, trend, rows = (
            self.stream.rate_hz,
            self.trends[reading.trace],
            self.waterfalls[reading.trace],
        )
        time_s = reading.sample / rate_hz
        if not trend or time_s - trend[-1].time_s >= 1 or reading.state != trend[-1].state:
            trend.append(
                Point(time_s, reading.amplitude_change, reading.latency_change, reading.state)
            )
        if time_s // WATERFALL_S > (rows[-1].sample / rate_hz // WATERFALL_S if rows else 0):
            rows.append(reading)

    def _notice(self, event: Event) -> None:
        if event.kind in ("alarm", "fault"):
            self.unacknowledged = event
        elif event.kind == "acknowledge":
            self.unacknowledged = None
        elif event.kind in ("pause", "resume"):
            self.paused = event.kind == "pause"
