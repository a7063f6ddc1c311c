"""The stimulator under a script, which gets one pulse for each request and none without.

Each stimulus gets the last description before it. So a new one is logged only once the pulses
before it have been seen, and no delay of the amplifier can shift it to another.
"""

import math
import queue
import random
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial

from sephil.core.errors import InputError, RunError, require_range
from sephil.core.pulses import Pulse
from sephil.core.records import Action, StimulatorState
from sephil.core.settings import SECOND_MS, Settings
from sephil.drivers.stimulators.settings import MOST_CURRENT_MA, MOST_RATE_HZ, WIDTH_MS
from sephil.intake.system import now_s
from sephil.runner.run import Run
from sephil.runner.stimulation import (
    FIRST_UNSEEN,
    LEAST_GAP,
    MOST_UNSEEN,
    UNSEEN_S,
    Connect,
    StimulatorControl,
)

IDLE_S = 0.2  # how often a device that is not in use is asked whether it is there

POLL_S = 0.005
SEEN_WITHIN_S = 1.5  # after which a pulse's trigger is taken to have been missed
SILENT_S = 10.0  # for which a script waits for samples
WAITS_FOR_S = 60.0  # and for an external stimulator


class ScriptedControl(StimulatorControl):
    """Its own thread speaks to the device, so that Ctrl-C cannot cut a command short."""

    def __init__(
        self,
        connect: Connect | None,
        settings: Settings,
        report: Callable[[Action], None],
        most_ma: float | None,
    ) -> None:
        self._requests: queue.Queue[tuple[int, Pulse, Future[bool]] | None] = queue.Queue()
        self.waits_for_samples = True  # False where time is only the count of samples
        super().__init__(connect, settings, report, most_ma)
        if most_ma is None and not math.isnan(self.most_ma):
            self.close()
            raise InputError(
                "sephil would set this stimulator's current. Give the highest that the subject may "
                "get, as most_ma (--most-ma)."
            )

    @property
    def is_external(self) -> bool:
        return self._state() == "external"

    @property
    def answers(self) -> bool:
        return self._device.answers

    def require_armed(self) -> None:
        if self._state() == "not armed":
            raise InputError("The stimulator is not armed. Give arm=True (--arm).")
        if self.fault:
            raise RunError(f"The stimulator was lost: {self.why_lost}. Connect again.")

    def checked(self, pulse: Pulse) -> Pulse:
        """As it would be given. With an external stimulator, it only says what was set there."""
        device = self._device
        sets_current = not math.isnan(self.most_ma)
        if pulse.current_ma is None and sets_current:
            raise InputError("sephil sets this stimulator's current. Give current_ma.")
        if pulse.current_ma is not None:
            if not (sets_current or device.external):
                raise InputError(
                    "sephil cannot set this stimulator's current. Give None for it; or, for a "
                    "Pulse Pal, the isolator's gain as ma_per_volt (--ma-per-volt)."
                )
            most_ma = self.most_ma if sets_current else MOST_CURRENT_MA
            require_range("current_ma", pulse.current_ma, 0, most_ma, "mA (most_ma)")
        if pulse.width_ms is not None:
            if math.isnan(device.width_ms) and not device.external:
                raise InputError("The width is set on this stimulator itself. Leave out width_ms.")
            require_range("width_ms", pulse.width_ms, *WIDTH_MS, "ms")
        elif not math.isnan(device.width_ms):
            pulse = replace(pulse, width_ms=device.width_ms)
        if pulse.second_ms is not None:
            if not device.gives_pairs:
                raise InputError("This stimulator cannot time a pair. Leave out second_ms.")
            require_range("second_ms", pulse.second_ms, *SECOND_MS, "ms")
        return device.as_given(pulse)

    def give(self, site: int, pulse: Pulse) -> bool:
        """False if it may not fire now: in a pause, or while samples do not flow."""
        self.require_armed()
        self._requests.put((site, pulse, is_given := Future[bool]()))
        while self._thread.is_alive() and not is_given.done():
            with suppress(TimeoutError):
                is_given.result(IDLE_S)
        self.require_armed()
        return is_given.done() and is_given.result()

    def close(self) -> None:
        self._ended.set()
        self._requests.put(None)
        self._thread.join()

    def _samples_flow(self) -> bool:
        return not self.waits_for_samples or super()._samples_flow()

    def _state_action(self, state: StimulatorState) -> Action:
        """Each pulse has its own current, and between them nothing is firing."""
        return Action("stimulator", "armed" if state == "firing" else state)

    def _work(self) -> None:
        try:
            while not self._ended.is_set():
                try:
                    request = self._requests.get(timeout=IDLE_S)
                except queue.Empty:
                    request = None
                with self._lock:
                    is_ready = not self.fault and self._attempt(self._device.require_ready)
                    if request:
                        site, pulse, is_given = request
                        may_fire = (
                            is_ready and self._state() == "firing" and not self._ended.is_set()
                        )
                        fire = partial(self._device.give, site, pulse)
                        is_given.set_result(may_fire and self._attempt(fire))
        finally:
            self._device.close()


