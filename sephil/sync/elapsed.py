"""The time since the first sample, which goes on while samples are lost or do not come."""

from sephil.core.records import Event, EventKind, Gap, Stream
from sephil.results.estimate import Trace


class Clock:
    """It is told of outages by gaps and actions, so a replay keeps the same time."""

    def __init__(self, stream: Stream, start_s: float = 0.0) -> None:
        self._stream, self.start_s = stream, start_s
        self._lost_s, self._waited_s = start_s, 0.0

    def time_s(self, samples: int) -> float:
        return samples / self._stream.rate_hz + self._lost_s + self._waited_s

    def wait(self, waited_s: float) -> None:
        self._waited_s = waited_s or self._waited_s

    def skip(self, now: int, gap: Gap) -> Event:
        """Count the time of a gap. Its event bears the time at which it began."""
        lost_s = gap.missing / self._stream.rate_hz if gap.missing >= 0 else self._waited_s
        count = f"{'' if gap.exact else 'about '}{gap.missing}"
        text = f"{gap.reason}: {'an unknown number of' if gap.missing < 0 else count} samples lost"
        self._waited_s = 0.0
        event = self.event(now, "gap", text)
        self._lost_s += lost_s
        return event

    def resume(self, now: int) -> None:
        """Samples have come. Unless they are the first, or follow a gap, they were only late."""
        self._lost_s += 0.0 if now else self._waited_s
        self._waited_s = 0.0

    def event(self, now: int, kind: EventKind, text: str, trace: Trace | None = None) -> Event:
        """An event decided when `now` samples had come."""
        last = max(now - 1, 0)
        time_s = self.time_s(last)
        site, channel = (trace.site, trace.channel) if trace else ("", "")
        return Event(sample=last, time_s=time_s, kind=kind, text=text, site=site, channel=channel)
