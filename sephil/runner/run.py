"""One run: samples from a source go to the recorder first, and then to the analysis."""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from sephil.core.errors import InputError, RunError
from sephil.core.records import Action, Chunk, Rejection, Stimulus
from sephil.drivers.source import Source
from sephil.intake.channels import low_rate_warning
from sephil.intake.counter import RateMeter
from sephil.intake.system import now_s
from sephil.pipeline import Pipeline
from sephil.results.records import Record
from sephil.results.summary import Summary
from sephil.runner.analysis import Analysis
from sephil.runner.feeding import Listener, cut_at, sample_limit
from sephil.runner.stimulation import StimulatorControl
from sephil.storage.recorder import Recorder

SILENCE_S = 0.6
REMIND_S = 0.5  # how often the pipeline's clock is told of a silence that goes on

LATE_S = 1.0
SUSPENDED = "sephil was suspended"


class ArrivalCheck:
    def __init__(self, rate_hz: float, now_s: float) -> None:
        self._rate_hz = rate_hz
        self._heard_s = now_s
        self._reminded_s = -math.inf
        self._meter: RateMeter | None = RateMeter(rate_hz)  # until it has something to say
        self._silent = False

    def update(self, now_s: float, chunks: list[Chunk]) -> list[Action]:
        count = sum(len(chunk.samples) for chunk in chunks)
        if not count:
            self._silent = now_s - self._heard_s > SILENCE_S
            if not self._silent or now_s - self._reminded_s < REMIND_S:
                return []
            self._reminded_s = now_s
            return [Action("silence", waited_s=self.waited_s(now_s))]
        # The samples that end a silence took up a part of it.
        left_s = self.waited_s(now_s) - count / self._rate_hz
        actions = [Action("silence", waited_s=max(left_s, 1e-6))] if self._silent else []
        self._heard_s = now_s
        self._silent = False
        return actions + self._check_rate(now_s, count, any(chunk.gap for chunk in chunks))

    def waited_s(self, now_s: float) -> float:
        return now_s - self._heard_s if self._silent else 0.0

    def _check_rate(self, now_s: float, count: int, after_gap: bool) -> list[Action]:
        if not (self._meter and (true_hz := self._meter.add(now_s, count, after_gap))):
            return []
        self._meter = None
        text = (
            f"the amplifier states {self._rate_hz:g} Hz but sends about {true_hz:.0f} Hz "
            f"({true_hz / self._rate_hz - 1:+.1%}); latencies are wrong by as much, or samples are "
            "being lost unseen. Set the true rate with --rate, or in the device."
        )
        return [Action("notice", f"{text} {low_rate_warning(true_hz)}".strip())]


