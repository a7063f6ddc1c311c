"""When a trace's models are fitted again. A refit costs as much as tens of sweeps."""

import math

from sephil.extraction.auto.posterior import Posterior
from sephil.extraction.auto.presence import LEAST_SWEEPS

COLD_SHARE, WARM_SHARE = 0.5, 0.35  # of the sweeps that are new when a refit is due
LEAST_WAIT, MOST_WAIT = 16, 256  # sweeps
TAIL_GROWTH = 2.0  # times the sweeps from which a tail was fitted, when it is fitted again
AFRESH_GROWTH, AFRESH_SWEEPS = 3.5, 1500  # when the families of tails are chosen anew
FINAL_GROWTH = 1.5  # and when they are for the last estimate of a run
MOST_DRIFT = 0.25  # of the log of the noise's power
CHANCE_DRIFT = 3.0  # of its sum, as muscles tense and relax; the weights allow for that


class RefitSchedule:
    """The more sweeps there are, the less a refit changes; unless the noise has drifted."""

    def __init__(self) -> None:
        self.waited = 0  # sweeps since the last refit
        self._settled_for = 0  # and since the noise or the response last changed
        self._misfit = 0.0  # the summed log of the whitened power since the last refit

    def count(self, whitened_power: float) -> None:
        self.waited += 1
        self._settled_for += 1
        self._misfit += math.log(min(max(whitened_power, 0.5), 2))

    def unsettle(self) -> None:
        self._settled_for = 0

    def restart(self) -> None:
        self.waited, self._misfit = 0, 0.0

    def is_due_while_cold(self, held: int) -> bool:
        return self.waited >= max(COLD_SHARE * held, 1)

    def is_due(self, held: int, posterior: Posterior | None, may_be_fading: bool) -> bool:
        """`held` counts the sweeps of the estimate."""
        is_wary = False
        if posterior and posterior.has_tail:
            if held >= TAIL_GROWTH * posterior.sweeps:
                return True
            # Each refit also checks that a tail is not all that is left, so that cannot wait.
            is_wary = may_be_fading or posterior.has_large_tail
        if self.waited < LEAST_WAIT:
            return False
        if abs(self._misfit) > MOST_DRIFT * self.waited + CHANCE_DRIFT:
            return True
        trusted = held if is_wary else max(held, self._settled_for)
        return self.waited >= min(WARM_SHARE * trusted, MOST_WAIT)


class TailChoiceSchedule:
    """Choosing the families of tails costs ten times a refit, so it is done only at times.

    `looks` counts the accepted sweeps of the run, and `changes` those of the artifact.
    """

    def __init__(self) -> None:
        self._looks = self._changes = 0  # at the last choice

    def is_due(self, looks: int, changes: int, held: int) -> bool:
        grown = looks >= AFRESH_GROWTH * self._looks or looks - self._looks > AFRESH_SWEEPS
        return (grown or changes != self._changes) and held >= LEAST_SWEEPS

    def chosen(self, looks: int, changes: int) -> None:
        self._looks, self._changes = looks, changes

    def hasten_for_the_end(self, looks: int) -> bool:
        """Returns whether the next refit is to choose anew."""
        if looks > FINAL_GROWTH * self._looks:
            self._looks = 0
        return not self._looks
