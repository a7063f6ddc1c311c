"""One run: samples from a source go to the recorder first, and then to the analysis."""

import math
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from sephil.core.errors import InputError, RunError
from sephil.core.records import Action, Chunk
from sephil.core.summary import Summary
from sephil.drivers.source import Source
from sephil.drivers.stimulators import Stimulator
from sephil.pipeline import Pipeline
from sephil.runner.analysis import Analysis, Listener
from sephil.runner.flow import Flow
from sephil.runner.pacer import Pacer
from sephil.storage.recorder import Recorder


class Run:
    """It starts at once. `actions` may be added to from any thread; `stop` ends it."""

    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        summary: Summary,
        actions: deque[Action],
        *,
        stimulator: Stimulator,
        recorder: Recorder | None = None,
        listeners: Sequence[Listener] = (),
        duration_s: float | None = None,
    ) -> None:
        self.summary, self.actions, self.recorder = summary, actions, recorder
        self._source = source
        self._limit = math.inf if duration_s is None else round(duration_s * source.stream.rate_hz)
        self.samples = 0
        self._error: Exception | None = None
        self._stopping, self._done = threading.Event(), threading.Event()
        listeners = [recorder.add_records, *listeners] if recorder else list(listeners)
        self.analysis = Analysis(pipeline, summary, listeners, actions.append)
        self._pacer = Pacer(stimulator, pipeline.settings, actions.append)
        threading.Thread(target=self._work, name="acquisition", daemon=True).start()

    def wait(self, timeout_s: float | None) -> bool:
        """True once the run is over."""
        return self._done.wait(timeout_s)

    def stop(self) -> None:
        self._stopping.set()

    @property
    def error(self) -> Exception | None:
        """What went wrong, once it is over."""
        if self._error:
            return self._error
        if self.analysis.error:
            kept = " The samples are recorded; replay them." if self.recorder else ""
            return RunError(f"The analysis stopped: {self.analysis.error}.{kept}")
        if self.recorder and self.recorder.failed:
            files = ", ".join(map(str, self.recorder.paths))
            return RunError(f"The disk failed during the run. What was saved is in {files}.")
        return None

    def _work(self) -> None:
        try:
            self._acquire()
        except Exception as error:
            known = isinstance(error, InputError | RunError)
            self._error = error if known else RunError(f"The source failed: {error!r}. Check it.")
            self.actions.append(Action("fault", str(self._error)))
        try:
            self._pacer.end()
            self._pass_on(Chunk(self._source.stream.no_samples()))
            self.analysis.finish()
            self.summary.samples = self.samples
        finally:
            self._done.set()

    def _acquire(self) -> None:
        stream, live = self._source.stream, self._source.live
        flow = Flow(stream.rate_hz, time.monotonic())
        while self.samples < self._limit and not self._stopping.is_set():
            if self.recorder and not live and not self.recorder.wait_for_room(0.2):
                continue
            if (chunks := self._source.read()) is None:
                return
            if live:
                self.actions.extend(flow.update(time.monotonic(), chunks))
            for chunk in chunks or [Chunk(stream.no_samples())]:
                self._pass_on(chunk)

    def _pass_on(self, chunk: Chunk) -> None:
        room = self._limit - self.samples
        if len(chunk.samples) > room:
            markers = tuple(marker for marker in chunk.markers if marker.sample < self._limit)
            chunk = Chunk(
                chunk.samples[: int(room)], markers, chunk.gap if room else None, chunk.actions
            )
        if self.actions:
            taken = [self.actions.popleft() for _ in range(len(self.actions))]
            chunk = replace(chunk, actions=(*chunk.actions, *taken))
        for action in chunk.actions:
            if action.kind in ("pause", "resume"):
                self._pacer.pause(action.kind == "pause")
        if self.analysis.error:
            self._pacer.pause(True)
        if len(chunk.samples):
            self._pacer.samples_came()
        elif not (chunk.actions or chunk.markers):
            return
        self.samples += len(chunk.samples)
        if self.recorder:
            self.recorder.add_chunk(chunk)
        self.analysis.add(chunk, self._source.live)
