"""The thread that feeds the pipeline. Whatever befalls it, acquisition and recording go on."""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sephil.core.records import Action, Chunk
from sephil.pipeline import Pipeline
from sephil.results.records import Reading, Record
from sephil.results.summary import Summary
from sephil.runner.feeding import Listener, deliver, feed

NAP_S = 0.04  # of signal, unless a sweep ends sooner; waking for each chunk costs too much
ROOM_S = 2.0  # for a source that can wait
CAUGHT_UP_S = 0.5
OVERLOADED_S = 2.0
BEHIND_S = 5.0
OVERLOAD = "the analysis is falling behind, so waveforms are fitted and drawn less often"
LULL_S = 0.03  # before the next sweep ends; enough to draw a frame
MOST_BYTES = 200_000_000


def _is_plain(chunk: Chunk) -> bool:
    return not (chunk.markers or chunk.gap or chunk.actions)


class Analysis:
    def __init__(
        self,
        pipeline: Pipeline,
        summary: Summary,
        listeners: list[Listener],
        report: Callable[[Action], None],
    ) -> None:
        self._pipeline = pipeline
        self._summary = summary
        self._listeners = listeners
        self._report = report
        self._chunks: deque[Chunk | None] = deque()
        self._changed = threading.Condition()
        self._received = 0
        self._wake_at = 0.0
        self._due_at = math.inf
        self._behind = self._is_overloaded = self._is_idle = False
        self.error = ""
        self._thread = threading.Thread(target=self._work, name="analysis", daemon=True)
        self._thread.start()

    @property
    def backlog_s(self) -> float:
        waiting = 0 if self.error else self._received - self._pipeline.samples
        return waiting / self._pipeline.stream.rate_hz

    def add(self, chunk: Chunk, live: bool) -> None:
        with self._changed:
            self._changed.wait_for(lambda: live or self.backlog_s < ROOM_S)
            self._received += len(chunk.samples)
            if not self.error:
                self._chunks.append(chunk)
                if self._received >= self._wake_at or not _is_plain(chunk):
                    self._changed.notify_all()
        if live:
            self._watch_backlog(chunk.samples.itemsize * chunk.samples.shape[1])

    def wait_for_lull(self) -> None:
        """Let a sweep that is about to end go first, since all threads share the interpreter."""
        lull = LULL_S * self._pipeline.stream.rate_hz
        with self._changed:
            self._changed.wait_for(lambda: self._due_at - self._received > lull, 3 * LULL_S)

    def catch_up(self) -> None:
        """Wait until all that was added has been analysed."""
        with self._changed:
            self._changed.notify_all()
            self._changed.wait_for(lambda: self.error or (self._is_idle and not self._chunks))

    def finish(self) -> None:
        with self._changed:
            self._chunks.append(None)
            self._changed.notify_all()
        self._thread.join()

    def _watch_backlog(self, sample_bytes: int) -> None:
        behind_s = self.backlog_s
        if behind_s * self._pipeline.stream.rate_hz * sample_bytes > MOST_BYTES:
            self.error = "it fell too far behind"
        elif behind_s > BEHIND_S and not self._behind:
            self._report(
                Action("fault", f"analysis is {behind_s:.0f} s behind; analyse fewer channels")
            )
        # This goes by way of an action, so that a replay leaves out the same work.
        if self._is_overloaded != (
            behind_s > (CAUGHT_UP_S if self._is_overloaded else OVERLOADED_S)
        ):
            self._is_overloaded = not self._is_overloaded
            self._report(
                Action("overload", OVERLOAD) if self._is_overloaded else Action("caught up")
            )
        self._behind = behind_s > (1 if self._behind else BEHIND_S)

    def _work(self) -> None:
        try:
            feed(self._pipeline, iter(self._next, None), self._summary, self._listeners)
        except Exception as error:
            with self._changed:
                self.error = f"{type(error).__name__}: {error}"
                self._changed.notify_all()
        if self.error:
            self._chunks.clear()
            deliver(self._last_words(), self._summary, self._listeners)

    def _next(self) -> Chunk | None:
        with self._changed:
            pipeline = self._pipeline
            rate_hz = self._pipeline.stream.rate_hz
            self._due_at = pipeline.next_due
            self._wake_at = min(self._due_at, pipeline.samples + NAP_S * rate_hz)
            self._is_idle = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._chunks)
            self._is_idle = False
            if self.error or (chunk := self._chunks.popleft()) is None:
                return None
            parts = [chunk.samples]
            count = len(chunk.samples)
            while (
                self._chunks
                and (later := self._chunks[0])
                and _is_plain(later)
                and count < NAP_S * rate_hz
            ):
                parts.append(later.samples)
                count += len(later.samples)
                self._chunks.popleft()
        return replace(chunk, samples=np.concatenate(parts))

    def _last_words(self) -> list[Record]:
        """So that the last results do not stay on show as if they were current."""
        now = self._pipeline.samples
        text = f"analysis stopped ({self.error}); stimulation is off, and raw recording goes on"
        event = self._pipeline.clock.event(now, "fault", text)
        readings = [
            Reading(
                sample=now,
                trace=at,
                estimate=trace.no_estimate(),
                state="no data",
                detail="analysis stopped",
                time_s=event.time_s,
            )
            for at, trace in enumerate(self._pipeline.traces)
        ]
        return [event, *readings]
