"""The monitor of one trace: its baselines, its state, and whether it has data at all."""

import math
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

from sephil.core.records import Action, EventKind, Rejection
from sephil.core.response import Response
from sephil.core.settings import Settings
from sephil.extraction.handover import LeadActivity, RecentSize, Template
from sephil.extraction.leads import LeadCheck, Signs
from sephil.monitoring import faults, states
from sephil.monitoring.change import LOST_GAIN, SHARES, ChangePosterior
from sephil.monitoring.comparison import Comparison
from sephil.monitoring.faults import Fault
from sephil.monitoring.field import HeadBaseline
from sephil.monitoring.life import BaselineLife, Period
from sephil.monitoring.scale import ROUGH_ERROR
from sephil.monitoring.states import Finding
from sephil.results.changes import Change, Tracked, between, chained, tracked
from sephil.results.records import Baseline, Reading, State

SLOW_ALARM_S = 10.0  # beyond this, it is the noise that keeps "ok" from being proved
CHANGED_MEANWHILE = {False: 0.05, True: 0.9}  # its chance in a resumed case, by whether it alarmed


class Detail(StrEnum):
    """What is said beside a trace's state."""

    FAINT_BASELINE = "the baseline is faint, so a partial fall may not alarm"
    TOO_LITTLE = "uncertain: the sweeps are too noisy or too few to show that the response is kept"
    NEAR_LIMIT = "uncertain: the latest sweeps do not show that the response is within its limits"
    UPSIDE_DOWN = "the response is upside down: check the polarity of its leads"
    LIMB_OR_ELECTRODES = (
        "the peripheral response is lost, though the stimulus artifact is unchanged: "
        "check the limb (its blood supply and position) and the stimulating electrodes"
    )


class Pattern(NamedTuple):
    """All that a baseline's sweeps showed, with which later ones are compared."""

    template: Template
    head: HeadBaseline | None = None
    lead: Signs | None = None


