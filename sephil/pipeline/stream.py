"""Schedule the work on a stream, so that each step sees the same samples under any chunking."""

import heapq
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sephil.core.errors import InputError
from sephil.core.records import Action, Chunk, Event, Gap, Rejection, Stimulus, Stream
from sephil.core.settings import Settings
from sephil.extraction.output import noise_filters, outputs_of, with_parameters
from sephil.monitoring import location
from sephil.monitoring.faults import QualityMeter
from sephil.pipeline.resumption import Resumption
from sephil.pipeline.scheduler import Context, Scheduler
from sephil.pipeline.site import LiveSite
from sephil.results.groups import UNGROUPED
from sephil.results.records import Reading, Record
from sephil.sync.admission import Admission, Pooling, marked_notices
from sephil.sync.conditioning import Blanks
from sephil.sync.cutter import PATIENCE_S, Placed, SweepCutter, samples_to_keep
from sephil.sync.montage import Montage, levels_of
from sephil.sync.onsets import Onset
from sephil.sync.stimuli import describe_trigger

BLOCK_S = 1.0  # the most that is taken in before the sweeps in it are cut
TICK_S = 0.25  # how often the traces are checked for sweeps that have stopped coming
QUALITY_TICKS = 4


class Pending(NamedTuple):
    """A sweep that waits for its last sample."""

    due: int
    onset: int
    site: int
    reason: Rejection
    found: Onset
    is_placed: bool = False  # its onset has been held against the stimulus artifact


