"""Which leads are still as they were at the baseline, and the field as those leads show it."""

import numpy as np

from sephil.core.records import Bools, Floats, Ints
from sephil.extraction.handover import LeadActivity, PerTrace, Template
from sephil.extraction.leads import median_of
from sephil.extraction.matching import Match, MatchedFilters
from sephil.monitoring.field import HEAD_LAGS, MOST_SERIES, Field, HeadBaseline, filtered
from sephil.sync.kernel import fast_inner_kernel, fast_kernel

FALLEN = 0.3  # of a lead's least power at the baseline; less is a fault, unless the primary's fell
UNLIKE = 10.0  # times the median lead's rise in the noise that the other leads do not predict
MOVED, MOVED_SWEEPS = 1.8, 6  # a smaller rise that lasts: the lead is no longer where it was
BAD_SWEEPS, SOUND_SWEEPS = 4, 25  # in a row, before a lead is left out or taken back


class Heads(PerTrace):
    """The arrays are over the traces and all of the level's leads. `rows` are the modelled ones."""

    state = "_heads", "_others", "_used", "_odd_for", "_raised_for", "_least_steps", "_usual_rise"

    def __init__(self, primaries: Ints, leads: int, rows: slice) -> None:
        traces = len(primaries)
        length = rows.stop - rows.start
        self._primaries = primaries
        self._rows = rows
        self._heads: list[HeadBaseline | None] = [None] * traces
        self._others, self._used = np.zeros((2, traces, leads), bool)  # the first without a primary
        self._odd_for = np.zeros((traces, leads), int)  # bad if it is used, and sound if it is not
        self._raised_for = np.zeros((traces, leads), int)
        self._least_steps, self._usual_rise = np.ones((2, traces, leads))
        self._fields: list[Field | None] = [None] * traces
        self._own_parts = np.zeros((traces, leads, leads))
        self._filters = np.zeros((traces, HEAD_LAGS, leads, MOST_SERIES))
        self._peaks = np.zeros((traces, MOST_SERIES, length))
        self._spans = np.zeros(traces, int)  # the rows of the peaks; zero without a field
        self._matched = MatchedFilters(traces, length, MOST_SERIES)
        self.is_outdated = np.zeros(traces, bool)  # other leads are in use than its field has

    def start(self, trace: int, head: HeadBaseline | None) -> None:
        if head and self._primaries[trace] in head.leads:
            self._heads[trace] = head
            self._least_steps[trace, head.leads] = head.least_steps
            self._usual_rise[trace, head.leads] = head.usual_rise
            self._used[trace, head.leads] = self._others[trace, head.leads] = True
            self._others[trace, self._primaries[trace]] = False

    @property
    def is_whole(self) -> Bools:
        """Where every lead of the baseline is still in use."""
        return (self._others & ~self._used).sum(axis=1) == 0

    def outdate(self, trace: int) -> None:
        self._fields[trace] = None
        self._spans[trace] = 0
        self.is_outdated[trace] = self._heads[trace] is not None

    def renew(self, trace: int, baseline: Template, delay: float) -> None:
        """Find the field in the leads now in use, if it is outdated, and aim at this delay."""
        if self.is_outdated[trace] and (head := self._heads[trace]):
            used = self._used[trace, head.leads]
            self.is_outdated[trace] = False
            self._own_parts[trace][np.ix_(head.leads, head.leads)] = head.own_parts(used)
            self._fields[trace] = new = Field(head, used, baseline)
            if new.template:
                series, self._spans[trace] = new.peaks.shape
                self._filters[trace] = 0
                self._peaks[trace] = 0
                self._filters[trace][:, head.leads[used], :series] = new.filters
                self._peaks[trace, :series, : self._spans[trace]] = new.peaks
        if (field := self._fields[trace]) and field.template:
            self._matched.aim(trace, field.template, field.whitening, delay)

    def match(self, at: Ints, activity: LeadActivity) -> tuple[Bools, Match | None]:
        """Which of the traces `at` can be read in their heads now, and the matches of those."""
        is_read = self._used[at].any(axis=1) & ~self.is_outdated[at]
        if is_read.any():
            is_read[is_read] = self._check_leads(at[is_read], activity)
            is_read &= self._spans[at] > 0
        if not is_read.any():
            return is_read, None
        values = np.zeros(self._peaks.shape)
        precision = np.zeros(len(self._peaks))
        both = np.vstack([activity.sweep[: self._rows.stop], activity.noise]).T.copy()
        for trace in (read := at[is_read]):
            series = filtered(both, self._filters[trace])
            values[trace] = series[:, self._rows]
            peaks = self._peaks[trace]
            precision[trace] = _precision(series, self._rows.stop, peaks, self._spans[trace])
        flat = values.transpose(0, 2, 1).reshape(len(values), -1)
        match = self._matched.match(flat, precision, self._peaks.shape[2])
        return is_read, Match(match.gains[read], match.information[read])

    def _check_leads(self, at: Ints, activity: LeadActivity) -> Bools:
        """False where a lead in use may have lost its response or its place, which would read as a
        fall."""
        steps = np.diff(activity.noise, axis=0)
        used = self._used[at]
        parts = self._own_parts[at]
        covariance = steps.T @ steps / len(steps)
        rise = covariance.diagonal() / self._least_steps[at]
        of_primary = rise[np.arange(len(at)), self._primaries[at], None]
        is_dead = ~activity.usable | (rise < FALLEN * np.minimum(of_primary, 1))
        own_rise = np.einsum("tij,tij->tj", covariance @ parts, parts)
        own_rise /= median_of(own_rise, used)[:, None] + 1e-300
        # A lead over a muscle had its bursts at the baseline too, and they have not moved it.
        own_rise /= np.maximum(self._usual_rise[at] / MOVED, 1)
        self._raised_for[at] = raised_for = (self._raised_for[at] + 1) * (own_rise > MOVED)
        is_bad = is_dead | (own_rise > UNLIKE) | (raised_for >= MOVED_SWEEPS) & self._others[at]
        # The primary has its own check, and its faults stop the trace.
        odd_for = (self._odd_for[at] + 1) * (is_bad == used) * self._others[at]
        due = odd_for >= np.where(used, BAD_SWEEPS, SOUND_SWEEPS)
        # A bad lead makes its neighbours look unlike too, so only the worst of those goes.
        due &= ~used | is_dead | (own_rise == (own_rise * used * is_bad).max(axis=1, keepdims=True))
        changed = due.any(axis=1)
        self._odd_for[at] = odd_for * ~(changed[:, None] & (due | used))
        self._used[at] = used ^ due
        for trace in at[changed]:
            self.outdate(trace)
        return (is_bad & used).sum(axis=1) == 0


@fast_kernel
def _precision(series: Floats, start: int, peaks: Floats, span: int) -> float:
    """The inverse of the noise's power, from row `start` on. It averages the power that the
    matched filter passes, which is relevant, with the total power, which is less noisy."""
    alike = np.zeros(series.shape[1] - start - HEAD_LAGS - span + 1)
    power = 0.0
    for own in range(len(series)):
        noise = series[own, start + HEAD_LAGS :]
        variance = _mean_square(noise, True)
        for lag in range(span):
            tap = peaks[own, lag]
            source = noise[lag:]
            power += variance * tap**2
            for row in range(len(alike)):
                alike[row] += tap * source[row]
    return 2 / (_mean_square(alike, False) + power + 1e-100)


@fast_inner_kernel
def _mean_square(values: Floats, centred: bool) -> float:
    total = 0.0
    squares = 0.0
    for row in range(len(values)):
        total += values[row]
        squares += values[row] ** 2
    return (squares - centred * total**2 / len(values)) / len(values)
