"""The monitor of one trace: its baselines, its state, and whether it has data at all."""

import math
from collections import deque
from dataclasses import dataclass, field, replace

from sephil.core.changes import Change, between, chained
from sephil.core.handover import LeadActivity, Template, WhitenedSweep
from sephil.core.records import Baseline, Estimate, Floats, State
from sephil.core.rejections import Rejection
from sephil.core.settings import Settings
from sephil.monitoring import faults, states
from sephil.monitoring.change import SHARES, Belief
from sephil.monitoring.comparison import Comparison
from sephil.monitoring.course import Course
from sephil.monitoring.field import HeadBaseline
from sephil.monitoring.leads import LeadCheck
from sephil.monitoring.single import Single
from sephil.monitoring.states import Finding

HELD_SWEEPS = 300  # the most of a baseline's sweeps that show its field
UNDO_DEPTH = 8


@dataclass
class Period:
    """All that belongs to one baseline, so that going back to it restores all of it."""

    comparison: Comparison | None = None
    baseline: Baseline | None = None
    state: State = "acquiring"
    description: str = ""
    current_ma: float = math.nan
    noise: faults.NoiseCheck = field(default_factory=faults.NoiseCheck)
    below_first: bool = False  # it is past a limit against the first baseline


class TraceMonitor:
    """A `control` shows whether the stimulus arrives, so its loss is a fault and no alarm.

    `leads` are the primary and its references, and `time_ms` the times of a sweep's rows.
    """

    def __init__(self, settings: Settings, leads: list[int], time_ms: Floats, control: bool):
        self._settings, self._leads, self._time_ms = settings, leads, time_ms
        self._control = control
        self.period = Period()
        self._earlier: deque[Period] = deque(maxlen=UNDO_DEPTH)
        self._first: Estimate | None = None
        self._held: deque[LeadActivity] = deque(maxlen=HELD_SWEEPS if len(leads) > 1 else 0)
        self.fault, self.lead = faults.DataFault(settings.stimulus_hz), LeadCheck(leads[0])
        self._proof = faults.Proof()
        self.current_ma = math.nan
        self.is_renewing = False  # a new baseline is sought, and the old one holds until then

    @property
    def state(self) -> State:
        return "no data" if self.fault.reason else self.period.state

    @property
    def detail(self) -> str:
        if self.fault.reason:
            return self.fault.reason + "; was in alarm" * (self.period.state == "alarm")
        parts = [self.period.description]
        if self.period.state in ("warning", "alarm"):
            parts.append(self._lowered_current())
        if self.period.below_first:
            parts.append(f"against the first baseline: {self._against_first()}")
        parts.append("seeking a new baseline" * self.is_renewing)
        return "; ".join(filter(None, parts))

    @property
    def belief(self) -> Belief | None:
        comparison = self.period.comparison
        return comparison.belief if comparison and not self.fault.reason else None

    @property
    def change(self) -> Change:
        """The one figure for this moment, in events, readings and recordings alike."""
        if not (belief := self.belief):
            return Change()
        return Change(belief.gain - 1, belief.delay, belief.gain_error, belief.delay_error)

    def doubts_the_stimulus(self) -> bool:
        """A control that fades after the current was lowered leaves nothing in doubt."""
        comparison = self.period.comparison
        return bool(comparison and comparison.hints_at_loss() and not self._lowered_current())

    def set_baseline(self, template: Template, baseline: Baseline) -> Baseline:
        """Returns it with its change from the first, which goes on from the figure on show."""
        if self._first:
            shown, peaks = self._against_first(), between(self._first, baseline.estimate)
            known = Change(*(b if math.isnan(a) else a for a, b in zip(shown, peaks)))
            baseline = replace(baseline, from_first=known)
        held = list(self._held)[-template.estimate.sweeps :]
        head = HeadBaseline(held, self._leads, self._time_ms) if held else None
        if self.period.comparison:
            self._earlier.append(self.period)
        comparison = Comparison(template, self._settings, head)
        self.period = Period(comparison, baseline, "ok", current_ma=self.current_ma)
        self._first, self.is_renewing = self._first or baseline.estimate, False
        self._check_first(comparison)
        self.lead.learn_usual()
        return baseline

    def undo_baseline(self) -> bool:
        """False if there is nothing to undo."""
        if self.is_renewing:
            self.is_renewing = False
        elif self._earlier:
            self.period = self._earlier.pop()
        else:
            return False
        return True

    def admits(self, sweep: WhitenedSweep | None, suspected_fault: Rejection) -> bool:
        """Here and in `add`, the sweep is needed only once there is a baseline."""
        if self.period.comparison is None or sweep is None or not suspected_fault:
            self._proof.clear()
            return True
        return self._proof.holds(self.period.comparison.support(sweep))

    def add(
        self, sweep: WhitenedSweep | None, activity: LeadActivity, steady: bool, now_s: float
    ) -> tuple[Single, list[Finding]]:
        """Judge an accepted sweep, unless its stimulus artifact is not `steady`."""
        self._held.append(activity)
        comparison, self.fault.is_unsteady = self.period.comparison, not steady
        if comparison is None or sweep is None:
            return Single(), self.fault.end(now_s)
        if not steady:
            return Single(), []
        comparison.add(sweep, activity)
        self._check_first(comparison)
        return comparison.last, self._findings(comparison, now_s)

    def _findings(self, comparison: Comparison, now_s: float) -> list[Finding]:
        fault, smaller = self.fault, comparison.belief.smaller
        if self.period.noise.is_too_noisy(comparison.last.gain_error**-2, bool(fault.reason)):
            return fault.begin(faults.TOO_NOISY)
        if self._control and smaller > (states.CALM if fault.reason else states.LOST):
            told = fault.begin(self._with_current(faults.CONTROL_LOST))
            return [each._replace(changed_sweeps=comparison.course().sweeps) for each in told]
        return fault.end(now_s) + self._judge(comparison)

    def _judge(self, comparison: Comparison) -> list[Finding]:
        period, before = self.period, self.period.state
        period.state = states.next_state(before, comparison.belief, may_alarm=not self._control)
        if period.state == before:
            return []
        kind = states.EVENTS[before, period.state]
        course = comparison.course() if kind != "normal" else Course("", 0)
        if kind != "warning":
            comparison.settle()
        if kind in ("recovery", "normal"):
            period.description = "" if period.state == "ok" else "partly recovered"
            return [Finding(kind, str(self.change), course.sweeps)]
        period.description = course.description
        text = self._with_current(f"{course.description}: {self.change}")
        return [Finding(kind, text, course.sweeps)]

    def _with_current(self, text: str) -> str:
        return "; ".join(filter(None, (text, self._lowered_current())))

    def _lowered_current(self) -> str:
        now_ma, then_ma = self.current_ma, self.period.current_ma
        if not now_ma < then_ma:
            return ""
        return f"the current is {then_ma - now_ma:g} mA lower than the baseline's {then_ma:g} mA"

    def _against_first(self) -> Change:
        assert self.period.baseline is not None
        if self.period.baseline.estimate is self._first:
            return self.change
        return chained(Change(*self.period.baseline.from_first), self.change)

    def _check_first(self, comparison: Comparison) -> None:
        """A new baseline does not end a loss. It stays in view until it has recovered."""
        assert self.period.baseline is not None
        if self.period.baseline.estimate is self._first or self.fault.reason:
            return
        change, (amplitude_limit, latency_limit) = self._against_first(), comparison.limits
        share = SHARES[-1] if self.period.below_first else 1
        self.period.below_first = bool(
            -change.amplitude > share * amplitude_limit or change.latency > share * latency_limit
        )
