"""The stimulus pulses of all the sites, and the samples that are cut out around each."""

import bisect
import math

import numpy as np

from sephil.core.records import Bools, Ints
from sephil.sync.kernel import kernel

BLANK_BEFORE_MS = 0.4
TAIL_MS = 8.0  # after the blank, where an artifact's tail would mislead a fit of the noise


class Blanks:
    """`before`, `after` and `tail` count samples. The first two only ever grow."""

    def __init__(self, rate_hz: float, blank_ms: float) -> None:
        self.before = math.ceil(BLANK_BEFORE_MS * rate_hz / 1e3) if blank_ms else 0
        self.after = math.ceil(blank_ms * rate_hz / 1e3)
        self.tail = round(TAIL_MS * rate_hz / 1e3)
        self.pulse = self.before, self.after  # as they were set, where the pulse itself lies
        self._onsets: list[int] = []  # in order
        self._untriggered: set[int] = set()

    def add(self, onset: int, has_trigger: bool = True) -> None:
        bisect.insort(self._onsets, onset)
        if not has_trigger:
            self._untriggered.add(onset)

    def move(self, onset: int, to: int) -> None:
        del self._onsets[bisect.bisect_left(self._onsets, onset)]
        self.add(to, has_trigger=onset not in self._untriggered)

    def widen(self, before: int, after: int) -> None:
        self.before = max(self.before, before)
        self.after = max(self.after, after)

    def forget_before(self, sample: int) -> None:
        count = bisect.bisect(self._onsets, sample)
        self._untriggered.difference_update(self._onsets[:count])
        del self._onsets[:count]

    def around(self, start: int, stop: int) -> Ints:
        """The onsets whose blanks or tails may reach into these samples."""
        first = bisect.bisect(self._onsets, start - self.after - self.tail)
        last = bisect.bisect_left(self._onsets, stop + self.before + self.tail)
        return np.array(self._onsets[first:last], int)

    def are_untriggered(self, onsets: Ints) -> Bools:
        return np.array([onset in self._untriggered for onset in onsets.tolist()], bool)

    def mask(self, start: int, stop: int) -> Bools:
        return near(self.around(start, stop) - start, stop - start, self.before, self.after)


@kernel
def near(onsets: Ints, length: int, before: int, after: int) -> Bools:
    """Which of so many rows lie near one of these onsets."""
    is_near = np.zeros(length, np.bool_)
    for onset in onsets:
        is_near[max(onset - before, 0) : max(onset + after, 0)] = True
    return is_near
