"""Hold the recent samples, and cut sweeps from them: one at a time, or a file's in batches."""

import bisect
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats, Ints, Stream
from sephil.results.groups import UNGROUPED
from sephil.sync.conditioning import Blanks, Conditioner, near
from sephil.sync.faults import LOW_GAIN, SOUND, channel_faults
from sephil.sync.gauge import ArtifactGauge, Pulses
from sephil.sync.kernel import kernel
from sephil.sync.montage import LevelLeads

PATIENCE_S = 1.0  # how late an onset may become known and still be blanked
LEAD_IN_S = 2.0
Held = tuple[int, int]  # the samples before and after a stimulus that another program has blanked


class SampleHistory:
    def __init__(self, keep: int, channels: int) -> None:
        self._keep = keep
        self._buffer = np.full((2 * keep, channels), np.nan)
        self._filled = keep  # the time before the run reads as NaN
        self.end = 0

    def append(self, samples: Floats) -> None:
        self.end += len(samples)
        samples = samples[-self._keep :]
        if self._filled + len(samples) > len(self._buffer):
            kept = self._keep - len(samples)
            self._buffer[:kept] = self._buffer[self._filled - kept : self._filled]
            self._filled = kept
        self._buffer[self._filled : self._filled + len(samples)] = samples
        self._filled += len(samples)

    def take(self, indices: Ints) -> Floats:
        """A copy, with a row for each of these samples."""
        first = int(indices.min())
        return self.view(first, int(indices.max()) + 1).take(indices - first, axis=0)

    def view(self, start: int, stop: int) -> Floats:
        """Valid until the next `append`."""
        if start < self.end - self._keep or stop > self.end:
            raise IndexError(f"samples {start} to {stop} are not held")
        return self._buffer[self._filled - (self.end - start) : self._filled - (self.end - stop)]


class Batch(NamedTuple):
    """Sweeps of one level, in order of time. The first axis of each array is theirs."""

    onsets: Ints
    samples: Floats  # (sweeps, samples, leads): blanked and high-passed
    quiet: Bools  # samples that are recorded and away from any stimulus
    faults: Ints  # of each lead, as places in `FAULTS`
    clear: Ints  # the number of samples before the next stimulus
    cancelled: Floats  # (sweeps, window, cancellers): what each `NoiseFilter` has left
    pulses: Pulses | None = None  # None for stretches without a stimulus

    @property
    def usable(self) -> Bools:
        return self.faults == SOUND

    def part(self, sweeps: slice | Bools) -> "Batch":
        arrays = [array[sweeps] for array in self[:-1]]
        return Batch._make([*arrays, self.pulses and self.pulses.part(sweeps)])


class NoiseFilter(NamedTuple):
    """A published canceller, which must see the whole signal and not only its sweeps."""

    site: int
    run: Callable[[Floats, Bools, list[int]], Floats]  # of all leads, the blanks and the onsets


class RawSamples(SampleHistory):
    """The leads in µV. Nothing from before `segment_start` belongs with the later samples."""

    def __init__(self, stream: Stream, leads: int, keep: int) -> None:
        super().__init__(keep, leads)
        self.segment_start = 0
        self._cut_from = stream.sweep_ms and round(stream.sweep_ms[0] * stream.rate_hz / 1e3)

    @property
    def is_cut(self) -> bool:
        return self._cut_from is not None

    def first_samples(self, onsets: Ints) -> Ints:
        """Nothing before these may be used for these stimuli."""
        if self._cut_from is None:
            return np.full(len(onsets), self.segment_start)
        return onsets + self._cut_from


def samples_to_keep(levels: list[LevelLeads], rate_hz: float, block: int) -> int:
    """`block` is the most that is taken in before the sweeps in it are cut."""
    longest = max(level.span.length for level in levels)
    return 2 * longest + block + round((LEAD_IN_S + 2 * PATIENCE_S + 1) * rate_hz)


