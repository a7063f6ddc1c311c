"""Find the pulses that follow a stimulus without a trigger of their own, as in a pair or a train.

Such a pulse is a copy of the first in the mean of a few sweeps, which no response is.
"""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sephil.core.records import Floats

FIRST_SWEEPS, BLOCK_SWEEPS = 4, 16  # the first are too few for a verdict, and so for a wrong one
BEFORE_MS, AFTER_MS = 1.0, 3.0  # of a pulse, which are compared
STANDS_OUT = 10.0  # times the median step
LEAST_SIZE, LEAST_LIKENESS = 0.1, 0.85  # against the first pulse; the second is a correlation
FRACTIONS = np.arange(4)[:, None] / 4  # of a sample, by which a copy may be late
PULSE = (
    "a second pulse comes {1:.1f} ms after each stimulus of {0}, with no trigger of its own, as "
    "with paired pulses or a train{2}; its artifact is blanked{3}"
)
NOTHING_AFTER = ", and no peak is sought after it. If the response follows it, raise --blank-ms"
OPPOSITE = "; it is upside down, so the trigger may instead leak into the lead as it ends"


class RepeatFinder:
    """`offsets` count the samples from a stimulus to its further pulses. Those that are over before
    the `earliest_ms` of any peak belong to the stimulus, and are not among them."""

    def __init__(
        self, site: str, rate_hz: float, blank_ms: float, earliest_ms: float, stop: int
    ) -> None:
        self._earliest = earliest_ms * rate_hz / 1e3
        self.reach = stop
        self._site = site
        self._per_ms = rate_hz / 1e3
        self._blank = blank_ms * rate_hz / 1e3
        self.before, self._after = (
            max(round(ms * self._per_ms), 2) for ms in (BEFORE_MS, AFTER_MS)
        )
        self._steps = np.zeros((BLOCK_SWEEPS, self.before + stop - 1))
        self._count = 0
        self._is_first = True
        self.found: list[int] = []  # all the further pulses, in the latest sweeps
        self.notice = ""

    def add(self, steps: Floats) -> bool:
        """Take in the steps from `before` the stimulus on. True if the very first sweeps have shown
        such pulses, and so were cut wrongly."""
        self._steps[self._count] = steps
        self._count += 1
        if self._count < (FIRST_SWEEPS if self._is_first else BLOCK_SWEEPS):
            return False
        steps = self._steps[: self._count]
        self._count = 0
        # The mean is quick, and the median shows that it was no impulse.
        copies = self.copies(steps.mean(axis=0)) and self.copies(np.median(steps, axis=0))
        self.found = [at for at, _ in copies]
        if copies and not self.notice:
            remarks = OPPOSITE * (copies[0][1] < 0), NOTHING_AFTER * bool(self.offsets)
            self.notice = PULSE.format(self._site, copies[0][0] / self._per_ms, *remarks)
        is_first = self._is_first
        self._is_first = False
        return is_first and bool(copies)

    @property
    def offsets(self) -> list[int]:
        return [at for at in self.found if at + self._after > self._earliest]

    def length_of(self, offsets: Iterable[int]) -> int:
        """The samples for which a stimulus lasts with those of its pulses that belong to it."""
        ends = (at + self._after for at in offsets)
        return max((end for end in ends if end <= self._earliest), default=0)

    @property
    def waiting(self) -> int:
        """The sweeps that `offsets` does not yet rest on."""
        return self._count

    def copies(self, steps: Floats) -> list[tuple[int, float]]:
        """Each with its offset and its size."""
        width = self.before + self._after
        sizes = np.abs(steps)
        first = sizes[:width].max()
        later = sizes[width:].max(initial=0)
        if later < LEAST_SIZE * first:
            return []
        if min(first, later) <= (least := STANDS_OUT * np.median(sizes)):
            return []
        pulses = (1 - FRACTIONS) * steps[:width] + FRACTIONS * np.append(0, steps[: width - 1])
        stretches = sliding_window_view(steps, width)
        norms = np.linalg.norm(pulses, axis=1)
        along = stretches @ pulses.T / norms
        likeness = np.abs(along).max(axis=1) / (np.linalg.norm(stretches, axis=1) + 1e-300)
        is_large = np.abs(stretches).max(axis=1) > max(least, LEAST_SIZE * first)
        likeness *= is_large & (np.arange(len(likeness)) >= max(self._blank, self._after))
        copies = []
        while likeness[offset := int(likeness.argmax())] > LEAST_LIKENESS:
            copies.append((offset, float(along[offset, np.abs(along[offset]).argmax()] / norms[0])))
            likeness[max(offset - self._after, 0) : offset + self._after] = 0
        return sorted(copies)
