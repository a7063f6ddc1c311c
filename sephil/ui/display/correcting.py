"""In review, move a peak of the final estimate by hand."""

import math

import numpy as np

from sephil.core.errors import InputError
from sephil.storage.case import Case
from sephil.storage.corrections import Correction
from sephil.ui.display.viewer import Viewer

STEPS = {"left": -1, "right": 1, "down": -10, "up": 10}
HINTS = "←→ ↓↑ move, Enter place, x not there, u automatic, Tab next peak, Esc done"


class PeakEditor:
    """Each change is saved at once, beside the recording."""

    def __init__(self, case: Case, viewer: Viewer) -> None:
        self._case, self._viewer = case, viewer
        traces = case.traces
        self._peaks = [(at, name) for at, each in enumerate(traces) for name in each.named_peaks]
        self._row = 0  # of the waveform, at which the cursor stands
        self._choose(0)

    def press(self, key: str) -> bool:
        """False once it is done."""
        time_ms = self._case.traces[self._trace].time_ms
        if key in ("escape", "c", "q"):
            self._viewer.cursor, self._viewer.prompt = None, ""
            return False
        if key in STEPS:
            self._row = int(np.clip(self._row + STEPS[key], 0, len(time_ms) - 1))
            self._show()
        elif key == "\t":
            self._choose((self._number + 1) % len(self._peaks))
        elif key in ("enter", "x", "u"):
            self._save(round(float(time_ms[self._row]), 4) if key == "enter" else None, key != "u")
        return True

    def _choose(self, number: int) -> None:
        self._number, (self._trace, self._name) = number, self._peaks[number]
        trace, estimate = self._case.at(None).results[self._trace]
        latency_ms = trace.peaks_of(estimate)[trace.named_peaks.index(self._name)].latency_ms
        at_ms = trace.time_ms.mean() if math.isnan(latency_ms) else latency_ms
        self._row = int(np.abs(trace.time_ms - at_ms).argmin())
        self._show()

    def _save(self, latency_ms: float | None, manual: bool) -> None:
        trace = self._case.traces[self._trace]
        correction = Correction(trace.site, trace.channel, self._name, latency_ms)
        try:
            self._case.correct(correction, manual)
        except InputError as error:
            self._viewer.prompt = str(error)
        else:
            self._choose(self._number)

    def _show(self) -> None:
        at_ms = float(self._case.traces[self._trace].time_ms[self._row])
        self._viewer.cursor = self._trace, at_ms
        self._viewer.prompt = f"{self._name} at {at_ms:.1f} ms: {HINTS}"
