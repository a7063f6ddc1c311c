"""The stimulator under a script, which gets one pulse for each request and none without."""

import math
import queue
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial

from sephil.core.errors import InputError, RunError, require_range
from sephil.core.pulses import Pulse
from sephil.core.records import Action, StimulatorState
from sephil.core.settings import SECOND_MS, Settings
from sephil.drivers.stimulators.settings import MOST_CURRENT_MA, WIDTH_MS
from sephil.runner.stimulation import Connect, StimulatorControl

IDLE_S = 0.2  # how often a device that is not in use is asked whether it is there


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
        device, sets_current = self._device, not math.isnan(self.most_ma)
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
