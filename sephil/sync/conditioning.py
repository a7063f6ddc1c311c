"""Blank the stimulus artifact, bridge missing samples and take out the slow drift."""

import bisect
import math

import numpy as np

from sephil.core.records import Bools, Floats, Ints
from sephil.sync.kernel import kernel

BLANK_BEFORE_MS = 0.4
TAIL_MS = 8.0  # after the blank, where an artifact's tail would mislead a fit of the noise

REACH_MS = 30.0
LEAST_SAMPLES = 4
MOST_CHANCE = 1e-6  # that so many samples in a row are equal in a coarse or quiet lead
ORDINARY_STEP = 8.0  # times the mean step; a larger one leads to the amplifier's rails


def high_pass(rate_hz: float, low_hz: float) -> Floats:
    """A second-order Butterworth section; at 0 Hz it passes everything.

    It is written out, since scipy.signal takes longer to import than most files to analyse.
    """
    if not low_hz > 0:
        return np.array([1.0, 0, 0, 1, 0, 0])
    k = np.tan(np.pi * low_hz / rate_hz)
    denominator = np.array([1 + 2**0.5 * k + k**2, 2 * (k**2 - 1), 1 - 2**0.5 * k + k**2])
    return np.append([1, -2, 1], denominator) / denominator[0]


def filtered_from_rest(section: Floats, waves: Floats) -> Floats:
    """Of (samples, waves)."""
    blanked = np.zeros(len(waves), bool)
    state = np.zeros((waves.shape[1], 4))
    return _condition(np.ascontiguousarray(waves), blanked, section, False, state)


class Conditioner:
    """Causal but for the blanks, which are bridged by a straight line to their far end.

    Only the band's low edge is applied here. A low-pass would smear impulses before the robust
    methods could find them, so it is applied to the estimate.
    """

    def __init__(self, rate_hz: float, low_hz: float, channels: int) -> None:
        self._section = high_pass(rate_hz, low_hz)
        self._removes_offset = low_hz > 0
        self._state = np.zeros((channels, 4))
        self.restart()

    def restart(self) -> None:
        self._state[:] = (np.nan, 0, 0, 0)

    def process(self, samples: Floats, blanked: Bools) -> Floats:
        return _condition(samples, blanked, self._section, self._removes_offset, self._state)


@kernel
def _condition(
    samples: Floats, blanked: Bools, section: Floats, removes_offset: bool, state: Floats
) -> Floats:
    b0, b1, b2, _, a1, a2 = section
    out = np.zeros(samples.shape)
    for lead in range(samples.shape[1]):
        held, offset, z1, z2 = state[lead]
        end = 0  # of the blank that this row is in
        for row in range(len(samples)):
            end = max(end, row)
            while end < len(samples) and blanked[end]:
                end += 1
            target = samples[end, lead] if end < len(samples) else np.nan
            if not np.isnan(target):
                if np.isnan(held):  # start at the input's value, so that nothing rings
                    held = target
                    offset = held if removes_offset else 0.0
                held = target if end == row else held + (target - held) / (end - row + 1)
            if not np.isnan(held):
                x = held - offset
                y = out[row, lead] = b0 * x + z1
                z1 = b1 * x - a1 * y + z2
                z2 = b2 * x - a2 * y
        state[lead, 0] = held
        state[lead, 1] = offset
        state[lead, 2] = z1
        state[lead, 3] = z2
    return out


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


def held_span(lead: Floats, onset: int, rate_hz: float) -> tuple[int, int] | None:
    """The samples before and after the stimulus, whose row in `lead` is `onset`."""
    value = lead[onset + 1]
    if lead[onset + 2] != value:
        return None
    reach = round(REACH_MS * rate_hz / 1e3)
    other = np.flatnonzero(lead != value)
    at = np.searchsorted(other, onset + 1)
    if not 0 < at < len(other):
        return None
    start = int(other[at - 1]) + 1
    stop = int(other[at])
    steps = np.abs(np.diff(np.delete(lead, np.s_[start:stop])))
    chance = (np.count_nonzero(steps == 0) + 1) / len(steps)
    if stop - start < LEAST_SAMPLES or chance ** (stop - start - 1) > MOST_CHANCE:
        return None
    is_clipped = value != 0 and abs(value - lead[start - 1]) > ORDINARY_STEP * steps.mean()
    return (
        None
        if is_clipped or max(onset - start, stop - onset) > reach
        else (onset - start, stop - onset)
    )
