"""The live display over a case, at any moment of it."""

from functools import partial

from sephil.intake.system.signals import Suspension
from sephil.results.records import Reading
from sephil.storage.case import Case
from sephil.storage.following import Follower
from sephil.sync.montage import Montage
from sephil.ui import words
from sephil.ui.display.correcting import PeakEditor
from sephil.ui.display.screen import frame
from sephil.ui.display.state import RAW_S, WATERFALL_ROWS, WATERFALL_S, DisplayState
from sephil.ui.display.terminal import Terminal
from sephil.ui.display.viewer import Viewer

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


class Review:
    """`time_s` is the moment on show. None is the end, or the present of a live case."""

    def __init__(self, case: Case, time_s: float | None) -> None:
        montage, self._case = Montage(case.stream, case.settings), case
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
        case, shown = self._case, self._follower.at(self.time_s)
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
            self.time_s = max((each for each in events_s if each < now_s), default=0)
        elif key == "n":
            self.time_s = min((each for each in events_s if each > now_s), default=None)
        elif key in ("g", "home", "G", "end"):
            self.time_s = 0 if key in ("g", "home") else None
        elif key == "f":
            self.time_s = end_s if self.time_s is None else None

    def _waterfall(self, until_s: float, at: int) -> list[Reading]:
        steps = range(1, int(until_s // WATERFALL_S) + 1)[-WATERFALL_ROWS:]
        return [self._case.reading_at(at, step * WATERFALL_S) for step in steps]


def show_review(case: Case, start_s: float | None, negative_up: bool) -> None:
    review, viewer = Review(case, start_s), Viewer("", KEYS, negative_up=negative_up)
    editor: PeakEditor | None = None
    with Suspension() as suspension, Terminal(suspension) as screen:
        while True:
            shown, viewer.warnings = review.shown(), review.warnings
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
