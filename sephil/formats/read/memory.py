"""Arrays, cut sweeps and a user's own list of stimuli, as files."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sephil.core.errors import InputError
from sephil.core.records import Action, Channel, Chunk, Floats, Gap, Marker, Stream
from sephil.formats.read.file import File

ROW = "row in events"  # a label, by which an array finds the events that it was given for

SEAM = Gap("the next sweep begins")
ON_A_SAMPLE = 0.05  # a stimulus that is nearer to one needs no interpolation
ASSUMED_START = "each sweep is taken to begin at its stimulus; if not, give --sweep-start-ms"


def is_data(value: Any) -> bool:
    """Whether it is a path or one of MNE's objects, and so no array."""
    return isinstance(value, str | os.PathLike) or hasattr(value, "ch_names")


class ArrayFile:
    """A primary and its references in µV, with the sample of each stimulus."""

    def __init__(
        self, primary: ArrayLike, references: ArrayLike | None, onsets: Any, rate_hz: float | None
    ) -> None:
        self._columns = _columns(primary, references)
        self.samples = len(self._columns[0])
        self._markers = markers_at(onsets, self.samples)
        if rate_hz is None:
            raise InputError("Every latency depends on the sampling rate. Give rate_hz.")
        labels = ["primary", *(f"reference {number}" for number in range(1, len(self._columns)))]
        self.stream = Stream(float(rate_hz), tuple(map(Channel, labels)), has_markers=True)

    def chunks(self, size: int) -> Iterator[Chunk]:
        for start in range(0, self.samples, size):
            block = np.column_stack([column[start : start + size] for column in self._columns])
            yield Chunk(block, () if start else self._markers)


class WithEvents:
    """A file with the user's stimuli in place of its own markers."""

    def __init__(self, file: File, events: ArrayLike, is_labelled: bool) -> None:
        if file.stream.sweep_ms:
            raise InputError("These sweeps are already cut at their stimuli; leave out events.")
        self._file = file
        self.samples = file.samples
        self.stream = replace(file.stream, has_markers=True)
        rows = np.asarray(events)
        first_sample = getattr(file, "first_sample", 0)
        is_mne = rows.ndim == 2 and rows.shape[1] == 3
        markers = markers_at(rows[:, 0] - first_sample if is_mne else rows, file.samples)
        codes = map(str, rows[:, 2]) if is_mne else "1" * len(markers)
        self._markers = tuple(
            Marker(each.sample, code, labels=((ROW, str(at)),) * is_labelled)
            for at, (each, code) in enumerate(zip(markers, codes))
        )

    def chunks(self, size: int) -> Iterator[Chunk]:
        for at, chunk in enumerate(self._file.chunks(size)):
            yield replace(chunk, markers=() if at else self._markers)


def markers_at(onsets: ArrayLike, samples: int) -> tuple[Marker, ...]:
    at = np.asarray(onsets)
    if at.ndim != 1 or not len(at):
        raise InputError("onsets is empty or not a list; give the sample index of each stimulus.")
    if at.dtype.kind not in "iuf" or (at != np.round(at)).any():
        raise InputError(
            "onsets must be whole sample indices; from seconds, round(time * rate_hz)."
        )
    if not ((at >= 0) & (at < samples)).any():
        raise InputError(f"No onset lies within the {samples} samples; give sample indices.")
    return tuple(Marker(int(sample)) for sample in at.clip(-1, samples))


def _columns(primary: ArrayLike, references: ArrayLike | None) -> list[Floats]:
    if is_data(primary):
        raise InputError(
            "This function takes arrays. For files and MNE's objects, use sephil.analyse(data)."
        )
    try:
        first = np.asarray(primary, float)
        rest = np.zeros((first.size, 0)) if references is None else np.asarray(references, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"primary and references must be arrays of numbers: {error}.") from None
    if first.ndim != 1 or not len(first):
        raise InputError(f"primary has shape {first.shape}; give one channel as (samples,).")
    if rest.ndim not in (1, 2) or len(rest) != len(first):
        raise InputError(
            f"references has shape {rest.shape}; give ({len(first)},) or ({len(first)}, channels), "
            "the same length as primary."
        )
    return [first, *np.atleast_2d(rest.T)]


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
        self._read = read
        self._stimuli = stimuli
        self.notices = [*notices]
        self._rows = length
        self.begin_at(start_ms or 0)
        self.is_timed = start_ms is not None

    def begin_at(self, start_ms: float) -> None:
        """The time of each sweep's first sample, counted from its stimulus."""
        rate_hz = self.stream.rate_hz
        self.is_timed = True
        first = round(start_ms * rate_hz / 1e3)
        step_ms = 1e3 / rate_hz
        self._late = start_ms / step_ms - first  # in samples, as in epochs that were decimated
        sweep_ms = first * step_ms, (first + self._rows - 1) * step_ms
        self.stream = replace(self.stream, sweep_ms=sweep_ms)
        self._missing = max(first, 0)
        self._onset = max(-first, 0)
        self._length = self._missing + self._rows
        self.samples = self._length * len(self._stimuli)

    def chunks(self, size: int) -> Iterator[Chunk]:
        notices = [*self.notices, *([ASSUMED_START] if not self.is_timed else [])]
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
