"""Give a script's pulses on time, and only while they are seen in the recording.

Each stimulus gets the last description before it. So a new one is logged only once the pulses
before it have been seen, and no delay of the amplifier can shift it to another.
"""

import math
import random
import time
from collections.abc import Callable

from sephil.core.errors import InputError, RunError, require_range
from sephil.core.pulses import Pulse
from sephil.core.records import Action
from sephil.drivers.stimulators.settings import MOST_RATE_HZ
from sephil.intake.system import now_s
from sephil.runner.run import Run
from sephil.runner.scripted import ScriptedControl
from sephil.runner.stimulation import FIRST_UNSEEN, LEAST_GAP, MOST_UNSEEN, UNSEEN_S

POLL_S = 0.005
SEEN_WITHIN_S = 1.5  # after which a pulse's trigger is taken to have been missed
SILENT_S = 10.0  # for which a script waits for samples
WAITS_FOR_S = 60.0  # and for an external stimulator


class NoTriggers(RunError):
    """Stimuli that should have come are not in the recording."""


class Pacer:
    """`between_pulses` may wait, or raise an error to end the block."""

    def __init__(self, run: Run) -> None:
        assert isinstance(run.stimulator, ScriptedControl)
        self._run, self.control, self._settings = run, run.stimulator, run.pipeline.settings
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
        unit = "Hz" + ", since both pulses of a pair count" * bool(intervals_ms)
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
        interval_s, jitter_s = 1 / stimulus_hz, self._settings.jitter_ms / 1e3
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
        self._last_s, self.last_given = self.now_s, pulse
        # A pulse that was held up starts the rhythm anew, so that none is ever made up for.
        is_late = self._last_s > start_s + (1 - LEAST_GAP) * interval_s
        self._due_s = self._last_s if is_late else due_s
        pulses = 2 if pulse.second_ms else 1
        self._rests_until_s = (
            start_s + pulses * LEAST_GAP / MOST_RATE_HZ + (pulse.second_ms or 0) / 1e3
        )
        self._expected, self._unseen = self._expected + 1, self._unseen + 1

    def idle(self, seconds: float) -> None:
        """Where time is the count of samples, none passes."""
        time.sleep(seconds)
        self._wait(-math.inf)

    def listen(self, pulse: Pulse, stimuli: int) -> None:
        """Until an external stimulator, which was set to this pulse, has given so many more."""
        if pulse != self._described:
            self.describe(pulse)
            self._expected, self.last_given = self._stimuli_found(), pulse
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
            self._found, self._unseen = found, 0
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
