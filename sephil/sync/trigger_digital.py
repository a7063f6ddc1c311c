"""Onsets on a trigger line that carries codes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Floats
from sephil.sync.onsets import BOUNCE_S, Onset, Scan

SETTLE_S = 0.001  # within which the bits of one code rise
LEAST_SETTLE = 2  # samples
STATUS_BITS = 0xFFFF  # BioSemi keeps its own flags above these
NO_CHANGE = -1  # BrainAmp sends a value only when the port changes
RESTING_SHARE = 0.75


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
        self.port, self.rest, self._code = port, rest, before ^ rest
        self._settle = max(LEAST_SETTLE, round(SETTLE_S * rate_hz))
        self._bounce = BOUNCE_S * rate_hz
        self.known_codes: set[int] = set()
        self.pulses: set[int] = set()  # the codes that the user has named, or that rose from rest
        self._held = 0  # the lines that were high before the latest code
        self._last_code = 0
        self._rising: list[int] = []  # the sample at which a code began, and its bits so far
        self._last_onset = -np.inf

    def scan(self, start: int, values: Floats, learning: bool) -> Scan:
        codes, onsets = self.port.words(values) ^ self.rest, list[Onset]()
        changes = np.flatnonzero(codes != np.append(self._code, codes[:-1])).tolist()
        for at in [*changes, len(codes)]:
            if self._rising and start + at > self._rising[0] + self._settle:
                (sample, code), self._rising = self._rising, []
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
                self._rising, self._last_onset = [sample, code], sample
                self._held = code & self._code
        self._code = code


def resting_word(words: NDArray[np.int64]) -> int:
    """What the port mostly shows; failing that, the lines that are high all the time."""
    values, counts = np.unique(words, return_counts=True)
    if counts.max() >= RESTING_SHARE * len(words):
        return int(values[counts.argmax()])
    return int(np.bitwise_and.reduce(values))
