"""When a response is good enough to be the baseline."""

import math

from sephil.core.evidence import RecentSize, Template, artifact_reason

LEAST_SWEEPS = 50
GOOD_ERROR, MOST_ERROR = 0.07, 0.1  # of the response's size
HURRY_SWEEPS = 100  # from here on, the larger error will do
CLEAR_P = 1e-6  # strict, because the test is repeated until it passes
CHECK_SWEEPS, MOST_CHECK_SWEEPS = 10, 50
CHECK_SHARE = 0.1  # of the sweeps gathered; fewer new ones would seldom change the answer
PATIENCE_SWEEPS = 600
SETTLE_FOR_ERROR = 0.2  # accepted once patience has run out
STILL_THERE = 0.75  # of its size in all the gathered sweeps, in the latest of them


class BaselineRule:
    """Waits for `sweeps` accepted sweeps, or else until the response is reproducible."""

    def __init__(self, sweeps: int | None, usual_ms: float) -> None:
        self._sweeps, self._usual_ms = sweeps, usual_ms
        self.restart()

    def restart(self) -> None:
        self._next_check = self._sweeps or LEAST_SWEEPS

    def is_due(self, gathered: int) -> bool:
        return gathered >= self._next_check

    def checked(self, gathered: int, gain_error: float) -> None:
        """The next try waits for the sweeps that this error says are still missing."""
        needed = [gathered * (gain_error / error) ** 2 for error in (GOOD_ERROR, MOST_ERROR)]
        missing = min(needed[0], max(needed[1], HURRY_SWEEPS)) - gathered
        wait = round(min(max(missing, CHECK_SWEEPS, CHECK_SHARE * gathered), MOST_CHECK_SWEEPS))
        self._next_check = gathered + wait
        if not self.is_overdue(gathered):
            self._next_check = min(self._next_check, PATIENCE_SWEEPS)

    def is_overdue(self, gathered: int) -> bool:
        return gathered >= (self._sweeps or PATIENCE_SWEEPS)

    def accepts(self, template: Template, overdue: bool = False) -> bool:
        estimate = template.estimate
        clear = estimate.present and estimate.p_value < CLEAR_P
        most_error = MOST_ERROR if estimate.sweeps >= HURRY_SWEEPS else GOOD_ERROR
        if overdue:
            most_error = MOST_ERROR if template.has_large_tail else SETTLE_FOR_ERROR
        return clear and template.gain_error < most_error and not self._is_covered(template)

    def is_still_there(self, recent: RecentSize, gathered: int) -> bool:
        """A response that went while its sweeps were gathered must not begin by reading "ok"."""
        return recent.sweeps >= gathered or recent.gain + recent.error > STILL_THERE

    def why_none(self, template: Template) -> str:
        estimate = template.estimate
        cause = "no reproducible response"
        if estimate.artifact_until_ms >= self._usual_ms:
            cause = artifact_reason(estimate.artifact_until_ms)
        elif estimate.present and template.has_large_tail:
            cause = "the response cannot be told well enough from the stimulus artifact"
        return f"{cause}; no baseline and no alarms, still trying"

    def _is_covered(self, template: Template) -> bool:
        """Later waves alone would read "ok" whatever became of the peaks under the artifact."""
        estimate = template.estimate
        covered = estimate.artifact_until_ms >= self._usual_ms or template.has_large_tail
        return math.isnan(estimate.latency_ms) and covered
