"""Schedule the work on a stream, so that each step sees the same samples under any chunking."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sephil.core.errors import InputError, require_choice
from sephil.core.groups import UNGROUPED, Grouping
from sephil.core.records import Action, Chunk, Event, Gap, Reading, Record, Stimulus, Stream
from sephil.core.rejections import Rejection
from sephil.core.settings import VERDICT_SWEEPS, Settings
from sephil.extraction.derivations import Search
from sephil.extraction.published.methods import stages
from sephil.intake.channels import low_rate_warning
from sephil.monitoring import systemic
from sephil.monitoring.quality import QualityMeter
from sephil.pipeline.clock import Clock
from sephil.pipeline.context import Context
from sephil.pipeline.file_site import FileSite
from sephil.pipeline.live_site import LiveSite
from sephil.pipeline.marked import MarkedSweeps
from sephil.pipeline.pooling import Pooling
from sephil.pipeline.resumption import Resumption
from sephil.pipeline.scheduler import Scheduler
from sephil.pipeline.site import SiteRun, model_of
from sephil.sync.montage import Montage
from sephil.sync.stimuli import StimulusSync, describe_trigger, trigger_notices
from sephil.sync.sweeps import BLOCK_S, PATIENCE_S, SweepCutter

Wanted = Literal["everything", "events", "estimate", "sizes"]
WHOLE = ("estimate", "sizes")  # for which a file is not monitored

TICK_S = 0.25  # how often the traces are checked for sweeps that have stopped coming
QUALITY_TICKS = 4
LEAST_RATE_HZ = 200
MAX_VALUES_PER_S = 3_750_000
SHORTEST_INTERVAL_S = 0.01  # between stimuli; a second trigger within it is a bounce
REPEATS = 3  # of an unknown code, before it is worth a notice
MAINS_LOCK = (
    "the stimuli are locked to {0:g} Hz mains, which then cannot be told from the response's part "
    "at {0:g} Hz; choose a rate such as 5.1 Hz, or add jitter"
)


class Pending(NamedTuple):
    """A sweep that waits for its last sample."""

    due: int
    onset: int
    site: int
    reason: Rejection = Rejection.NONE
    is_placed: bool = False  # its onset has been held against the stimulus artifact
    group: int = UNGROUPED


class Pipeline:
    """The analysis, chunk by chunk. Any chunking of the same samples gives the same records.

    Feed chunks to `process`, and end with `finish`. Both return records, oldest first.

    Parameters
    ----------
    stream : Stream
    settings : Settings, optional
    wanted : {"everything", "events", "estimate", "sizes"}
        The first two follow the response; with "events", readings come only from `finish`. The
        others give one estimate at the end and no alarms, and a stimulus gets its record up to 64
        sweeps late. With "sizes", `finish` also gives each sweep's size against that estimate.
    resumption, grouping, search : optional
        For `sephil run --resume` and `sephil.analyse`, which make them from a file.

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
        wanted: Wanted = "everything",
        resumption: Resumption | None = None,
        grouping: Grouping | None = None,
        search: Sequence[Search] = (),
    ) -> None:
        settings, rate_hz = settings or Settings(), stream.rate_hz
        require_choice("value of wanted", wanted, get_args(Wanted))
        if grouping and (wanted not in WHOLE or stream.is_average):
            raise InputError("Groups need a whole file of sweeps. Use analyse, or leave out by.")
        if rate_hz < LEAST_RATE_HZ:
            raise InputError(low_rate_warning(rate_hz))
        if settings.low_hz > 0.4 * rate_hz:
            raise InputError(f"The band starts above what {rate_hz:g} Hz can carry; lower it.")
        # `Settings` admits fewer, so that a recording which was made with them still opens.
        if settings.sweeps is not None and settings.sweeps < VERDICT_SWEEPS:
            raise InputError(
                f"sweeps is {settings.sweeps}, but no verdict can rest on fewer than "
                f"{VERDICT_SWEEPS} sweeps, which do not show their own scatter; give more."
            )
        method = stages(settings.method, settings.parameters)
        if stream.sweep_ms and method and method.canceller:
            raise InputError(
                f"The method {settings.method} learns from a continuous signal, and these sweeps "
                "are already cut. Use auto, average or wavelet."
            )
        self.stream, self._shows_course = stream, wanted == "everything"
        self.settings = replace(settings, parameters=method.parameters if method else {})
        self._sync = StimulusSync(stream, settings)
        self.trigger = self._sync.trigger
        self.onsets = describe_trigger(stream, self.trigger)
        self.montage = Montage(stream, settings)
        channels = len(self.montage.labels)
        if channels * rate_hz > MAX_VALUES_PER_S:
            raise InputError(f"{channels} channels at {rate_hz:g} Hz are too many; analyse fewer.")
        responses = {each.response for site in self.montage.derivations for each in site}
        longest = max(model_of(settings, each, rate_hz).grid.span.length for each in responses)
        self._cutter = SweepCutter(stream, channels, settings.low_hz, settings.blank_ms, longest)
        self.clock = Clock(stream, resumption.time_s if resumption else 0.0)
        context = Context(
            settings, rate_hz, self.montage, self._cutter, self.clock, method, stream, self.trigger,
            grouping, search,
        )  # fmt: skip
        self._marked = MarkedSweeps()
        self._pooling = Pooling([site.name for site in settings.all_sites], grouping)
        self._sites: list[SiteRun] = []
        for number in range(len(settings.all_sites)):
            first = sum(len(site.outputs) for site in self._sites)
            if wanted not in WHOLE:
                self._sites.append(LiveSite(context, number, first))
            else:
                self._sites.append(FileSite(context, number, first, sizes=wanted == "sizes"))
        self._live = [site for site in self._sites if isinstance(site, LiveSite)]
        self._of_file = [site for site in self._sites if isinstance(site, FileSite)]
        levels = [level for site in self._live for level in site.levels]
        self._scheduler = Scheduler(levels, rate_hz, draws=self._shows_course)
        self._outputs = [each for site in self._sites for each in site.outputs]
        self.traces = [each.trace for each in self._outputs]
        self._tick, self._block = round(TICK_S * rate_hz), round(BLOCK_S * rate_hz)
        self._meter = QualityMeter(rate_hz, QUALITY_TICKS * self._tick)
        self._pending: list[Pending] = []
        self._last_onset = -math.inf
        self._paused = self._systemic = False
        self._paused_since = self._paused_samples = 0
        self._said: set[str] = set()
        self._notices = [low_rate_warning(rate_hz), *settings.unlikely_nerves()]
        self._notices += self.montage.notices() + trigger_notices(stream, settings, self.trigger)
        self._places = [place for site in self._live for place in site.places]  # of each trace
        self._opening = self._resume(resumption) if resumption else []

    def _resume(self, resumption: Resumption) -> list[Record]:
        records: list[Record] = [self.clock.event(0, "continued", resumption.text)]
        for index, (level, trace) in enumerate(self._places):
            records += level.resume(trace, resumption.traces.get(index), resumption.time_s)
        return records + [each for site in self._live for each in site.readings(0)]

    @property
    def samples(self) -> int:
        return self._cutter.raw.end

    def artifacts(self) -> list[tuple[float, float]]:
        """For each trace: the artifact's size in µV, and how far its tail reaches in ms."""
        return [each.artifact() for each in self._outputs]

    @property
    def next_due(self) -> float:
        """The number of samples at which the next sweep that has begun will be complete."""
        return min((each.due for each in self._pending if not each.reason), default=math.inf)

    def process(self, chunk: Chunk | ArrayLike) -> list[Record]:
        """Take a `Chunk`, or bare samples of shape (samples, channels) in the stream's counts."""
        chunk = chunk if isinstance(chunk, Chunk) else Chunk(np.asarray(chunk))
        raw, channels = np.asarray(chunk.samples), len(self.stream.channels)
        if raw.ndim != 2 or raw.shape[1] != channels:
            raise InputError(f"A chunk has shape {raw.shape}; give (samples, {channels}).")
        records, self._opening = self._opening + self._new_notices(self.samples), []
        for action in chunk.actions:
            records += self._act(action)
        if chunk.gap:
            records += self._skip(chunk.gap)
        self._sync.add_markers(self.samples, chunk.markers)
        for start in range(0, len(raw), self._block):
            self.clock.resume(self.samples)
            records += self._advance(raw[start : start + self._block])
        return self._as_wanted(records)

    def finish(self) -> list[Record]:
        """Account for the unfinished sweeps, and give every trace's last reading."""
        records = self._flush_sync()
        while self._sync.next_known() < math.inf:
            self._schedule()
        self._count_pause()
        stimulated_s = (self.samples - self._paused_samples) / self.stream.rate_hz
        for site in () if self.stream.sweep_ms else self._sites:
            self._notices += site.census.finish(stimulated_s)
        records += self._new_notices(self.samples) + self._drop_pending(Rejection.AFTER_END)
        records += self._sum_batches(self.samples)
        for site in self._sites:
            records += site.finish(self.samples)
            self._notices += site.notices()
        records = self._as_wanted(records)
        self._notices += self._pooling.notices() + self._marked.notices()
        records += self._new_notices(self.samples)
        return records + [each for site in self._sites for each in site.readings(self.samples)]

    def _sum_batches(self, now: int) -> list[Record]:
        """Those of all the sites at once, so that the stimuli stay in order."""
        stimuli = [each for site in self._of_file for each in site.sum_batch(now)]
        return [*sorted(stimuli, key=lambda each: each.sample)]

    def _as_wanted(self, records: list[Record]) -> list[Record]:
        self._marked.count(records)
        if currents := self._sync.currents:
            records = [
                replace(r, current_ma=currents.at(r.sample)) if isinstance(r, Stimulus) else r
                for r in records
            ]
        return records if self._shows_course else [r for r in records if not isinstance(r, Reading)]

    def _flush_sync(self) -> list[Record]:
        self._sync.flush()
        return self._work_until(self.samples)

    def _count_pause(self) -> None:
        self._paused_samples += (self.samples - self._paused_since) * self._paused
        self._paused_since = self.samples

    def _advance(self, raw: NDArray[Any]) -> list[Record]:
        start, microvolts = self.samples, self.montage.microvolts(raw)
        self._cutter.raw.append(microvolts)
        self._sync.add_samples(start, raw, microvolts[:, self.montage.derivations[0][0].column])
        records: list[Record] = []
        for tick in range(start + self._tick - start % self._tick, self.samples + 1, self._tick):
            records += self._work_until(tick) + self._on_tick(tick)
        return records + self._work_until(self.samples)

    def _work_until(self, now: int) -> list[Record]:
        records: list[Record] = []
        while True:
            due = self._pending[0].due if self._pending else math.inf
            known, turn = self._sync.next_known(), self._scheduler.at
            if known < min(due, turn, now):
                self._schedule()
                records += self._new_notices(int(known) + 1)
            elif due <= min(turn, now):
                records += self._sweep(heapq.heappop(self._pending))
                if any(site.is_full for site in self._of_file):
                    records += self._sum_batches(int(due))
            elif turn <= now:
                records += self._scheduler.run(self.next_due)
            else:
                return records

    def _schedule(self) -> None:
        onset, number = self._sync.pop()
        in_time = True
        # Another code on a trigger channel is another limb; another marker may be anything.
        is_given = onset.reason in (Rejection.NONE, Rejection.MARKED_BAD)
        if is_given and (number is not None or self.trigger != "markers"):
            in_time = self._cutter.blank(onset.sample)
        if number is None:
            if self._sync.seen[onset.code] == REPEATS:
                self._notices.append(f"code {onset.code} belongs to no site and is not averaged")
            return
        site, reason = self._sites[number], onset.reason
        if is_given and not self.stream.sweep_ms:
            self._notices += site.census.add(onset.sample)
        if reason == Rejection.MARKED_BAD:
            self._marked.reasons.add(reason)
        if onset.sample + min(site.first, 0) < self._cutter.segment_start:
            reason = Rejection.GAP if self._cutter.segment_start else Rejection.BEFORE_START
        elif not in_time or onset.known - onset.sample > PATIENCE_S * self.stream.rate_hz:
            reason = Rejection.LATE_MARKER
        elif abs(onset.sample - self._last_onset) < SHORTEST_INTERVAL_S * self.stream.rate_hz:
            reason = Rejection.REPEATED
        elif self._paused:
            reason = Rejection.PAUSED
        if not reason:
            self._last_onset = onset.sample
            site.expect(onset.sample)
        due = max(onset.sample + site.stop, onset.known + 1)
        # A live estimate is of the latest sweeps, and each change of current is an event there.
        current_ma = self._sync.currents.at(onset.sample) if self._of_file else None
        group = self._pooling.group_of(onset, number, current_ma)
        heapq.heappush(self._pending, Pending(due, onset.sample, number, reason, group=group))

    def _sweep(self, pending: Pending) -> list[Record]:
        now, onset, site = pending.due, pending.onset, self._sites[pending.site]
        if pending.reason:
            return site.reject(onset, pending.reason)
        if self.stream.is_average:
            return site.take_average(onset, now)
        if not pending.is_placed and (placed := site.place(onset)) != onset:
            self._notices += site.notices()
            if placed is None:
                return site.reject(onset, Rejection.MISTIMED) + self._new_notices(now)
            due = max(placed + site.stop, now)
            heapq.heappush(self._pending, pending._replace(due=due, onset=placed, is_placed=True))
            return []
        self._condition(onset + site.stop)
        records = site.add(onset, now, pending.group)
        self._wake(now)
        everywhere = systemic.all_sites_changed(
            each for own in self._live for each in own.changes()
        )
        if everywhere and not self._systemic:
            records.append(self.clock.event(now, "systemic", systemic.TEXT))
        self._systemic = everywhere
        self._notices += site.notices()
        if mains_hz := site.mains_lock_hz():
            self._notices.append(MAINS_LOCK.format(mains_hz))
        return records + self._new_notices(now)

    def _wake(self, now: int) -> None:
        if self._live:
            self._scheduler.wake(now)

    def _condition(self, stop: int) -> None:
        start = self._cutter.conditioned.end
        if stop > start:
            samples, blanked = self._cutter.condition(stop)
            for site in self._sites:
                site.cancel(start, samples, blanked)

    def _on_tick(self, now: int) -> list[Record]:
        self._condition(now - round(PATIENCE_S * self.stream.rate_hz))
        records = [record for site in self._sites for record in site.tick(now)]
        if any(isinstance(each, Event) for each in records):
            self._wake(now)
        stop, length = self._cutter.conditioned.end, self._meter.length
        if self._shows_course and now % length == 0 and stop >= length:
            held = self._cutter.raw, self._cutter.conditioned
            records.append(self._meter.measure(now, *(h.view(stop - length, stop) for h in held)))
        return records

    def _act(self, action: Action) -> list[Record]:
        now, kind = self.samples, action.kind
        self.clock.wait(action.waited_s)
        self._sync.currents.note(now, action)
        self._marked.note(action)
        records: list[Record] = []
        if kind not in ("baseline", "undo baseline", "silence", "stimulator"):
            records.append(self.clock.event(now, kind, action.text))
        if kind in ("pause", "resume"):
            self._count_pause()
            self._paused = kind == "pause"
            records += self._drop_pending(Rejection.PAUSED)
        if kind in ("overload", "caught up"):
            self._scheduler.is_overloaded = kind == "overload"
        self._wake(now)
        return records + [record for site in self._sites for record in site.act(action, now)]

    def _skip(self, gap: Gap) -> list[Record]:
        records = self._flush_sync() + self._drop_pending(Rejection.GAP)
        self._condition(self.samples)
        self._cutter.restart()
        self._sync.skip(self.samples, gap)
        for site in self._sites:
            site.restart()
        return records if self.stream.sweep_ms else [*records, self.clock.skip(self.samples, gap)]

    def _drop_pending(self, why: Rejection) -> list[Record]:
        pending, self._pending = sorted(self._pending), []
        return [
            record
            for _, onset, number, reason, *_ in pending
            for record in self._sites[number].reject(onset, reason or why)
        ]

    def _new_notices(self, now: int) -> list[Record]:
        if not self._notices:
            return []
        fresh = [text for text in dict.fromkeys(self._notices) if text and text not in self._said]
        self._said.update(fresh)
        self._notices.clear()
        return [self.clock.event(now, "notice", text) for text in fresh]
