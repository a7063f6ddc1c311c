"""Compare each sweep with the baselines of a level's traces, and remember what the sweeps show.

The whole head tells more in a sweep, but its baseline has errors of its own: its size may be
wrong, and some of its field may come from deep waves that outlast the cortical ones.
"""

import math

import numpy as np

from sephil.core.records import Bools, Floats, Ints
from sephil.core.settings import Settings
from sephil.extraction.handover import (
    LeadActivity,
    PerTrace,
    Row,
    Template,
    WhitenedSweep,
    Whitening,
)
from sephil.extraction.matching import (
    DELAY_STEP,
    DELAYS,
    FORMS,
    UNCHANGED,
    Calibration,
    Match,
    MatchedFilters,
    singles_of,
    weight_of,
)
from sephil.monitoring.change import ChangePosterior, ChangeTest
from sephil.monitoring.course import Course, course_of
from sephil.monitoring.field import HeadBaseline
from sephil.monitoring.head import Heads
from sephil.monitoring.states import NEAR, RECOVERY, calls_for_alarm

HELD_MATCHES = 1024
CLEARER = 1.5  # times the primary's information, since the head's baseline is known less surely
SURE_ERRORS = 1.65
MOST_SUPPORT, MOST_AGAINST = 3.0, 12.0  # bounds on one sweep's log-likelihood ratio
SUPPORTED_GAIN = 0.7
HINT_SWEEPS = 3
HINT_GAIN = 0.4


class PrimaryAlone(PerTrace):
    """A trace's test begins when its head is first read. Until then it is the main test."""

    state = "_test", "has_begun", "_alarms", "_is_hidden"

    def __init__(self, traces: int, limits: tuple[float, float], stimulus_hz: float) -> None:
        self._test = ChangeTest(traces, limits, stimulus_hz)
        self.has_begun, self._alarms, self._is_hidden = np.zeros((3, traces), bool)

    def begin(self, at: Ints, main: ChangeTest) -> None:
        for trace in at[~self.has_begun[at]]:
            self._test.restore(trace, main.row(trace))
            self._alarms[trace] = calls_for_alarm(main.posterior(trace))
            self.has_begun[trace] = True

    def add(self, at: Ints, match: Match, main: ChangeTest, is_whole: Bools, now_s: float) -> None:
        """`main` has already taken in this sweep. A head that `is_whole` has all its leads.

        The primary's noise is cancelled with those same leads. While some have moved or failed,
        its reading may be off too, so its alarm must be surer.
        """
        self._test.add(at, match, now_s)
        for trace in at:
            posterior = self._test.posterior(trace)
            alarmed = self._alarms[trace]
            begins = calls_for_alarm(posterior) and (is_whole[trace] or posterior.beyond > NEAR)
            self._alarms[trace] = posterior.beyond > RECOVERY if alarmed else begins
            # Once the main test has alarmed too, it decides the recovery, which it sees sooner.
            is_unseen = self._is_hidden[trace] or not alarmed
            self._is_hidden[trace] = (
                self._alarms[trace] and is_unseen and not calls_for_alarm(main.posterior(trace))
            )

    def hidden_alarm(self, trace: int) -> ChangePosterior | None:
        """The primary's posterior, while it calls for an alarm and the main test does not."""
        return self._test.posterior(trace) if self._is_hidden[trace] else None