class Pipeline:
    """The live analysis, chunk by chunk. Any chunking of the same samples gives the same records.

    Feed chunks to `process`, and end with `finish`. Both return records, oldest first.

    Parameters
    ----------
    stream : Stream
    settings : Settings
    draws : bool
        If False, the waveforms are fitted only at the end, and readings come only from `finish`.
        That is quicker, and gives the same events.
    resumption : optional
        For `sephil run --resume`, which makes it from a recording.

    Examples
    --------
    >>> stream = sephil.Stream(5000, (sephil.Channel("Cz"),), has_markers=True)
    >>> pipeline = sephil.Pipeline(stream, sephil.Settings(nerve="tibial"))
    >>> chunk = sephil.Chunk(primary[:, None], tuple(map(sephil.Marker, onsets)))
    >>> records = pipeline.process(chunk) + pipeline.finish()
    >>> sum(isinstance(each, sephil.Stimulus) for each in records)
    90
    """

    def __init__(
        self,
        stream: Stream,
        settings: Settings | None = None,
        *,
        draws: bool = True,
        resumption: Resumption | None = None,
    ) -> None:
        if stream.is_average:
            raise InputError("An average has no sweeps to follow. Use extract or analyse.")
        settings = with_parameters(settings or Settings(), stream)
        rate_hz = stream.rate_hz
        self.stream = stream
        self.settings = settings
        self._draws = draws
        self.montage = Montage(stream, settings)
        self.traces = self.montage.traces
        levels = levels_of(self.montage, rate_hz)
        start_s = resumption.time_s if resumption else 0.0
        self._admission = Admission(stream, settings, self.montage, levels, start_s)
        self._sync = self._admission.sync
        self.clock = self._admission.clock
        self.trigger = self._sync.trigger
        self.onsets = describe_trigger(stream, self.trigger)
        self._tick = round(TICK_S * rate_hz)
        self._block = round(BLOCK_S * rate_hz)
        self._outputs = outputs_of(self.montage, settings, rate_hz)
        self._cutter = SweepCutter(
            stream,
            len(self.montage.labels),
            settings.low_hz,
            Blanks(rate_hz, settings.blanked_ms),
            samples_to_keep(levels, rate_hz, self._block),
            noise_filters(self._outputs),
        )
        context = Context(stream, settings, self.trigger, self._cutter, self.clock, self._outputs)
        self._sites = [
            LiveSite(context, [level for level in levels if level.site == site])
            for site in range(len(settings.all_sites))
        ]
        live_levels = [level for site in self._sites for level in site.levels]
        self._scheduler = Scheduler(live_levels, rate_hz, draws)
        self._meter = QualityMeter(rate_hz, QUALITY_TICKS * self._tick)
        self._pending: list[Pending] = []
        self._pooling = Pooling()
        self._rejections = Counter[str]()
        self._is_systemic = False
        self._opening = self._resume(resumption) if resumption else []

    def _resume(self, resumption: Resumption) -> list[Record]:
        records: list[Record] = [self.clock.event(0, "continued", resumption.text)]
        places = (place for site in self._sites for place in site.places)
        for index, (level, trace) in enumerate(places):
            records += level.resume(trace, resumption.traces.get(index), resumption.time_s)
        return records + [reading for site in self._sites for reading in site.readings(0)]

    @property
    def samples(self) -> int:
        return self._cutter.raw.end

    @property
    def stimuli_found(self) -> int:
        """So far, whether or not their sweeps are over."""
        return self._admission.stimuli

    def artifacts(self) -> list[tuple[float, float]]:
        """For each trace: the artifact's size in µV, and how far its tail reaches in ms."""
        return [output.artifact() for output in self._outputs]

    @property
    def next_due(self) -> float:
        """The number of samples at which the next sweep that has begun will be complete."""
        return min((sweep.due for sweep in self._pending if not sweep.reason), default=math.inf)

    def process(self, chunk: Chunk | ArrayLike) -> list[Record]:
        """Take a `Chunk`, or bare samples of shape (samples, channels) in the stream's counts."""
        chunk = chunk if isinstance(chunk, Chunk) else Chunk(np.asarray(chunk))
        raw = np.asarray(chunk.samples)
        channels = len(self.stream.channels)
        if raw.ndim != 2 or raw.shape[1] != channels:
            raise InputError(f"A chunk has shape {raw.shape}; give (samples, {channels}).")
        records = self._opening + self._notices(self.samples)
        self._opening = []
        for action in chunk.actions:
            records += self._act(action)
        if chunk.gap:
            records += self._skip(chunk.gap)
        self._sync.add_markers(self.samples, chunk.markers)
        for start in range(0, len(raw), self._block):
            self.clock.resume(self.samples)
            records += self._advance(raw[start : start + self._block])
        return self._as_asked(records)

    def finish(self) -> list[Record]:
        """Account for the unfinished sweeps, and give every trace's last reading."""
        admission = self._admission
        now = self.samples
        records = self._flush_sync()
        while self._sync.next_known() < math.inf:
            self._schedule()
        admission.finish(now)
        records += self._notices(now) + self._drop_pending(Rejection.AFTER_END)
        for site in self._sites:
            records += site.finish(now)
            admission.notices += site.notices()
        admission.notices += self._pooling.notices()
        admission.notices += marked_notices(admission.marked, self._rejections)
        records = self._as_asked(records) + self._notices(now)
        return records + [reading for site in self._sites for reading in site.readings(now)]

    def _as_asked(self, records: list[Record]) -> list[Record]:
        return records if self._draws else [r for r in records if not isinstance(r, Reading)]

    def _notices(self, now: int) -> list[Record]:
        return [*self._admission.new_notices(now)] if self._admission.notices else []

    def _flush_sync(self) -> list[Record]:
        self._sync.flush()
        return self._work_until(self.samples)

    def _advance(self, raw: NDArray[Any]) -> list[Record]:
        start = self.samples
        microvolts = self.montage.microvolts(raw)
        self._cutter.raw.append(microvolts)
        self._sync.add_samples(start, raw, microvolts[:, self._outputs[0].column])
        records: list[Record] = []
        for tick in range(start + self._tick - start % self._tick, self.samples + 1, self._tick):
            records += self._work_until(tick) + self._on_tick(tick)
        return records + self._work_until(self.samples)

    def _work_until(self, now: int) -> list[Record]:
        records: list[Record] = []
        while True:
            due = self._pending[0].due if self._pending else math.inf
            known = self._sync.next_known()
            turn = self._scheduler.at
            if known < min(due, turn, now):
                self._schedule()
                records += self._notices(int(known) + 1)
            elif due <= min(turn, now):
                records += self._sweep(heapq.heappop(self._pending))
            elif turn <= now:
                records += self._scheduler.run(self.next_due)
            else:
                return records

    def _schedule(self) -> None:
        onset, number, reason, has_pulse = self._admission.next()
        if has_pulse:
            self._cutter.blanks.add(onset.sample)
        if number is None:
            return
        site = self._sites[number]
        if not (reason or self._cutter.can_blank(onset.sample)):
            reason = Rejection.LATE_MARKER
        if not reason:
            site.expect(onset.sample, self._sync.given(onset).second_ms)
        due = max(onset.sample + site.stop, onset.known + 1)
        heapq.heappush(self._pending, Pending(due, onset.sample, number, reason, onset))

    def _sweep(self, pending: Pending) -> list[Record]:
        now = pending.due
        site = self._sites[pending.site]
        if pending.reason:
            return [self._rejected(pending, pending.reason)]
        placed = site.as_placed(pending.onset) if pending.is_placed else site.place(pending.onset)
        if placed and placed.sample != pending.onset:
            due = max(placed.sample + site.stop, now)
            heapq.heappush(
                self._pending, pending._replace(due=due, onset=placed.sample, is_placed=True)
            )
            return []
        records = (
            self._judge(pending, placed)
            if placed
            else [self._rejected(pending, Rejection.MISTIMED)]
        )
        self._admission.notices += site.notices()
        return records + self._notices(now)

    def _judge(self, pending: Pending, placed: Placed) -> list[Record]:
        site = self._sites[pending.site]
        if self.settings.scripted:
            placed = site.as_given(placed, self._sync.given(pending.found))
        else:
            self._pooling.add(site.name, UNGROUPED, dict(self._sync.labels(pending.found)))
        reason, records = site.add(placed, pending.due)
        self._scheduler.wake(pending.due)
        changes = (change for site in self._sites for change in site.changes())
        was_systemic = self._is_systemic
        self._is_systemic = location.all_sites_changed(changes)
        if self._is_systemic and not was_systemic:
            records.append(self.clock.event(pending.due, "systemic", location.SYSTEMIC))
        return [self._stimulus(pending, reason), *records]

    def _rejected(self, pending: Pending, reason: Rejection) -> Record:
        self._sites[pending.site].reject(reason)
        return self._stimulus(pending, reason)

    def _stimulus(self, pending: Pending, reason: Rejection) -> Stimulus:
        self._rejections[reason] += 1
        given = self._sync.given(pending.found)
        return Stimulus(
            sample=pending.onset,
            site=self._sites[pending.site].name,
            reason=reason.value,
            current_ma=given.current_ma,
            width_ms=given.width_ms,
            second_ms=given.second_ms,
            labels=self._sync.labels(pending.found),
        )

    def _on_tick(self, now: int) -> list[Record]:
        cutter = self._cutter
        cutter.condition(now - round(PATIENCE_S * self.stream.rate_hz))
        cutter.blanks.forget_before(now - cutter.keep)
        records = [record for site in self._sites for record in site.tick(now)]
        if any(isinstance(record, Event) for record in records):
            self._scheduler.wake(now)
        stop = cutter.conditioned.end
        length = self._meter.length
        if self._draws and now % length == 0 and stop >= length:
            last_second = (
                held.view(stop - length, stop) for held in (cutter.raw, cutter.conditioned)
            )
            records.append(self._meter.measure(now, *last_second))
        return records

    def _act(self, action: Action) -> list[Record]:
        now = self.samples
        records: list[Record] = [*self._admission.act(now, action)]
        if action.kind in ("pause", "resume"):
            records += self._drop_pending(Rejection.PAUSED)
        if action.kind in ("overload", "caught up"):
            self._scheduler.is_overloaded = action.kind == "overload"
        self._scheduler.wake(now)
        return records + [record for site in self._sites for record in site.act(action, now)]

    def _skip(self, gap: Gap) -> list[Record]:
        records = self._flush_sync() + self._drop_pending(Rejection.GAP)
        self._cutter.restart()
        for site in self._sites:
            site.restart()
        return [*records, *self._admission.skip(self.samples, gap)]

    def _drop_pending(self, why: Rejection) -> list[Record]:
        pending = sorted(self._pending)
        self._pending = []
        return [self._rejected(sweep, sweep.reason or why) for sweep in pending]
