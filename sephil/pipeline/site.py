"""A site that is monitored: its controls vouch for the stimulus, and its levels locate a change."""

from dataclasses import replace

import numpy as np

from sephil.core.records import Action, Event, Rejection
from sephil.extraction.output import MAINS_LOCK
from sephil.monitoring.location import locate
from sephil.pipeline.level import LiveLevel
from sephil.pipeline.scheduler import Context, complete_urgent
from sephil.results.estimate import Trace
from sephil.results.records import Record
from sephil.sync.admission import stimulus_fate
from sephil.sync.cutter import Batch, Placed, SiteCutter
from sephil.sync.labels import Given
from sephil.sync.montage import LevelLeads
from sephil.sync.timing import SiteTiming

LONGEST_WAIT_S = 0.5  # for a reading, when no sweep comes


class LiveSite:
    """`places` has each of its traces in their order, as a level and a place in that."""

    def __init__(self, context: Context, levels: list[LevelLeads]) -> None:
        self._context = context
        self._number = levels[0].site
        self._leads = levels
        self.levels = [LiveLevel(context, leads) for leads in levels]
        places = [(level, trace) for level in self.levels for trace in range(len(level.outputs))]
        self.places = sorted(places, key=lambda place: place[0].outputs[place[1]].index)
        self._outputs = [level.outputs[trace] for level, trace in self.places]
        self._monitors = [
            (level.outputs[at].trace, level.monitors[at]) for level, at in self.places
        ]
        rate_hz = context.stream.rate_hz
        cutter = context.cutter
        self._cutter = SiteCutter(cutter, levels, rate_hz)
        first_lead = cutter.raw, self._outputs[0].column
        self._timing = SiteTiming(
            context.settings, levels, context.trigger, rate_hz, first_lead, cutter.blanks
        )
        self.name = self._outputs[0].trace.site
        self.stop = self._cutter.stop
        self._since_alarm = self._changes = 0
        self._given = Given()

    def changes(self) -> list[tuple[Trace, bool]]:
        return [(trace, monitor.has_unexplained_change) for trace, monitor in self._monitors]

    def notices(self) -> list[str]:
        notices = [*self._timing.notices, self._timing.repeats.notice]
        notices += [text for output in self._outputs for text in output.notices()]
        if mains_hz := self.levels[-1].preparation.mains.locked_hz():
            notices.append(MAINS_LOCK.format(mains_hz))
        return notices

    def expect(self, onset: int, second_ms: float | None) -> None:
        self._context.cutter.expect(self._number, onset)
        offsets = self._timing.repeats.offsets
        if second_ms:
            offsets = [round(second_ms * self._context.stream.rate_hz / 1e3)]
        for offset in offsets:
            self._context.cutter.blanks.add(onset + offset, has_trigger=False)

    def place(self, trigger: int) -> Placed | None:
        """Where the stimulus of this trigger came, or None if its sweep cannot be placed."""
        (look,) = self._timing.look(np.array([trigger]))
        cutter = self._context.cutter
        may_restart = self._may_forget() and not cutter.raw.is_cut
        shift, starts_afresh = self._timing.check(look, may_restart)
        cutter.blanks.widen(0, self._timing.repeats.length_of(self._timing.repeats.found))
        for level in self.levels if starts_afresh else ():
            level.forget()
        if shift:
            cutter.move(self._number, trigger, trigger + shift)
        if shift is None or (shift and not cutter.can_blank(trigger + shift)):
            return None
        return Placed(trigger + shift, look.held, self._changes)

    def as_placed(self, onset: int) -> Placed:
        """Of a stimulus that `place` has moved."""
        return Placed(onset, changes=self._changes)

    def as_given(self, stimulus: Placed, given: Given) -> Placed:
        """Under a script, the waveform is only ever of the latest stimuli that were alike."""
        if given != self._given:
            self._given = given
            self._changes = self._changes + 1
            for level in self.levels:
                level.forget()
        return stimulus._replace(changes=self._changes)

    def add(self, stimulus: Placed, now: int) -> tuple[Rejection, list[Record]]:
        """Returns why its sweep was rejected, if it was, and what came of it."""
        self._context.cutter.condition(stimulus.sample + self.stop)
        for level, noise in zip(self.levels, self._cutter.lead_in(stimulus.sample)):
            if noise:
                level.listen(noise)
        has_gone, batches = self._cutter.cut([stimulus])
        if has_gone[0]:
            self.reject(Rejection.NO_PULSE)
            return Rejection.NO_PULSE, []
        return self._judge(batches, now)

    def reject(self, reason: Rejection) -> None:
        for level in self.levels:
            level.reject(reason)

    def restart(self) -> None:
        for level in self.levels:
            level.preparation.restart()

    def tick(self, now: int) -> list[Record]:
        self._locate()
        wait = round(LONGEST_WAIT_S * self._context.stream.rate_hz)
        return [record for level in self.levels for record in level.tick(now, wait)]

    def act(self, action: Action, now: int) -> list[Record]:
        own = [
            (level, at)
            for level, at in self.places
            if action.trace in (-1, level.outputs[at].index)
        ]
        if own and action.kind in ("baseline", "current", "current step"):
            self._changes += 1
        records = [record for level, trace in own for record in level.act(trace, action, now)]
        if action.kind in ("baseline", "undo baseline", "pause", "silence"):
            self._locate()
            records += [level.reading(trace, now) for level, trace in own]
        return records

    def finish(self, now: int) -> list[Record]:
        """Give every trace a fit of its own sweeps."""
        records: list[Record] = []
        for level in self.levels:
            level.close()
            records += complete_urgent(level, now)
            level.check_units()
        return records

    def readings(self, now: int) -> list[Record]:
        self._locate()
        return [level.reading(trace, now) for level, trace in self.places]

    def _may_forget(self) -> bool:
        """A resumed run has yet to learn again where its sweeps are to be cut."""
        baselines = (monitor.baseline for _, monitor in self._monitors)
        return not any(
            baseline and baseline.time_s > self._context.clock.start_s for baseline in baselines
        )

    def _judge(self, batches: list[Batch], now: int) -> tuple[Rejection, list[Record]]:
        records: list[Record] = []
        reasons = list[list[Rejection]]()
        doubt = Rejection.NONE
        self._since_alarm += 1
        for level, batch in zip(self.levels, batches):
            own, found = level.judge(batch, doubt, now)
            reasons.append(own)
            records += found
            if any(map(_is_alarm, found)):
                self._since_alarm = level.changed_sweeps
            if level.leads.is_control:
                controls = [monitor for monitor, why in zip(level.monitors, own) if not why]
                if controls and all(control.doubts_the_stimulus() for control in controls):
                    doubt = Rejection.STIMULUS_SUSPECT
        readings = self.readings(now)
        for at, event in enumerate(records if (location := self.levels[0].location) else ()):
            if isinstance(event, Event) and _is_alarm(event):
                records[at] = replace(event, text=f"{event.text}; {location}")
        return stimulus_fate(self._leads, reasons), records + readings

    def _locate(self) -> None:
        is_alarm = any(monitor.state == "alarm" for _, monitor in self._monitors)
        location = locate(self._monitors, self._since_alarm) if is_alarm else ""
        for level in self.levels:
            level.location = location


def _is_alarm(record: Record) -> bool:
    return isinstance(record, Event) and record.kind == "alarm"
