"""One trace: its estimate, its baseline and its state, kept in step."""

import math

from sephil.core.records import Baseline, Estimate, Event, Floats, Reading, Record, Trace
from sephil.extraction.auto.front import Epoch
from sephil.extraction.auto.tracker import Template, Tracker
from sephil.extraction.published.averager import Published
from sephil.monitoring import baseline
from sephil.monitoring.watch import News, Watch


def event_at(now: int, rate_hz: float, kind: str, text: str, trace: Trace | None = None) -> Event:
    """An event decided when `now` samples had come."""
    last = max(now - 1, 0)
    return Event(last, last / rate_hz, kind, text, *((trace.site, trace.channel) if trace else ()))


class TraceRun:
    """`auto` always runs, since presence and alarms rest on it; `published` only draws."""

    def __init__(
        self,
        index: int,
        trace: Trace,
        column: int,
        tracker: Tracker,
        published: Published | None,
        watch: Watch,
        *,
        rate_hz: float,
        baseline_sweeps: int | None,
    ) -> None:
        self.trace, self.column = trace, column
        self.tracker, self.published, self.watch = tracker, published, watch
        self._index, self._rate_hz = index, rate_hz
        self._search = baseline.BaselineSearch(tracker, baseline_sweeps)
        self._searching = True
        self._estimate = trace.no_estimate()
        self._accepted = self._rejected = 0
        self.last_reading = 0

    def reject(self, reason: str) -> None:
        self._rejected += 1
        self.watch.reject(reason)

    def add(
        self, onset: int, epoch: Epoch, artifact_uv: Floats, doubt: str, now: int
    ) -> tuple[str, list[Record]]:
        """Take in a sweep. Returns why it was rejected, if it was, and what came of it."""
        lead_doubt = self.watch.lead_doubt(epoch.power[self.column], epoch.mains_power[self.column])
        look = self.tracker.look(epoch, artifact_uv, learn=not (lead_doubt and self.watch.refusing))
        reason = (
            self.watch.objection(look, lead_doubt or doubt) if look else lead_doubt or "artifact"
        )
        news: list[News] = []
        if look and not reason:
            self.tracker.accept()
            news = self.watch.add(look, now / self._rate_hz)
        else:
            self.watch.reject(reason)
        if self.published and reason in ("", "artifact"):  # a published method has its own rule
            reason = "" if self.published.add(onset) else "artifact"
        self._rejected += bool(reason)
        self._accepted += not reason
        changes = ("warning", "alarm", "recovery", "restored" if self.trace.control else "")
        if any(item.kind in changes for item in news):
            sweeps = max(self.watch.sweeps_since_change(), 5)
            self.tracker.keep_last(sweeps)
            if self.published:
                self.published.keep_last(sweeps)
        self._estimate = self._current()
        records = self.events(news, now)
        if look and self._searching:
            records += self._look_for_baseline(now)
        return reason, records

    def new_baseline(self, now: int) -> list[Record]:
        """At once if the present estimate is good enough, else from the sweeps to come."""
        template = self.tracker.template(recent=True)
        if template and baseline.reproducible(template) and self.watch.state != "no data":
            return self._set_baseline(template, now)
        self.tracker.start_baseline()
        self.watch.set_baseline(None)
        self._searching = True
        news = [News("notice", "acquiring a new baseline; no alarms until it is set")]
        return [Baseline(now, self._index, self.trace.no_estimate()), *self.events(news, now)]

    def finish(self) -> None:
        self.tracker.finish()
        self._estimate = self._current()

    def events(self, news: list[News], now: int) -> list[Record]:
        return [event_at(now, self._rate_hz, *item, self.trace) for item in news]

    def reading(self, now: int) -> Reading:
        self.last_reading = now
        watch, belief = self.watch, self.watch.belief
        return Reading(
            now,
            self._index,
            self._estimate,
            watch.state,
            watch.detail,
            belief.gain - 1 if belief else math.nan,
            belief.delay if belief and belief.gain > 0.2 else math.nan,
            watch.age_s(now / self._rate_hz),
            self._accepted,
            self._rejected,
        )

    def _current(self) -> Estimate:
        judged = self.tracker.estimate
        return self.published.estimate(judged) if self.published else judged

    def _look_for_baseline(self, now: int) -> list[Record]:
        if template := self._search.found():
            return self._set_baseline(template, now)
        if self._search.overdue and not self.watch.description:
            self.watch.description = "no baseline"
            return self.events([News("no baseline", baseline.NONE_YET)], now)
        return []

    def _set_baseline(self, template: Template, now: int) -> list[Record]:
        self._searching = False
        self.tracker.end_baseline()
        self.watch.set_baseline(template)
        shown = self._estimate if self.published else template.estimate
        text = f"from {template.estimate.sweeps} sweeps"
        if not math.isnan(shown.latency_ms):
            text = f"{shown.latency_ms:.1f} ms, {shown.amplitude_uv:.2f} µV, {text}"
        return [Baseline(now, self._index, shown), *self.events([News("baseline", text)], now)]
