"""Sweeps, the unit of work: a table of stimuli, and their samples in batches."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from sephil.core.records import Event, Floats, Ints, Labels, Rejection, Stream
from sephil.core.response import Response
from sephil.core.settings import Settings
from sephil.results.groups import UNGROUPED, Grouping
from sephil.sync.conditioning import Blanks
from sephil.sync.cutter import (
    PATIENCE_S,
    Batch,
    Held,
    NoiseFilter,
    Placed,
    SiteCutter,
    SweepCutter,
    samples_to_keep,
)
from sephil.sync.labels import conditions_of
from sephil.sync.leads import Leads
from sephil.sync.montage import LevelLeads, Montage
from sephil.sync.span import Span
from sephil.sync.table import Chunks

BLOCK_VALUES = 130_000  # that are cut at once, over all the leads
BLOCK_S = 1.0, 15.0  # the least and the most time that this may be


class Sweep(NamedTuple):
    """A row of the table."""

    sample: int  # of the stimulus itself, which its trigger may have missed
    site: int
    fate: Rejection  # why it cannot be cut, if it cannot
    code: str
    labels: Labels = ()
    current_ma: float | None = None
    width_ms: float | None = None
    second_ms: float | None = None
    held: Held | None = None
    shift: int = 0  # from its trigger to `sample`
    changes: int = 0  # that the operator had made by then
    group: int = UNGROUPED

    def conditions(self) -> dict[str, str]:
        return conditions_of(self.code, self.labels, self.current_ma, self.width_ms)


class LevelBatch(NamedTuple):
    level: int
    rows: list[int]  # of the table; none for the noise before the first stimulus
    sweeps: Batch
    segment: int  # the number of gaps before it


class Dropped(NamedTuple):
    """Rows that turned out to have no sweep."""

    rows: list[int]
    reason: Rejection


@dataclass(frozen=True, kw_only=True)
class Sweeps:
    """The samples stay in their source until `batches` reads them, so memory stays flat."""

    stream: Stream
    settings: Settings
    montage: Montage
    leads: Leads  # whose columns the levels name
    levels: list[LevelLeads]
    table: list[Sweep]
    grouping: Grouping | None
    chunks: Chunks
    blanks: Blanks  # of every pulse, also of those that are not in the table
    samples: int
    duration_s: float  # with any outages
    onsets: str  # where the stimulus times came from, in words
    events: list[Event]
    marked: set[Rejection]  # the reasons for rejection that the source itself gives
    mistimed: dict[int, str]  # the sites whose latencies cannot be known, and why

    def select(self, rows: Iterable[int]) -> Self:
        return replace(self, table=[self.table[row] for row in rows])

    def grouped(self, grouping: Grouping, groups: Sequence[int]) -> Self:
        """`groups` has each row's place among those of the grouping."""
        table = [sweep._replace(group=group) for sweep, group in zip(self.table, groups)]
        return replace(self, table=table, grouping=grouping)

    def of_trace(self, trace: int) -> Self:
        """The other traces get no sweeps."""
        level = next(level for level in self.levels if trace in level.traces)
        return replace(self, levels=[level._replace(traces={trace: level.traces[trace]})])

    def in_leads(self, site: int, response: Response, pairs: Iterable[tuple[int, ...]]) -> Self:
        """That site's sweeps in other leads, each of one or two of the stream's channels. Each is a
        trace without references."""
        leads = Leads(self.stream)
        columns = [leads.add_pair(pair) for pair in pairs]
        span = Span.of(response, self.stream.rate_hz)
        level = LevelLeads(site, response, span, columns, {at: [at] for at in columns})
        return replace(self, leads=leads, levels=[level])

    def blanked(self, span: Span) -> Ints:
        """At each sample of this window, the number of sweeps in which a pulse is cut out."""
        masks = [self.blanks.mask(s.sample + span.first, s.sample + span.stop) for s in self.table]
        return np.reshape(masks, (-1, span.stop - span.first)).sum(axis=0, dtype=int)

    def batches(self, filters: Sequence[NoiseFilter] = ()) -> Iterator[LevelBatch | Dropped]:
        """Of the rows that have no fate yet, in order of time for each level."""
        reader = _Reader(self, list(filters))
        for chunk in self.chunks(reader.block):
            if chunk.gap:
                yield from reader.end_segment(Rejection.GAP)
            for start in range(0, len(chunk.samples), reader.block):
                samples = chunk.samples[start : start + reader.block]
                yield from reader.add(self.leads.microvolts(samples))
            if reader.is_done:
                return
        yield from reader.end_segment(Rejection.AFTER_END, until=math.inf)


