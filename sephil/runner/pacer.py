"""Fire single pulses on time, and only while samples flow."""

import math
import random
import threading
import time
from collections.abc import Callable

from sephil.core.records import Action
from sephil.core.settings import Settings
from sephil.drivers.stimulators import Stimulator

FRESH_S = 0.3  # the newest sample may be this old


class Pacer:
    def __init__(
        self, stimulator: Stimulator, settings: Settings, report: Callable[[Action], None]
    ) -> None:
        self._stimulator, self._report = stimulator, report
        self._sites = len(settings.all_sites)
        self._slot_s = 1 / settings.stimulus_hz / self._sites
        self._jitter_s, self._quiet_s = settings.jitter_ms / 1e3, settings.first_stimulus_s
        self._first_s, self._newest_s = math.inf, -math.inf
        self._paused = False
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._work, name="pacer", daemon=True)
        self._thread.start()

    def samples_came(self) -> None:
        self._newest_s = time.monotonic()
        self._first_s = min(self._first_s, self._newest_s)

    def pause(self, paused: bool) -> None:
        self._paused = paused
        self._stimulator.pause(paused)

    def end(self) -> None:
        self._ended.set()
        self._thread.join()

    def _work(self) -> None:
        due_s, site = time.monotonic(), 0
        try:
            while True:
                # After a hold-up the missed pulses are left out, never sent in a burst.
                due_s = max(due_s + self._slot_s, time.monotonic() + 0.7 * self._slot_s)
                jitter_s = random.uniform(-self._jitter_s, self._jitter_s)
                if self._ended.wait(due_s + jitter_s - time.monotonic()):
                    return
                now_s = time.monotonic()
                flowing = (
                    now_s - self._newest_s < FRESH_S and now_s - self._first_s >= self._quiet_s
                )
                if flowing and not self._paused:
                    self._stimulator.fire(site)
                    site = (site + 1) % self._sites
        except OSError as error:
            text = f"the stimulator was lost ({error}) and stays off; start a new run to arm it"
            self._report(Action("fault", text))
        finally:
            self._stimulator.close()
