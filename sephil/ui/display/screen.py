"""Lay out one frame: title, banner, the chosen view, the latest events and the keys."""

import textwrap
from dataclasses import dataclass

from sephil.ui import words
from sephil.ui.display import panels
from sephil.ui.display.board import Board
from sephil.ui.display.canvas import Box, Canvas
from sephil.ui.display.views import draw_events, draw_view, quality_line

VIEWS = ("waveforms", "trends", "waterfall", "raw", "events")
LEGEND = (
    "The solid line is the estimate, the shading its 95% band, and the dotted line the baseline. "
    "A faint dotted estimate is not a response, or is out of date. Positive is up. Percentages "
    f"are changes from the baseline. sephil is {words.DISCLAIMER}."
)


@dataclass
class Look:
    """What the viewer has chosen, and what the frame says besides the results."""

    title: str
    keys: dict[str, tuple[str, str]]  # key: its name, what it does
    view: int = 0
    page: int = 0
    helping: bool = False
    prompt: str = ""
    trouble: str = ""

    def handle(self, key: str) -> bool:
        """The keys that live and review share."""
        if key in ("v", "\t") or key in set("12345"):
            self.view = int(key) - 1 if key.isdigit() else (self.view + 1) % len(VIEWS)
            self.page, self.helping = 0, False
        elif key == "m":
            self.page += 1
        elif key in ("?", "h") or (key == "escape" and self.helping):
            self.helping = not self.helping
        else:
            return False
        return True


SHARED_KEYS = {
    "v": ("view", f"next view, or 1 to 5: {', '.join(VIEWS)}"),
    "m": ("", "more: the next page of traces, channels or events"),
    "?": ("help", "show or hide this help"),
    "q": ("quit", "quit"),
}


def frame(board: Board, look: Look, width: int, height: int) -> Canvas:
    canvas = Canvas(width, height)
    top, rest = canvas.box.split_rows(2)
    body, bottom = rest.split_rows(rest.height - 1)
    _title(canvas, top, board, look)
    keys = look.keys | SHARED_KEYS
    hints = "  ".join(f"{key} {name}" for key, (name, _) in keys.items() if name)
    canvas.write(bottom, 0, look.prompt[-width:] or hints, "bold reverse" if look.prompt else "dim")
    if width < 40 or height < 14:
        for row, pair in enumerate(zip(board.traces, board.readings)):
            panels.heading(canvas, body.split_rows(row)[1], *pair)
    elif look.helping:
        lines = [f"{key:>5}  {what}" for key, (_, what) in keys.items()]
        for row, line in enumerate([*lines, "", *textwrap.wrap(LEGEND, width - 2)]):
            canvas.write(body, row, line)
    elif VIEWS[look.view] == "events":
        draw_events(canvas, body, board, look.page)
    else:
        body, log = body.split_rows(body.height - max(3, height // 8))
        draw_view(canvas, body, board, VIEWS[look.view], look.page)
        draw_events(canvas, log, board, 0)
    return canvas


def _title(canvas: Canvas, box: Box, board: Board, look: Look) -> None:
    status = f" {words.clock(board.time_s)}  {board.settings.method}  research use only "
    canvas.write(box, 0, " " * box.width, "reverse")
    canvas.write(
        box._replace(width=max(box.width - len(status), 0)), 0, f" sephil  {look.title}", "reverse"
    )
    canvas.write(box, 0, status, "reverse", box.width - len(status))
    alarms = [
        trace.name for trace, now in zip(board.traces, board.readings) if now.state == "alarm"
    ]
    blind = [
        trace.name for trace, now in zip(board.traces, board.readings) if now.state == "no data"
    ]
    waiting = board.unacknowledged
    urgent = [look.trouble, f"ALARM: {', '.join(alarms)}" if alarms else ""]
    if waiting:
        urgent.append(
            "press a"
            if alarms and waiting.kind == "alarm"
            else f"press a: {words.event_line(waiting)}"
        )
    if said := " | ".join(filter(None, urgent)):
        canvas.write(box, 1, f"!!! {said} !!!".center(box.width, "#"), "bold white on red")
    elif blind or board.paused:
        said = "STIMULATION PAUSED" if board.paused else f"NO DATA: {', '.join(blind)}"
        canvas.write(box, 1, f" {said} ".center(box.width, "?"), "bold white on magenta")
    elif board.quality:
        channels = (f"{label} {quality_line(board, at)}" for at, label in enumerate(board.analysed))
        canvas.write(box, 1, " | ".join(channels), "dim")
