"""Go through a file once, to place all its stimuli; or take them from a recording's own table."""

import copy
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sephil.core.records import Action, Chunk, Event, Gap, Marker, Rejection, Stimulus, Stream
from sephil.core.settings import Settings
from sephil.results.groups import UNGROUPED, Grouping
from sephil.storage.recording import Recording
from sephil.storage.rows import text
from sephil.sync.admission import Admission
from sephil.sync.conditioning import Blanks
from sephil.sync.cutter import LEAD_IN_S, PATIENCE_S, RawSamples, samples_to_keep
from sephil.sync.leads import find_channel
from sephil.sync.montage import Montage, levels_of
from sephil.sync.onsets import Onset
from sephil.sync.second_pulses import SecondPulses
from sephil.sync.stimuli import describe_trigger
from sephil.sync.sweeps import Sweep, Sweeps, block_samples
from sephil.sync.table import Chunks
from sephil.sync.timing import SiteTiming
from sephil.sync.trigger_check import Sighting

MISTIMED = (
    "the only stimulus artifact is {:+.1f} ms from the triggers, so no latency is known: give "
    "that as --marker-delay-ms, or --pool if it is another limb's"
)

BLOCK_ROWS = 4096


def find_sweeps(
    stream: Stream, settings: Settings, chunks: Chunks, grouping: Grouping | None = None
) -> Sweeps:
    finder = _Finder(stream, settings, grouping)
    for chunk in chunks(finder.block):
        finder.add(chunk)
    return finder.finish(chunks)


def sweeps_at(
    stream: Stream, settings: Settings, chunks: Chunks, stimuli: Iterable[Stimulus]
) -> Sweeps:
    """Of stimuli that a run has found already. Those that it rejected are only blanked."""
    trigger = None if settings.trigger is None else find_channel(stream, settings.trigger)
    channels = tuple(
        replace(channel, kind="trigger") if at == trigger else channel
        for at, channel in enumerate(stream.channels)
    )
    sites = {site.name: replace(site, code=code) for code, site in enumerate(settings.all_sites, 1)}
    markers = tuple(
        Marker(stimulus.sample, str(sites[stimulus.site].code), rejected=bool(stimulus.reason))
        for stimulus in stimuli
    )

    def marked(size: int) -> Iterator[Chunk]:
        yield Chunk(stream.no_samples(), markers)
        yield from (Chunk(chunk.samples, gap=chunk.gap) for chunk in chunks(size))

    return find_sweeps(
        replace(stream, channels=channels, has_markers=True),
        replace(settings, sites=tuple(sites.values()), trigger="markers", marker_delay_ms=0),
        marked,
    )


