"""The monitor of one trace: its baselines, its state, and whether it has data at all."""

import math
from dataclasses import dataclass, field

from sephil.core.evidence import Template, WhitenedSweep
from sephil.core.records import State
from sephil.core.rejections import Rejection
from sephil.core.settings import Settings
from sephil.monitoring import faults, states
from sephil.monitoring.change import Belief
from sephil.monitoring.comparison import LOST_GAIN, Comparison
from sephil.monitoring.leads import LeadCheck
from sephil.monitoring.states import Finding


@dataclass
class Period:
    """All that belongs to one baseline, so that going back to it restores all of it."""

    comparison: Comparison | None = None
    state: State = "acquiring"
    description: str = ""
    current_ma: float = math.nan
    noise: faults.NoiseCheck = field(default_factory=faults.NoiseCheck)


class TraceMonitor:
    """A `control` shows whether the stimulus arrives, so its loss is a fault and no alarm."""

    def __init__(self, settings: Settings, usual_ms: float, lead: int, control: bool) -> None:
        self._settings, self._usual_ms, self._control = settings, usual_ms, control
        self.period = Period()
        self.fault, self.lead = faults.DataFault(settings.stimulus_hz), LeadCheck(lead)
        self._proof = faults.Proof()
        self._current_ma = math.nan

    @property
    def state(self) -> State:
        return "no data" if self.fault.reason else self.period.state

    @property
    def detail(self) -> str:
        if self.fault.reason and self.period.state == "alarm":
            return f"{self.fault.reason}; was in alarm"
        return self.fault.reason or self.period.description

    @property
    def belief(self) -> Belief | None:
        comparison = self.period.comparison
        return comparison.belief if comparison and not self.fault.reason else None

    def hints_at_loss(self) -> bool:
        return bool(self.period.comparison and self.period.comparison.hints_at_loss())

    def set_baseline(self, template: Template | None) -> None:
        """None goes back to acquiring."""
        self.period = Period()
        if template:
            comparison = Comparison(template, self._usual_ms, self._settings)
            self.period = Period(comparison, "ok", current_ma=self._current_ma)
            self.lead.learn_usual()

    def set_current(self, current_ma: float) -> None:
        was_lowered, self._current_ma = self._current_is_lowered(), current_ma
        comparison = self.period.comparison
        if was_lowered and not self._current_is_lowered() and self.period.state != "alarm":
            assert comparison is not None
            comparison.restart()

    def admits(self, sweep: WhitenedSweep | None, suspected_fault: Rejection) -> bool:
        """Here and in `add`, the sweep is needed only once there is a baseline."""
        if self.period.comparison is None or sweep is None or not suspected_fault:
            self._proof.clear()
            return True
        return self._proof.holds(self.period.comparison.support(sweep))

    def add(self, sweep: WhitenedSweep | None, now_s: float) -> list[Finding]:
        """Judge an accepted sweep."""
        period, fault = self.period, self.fault
        if period.comparison is None or sweep is None:
            return fault.end(now_s)
        belief = period.comparison.add(sweep)
        if period.noise.is_too_noisy(belief.information, bool(fault.reason)):
            return fault.begin(faults.TOO_NOISY)
        if self._current_is_lowered() and period.state != "alarm":
            state = states.next_state("warning" if fault.reason else "ok", belief, may_alarm=True)
            return fault.end(now_s) if state == "ok" else fault.begin(faults.CURRENT_LOWERED)
        if self._control and belief.smaller > (states.CALM if fault.reason else states.WARNING):
            return fault.begin(faults.CONTROL_LOST)
        if self._control and self.hints_at_loss():
            return []
        return fault.end(now_s) + self._judge(period.comparison, belief)

    def _current_is_lowered(self) -> bool:
        return self._current_ma < self.period.current_ma

    def _judge(self, comparison: Comparison, belief: Belief) -> list[Finding]:
        period, before = self.period, self.period.state
        period.state = states.next_state(before, belief, may_alarm=not self._control)
        if period.state == before:
            return []
        kind = states.EVENTS[before, period.state]
        measures = f"amplitude {belief.gain - 1:+z.0%}"
        if belief.gain > LOST_GAIN:
            measures += f", latency {belief.delay:+z.0%}"
        if kind in ("recovery", "normal"):
            period.description = "" if period.state == "ok" else "partly recovered"
            return [Finding(kind, measures)]
        period.description = "sudden change" if comparison.was_sudden() else "slow drift"
        return [Finding(kind, f"{period.description}: {measures}")]
