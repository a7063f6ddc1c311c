"""A case at one moment, live or past. Every presenter prints this record, and works out nothing."""

import math
from dataclasses import replace

from sephil.core.records import Event, EventKind, StimulatorStatus, Stream
from sephil.results.estimate import Trace
from sephil.results.summary import Summary


class Moment(Summary):
    """Each trace's reading, and all else that held then."""

    def __init__(self, stream: Stream, traces: list[Trace], onsets: str = "") -> None:
        super().__init__(stream, traces, onsets)
        self.time_s = 0.0  # since the first sample, outages included
        self.stimulator = StimulatorStatus()
        self.faults: list[str] = []  # those that last
        self.lost_parts: list[str] = []

    @property
    def unacknowledged(self) -> Event | None:
        """The latest alarm or fault, if nobody has acknowledged it. It may be over."""
        latest = self._latest("alarm", "fault", "acknowledge")
        return latest if latest and latest.kind != "acknowledge" else None

    @property
    def is_paused(self) -> bool:
        latest = self._latest("pause", "resume", "continued")
        return latest is not None and latest.kind == "pause"

    def go_stale(self) -> None:
        """It is shown as the present, although no news has come since."""
        self.readings = [
            replace(reading, is_stale=True, time_to_alarm_s=math.nan) for reading in self.readings
        ]

    def _latest(self, *kinds: EventKind) -> Event | None:
        return next((event for event in reversed(self.events) if event.kind in kinds), None)
