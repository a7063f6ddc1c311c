"""Compare each sweep with one baseline, and remember what has been believed since."""

import math
from collections import deque
from itertools import islice

import numpy as np

from sephil.core.evidence import RecentSize, Template, WhitenedSweep, Whitening
from sephil.core.records import Floats
from sephil.core.settings import Settings
from sephil.monitoring.change import VARIATION, Belief, ChangeTest
from sephil.monitoring.matching import DELAYS, UNCHANGED, Match, Matcher
from sephil.monitoring.states import ALARM, CALM

HELD_SWEEPS = 1024
SUDDEN_S = 12.0
SUDDEN_SHARE = 0.45  # a change is sudden if less of it than this came earlier
ANOTHER_GAIN, ANOTHER_DELAY = 0.25, 0.05  # a belief this far away is of another response
UNNOTICED_SWEEPS = 3  # of a change, before the belief begins to move
LOST_GAIN = 0.2  # a smaller response has no latency
CORROBORATION = 60.0  # by which a fresh change in the whole window raises the first peaks' odds
WINDOW_CHANGED = 0.8  # the probability from which it does
FRESH_S = 3.0
MEAN_SWEEPS = 170
SURE = 1.65  # standard errors
FALLEN_SHARE, FALLEN_ERRORS = 0.85, 3.0  # of the way to the limit; and below the baseline
MOST_SUPPORT = 3.0  # no single sweep proves a response
MOST_AGAINST = 12.0  # but one that clearly lacks it undoes the proof
SUPPORTED_GAIN = 0.7
CLEAR_SWEEP = 6.0  # the information from which a single sweep can hint at a loss
HINT_GAIN = 0.4
BURST, USUAL_SWEEPS = 0.5, 15  # a sweep with less than this share of the usual information
SURE_IN_BURST = 0.9


