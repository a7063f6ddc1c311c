"""When a response is good enough to be the baseline."""

import math
from typing import NamedTuple

import numpy as np

from sephil.core.response import Response
from sephil.extraction.handover import SizesSoFar, Template, artifact_reason
from sephil.extraction.single import VARIATION
from sephil.monitoring.scale import GOOD_ERROR

BASELINE_SWEEPS = 50
# The error allowed, as a share of the response's size, grows from a good one to the first of these
# as the wait goes on. Under a large tail it stops at the second.
MOST_ERROR, MOST_UNDER_TAIL = 0.2, 0.15
CHECK_SWEEPS, CHECK_SHARES = 10, (0.04, 0.4)  # between two tries; and of the sweeps gathered
PATIENCE_SWEEPS = 600
STEP_ERRORS, STEP_SHARE = 3.6, 0.6  # a smaller step is ordinary, or leaves room before the limit
LEAST_SIDE = 12  # sweeps; fewer hardly move a baseline, and one burst of noise could sway them
NO_PEAK = (
    "there is a wave, but no {} between {:g} and {:g} ms: if the peak lies elsewhere, set peak_ms "
    "(--peak-ms); if it points the other way, set inverted (--inverted)"
)


class Step(NamedTuple):
    sweeps: int  # that came before it
    gain: float  # of the later sweeps, against those


def step_in(sizes: SizesSoFar) -> Step | None:
    """The clearest change of size among a baseline's sweeps, if they are not steady."""
    shares, gains = sizes.weights / sizes.weights[-1], sizes.gains
    if len(shares) < 4:
        return None
    parts = np.diff(shares, prepend=0) + 1e-12
    steps = np.diff(np.diff(shares * gains, prepend=0) / parts) ** 2 / (
        1 / parts[1:] + 1 / parts[:-1]
    )
    variance = max(1.3 * np.sort(steps)[:-1].mean(), VARIATION**2 / sizes.sweeps[-1])
    early, share = gains[:-1], shares[:-1].clip(1e-9, 1 - 1e-9)
    late = (gains[-1] - share * early) / (1 - share)
    # The very first sweeps are weighed by an unsure noise model, so their number must bear it out.
    counted = sizes.sweeps[:-1] / sizes.sweeps[-1]
    balance = np.minimum(share * (1 - share), counted * (1 - counted))
    errors = np.abs(early - late) * np.sqrt(balance / variance)
    errors[np.minimum(sizes.sweeps, sizes.sweeps[-1] - sizes.sweeps)[:-1] < LEAST_SIDE] = 0
    at = errors.argmax()
    if errors[at] < STEP_ERRORS or min(early[at], late[at]) > STEP_SHARE * max(early[at], late[at]):
        return None
    return Step(int(sizes.sweeps[at]), float(max(late[at], 0) / max(early[at], 1e-9)))


class BaselineRule:
    """Waits for `sweeps` accepted sweeps, or else until the response is reproducible."""

    def __init__(self, sweeps: int | None, response: Response) -> None:
        self._sweeps, self._response = sweeps, response
        self.restart()

    def restart(self) -> None:
        self._next_check, self._has_said_why = self._sweeps or BASELINE_SWEEPS, False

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
        """Without a named peak, nothing shows that it is a response which would go on matching."""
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
        estimate, response = template.estimate, self._response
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
