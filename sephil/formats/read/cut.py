"""Sweeps that are already cut, from any format, as one stream with a gap at each seam."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sephil.core.records import Action, Chunk, Floats, Gap, Marker, Stream

SEAM = Gap("the next sweep begins")


class CutSweeps:
    """`read` gives one sweep as (samples, channels). There is a code for each sweep.

    A sweep that begins after its stimulus gets missing samples in front, to hold its marker.
    """

    def __init__(
        self,
        stream: Stream,
        start_ms: float,
        length: int,
        read: Callable[[int], Floats],
        codes: Sequence[str],
        notices: Sequence[str] = (),
    ) -> None:
        first, step_ms = round(start_ms * stream.rate_hz / 1e3), 1e3 / stream.rate_hz
        sweep_ms = first * step_ms, (first + length - 1) * step_ms
        self.stream = replace(stream, has_markers=True, sweep_ms=sweep_ms, dtype="float64")
        self._read, self._codes, self._notices = read, codes, notices
        self._missing, self._onset = max(first, 0), max(-first, 0)
        self._length = self._missing + length
        self.samples = self._length * len(codes)

    def chunks(self, size: int) -> Iterator[Chunk]:
        told = tuple(Action("notice", text) for text in self._notices)
        missing = np.full((self._missing, len(self.stream.channels)), np.nan)
        for number, code in enumerate(self._codes):
            samples = np.concatenate([missing, self._read(number)])
            marker = Marker(number * self._length + self._onset, code)
            yield Chunk(samples, (marker,), SEAM if number else None, () if number else told)
