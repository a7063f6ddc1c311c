"""What the terminal shows: a moment, with what led up to it."""

import copy
import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Chunk, Stream
from sephil.core.settings import Settings
from sephil.results.changes import Trend
from sephil.results.estimate import Trace
from sephil.results.moment import Moment
from sephil.results.records import Reading, Record
from sephil.sync.montage import Montage

WATERFALL_S = 5
WATERFALL_ROWS = 40
RAW_S = 1.0
COPIED = "readings", "baselines", "all_baselines", "events", "rejections", "_in_force"

VIEWS = ("waveforms", "trends", "waterfall", "raw", "events")
Keys = dict[str, tuple[str, str]]  # each key: its short name, and what it does
SHARED_KEYS: Keys = {
    "v": ("view", f"next view, or 1 to 5: {', '.join(VIEWS)}"),
    "m": ("", "more: the next page of traces, channels or events"),
    "i": ("", "draw negative up, or positive up again"),
    "w": ("", "show or hide the plain average of the same sweeps"),
    "?": ("help", "show or hide this help"),
    "q": ("quit", "quit"),
}


class DisplayState(Moment):
    def __init__(
        self, stream: Stream, traces: list[Trace], onsets: str, settings: Settings, montage: Montage
    ) -> None:
        super().__init__(stream, traces, onsets)
        self.settings = settings
        self.montage = montage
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
        self._held = 0
        self._lock = threading.Lock()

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
            shown = copy.copy(self)
            chunks = list(self._chunks)
            for name in COPIED:
                setattr(shown, name, getattr(self, name).copy())
            shown.waterfall_of = [list(rows) for rows in self._waterfalls].__getitem__
        shown.trend_of = self._trends.__getitem__
        shown.raw = np.concatenate(chunks)[-round(RAW_S * self.stream.rate_hz) :]
        latest = max(shown.readings, key=lambda reading: reading.time_s)
        shown.time_s = latest.time_s + max(shown.samples - latest.sample, 0) / self.stream.rate_hz
        return shown

    def _follow(self, reading: Reading) -> None:
        time_s = reading.time_s
        rows = self._waterfalls[reading.trace]
        state = "uncertain" if reading.uncertain else reading.state
        changes = reading.amplitude_change, reading.latency_change
        self._trends[reading.trace].add(time_s, *changes, state)
        if time_s // WATERFALL_S > (rows[-1].time_s // WATERFALL_S if rows else 0):
            rows.append(reading)


@dataclass
class Viewer:
    title: str
    keys: Keys
    view: int = 0
    page: int = 0
    helping: bool = False
    negative_up: bool = False
    with_average: bool = False
    prompt: str = ""
    rings: bool = False  # until an alarm or a fault is acknowledged
    warnings: list[str] = field(default_factory=list)
    address: str = ""  # of the view in the browser, if one is being served
    cursor: tuple[int, float] | None = None  # a trace that is shown alone, and a latency in it

    def handle(self, key: str) -> bool:
        """The keys that live and review share."""
        if key in ("v", "\t") or key in set("12345"):
            self.view = int(key) - 1 if key.isdigit() else (self.view + 1) % len(VIEWS)
            self.page = 0
            self.helping = False
        elif key == "m":
            self.page += 1
        elif key == "i":
            self.negative_up = not self.negative_up
        elif key == "w":
            self.with_average = not self.with_average
        elif key in ("?", "h") or (key == "escape" and self.helping):
            self.helping = not self.helping
        else:
            return False
        return True

    def span(self, top: float) -> tuple[float, float]:
        """The values at the bottom and the top of a waveform's plot."""
        return (top, -top) if self.negative_up else (-top, top)
