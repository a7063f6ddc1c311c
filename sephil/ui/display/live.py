"""Show a run as it goes, and turn keys into logged actions."""

import time

from sephil.core.records import Action
from sephil.runner.run import Run
from sephil.ui.display.board import Board
from sephil.ui.display.screen import Look, frame
from sephil.ui.display.terminal import terminal

FRAME_S = 0.25
BELL_S = 2.0
LATE_S = 1.0
LONGEST_NOTE = 120
KEYS = {
    "b": ("baseline", "take a new baseline"),
    "p": ("pause", "pause or resume stimulation"),
    "n": ("note", "write a note: Enter logs it, Esc drops it"),
    "a": ("acknowledge", "acknowledge an alarm, which stops the bell"),
}


class Controls:
    def __init__(self, run: Run, title: str) -> None:
        self._run, self.look = run, Look(title, KEYS)
        self._note: str | None = None
        self._paused = False

    def press(self, key: str) -> None:
        act = self._run.actions.append
        if self._note is not None:
            self._note = self._type(self._note, key)
        elif key == "b":
            act(Action("baseline"))
        elif key == "a":
            act(Action("acknowledge"))
        elif key == "p":
            self._paused = not self._paused
            act(Action("pause" if self._paused else "resume"))
        elif key == "n":
            self._note = ""
        elif key == "q":
            self._run.stop()
        else:
            self.look.handle(key)
        self.look.prompt = "" if self._note is None else f"note: {self._note}_"

    def _type(self, note: str, key: str) -> str | None:
        if key == "enter" and note.strip():
            self._run.actions.append(Action("note", note.strip()))
        if key in ("enter", "escape"):
            return None
        if key == "backspace":
            return note[:-1]
        return (note + key)[:LONGEST_NOTE] if len(key) == 1 and key.isprintable() else note


def show_live(run: Run, board: Board, title: str, live: bool) -> None:
    controls, rung_s = Controls(run, title), -BELL_S
    with terminal() as screen:
        while not run.wait(0):
            now, behind_s = board.snapshot(), run.analysis.backlog_s
            troubles = (
                run.recorder.trouble if run.recorder else "",
                f"{behind_s:.0f} s BEHIND" if live and behind_s > LATE_S else "",
                "ANALYSIS STOPPED" if run.analysis.error else "",
            )
            controls.look.trouble = ", ".join(filter(None, troubles))
            screen.show(frame(now, controls.look, *screen.size))
            if now.unacknowledged and time.monotonic() - rung_s >= BELL_S:
                rung_s = time.monotonic()
                screen.bell()
            for key in screen.keys(FRAME_S):
                controls.press(key)