class Run:
    """It starts at once. `actions` may be added to from any thread; `stop` ends it.

    A script `hears` every chunk. It must call `read` itself if the run `is_on_demand`.
    """

    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        summary: Summary,
        actions: deque[Action],
        *,
        stimulator: StimulatorControl,
        recorder: Recorder | None = None,
        listeners: Sequence[Listener] = (),
        duration_s: float | None = None,
        hears: Callable[[Chunk], None] | None = None,
    ) -> None:
        self.summary = summary
        self.actions = actions
        self.recorder = recorder
        self.source = source
        self.pipeline = pipeline
        self.stimulator = stimulator
        self._arrival = ArrivalCheck(source.stream.rate_hz, now_s())
        self._limit = sample_limit(duration_s, source.stream.rate_hz)
        self.samples = 0
        self.is_paused = False
        self._logged_faults = list[str]()
        self._replayed_faults = list[str]()
        self._error: Exception | None = None
        self._stopping = threading.Event()
        self._done = threading.Event()
        listeners = [
            self._confirm_pulses,
            *([recorder.add_records] if recorder else []),
            *listeners,
        ]
        self.analysis = Analysis(pipeline, summary, listeners, actions.append)
        self._hears = hears
        self.is_on_demand = hears is not None and not source.live
        if not self.is_on_demand:
            threading.Thread(target=self._work, name="acquisition", daemon=True).start()

    def wait(self, timeout_s: float | None) -> bool:
        """True once the run is over."""
        return self._done.wait(timeout_s)

    def stop(self) -> None:
        self._stopping.set()

    @property
    def is_stopping(self) -> bool:
        return self._stopping.is_set() or self._done.is_set()

    def close(self) -> None:
        self.stop()
        if self.is_on_demand and not self._done.is_set():
            self._finish()
        self.wait(None)

    def pause(self, paused: bool, why: str = "") -> None:
        self.is_paused = paused
        if paused:  # at once, whatever the source is waiting for
            self.stimulator.pause(True)
        self.actions.append(Action("pause" if paused else "resume", why))

    def suspend(self) -> None:
        """The process is about to be stopped, or has been. Nobody is watching meanwhile."""
        if self.stimulator.status.state in ("armed", "firing"):
            self.pause(True, SUSPENDED)
        else:
            self.actions.append(Action("notice", SUSPENDED))

    def come_back(self) -> None:
        text = "sephil runs again" + (
            "; only the key p on its display ends the pause" if self.is_paused else ""
        )
        self.actions.append(Action("notice", text))

    @property
    def error(self) -> Exception | None:
        """What went wrong, once it is over."""
        if self._error:
            return self._error
        if self.analysis.error:
            kept = " The samples are recorded; replay them." if self.recorder else ""
            return RunError(f"The analysis stopped: {self.analysis.error}.{kept}")
        if self.recorder and self.recorder.failed:
            files = ", ".join(map(str, self.recorder.written)) or "no file"
            return RunError(f"The disk failed during the run. What was saved is in {files}.")
        if why := self.stimulator.why_lost:
            return RunError(f"The stimulator was lost during the run: {why}.")
        return None

    @property
    def faults(self) -> list[str]:
        """Those that last at this moment."""
        behind_s = self.analysis.backlog_s if self.source.live else 0
        faults = (
            self.stimulator.fault,
            self.recorder.trouble if self.recorder else "",
            f"the analysis is {behind_s:.0f} s behind" if behind_s > LATE_S else "",
            self.analysis.error and f"the analysis has stopped ({self.analysis.error})",
        )
        return [fault for fault in faults if fault] or self._replayed_faults

    def _log_faults(self, chunk: Chunk) -> None:
        for action in chunk.actions:
            if action.kind == "lasting faults":
                self._logged_faults = self._replayed_faults = action.text.splitlines()
        if (faults := self.faults) != self._logged_faults:
            self._logged_faults = faults
            self.actions.append(Action("lasting faults", "\n".join(faults)))

    def _confirm_pulses(self, records: list[Record]) -> None:
        # Without a trigger, a stimulus whose artifact is missing was only expected.
        unseen = Rejection.NO_PULSE if self.pipeline.trigger == "artifact" else None
        if any(isinstance(record, Stimulus) and record.reason != unseen for record in records):
            self.stimulator.stimulus_seen()

    def _work(self) -> None:
        while self.read():
            pass
        self._finish()

    def read(self) -> bool:
        """Take in what the source has. False once it has ended or failed, or the run is stopped."""
        if self.samples >= self._limit or self._stopping.is_set():
            return False
        try:
            if not self._acquire():
                self.stop()
        except Exception as error:
            known = isinstance(error, InputError | RunError)
            self._error = error if known else RunError(f"The source failed: {error!r}. Check it.")
            self.actions.append(Action("fault", str(self._error)))
            self.stop()
        return not self._stopping.is_set()

    def _finish(self) -> None:
        try:
            self.stimulator.close()
            self._pass_on(Chunk(self.source.stream.no_samples()))
            self.analysis.finish()
            self.summary.samples = self.samples
        finally:
            self._done.set()

    def _acquire(self) -> bool:
        stream = self.source.stream
        live = self.source.live
        if self.recorder and not live and not self.recorder.wait_for_room(0.2):
            return True
        if (chunks := self.source.read()) is None:
            return False
        if live:
            self.actions.extend(self._arrival.update(now_s(), chunks))
        for chunk in chunks or [Chunk(stream.no_samples())]:
            self._pass_on(chunk)
        return True

    def _pass_on(self, chunk: Chunk) -> None:
        chunk = cut_at(chunk, self.samples, self._limit)
        self._log_faults(chunk)
        if self.actions:
            waited_s = self._arrival.waited_s(now_s())
            taken = [self.actions.popleft() for _ in range(len(self.actions))]
            timed = [replace(each, waited_s=each.waited_s or waited_s) for each in taken]
            chunk = replace(chunk, actions=(*chunk.actions, *timed))
        for action in chunk.actions:
            if action.kind in ("pause", "resume"):
                self.stimulator.pause(action.kind == "pause")
        if self.analysis.error:
            self.stimulator.pause(True)
        if len(chunk.samples):
            self.stimulator.samples_came(after_gap=bool(chunk.gap))
        elif not (chunk.actions or chunk.markers):
            return
        if self._hears:
            self._hears(chunk)
        self.samples += len(chunk.samples)
        if self.recorder:
            self.recorder.add_chunk(chunk)
        self.analysis.add(chunk, self.source.live)
