"""The live traces of one level: each sweep is judged at once, and fits and drawings follow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sephil.core.handover import RecentSize, Template
from sephil.core.records import Action, Baseline, Record, SingleSweep
from sephil.core.rejections import Rejection
from sephil.core.settings import VERDICT_SWEEPS
from sephil.extraction.auto.fitting import Fit, Summed
from sephil.extraction.auto.preparation import Epoch
from sephil.extraction.auto.sums import Sums
from sephil.extraction.auto.tracker import Tracker
from sephil.monitoring.baseline import step_in
from sephil.monitoring.level import LevelMonitor
from sephil.monitoring.monitor import Pattern
from sephil.monitoring.states import Finding
from sephil.pipeline.context import Context
from sephil.pipeline.resumption import ResumedTrace
from sephil.pipeline.scheduler import Job, fit_now
from sephil.pipeline.site import Level

RENEWALS = 3  # in one turn, where they cost about as much as a fit
NOT_MONITORED = "cut sweeps are not monitored"
FELL = "the response fell by {:.0%} while its baseline was being gathered, after {} sweeps"
TOO_FEW_BEFORE = (
    "the sweeps from before that fall are too few, so the next baseline may be too small"
)


@dataclass
class Owed:
    """What one trace is waiting for."""

    own_fit: bool = False  # of its recent sweeps, since its state has changed
    baseline: bool = False  # the operator has asked for one
    before_fall: Sums | None = None  # the gathered sweeps, if the response fell after them
    drawn_until: int = 0  # the end of the newest sweep in its drawing
    newest: int = 0  # and that of the newest that it has accepted
    last_reading: int = 0


class LiveLevel:
    def __init__(self, context: Context, level: Level) -> None:
        self._context, self._clock, self._level = context, context.clock, level
        grid, settings = level.model.grid, context.settings
        self._monitor = LevelMonitor(
            settings, level.model.response, level.leads, grid.time_ms, grid.rows, level.is_control
        )
        self.leads, self.rows_ms = level.leads, grid.rows_ms
        self.monitors, self.outputs = self._monitor.traces, level.outputs
        self._usual_interval = context.rate_hz * (
            1 / settings.stimulus_hz + settings.jitter_ms / 500
        )
        self._last_sweep = self._next_sweep = 0.0
        self.changed_sweeps = 0  # that had come since the last change, when its alarm was raised
        self.location = ""  # of an alarm at its site
        level.model.prepare_tails()
        self.forget()

    def forget(self) -> None:
        history, settings = self._level.preparation.history, self._context.settings
        self._tracker = Tracker(history, self._level.leads, settings.sweeps)
        self._owed = [Owed() for _ in self.outputs]
        for trace in range(len(self.outputs)):
            is_cut, has_baseline = self._context.stream.sweep_ms, self.monitors[trace].baseline
            self._tracker.gather(trace, not (is_cut or has_baseline))

    def resume(self, trace: int, own: ResumedTrace | None, now_s: float) -> list[Record]:
        self.monitors[trace].begin_at(now_s)
        if not own:
            return []
        self._tracker.gather(trace, False)
        self.monitors[trace].resume(*own)
        return [replace(each, sample=0) for each in own.baselines]

    def gather(self, trace: int) -> None:
        self._tracker.gather(trace, True)

    def gathered_pattern(self, trace: int) -> Pattern | None:
        """Of the sweeps since `gather`, fitted at once; None if they show no named peak."""
        if not (sweeps := self._tracker.gathered(trace)):
            return None
        template, _ = self._tracker.template(trace, fit_now(self._tracker.summed(trace, sweeps)))
        pattern = self._monitor.pattern(trace, template._replace(set_aside=None))
        return pattern if template.estimate.peaks else None

    def listen(self, epoch: Epoch) -> None:
        self._tracker.listen(epoch)

    def reject(self, reason: Rejection) -> None:
        for output, monitor in zip(self.outputs, self.monitors):
            monitor.reject(output.count(reason))

    def judge(
        self, onset: int, epoch: Epoch, faults: list[Rejection], doubt: Rejection, now: int
    ) -> tuple[list[Rejection], list[Record]]:
        """Returns why each trace rejected the sweep, if it did, and what came of it."""
        shows_noise = self._monitor.screen(epoch.activity, faults, doubt)
        sweep = self._tracker.weigh(epoch, np.array([not each for each in faults]), shows_noise)
        reasons, singles, findings = self._monitor.judge(
            sweep, epoch.activity, self._clock.time_s(now)
        )
        self._tracker.accept(np.array([not each for each in reasons]))
        interval = max(self._usual_interval, min(now - self._last_sweep, self._context.rate_hz))
        self._last_sweep, self._next_sweep = now, now + interval
        records: list[Record] = []
        for trace, (output, single) in enumerate(zip(self.outputs, singles.tolist())):
            records += self._follow(trace, findings[trace], now)
            reasons[trace] = output.count(reasons[trace], output.cut(onset))
            if not reasons[trace]:
                self._owed[trace].newest = now
                records.append(SingleSweep(onset, output.index, *single))
        return reasons, records

    def tick(self, now: int, longest_wait: int) -> list[Record]:
        """Notice that sweeps have stopped coming, and keep the readings coming all the same."""
        records: list[Record] = []
        for trace, (monitor, owed) in enumerate(zip(self.monitors, self._owed)):
            is_cut = self._context.stream.sweep_ms
            findings = [] if is_cut else monitor.tick(self._clock.time_s(now))
            if findings or now - owed.last_reading >= longest_wait:
                if owed.newest > owed.drawn_until and now - owed.newest >= longest_wait:
                    self._draw(trace)
                records += [*self._follow(trace, findings, now), self.reading(trace, now)]
        return records

    def act(self, trace: int, action: Action, now: int) -> list[Record]:
        monitor, owed = self.monitors[trace], self._owed[trace]
        if action.kind == "baseline" and not self._context.stream.sweep_ms:
            owed.baseline = monitor.state != "no data" and self._tracker.recent(trace) > 0
            return [] if owed.baseline else self._seek_baseline(trace, now)
        if action.kind != "undo baseline":
            return self._follow(trace, monitor.act(action, self._clock.time_s(now)), now)
        if owed.baseline or not (findings := monitor.undo_baseline()):
            owed.baseline = False
            return []
        self._tracker.gather(trace, False)
        assert monitor.baseline is not None
        return [replace(monitor.baseline, sample=now), *self._follow(trace, findings, now)]

    def reading(self, trace: int, now: int) -> Record:
        self._owed[trace].last_reading = now
        if self._context.stream.sweep_ms:
            return self.outputs[trace].reading(now, NOT_MONITORED)
        return self.monitors[trace].reading(self.outputs[trace].reading(now), self.location)

    def close(self) -> None:
        """Each trace is to end with a fit of its own sweeps."""
        for trace, owed in enumerate(self._owed):
            owed.own_fit = True
            self._tracker.outdate(trace)

    def check_units(self) -> None:
        for trace, output in enumerate(self.outputs):
            if self._tracker.recent(trace):
                output.check_units(output.own, self._tracker.sweep_rms(trace))

    def jobs(self) -> Iterator[Job]:
        for trace, owed in enumerate(self._owed):
            tracker, monitor = self._tracker, self.monitors[trace]
            need, gathered = tracker.need(trace), tracker.gathered(trace)
            if owed.before_fall:
                yield Job(math.inf, trace, owed.before_fall.sweeps)
                continue
            if need and need.overdue == math.inf:
                overdue, sweeps = need
            elif owed.baseline or (owed.own_fit and not tracker.is_fitted(trace)):
                overdue, sweeps = math.inf, tracker.recent(trace)
            elif monitor.rule.is_due(gathered):
                overdue, sweeps = math.inf, gathered
            elif need:
                overdue, sweeps = need
            else:
                continue
            is_trial = owed.baseline or (sweeps == gathered and monitor.rule.is_due(gathered))
            shows_tail = monitor.baseline is not None and sweeps == tracker.tail_sweeps(trace)
            yield Job(overdue, trace, sweeps, not (is_trial or shows_tail))

    def skip(self, job: Job) -> None:
        self._tracker.summed(job.trace, job.sweeps)  # which may learn the noise anew
        self._tracker.skip(job.trace, job.sweeps)
        self._owed[job.trace].own_fit &= job.sweeps != self._tracker.recent(job.trace)

    def summed(self, job: Job) -> Summed:
        if sums := self._owed[job.trace].before_fall:
            return self._tracker.with_sums(job.trace, sums)
        return self._tracker.summed(job.trace, job.sweeps)

    def take(self, job: Job, fit: Fit, now: int) -> list[Record]:
        trace, tracker, owed = job.trace, self._tracker, self._owed[job.trace]
        if owed.before_fall:
            return [*self._baseline_before_fall(trace, fit, now), self.reading(trace, now)]
        tracker.take(trace, fit)
        records: list[Record] = []
        if is_recent := fit.sweeps == tracker.recent(trace):
            owed.own_fit = False
            self._draw(trace)
        if is_recent and owed.baseline:
            records = self._baseline_as_asked(trace, fit, now)
        elif fit.sweeps == tracker.gathered(trace) and self.monitors[trace].rule.is_due(fit.sweeps):
            records = self._try_baseline(trace, fit, now)
        if self.monitors[trace].baseline and (whitening := tracker.whitening(trace, fit)):
            self._monitor.comparison.use(trace, whitening)
        return [*records, self.reading(trace, now)] if records or is_recent else []

    def renew(self) -> bool:
        outdated = np.flatnonzero(self._monitor.comparison.is_outdated)[:RENEWALS]
        for trace in outdated.tolist():
            self._monitor.comparison.renew(trace)
        return len(outdated) > 0

    def draw(self, now: int, oldest_s: float) -> list[Record]:
        oldest = self._next_sweep - oldest_s * self._context.rate_hz
        due = [
            t for t, owed in enumerate(self._owed) if owed.drawn_until < min(owed.newest, oldest)
        ]
        for trace in due:
            self._draw(trace)
        return [self.reading(trace, now) for trace in due]

    def _draw(self, trace: int) -> None:
        self._owed[trace].drawn_until = self._owed[trace].newest
        if (own := self._tracker.estimate(trace)) or self.outputs[trace].published:
            self.outputs[trace].draw(own)

    def _follow(self, trace: int, findings: list[Finding], now: int) -> list[Record]:
        """A sliding estimate drops the sweeps from before a change, so that it shows it at once."""
        output, records = self.outputs[trace], list[Record]()
        for kind, text, changed_sweeps in findings:
            self._owed[trace].own_fit = True
            if changed_sweeps and self._context.settings.sweeps:
                self._tracker.keep_last(trace, max(changed_sweeps, VERDICT_SWEEPS))
                output.keep_last(max(changed_sweeps, VERDICT_SWEEPS))
            self.changed_sweeps = changed_sweeps if kind == "alarm" else self.changed_sweeps
            records.append(self._clock.event(now, kind, text, output.trace))
        return records

    def _baseline_as_asked(self, trace: int, fit: Fit, now: int) -> list[Record]:
        """At once if the present estimate is good enough, else from the sweeps to come."""
        self._owed[trace].baseline, (template, recent) = False, self._tracker.template(trace, fit)
        if self.monitors[trace].rule.accepts(template, overdue=True):
            return self._set_baseline(trace, template, recent, now)
        return self._seek_baseline(trace, now)

    def _seek_baseline(self, trace: int, now: int) -> list[Record]:
        self._tracker.gather(trace, True)
        return self._follow(trace, self.monitors[trace].seek_baseline(), now)

    def _try_baseline(self, trace: int, fit: Fit, now: int) -> list[Record]:
        monitor, (template, recent) = self.monitors[trace], self._tracker.template(trace, fit)
        monitor.rule.checked(template)
        self.outputs[trace].check_units(template.estimate, self._tracker.sweep_rms(trace))
        tracker = self._tracker
        if template.estimate.present and (
            step := step_in(tracker.sizes_so_far(trace, fit, template))
        ):
            if step.gain > 1:
                return self._gather_anew(trace)
            self._owed[trace].before_fall = tracker.gathered_first(trace, step.sweeps)
            text = FELL.format(1 - step.gain, step.sweeps)
            return self._follow(trace, [Finding("notice", text)], now)
        if not monitor.rule.accepts(template, monitor.rule.is_overdue(fit.sweeps)):
            return self._follow(trace, monitor.refuse_baseline(template), now)
        return self._set_baseline(trace, template, recent, now)

    def _baseline_before_fall(self, trace: int, fit: Fit, now: int) -> list[Record]:
        """With it the fall can alarm, which a baseline from all the sweeps would hide."""
        tracker, owed = self._tracker, self._owed[trace]
        (template, recent), owed.before_fall = tracker.template(trace, fit, owed.before_fall), None
        if not self.monitors[trace].rule.accepts(template, overdue=True):
            told = self._follow(trace, [Finding("no baseline", TOO_FEW_BEFORE)], now)
            return told + self._gather_anew(trace)
        since = max(tracker.gathered(trace) - fit.sweeps, 0)
        tracker.keep_last(trace, max(since, VERDICT_SWEEPS))
        tracker.outdate(trace, for_judging=True)
        return self._set_baseline(trace, template, recent, now, since)

    def _gather_anew(self, trace: int) -> list[Record]:
        self._tracker.gather(trace, True)
        self.monitors[trace].rule.restart()
        return []

    def _set_baseline(
        self, trace: int, template: Template, recent: RecentSize, now: int, since: int = 0
    ) -> list[Record]:
        self._tracker.gather(trace, False)
        output = self.outputs[trace]
        shown = replace(template.estimate, channel=output.trace.channel)
        if output.published:
            output.draw(template.estimate)
            # A published method may not yet show the peaks that `auto` has named.
            shown = shown if math.isnan(output.estimate.amplitude_uv) else output.estimate
        baseline = Baseline(now, output.index, shown, self._clock.time_s(now), sweeps_since=since)
        baseline, findings = self._monitor.set_baseline(trace, template, recent, baseline)
        return [baseline, *self._follow(trace, findings, now)]
