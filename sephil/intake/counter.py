"""A device's count of its samples: one that skips is a gap, and its pace is the true rate.

Load can only make samples late, and only for a while. So the least lateness in each half second
is followed, and a wrong rate is a drift of that which is the same from one stretch to the next.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sephil.core.records import Action, Chunk, Floats, Gap

EXACT_FLOAT32 = 2**24
LEAST_MODULUS = 100  # a counter that falls back sooner has restarted, or counts something else
REGULAR_SHARE = 0.9
LEAST_ROWS = 20
RESTARTED = -1.0
COARSE = "the sample counter is a float32 past 2^24, so a loss of a few samples can go unseen"

BLOCK_S = 0.5
MOST_BLOCKS = 1200
STRETCHES = 6  # all but one must agree, since that one may hold an unseen loss
AGREEMENT = 0.4  # of the drift
RATE_ERROR = 0.002
LEAST_DRIFT_S = 0.03
# A backlog that grows looks like a slow device, until it has lasted so long or grown so large.
LOAD_S = 30.0
LOAD_DRIFT_S = 2.0


def is_ramp(values: Floats) -> bool:
    """Whether a column is plainly a time, an index or a counter, which no signal resembles."""
    steps = np.diff(values)
    if len(values) < LEAST_ROWS or not np.isfinite(steps).all():
        return False
    rises = steps[steps > 0]
    falls = np.count_nonzero(steps < 0)
    if not falls:  # it may rise in packets, or in the coarse steps of few digits
        return len(rises) >= LEAST_ROWS - 1
    even = np.isclose(steps, np.median(steps), rtol=0.01, atol=0) & (steps > 0)
    return bool(even.mean() > REGULAR_SHARE)


def counts_samples(values: Floats) -> bool:
    steps = np.diff(values)
    coarse = values.max(initial=0) >= EXACT_FLOAT32 and abs(steps.mean() - 1) < 0.1
    return bool(
        (values == values.round()).all() and (coarse or np.mean(steps == 1) > REGULAR_SHARE)
    )


class SampleCounter:
    """`notice` is set once the counter has grown too coarse, or has stopped counting."""

    def __init__(self) -> None:
        self._last = self._lowest = self._highest = np.nan
        self.notice = ""

    def losses(self, counted: Floats) -> Floats | None:
        """The samples lost before each, or RESTARTED. None if these values do not count."""
        if not np.isfinite(counted).all():
            return None
        before = np.append(counted[0] - 1 if np.isnan(self._last) else self._last, counted[:-1])
        lost = counted - before - 1
        if counted.max() >= EXACT_FLOAT32 and (counted.astype("f4") == counted).all():
            grain = np.spacing(np.maximum(counted, before).astype("f4"))
            hidden = (grain > 1) & (np.abs(lost) <= grain)
            self.notice = COARSE if lost[hidden].any() else self.notice
            lost[hidden] = 0
        for at in np.flatnonzero(lost < 0)[:1000]:
            lost[at] = self._after_fall(before[at], counted[at], counted[: at + 1])
        return None if np.count_nonzero(lost) > max(2, len(lost) / 2) else lost

    def passed(self, counted: Floats) -> None:
        """These values are done with."""
        self._last = counted[-1]
        self._lowest = np.fmin(self._lowest, counted.min())
        self._highest = np.fmax(self._highest, counted.max())

    def _after_fall(self, before: float, now: float, so_far: Floats) -> float:
        """A counter wraps at a power of two or of ten, and may lose samples just as it does."""
        highest = np.fmax(self._highest, so_far.max())
        lowest = np.fmin(self._lowest, so_far.min())
        span = highest - min(lowest, 1) + 1
        if span < LEAST_MODULUS or now == before:
            return RESTARTED
        moduli = 2 ** np.ceil(np.log2(span)), 10 ** np.ceil(np.log10(span))
        modulus = min(moduli)
        lost = (now - before - 1) % modulus
        return lost if lost < min(modulus / 4, 10_000) else RESTARTED


def counted_gap(lost: float, exact: bool = True) -> Gap:
    if lost < 0:
        return Gap("the sample counter restarted")
    return Gap("the sample counter skipped", int(lost), exact)


def with_counter(chunks: Iterable[Chunk], column: int) -> Iterator[Chunk]:
    """The same chunks, cut wherever the counter in this column skips."""
    counter = SampleCounter()
    told = False
    for chunk in chunks:
        counted = chunk.samples[:, column].astype(float)
        lost = counter.losses(counted) if len(counted) else None
        if len(counted):
            counter.passed(counted)
        if counter.notice and not told:
            chunk = replace(chunk, actions=(*chunk.actions, Action("notice", COARSE)))
            told = True
        if lost is None or not lost.any():
            yield chunk
            continue
        cuts = sorted({0, *np.flatnonzero(lost).tolist()})
        for start, stop in zip(cuts, [*cuts[1:], len(lost)]):
            part = (
                Chunk(chunk.samples[start:stop])
                if start
                else replace(chunk, samples=chunk.samples[:stop])
            )
            yield replace(part, gap=counted_gap(lost[start], not told)) if lost[start] else part


class RateMeter:
    def __init__(self, stated_hz: float) -> None:
        self._stated_hz = stated_hz
        self._samples = 0
        self._steps: deque[tuple[float, float]] = deque(maxlen=MOST_BLOCKS)  # in lateness, and time
        self._block_ends_s = -math.inf
        self._least: tuple[float, float] | None = None  # in this block: lateness, and its time
        self._last: tuple[float, float] | None = None  # in the block before

    def add(self, now_s: float, count: int, after_gap: bool) -> float | None:
        """Take in samples that have just come. Returns the true rate, if it is not as stated."""
        if after_gap:
            self._least = self._last = None
        true_hz = None
        if now_s >= self._block_ends_s:
            if self._least and self._last:
                self._steps.append((self._least[0] - self._last[0], self._least[1] - self._last[1]))
                true_hz = self._other_rate()
            self._last = self._least
            self._least = None
            self._block_ends_s = now_s + BLOCK_S
        self._samples += count
        late = now_s - self._samples / self._stated_hz, now_s
        self._least = min(late, self._least or late)
        return true_hz

    def _other_rate(self) -> float | None:
        if len(self._steps) < 2 * STRETCHES:
            return None
        sums = np.array([part.sum(axis=0) for part in np.array_split(self._steps, STRETCHES)])
        slopes = sums[:, 0] / sums[:, 1]
        seconds = sums[:, 1].sum()
        slope = float(np.median(slopes))
        is_steady = np.sum(np.abs(slopes - slope) > AGREEMENT * abs(slope)) <= 1
        is_large = abs(slope) > max(RATE_ERROR, LEAST_DRIFT_S / seconds)
        has_caught_up = slope > 0 and sums[:, 0].sum() < slope * seconds / 2
        is_young = 0 < slope * seconds < LOAD_DRIFT_S and seconds < LOAD_S
        may_be_load = is_young or has_caught_up
        return self._stated_hz * (1 - slope) if is_steady and is_large and not may_be_load else None
