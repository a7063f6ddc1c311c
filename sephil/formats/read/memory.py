"""Arrays, and a user's own list of stimuli, as files."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sephil.core.errors import InputError
from sephil.core.records import Channel, Chunk, Floats, Marker, Stream
from sephil.formats.read.file import File

ROW = "row in events"  # a label, by which an array finds the events that it was given for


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
        self._file, self.samples = file, file.samples
        self.stream = replace(file.stream, has_markers=True)
        rows, first_sample = np.asarray(events), getattr(file, "first_sample", 0)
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
