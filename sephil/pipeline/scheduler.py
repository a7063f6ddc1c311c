"""Run the fits and the drawings between sweeps, within a budget that is counted in samples.

So an alarm never waits for them, and any chunking gives them the same sweeps.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from sephil.core.records import Stream
from sephil.core.settings import Settings
from sephil.extraction.auto.fitting import Fit, Summed, fit
from sephil.extraction.output import TraceOutput
from sephil.results.records import Record
from sephil.sync.admission import Clock
from sephil.sync.cutter import SweepCutter

REST_S = 0.025  # before and after a sweep's end, so that its records leave in a chunk of their own
TURN_S = 0.035  # between two turns, each of which has one fit at most
ROUTINE_HZ = 1.5  # fits that only keep up with new sweeps, for all traces together
OVERLOADED = 0.2  # the share of the routine fits and of the drawings that go on under overload
OLDEST_DRAWING_S = 1.0
DRAWN_IF_BUSY = 0.25  # of the traces, in a turn that has other work; another turn follows it
SAVED_FITS, BORROWED_FITS = 16, 24  # the first may be saved up; urgent ones may borrow the second


class Job(NamedTuple):
    overdue: float  # 1 when it falls due; infinite if it is urgent
    trace: int
    sweeps: int  # the last so many are to be fitted
    is_only_drawn: bool = False  # no baseline or state will rest on it


class Live(Protocol):
    """Traces that need fits."""

    def jobs(self) -> Iterator[Job]: ...

    def summed(self, job: Job) -> Summed: ...

    def take(self, job: Job, fit: Fit, now: int) -> list[Record]: ...

    def skip(self, job: Job) -> None:
        """Go on as if it had been fitted."""

    def renew(self) -> bool:
        """Do a turn's worth of other work that judging is waiting for; False if there is none."""

    def draw(self, now: int, oldest_s: float, share: float) -> list[Record]:
        """The waveforms that would be too old by the next sweep, but at most this share of all."""


class Scheduler:
    """`at` is the sample of the next turn. Without `draws`, the work that only serves the
    waveforms is left out. It still takes its turn, so that the events stay the same."""

    def __init__(self, levels: Sequence[Live], rate_hz: float, draws: bool) -> None:
        self._levels = levels
        self._rate_hz = rate_hz
        self._draws = draws
        self._rest = round(REST_S * rate_hz)
        self._turn = round(TURN_S * rate_hz)
        self._credit, self._last, self.at = float(SAVED_FITS), -self._turn, math.inf
        self.is_overloaded = False  # judging then comes first

    def wake(self, now: int) -> None:
        """A sweep or an action may have made work."""
        self.at = min(self.at, max(now + self._rest, self._last + self._turn))

    def run(self, next_sweep: float) -> list[Record]:
        now = int(self.at)
        pace, most_saved = (OVERLOADED, 1) if self.is_overloaded else (1, SAVED_FITS)
        earned = pace * ROUTINE_HZ * (now - self._last) / self._rate_hz
        self._credit = min(self._credit + earned, most_saved)
        self._last = now
        records: list[Record] = []
        jobs = [(job, level) for level in self._levels for job in level.jobs()]
        job, level = max(jobs, key=lambda pair: pair[0].overdue, default=(None, None))
        is_urgent = bool(job and job.overdue == math.inf)
        is_busy = not is_urgent and any(level.renew() for level in self._levels)
        if job and level and not is_busy and (is_urgent or self._credit >= 1):
            self._credit = max(self._credit - 1, -BORROWED_FITS)
            is_busy = True
            if job.is_only_drawn and not self._draws:
                level.skip(job)
            else:
                records = complete(level, job, now)
        for each in self._levels if self._draws else ():
            records += each.draw(now, OLDEST_DRAWING_S / pace, DRAWN_IF_BUSY if is_busy else 1)
        self.at = now + self._turn if is_busy else math.inf
        if abs(self.at - next_sweep) < self._rest:
            self.at = next_sweep + self._rest
        return records


def complete(traces: Live, job: Job, now: int) -> list[Record]:
    return traces.take(job, fit(traces.summed(job)), now)


def complete_urgent(traces: Live, now: int) -> list[Record]:
    """At the close, where no sweep is waiting."""
    records: list[Record] = []
    while job := next((job for job in traces.jobs() if job.overdue == math.inf), None):
        records += complete(traces, job, now)
    return records


class Context(NamedTuple):
    stream: Stream
    settings: Settings
    trigger: int | str
    cutter: SweepCutter
    clock: Clock
    outputs: list[TraceOutput]