class SweepCutter:
    def __init__(
        self,
        stream: Stream,
        leads: int,
        low_hz: float,
        blanks: Blanks,
        keep: int,
        filters: list[NoiseFilter],
    ) -> None:
        self.blanks = blanks
        self.keep = keep
        self.raw = RawSamples(stream, leads, keep)
        self.conditioned = SampleHistory(keep, leads)
        self._conditioner = Conditioner(stream.rate_hz, low_hz, leads)
        self._lead_in = round(LEAD_IN_S * stream.rate_hz)
        self._filters = filters
        self._cancelled = SampleHistory(keep, len(filters))
        self._unfiltered: dict[int, list[int]] = defaultdict(list)  # each site's coming onsets

    def can_blank(self, onset: int) -> bool:
        """False if its artifact has gone through the filters already."""
        return onset >= self.conditioned.end - self.blanks.tail

    def expect(self, site: int, onset: int) -> None:
        if self._filters:
            bisect.insort(self._unfiltered[site], onset)

    def move(self, site: int, onset: int, to: int) -> None:
        """A stimulus came at another time than its trigger said."""
        self.blanks.move(onset, to)
        if onset in self._unfiltered[site]:
            self._unfiltered[site].remove(onset)
            self.expect(site, to)

    def condition(self, stop: int) -> None:
        start = self.conditioned.end
        if stop <= start:
            return
        blanked = self.blanks.mask(start, stop)
        samples = self._conditioner.process(self.raw.view(start, stop), blanked)
        self.conditioned.append(samples)
        if self._filters:
            self._cancel(start, samples, blanked)

    def _cancel(self, start: int, samples: Floats, blanked: Bools) -> None:
        stop = start + len(samples)
        rows = defaultdict[int, list[int]](list)
        for site, onsets in self._unfiltered.items():
            count = bisect.bisect_left(onsets, stop)
            rows[site] = [onset - start for onset in onsets[:count] if onset >= start]
            del onsets[:count]
        cancelled = [run(samples, blanked, rows[site]) for site, run in self._filters]
        self._cancelled.append(np.column_stack(cancelled))

    def restart(self) -> None:
        """Samples were lost."""
        self.condition(self.raw.end)
        self.raw.segment_start = self.raw.end
        self._conditioner.restart()

    def cut(self, onsets: Ints, level: LevelLeads) -> Batch:
        span = level.span
        blanks = self.blanks
        ends = onsets + span.stop
        start = int(ends.min()) - span.length
        stop = int(ends.max())
        samples, quiet, faults, clear = _cut(
            self.conditioned.view(start, stop),
            self.raw.view(start, stop),
            np.array(level.columns),
            onsets - start,
            self.raw.first_samples(onsets) - start,
            blanks.around(start, stop) - start,
            (span.first, span.stop, span.length),
            (blanks.before, blanks.after, blanks.tail),
        )
        cancelled = np.zeros((len(onsets), 0, 0))
        if self._filters:
            cancelled = self._cancelled.take(onsets[:, None] + np.arange(span.first, span.stop))
        return Batch(onsets, samples, quiet, faults, clear, cancelled)

    def lead_in(self, onset: int, level: LevelLeads) -> Batch | None:
        """Sweeps of noise alone from before the first stimulus."""
        earliest = max(self.raw.segment_start, onset - self._lead_in) + level.span.length
        ends = np.arange(onset - self.blanks.before, earliest - 1, -level.span.length)[::-1]
        if self.raw.is_cut or not len(ends):
            return None
        return self.cut(ends - level.span.stop, level)

    def around_pulses(self, onsets: Ints, stop: int, held: list[Held | None]) -> Floats:
        """(sweeps, 2, rows, leads) of raw samples: just before each stimulus, and from it on.

        Samples that another program has `held` take the next true value, which shows the tail.
        Where a cut sweep begins too late, its last samples before `stop` stand in for the first.
        """
        before, after = self.blanks.pulse
        width = before + after + self.blanks.tail // 4 + 1
        indices = onsets[:, None] + np.arange(-before - width, width - before)
        if self.raw.is_cut:
            late_by = (self.raw.first_samples(onsets) - indices[:, 0])[:, None]
            stand_ins = onsets[:, None] + stop - late_by + np.arange(2 * width)
            indices = np.where(np.arange(2 * width) < late_by, stand_ins, indices)
        for sweep, span in enumerate(held):
            if span:
                indices[sweep] = onsets[sweep] + span[1]
                indices[sweep, : width + 1] = onsets[sweep] - span[0] + np.r_[-width:0, -1]
        return self.raw.take(indices).reshape(len(onsets), 2, width, -1)


