"""The live display over a case, at any moment of it."""

import math
from functools import partial

import numpy as np

from sephil.core.errors import InputError
from sephil.intake.system.signals import Suspension
from sephil.results.records import Reading
from sephil.storage.case import Case
from sephil.storage.corrections import Correction
from sephil.storage.following import Follower
from sephil.sync.montage import Montage
from sephil.ui import words
from sephil.ui.display.screen import Terminal, frame
from sephil.ui.display.state import RAW_S, WATERFALL_ROWS, WATERFALL_S, DisplayState, Viewer

STEPS = {"left": -1, "right": 1, "down": -10, "up": 10}
HINTS = "←→ ↓↑ move, Enter place, x not there, u automatic, Tab next peak, Esc done"

POLL_S = 0.5
NOT_LIVE = {
    "stalled": "NOT LIVE: the file has stopped growing",
    "cut off": "NOT LIVE: the run was cut off",
}
STEPS_S = {"left": -2, "right": 2, "down": -60, "up": 60}
KEYS = {
    "←→": ("2 s", "step by 2 seconds"),
    "↓↑": ("1 min", "step by a minute"),
    "p/n": ("event", "jump to the previous or the next event"),
    "g/G": ("", "go to the start or the end"),
    "f": ("follow", "follow a file that is being written"),
    "c": ("correct", "correct a peak of the final estimate; * marks it as manual"),
}


class PeakEditor:
    """Each change is saved at once, beside the recording."""

    def __init__(self, case: Case, viewer: Viewer) -> None:
        self._case = case
        self._viewer = viewer
        traces = case.traces
        self._peaks = [(at, name) for at, each in enumerate(traces) for name in each.named_peaks]
        self._row = 0  # of the waveform, at which the cursor stands
        self._choose(0)

    def press(self, key: str) -> bool:
        """False once it is done."""
        time_ms = self._case.traces[self._trace].time_ms
        if key in ("escape", "c", "q"):
            self._viewer.cursor = None
            self._viewer.prompt = ""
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


class Review:
    """`time_s` is the moment on show. None is the end, or the present of a live case."""

    def __init__(self, case: Case, time_s: float | None) -> None:
        montage = Montage(case.stream, case.settings)
        self._case = case
        new = partial(DisplayState, case.stream, case.traces, case.onsets, case.settings, montage)
        self._follower = Follower(case, new)
        self.time_s = None if time_s is None else min(time_s, case.duration_s)

    @property
    def warnings(self) -> list[str]:
        """Of the review itself, and not of the moment."""
        not_live = NOT_LIVE.get(self._follower.status) if self.time_s is None else None
        return [each for each in (not_live, self._follower.trouble) if each]

    def shown(self) -> DisplayState:
        self._follower.refresh()
        case = self._case
        shown = self._follower.at(self.time_s)
        shown.raw = case.raw(max(shown.samples - round(RAW_S * case.rate_hz), 0), shown.samples)
        shown.trend_of, shown.waterfall_of = case.trend, partial(self._waterfall, shown.time_s)
        return shown

    def press(self, key: str) -> None:
        end_s = self._case.duration_s
        now_s = end_s if self.time_s is None else self.time_s
        events_s = [event.time_s for event in self._case.events]
        if key in STEPS_S:
            self.time_s = min(max(now_s + STEPS_S[key], 0), end_s)
        elif key == "p":
            self.time_s = max((event_s for event_s in events_s if event_s < now_s), default=0)
        elif key == "n":
            self.time_s = min((event_s for event_s in events_s if event_s > now_s), default=None)
        elif key in ("g", "home", "G", "end"):
            self.time_s = 0 if key in ("g", "home") else None
        elif key == "f":
            self.time_s = end_s if self.time_s is None else None

    def _waterfall(self, until_s: float, at: int) -> list[Reading]:
        steps = range(1, int(until_s // WATERFALL_S) + 1)[-WATERFALL_ROWS:]
        return [self._case.reading_at(at, step * WATERFALL_S) for step in steps]


def show_review(case: Case, start_s: float | None, negative_up: bool) -> None:
    review = Review(case, start_s)
    viewer = Viewer("", KEYS, negative_up=negative_up)
    editor: PeakEditor | None = None
    with Suspension() as suspension, Terminal(suspension) as screen:
        while True:
            shown = review.shown()
            viewer.warnings = review.warnings
            doing = "following" if review.time_s is None and not case.ended else "review"
            viewer.title = f"{doing} {case.path.name} ({words.clock(case.duration_s)})"
            screen.show(frame(shown, viewer, *screen.size))
            for key in screen.keys(POLL_S):
                if editor:
                    editor = editor if editor.press(key) else None
                elif key == "q":
                    return
                elif key == "c":
                    review.press("end")
                    editor = PeakEditor(case, viewer)
                elif not viewer.handle(key):
                    review.press(key)
