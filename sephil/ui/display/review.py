"""The live display over a recording, at any moment of it."""

from sephil.intake.system.signals import Suspension
from sephil.storage import corrections
from sephil.storage.recording import Recording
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


def state_at(recording: Recording, sample: int) -> DisplayState:
    rate_hz, settings = recording.rate_hz, recording.settings
    montage = Montage(recording.stream, settings)
    shown = DisplayState(recording.stream, recording.traces, recording.onsets, settings, montage)
    shown.add(recording.records(sample - round(TREND_S * rate_hz), sample))
    shown.add_samples(recording.raw(max(sample - round(RAW_S * rate_hz), 0), sample))
    shown.samples, shown.unacknowledged = sample, None
    shown.stimulator = recording.stimulator_at(sample)
    corrections.apply(shown, corrections.load(recording), is_final=sample == recording.samples)
    return shown


class Cursor:
    def __init__(self, recording: Recording, start_s: float | None) -> None:
        self._recording = recording
        self.following = start_s is None and not recording.ended
        self.sample = recording.samples
        if start_s is not None:
            self._go(round(start_s * recording.rate_hz))

    def press(self, key: str) -> None:
        recording = self._recording
        if key in STEPS_S:
            self._go(self.sample + round(STEPS_S[key] * recording.rate_hz))
        elif key in ("p", "n"):
            after = [event.sample + 1 for event in recording.events]  # when its reading was stored
            earlier = max((at for at in after if at < self.sample), default=0)
            later = min((at for at in after if at > self.sample), default=recording.samples)
            self._go(earlier if key == "p" else later)
        elif key in ("g", "home", "G", "end"):
            self._go(0 if key in ("g", "home") else recording.samples)
        elif key == "f":
            self.following = not self.following

    def refresh(self) -> None:
        if not self._recording.ended:
            self._recording.refresh()
        if self.following:
            self.sample = self._recording.samples

    def _go(self, sample: int) -> None:
        self.sample, self.following = min(max(sample, 0), self._recording.samples), False


def show_review(recording: Recording, start_s: float | None, negative_up: bool) -> None:
    cursor, viewer = Cursor(recording, start_s), Viewer("", KEYS, negative_up=negative_up)
    shown, idle = state_at(recording, cursor.sample), 0
    editor: PeakEditor | None = None
    with Suspension() as suspension, Terminal(suspension) as screen:
        while True:
            cursor.refresh()
            idle = idle + 1 if cursor.sample == shown.samples else 0
            shown = shown if idle else state_at(recording, cursor.sample)
            length = words.clock(recording.samples / recording.rate_hz)
            doing = "following" if cursor.following else "review"
            viewer.title = f"{doing} {recording.path.name} ({length})"
            stalled = cursor.following and idle > STALLED_POLLS
            shown.faults = ["NOT LIVE: the file has stopped growing"] * stalled
            screen.show(frame(shown, viewer, *screen.size))
            for key in screen.keys(POLL_S):
                if editor:
                    editor = editor if editor.press(key) else None
                    shown = state_at(recording, cursor.sample)
                elif key == "q":
                    return
                elif key == "c":
                    cursor.press("end")
                    editor = PeakEditor(recording, viewer)
                elif not viewer.handle(key):
                    cursor.press(key)
