"""Onsets from a trigger channel, whose kind and resting value are learnt from what it does.

Whenever the line does something new, its next three quarters of a second are held back and
studied, and then read in that light. Pulses of a kind already seen are reported at once.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Floats, Gap
from sephil.sync.onsets import BOUNCE_S, Onset, Scan
from sephil.sync.trigger_analogue import AnalogueLine, learn_pulses

SETTLE_S = 0.001  # within which the bits of one code rise
LEAST_SETTLE = 2  # samples
STATUS_BITS = 0xFFFF  # BioSemi keeps its own flags above these
NO_CHANGE = -1  # BrainAmp sends a value only when the port changes
RESTING_SHARE = 0.75

FIRST_LOOK_S = 0.05
STUDY_S = 0.75
MARGIN_S = 0.008  # before the new thing, to show the value that the line left
MOST_CHANGES_HZ = 250  # more is an analogue input's noise
LARGEST_CODE = 255  # beyond it, values that lie close together are one wavering height
CLOSE = 0.05
WAVERING = 4  # small steps within one pulse


@dataclass
class Port:
    """Turns a channel's values into the words of the port, from one chunk to the next."""

    word: int = 0
    repeats: bool = False  # a report has repeated, so reports are pulses and not words

    def words(self, values: Floats) -> NDArray[np.int64]:
        given = np.isfinite(values) & (values != NO_CHANGE)
        whole = np.ceil(np.where(given, values, 0)).clip(-(2**31), 2**31).astype(np.int64)
        whole &= STATUS_BITS
        if not (given.all() or self.repeats):
            last = np.maximum.accumulate(np.where(given, np.arange(len(values)), -1))
            whole = np.where(last < 0, self.word, whole[last])
        self.word = int(whole[-1])
        return whole


class DigitalLine:
    """A code is the set of lines that differ from their resting values.

    Lines that were already high, as under a held button, are no part of it if the others are known
    to pulse by themselves.
    """

    def __init__(self, port: Port, rest: int, before: int, rate_hz: float) -> None:
        self.port = port
        self.rest = rest
        self._code = before ^ rest
        self._settle = max(LEAST_SETTLE, round(SETTLE_S * rate_hz))
        self._bounce = BOUNCE_S * rate_hz
        self.known_codes: set[int] = set()
        self.pulses: set[int] = set()  # the codes that the user has named, or that rose from rest
        self._held = 0  # the lines that were high before the latest code
        self._last_code = 0
        self._rising: list[int] = []  # the sample at which a code began, and its bits so far
        self._last_onset = -np.inf

    def scan(self, start: int, values: Floats, learning: bool) -> Scan:
        codes = self.port.words(values) ^ self.rest
        onsets = list[Onset]()
        changes = np.flatnonzero(codes != np.append(self._code, codes[:-1])).tolist()
        for at in [*changes, len(codes)]:
            if self._rising and start + at > self._rising[0] + self._settle:
                (sample, code) = self._rising
                self._rising = []
                if not self._held:
                    self.pulses.add(code)
                elif code not in self.pulses and code & ~self._held in self.pulses:
                    code &= ~self._held
                self._last_code = code
                if not learning and code not in self.known_codes:
                    return Scan(onsets, relearn_from=sample)
                self.known_codes.add(code)
                onsets.append(Onset(sample + self._settle, sample, str(code)))
            if at < len(codes):
                self._change(start + at, int(codes[at]))
        return Scan(onsets)

    def _change(self, sample: int, code: int) -> None:
        if self._rising:
            self._rising[1] |= code
        elif risen := code & ~self._code:
            is_another = risen in self.pulses and self._last_code in self.pulses
            is_another &= not risen & self._last_code
            if is_another or sample - self._last_onset >= self._bounce:
                self._rising = [sample, code]
                self._last_onset = sample
                self._held = code & self._code
        self._code = code


def resting_word(words: NDArray[np.int64]) -> int:
    """What the port mostly shows; failing that, the lines that are high all the time."""
    values, counts = np.unique(words, return_counts=True)
    if counts.max() >= RESTING_SHARE * len(words):
        return int(values[counts.argmax()])
    return int(np.bitwise_and.reduce(values))


