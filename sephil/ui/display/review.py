"""The live display over a case, at any moment of it."""

from sephil.core.records import Chunk
from sephil.intake.system.signals import Suspension
from sephil.storage.case import Case
from sephil.sync.montage import Montage
from sephil.ui import words
from sephil.ui.display.correcting import PeakEditor
from sephil.ui.display.screen import frame
from sephil.ui.display.state import RAW_S, TREND_S, DisplayState
from sephil.ui.display.terminal import Terminal
from sephil.ui.display.viewer import Viewer

STALLED_POLLS = 4
POLL_S = 0.5
STEPS_S = {"left": -2, "right": 2, "down": -60, "up": 60}
KEYS = {
    "←→": ("2 s", "step by 2 seconds"),
    "↓↑": ("1 min", "step by a minute"),
    "p/n": ("event", "jump to the previous or the next event"),
    "g/G": ("", "go to the start or the end"),
    "f": ("follow", "follow a file that is being written"),
    "c": ("correct", "correct a peak of the final estimate; * marks it as manual"),
}


def state_at(case: Case, sample: int) -> DisplayState:
    rate_hz, settings = case.rate_hz, case.settings
    montage = Montage(case.stream, settings)
    shown = DisplayState(case.stream, case.traces, case.onsets, settings, montage)
    shown.add(case.records(sample - round(TREND_S * rate_hz), sample))
    shown.add_chunk(Chunk(case.raw(max(sample - round(RAW_S * rate_hz), 0), sample)))
    shown.samples, shown.unacknowledged = sample, None
    shown.lost_parts = case.lost_parts
    shown.stimulator = case.stimulator_at(sample)
    return case.as_shown(shown, sample, case.edits().corrections)


class Cursor:
    def __init__(self, case: Case, start_s: float | None) -> None:
        self._case = case
        self.following = start_s is None and not case.ended
        self.sample = case.samples
        if start_s is not None:
            self._go(case.sample_at(start_s))

    def press(self, key: str) -> None:
        case = self._case
        if key in STEPS_S:
            self._go(self.sample + round(STEPS_S[key] * case.rate_hz))
        elif key in ("p", "n"):
            after = [event.sample + 1 for event in case.events]  # when its reading was stored
            earlier = max((at for at in after if at < self.sample), default=0)
            later = min((at for at in after if at > self.sample), default=case.samples)
            self._go(earlier if key == "p" else later)
        elif key in ("g", "home", "G", "end"):
            self._go(0 if key in ("g", "home") else case.samples)
        elif key == "f":
            self.following = not self.following

    def refresh(self) -> None:
        self._case.refresh()
        if self.following:
            self.sample = self._case.samples

    def _go(self, sample: int) -> None:
        self.sample, self.following = min(max(sample, 0), self._case.samples), False


def show_review(case: Case, start_s: float | None, negative_up: bool) -> None:
    cursor, viewer = Cursor(case, start_s), Viewer("", KEYS, negative_up=negative_up)
    shown, idle = state_at(case, cursor.sample), 0
    editor: PeakEditor | None = None
    with Suspension() as suspension, Terminal(suspension) as screen:
        while True:
            cursor.refresh()
            idle = idle + 1 if cursor.sample == shown.samples else 0
            shown = shown if idle else state_at(case, cursor.sample)
            length = words.clock(case.duration_s)
            doing = "following" if cursor.following else "review"
            viewer.title = f"{doing} {case.path.name} ({length})"
            stalled = cursor.following and idle > STALLED_POLLS
            shown.faults = ["NOT LIVE: the file has stopped growing"] * stalled
            screen.show(frame(shown, viewer, *screen.size))
            for key in screen.keys(POLL_S):
                if editor:
                    editor = editor if editor.press(key) else None
                    shown = state_at(case, cursor.sample)
                elif key == "q":
                    return
                elif key == "c":
                    cursor.press("end")
                    editor = PeakEditor(case, viewer)
                elif not viewer.handle(key):
                    cursor.press(key)
