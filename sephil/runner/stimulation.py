"""The stimulator's one owner. It fires single pulses on time, and only while samples flow."""

import math
import random
import threading
from collections.abc import Callable

from sephil.core.errors import InputError, RunError
from sephil.core.records import Action, StimulatorState, StimulatorStatus
from sephil.core.settings import Settings
from sephil.drivers.stimulators import Driver
from sephil.intake.system import now_s, wait_until

FRESH_S = 0.3  # the newest sample may be this old
LEAST_GAP = 0.7  # of the interval; after a hold-up, missed pulses are never sent in a burst
STEP_MA = 0.5
STEPS_OVER_S = 2.0  # without a further step, after which the steps so far make one event
MOST_UNSEEN = 3
UNSEEN_S = 3.0
FIRST_UNSEEN = 10  # before any has been seen, since some kinds of trigger must first be learnt
# Opens the stimulator, at the given current or, for NaN, at the planned one.
Connect = Callable[[float], Driver]


class PulseCheck:
    """Bounds the pulses that can queue in a box that cannot answer, by those that are recorded."""

    def __init__(self) -> None:
        self._room = FIRST_UNSEEN
        self._full_s = math.inf

    def saw_one(self) -> None:
        self._room = MOST_UNSEEN
        self._full_s = math.inf

    def may_have_missed_some(self) -> None:
        self._room = max(self._room, 1)
        self._full_s = math.inf

    def admits_pulse(self) -> bool:
        """Raises OSError once the recording has had time to show them."""
        if self._room > 0:
            self._room -= 1
            return True
        self._full_s = min(self._full_s, now_s())
        if now_s() - self._full_s > UNSEEN_S:
            raise OSError("its pulses are not in the recording; check the box and the trigger")
        return False


class StimulatorControl:
    """`report` is told of every change, from any thread. Without `connect`, it is not armed."""

    def __init__(
        self,
        connect: Connect | None,
        settings: Settings,
        report: Callable[[Action], None],
        most_ma: float | None = None,
    ) -> None:
        self._connect = connect
        self._report = report
        self._settings = settings
        self._device = connect(math.nan) if connect else Driver()
        # NaN if sephil does not set the current.
        self.most_ma = min(self._device.most_ma, most_ma or math.inf)
        self._first_s = math.inf
        self._newest_s = -math.inf
        self._paused = False
        self._pulse_check = PulseCheck()
        self.why_lost = ""  # the last time, even if it has been armed again
        self.fault = ""  # for as long as the stimulator is lost
        self._site = 0  # the next to be stimulated
        self._before_steps_ma = math.nan
        self._stepped_s = math.inf
        self._reported: StimulatorState | None = None
        self._lock = threading.RLock()
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._work, name="stimulation", daemon=True)
        self._thread.start()

    @property
    def status(self) -> StimulatorStatus:
        return StimulatorStatus(self._state(), self._device.current_ma, self._device.width_ms)

    def stimulus_seen(self) -> None:
        self._pulse_check.saw_one()

    def samples_came(self, after_gap: bool) -> None:
        if after_gap:
            self._pulse_check.may_have_missed_some()
        self._newest_s = now_s()
        self._first_s = min(self._first_s, self._newest_s)
        self._report_state()

    def pause(self, paused: bool) -> None:
        self._paused = paused
        self._device.pause(paused)
        self._report_state()

    def step_current(self, steps: int) -> str:
        """Returns why it cannot be done, if it cannot."""
        with self._lock:
            device = self._device
            before = self._device.current_ma
            if self._state() not in ("armed", "firing", "paused"):
                return f"the stimulator is {self._state()}, so its current cannot be changed"
            if math.isnan(before):
                return "the current is set on the stimulator itself"
            wanted = before + steps * STEP_MA
            if not STEP_MA <= wanted <= self.most_ma:
                return f"the current must stay within {STEP_MA:g} and {self.most_ma:g} mA"
            if self._attempt(lambda: device.set_current(wanted)):
                if math.isnan(self._before_steps_ma):
                    self._before_steps_ma = before
                self._stepped_s = now_s()
                self._report(Action("current step", current_ma=wanted))
                self._report_state(always=True)
            return ""

    def arm_again(self) -> str:
        """Only ever at the operator's word. Returns why it cannot be done, if it cannot."""
        with self._lock:
            if not (self.fault and self._connect):
                return "only a stimulator that was lost can be armed again"
            try:
                self._device = self._connect(self._device.current_ma)
            except (InputError, RunError, OSError) as error:
                return f"the stimulator is not back: {error}"
            self.fault = ""
            self._pulse_check = PulseCheck()
            self._report(Action("notice", "the stimulator is armed again"))
            self._report_state()
            return ""

    def close(self) -> None:
        self._ended.set()
        self._thread.join()

    def _state(self) -> StimulatorState:
        if self._connect is None:
            return "not armed"
        if self._device.external:
            return "external"
        if self.fault:
            return "lost"
        if self._paused:
            return "paused"
        return "firing" if self._samples_flow() else "armed"

    def _samples_flow(self) -> bool:
        quiet_over = now_s() - self._first_s >= self._settings.first_stimulus_s
        return self._device.own_clock or (now_s() - self._newest_s < FRESH_S and quiet_over)

    def _report_state(self, always: bool = False) -> None:
        state = self._state()
        if always or (state != self._reported and state != "external"):
            self._reported = state
            self._report(self._state_action(state))

    def _report_steps(self) -> None:
        before_ma = self._before_steps_ma
        now_ma = self._device.current_ma
        if not math.isnan(before_ma):
            self._report(Action("current", f"{before_ma:g} to {now_ma:g} mA", current_ma=now_ma))
        self._before_steps_ma = math.nan
        self._stepped_s = math.inf

    def _state_action(self, state: StimulatorState) -> Action:
        current_ma = self._device.current_ma
        width_ms = self._device.width_ms
        return Action("stimulator", state, current_ma=current_ma, width_ms=width_ms)

    def _attempt(self, command: Callable[[], None]) -> bool:
        try:
            command()
        except OSError as error:
            self.why_lost = str(error)
            self.fault = f"the stimulator was lost ({error}) and stays off until it is armed again"
            self._device.close()
            self._report(Action("fault", self.fault))
        return not self.fault

    def _work(self) -> None:
        jitter_s = self._settings.jitter_ms / 1e3
        slot_s = 1 / self._settings.stimulus_hz / len(self._settings.all_sites)
        due_s = now_s()
        try:
            while True:
                due_s = max(due_s + slot_s, now_s() + LEAST_GAP * slot_s)
                if not wait_until(due_s + random.uniform(-jitter_s, jitter_s), self._ended):
                    return
                with self._lock:
                    if not self.fault:
                        self._attempt(self._take_turn)
                    self._report_state()
                    if now_s() - self._stepped_s > STEPS_OVER_S:
                        self._report_steps()
        finally:
            self._device.close()
            self._report_steps()

    def _take_turn(self) -> None:
        """It is asked even in a pause: one that stops answering may be changed by hand."""
        device = self._device
        device.require_ready()
        is_wanted = self._state() == "firing" and not self._ended.is_set()
        if is_wanted and (device.answers or self._pulse_check.admits_pulse()):
            device.fire(self._site)
            self._site = (self._site + 1) % len(self._settings.all_sites)