class TriggerFinder:
    """`named` are the codes that the user has given, which are never taken for a wavering."""

    def __init__(
        self,
        column: int,
        rate_hz: float,
        threshold: float | None,
        stimulus_hz: float,
        named: set[str],
    ) -> None:
        self._column = column
        self._rate_hz = rate_hz
        self._threshold = threshold
        self._period_s = 1 / stimulus_hz
        self._named = named
        self._margin = max(4, round(MARGIN_S * rate_hz))
        self._line: DigitalLine | AnalogueLine | None = None
        self._values, self._first = np.zeros(0), 0  # those held, and the index of the first
        self._done = self._segment = self._last_onset = 0
        self._study_until: int | None = round(FIRST_LOOK_S * rate_hz)

    def find(self, start: int, raw: NDArray[Any], primary_uv: Floats) -> list[Onset]:
        self._values = np.concatenate([self._values, raw[:, self._column]], dtype=float)
        end = start + len(raw)
        onsets = []
        while self._done < end and (self._study_until or 0) <= end:
            onsets += self._study(self._study_until) if self._study_until else self._scan(end)
        keep = max(self._done - 3 * self._margin, self._first)
        self._values = self._values[keep - self._first :]
        self._first = keep
        return onsets

    def flush(self) -> list[Onset]:
        end = self._first + len(self._values)
        return self._study(end, final=True) if self._study_until and end > self._done + 1 else []

    def skip(self, start: int, gap: Gap) -> None:
        self._values = np.zeros(0)
        self._first = start
        self._done = self._segment = start
        self._study_until = start + round(FIRST_LOOK_S * self._rate_hz)

    def _scan(self, end: int) -> list[Onset]:
        assert self._line is not None
        scan = self._line.scan(self._done, self._between(self._done, end), learning=False)
        self._done = end if scan.relearn_from is None else max(scan.relearn_from, self._first)
        if scan.relearn_from is not None:
            self._study_until = self._done + round(STUDY_S * self._rate_hz)
        self._last_onset = scan.onsets[-1].sample if scan.onsets else self._last_onset
        return scan.onsets

    def _study(self, end: int, final: bool = False) -> list[Onset]:
        start = max(self._done - self._margin, self._segment, self._first)
        values = self._between(start, end)
        whole = self._done + round(STUDY_S * self._rate_hz)
        line = self._learn(values, self._done - start)
        onsets = line.scan(start, values, learning=True).onsets
        if onsets and end < whole and not final:  # the first look has found a pulse already
            self._study_until = whole
            return []
        if isinstance(line, DigitalLine) and onsets and onsets[0].sample == 0:
            # A line that only starts elsewhere has given no stimulus.
            onsets = onsets[all(later.code != onsets[0].code for later in onsets[1:]) :]
        fresh = [
            onset for onset in onsets if onset.sample > self._last_onset or not self._last_onset
        ]
        self._line = line
        self._done = end
        self._study_until = None
        self._last_onset = fresh[-1].sample if fresh else self._last_onset
        return [each._replace(known=end - 1) for each in fresh]

    def _learn(self, values: Floats, margin: int) -> DigitalLine | AnalogueLine:
        earlier = self._line
        finite = values[np.isfinite(values)]
        was_analogue = isinstance(earlier, AnalogueLine) and earlier.pulses.threshold < math.inf
        if len(finite) < 2 or not (self._threshold or was_analogue or self._is_analogue(finite)):
            return self._learn_codes(values, margin)
        code = earlier.code if isinstance(earlier, AnalogueLine) and was_analogue else "1"
        if isinstance(earlier, DigitalLine) and earlier.known_codes:
            code = str(max(earlier.known_codes))  # it was the same pulse all along
        elif len(words := np.unique(finite)) == 2 and 0 in words and not self._threshold:
            code = str(math.ceil(np.abs(words).max()))
        pulses = learn_pulses(finite, self._rate_hz, self._threshold)
        if isinstance(earlier, AnalogueLine) and was_analogue and pulses.threshold == math.inf:
            pulses = earlier.pulses._replace(rest=pulses.rest, noise=pulses.noise)
        line = AnalogueLine(pulses, code, self._rate_hz, self._period_s)
        line.rest_before(finite)
        return line

    def _learn_codes(self, values: Floats, margin: int) -> DigitalLine:
        earlier = self._line if isinstance(self._line, DigitalLine) else None
        is_report = (values != NO_CHANGE) & (np.append(NO_CHANGE, values[:-1]) == NO_CHANGE)
        reports = values[is_report & (np.mean(values == NO_CHANGE) > 0.5)]
        repeats = bool((np.diff(reports) == 0).any()) or bool(earlier and earlier.port.repeats)
        word = earlier.rest if earlier else 0
        words = Port(word, repeats).words(values)
        rest = 0 if repeats else resting_word(words[margin:])
        # At a slow rate, a word that fills the study may still be only a long pulse.
        if (
            earlier
            and self._period_s > STUDY_S
            and not earlier.rest
            and len(set(words[margin:])) < 3
        ):
            rest = 0 if words[-1] in (0, words[margin]) and rest == words[margin] else rest
        before = rest if self._done == 0 else int(words[0])
        line = DigitalLine(Port(word, repeats), rest, before, self._rate_hz)
        line.known_codes = set(earlier.known_codes) if earlier and earlier.rest == rest else set()
        line.pulses = self._pulses(words ^ rest)
        return line

    def _pulses(self, codes: NDArray[np.int64]) -> set[int]:
        """The codes that are named, or have been seen by themselves between two rests."""
        runs = codes[np.append(True, np.diff(codes) != 0)]
        alone = runs[1:-1][(runs[:-2] == 0) & (runs[2:] == 0)]
        earlier = self._line.pulses if isinstance(self._line, DigitalLine) else set()
        return {*alone.tolist(), *earlier, *(int(each) for each in self._named if each.isdecimal())}

    def _is_analogue(self, values: Floats) -> bool:
        steps = np.diff(values)
        noisy = np.count_nonzero(steps) > max(MOST_CHANGES_HZ * len(values) / self._rate_hz, 16)
        # A port whose highest line is high gives negative words, where a pulse has just one height.
        is_port = values.max() < NO_CHANGE or len(np.unique(values[values < NO_CHANGE])) > 1
        if noisy or (values != values.round()).any() or (values.min() < NO_CHANGE and not is_port):
            return True
        heights = np.abs(values - np.median(values))
        creeps = (steps != 0) & (np.abs(steps) <= 2)
        creeping = steps[creeps]
        at_rest = np.abs(values[1:] - values[0])[creeps] < LARGEST_CODE
        beside_pulses = np.ptp(values) > LARGEST_CODE or len(creeping) == np.count_nonzero(steps)
        if beside_pulses and at_rest.sum() > 1 and abs(np.sign(creeping).sum()) == len(creeping):
            return True  # its rest drifts
        small = (steps != 0) & (np.abs(steps) <= CLOSE * heights[1:]) & (heights[1:] <= STATUS_BITS)
        # A code on top of a held line is no wavering of that line.
        words = values.astype(np.int64)
        pulses = self._pulses(words ^ resting_word(words))
        small &= ~np.isin(
            words[1:] ^ words[:-1], [pulse for pulse in pulses if pulse <= LARGEST_CODE]
        )
        pulse = np.cumsum((heights[1:] > 0) & (heights[:-1] == 0))
        if np.bincount(pulse[small], minlength=1).max() >= WAVERING:
            return True
        earlier = self._line.known_codes if isinstance(self._line, DigitalLine) else set()
        seen = {int(each) for each in np.unique(heights)} | earlier
        large = [each for each in seen if LARGEST_CODE < each <= STATUS_BITS]
        large = [each for each in large if each & LARGEST_CODE not in pulses]
        large = [each for each in large if str(each) not in self._named and each > 0.9 * max(large)]
        return len(large) > 2

    def _between(self, start: int, stop: int) -> Floats:
        return self._values[start - self._first : stop - self._first]
