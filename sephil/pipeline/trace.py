"""One trace: its estimate, its baseline and its state, kept in step."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sephil.core.handover import Template
from sephil.core.records import (
    Action,
    Baseline,
    Estimate,
    Floats,
    Reading,
    Record,
    SingleSweep,
    Trace,
)
from sephil.core.rejections import Rejection
from sephil.core.settings import LEAST_SWEEPS
from sephil.core.units import doubt_about_units
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.preparation import Epoch
from sephil.extraction.auto.sums import Sums
from sephil.extraction.auto.tracker import Tracker
from sephil.extraction.averaged import estimate_of_average
from sephil.extraction.published.averager import Published
from sephil.monitoring.baseline import BaselineRule
from sephil.monitoring.faults import NO_SAMPLES
from sephil.monitoring.monitor import TraceMonitor
from sephil.monitoring.single import Single
from sephil.monitoring.states import Finding
from sephil.pipeline.context import Context
from sephil.pipeline.sizes import SweepSizes
from sephil.sync.montage import Derivation

NOTICEABLE_TAIL_UV = 0.5


class TraceRun:
    """`auto` always runs, since verdicts and alarms rest on it; `published` only draws."""

    def __init__(
        self,
        context: Context,
        index: int,
        site: str,
        derivation: Derivation,
        model: Model,
        columns: list[int],
    ) -> None:
        """`columns` are the montage's channels that an epoch holds."""
        settings, response, level = context.settings, derivation.response, derivation.level
        label, control = context.montage.labels[derivation.column], level == "peripheral"
        self._context, self.index = context, index
        self.trace = Trace(site, label, control, response.peak_names, model.grid.window_ms, level)
        used = [derivation.column, *derivation.references]
        leads = [columns.index(column) for column in used]
        self._leads, self.lead = leads, leads[0]
        self._model = model
        self.tracker = Tracker(model, leads, settings.sweeps)
        self._sizes = SweepSizes(index) if context.wanted == "sizes" else None
        self._average: Estimate | None = None  # if the file holds nothing else
        self.published = None if context.published is None else Published(
            self.trace, response, context.published, used, rate_hz=context.rate_hz,
            low_pass=model.low_pass, sweeps=settings.sweeps, keep=context.cutter.keep,
        )  # fmt: skip
        self.monitor = TraceMonitor(settings, leads, model.grid.time_ms, control)
        if context.stream.sweep_ms:
            self.tracker.memory.gather_baseline(False)
            self.monitor.period.description = "cut sweeps are not monitored"
        self._rule = BaselineRule(settings.baseline_sweeps, response)
        self._has_said_why_none = False
        self.changed_sweeps = 0  # that had come since the last change, when it was told
        self._estimate: Estimate | None = None
        self._accepted = self._rejected = self.last_reading = 0
        self._followed_refits = 0
        self._pulse_uv, self._about_units = 0.0, ""

    def notices(self) -> list[str]:
        """Some may be empty, and some already known."""
        own = [self._about_units]
        if self.published and self._rejected >= LEAST_SWEEPS:
            own.append(self.published.why_empty)
        named = [f"{self.trace.channel}: {text}" for text in own if text]
        return [*named, self.published.notice] if self.published else named

    def reject(self, reason: Rejection) -> None:
        self._rejected += 1
        self.monitor.fault.rejection = reason

    def forget(self) -> None:
        """The sweeps so far were cut in the wrong place. There is no baseline yet."""
        self.tracker = Tracker(self._model, self._leads, self._context.settings.sweeps)
        self._estimate, self._followed_refits = None, 0
        if self.published:
            self.published.forget()
        if self._sizes:
            self._sizes.forget()

    def take_average(self, window: Floats, before: Floats) -> None:
        wave, response = self._model.low_pass(window), self._model.response
        self._average = estimate_of_average(self.trace.time_ms, wave, before, response)
        self._estimate, self._accepted = None, 1

    def add(
        self, onset: int, epoch: Epoch, suspected_fault: Rejection, now: int
    ) -> tuple[Rejection, list[Record]]:
        """Take in a sweep. Returns why it was rejected, if it was, and what came of it."""
        monitor, self._estimate = self.monitor, None
        self._pulse_uv = epoch.activity.pulse_uv[self.lead]
        if lead_is_suspect := monitor.lead.is_suspect(epoch.activity):
            suspected_fault = Rejection.LEAD_SUSPECT
        learn_noise = not (lead_is_suspect and monitor.fault.rejection)
        weighed, sweep = self.tracker.weigh(epoch, learn_noise), None
        is_judged = self._context.wanted != "estimate"
        if weighed and monitor.period.comparison and (is_judged or suspected_fault):
            sweep = self.tracker.offering().offer(weighed)
        reason = Rejection.NONE
        if used := weighed and monitor.admits(sweep, suspected_fault):
            self.tracker.accept(weighed)
        else:
            reason = suspected_fault if weighed or lead_is_suspect else Rejection.TOO_NOISY
            if reason == Rejection.TOO_NOISY:
                monitor.period.noise.skip()
        monitor.fault.rejection = reason
        if self.published and reason in (Rejection.NONE, Rejection.TOO_NOISY):  # by its own rule
            reason = Rejection.NONE if self.published.add(onset) else Rejection.TOO_NOISY
        self._rejected += bool(reason)
        self._accepted += not reason
        records: list[Record] = []
        single = Single()
        if used and is_judged:
            steady = bool(epoch.pulse and epoch.pulse.is_steady(self._leads))
            now_s = self._context.clock.time_s(now)
            single, findings = monitor.add(sweep, epoch.activity, steady, now_s)
            self._follow_change(findings)
            records = self.events(findings, now)
        if self._sizes and not reason:
            self._sizes.add(onset, weighed, self.tracker)
        elif is_judged and not reason:
            records.append(SingleSweep(onset, self.index, *single))
        return reason, records

    def is_behind(self) -> bool:
        """Whether `catch_up` has work to do."""
        return (
            self.tracker.is_refit_due()
            or self._followed_refits != self.tracker.refits
            or self._gathered_for_trial() is not None
        )

    def catch_up(self, now: int) -> list[Record]:
        """Do the work that can wait until between sweeps."""
        if self.tracker.is_refit_due():
            self.tracker.refit()
        if self._followed_refits != self.tracker.refits:
            self._follow_refit()
        gathered = self._gathered_for_trial()
        return self._seek_baseline(gathered, now) if gathered else []

    def act(self, action: Action, now: int) -> list[Record]:
        match action.kind:
            case "baseline" if not self._context.stream.sweep_ms:
                return self._new_baseline(now)
            case "undo baseline":
                return self._undo_baseline(now)
            case "current" | "stimulator":
                self.monitor.current_ma = action.current_ma
            case "pause":
                return self.events(self.monitor.fault.begin(Rejection.PAUSED.value), now)
            case "resume":
                self.monitor.fault.resume(self._context.clock.time_s(now))
            case "silence":
                return self.events(self.monitor.fault.begin(NO_SAMPLES), now)
        return []

    def artifact(self) -> tuple[float, float]:
        """The pulse's size, and the last time at which its tail is a good part of a response."""
        large = np.abs(self._own_estimate().artifact_uv) > NOTICEABLE_TAIL_UV
        return self._pulse_uv, float(self.trace.time_ms[large][-1]) if large.any() else math.nan

    def _new_baseline(self, now: int) -> list[Record]:
        """At once if the present estimate is good enough, else from the sweeps to come."""
        template = self.tracker.template(self.tracker.memory.recent)
        has_data = self.monitor.state != "no data"
        if template and has_data and self._rule.accepts(template, overdue=True):
            return self._set_baseline(template, now)
        self._gather_baseline()
        self._has_said_why_none = False
        self.monitor.is_renewing = self.monitor.period.baseline is not None
        return self.events([Finding("notice", f"seeking a new baseline; {self._meanwhile()}")], now)

    def _undo_baseline(self, now: int) -> list[Record]:
        monitor = self.monitor
        if not monitor.undo_baseline():
            return []
        self.tracker.memory.gather_baseline(False)
        baseline = monitor.period.baseline
        assert baseline is not None
        findings = [Finding("undo baseline", f"back to {_values(baseline.estimate)}")]
        if monitor.period.state == "alarm":
            findings.append(Finding("alarm", f"against the restored baseline: {monitor.change}"))
        return [replace(baseline, sample=now), *self.events(findings, now)]

    def finish(self) -> Sequence[Record]:
        self.tracker.finish()
        self._estimate = None
        self._doubt_units(self.estimate())
        return self._sizes.records(self.tracker) if self._sizes else []

    def events(self, findings: list[Finding], now: int) -> list[Record]:
        clock = self._context.clock
        return [clock.event(now, each.kind, each.text, self.trace) for each in findings]

    def reading(self, now: int, location: str = "") -> Reading:
        self.last_reading = now
        monitor, estimate, now_s = self.monitor, self.estimate(), self._context.clock.time_s(now)
        detail = monitor.detail + (f": {location}" if location and monitor.state == "alarm" else "")
        change = monitor.change
        return Reading(
            now, self.index, estimate, monitor.state, detail, change.amplitude, change.latency,
            monitor.fault.age_s(now_s), self._accepted, self._rejected, now_s,
            monitor.period.state == "alarm", change.amplitude_error, change.latency_error,
            monitor.period.below_first,
        )  # fmt: skip

    def estimate(self) -> Estimate:
        if self._estimate is None:
            estimate = self._average or self._own_estimate()
            if self.published and not self._average:
                estimate = self.published.estimate(estimate)
            self._estimate = replace(estimate, channel=self.trace.channel)
        return self._estimate

    def _own_estimate(self) -> Estimate:
        return self.tracker.estimate() or self.trace.no_estimate()

    def _doubt_units(self, estimate: Estimate) -> None:
        if (recent := self.tracker.memory.recent) and recent.sweeps >= LEAST_SWEEPS:
            self._about_units = self._about_units or doubt_about_units(estimate, recent.sweep_rms)

    def _follow_refit(self) -> None:
        self._followed_refits, self._estimate = self.tracker.refits, None
        comparison = self.monitor.period.comparison
        if self._context.wanted == "everything":
            self.estimate()  # now, since the first after a refit costs ten times the others
        if comparison and self._context.wanted != "estimate":
            comparison.prepare(self.tracker.offering())

    def _gathered_for_trial(self) -> Sums | None:
        """The sweeps for a baseline, when it is time to try them."""
        gathered = self.tracker.memory.for_baseline
        return gathered if gathered and self._rule.is_due(gathered.sweeps) else None

    def _follow_change(self, findings: list[Finding]) -> None:
        """A sliding estimate drops the sweeps from before a change, so that it shows it at once."""
        if not (changed := sum(each.changed_sweeps for each in findings)):
            return
        self.changed_sweeps = changed
        if self._context.settings.sweeps:
            sweeps = max(changed, LEAST_SWEEPS)
            self.tracker.keep_last(sweeps)
            if self.published:
                self.published.keep_last(sweeps)

    def _seek_baseline(self, gathered: Sums, now: int) -> list[Record]:
        rule, template = self._rule, self.tracker.template(gathered)
        overdue = rule.is_overdue(gathered.sweeps)
        assert template is not None
        rule.checked(template)
        self._doubt_units(template.estimate)
        if rule.accepts(template, overdue):
            if rule.is_still_there(self.tracker.recent_size(template), gathered.sweeps):
                return self._set_baseline(template, now)
            self._gather_baseline()
        elif not self._has_said_why_none and (overdue or rule.lacks_only_a_peak(template)):
            self._has_said_why_none = True
            text = f"{rule.why_none(template)}; {self._meanwhile()}, still trying"
            if not self.monitor.period.baseline:
                self.monitor.period.description = "no baseline"
            return self.events([Finding("no baseline", text)], now)
        return []

    def _meanwhile(self) -> str:
        has_one = self.monitor.period.baseline is not None
        return "the old baseline holds until then" if has_one else "no baseline and no alarms"

    def _gather_baseline(self) -> None:
        self.tracker.memory.gather_baseline(True)
        self._rule.restart()

    def _set_baseline(self, template: Template, now: int) -> list[Record]:
        self.tracker.memory.gather_baseline(False)
        # A published method may not yet show the peaks that `auto` has named.
        is_drawn = self.published and not math.isnan(self.estimate().amplitude_uv)
        shown = (
            self.estimate() if is_drawn else replace(template.estimate, channel=self.trace.channel)
        )
        baseline = Baseline(now, self.index, shown, self._context.clock.time_s(now))
        baseline = self.monitor.set_baseline(template, baseline)
        text = _values(shown) + f"; {self.monitor.detail}" * self.monitor.period.below_first
        return [baseline, *self.events([Finding("baseline", text)], now)]


def _values(baseline: Estimate) -> str:
    return (
        f"{baseline.latency_ms:.1f} ms, {baseline.amplitude_uv:.2f} µV, "
        f"from {baseline.sweeps} sweeps"
    )
