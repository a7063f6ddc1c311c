"""Where the stimulus lies within sweeps that are already cut, by a trigger or by its artifact."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats, Stream
from sephil.core.settings import Settings
from sephil.sync.leads import find_channel, unknown_channel
from sephil.sync.montage import Montage
from sephil.sync.table import Chunks

STANDS_OUT = 10.0  # times the usual step between two samples
Shifts = dict[int, int | None]  # from each marker's sample to its stimulus; None if it has none


def trigger_column(stream: Stream, settings: Settings) -> int | None:
    """The one that is named; or the file's own, where the sweeps' times only count from 0."""
    if settings.trigger in ("markers", "artifact"):
        return None
    if settings.trigger is None:
        own = [at for at, channel in enumerate(stream.channels) if channel.kind == "trigger"]
        return own[0] if len(own) == 1 and stream.sweep_ms and not stream.sweep_ms[0] else None
    if (column := find_channel(stream, settings.trigger)) is None:
        raise unknown_channel(stream, settings.trigger)
    return column


def shifts_to_stimuli(stream: Stream, settings: Settings, chunks: Chunks) -> Shifts:
    column = trigger_column(stream, settings)
    delay = settings.marker_delay_ms * stream.rate_hz / 1e3
    is_asked = settings.trigger not in (None, "markers")
    if column is None and not (is_asked or delay):
        return {}
    montage = Montage(stream, settings) if settings.trigger == "artifact" else None
    shifts = dict[int, int]()
    sizes = []
    for marker, start, samples in _sweeps(chunks, round(stream.rate_hz)):
        row = marker - start
        size = 1.0
        if column is not None:
            row, size = _first_edge(samples[:, column])
        elif montage:
            row, size = _first_edge(
                montage.microvolts(samples)[:, montage.derivations[0][0].column]
            )
        shifts[marker] = start + row - marker + round(delay)
        sizes.append(size)
    if (usual := np.median(sizes)) > 0:
        return {
            at: shift if size > usual / 10 else None
            for (at, shift), size in zip(shifts.items(), sizes)
        }
    if is_asked:
        raise InputError(
            f"--trigger {settings.trigger} shows no stimulus in most of the sweeps. Name another "
            "channel, or say when the sweeps begin with --sweep-start-ms."
        )
    return dict.fromkeys(shifts if delay else (), round(delay))


def _sweeps(chunks: Chunks, size: int) -> Iterator[tuple[int, int, Floats]]:
    """Each one's marker, its first sample, and its samples. A gap stands between two."""
    start = 0
    markers = list[int]()
    parts = list[Floats]()
    for chunk in chain(chunks(size), [None]):
        if parts and (chunk is None or chunk.gap):
            samples = np.concatenate(parts)
            yield from ((marker, start, samples) for marker in markers)
            start = start + len(samples)
            markers = []
            parts = []
        if chunk:
            markers += [marker.sample for marker in chunk.markers]
            parts.append(chunk.samples)


def _first_edge(values: Floats) -> tuple[int, float]:
    """The row after the first of the largest steps, and their size; 0 if none stands out."""
    steps = np.nan_to_num(np.abs(np.diff(values.astype(float))))
    largest = float(steps.max())
    return int(np.argmax(steps > largest / 3)) + 1, largest * (
        largest > STANDS_OUT * np.median(steps)
    )
