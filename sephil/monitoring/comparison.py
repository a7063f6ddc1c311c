"""Compare each sweep with one baseline, and remember what the sweeps have shown since."""

import math
from collections import deque
from itertools import islice

import numpy as np

from sephil.core.handover import LeadActivity, Template, WhitenedSweep, Whitening
from sephil.core.records import Floats
from sephil.core.settings import Settings
from sephil.monitoring.change import AS_AT_BASELINE, Belief, ChangeTest
from sephil.monitoring.course import Course, course_of
from sephil.monitoring.field import HeadBaseline
from sephil.monitoring.head import Head
from sephil.monitoring.matching import DELAYS, UNCHANGED, Match, Matcher, Span
from sephil.monitoring.scale import weight_of
from sephil.monitoring.single import Calibration, Single, single_of

HELD_SWEEPS = 1024
CLEARER = 1.5  # times the primary's information, since the head's baseline is known less surely
SURE = 1.65  # standard errors
MOST_SUPPORT, MOST_AGAINST = 3.0, 12.0  # no one sweep proves a response, but one can undo the proof
SUPPORTED_GAIN = 0.7
HINT_SWEEPS, HINT_GAIN = 3, 0.4


class Comparison:
    """A sweep is read in the primary, and in the whole head if there is one. The clearer counts."""

    def __init__(
        self, template: Template, settings: Settings, head: HeadBaseline | None = None
    ) -> None:
        self._stimulus_hz = settings.stimulus_hz
        self.limits = settings.amplitude_limit_percent / 100, settings.latency_limit_percent / 100
        self._span = Span.of(template.estimate)
        self._matcher = Matcher(template, self._span)
        self._head = Head(head, template, self._span) if head and head.is_enough else None
        self._calibrations = Calibration(), Calibration()
        self._test = ChangeTest(template.estimate.sweeps, *self.limits)
        self._held: deque[tuple[Match, Single, Belief]] = deque(maxlen=HELD_SWEEPS)
        self._before, self._since = AS_AT_BASELINE, 0  # when the last change had been told

    @property
    def belief(self) -> Belief:
        return self._test.belief

    @property
    def last(self) -> Single:
        return self._held[-1][1]

    @property
    def _delay(self) -> float:
        return 0.0 if math.isnan(self.belief.delay) else self.belief.delay

    def prepare(self, whitening: Whitening) -> None:
        """Do beforehand what the first sweep with this whitening would have to wait for."""
        self._matcher.prepare(whitening, self._delay)

    def add(self, sweep: WhitenedSweep, activity: LeadActivity | None = None) -> Belief:
        matches, head, row = [self._matcher.match(sweep, self._delay)], self._head, self.belief.row
        if head and activity and (whole := head.offer(activity)) and head.matcher:
            matches.append(head.matcher.match(whole, self._delay))
        matches = [each.applied(match, row) for each, match in zip(self._calibrations, matches)]
        is_clearer = matches[-1].information[row] > CLEARER * matches[0].information[row]
        match = matches[-1 if is_clearer else 0]
        size = self._test.scale.size
        scaled = Match(match.gains / size, match.information * size**2)
        single = single_of(scaled, self.belief, self._span.peak_ms)
        self._held.append((scaled, single, self._test.add(match)))
        self._since += 1
        return self.belief

    def course(self) -> Course:
        """Of the change since `settle` was last called."""
        before = self._before if self._since <= HELD_SWEEPS else self._held[0][2]
        matches = [match for match, _, _ in self._held][-self._since :]
        return course_of(matches, before, self.belief, self._stimulus_hz)

    def settle(self) -> None:
        """The next change is one from the response as it is now."""
        self._before, self._since = self.belief, 0

    def mean_gain(self, sweeps: int) -> tuple[float, float]:
        """Of the last sweeps, as a weighted average gives it; and its error."""
        singles = self._last(sweeps)
        gains = [each.gain for each in singles]
        weights = np.array([weight_of(each.gain_error**-2) for each in singles])
        total = weights.sum()
        return (weights @ gains / total, total**-0.5) if total > 0 else (1.0, math.inf)

    def is_kept(self, sweeps: int) -> bool:
        """Whether these last sweeps prove by themselves that the amplitude is within its limit."""
        gain, error = self.mean_gain(sweeps)
        return gain - SURE * error > 1 - self.limits[0]

    def hints_at_loss(self) -> bool:
        """Whether the last few sweeps suggest a loss, before the test is sure of it."""
        clear = [each for each in self._last(HINT_SWEEPS) if each.gain_error < HINT_GAIN]
        return self.belief.smaller > 0.5 or sum(each.gain < HINT_GAIN for each in clear) > 1

    def support(self, sweep: WhitenedSweep) -> float:
        """The log-likelihood ratio of most of the baseline's response, at any delay, to none.

        What is left of a hum fits the response as well upside down, and so proves nothing.
        """
        match = self._matcher.match(sweep, self._delay)
        gains, information = (each[: len(DELAYS)] for each in match)
        upright, inverted = (
            SUPPORTED_GAIN * (sign * gains - SUPPORTED_GAIN / 2) * information for sign in (1, -1)
        )
        ratio = _log_mean(np.array([upright[UNCHANGED], _log_mean(upright)]))
        return float(np.clip(ratio - max(_log_mean(inverted), 0), -MOST_AGAINST, MOST_SUPPORT))

    def _last(self, sweeps: int) -> list[Single]:
        return [single for _, single, _ in islice(reversed(self._held), max(sweeps, 1))]


def _log_mean(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs) - np.log(len(logs)))
