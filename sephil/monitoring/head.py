"""Which leads are still as they were at the baseline, and the field as those leads show it."""

import numpy as np

from sephil.core.handover import LeadActivity, Template, WhitenedSweep
from sephil.core.records import Bools, Floats
from sephil.monitoring.field import Field, HeadBaseline
from sephil.monitoring.matching import Matcher, Span

QUIET = 0.3  # of its least power at the baseline; less is a fault, unless the primary's fell too
UNLIKE = 10.0  # times the rise that is usual in the leads, in the part that the others do not share
BAD_SWEEPS, SOUND_SWEEPS = 4, 25  # in a row, before a lead is left out or taken back


class Head:
    """`matcher` is None while the leads in use show no field. The first lead is the primary."""

    def __init__(self, head: HeadBaseline, baseline: Template, span: Span) -> None:
        self._head, self._baseline, self._span = head, baseline, span
        self._steps = 2 * head.products[0] - head.products[1] - head.products[1].T
        self._steps += np.diag(1e-6 * self._steps.diagonal() + 1e-300)
        self._odd_for = np.zeros(len(head.leads), int)  # bad if it is used, and sound if it is not
        self._use(np.ones(len(head.leads), bool))

    def offer(self, activity: LeadActivity) -> WhitenedSweep | None:
        """None if a lead in use may have lost its response, which would read as a fall."""
        steps = np.diff(activity.samples[:, self._head.leads], axis=0)
        rise = steps.var(axis=0) / self._head.least_steps
        is_dead = ~activity.usable[self._head.leads] | (rise < QUIET * min(rise[0], 1))
        own_rise = np.mean((steps @ self._own_parts) ** 2, axis=0)
        is_bad = is_dead | (own_rise > UNLIKE * np.median(own_rise[self.used]))
        is_bad[0] = False  # the primary has its own check, and its faults stop the trace
        self._odd_for = (self._odd_for + 1) * (is_bad == self.used)
        due = self._odd_for >= np.where(self.used, BAD_SWEEPS, SOUND_SWEEPS)
        # A bad lead makes its neighbours look unlike too, so only the worst of those goes.
        due &= ~self.used | is_dead | (own_rise == own_rise[self.used].max())
        if due.any():
            self._odd_for[due | self.used] = 0
            self._use(self.used ^ due)
        if self.matcher is None or (is_dead & self.used).any():
            return None
        return self.field.offer(activity)

    def _use(self, used: Bools) -> None:
        self.used, self._own_parts = used, _own_parts(self._steps, used)
        self.field = Field(self._head, used, self._baseline, self._span)
        self.matcher = Matcher(self.field.template, self._span) if self.field.template else None


def _own_parts(covariance: Floats, used: Bools) -> Floats:
    """(leads, leads): each column is a lead less what the others in use predict, of variance 1."""
    precision = np.linalg.inv(covariance[np.ix_(used, used)])
    parts = np.eye(len(used))
    parts[np.ix_(used, used)] = precision
    parts[np.ix_(used, ~used)] = -precision @ covariance[np.ix_(used, ~used)]
    return parts / np.sqrt(np.sum(covariance @ parts * parts, axis=0))
