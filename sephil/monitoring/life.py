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

import numpy as np

from sephil.core.response import Response
from sephil.extraction.handover import Row, SizesSoFar, Template, artifact_reason
from sephil.extraction.matching import VARIATION
from sephil.monitoring import faults
from sephil.monitoring.scale import GOOD_ERROR
from sephil.monitoring.states import Finding
from sephil.results.estimate import Estimate
from sephil.results.records import Baseline, State

BASELINE_SWEEPS = 50
# The error allowed, as a share of the response's size, grows from a good one to the first of these
# as the wait goes on. Under a large tail it stops at the second.
MOST_ERROR = 0.2
MOST_UNDER_TAIL = 0.15
CHECK_SWEEPS, CHECK_SHARES = 10, (0.04, 0.4)  # between two tries; and of the sweeps gathered
PATIENCE_SWEEPS = 600
STEP_ERRORS, STEP_SHARE = 3.6, 0.6  # a step must pass so many errors, and fall to this share
LEAST_SIDE = 12  # sweeps; fewer hardly move a baseline, and one burst of noise could sway them
NO_PEAK = (
    "there is a wave, but no {} between {:g} and {:g} ms: if the peak lies elsewhere, set peak_ms "
    "(--peak-ms); if it points the other way, set inverted (--inverted)"
)

UNDO_DEPTH = 8
FELL = "the response fell by {:.0%} while its baseline was being gathered, after {} sweeps"
TOO_FEW_BEFORE = (
    "the sweeps from before that fall are too few, so the next baseline may be too small"
)


class SizeStep(NamedTuple):
    sweeps: int  # that came before it
    gain: float  # of the later sweeps, against those


def step_in(sizes: SizesSoFar) -> SizeStep | None:
    """The clearest change of size among a baseline's sweeps, if they are not steady."""
    shares = sizes.weights / sizes.weights[-1]
    gains = sizes.gains
    if len(shares) < 4:
        return None
    parts = np.diff(shares, prepend=0) + 1e-12
    steps = np.diff(np.diff(shares * gains, prepend=0) / parts) ** 2 / (
        1 / parts[1:] + 1 / parts[:-1]
    )
    variance = max(1.3 * np.sort(steps)[:-1].mean(), VARIATION**2 / sizes.sweeps[-1])
    early = gains[:-1]
    share = shares[:-1].clip(1e-9, 1 - 1e-9)
    late = (gains[-1] - share * early) / (1 - share)
    # The very first sweeps are weighed by an unsure noise model, so their number must bear it out.
    counted = sizes.sweeps[:-1] / sizes.sweeps[-1]
    balance = np.minimum(share * (1 - share), counted * (1 - counted))
    errors = np.abs(early - late) * np.sqrt(balance / variance)
    errors[np.minimum(sizes.sweeps, sizes.sweeps[-1] - sizes.sweeps)[:-1] < LEAST_SIDE] = 0
    at = errors.argmax()
    if errors[at] < STEP_ERRORS or min(early[at], late[at]) > STEP_SHARE * max(early[at], late[at]):
        return None
    return SizeStep(int(sizes.sweeps[at]), float(max(late[at], 0) / max(early[at], 1e-9)))


class BaselineRule:
    """Waits for `sweeps` accepted sweeps, or else until the response is reproducible."""

    def __init__(self, sweeps: int | None, response: Response) -> None:
        self._sweeps = sweeps
        self._response = response
        self.restart()

    def restart(self) -> None:
        self._next_check = self._sweeps or BASELINE_SWEEPS
        self._has_said_why = False

    def is_due(self, gathered: int) -> bool:
        return gathered >= self._next_check

    def checked(self, template: Template) -> None:
        """The next try comes soon if little is missing, since there are no alarms until then."""
        gathered = template.estimate.sweeps
        allowed = self._allowed_error(template, self.is_overdue(gathered))
        missing = gathered * (template.gain_error / allowed - 1)
        least, most = (max(share * gathered, CHECK_SWEEPS) for share in CHECK_SHARES)
        self._next_check = gathered + round(min(max(missing, least), most))
        if not self.is_overdue(gathered):
            self._next_check = min(self._next_check, PATIENCE_SWEEPS)

    def is_overdue(self, gathered: int) -> bool:
        return gathered >= (self._sweeps or PATIENCE_SWEEPS)

    def accepts(self, template: Template, overdue: bool = False) -> bool:
        """It needs a named peak, since any other wave may be artifact and would hide a loss."""
        return self._is_clear(template, overdue) and not math.isnan(template.estimate.latency_ms)

    def _lacks_only_a_peak(self, template: Template) -> bool:
        """It is so clear that more sweeps are unlikely to help, so the user is told at once."""
        is_sharp = template.gain_error < GOOD_ERROR / 2
        return is_sharp and self._is_clear(template) and not self.accepts(template)

    def _is_clear(self, template: Template, overdue: bool = False) -> bool:
        allowed = self._allowed_error(template, overdue)
        return template.estimate.present and template.gain_error < allowed

    def _allowed_error(self, template: Template, overdue: bool) -> float:
        most = MOST_UNDER_TAIL if template.has_large_tail else MOST_ERROR
        waited = math.sqrt(template.estimate.sweeps / BASELINE_SWEEPS)
        return most if overdue else min(GOOD_ERROR * waited, most)

    def why_none(self, template: Template) -> str:
        """It is said once, when the wait has been long or more sweeps would not help."""
        estimate = template.estimate
        response = self._response
        is_time = self.is_overdue(estimate.sweeps) or self._lacks_only_a_peak(template)
        if self._has_said_why or not is_time:
            return ""
        self._has_said_why = True
        cause = "no reproducible response"
        if estimate.artifact_until_ms >= response.usual_ms:
            cause = artifact_reason(estimate.artifact_until_ms)
        elif estimate.present and math.isnan(estimate.latency_ms):
            cause = NO_PEAK.format(response.peak_names[0], *response.peak_ms)
        elif estimate.present and template.has_large_tail:
            cause = "the response cannot be told well enough from the stimulus artifact"
        return cause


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
        self.phase = Phase.GATHERING
        self.gathered = 0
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
        self.period = period
        self.first = self.first or period.baseline.estimate
        self.phase = Phase.HELD
        self.gathered = 0

    def undo(self) -> tuple[bool, Row | None]:
        """Whether that is news; and the row to restore, if an earlier baseline is back in force."""
        if self.phase is Phase.ASKED:
            self.phase = self._before_asking
            return False, None
        if self.is_renewing:
            self.phase = Phase.HELD
            self.gathered = 0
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
            self.phase = Phase.FELL
            self.before_fall = step.sweeps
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
