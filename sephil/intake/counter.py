"""A sample counter: one that skips is a gap, in a live stream and in every file alike."""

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


def is_ramp(values: Floats) -> bool:
    """Whether a column is plainly a time, an index or a counter, which no signal resembles."""
    steps = np.diff(values)
    if len(values) < LEAST_ROWS or not np.isfinite(steps).all():
        return False
    rises, falls = steps[steps > 0], np.count_nonzero(steps < 0)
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
        highest, lowest = np.fmax(self._highest, so_far.max()), np.fmin(self._lowest, so_far.min())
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
    counter, told = SampleCounter(), False
    for chunk in chunks:
        counted = chunk.samples[:, column].astype(float)
        lost = counter.losses(counted) if len(counted) else None
        if len(counted):
            counter.passed(counted)
        if counter.notice and not told:
            chunk, told = replace(chunk, actions=(*chunk.actions, Action("notice", COARSE))), True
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