class NoTriggers(RunError):
    """Stimuli that should have come are not in the recording."""


class Pacer:
    """`between_pulses` may wait, or raise an error to end the block."""

    def __init__(self, run: Run) -> None:
        assert isinstance(run.stimulator, ScriptedControl)
        self._run = run
        self.control = run.stimulator
        self._settings = run.pipeline.settings
        self.control.waits_for_samples = run.source.live
        self.between_pulses: Callable[[], None] = lambda: None
        self._described: Pulse | None = None
        self.last_given: Pulse | None = None
        self._due_s = self._last_s = self._rests_until_s = -math.inf
        self._expected = self._found = self._unseen = 0
        self._jitter = random.Random(0)

    @property
    def now_s(self) -> float:
        return (
            now_s()
            if self._run.source.live
            else self._run.samples / self._run.source.stream.rate_hz
        )

    def require_rate(self, pulses: list[Pulse], stimulus_hz: float) -> None:
        intervals_ms = [pulse.second_ms for pulse in pulses if pulse.second_ms]
        most_hz = MOST_RATE_HZ / (2 if intervals_ms else 1)
        unit = "Hz" + (", since both pulses of a pair count" if intervals_ms else "")
        require_range("stimulus_hz", stimulus_hz, 0.1, most_hz, unit)
        require_range("jitter_ms", self._settings.jitter_ms, 0, 250 / stimulus_hz, "ms")
        if intervals_ms and max(intervals_ms) > 500 / stimulus_hz:
            raise InputError(
                f"second_ms is {max(intervals_ms):g}, which is over half the time to the next "
                f"stimulus. Give a stimulus_hz of {500 / max(intervals_ms):.2g} or less."
            )

    def begin_block(self) -> None:
        """The noise before the first stimulus is needed too."""
        rate_hz = self._run.source.stream.rate_hz
        quiet = self._settings.first_stimulus_s * rate_hz * (not self.control.is_external)
        self._wait_for_samples(lambda: self._run.samples >= max(quiet, 1))
        self._described = None
        self._has_seen_more()
        self._expected = self._found

    def describe(self, pulse: Pulse) -> None:
        values = pulse.current_ma, pulse.width_ms, pulse.second_ms
        current_ma, width_ms, second_ms = (math.nan if v is None else float(v) for v in values)
        label = "" if pulse.label is None else str(pulse.label)
        self._run.actions.append(
            Action("pulse", label, current_ma=current_ma, width_ms=width_ms, second_ms=second_ms)
        )
        self._described = pulse

    def give(self, site: int, pulse: Pulse, stimulus_hz: float) -> None:
        self.between_pulses()
        interval_s = 1 / stimulus_hz
        jitter_s = self._settings.jitter_ms / 1e3
        due_s = max(self._due_s + interval_s, self._last_s + LEAST_GAP * interval_s)
        start_s = max(due_s + self._jitter.uniform(-jitter_s, jitter_s), self._rests_until_s)
        self._wait(start_s, meanwhile=self.between_pulses)
        self._require_triggers()
        if pulse != self._described:
            self._wait(self._last_s + SEEN_WITHIN_S, self._all_are_seen)
            self._expected = self._stimuli_found()
            self.describe(pulse)
        self.between_pulses()
        self._wait_for_samples(lambda: self.control.give(site, pulse), self.between_pulses)
        self._last_s = self.now_s
        self.last_given = pulse
        # A pulse that was held up starts the rhythm anew, so that none is ever made up for.
        is_late = self._last_s > start_s + (1 - LEAST_GAP) * interval_s
        self._due_s = self._last_s if is_late else due_s
        pulses = 2 if pulse.second_ms else 1
        self._rests_until_s = (
            start_s + pulses * LEAST_GAP / MOST_RATE_HZ + (pulse.second_ms or 0) / 1e3
        )
        self._expected = self._expected + 1
        self._unseen = self._unseen + 1

    def idle(self, seconds: float) -> None:
        """Where time is the count of samples, none passes."""
        time.sleep(seconds)
        self._wait(-math.inf)

    def listen(self, pulse: Pulse, stimuli: int) -> None:
        """Until an external stimulator, which was set to this pulse, has given so many more."""
        if pulse != self._described:
            self.describe(pulse)
            self._expected = self._stimuli_found()
            self.last_given = pulse
        for _ in range(stimuli):
            self._expected += 1
            if not self._wait(self.now_s + WAITS_FOR_S, self._all_are_seen, self.between_pulses):
                raise NoTriggers(
                    f"No stimulus came for {WAITS_FOR_S:g} s. Start the stimulator, and check "
                    "the trigger and its code."
                )
        self._last_s = self.now_s

    def end_block(self) -> None:
        """Wait until the last sweep is whole."""
        self._wait(self._last_s + SEEN_WITHIN_S, self._all_are_seen)
        last_ms = max(trace.time_ms[-1] for trace in self._run.pipeline.traces)
        last_ms += (self._described and self._described.second_ms) or 0
        end = self._run.samples + (last_ms + 1) * self._run.source.stream.rate_hz / 1e3
        self._wait_for_samples(lambda: self._run.samples > end)

    def _stimuli_found(self) -> int:
        if self._run.is_on_demand:  # so that the same samples always give the same pulses
            self._run.analysis.catch_up()
        return self._run.pipeline.stimuli_found

    def _all_are_seen(self) -> bool:
        return self._stimuli_found() >= self._expected

    def _has_seen_more(self) -> bool:
        if (found := self._stimuli_found()) > self._found:
            self._found = found
            self._unseen = 0
        return not self._unseen

    def _require_triggers(self) -> None:
        most = FIRST_UNSEEN if self.control.answers or not self._found else MOST_UNSEEN
        if self._has_seen_more() or self._unseen < most:
            return
        if not self._wait(self.now_s + UNSEEN_S, self._has_seen_more):
            self._unseen = most - 1  # a later block may try one pulse
            raise NoTriggers(
                "The pulses are not in the recording, so no more are given. Check the stimulator, "
                "the trigger and each site's code."
            )

    def _wait_for_samples(
        self, is_done: Callable[[], bool], meanwhile: Callable[[], None] = lambda: None
    ) -> None:
        longest_s = SILENT_S + self._settings.first_stimulus_s
        if not self._wait(self.now_s + longest_s, is_done, meanwhile):
            raise RunError(f"No samples came for {longest_s:g} s. Check the amplifier.")

    def _wait(
        self,
        until_s: float,
        is_done: Callable[[], bool] = lambda: False,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> bool:
        """Whether it was done by then. Time that is spent `meanwhile` does not count."""
        run = self._run
        while True:
            if run.is_stopping or run.analysis.error:
                raise run.error or RunError("The source has ended, or the rig was closed.")
            if is_done():
                return True
            before_s = self.now_s
            meanwhile()
            until_s += (spent_s := self.now_s - before_s) * (spent_s > POLL_S)
            if (left_s := until_s - self.now_s) <= 0:
                return False
            if run.is_on_demand:
                run.read()
            else:
                time.sleep(min(left_s, POLL_S))