@kernel
def _cut(
    conditioned: Floats,
    raw: Floats,
    columns: Ints,
    onsets: Ints,
    first_samples: Ints,
    pulses: Ints,
    span: tuple[int, int, int],
    blank: tuple[int, int, int],
) -> tuple[Floats, Bools, Ints, Ints]:
    """The samples of a `Batch`, and its next three fields. All indices are rows of the input."""
    (first, stop, length) = span
    (before, after, tail) = blank
    blanked = near(pulses, len(raw), before, after)
    disturbed = near(pulses, len(raw), before, after + tail)
    samples = np.empty((len(onsets), length, len(columns)))
    quiet = np.empty((len(onsets), length), np.bool_)
    faults = np.empty((len(onsets), len(columns)), np.int64)
    clear = np.full(len(onsets), length)
    window = np.empty((stop - first, len(columns)))
    for sweep, onset in enumerate(onsets):
        start = onset + stop - length
        for row in range(length):
            known = max(start + row, first_samples[sweep])
            quiet[sweep, row] = known == start + row and not disturbed[known]
            for lead in range(len(columns)):
                samples[sweep, row, lead] = conditioned[known, columns[lead]]
        for row in range(len(window)):
            for lead in range(len(columns)):
                window[row, lead] = raw[onset + first + row, columns[lead]]
        found = channel_faults(window, blanked[onset + first : onset + stop])
        for lead in range(len(columns)):
            faults[sweep, lead] = found[lead]
        for pulse in pulses:
            if onset < pulse < onset + stop:
                clear[sweep] = min(clear[sweep], pulse - before - start)
    return samples, quiet, faults, clear


class Placed(NamedTuple):
    """A stimulus whose sweep is to be cut."""

    sample: int
    held: Held | None = None
    changes: int = 0  # that the operator had made by then, such as of the current
    group: int = UNGROUPED


class SiteCutter:
    def __init__(self, cutter: SweepCutter, levels: list[LevelLeads], rate_hz: float) -> None:
        self._cutter = cutter
        self._levels = levels
        self.stop = max(level.span.stop for level in levels)
        # One for each group, since a group at a lower current has not lost its stimulus.
        self._gauges: dict[int, ArtifactGauge] = defaultdict(lambda: ArtifactGauge(rate_hz))
        self._changes: dict[int, int] = defaultdict(int)  # that each gauge knows of
        self._has_begun = False

    def lead_in(self, onset: int) -> list[Batch | None]:
        """For each level, the noise before the first stimulus; and nothing before later ones."""
        is_first = not self._has_begun
        self._has_begun = True
        return [self._cutter.lead_in(onset, level) for level in self._levels if is_first]

    def cut(self, stimuli: Sequence[Placed]) -> tuple[Bools, list[Batch]]:
        """Which of them have lost their artifact; and the sweeps of the others, for each level."""
        onsets = np.array([stimulus.sample for stimulus in stimuli])
        batches = [self._cutter.cut(onsets, level) for level in self._levels]
        pulses = self._gauged(stimuli, batches)
        for at, (level, batch) in enumerate(zip(self._levels, batches)):
            own = pulses.in_leads(level.columns)
            batch.faults[own.low_gain & (batch.faults == SOUND)] = LOW_GAIN
            batches[at] = batch._replace(pulses=own)
        if pulses.has_gone.any():
            batches = [batch.part(~pulses.has_gone) for batch in batches]
        return pulses.has_gone, batches

    def _gauged(self, stimuli: Sequence[Placed], batches: list[Batch]) -> Pulses:
        held = [stimulus.held for stimulus in stimuli]
        around = self._cutter.around_pulses(batches[0].onsets, self.stop, held)
        usable = np.zeros((len(stimuli), around.shape[-1]), bool)
        for level, batch in zip(self._levels, batches):
            usable[:, level.columns] = batch.usable
        after_change = np.zeros(len(stimuli), bool)
        members = defaultdict(list)
        for at, (_, _, changes, group) in enumerate(stimuli):
            after_change[at] = changes != self._changes[group]
            self._changes[group] = changes
            members[group].append(at)
        if len(members) == 1:
            return self._gauges[stimuli[0].group].measure(around, usable, after_change)
        pulses = Pulses.blank(*usable.shape)
        for group, own in members.items():
            measured = self._gauges[group].measure(around[own], usable[own], after_change[own])
            for whole, part in zip(pulses, measured):
                whole[own] = part
        return pulses
