"""Sweeps that are already cut, from any format, as one stream with a gap at each seam."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sephil.core.records import Action, Chunk, Floats, Gap, Marker, Stream

SEAM = Gap("the next sweep begins")
ON_A_SAMPLE = 0.05  # a stimulus that is nearer to one needs no interpolation
ASSUMED_START = "each sweep is taken to begin at its stimulus; if not, give --sweep-start-ms"


class CutSweeps:
    """`read` gives one sweep as (samples, channels). There is a stimulus for each sweep.

    A sweep that begins after its stimulus gets missing samples in front, to hold its marker.
    `start_ms` is None where the file does not say when its sweeps begin.
    """

    def __init__(
        self,
        stream: Stream,
        start_ms: float | None,
        length: int,
        read: Callable[[int], Floats],
        stimuli: Sequence[Marker],
        notices: Sequence[str] = (),
    ) -> None:
        self.stream = replace(stream, has_markers=True, dtype="float64")
        self._read, self._stimuli, self.notices, self._rows = read, stimuli, [*notices], length
        self.begin_at(start_ms or 0)
        self.is_timed = start_ms is not None

    def begin_at(self, start_ms: float) -> None:
        """The time of each sweep's first sample, counted from its stimulus."""
        rate_hz, self.is_timed = self.stream.rate_hz, True
        first, step_ms = round(start_ms * rate_hz / 1e3), 1e3 / rate_hz
        self._late = start_ms / step_ms - first  # in samples, as in epochs that were decimated
        sweep_ms = first * step_ms, (first + self._rows - 1) * step_ms
        self.stream = replace(self.stream, sweep_ms=sweep_ms)
        self._missing, self._onset = max(first, 0), max(-first, 0)
        self._length = self._missing + self._rows
        self.samples = self._length * len(self._stimuli)

    def chunks(self, size: int) -> Iterator[Chunk]:
        notices = [*self.notices, *[ASSUMED_START] * (not self.is_timed)]
        told = tuple(Action("notice", text) for text in notices)
        missing = np.full((self._missing, len(self.stream.channels)), np.nan)
        for number, stimulus in enumerate(self._stimuli):
            samples = np.concatenate([missing, self._on_time(self._read(number))])
            marker = replace(stimulus, sample=number * self._length + self._onset)
            yield Chunk(
                samples, (marker,), SEAM if number else None, actions=() if number else told
            )

    def _on_time(self, sweep: Floats) -> Floats:
        """Interpolated, by a cubic, to the times at which the stimulus falls on a sample."""
        if abs(self._late) < ON_A_SAMPLE:
            return sweep
        near = np.arange(-1, 3) - (self._late > 0)
        taps = [np.prod([(-self._late - b) / (a - b) for b in near if b != a]) for a in near]
        rows = (np.arange(len(sweep))[:, None] + near).clip(0, len(sweep) - 1)
        is_signal = [channel.kind == "signal" for channel in self.stream.channels]
        return np.where(is_signal, np.tensordot(sweep[rows], taps, (1, 0)), sweep)
