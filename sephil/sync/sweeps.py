"""Hold the recent samples, and cut a sweep from them for each stimulus."""

import bisect
import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sephil.core.history import History
from sephil.core.records import Bools, Floats, Stream
from sephil.core.rejections import Rejection
from sephil.sync.conditioning import Conditioner
from sephil.sync.faults import channel_faults

BLANK_BEFORE_MS = 0.4
TAIL_MS = 8.0  # after the blank, where an artifact's tail would mislead a fit of the noise
PATIENCE_S = 1.0  # how late an onset may become known and still be blanked
LEAD_IN_S = 2.0
UNMARKED = 256
BLOCK_S = 1.0  # the most that is taken in before the sweeps in it are cut


def window_samples(window_ms: tuple[float, float], rate_hz: float) -> tuple[int, int]:
    """The first sample and the one after the last, counted from the onset."""
    first, last = (edge * rate_hz / 1e3 for edge in window_ms)
    return math.floor(first + 1e-6), math.ceil(last - 1e-6) + 1


@dataclass(frozen=True)
class Span:
    """In samples from the onset: a window from `first` to `stop`, in a sweep of `length`."""

    first: int
    stop: int
    length: int

    @property
    def onset(self) -> int:
        """The onset's row in the sweep; negative if the sweep begins after it."""
        return self.length - self.stop


class Sweep(NamedTuple):
    """The conditioned samples that end with a window, and what is known about them.

    The samples are valid until more are conditioned.
    """

    end: int
    samples: Floats
    quiet: Bools  # rows that are recorded and away from any stimulus
    faults: list[Rejection]
    clear: int  # rows before the next stimulus
    usable: Bools  # for each channel, whether it has no fault

    def rejected(self, channels: Bools, reason: Rejection) -> "Sweep":
        faults = [own or (reason if is_so else own) for own, is_so in zip(self.faults, channels)]
        return self._replace(faults=faults, usable=self.usable & ~channels)


