"""Which of a live trace's sweeps need a fit, and how badly.

A trace is drawn through a fit of its recent sweeps, and judged through a fit of those that show its
present artifact. These are mostly the same sweeps, and then one fit serves both.
"""

import math
from typing import NamedTuple

from sephil.extraction.auto.preparation import HELD_EPOCHS
from sephil.extraction.auto.sums import SweepMemory
from sephil.sync.gauge import CHANGE_SWEEPS

NEW_SHARE = 0.5  # of the sweeps in the last fit; when so many more have come, another is due
LEAST_WAIT, MOST_WAIT = 4, 200  # sweeps; the first leads from one to those that a verdict needs


class Need(NamedTuple):
    overdue: float  # 1 when it falls due; infinite if the last fit no longer holds
    sweeps: int  # the last so many


class FitNeeds:
    def __init__(self, memory: SweepMemory) -> None:
        self._memory = memory
        self.artifact_began = 0  # these count the accepted sweeps
        self.for_drawing = self.for_judging = (0, 0)  # when it was fitted, and on how many
        self.noise_epochs = 0  # that the canceller rests on

    @property
    def tail_sweeps(self) -> int:
        """A sweep holds the present artifact, and not the mean of two. And where only the response
        has changed, the sweeps from before that still show the tail."""
        memory, age = self._memory, max(self._memory.total - self.artifact_began, 1)
        if age < memory.recent:
            return min(age, memory.most_held)
        return max(memory.recent, min(age, HELD_EPOCHS))

    @property
    def is_fitted(self) -> bool:
        return self.for_drawing == (self._memory.total, self._memory.recent)

    def notice(self, artifact_changed: bool, has_new_hum: bool, noise_changed: bool) -> None:
        """A harmonic of a new hum may repeat in every sweep, as a tail does."""
        if artifact_changed or has_new_hum:
            self.artifact_began = self._memory.total - (CHANGE_SWEEPS - 1) * artifact_changed
            self.artifact_began = max(self.artifact_began, 0)
        if artifact_changed or has_new_hum or noise_changed:
            self.for_judging = 0, 0

    def response_changed(self) -> None:
        self.for_judging = self.for_judging[0], min(self.for_judging[1], self._memory.recent)

    def most_pressing(self) -> Need | None:
        if not self._memory.total:
            return None
        judging = Need(self._overdue(*self.for_judging), self.tail_sweeps)
        need = max(judging, Need(self._overdue(*self.for_drawing), self._memory.recent))
        return need if need.overdue >= 1 else None

    def met(self, sweeps: int) -> None:
        if sweeps == self._memory.recent:
            self.for_drawing = self._memory.total, sweeps
        if sweeps == self.tail_sweeps:
            is_new = self.noise_epochs < HELD_EPOCHS
            self.for_judging = (
                self._memory.total,
                min(sweeps, self.noise_epochs) if is_new else sweeps,
            )

    def _overdue(self, when: int, sweeps: int) -> float:
        is_full = sweeps == self._memory.window  # more sweeps then only take the place of others
        wait = min(max(sweeps * (1 if is_full else NEW_SHARE), LEAST_WAIT), MOST_WAIT)
        return (self._memory.total - when) / wait if sweeps else math.inf