def block_samples(rate_hz: float, leads: int) -> int:
    least, most = (seconds * rate_hz for seconds in BLOCK_S)
    return math.ceil(min(max(BLOCK_VALUES / leads, least), most))


class _Reader:
    def __init__(self, sweeps: Sweeps, filters: list[NoiseFilter]) -> None:
        stream = sweeps.stream
        leads = len(sweeps.leads.labels)
        self._sweeps = sweeps
        self._segment = 0
        self.block = block_samples(stream.rate_hz, leads)
        self._longest_blank = math.ceil(stream.rate_hz * PATIENCE_S)
        keep = samples_to_keep(sweeps.levels, stream.rate_hz, self.block)
        low_hz = sweeps.settings.low_hz
        self._cutter = SweepCutter(stream, leads, low_hz, sweeps.blanks, keep, filters)
        self._levels: dict[int, list[int]] = {}
        for number, level in enumerate(sweeps.levels):
            self._levels.setdefault(level.site, []).append(number)
        self._sites = {
            site: SiteCutter(self._cutter, [sweeps.levels[at] for at in own], stream.rate_hz)
            for site, own in self._levels.items()
        }
        self._waiting = {site: deque[int]() for site in self._sites}
        for row, sweep in sorted(enumerate(sweeps.table), key=lambda pair: pair[1].sample):
            if sweep.site in self._sites and not sweep.fate:
                self._waiting[sweep.site].append(row)
                self._cutter.expect(sweep.site, sweep.sample)

    @property
    def is_done(self) -> bool:
        return not any(self._waiting.values())

    def add(self, microvolts: Floats) -> Iterator[LevelBatch | Dropped]:
        cutter = self._cutter
        cutter.raw.append(microvolts)
        # A blank is bridged to its far end, so one that has only begun must wait.
        blanked = cutter.blanks.mask(cutter.raw.end - self._longest_blank, cutter.raw.end)
        cutter.condition(cutter.raw.end - int(np.argmin(blanked[::-1])))
        yield from self._complete_sweeps()

    def end_segment(
        self, reason: Rejection, until: float | None = None
    ) -> Iterator[LevelBatch | Dropped]:
        self._cutter.condition(self._cutter.raw.end)
        yield from self._complete_sweeps()
        for site in self._sites:
            if rows := self._take(site, self._cutter.raw.end if until is None else until):
                yield Dropped(rows, reason)
        self._cutter.restart()
        self._segment += 1

    def _take(self, site: int, before: float) -> list[int]:
        """The waiting rows whose stimuli came before that sample."""
        waiting = self._waiting[site]
        table = self._sweeps.table
        rows = []
        while waiting and table[waiting[0]].sample < before:
            rows.append(waiting.popleft())
        return rows

    def _complete_sweeps(self) -> Iterator[LevelBatch | Dropped]:
        for site, cutter in self._sites.items():
            if not (rows := self._take(site, self._cutter.conditioned.end - cutter.stop + 1)):
                continue
            sweeps = [self._sweeps.table[row] for row in rows]
            for level, noise in zip(self._levels[site], cutter.lead_in(sweeps[0].sample)):
                if noise:
                    yield LevelBatch(level, [], noise, self._segment)
            placed = [Placed(s.sample, s.held, s.changes, s.group) for s in sweeps]
            has_gone, batches = cutter.cut(placed)
            if has_gone.any():
                yield Dropped(list(compress(rows, has_gone)), Rejection.NO_PULSE)
                rows = list(compress(rows, ~has_gone))
            for level, batch in zip(self._levels[site], batches if rows else ()):
                yield LevelBatch(level, rows, batch, self._segment)
