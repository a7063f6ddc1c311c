"""The life of a trace's baselines, as one state machine.

    GATHERING -> HELD        its sweeps are good enough
    GATHERING -> FELL        the response fell among them, so those before the fall are tried
    FELL -> HELD or GATHERING
    any -> ASKED             the operator asks for one, so the present estimate's sweeps are tried
    ASKED -> HELD or GATHERING

A baseline that is in force holds until the next is taken, and undoing goes back by one step.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from sephil.core.response import Response
from sephil.extraction.handover import SizesSoFar, Template
from sephil.extraction.per_trace import Row
from sephil.monitoring import faults
from sephil.monitoring.baseline import BaselineRule, step_in
from sephil.monitoring.states import Finding
from sephil.results.estimate import Estimate
from sephil.results.records import Baseline, State

UNDO_DEPTH = 8
FELL = "the response fell by {:.0%} while its baseline was being gathered, after {} sweeps"
TOO_FEW_BEFORE = (
    "the sweeps from before that fall are too few, so the next baseline may be too small"
)


class Phase(Enum):
    GATHERING = auto()
    FELL = auto()
    ASKED = auto()
    HELD = auto()  # none is sought


@dataclass
class Period:
    """What belongs to one baseline, beside its row in the `Comparison`."""

    baseline: Baseline | None = None
    state: State = "acquiring"
    description: str = ""
    current_ma: float = math.nan
    is_uncertain: bool = False  # it is a warning only for the lack of proof
    is_upside_down: bool = False
    since_s: float = 0.0  # when its state last changed
    noise: faults.NoiseCheck = field(default_factory=faults.NoiseCheck)
    below_first: bool = False  # it is past a limit against the first baseline


class Decision(NamedTuple):
    is_accepted: bool
    findings: list[Finding]


class BaselineLife:
    """`gathered` counts the sweeps that the next baseline would be made of."""

    def __init__(self, sweeps: int | None, response: Response) -> None:
        self._rule = BaselineRule(sweeps, response)
        self.phase = self._before_asking = Phase.GATHERING
        self.gathered = self.before_fall = 0
        self.period = Period()
        self.first: Estimate | None = None
        self._earlier: deque[tuple[Period, Row]] = deque(maxlen=UNDO_DEPTH)

    @property
    def is_gathering(self) -> bool:
        phase = self._before_asking if self.phase is Phase.ASKED else self.phase
        return phase is not Phase.HELD

    @property
    def is_renewing(self) -> bool:
        return self.is_gathering and self.period.baseline is not None

    def count_sweep(self) -> None:
        """One that was accepted."""
        self.gathered += self.is_gathering

    def sweeps_to_try(self, recent: int) -> int:
        """The number that are due to be tried as the baseline, or 0."""
        match self.phase:
            case Phase.ASKED:
                return recent
            case Phase.FELL:
                return self.before_fall
            case Phase.GATHERING if self._rule.is_due(self.gathered):
                return self.gathered
        return 0

    def ask(self, has_estimate: bool) -> list[Finding]:
        if not has_estimate:
            return self._seek()
        self._before_asking = Phase.GATHERING if self.is_gathering else Phase.HELD
        self.phase = Phase.ASKED
        return []

    def gather_anew(self) -> None:
        self.phase, self.gathered = Phase.GATHERING, 0
        self._rule.restart()

    def forget_sweeps(self, seeks: bool) -> None:
        """Those so far were cut in the wrong place. Unless it `seeks`, it takes no baseline."""
        self.gather_anew()
        if self.period.baseline or not seeks:
            self.phase = Phase.HELD

    def decide(self, template: Template, sizes: SizesSoFar | None) -> Decision:
        """On the `sweeps_to_try`. Gathered ones that show a response come with their `sizes`."""
        if self.phase is Phase.GATHERING:
            return self._decide_on_gathered(template, sizes)
        if self._rule.accepts(template, overdue=True):
            return Decision(True, [])
        if self.phase is Phase.ASKED:
            return Decision(False, self._seek())
        self.gather_anew()
        return Decision(False, [Finding("no baseline", TOO_FEW_BEFORE)])

    def hold(self, period: Period, replaced: Row | None = None) -> None:
        """A baseline comes into force. `replaced` is the `Comparison`'s row for the one before."""
        assert period.baseline is not None
        if replaced:
            self._earlier.append((self.period, replaced))
        self.period, self.first = period, self.first or period.baseline.estimate
        self.phase, self.gathered = Phase.HELD, 0

    def undo(self) -> tuple[bool, Row | None]:
        """Whether that is news; and the row to restore, if an earlier baseline is back in force."""
        if self.phase is Phase.ASKED:
            self.phase = self._before_asking
            return False, None
        if self.is_renewing:
            self.phase, self.gathered = Phase.HELD, 0
            return True, None
        if not self._earlier:
            return False, None
        self.period, row = self._earlier.pop()
        return True, row

    def _decide_on_gathered(self, template: Template, sizes: SizesSoFar | None) -> Decision:
        self._rule.checked(template)
        if sizes and (step := step_in(sizes)):
            if step.gain > 1:
                self.gather_anew()
                return Decision(False, [])
            # A baseline of all the sweeps would hide the fall, which can alarm against this one.
            self.phase, self.before_fall = Phase.FELL, step.sweeps
            return Decision(False, [Finding("notice", FELL.format(1 - step.gain, step.sweeps))])
        if self._rule.accepts(template, self._rule.is_overdue(self.gathered)):
            return Decision(True, [])
        if not (why := self._rule.why_none(template)):
            return Decision(False, [])
        if not self.period.baseline:
            self.period.description = "no baseline"
        return Decision(
            False, [Finding("no baseline", f"{why}; {self._meanwhile()}, still trying")]
        )

    def _seek(self) -> list[Finding]:
        self.gather_anew()
        return [Finding("notice", f"seeking a new baseline; {self._meanwhile()}")]

    def _meanwhile(self) -> str:
        if self.period.baseline:
            return "the old baseline holds until then"
        return "no baseline and no alarms"
