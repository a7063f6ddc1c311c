"""The one loop that feeds a pipeline, for live runs, files and arrays alike."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from sephil.core.records import Chunk
from sephil.pipeline import Pipeline
from sephil.results.records import Record
from sephil.results.summary import Summary

_controller = cache(ThreadpoolController)

Listener = Callable[[list[Record]], None]


def single_threaded() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1, user_api="blas")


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
            summary.add_chunk(chunk)
            deliver(pipeline.process(chunk), summary, listeners)
        deliver(pipeline.finish(), summary, listeners)
    return summary


def deliver(records: list[Record], summary: Summary, listeners: Sequence[Listener]) -> None:
    if records:
        for listener in listeners:
            listener(records)
        summary.add(records)


def cut_at(chunk: Chunk, start: int, limit: float) -> Chunk:
    """The part of a chunk that begins at sample `start` and lies before sample `limit`."""
    room = limit - start
    if len(chunk.samples) <= room:
        return chunk
    markers = tuple(marker for marker in chunk.markers if marker.sample < limit)
    return Chunk(
        chunk.samples[: int(room)], markers, chunk.gap if room else None, actions=chunk.actions
    )


def until(chunks: Iterable[Chunk], limit: float) -> Iterator[Chunk]:
    start = 0
    for chunk in chunks:
        yield cut_at(chunk, start, limit)
        start += len(chunk.samples)
        if start >= limit:
            return


def sample_limit(duration_s: float | None, rate_hz: float) -> float:
    return math.inf if duration_s is None else round(duration_s * rate_hz)