class _Finder:
    def __init__(self, stream: Stream, settings: Settings, grouping: Grouping | None) -> None:
        self._stream = stream
        self._settings = settings
        self._grouping = grouping
        self._montage = Montage(stream, settings)
        self._levels = levels_of(self._montage, stream.rate_hz)
        self._admission = Admission(stream, settings, self._montage, self._levels)
        self._blanks = Blanks(stream.rate_hz, settings.blanked_ms)
        self._first_leads = [site[0].column for site in self._montage.derivations]
        self.block = block_samples(stream.rate_hz, len(self._montage.labels))
        keep = samples_to_keep(self._levels, stream.rate_hz, self.block)
        self._raw = RawSamples(stream, len(self._first_leads), keep)
        self._table: list[Sweep] = []
        self._onsets: list[Onset] = []  # of its rows, as they were found
        self._events: list[Event] = self._admission.new_notices(0)
        self._changes = 0
        self._sites = []
        for site in range(len(self._first_leads)):
            levels = [level for level in self._levels if level.site == site]
            trigger = self._admission.sync.trigger
            timing = SiteTiming(
                settings, levels, trigger, stream.rate_hz, (self._raw, site), self._blanks
            )
            self._sites.append(_SitePlacer(timing, self._table, self._blanks, stream.rate_hz))

    def add(self, chunk: Chunk) -> None:
        for action in chunk.actions:
            self._act(action)
        if chunk.gap:
            self._skip(chunk.gap)
        sync = self._admission.sync
        sync.add_markers(self._raw.end, chunk.markers)
        for first in range(0, len(chunk.samples), self.block):
            start = self._raw.end
            samples = chunk.samples[first : first + self.block]
            self._admission.clock.resume(start)
            microvolts = self._montage.microvolts(samples, self._first_leads)
            self._raw.append(microvolts)
            sync.add_samples(start, samples, microvolts[:, 0])
            self._admit(self._raw.end)
            # A stimulus that is not yet known may lie in the latest sweeps.
            self._place(self._raw.end - round(PATIENCE_S * self._stream.rate_hz))

    def finish(self, chunks: Chunks) -> Sweeps:
        admission = self._admission
        samples = self._raw.end
        admission.sync.flush()
        self._admit(math.inf)
        self._drop_unfinished(Rejection.AFTER_END)
        for site in self._sites:
            admission.notices += site.finish()
        for row, onset in enumerate(self._onsets):
            if labels := admission.sync.labels(onset):
                self._table[row] = self._table[row]._replace(labels=labels)
        admission.finish(samples)
        return Sweeps(
            stream=self._stream,
            settings=self._settings,
            montage=self._montage,
            leads=self._montage,
            levels=self._levels,
            table=sorted(self._table, key=lambda sweep: sweep.sample),
            grouping=self._grouping,
            chunks=chunks,
            blanks=self._blanks,
            samples=samples,
            duration_s=admission.clock.time_s(samples),
            onsets=describe_trigger(self._stream, admission.sync.trigger),
            events=self._events + admission.new_notices(samples),
            marked=admission.marked,
            mistimed={
                number: MISTIMED.format(offset_ms)
                for number, site in enumerate(self._sites)
                if (offset_ms := site.timing.trigger_check.unfollowed_ms) is not None
            },
        )

    def _act(self, action: Action) -> None:
        self._events += self._admission.act(self._raw.end, action)
        self._changes += action.kind in ("baseline", "current", "current step", "pulse")
        if action.kind in ("pause", "resume"):
            self._drop_unfinished(Rejection.PAUSED)

    def _skip(self, gap: Gap) -> None:
        self._admission.sync.flush()
        self._admit(self._raw.end)
        self._drop_unfinished(Rejection.GAP)
        self._events += self._admission.skip(self._raw.end, gap)
        self._raw.segment_start = self._raw.end

    def _admit(self, now: float) -> None:
        admission = self._admission
        of_onset = self._grouping.of_onset if self._grouping else {}
        while admission.sync.next_known() < now:
            onset, site, reason, has_pulse = admission.next()
            if has_pulse:
                self._blanks.add(onset.sample)
            if site is not None:
                if not reason:
                    self._sites[site].waiting.append(len(self._table))
                self._onsets.append(onset)
                given = admission.sync.given(onset)
                if given.second_ms and has_pulse:
                    second = round(given.second_ms * self._stream.rate_hz / 1e3)
                    self._blanks.add(onset.sample + second, has_trigger=False)
                sweep = Sweep(
                    onset.sample,
                    site,
                    reason,
                    onset.code,
                    current_ma=given.current_ma,
                    width_ms=given.width_ms,
                    second_ms=given.second_ms,
                    changes=self._changes,
                    group=of_onset.get(onset.sample, UNGROUPED),
                )
                self._table.append(sweep)
            if admission.notices:
                self._events += admission.new_notices(min(onset.known + 1, self._raw.end))

    def _place(self, until: int) -> None:
        for site in self._sites:
            site.place(until)
            self._admission.notices += site.timing.notices
        self._events += self._admission.new_notices(self._raw.end)

    def _drop_unfinished(self, reason: Rejection) -> None:
        self._place(self._raw.end)
        for site in self._sites:
            for row in site.waiting:
                self._table[row] = self._table[row]._replace(fate=reason)
            site.waiting.clear()