class SweepCutter:
    def __init__(
        self, stream: Stream, channels: int, low_hz: float, blank_ms: float, longest: int
    ) -> None:
        rate_hz = stream.rate_hz
        # Of sweeps that were already cut: the first sample, counted from the stimulus.
        self._cut_from = round(stream.sweep_ms[0] * rate_hz / 1e3) if stream.sweep_ms else None
        self._before = math.ceil(BLANK_BEFORE_MS * rate_hz / 1e3) if blank_ms else 0
        self._after = math.ceil(blank_ms * rate_hz / 1e3)
        self._pulse_before, self._pulse_after = self._before, self._after
        self._tail = round(TAIL_MS * rate_hz / 1e3)
        self._lead_in = round(LEAD_IN_S * rate_hz)
        self.keep = 2 * longest + round((LEAD_IN_S + 2 * PATIENCE_S + 1 + BLOCK_S) * rate_hz)
        self.raw = History(self.keep, channels)
        self.conditioned = History(self.keep, channels)
        self.segment_start = 0
        self._conditioner = Conditioner(rate_hz, low_hz, channels)
        self._onsets: list[int] = []  # in order
        self._unmarked: deque[int] = deque(maxlen=UNMARKED)  # the latest of them with no trigger

    def blank(self, onset: int, is_marked: bool = True) -> bool:
        """Blank this stimulus; False if its artifact has gone through the filters already."""
        del self._onsets[: bisect.bisect(self._onsets, self.raw.end - self.keep)]
        bisect.insort(self._onsets, onset)
        if not is_marked:
            self._unmarked.append(onset)
        return onset >= self.conditioned.end - self._tail

    def move(self, onset: int, to: int) -> bool:
        """`blank` for a stimulus that came at another time than its trigger said."""
        self._onsets.remove(onset)
        return self.blank(to)

    def widen(self, before: int, after: int) -> None:
        """Blank at least so many samples at every stimulus, from now on."""
        self._before, self._after = max(self._before, before), max(self._after, after)

    def beside(self, onset: int, start: int, stop: int, column: int) -> tuple[Floats, int, Bools]:
        """A channel's raw samples, the onset's row in them, and the rows of the other stimuli."""
        start = min(max(start, self._first_sample(onset)), onset)
        others = np.zeros(stop - start, bool)
        for other in self._between(start - self._tail, stop + self._tail):
            if other != onset and not (other > onset and other in self._unmarked):
                others[max(other - self._tail - start, 0) : other + self._tail - start] = True
        return self.raw.view(start, stop)[:, column], onset - start, others

    def condition(self, stop: int) -> tuple[Floats, Bools]:
        """Condition up to `stop`. Returns the new samples, and which of them are blanks."""
        start = self.conditioned.end
        blanked = self._near_stimuli(start, max(start, stop), self._after)
        samples = self._conditioner.process(self.raw.view(start, max(start, stop)), blanked)
        self.conditioned.append(samples)
        return samples, blanked

    def restart(self) -> None:
        self.segment_start = self.raw.end
        self._conditioner.restart()

    def cut(self, onset: int, span: Span, columns: list[int]) -> Sweep:
        end = onset + span.stop
        start, first = end - span.length, onset + span.first
        quiet = ~self._near_stimuli(start, end, self._after + self._tail)
        samples, raw = self.conditioned.view(start, end), self.raw.view(first, end)
        if len(columns) < raw.shape[1]:
            samples, raw = samples.take(columns, axis=1), raw.take(columns, axis=1)
        if (unknown := self._first_sample(onset) - start) > 0:
            samples = samples.copy()
            quiet[:unknown], samples[:unknown] = False, samples[unknown]
        faults = channel_faults(raw, self._near_stimuli(first, end, self._after))
        following = [other - self._before for other in self._between(onset, end)]
        usable = np.array([not fault for fault in faults])
        return Sweep(end, samples, quiet, faults, min(following, default=end) - start, usable)

    def lead_in(self, onset: int, span: Span, columns: list[int]) -> list[Sweep]:
        """Sweeps of noise alone from before the first stimulus, oldest first."""
        if self._cut_from is not None:
            return []
        earliest = max(self.segment_start, onset - self._lead_in) + span.length
        ends = range(onset - self._before, earliest - 1, -span.length)
        return [self.cut(end - span.stop, span, columns) for end in reversed(ends)]

    def around_pulse(self, onset: int, end: int, held: tuple[int, int] | None) -> Floats:
        """(2, rows, channels) of raw samples: just before the stimulus, and from it on.

        Samples that another program has `held` take the next true value, which shows the tail.
        Where a cut sweep begins too late, its last samples before `end` stand in for the first.
        """
        width = self._pulse_before + self._pulse_after + self._tail // 4 + 1
        start = onset - self._pulse_before - width
        rows = self.raw.view(start, start + 2 * width)
        if held:
            before = self.raw.view(onset - held[0] - width, onset - held[0])
            after = self.raw.view(onset + held[1], onset + held[1] + 1).repeat(width - 1, axis=0)
            rows = np.concatenate([before, before[-1:], after])
        elif self._cut_from is not None and (unknown := self._first_sample(onset) - start) > 0:
            rows = np.concatenate([self.raw.view(end - 2 * width, end)[-unknown:], rows[unknown:]])
        return rows.reshape(2, width, -1)

    def _first_sample(self, onset: int) -> int:
        """Nothing before it may be used for this stimulus."""
        return self.segment_start if self._cut_from is None else onset + self._cut_from

    def _near_stimuli(self, start: int, stop: int, after: int) -> Bools:
        near = np.zeros(stop - start, bool)
        for onset in self._between(start - after, stop + self._before):
            near[max(onset - self._before - start, 0) : onset + after - start] = True
        return near

    def _between(self, after: int, before: int) -> list[int]:
        onsets = self._onsets
        return onsets[bisect.bisect(onsets, after) : bisect.bisect_left(onsets, before)]
