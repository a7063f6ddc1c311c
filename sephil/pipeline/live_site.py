"""A site that is monitored: its controls vouch for the stimulus, and its levels locate a change."""

from dataclasses import replace

from sephil.core.records import Action, Event, Record, Stimulus, Trace
from sephil.core.rejections import Rejection
from sephil.extraction.auto.preparation import Epoch
from sephil.monitoring.location import locate
from sephil.pipeline.context import Context
from sephil.pipeline.live_level import LiveLevel
from sephil.pipeline.scheduler import complete_urgent
from sephil.pipeline.site import Prepared, SiteRun

LONGEST_WAIT_S = 0.5  # for a reading, when no sweep comes


class LiveSite(SiteRun):
    def __init__(self, context: Context, number: int, first_index: int) -> None:
        super().__init__(context, number, first_index)
        self.levels = [LiveLevel(context, level) for level in self._levels]
        places = [(level, trace) for level in self.levels for trace in range(len(level.outputs))]
        self.places = sorted(places, key=lambda place: place[0].outputs[place[1]].index)
        self._monitors = [(lv.outputs[at].trace, lv.monitors[at]) for lv, at in self.places]
        self._since_alarm = 0

    def changes(self) -> list[tuple[Trace, bool]]:
        return [(trace, monitor.has_unexplained_change) for trace, monitor in self._monitors]

    def reject(self, onset: int, reason: Rejection) -> list[Record]:
        for level in self.levels:
            level.reject(reason)
        return [Stimulus(onset, self.name, reason.value)]

    def tick(self, now: int) -> list[Record]:
        self._locate()
        wait = round(LONGEST_WAIT_S * self._context.rate_hz)
        return [record for level in self.levels for record in level.tick(now, wait)]

    def act(self, action: Action, now: int) -> list[Record]:
        records = super().act(action, now)
        own = [(lv, at) for lv, at in self.places if action.trace in (-1, lv.outputs[at].index)]
        records += [record for level, trace in own for record in level.act(trace, action, now)]
        if action.kind in ("baseline", "undo baseline", "pause", "silence"):
            self._locate()
            records += [level.reading(trace, now) for level, trace in own]
        return records

    def finish(self, now: int) -> list[Record]:
        records: list[Record] = []
        for level in self.levels:
            level.close()
            records += complete_urgent(level, now)
            level.check_units()
        return records

    def readings(self, now: int) -> list[Record]:
        self._locate()
        return [level.reading(trace, now) for level, trace in self.places]

    def _listen(self, level: int, epoch: Epoch) -> None:
        self.levels[level].listen(epoch)

    def _may_forget(self) -> bool:
        """A resumed run has yet to learn again where its sweeps are to be cut."""
        baselines = (monitor.baseline for _, monitor in self._monitors)
        return not any(each and each.time_s > self._context.clock.start_s for each in baselines)

    def _forget(self) -> None:
        for level in self.levels:
            level.forget()

    def _take(self, onset: int, levels: list[Prepared], now: int) -> list[Record]:
        records: list[Record] = []
        reasons, doubt = list[list[Rejection]](), Rejection.NONE
        self._since_alarm += 1
        for level, prepared in zip(self.levels, levels):
            own, found = level.judge(onset, *prepared, doubt, now)
            reasons, records = [*reasons, own], records + found
            if any(map(_is_alarm, found)):
                self._since_alarm = level.changed_sweeps
            if level.outputs[0].trace.control:
                controls = [monitor for monitor, why in zip(level.monitors, own) if not why]
                if controls and all(each.doubts_the_stimulus() for each in controls):
                    doubt = Rejection.STIMULUS_SUSPECT
        readings = self.readings(now)
        for at, event in enumerate(records if (location := self.levels[0].location) else ()):
            if isinstance(event, Event) and _is_alarm(event):
                records[at] = replace(event, text=f"{event.text}; {location}")
        return [self._stimulus(onset, reasons), *records, *readings]

    def _locate(self) -> None:
        is_alarm = any(monitor.state == "alarm" for _, monitor in self._monitors)
        location = locate(self._monitors, self._since_alarm) if is_alarm else ""
        for level in self.levels:
            level.location = location


def _is_alarm(record: Record) -> bool:
    return isinstance(record, Event) and record.kind == "alarm"