class Comparison:
    """The first peaks decide. The later waves can hasten that decision, but never make it."""

    def __init__(self, template: Template, usual_ms: float, settings: Settings) -> None:
        self.template, self._usual_ms, self._stimulus_hz = template, usual_ms, settings.stimulus_hz
        self._limits = settings.amplitude_limit_percent / 100, settings.latency_limit_percent / 100
        self._peaks = Matcher(template, usual_ms, first_peaks=True)
        self._window = Matcher(template, usual_ms, first_peaks=False)
        self._tests: tuple[ChangeTest, ChangeTest] | None = None
        self._beliefs: deque[Belief] = deque(maxlen=HELD_SWEEPS)
        self._sums = deque([(0.0, 0.0)], MEAN_SWEEPS + 1)  # of weights, and of weighted gains
        self._window_changed_for = self._window_warned_for = self._since_restart = 0
        self._only_tail_left, self._usual_information = False, 0.0

    @property
    def belief(self) -> Belief | None:
        return self._beliefs[-1] if self._beliefs else None

    @property
    def _delay(self) -> float:
        return self.belief.delay if self.belief and self.belief.gain > LOST_GAIN else 0.0

    def prepare(self, whitening: Whitening) -> None:
        """Do beforehand what the first sweep with this whitening would have to wait for."""
        self._peaks.prepare(whitening, self._delay)
        self._window.prepare(whitening)

    def support(self, sweep: WhitenedSweep) -> float:
        """The log-likelihood ratio of most of the baseline's response, at any delay, to none.

        What is left of a hum fits the response as well upside down, and so proves nothing.
        """
        gains, information = (each[: len(DELAYS)] for each in self._window.match(sweep))
        upright, inverted = (
            SUPPORTED_GAIN * (sign * gains - SUPPORTED_GAIN / 2) * information for sign in (1, -1)
        )
        ratio = _log_mean(np.array([upright[UNCHANGED], _log_mean(upright)]))
        return float(np.clip(ratio - max(_log_mean(inverted), 0), -MOST_AGAINST, MOST_SUPPORT))

    def add(self, sweep: WhitenedSweep) -> Belief:
        self._since_restart += 1
        peaks, window = self._peaks.match(sweep, self._delay), self._window.match(sweep)
        self._tests = self._tests or self._start(peaks, window)
        belief, whole = self._tests[0].add(peaks), self._tests[1].add(window)
        self._window_changed_for = (self._window_changed_for + 1) * (whole.beyond > WINDOW_CHANGED)
        if 0 < self._window_changed_for <= FRESH_S * self._stimulus_hz:
            belief = _corroborated(belief, whole)
        self._window_warned_for = (self._window_warned_for + 1) * (whole.warning > 0.5)
        weight, (weights, gains) = 1 / (1 / belief.information + VARIATION**2), self._sums[-1]
        self._sums.append((weights + weight, gains + weight * belief.sweep_gain))
        self._beliefs.append(belief := self._cautious(self._patient(belief), whole))
        return belief

    def cross_check(self, size: RecentSize) -> None:
        """A baseline may hold some of a large tail, which goes on matching after a total loss."""
        least = 1 - self._limits[0]
        if size.gain - size.error > least:
            self._only_tail_left = False
        elif size.gain + SURE * size.error < least and size.sweeps <= self._since_restart:
            self._only_tail_left = True

    def restart(self) -> None:
        self._since_restart, self._only_tail_left = 0, False
        for test in self._tests or ():
            test.restart()

    def hints_at_loss(self) -> bool:
        """Whether the last few sweeps suggest a loss, before the test is sure of it."""
        last = self._last(UNNOTICED_SWEEPS)
        small = [each.sweep_gain < HINT_GAIN for each in last if each.information > CLEAR_SWEEP]
        return bool(last) and (last[0].smaller > 0.5 or sum(small) > 1)

    def is_kept(self, sweeps: int) -> bool:
        """Whether these last sweeps prove by themselves that the amplitude is within its limit."""
        gain, error = self._mean_gain(sweeps)
        return gain - SURE * error > 1 - self._limits[0]

    def is_lost(self, sweeps: int) -> bool:
        """Whether what is left, in these last sweeps or as believed, cannot be told from none."""
        return min(self._mean_gain(sweeps)[0], self._beliefs[-1].gain) < LOST_GAIN

    def sweeps_since_change(self) -> int:
        """Counted back to when the belief last differed clearly; all of them after a slow drift."""
        now = self._beliefs[-1]
        for count, then in enumerate(self._last(round(SUDDEN_S * self._stimulus_hz))):
            if (
                abs(then.gain - now.gain) > ANOTHER_GAIN
                or abs(then.delay - now.delay) > ANOTHER_DELAY
            ):
                return count + UNNOTICED_SWEEPS
        return len(self._beliefs)

    def is_mainly_later(self) -> bool:
        now = self._beliefs[-1]
        return (
            now.gain > LOST_GAIN and now.delay / self._limits[1] > (1 - now.gain) / self._limits[0]
        )

    def was_sudden(self) -> bool:
        def progress(belief: Belief) -> float:
            return max((1 - belief.gain) / self._limits[0], belief.delay / self._limits[1])

        then = self._last(round(SUDDEN_S * self._stimulus_hz))[-1]
        return progress(then) < SUDDEN_SHARE * progress(self._beliefs[-1])

    def _patient(self, belief: Belief) -> Belief:
        """A burst of noise is unlike the noise that is modelled, so it takes more to alarm."""
        usual = self._usual_information or belief.information
        self._usual_information = usual + (belief.information - usual) / USUAL_SWEEPS
        if belief.information < BURST * usual and belief.beyond < SURE_IN_BURST:
            return belief._replace(beyond=min(belief.beyond, ALARM))
        return belief

    def _cautious(self, belief: Belief, whole: Belief) -> Belief:
        """With faint sweeps the test is slow to be sure, and must not read "ok" meanwhile."""
        if self._only_tail_left:
            return belief._replace(warning=1.0)
        warned_for = self._window_warned_for
        if warned_for > FRESH_S * self._stimulus_hz and not self.is_kept(warned_for):
            return belief._replace(warning=max(belief.warning, whole.warning))
        gain, error = self._mean_gain(MEAN_SWEEPS)
        fallen = gain < min(1 - FALLEN_SHARE * self._limits[0], 1 - FALLEN_ERRORS * error)
        return belief._replace(warning=1.0) if fallen and belief.warning > CALM else belief

    def _mean_gain(self, sweeps: int) -> tuple[float, float]:
        """Of the last sweeps, as a plain weighted average would give it; and its error."""
        back = min(max(sweeps, 1), len(self._sums) - 1)
        weights, gains = (now - then for now, then in zip(self._sums[-1], self._sums[-1 - back]))
        return (gains / weights, weights**-0.5) if weights > 0 else (1.0, math.inf)

    def _last(self, sweeps: int) -> list[Belief]:
        """Newest first."""
        return list(islice(reversed(self._beliefs), max(sweeps, 1)))

    def _start(self, peaks: Match, window: Match) -> tuple[ChangeTest, ChangeTest]:
        """The baseline knows the first peaks less well than it knows the whole window."""
        share = min(peaks.information[UNCHANGED] / window.information[UNCHANGED], 1)
        error = self.template.gain_error
        return ChangeTest(error / math.sqrt(share), *self._limits), ChangeTest(error, *self._limits)


def _log_mean(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs) - np.log(len(logs)))


def _corroborated(belief: Belief, whole: Belief) -> Belief:
    """The belief, had a change of the first peaks been likelier at the time of the window's."""
    if belief.beyond > 0.5:
        return belief
    added = (CORROBORATION - 1) * belief.beyond * whole.beyond
    share = added / (1 + added)

    def mixed(own: float, changed: float) -> float:
        return own + share * (changed - own)

    return belief._replace(
        gain=mixed(belief.gain, whole.gain),
        delay=mixed(belief.delay, whole.delay),
        smaller=mixed(belief.smaller, whole.smaller),
        beyond=mixed(belief.beyond, 1),
        warning=mixed(belief.warning, 1),
    )
