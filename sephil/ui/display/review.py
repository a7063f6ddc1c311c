"""The live display over a recording, at any moment of it."""

from sephil.storage.recording import Recording
from sephil.ui import words
from sephil.ui.display.board import RAW_S, TREND_S, Board
from sephil.ui.display.screen import Look, frame
from sephil.ui.display.terminal import terminal

POLL_S = 0.5
STEPS_S = {"left": -2, "right": 2, "down": -60, "up": 60}
KEYS = {
    "←→": ("2 s", "step by 2 seconds"),
    "↓↑": ("1 min", "step by a minute"),
    "p/n": ("event", "jump to the previous or the next event"),
    "g/G": ("", "go to the start or the end"),
    "f": ("follow", "follow a file that is being written"),
}


def board_at(recording: Recording, sample: int) -> Board:
    rate_hz = recording.rate_hz
    board = Board(recording.stream, recording.traces, recording.settings, recording.analysed)
    board.add(recording.records(sample - round(TREND_S * rate_hz), sample))
    board.add_samples(recording.raw(max(sample - round(RAW_S * rate_hz), 0), sample))
    board.samples, board.unacknowledged = sample, None
    return board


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


def show_review(recording: Recording, start_s: float | None) -> None:
    cursor, look = Cursor(recording, start_s), Look("", KEYS)
    board, idle = board_at(recording, cursor.sample), 0
    with terminal() as screen:
        while True:
            cursor.refresh()
            idle = idle + 1 if cursor.sample == board.samples else 0
            board = board if idle else board_at(recording, cursor.sample)
            length = words.clock(recording.samples / recording.rate_hz)
            look.title = (
                f"{'following' if cursor.following else 'review'} {recording.path.name} ({length})"
            )
            stalled = cursor.following and idle > 4
            look.trouble = "NOT LIVE: the file has stopped growing" if stalled else ""
            screen.show(frame(board, look, *screen.size))
            for key in screen.keys(POLL_S):
                if key == "q":
                    return
                if not look.handle(key):
                    cursor.press(key)
