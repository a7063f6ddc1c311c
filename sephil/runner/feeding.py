"""The one loop that feeds a pipeline, for live runs, files and arrays alike."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sephil.core.errors import InputError
from sephil.core.records import Chunk, Marker, Record
from sephil.core.summary import Summary
from sephil.pipeline import Pipeline
from sephil.runner.threads import single_threaded

Listener = Callable[[list[Record]], None]


def feed(
    pipeline: Pipeline,
    chunks: Iterable[Chunk],
    summary: Summary | None = None,
    listeners: Sequence[Listener] = (),
) -> Summary:
    """Process all the chunks and finish. The listeners get each record before the summary does."""
    summary = summary or Summary(pipeline.stream, pipeline.traces, pipeline.onsets)
    with single_threaded():
        for chunk in chunks:
            summary.add_samples(chunk.samples)
            deliver(pipeline.process(chunk), summary, listeners)
        deliver(pipeline.finish(), summary, listeners)
    return summary


def deliver(records: list[Record], summary: Summary, listeners: Sequence[Listener]) -> None:
    if records:
        for listener in listeners:
            listener(records)
        summary.add(records)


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


def cut_at(chunk: Chunk, start: int, limit: float) -> Chunk:
    """The part of a chunk that begins at sample `start` and lies before sample `limit`."""
    room = limit - start
    if len(chunk.samples) <= room:
        return chunk
    markers = tuple(marker for marker in chunk.markers if marker.sample < limit)
    return Chunk(chunk.samples[: int(room)], markers, chunk.gap if room else None, chunk.actions)


def until(chunks: Iterable[Chunk], limit: float) -> Iterator[Chunk]:
    start = 0
    for chunk in chunks:
        yield cut_at(chunk, start, limit)
        start += len(chunk.samples)
        if start >= limit:
            return


def sample_limit(duration_s: float | None, rate_hz: float) -> float:
    return math.inf if duration_s is None else round(duration_s * rate_hz)
