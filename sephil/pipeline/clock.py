"""The time since the first sample, which goes on while samples are lost or do not come."""

from sephil.core.records import Event, EventKind, Gap, Stream, Trace


class Clock:
    """It is told of outages by gaps and actions, so a replay keeps the same time."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._lost_s = self._waited_s = 0.0

    def time_s(self, samples: int) -> float:
        return samples / self._stream.rate_hz + self._lost_s + self._waited_s

    def wait(self, waited_s: float) -> None:
        self._waited_s = max(self._waited_s, waited_s)

    def skip(self, gap: Gap) -> None:
        missing_s = gap.missing / self._stream.rate_hz
        self._lost_s += missing_s if gap.exact else max(missing_s, self._waited_s)
        self._waited_s = 0.0

    def resume(self) -> None:
        """Samples have come. If no gap came with them, they were only late."""
        self._waited_s = 0.0

    def event(self, now: int, kind: EventKind, text: str, trace: Trace | None = None) -> Event:
        """An event decided when `now` samples had come."""
        last = max(now - 1, 0)
        time_s = self.time_s(last)
        site, channel = (trace.site, trace.channel) if trace else ("", "")
        return Event(last, time_s, kind, text, site, channel, self._stream.time_of_day(time_s))
