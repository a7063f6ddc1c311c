"""When a response is good enough to be the baseline."""

from sephil.extraction.auto.tracker import Template, Tracker

LEAST_SWEEPS = 50
MOST_ERROR = 0.08  # of the response's size
CLEAR_P = 1e-6  # strict, because the test is repeated until it passes
CHECK_SWEEPS = 10
PATIENCE_SWEEPS = 600
SETTLE_FOR_ERROR = 0.2  # accepted once patience has run out
NONE_YET = "no reproducible response, so no baseline and no alarms; still trying"


def reproducible(template: Template | None, most_error: float = MOST_ERROR) -> bool:
    return bool(
        template and template.estimate.p_value < CLEAR_P and template.gain_error < most_error
    )


class BaselineSearch:
    """Waits for `sweeps` accepted sweeps, or else until the response is reproducible."""

    def __init__(self, tracker: Tracker, sweeps: int | None) -> None:
        self._tracker, self._sweeps = tracker, sweeps

    @property
    def overdue(self) -> bool:
        return self._tracker.baseline_sweeps >= (self._sweeps or PATIENCE_SWEEPS)

    def found(self) -> Template | None:
        extra = self._tracker.baseline_sweeps - (self._sweeps or LEAST_SWEEPS)
        if extra < 0 or extra % CHECK_SWEEPS:
            return None
        template = self._tracker.template(recent=False)
        most_error = SETTLE_FOR_ERROR if self.overdue else MOST_ERROR
        return template if reproducible(template, most_error) else None
