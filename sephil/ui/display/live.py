"""Show a run as it goes, and turn keys into logged actions."""

import time
from collections.abc import Callable

from sephil.core.records import Action
from sephil.intake.system.signals import Suspension
from sephil.runner.run import Run
from sephil.ui.display.screen import Terminal, frame
from sephil.ui.display.state import LiveState, Viewer

FRAME_S = 0.25
BELL_S = 2.0
MESSAGE_S = 4.0
KEYS = {
    "b": ("baseline", "take a new baseline, for all traces or one; it asks first"),
    "u": ("", "undo the last new baseline"),
    "p": ("pause", "pause or resume stimulation"),
    "+/-": ("mA", "raise or lower the current by 0.5 mA, where sephil sets it"),
    "R": ("", "arm again a stimulator that was lost; it asks first"),
    "n": ("note", "write a note: Enter logs it, Esc drops it"),
    "a": ("acknowledge", "acknowledge an alarm, which stops the bell"),
}
STEPS = {"right": 1, "down": 1, "\t": 1, "left": -1, "up": -1}


class Controls:
    """While a question or a note is open, `_dialogue` gets the keys."""

    def __init__(self, run: Run, shown: LiveState, viewer: Viewer) -> None:
        self._run = run
        self._shown = shown
        self._viewer = viewer
        self._dialogue: Callable[[str], None] | None = None
        self._baselines: list[int] = []  # the traces that were given new ones; -1 for all
        self._message_until_s = 0.0
        if viewer.address:
            self._say(f"? shows the view's address again: {viewer.address}")

    def press(self, key: str) -> None:
        dialogue = self._dialogue
        self._dialogue = None
        self._viewer.prompt = ""
        (dialogue or self._command)(key)

    def expire_message(self) -> None:
        if not self._dialogue and time.monotonic() > self._message_until_s:
            self._viewer.prompt = ""

    def _command(self, key: str) -> None:
        run = self._run
        match key:
            case "b":
                self._choose_baseline(-1)
            case "u" if self._baselines:
                run.actions.append(Action("undo baseline", trace=self._baselines.pop()))
            case "u":
                self._say("there is no new baseline to undo")
            case "a":
                run.actions.append(Action("acknowledge"))
            case "p" if run.is_paused and run.stimulator.status.state in ("lost", "not armed"):
                self._say(f"cannot resume: the stimulator is {run.stimulator.status.state}")
            case "p" if run.stimulator.status.state in ("lost", "not armed"):
                self._say(f"nothing is firing: the stimulator is {run.stimulator.status.state}")
            case "p":
                run.pause(not run.is_paused)
            case "+" | "=" | "-":
                self._say(run.stimulator.step_current(-1 if key == "-" else 1))
            case "R":
                self._confirm(
                    "Arm the stimulator again?", lambda: self._say(run.stimulator.arm_again())
                )
            case "n":
                self._type("", "")
            case "q" if run.recorder or run.source.live:
                self._confirm("End this run?", run.stop)
            case "q":
                run.stop()
            case _:
                self._viewer.handle(key)

    def _say(self, message: str) -> None:
        self._viewer.prompt = message
        self._message_until_s = time.monotonic() + MESSAGE_S

    def _ask(self, prompt: str, answer: Callable[[str], None]) -> None:
        self._viewer.prompt = prompt
        self._dialogue = answer

    def _confirm(self, question: str, agreed: Callable[[], None]) -> None:
        self._ask(
            f"{question} y yes, any other key no", lambda key: agreed() if key == "y" else None
        )

    def _choose_baseline(self, trace: int) -> None:
        traces = self._shown.traces
        readings = self._shown.readings

        def answer(key: str) -> None:
            if key in STEPS:
                self._choose_baseline((trace + 1 + STEPS[key]) % (len(traces) + 1) - 1)
            elif key == "y":
                self._baselines.append(trace)
                self._run.actions.append(Action("baseline", trace=trace))
                self._say("u undoes the new baseline")

        alarmed = any(reading.alarm_stands for reading in readings if trace in (-1, reading.trace))
        caution = " It would END THE ALARM if any response is left." if alarmed else ""
        which = "all traces" if trace < 0 else traces[trace].name
        self._ask(f"New baseline for {which}?{caution} y yes, ←→ choose a trace, Esc no", answer)

    def _type(self, note: str, key: str) -> None:
        if key == "enter" and note.strip():
            self._run.actions.append(Action("note", note.strip()))
        if key in ("enter", "escape"):
            return
        typed = key if len(key) == 1 and key.isprintable() else ""
        note = note[:-1] if key == "backspace" else note + typed
        self._ask(f"note: {note}_", lambda key: self._type(note, key))


def show_live(run: Run, shown: LiveState, suspension: Suspension, viewer: Viewer) -> None:
    controls = Controls(run, shown, viewer)
    rung_s = -BELL_S
    with Terminal(suspension) as screen:
        while not run.wait(0):
            run.analysis.wait_for_lull()
            now = shown.snapshot()
            now.stimulator = run.stimulator.status
            now.faults = run.faults
            now.allow_for_lag(run.samples)
            if run.stimulator.fault:
                viewer.keys = KEYS | {"R": ("re-arm", KEYS["R"][1])}
            controls.expire_message()
            screen.show(frame(now, viewer, *screen.size))
            if now.unacknowledged and time.monotonic() - rung_s >= BELL_S:
                rung_s = time.monotonic()
                screen.bell()
            for key in screen.keys(FRAME_S):
                controls.press(key)
