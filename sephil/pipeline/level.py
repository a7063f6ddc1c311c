"""The live traces of one level: each sweep is judged at once, and fits and drawings follow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sephil.core.records import Action, Rejection
from sephil.core.settings import VERDICT_SWEEPS
from sephil.extraction.auto.fitting import Fit, Summed
from sephil.extraction.auto.model import model_of
from sephil.extraction.auto.preparation import Preparation
from sephil.extraction.auto.sums import Sums
from sephil.extraction.auto.tracker import Tracker
from sephil.extraction.handover import RecentSize, Template
from sephil.monitoring.level import LevelMonitor
from sephil.monitoring.life import Phase
from sephil.monitoring.states import Finding
from sephil.pipeline.resumption import ResumedTrace
from sephil.pipeline.scheduler import Context, Job
from sephil.results.records import Baseline, Record, SingleSweep
from sephil.sync.cutter import Batch
from sephil.sync.faults import FAULTS
from sephil.sync.montage import LevelLeads

RENEWALS = 3  # in one turn, where they cost about as much as a fit


@dataclass
class PendingWork:
    """Of one trace."""

    own_fit: bool = False  # of its recent sweeps, since its state has changed
    drawn_until: int = 0  # the end of the newest sweep in its drawing
    newest: int = 0  # and that of the newest that it has accepted
    last_reading: int = 0


class LiveLevel:
    def __init__(self, context: Context, leads: LevelLeads) -> None:
        settings = context.settings
        rate_hz = context.stream.rate_hz
        self._context = context
        self._clock = context.clock
        self.leads = leads
        self._is_cut = bool(context.stream.sweep_ms)  # such sweeps have no times to be monitored by
        self._is_monitored = not (self._is_cut or settings.scripted)
        self._is_closed = False
        self._columns = list(leads.traces.values())
        model = model_of(settings, leads.response, rate_hz)
        model.prepare_tails()
        self.preparation = Preparation(model, len(leads.columns), follows_mains=not self._is_cut)
        self._monitor = LevelMonitor(
            settings,
            leads.response,
            self._columns,
            model.grid.time_ms,
            model.grid.rows,
            leads.is_control,
        )
        self.monitors = self._monitor.traces
        self.outputs = [context.outputs[trace] for trace in leads.traces]
        self._usual_interval = rate_hz * (1 / settings.stimulus_hz + settings.jitter_ms / 500)
        self._last_sweep = self._next_sweep = 0.0
        self.changed_sweeps = 0  # that had come since the last change, when its alarm was raised
        self.location = ""  # of an alarm at its site
        self.forget()

    def forget(self) -> None:
        """The sweeps so far were cut in the wrong place."""
        self._tracker = Tracker(
            self.preparation.history, self._columns, self._context.settings.sweeps
        )
        self._pending = [PendingWork() for _ in self.outputs]
        self._before_fall: dict[int, Sums] = {}
        for monitor, output in zip(self.monitors, self.outputs):
            monitor.life.forget_sweeps(seeks=self._is_monitored)
            output.forget()

    def resume(self, trace: int, own: ResumedTrace | None, now_s: float) -> list[Record]:
        self.monitors[trace].begin_at(now_s)
        if not own:
            return []
        self.monitors[trace].resume(*own)
        return [replace(baseline, sample=0) for baseline in own.baselines]

    def listen(self, noise: Batch) -> None:
        for at in range(len(noise.onsets)):
            self._tracker.listen(self.preparation.process(noise.part(slice(at, at + 1))).one(0))

    def reject(self, reason: Rejection) -> None:
        for output, monitor in zip(self.outputs, self.monitors):
            monitor.reject(output.count(reason))

    def judge(
        self, batch: Batch, doubt: Rejection, now: int
    ) -> tuple[list[Rejection], list[Record]]:
        """Of one sweep. Returns why each trace rejected it, if it did, and what came of it."""
        epoch = self.preparation.process(batch).one(0)
        of_leads = batch.faults[0].tolist()
        faults = [FAULTS[of_leads[columns[0]]] for columns in self._columns]
        shows_noise = self._monitor.screen(epoch.activity, faults, doubt)
        sweep = self._tracker.weigh(epoch, np.array([not fault for fault in faults]), shows_noise)
        reasons, singles, findings = self._monitor.judge(
            sweep, epoch.activity, self._clock.time_s(now)
        )
        gathered = [monitor.life.gathered for monitor in self.monitors]
        self._tracker.accept(np.array([not reason for reason in reasons]), gathered)
        interval = min(now - self._last_sweep, self._context.stream.rate_hz)
        self._last_sweep = now
        self._next_sweep = now + max(self._usual_interval, interval)
        records: list[Record] = []
        for trace, (output, single) in enumerate(zip(self.outputs, singles.tolist())):
            primary = self._columns[trace][0]
            output.pulse_uv = epoch.activity.pulse_uv.item(primary)
            records += self._follow(trace, findings[trace], now)
            reasons[trace] = output.count(reasons[trace], output.cleaned(batch, 0, primary))
            if not reasons[trace]:
                self._pending[trace].newest = now
                records.append(SingleSweep.of(batch.onsets.item(0), output.index, single))
        return reasons, records

    def tick(self, now: int, longest_wait: int) -> list[Record]:
        """Notice that sweeps have stopped coming, and keep the readings coming all the same."""
        records: list[Record] = []
        for trace, (monitor, pending) in enumerate(zip(self.monitors, self._pending)):
            findings = monitor.tick(self._clock.time_s(now)) if self._is_monitored else []
            if findings or now - pending.last_reading >= longest_wait:
                if pending.newest > pending.drawn_until and now - pending.newest >= longest_wait:
                    self._draw(trace)
                records += [*self._follow(trace, findings, now), self.reading(trace, now)]
        return records

    def act(self, trace: int, action: Action, now: int) -> list[Record]:
        monitor = self.monitors[trace]
        if self._context.settings.scripted:
            return []
        if action.kind == "baseline" and self._is_monitored:
            has_estimate = monitor.state != "no data" and self._tracker.recent(trace) > 0
            return self._follow(trace, monitor.life.ask(has_estimate), now)
        if action.kind != "undo baseline":
            return self._follow(trace, monitor.act(action, self._clock.time_s(now)), now)
        if not (findings := monitor.undo_baseline()):
            return []
        assert monitor.baseline is not None
        return [replace(monitor.baseline, sample=now), *self._follow(trace, findings, now)]

    def reading(self, trace: int, now: int) -> Record:
        self._pending[trace].last_reading = now
        output = self.outputs[trace]
        time_s = self._clock.time_s(now)
        if not self._is_monitored:
            return output.unmonitored(now, time_s, self._is_cut)
        return self.monitors[trace].reading(output.reading(now, time_s), self.location)

    def close(self) -> None:
        """Each trace is to end with a fit of its own sweeps."""
        self._is_closed = True
        for trace, pending in enumerate(self._pending):
            pending.own_fit = True
            self._tracker.outdate(trace)

    def check_units(self) -> None:
        for trace, output in enumerate(self.outputs):
            if self._tracker.recent(trace):
                output.check_units(output.own, self._tracker.sweep_rms(trace))

    def jobs(self) -> Iterator[Job]:
        tracker = self._tracker
        for trace, (monitor, pending) in enumerate(zip(self.monitors, self._pending)):
            need = tracker.need(trace)
            recent = tracker.recent(trace)
            to_try = monitor.life.sweeps_to_try(recent)
            if monitor.life.phase is Phase.FELL:
                overdue = math.inf
                sweeps = to_try
            elif need and need.overdue == math.inf:
                overdue, sweeps = need
            elif pending.own_fit and not tracker.is_fitted(trace):
                overdue = math.inf
                sweeps = recent
            elif to_try:
                overdue = math.inf
                sweeps = to_try
            elif need:
                overdue, sweeps = need
            else:
                continue
            if self._context.settings.scripted and not self._is_closed:  # no alarm waits for it
                if recent < VERDICT_SWEEPS:
                    continue
                overdue = min(overdue, recent)
            shows_tail = monitor.baseline is not None and sweeps == tracker.tail_sweeps(trace)
            yield Job(overdue, trace, sweeps, is_only_drawn=not (sweeps == to_try or shows_tail))

    def skip(self, job: Job) -> None:
        self._tracker.summed(job.trace, job.sweeps)  # which may learn the noise anew
        self._tracker.skip(job.trace, job.sweeps)
        self._pending[job.trace].own_fit &= job.sweeps != self._tracker.recent(job.trace)

    def summed(self, job: Job) -> Summed:
        if self.monitors[job.trace].life.phase is Phase.FELL:
            return self._tracker.with_sums(job.trace, self._before_fall[job.trace])
        return self._tracker.summed(job.trace, job.sweeps)

    def take(self, job: Job, fit: Fit, now: int) -> list[Record]:
        trace = job.trace
        tracker = self._tracker
        monitor = self.monitors[job.trace]
        if monitor.life.phase is Phase.FELL:
            return [*self._try_baseline(trace, fit, now), self.reading(trace, now)]
        tracker.take(trace, fit)
        records: list[Record] = []
        if is_recent := fit.sweeps == tracker.recent(trace):
            self._pending[trace].own_fit = False
            self._draw(trace)
        if fit.sweeps == monitor.life.sweeps_to_try(tracker.recent(trace)):
            records = self._try_baseline(trace, fit, now)
        if monitor.baseline and (whitening := tracker.whitening(trace, fit)):
            self._monitor.comparison.use(trace, whitening)
        return [*records, self.reading(trace, now)] if records or is_recent else []

    def renew(self) -> bool:
        outdated = np.flatnonzero(self._monitor.comparison.is_outdated)[:RENEWALS]
        for trace in outdated.tolist():
            self._monitor.comparison.renew(trace)
        return len(outdated) > 0

    def draw(self, now: int, oldest_s: float, share: float) -> list[Record]:
        oldest = self._next_sweep - oldest_s * self._context.stream.rate_hz
        due = [
            trace
            for trace, pending in enumerate(self._pending)
            if pending.drawn_until < min(pending.newest, oldest)
        ]
        due.sort(key=lambda trace: self._pending[trace].drawn_until)
        del due[math.ceil(share * len(self._pending)) :]
        for trace in due:
            self._draw(trace)
        return [self.reading(trace, now) for trace in due]

    def _draw(self, trace: int) -> None:
        self._pending[trace].drawn_until = self._pending[trace].newest
        if (own := self._tracker.estimate(trace)) or self.outputs[trace].published:
            self.outputs[trace].draw(own)

    def _follow(self, trace: int, findings: list[Finding], now: int) -> list[Record]:
        """A sliding estimate drops the sweeps from before a change, so that it shows it at once."""
        output = self.outputs[trace]
        records = list[Record]()
        for kind, text, changed_sweeps in findings:
            self._pending[trace].own_fit = True
            if changed_sweeps and self._context.settings.sweeps:
                self._tracker.keep_last(trace, max(changed_sweeps, VERDICT_SWEEPS))
                output.keep_last(max(changed_sweeps, VERDICT_SWEEPS))
            self.changed_sweeps = changed_sweeps if kind == "alarm" else self.changed_sweeps
            records.append(self._clock.event(now, kind, text, output.trace))
        return records

    def _try_baseline(self, trace: int, fit: Fit, now: int) -> list[Record]:
        """Give the trace's `BaselineLife` the sweeps that it asked for, and act on its decision."""
        tracker = self._tracker
        life = self.monitors[trace].life
        before_fall = self._before_fall.pop(trace) if life.phase is Phase.FELL else None
        since = life.gathered - fit.sweeps if before_fall else 0
        template, recent = tracker.template(trace, fit, before_fall, since)
        self.outputs[trace].check_units(template.estimate, tracker.sweep_rms(trace))
        has_sizes = life.phase is Phase.GATHERING and template.estimate.present
        sizes = tracker.sizes_so_far(trace, fit, template) if has_sizes else None
        is_accepted, findings = life.decide(template, sizes)
        if not is_accepted:
            if life.phase is Phase.FELL:
                self._before_fall[trace] = tracker.gathered_first(trace, life.before_fall)
            return self._follow(trace, findings, now)
        if since:
            tracker.keep_last(trace, max(since, VERDICT_SWEEPS))
            tracker.outdate(trace, for_judging=True)
        return self._set_baseline(trace, template, recent, now, since)

    def _set_baseline(
        self, trace: int, template: Template, recent: RecentSize, now: int, since: int
    ) -> list[Record]:
        output = self.outputs[trace]
        shown = replace(template.estimate, channel=output.trace.channel)
        if output.published:
            output.draw(template.estimate)
            # A published method may not yet show the peaks that `auto` has named.
            shown = shown if math.isnan(output.estimate.amplitude_uv) else output.estimate
        baseline = Baseline(
            sample=now,
            trace=output.index,
            estimate=shown,
            time_s=self._clock.time_s(now),
            sweeps_since=since,
        )
        baseline, findings = self._monitor.set_baseline(trace, template, recent, baseline)
        return [baseline, *self._follow(trace, findings, now)]