class Comparison(PerTrace):
    """A sweep is read in the primary, and in the whole head if there is one. The one with more
    information is used."""

    state = (
        "test",
        "_heads",
        "_of_primary",
        "_of_head",
        "_templates",
        "_latencies_ms",
        "_sizes",
        "_matches",
        "_gains",
        "_count",
        "_before",
        "_since",
        "_alone",
    )

    def __init__(self, settings: Settings, primaries: Ints, leads: int, rows: slice) -> None:
        """`rows` are those of an epoch that a whitened sweep has."""
        traces = len(primaries)
        self._stimulus_hz = settings.stimulus_hz
        self.limits = settings.amplitude_limit_percent / 100, settings.latency_limit_percent / 100
        self.test = ChangeTest(traces, self.limits, settings.stimulus_hz)
        self._alone = PrimaryAlone(traces, self.limits, settings.stimulus_hz)
        self._heads = Heads(primaries, leads, rows)
        self._of_primary = Calibration(traces)
        self._of_head = Calibration(traces)
        self._templates: list[Template | None] = [None] * traces
        self._matches = np.zeros((traces, HELD_MATCHES, 2, FORMS * len(DELAYS)), "f4")  # a ring
        self._gains = np.zeros((traces, HELD_MATCHES, 2))  # with their errors
        self._count, self._since = np.zeros((2, traces), int)  # sweeps; since a change was told
        self._before = [ChangePosterior()] * traces  # when it was told
        self._latencies_ms, self._aimed_at = np.zeros((2, traces))
        self._sizes = np.ones(traces)  # of the templates
        self._whitenings: dict[int, Whitening] = {}
        self._matched = MatchedFilters(traces, rows.stop - rows.start, 2)
        self._blank = self.row(0)

    def start(self, trace: int, template: Template, head: HeadBaseline | None) -> None:
        super().restore(trace, self._blank | {"_templates": template})
        self._latencies_ms[trace] = template.estimate.latency_ms
        self.test.scale.sweeps[trace] = template.estimate.sweeps
        self.test.scale.stated_error[trace] = template.gain_error
        self._heads.start(trace, head)
        self._aim_anew(trace)

    def restore(self, trace: int, row: Row) -> None:
        super().restore(trace, row)
        self._aim_anew(trace)

    def use(self, trace: int, whitening: Whitening) -> None:
        """The trace's next sweeps come whitened so."""
        self._whitenings[trace] = whitening
        self._aim(trace)

    @property
    def is_outdated(self) -> Bools:
        """Where `renew` has work: the response has moved, or the head has other leads."""
        has_moved = np.abs(self._delays - self._aimed_at) >= 2 * DELAY_STEP
        return has_moved | self._heads.is_outdated

    def renew(self, trace: int) -> None:
        if (template := self._templates[trace]) is not None:
            self._heads.renew(trace, template, self._delays[trace])
            if self._aimed_at[trace] != self._delays[trace]:
                self._aim(trace)

    def match(self, sweep: WhitenedSweep) -> Match:
        """Of every trace's primary. It means nothing for those without a baseline."""
        return self._matched.match(sweep.values, sweep.precision, sweep.rows)

    def add(self, at: Ints, every: Match, activity: LeadActivity, now_s: float) -> Floats:
        """Take in the sweep for the traces `at`. Returns what it shows of each by itself."""
        rows = self.test.rows[at]
        primary = self._of_primary.applied(at, Match(every.gains[at], every.information[at]), rows)
        match = self._clearer(at, primary, activity)
        scaled = match.against(self.test.scale.size[at])
        singles = singles_of(scaled, rows, self.test.delays[at], self._latencies_ms[at])
        place = self._count[at] % HELD_MATCHES
        self._matches[at, place] = np.stack(scaled, 1)
        self._gains[at, place] = singles[:, :2]
        self._count[at] += 1
        self._since[at] += 1
        self.test.add(at, match, now_s)
        if (has_both := self._alone.has_begun[at]).any():
            own = Match(primary.gains[has_both], primary.information[has_both])
            self._alone.add(at[has_both], own, self.test, self._heads.is_whole, now_s)
        return singles

    def posterior(self, trace: int) -> ChangePosterior:
        return self._alone.hidden_alarm(trace) or self.test.posterior(trace)

    def course(self, trace: int) -> Course:
        """Of the change since `settle` was last called, or since the oldest sweep that is held."""
        before = self._before[trace]
        places = self._last(trace, self._since[trace])
        if len(places) < self._since[trace]:
            gains, errors = self._gains[trace, places[: HELD_MATCHES // 8]].T
            before = before._replace(gain=np.average(gains, weights=weight_of(errors**-2)))
        matches = Match(*self._matches[trace, places].swapaxes(0, 1))
        return course_of(matches, before, self.posterior(trace), self._stimulus_hz)

    def settle(self, trace: int) -> None:
        """Measure the course of the next change from the present response."""
        self._before[trace] = self.posterior(trace)
        self._since[trace] = 0

    def mean_gain(self, trace: int, sweeps: int) -> tuple[float, float]:
        """Of the last sweeps, as a weighted average gives it; and its error."""
        gains, errors = self._gains[trace, self._last(trace, max(sweeps, 1))].T
        total = (weights := weight_of(errors**-2)).sum()
        return (weights @ gains / total, total**-0.5) if total > 0 else (1.0, math.inf)

    def is_kept(self, trace: int, sweeps: int) -> bool:
        """Whether these last sweeps prove by themselves that the amplitude is within its limit."""
        gain, error = self.mean_gain(trace, sweeps)
        return gain - SURE_ERRORS * error > 1 - self.limits[0]

    def hints_at_loss(self, trace: int) -> bool:
        """Whether the last few sweeps suggest a loss, before the test is sure of it."""
        faint = (self._gains[trace, self._last(trace, HINT_SWEEPS)] < HINT_GAIN).all(axis=1)
        return self.posterior(trace).smaller > 0.5 or faint.sum() > 1

    def _clearer(self, at: Ints, primary: Match, activity: LeadActivity) -> Match:
        """For each of the traces `at`, the head's match if it tells more than the primary's."""
        is_read, head = self._heads.match(at, activity)
        if head is None:
            return primary
        rows = self.test.rows[at]
        head = self._of_head.applied(at[is_read], head, rows[is_read])
        is_clearer = head.in_rows(rows[is_read])[1] > CLEARER * primary.in_rows(rows)[1][is_read]
        cases = np.flatnonzero(is_read)[is_clearer]
        self._alone.begin(at[cases], self.test)
        match = Match(primary.gains.copy(), primary.information.copy())
        match.gains[cases] = head.gains[is_clearer]
        match.information[cases] = head.information[is_clearer]
        return match

    @property
    def _delays(self) -> Floats:
        return np.where(np.isnan(self.test.delays), 0, self.test.delays)

    def _aim(self, trace: int) -> None:
        if (template := self._templates[trace]) is not None and trace in self._whitenings:
            self._aimed_at[trace] = delay = self._delays[trace]
            whitening = self._whitenings[trace]
            size = self._sizes[trace]
            self._sizes[trace] = self._matched.aim(trace, template, whitening, delay, size)

    def _aim_anew(self, trace: int) -> None:
        self._heads.outdate(trace)
        self._aim(trace)

    def _last(self, trace: int, sweeps: int) -> Ints:
        count = self._count[trace]
        return np.arange(max(count - min(sweeps, HELD_MATCHES), 0), count) % HELD_MATCHES


def support(match: Match, case: int) -> float:
    """The log-likelihood ratio of most of the baseline's response, at any delay, to none.

    Residual mains fits the inverted response equally well, so that fit is subtracted.
    """
    gains, information = (each[case, : len(DELAYS)] for each in match)
    upright, inverted = (
        SUPPORTED_GAIN * (sign * gains - SUPPORTED_GAIN / 2) * information for sign in (1, -1)
    )
    ratio = _log_mean(np.array([upright[UNCHANGED], _log_mean(upright)]))
    return min(max(ratio - max(_log_mean(inverted), 0), -MOST_AGAINST), MOST_SUPPORT)


def _log_mean(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs) - np.log(len(logs)))
