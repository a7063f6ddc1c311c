"""Lay out one frame: title, status, banners, the chosen view, the latest events and the keys."""

import os
import sys
import tempfile
import textwrap
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

from rich.console import Console
from rich.control import Control

from sephil.intake.system import system
from sephil.intake.system.signals import Suspension
from sephil.ui import words
from sephil.ui.display import panels
from sephil.ui.display.canvas import Box, Canvas
from sephil.ui.display.state import SHARED_KEYS, VIEWS, DisplayState, Viewer
from sephil.ui.display.views import draw_events, draw_view, quality_line
from sephil.ui.grid import scales_uv
from sephil.ui.words import Banner, banners

URGENT = "bold white on red"
TECHNICAL = "bold white on magenta"
LASTING = "bold black on yellow"
FRAMES = {
    "urgent": ("!", URGENT),
    "lasting": ("!", LASTING),
    "technical": ("?", TECHNICAL),
    "finding": ("-", "bold"),
}
MOST_DETAILED = 4  # traces, whose panels have room for their own details
LEAST_WIDTH, LEAST_HEIGHT = 40, 14  # of a terminal with room for plots
LEGEND = (
    "The solid line is the estimate, ░ its 95% band, ˙·. the baseline and + the plain average. "
    "╱ covers what the stimulus artifact hides. A dotted estimate is no response, or is out of "
    "date. Percentages are changes from the baseline, and ± is one standard error. "
    f"sephil is {words.DISCLAIMER}."
)

NAMES = {"\x1b": "escape", "\r": "enter", "\n": "enter", "\x7f": "backspace", "\b": "backspace"}


def frame(shown: DisplayState, viewer: Viewer, width: int, height: int) -> Canvas:
    """The banners come first, so that no view, prompt or pause can hide an alarm."""
    canvas = Canvas(width, height)
    keys = viewer.keys | SHARED_KEYS
    shown.scales_uv = scales_uv(shown)
    lines_of_banners = [
        (f"{mark * 3} {line} {mark * 3}".center(width, "#" if mark == "!" else mark), style)
        for text, mark, style in _banners(shown, viewer)
        for line in textwrap.wrap(text, max(width - 8, 8))
    ]
    hints = "  ".join(f"{key} {name}" for key, (name, _) in keys.items() if name)
    footer = textwrap.wrap(viewer.prompt, width)[-2:] or [hints]
    top, rest = canvas.box.split_rows(2 if height > 4 else 0)
    alerts, rest = rest.split_rows(len(lines_of_banners))
    body, bottom = rest.split_rows(rest.height - len(footer))
    _title(canvas, top, shown, viewer)
    for row, banner in enumerate(lines_of_banners):
        canvas.write(alerts, row, *banner)
    for row, line in enumerate(footer):
        canvas.write(bottom, row, line, "bold reverse" if viewer.prompt else "dim")
    if width < LEAST_WIDTH or height < LEAST_HEIGHT:
        for row, pair in enumerate(zip(shown.traces, shown.readings)):
            panels.heading(canvas, body.split_rows(row)[1], *pair)
    elif viewer.helping:
        lines = [f"{key:>5}  {what}" for key, (_, what) in keys.items()]
        lines += [f"In a browser: {viewer.address}"] if viewer.address else []
        for row, line in enumerate([*lines, "", *textwrap.wrap(LEGEND, width - 2)]):
            canvas.write(body, row, line)
    elif VIEWS[viewer.view] == "events" and not viewer.cursor:
        draw_events(canvas, body, shown, viewer.page)
    else:
        body, log = body.split_rows(body.height - max(3, height // 8))
        draw_view(canvas, body, shown, viewer)
        draw_events(canvas, log, shown, 0)
    return canvas


def _title(canvas: Canvas, box: Box, shown: DisplayState, viewer: Viewer) -> None:
    day = shown.stream.time_of_day(shown.time_s)[11:19]
    status = f" {day} {words.clock(shown.time_s)}  {shown.settings.method}  research use only "
    canvas.write(box, 0, " " * box.width, "reverse")
    left = box._replace(width=max(box.width - len(status), 0))
    canvas.write(left, 0, f" sephil  {viewer.title}", "reverse")
    canvas.write(box, 0, status, "reverse", box.width - len(status))
    column = canvas.write(box, 1, words.stimulator(shown.stimulator), "bold")
    parts = [f"onsets: {shown.onsets.removeprefix('channel ')}"] if shown.onsets else []
    parts += ["negative up"] if viewer.negative_up else []
    parts += ["+ plain average"] * viewer.with_average
    parts += [
        f"{label} {quality_line(shown, at)}"
        for at, label in enumerate(shown.montage.labels)
        if shown.quality
    ]
    for part in parts:
        if column + len(part) + 3 <= box.width:
            column = canvas.write(box, 1, f" | {part}", "dim", column)


def _banners(shown: DisplayState, viewer: Viewer) -> list[tuple[str, str, str]]:
    """Those of one kind share their lines. Each has its text, its framing mark and its style."""
    own = [*(Banner("urgent", warning) for warning in viewer.warnings), *banners(shown)]
    if viewer.rings and shown.unacknowledged:
        own.append(Banner("urgent", "press a"))
    texts: dict[str, list[str]] = {kind: [] for kind in FRAMES}
    for each in own:
        has_detail = len(shown.traces) > MOST_DETAILED and not texts[each.kind]
        texts[each.kind].append(str(each) if has_detail else each.text)
    return [(" | ".join(parts), *FRAMES[kind]) for kind, parts in texts.items() if parts]


class Terminal:
    """It is given back as it was found at the end, and for as long as a suspension lasts."""

    def __init__(self, suspension: Suspension) -> None:
        self._suspension = suspension

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(_held_back_stderr())
            self._read = stack.enter_context(system.keyboard()) if sys.stdin.isatty() else None
            stack.enter_context(system.screen_modes())
            self._console = Console(force_terminal=True)
            stack.enter_context(self._console.screen())
            if not self._console.is_alt_screen:  # an old Windows console has only one
                self._console.line(self._console.height)
                stack.callback(self._console.line)
            self._shown: Canvas | None = None
            self._taken = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):  # the window may be gone
            self._taken.close()

    @property
    def size(self) -> tuple[int, int]:
        return self._console.size

    def show(self, canvas: Canvas) -> None:
        if not self._shown or vars(self._shown) != vars(canvas):
            self._console.print(Control.home(), canvas, end="", crop=False)
            self._shown = canvas

    def bell(self) -> None:
        print("\a", end="", flush=True)  # rich rings none on an old Windows console

    def keys(self, timeout_s: float) -> list[str]:
        """Returns with the first key, or after the timeout."""
        if self._suspension.is_due:
            self.__exit__()
            self._suspension.carry_out()
            self.__enter__()
        elif self._read:
            return [NAMES.get(key, key) for key in self._read(timeout_s)]
        else:
            time.sleep(timeout_s)
        return []


def is_terminal() -> bool:
    return sys.stdout.isatty() and os.environ.get("TERM") != "dumb"


@contextmanager
def _held_back_stderr() -> Iterator[None]:
    """liblsl logs from C, and would tear the display."""
    with tempfile.TemporaryFile() as held:
        original = os.dup(2)
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            held.seek(max(held.tell() - 2000, 0))
            with suppress(OSError):
                os.write(2, held.read())
