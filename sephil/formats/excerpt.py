"""A file as the user wants it read: only a stretch of it, or with its stimuli at other times."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Action, Chunk, Marker, Stream
from sephil.formats.read.file import File

# These still hold at its start.
LASTING = ("notice", "bad spans", "current", "stimulator", "pulse", "pause", "resume")


class Excerpt:
    def __init__(
        self, file: File, stream: Stream, start_s: float, duration_s: float | None
    ) -> None:
        self._file = file
        self._first = round(start_s * stream.rate_hz)
        if start_s and stream.sweep_ms:
            raise InputError(
                "These sweeps are already cut, so the times between them are not known. "
                "Leave out --start, and use --by to take them in blocks."
            )
        if start_s and self._first >= file.samples:
            raise InputError(
                f"--start is {start_s:g} s, but the file ends at "
                f"{file.samples / stream.rate_hz:.1f} s. Give an earlier time."
            )
        wanted = math.inf if duration_s is None else round(duration_s * stream.rate_hz)
        self._is_to_the_end = self._first + wanted > file.samples
        self.samples = int(min(file.samples - self._first, wanted))
        self.stream = replace(stream, started=stream.time_of_day(start_s)) if start_s else stream
        self.progress: Callable[[float], None] = lambda done: None  # of each reading
        self._read = 0

    def chunks(self, size: int) -> Iterator[Chunk]:
        is_whole = not self._first and self._is_to_the_end
        self._read = 0
        for chunk in self._file.chunks(size) if is_whole else self._cut(size):
            self._read += len(chunk.samples)
            self.progress(self._read / max(self.samples, 1))
            yield chunk
            if self._read >= self.samples and not self._is_to_the_end:
                return

    def end_here(self) -> None:
        """From now on it holds only what its present reading has come to."""
        self.samples = self._read
        self._is_to_the_end = False

    def _cut(self, size: int) -> Iterator[Chunk]:
        start = -self._first
        markers = []
        actions = list[Action]()
        for chunk in self._file.chunks(size):
            stop = start + len(chunk.samples)
            moved = (
                replace(marker, sample=marker.sample - self._first) for marker in chunk.markers
            )
            markers += [each for each in moved if 0 <= each.sample < self.samples]
            actions += [action for action in chunk.actions if start >= 0 or action.kind in LASTING]
            if stop > 0:
                samples = chunk.samples[max(-start, 0) : self.samples - start]
                yield Chunk(
                    samples, tuple(markers), chunk.gap if start > 0 else None, actions=_now(actions)
                )
                markers = []
                actions = []
            if (start := stop) >= self.samples:
                return


def _now(actions: list[Action]) -> tuple[Action, ...]:
    """Of several currents at one moment, only the last was given."""
    currents = [action for action in actions if action.kind == "current"]
    return tuple(action for action in actions if not any(action is old for old in currents[:-1]))


class Retimed:
    """`shifts` take each marker's sample to its stimulus. One without a stimulus is rejected."""

    def __init__(self, file: File, stream: Stream, shifts: Mapping[int, int | None]) -> None:
        assert stream.sweep_ms is not None
        self._file = file
        self._shifts = shifts
        self.samples = file.samples
        (start_ms, stop_ms) = stream.sweep_ms
        step_ms = 1e3 / stream.rate_hz
        # The span is what most still have. An odd sweep that lacks some of it is rejected.
        least, most = np.quantile(
            [s for s in shifts.values() if s is not None], (0.1, 0.9), method="nearest"
        ).tolist()
        self.stream = replace(
            stream, sweep_ms=(start_ms - least * step_ms, stop_ms - most * step_ms)
        )

    def chunks(self, size: int) -> Iterator[Chunk]:
        for chunk in self._file.chunks(size):
            yield replace(chunk, markers=tuple(map(self._moved, chunk.markers)))

    def _moved(self, marker: Marker) -> Marker:
        if (shift := self._shifts.get(marker.sample, 0)) is None:
            return replace(marker, rejected=True)
        return replace(marker, sample=marker.sample + shift)
