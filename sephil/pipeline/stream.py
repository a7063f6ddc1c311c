"""Schedule the work on a stream, so that each step sees the same samples under any chunking."""

import heapq
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sephil.core.errors import InputError
from sephil.core.records import Action, Chunk, Event, Gap, Record, Stream
from sephil.core.settings import Settings
from sephil.extraction.published.methods import stages
from sephil.intake.channels import low_rate_warning
from sephil.monitoring import systemic
from sephil.monitoring.quality import QualityMeter
from sephil.pipeline.site import SiteRun, site_grid
from sephil.pipeline.trace import event_at
from sephil.sync.montage import Montage
from sephil.sync.stimuli import StimulusSync
from sephil.sync.sweeps import PATIENCE_S, SweepCutter

TICK_S = 0.25
MAINTAIN_S = 0.025  # after a sweep's end: past its own chunk, and long before the next sweep
MAINTAIN = "maintain"  # in place of a reason, among the pending sweeps
LEAST_RATE_HZ = 200
MAX_HELD_VALUES = 30_000_000
SHORTEST_INTERVAL_S = 0.01


class Pipeline:
    """Feed chunks to `process` and end with `finish`. Both return records, oldest first."""

    def __init__(self, stream: Stream, settings: Settings | None = None) -> None:
        settings, rate_hz = settings or Settings(), stream.rate_hz
        if rate_hz < LEAST_RATE_HZ:
            raise InputError(low_rate_warning(rate_hz))
        low_hz = settings.band_hz[0] if settings.band_hz else 0
        if low_hz > 0.4 * rate_hz:
            raise InputError(f"The band starts above what {rate_hz:g} Hz can carry; lower it.")
        method = stages(settings.method, settings.parameters)
        self.stream = stream
        self.settings = replace(settings, parameters=method.parameters if method else {})
        self._sync = StimulusSync(stream, settings)
        self.trigger = self._sync.trigger
        self.montage = Montage(stream, settings)
        channels = len(self.montage.labels)
        if channels * rate_hz * 8 > MAX_HELD_VALUES:
            raise InputError(f"{channels} channels at {rate_hz:g} Hz are too many; analyse fewer.")
        grids = [site_grid(settings, site, rate_hz) for site in settings.all_sites]
        longest = max(grid.span.length for grid in grids)
        self._cutter = SweepCutter(rate_hz, channels, low_hz, settings.blank_ms, longest)
        self._sites: list[SiteRun] = []
        for number, grid in enumerate(grids):
            index = sum(len(site.traces) for site in self._sites)
            self._sites.append(
                SiteRun(settings, number, self.montage, method, grid, self._cutter, index)
            )
        self._runs = [run for site in self._sites for run in site.traces]
        self.traces = [run.trace for run in self._runs]
        self._tick = round(TICK_S * rate_hz)
        self._meter = QualityMeter(rate_hz, 4 * self._tick)
        self._pending: list[tuple[int, int, int, str]] = []  # due, onset, site, reason
        self._last_onset = -np.inf
        self._paused = self._systemic = False
        self._said: set[str] = set()
        self._notices = [low_rate_warning(rate_hz)]

    @property
    def samples(self) -> int:
        return self._cutter.raw.end

    @property
    def next_due(self) -> float:
        """The number of samples at which the next sweep that has begun will be complete."""
        return min((due for due, *_, reason in self._pending if not reason), default=np.inf)

    def process(self, chunk: Chunk | ArrayLike) -> list[Record]:
        """Take a `Chunk`, or bare samples of shape (samples, channels) in the stream's counts."""
        chunk = chunk if isinstance(chunk, Chunk) else Chunk(np.asarray(chunk))
        raw, channels = np.asarray(chunk.samples), len(self.stream.channels)
        if raw.ndim != 2 or raw.shape[1] != channels:
            raise InputError(f"A chunk has shape {raw.shape}; give (samples, {channels}).")
        records = self._new_notices(self.samples)
        for action in chunk.actions:
            records += self._act(action)
        if chunk.gap:
            records += self._skip(chunk.gap)
        self._sync.add_markers(self.samples, chunk.markers)
        while len(raw):
            count = self._tick - self.samples % self._tick
            records += self._advance(raw[:count])
            raw = raw[count:]
        return records

    def finish(self) -> list[Record]:
        """Account for the unfinished sweeps, and give every trace's last reading."""
        records = self._new_notices(self.samples)
        while self._sync.next_known() < np.inf:
            self._schedule()
        records += self._drop_pending("recording ended")
        for run in self._runs:
            run.finish()
            records.append(run.reading(self.samples))
        return records

    def _advance(self, raw: NDArray[Any]) -> list[Record]:
        start, microvolts = self.samples, self.montage.microvolts(raw)
        self._cutter.raw.append(microvolts)
        self._sync.add_samples(start, raw, microvolts[:, self.montage.primaries[0]])
        records: list[Record] = []
        while True:
            due = self._pending[0][0] if self._pending else np.inf
            if self._sync.next_known() < min(due, self.samples):
                known = int(self._sync.next_known())
                self._schedule()
                records += self._new_notices(known + 1)
            elif due <= self.samples:
                records += self._sweep(*heapq.heappop(self._pending))
            else:
                break
        return records + self._on_tick() if self.samples % self._tick == 0 else records

    def _schedule(self) -> None:
        onset, number = self._sync.pop()
        in_time = True
        # Another code on a trigger channel is another limb; another marker may be anything.
        if not onset.reason and (number is not None or self.trigger != "markers"):
            in_time = self._cutter.blank(onset.sample)
        if number is None:
            if self._sync.seen[onset.code] == 3:
                self._notices.append(f"code {onset.code} belongs to no site and is not averaged")
            return
        site, reason = self._sites[number], onset.reason
        if onset.sample + min(site.span.first, 0) < self._cutter.segment_start:
            reason = "gap" if self._cutter.segment_start else "before the recording"
        elif not in_time or onset.known - onset.sample > PATIENCE_S * self.stream.rate_hz:
            reason = "marked too late"
        elif abs(onset.sample - self._last_onset) < SHORTEST_INTERVAL_S * self.stream.rate_hz:
            reason = "repeated trigger"
        elif self._paused:
            reason = "paused"
        if not reason:
            self._last_onset = onset.sample
            site.expect(onset.sample)
        due = max(onset.sample + site.span.stop, onset.known + 1)
        heapq.heappush(self._pending, (due, onset.sample, number, reason))

    def _sweep(self, now: int, onset: int, number: int, reason: str) -> list[Record]:
        site = self._sites[number]
        if reason == MAINTAIN:
            site.maintain()
            return []
        if reason:
            return site.reject(onset, reason)
        later = now + round(MAINTAIN_S * self.stream.rate_hz)
        heapq.heappush(self._pending, (later, onset, number, MAINTAIN))
        self._condition(onset + site.span.stop)
        records = site.add(onset, now)
        everywhere = systemic.all_sites_changed((run.trace, run.watch.state) for run in self._runs)
        if everywhere and not self._systemic:
            records.append(self._event("systemic", systemic.TEXT, now))
        self._systemic = everywhere
        self._notices += [
            run.published.canceller.notice
            for run in site.traces
            if run.published and run.published.canceller
        ]
        return records + self._new_notices(now)

    def _condition(self, stop: int) -> None:
        start = self._cutter.conditioned.end
        if stop > start:
            samples, blanked = self._cutter.condition(stop)
            for site in self._sites:
                site.cancel(start, samples, blanked)

    def _on_tick(self) -> list[Record]:
        now, rate_hz = self.samples, self.stream.rate_hz
        self._condition(now - round(PATIENCE_S * rate_hz))
        records: list[Record] = []
        for run in self._runs:
            news = run.watch.tick(now / rate_hz)
            if news or now - run.last_reading >= 2 * self._tick:
                records += [*run.events(news, now), run.reading(now)]
        stop = self._cutter.conditioned.end
        if now % self._meter.length == 0 and stop >= self._meter.length:
            second = (stop - self._meter.length, stop)
            raw, conditioned = (
                self._cutter.raw.view(*second),
                self._cutter.conditioned.view(*second),
            )
            records.append(self._meter.measure(now, raw, conditioned))
        return records

    def _act(self, action: Action) -> list[Record]:
        now = self.samples
        records: list[Record] = []
        if action.kind not in ("baseline", "silence"):
            records.append(self._event(action.kind, action.text, now))
        if action.kind in ("pause", "resume"):
            self._paused = action.kind == "pause"
            records += self._drop_pending("paused")
        for site in self._sites if action.kind == "baseline" else ():
            site.gauge.reset()
        for run in self._runs:
            if action.kind == "baseline":
                records += [*run.new_baseline(now), run.reading(now)]
            elif action.kind in ("pause", "silence"):
                reason = "paused" if action.kind == "pause" else "no samples from the amplifier"
                records += [*run.events(run.watch.lacks_data(reason), now), run.reading(now)]
        return records

    def _skip(self, gap: Gap) -> list[Record]:
        records = self._drop_pending("gap")
        self._condition(self.samples)
        self._cutter.restart()
        self._sync.skip(self.samples, gap)
        for site in self._sites:
            site.restart()
        lost = (
            "an unknown number of"
            if gap.missing < 0
            else f"{'' if gap.exact else 'about '}{gap.missing}"
        )
        return [*records, self._event("gap", f"{gap.reason}: {lost} samples lost", self.samples)]

    def _drop_pending(self, why: str) -> list[Record]:
        pending, self._pending = sorted(self._pending), []
        return [
            record
            for _, onset, number, reason in pending
            if reason != MAINTAIN
            for record in self._sites[number].reject(onset, reason or why)
        ]

    def _new_notices(self, now: int) -> list[Record]:
        fresh = [text for text in dict.fromkeys(self._notices) if text and text not in self._said]
        self._said.update(fresh)
        self._notices.clear()
        return [self._event("notice", text, now) for text in fresh]

    def _event(self, kind: str, text: str, now: int) -> Event:
        return event_at(now, self.stream.rate_hz, kind, text)