class _SitePlacer:
    """What the later sweeps show of a site's timing holds for the earlier ones too."""

    def __init__(
        self, timing: SiteTiming, table: list[Sweep], blanks: Blanks, rate_hz: float
    ) -> None:
        self.timing = timing
        self._table = table
        self._blanks = blanks
        self._rate_hz = rate_hz
        self.waiting: list[int] = []
        self._unproved: list[tuple[int, Sighting]] = []  # from before the artifact was known
        self._second_pulses = SecondPulses(timing.repeats)

    def place(self, until: int) -> None:
        """The waiting sweeps that are over by then."""
        last = until - self.timing.stop
        rows = [row for row in self.waiting if self._table[row].sample <= last]
        if not rows:
            return
        self.waiting = [row for row in self.waiting if self._table[row].sample > last]
        check = self.timing.trigger_check
        looks = self.timing.look(np.array([self._table[row].sample for row in rows]))
        for row, look in zip(rows, looks):
            was_known = check.knows_artifact
            shift, _ = self.timing.check(look, may_restart=True)
            if look.held:
                self._table[row] = self._table[row]._replace(held=look.held)
            if shift != 0:
                self._shift(row, shift)
            if not check.knows_artifact:
                self._unproved.append((row, look.sighting))
            elif not was_known and shift:
                self._place_earlier()
            if self.timing.seeks_pairs:
                self._second_pulses.add(row, look)

    def finish(self) -> list[str]:
        """Returns the site's notices."""
        if self.timing.trigger_check.conclude().starts_afresh:
            self._place_earlier()
        if not self.timing.seeks_pairs:
            return self.timing.notices
        offsets = self._second_pulses.of_rows()
        repeats = self.timing.repeats
        is_one_kind = len({tuple(own) for own in offsets.values()}) == 1
        # Where every stimulus is a short train, the response follows the whole of it.
        train = repeats.length_of(next(iter(offsets.values()))) if is_one_kind else 0
        self._blanks.widen(0, train)
        for row, own in offsets.items():
            sweep = self._table[row]
            for offset in (later := [each for each in own if each >= train]):
                self._blanks.add(sweep.sample + offset, has_trigger=False)
            if later:
                second_ms = round(1e3 * later[0] / self._rate_hz, 2)
                self._table[row] = sweep._replace(second_ms=second_ms)
        return self.timing.notices + ([repeats.notice] if is_one_kind else [])

    def _place_earlier(self) -> None:
        backwards = copy.deepcopy(self.timing.trigger_check)
        for row, sighting in reversed(self._unproved):
            self._shift(row, backwards.place(sighting, may_restart=False).shift)

    def _shift(self, row: int, shift: int | None) -> None:
        sweep = self._table[row]
        if shift is None:
            self._table[row] = sweep._replace(fate=Rejection.MISTIMED)
        else:
            self._blanks.move(sweep.sample, sweep.sample + shift)
            if sweep.second_ms:
                second = sweep.sample + round(sweep.second_ms * self._rate_hz / 1e3)
                self._blanks.move(second, second + shift)
            self._table[row] = sweep._replace(sample=sweep.sample + shift, shift=shift)


def recorded_sweeps(
    recording: Recording, site: str, sample: int, count: int, skipped: int = 0
) -> Sweeps:
    """The last `count` that the site had accepted by that sample, before the `skipped` latest."""
    names = [site.name for site in recording.settings.all_sites]
    last_ms = max(trace.time_ms[-1] for trace in recording.traces if trace.site == site)
    length = math.ceil(last_ms * recording.rate_hz / 1e3)
    stimuli = list[Stimulus]()
    onsets = list[int]()
    # The table is in the order in which the sweeps ended, which is nearly that of their onsets.
    stop = recording.rows_until("stimuli", sample + recording.rate_hz)
    while stop > 0 and len(onsets) < count + skipped:
        rows = recording.table("stimuli", max(stop - BLOCK_ROWS, 0), stop)
        stop -= BLOCK_ROWS
        stimuli[:0] = [
            Stimulus(sample=onset, site=names[number], reason=text(reason))
            for onset, number, reason in rows[["sample", "site", "reason"]].tolist()
        ]
        is_own = (rows["site"] == names.index(site)) & (rows["reason"] == b"")
        onsets[:0] = rows["sample"][is_own & (rows["sample"] + length <= sample)].tolist()
    onsets = onsets[: -skipped or None][-count:] if count else []
    start = max(min(onsets, default=0) - round(LEAD_IN_S * recording.rate_hz), 0)
    end = min(max(onsets, default=-length) + length + 2, recording.samples)
    wanted = set(onsets)
    near = [
        replace(
            stimulus,
            sample=stimulus.sample - start,
            reason="" if _is_wanted(stimulus, site, wanted) else "other",
        )
        for stimulus in stimuli
        if start <= stimulus.sample < end + length
    ]
    settings = replace(recording.settings, sweeps=None, method="auto", parameters={})
    sweeps = sweeps_at(
        recording.stream, settings, lambda size: _chunks(recording, start, end, size), near
    )
    return sweeps.select(row for row, sweep in enumerate(sweeps.table) if not sweep.fate)


def _is_wanted(stimulus: Stimulus, site: str, onsets: set[int]) -> bool:
    return stimulus.site == site and stimulus.sample in onsets


def _chunks(recording: Recording, start: int, end: int, size: int) -> Iterator[Chunk]:
    gaps = {gap for gap in recording.table("gaps")["sample"].tolist() if start < gap < end}
    cuts = sorted({*range(start, end, size), *gaps})
    for first, stop in zip(cuts, [*cuts[1:], end]):
        yield Chunk(recording.raw(first, stop), gap=Gap("") if first in gaps else None)