class TraceMonitor:
    """A `control` shows whether the stimulus arrives, so its loss is a fault, unless the stimulus
    artifact says that the current still flows as it did.

    It is number `trace` in its level's `comparison`, and its primary is `lead`.
    """

    def __init__(
        self,
        settings: Settings,
        response: Response,
        comparison: Comparison,
        trace: int,
        lead: int,
        control: bool,
    ) -> None:
        self._comparison = comparison
        self._trace = trace
        self._control = control
        self.life = BaselineLife(settings.baseline_sweeps, response)
        self._fault = faults.DataFault(settings.stimulus_hz)
        self._lead = LeadCheck(lead)
        self._proof = faults.Proof()
        self._doubt = Rejection.NONE
        self._is_usable = True
        self._current_ma = math.nan

    @property
    def _period(self) -> Period:
        return self.life.period

    @property
    def baseline(self) -> Baseline | None:
        return self._period.baseline

    @property
    def state(self) -> State:
        return "no data" if self._fault.reason else self._period.state

    @property
    def detail(self) -> str:
        if self._fault.reason:
            return self._fault.text + ("; was in alarm" if self._period.state == "alarm" else "")
        parts = [
            Detail.UPSIDE_DOWN.value if self._period.is_upside_down else self._period.description
        ]
        if self._has_changed:
            parts.append(self._lowered_current())
        if self._period.below_first:
            parts.append(f"against the first baseline: {self._against_first()}")
        if self._may_miss_a_fall:
            parts.append(Detail.FAINT_BASELINE.value)
        parts.append("seeking a new baseline" if self.life.is_renewing else "")
        return "; ".join(filter(None, parts))

    @property
    def has_unexplained_change(self) -> bool:
        """Whether it has a change that neither the stimulus nor the leads account for."""
        is_explained = self._lowered_current() or self._period.is_upside_down
        return self._has_changed and not (is_explained or self._fault.reason)

    @property
    def _has_changed(self) -> bool:
        return self._period.state in ("warning", "alarm") and not self._period.is_uncertain

    @property
    def _may_miss_a_fall(self) -> bool:
        is_rough = self._comparison.test.scale.error[self._trace] > ROUGH_ERROR
        return bool(self.baseline and is_rough and self._period.state != "alarm")

    @property
    def posterior(self) -> ChangePosterior | None:
        is_judged = self.baseline and not self._fault.reason
        return self._comparison.posterior(self._trace) if is_judged else None

    @property
    def change(self) -> Change:
        """The present change from the baseline, for events, readings and recordings."""
        return _change_of(self.posterior)

    @property
    def needs_proof(self) -> bool:
        """The sweep is suspect, and so counts only if it shows the baseline's response."""
        return bool(self._is_usable and self._doubt and self.baseline)

    def reading(self, shown: Reading, location: str) -> Reading:
        """Fill in the state of a reading that has its waveform and its time."""
        posterior = self.posterior
        state = self.state
        baseline = self.baseline
        change = _change_of(posterior)
        followed = tracked(baseline.estimate, change, shown.estimate) if baseline else Tracked()
        return replace(
            shown,
            state=state,
            detail=self.detail + (f": {location}" if location and state == "alarm" else ""),
            fault=self._fault.text,
            amplitude_change=change.amplitude,
            latency_change=change.latency,
            amplitude_change_error=change.amplitude_error,
            latency_change_error=change.latency_error,
            age_s=self._fault.age_s(shown.time_s),
            alarm_stands=self._period.state == "alarm",
            below_first=self._period.below_first,
            time_to_alarm_s=posterior.time_to_alarm_s if posterior else math.nan,
            uncertain=state == "warning" and self._period.is_uncertain,
            **followed._asdict(),
        )

    def classify_change(self, sweeps: int) -> str:
        """As "kept", "lost" and so on. `sweeps` have come since the change at its site."""
        comparison = self._comparison
        trace = self._trace
        posterior = self.posterior
        if posterior is None:
            return "not monitored"
        if self._period.is_upside_down:
            return "upside down"
        if not self._has_changed:
            # The sweeps that prove "ok" may be from before the change, so later ones must show it.
            is_kept = posterior.warning < states.CALM and comparison.is_kept(trace, sweeps)
            return "kept" if is_kept else "uncertain"
        amplitude_limit, latency_limit = comparison.limits
        fall = (1 - posterior.gain) / amplitude_limit
        delay = posterior.delay / latency_limit
        is_late = delay > max(fall, SHARES[-1]) and posterior.delay > posterior.delay_error
        if is_late and posterior.smaller < 0.5:
            return "delayed"
        if fall < SHARES[-1]:
            return "uncertain"
        is_lost = min(comparison.mean_gain(trace, sweeps)[0], posterior.gain) < LOST_GAIN
        return "lost" if is_lost else "reduced"

    def doubts_the_stimulus(self) -> bool:
        """Whether this control is fading, with no lowered current to explain it."""
        fades = self.baseline and self._comparison.hints_at_loss(self._trace)
        return bool(fades and not self._lowered_current())

    def screen(self, activity: LeadActivity, fault: Rejection, doubt: Rejection) -> bool:
        self._is_usable = not fault
        is_suspect = not fault and self._lead.is_suspect(activity)
        self._doubt = fault or (Rejection.LEAD_SUSPECT if is_suspect else doubt)
        return not (fault or (is_suspect and self._fault.rejection))

    def admit(self, too_noisy: bool, support: float | None) -> Rejection:
        """Why the screened sweep is rejected, if it is. `support` is given if it `needs_proof`."""
        reason = self._doubt
        if self._is_usable and too_noisy and reason != Rejection.LEAD_SUSPECT:
            reason = Rejection.TOO_NOISY
            self._period.noise.skip()
        elif self._is_usable and not too_noisy and self._proof.holds(support):
            reason = Rejection.NONE
        self.reject(reason)
        return reason

    def reject(self, reason: Rejection) -> None:
        self._fault.rejection = reason

    def conclude(self, information: float, now_s: float) -> list[Finding]:
        """After an accepted sweep. Its `information` is NaN if it was not compared."""
        fault = self._fault
        is_compared = not math.isnan(information)
        self.life.count_sweep()
        fault.is_unsteady = self.baseline is not None and not is_compared
        if not is_compared:
            return [] if self.baseline else fault.end(now_s)
        self._check_first()
        if self._period.noise.is_too_noisy(information, bool(fault.reason)):
            return fault.begin(Fault.TOO_NOISY)
        posterior = self._comparison.posterior(self._trace)
        was_lost = fault.reason is Fault.CONTROL_LOST
        is_lost = self._control and posterior.smaller > (states.CALM if was_lost else states.LOST)
        if is_lost and not self._current_flows_as_before():
            told = fault.begin(Fault.CONTROL_LOST, self._lowered_current())
            return told if was_lost else self._since_change(told)
        told = self._since_change(fault.end(now_s)) if was_lost else fault.end(now_s)
        return told + self._judge(posterior, now_s, may_alarm=is_lost or not self._control)

    def _current_flows_as_before(self) -> bool:
        is_unchanged = self._lead.has_usual_pulse and not self._lowered_current()
        return is_unchanged or self._period.state == "alarm"

    def _since_change(self, findings: list[Finding]) -> list[Finding]:
        """Add the age of the change, so that the estimate drops the sweeps before it."""
        sweeps = self._comparison.course(self._trace).sweeps
        self._comparison.settle(self._trace)
        return [finding._replace(changed_sweeps=sweeps) for finding in findings]

    def tick(self, now_s: float) -> list[Finding]:
        return self._fault.tick(now_s)

    def act(self, action: Action, now_s: float) -> list[Finding]:
        match action.kind:
            case "current" | "stimulator":
                self._current_ma = action.current_ma
            case "pause":
                return self._fault.begin(Rejection.PAUSED)
            case "resume":
                self._fault.resume(now_s)
            case "silence":
                return self._fault.begin(Fault.NO_SAMPLES)
        return []

    def set_baseline(
        self, pattern: Pattern, recent: RecentSize, baseline: Baseline
    ) -> tuple[Baseline, list[Finding]]:
        """The baseline is returned with its change from the first one, as last displayed."""
        replaced = None
        if self.life.first:
            shown = self._against_first()
            peaks = between(self.life.first, baseline.estimate)
            known = Change(*(b if math.isnan(a) else a for a, b in zip(shown, peaks)))
            baseline = replace(baseline, from_first=known)
            replaced = self._comparison.row(self._trace)
        self._comparison.start(self._trace, pattern.template, pattern.head)
        self._comparison.test.begin(self._trace, recent, baseline.time_s)
        self.life.hold(Period(baseline, "ok", current_ma=self._current_ma), replaced)
        self._check_first()
        self._lead.expect(pattern.lead)
        text = _values(baseline) + (f"; {self.detail}" if self._period.below_first else "")
        posterior = self._comparison.posterior(self._trace)
        return baseline, [
            Finding("baseline", text),
            *self._judge(posterior, baseline.time_s, may_alarm=False),
        ]

    def lead_signs(self) -> Signs | None:
        return self._lead.signs()

    def begin_at(self, now_s: float) -> None:
        self._fault.begin_at(now_s)

    def resume(
        self, baselines: list[Baseline], pattern: Pattern, alarm_stands: bool, current_ma: float
    ) -> None:
        """Go on with the last of these baselines. Until a sweep is judged, there is no data."""
        self.life.first = baselines[0].estimate
        self.life.hold(
            Period(baselines[-1], "alarm", "it stands from before", current_ma=current_ma)
        )
        if not alarm_stands:
            self._period.state = "warning"
            self._period.is_uncertain = True
        self._comparison.start(self._trace, pattern.template, pattern.head)
        self._comparison.test.resume(self._trace, CHANGED_MEANWHILE[alarm_stands])
        self._lead.expect(pattern.lead)
        self._fault.await_resumed_case()

    def undo_baseline(self) -> list[Finding]:
        """Empty if there is nothing to undo."""
        is_news, row = self.life.undo()
        if row:
            self._comparison.restore(self._trace, row)
        if not is_news:
            return []
        assert self.baseline is not None
        alarm = Finding("alarm", f"against the restored baseline: {self.change}")
        back = Finding("undo baseline", f"back to {_values(self.baseline)}")
        return [back, alarm] if self._period.state == "alarm" else [back]

    def _judge(self, posterior: ChangePosterior, now_s: float, may_alarm: bool) -> list[Finding]:
        period = self._period
        before = self._period.state
        had_changed = self._has_changed
        period.state = states.next_state(before, posterior, may_alarm, now_s - period.since_s)
        period.since_s = period.since_s if period.state == before else now_s
        is_warning = period.state == "warning"
        period.is_uncertain = is_warning and not states.shows_change(posterior, had_changed)
        told = self._check_polarity(posterior)
        if period.is_uncertain:
            period.description = (
                Detail.TOO_LITTLE.value
                if posterior.time_to_alarm_s > SLOW_ALARM_S
                else Detail.NEAR_LIMIT.value
            )
        if period.state == before:
            return told + (self._change("warning") if self._has_changed > had_changed else [])
        kind = states.EVENTS[before, period.state]
        if kind == "warning" and period.is_uncertain:
            return [*told, Finding(kind, period.description)]
        if kind in ("warning", "alarm"):
            return self._change(kind) + told
        if not period.is_uncertain:
            period.description = "partly recovered" if is_warning else ""
        found = Finding(kind, str(self.change))
        # Only an alarm or a recovery ends a change: a slow drift passes through many warnings.
        return told + (self._since_change([found]) if kind == "recovery" else [found])

    def _change(self, kind: EventKind) -> list[Finding]:
        course = self._comparison.course(self._trace)
        is_control_lost = self._control and kind == "alarm"
        self._period.description = (
            Detail.LIMB_OR_ELECTRODES.value if is_control_lost else course.description
        )
        if kind == "alarm":
            self._comparison.settle(self._trace)
        text = self._with_current(f"{course.description}: {self.change}")
        return [
            Finding(
                kind,
                text + (f"; {Detail.LIMB_OR_ELECTRODES}" if is_control_lost else ""),
                course.sweeps,
            )
        ]

    def _check_polarity(self, posterior: ChangePosterior) -> list[Finding]:
        period = self._period
        was = self._period.is_upside_down
        period.is_upside_down = posterior.upside_down > (states.RECOVERY if was else states.LOST)
        return [Finding("notice", Detail.UPSIDE_DOWN.value)] if period.is_upside_down > was else []

    def _with_current(self, text: str) -> str:
        return "; ".join(filter(None, (text, self._lowered_current())))

    def _lowered_current(self) -> str:
        now_ma = self._current_ma
        then_ma = self._period.current_ma
        if not now_ma < then_ma:
            return ""
        return f"the current is {then_ma - now_ma:g} mA lower than the baseline's {then_ma:g} mA"

    def _against_first(self) -> Change:
        assert self._period.baseline is not None
        if self._period.baseline.estimate is self.life.first:
            return self.change
        return chained(Change(*self._period.baseline.from_first), self.change)

    def _check_first(self) -> None:
        """Compare with the first baseline too, so that a new baseline cannot hide a loss."""
        assert self._period.baseline is not None
        if self._period.baseline.estimate is self.life.first or self._fault.reason:
            return
        change = self._against_first()
        (amplitude_limit, latency_limit) = self._comparison.limits
        share = SHARES[-1] if self._period.below_first else 1
        self._period.below_first = bool(
            -change.amplitude > share * amplitude_limit or change.latency > share * latency_limit
        )


def _change_of(posterior: ChangePosterior | None) -> Change:
    if not posterior:
        return Change()
    return Change(posterior.gain - 1, posterior.delay, posterior.gain_error, posterior.delay_error)


def _values(baseline: Baseline) -> str:
    shown = baseline.estimate
    return f"{shown.latency_ms:.1f} ms, {shown.amplitude_uv:.2f} µV, from {shown.sweeps} sweeps"
