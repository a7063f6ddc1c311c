"""Lay out one frame: title, banner, the chosen view, the latest events and the keys."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sephil.montage import Montage
from sephil.ui import words
from sephil.ui.display import panels
from sephil.ui.display.board import RAW_S, Board
from sephil.ui.display.canvas import Box, Canvas
from sephil.ui.display.plot import Plot, round_up

VIEWS = ("waveforms", "trends", "waterfall", "raw", "events")
LEGEND = (
    "The solid line is the estimate, the shading its 95% band, and the dotted line the baseline. "
    "A faint dotted estimate is not a response, or is out of date. Positive is up. Percentages "
    f"are changes from the baseline. sephil is {words.DISCLAIMER}."
)
PANEL_WIDTH, PANEL_HEIGHT = 38, 8
EVENT_STYLES = {
    "alarm": "bold red",
    "fault": "bold red",
    "warning": "yellow",
    "technical": "magenta",
}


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
        _events(canvas, body, board, look.page)
    else:
        body, log = body.split_rows(body.height - max(3, height // 8))
        _view(canvas, body, board, look)
        _events(canvas, log, board, 0)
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
        channels = (f"{label} {_quality(board, at)}" for at, label in enumerate(board.analysed))
        canvas.write(box, 1, " | ".join(channels), "dim")


def _quality(board: Board, at: int) -> str:
    if not board.quality:
        return ""
    noise, mains, clipped = (
        getattr(board.quality, name)[at] for name in ("noise_uv", "mains_uv", "clipped")
    )
    return f"noise {noise:.1f}, mains {mains:.1f} µV" + (
        f", {clipped:.0%} CLIPPED" if clipped > 0.005 else ""
    )


def _view(canvas: Canvas, box: Box, board: Board, look: Look) -> None:
    view = VIEWS[look.view]
    if view == "raw":
        _raw(canvas, box, board, look.page)
        return
    draw: Callable[[Canvas, Box, Board, int], None]
    draw = {"waveforms": panels.waveform, "trends": panels.trends, "waterfall": panels.waterfall}[
        view
    ]
    order = sorted(range(len(board.traces)), key=lambda at: board.traces[at].control)
    least_height = PANEL_HEIGHT if view == "waveforms" else 12
    columns = min(max(1, box.width // PANEL_WIDTH), int(np.ceil(len(order) ** 0.5)))
    box, shown = _page(
        canvas, box, order, columns * max(1, (box.height - 1) // least_height), look.page
    )
    for at, part in zip(shown, box.grid(len(shown), min(columns, len(shown)))):
        if view == "waveforms" and part.height >= 26:
            part, under = part.split_rows(part.height - 12)
            panels.draw_trends(canvas, under, board, at)
        if view == "waveforms" and part.width >= 130:
            part, beside = part.split_columns(part.width * 2 // 3)
            panels.waterfall(canvas, beside, board, at)
        draw(canvas, part, board, at)


def _page(
    canvas: Canvas, box: Box, items: list[int], room: int, page: int
) -> tuple[Box, list[int]]:
    pages = -(-len(items) // room)
    if pages > 1:
        box, footer = box.split_rows(box.height - 1)
        canvas.write(footer, 0, f"page {page % pages + 1} of {pages}; m shows more", "bold")
    return box, items[page % pages * room :][:room]


def _raw(canvas: Canvas, box: Box, board: Board, page: int) -> None:
    raw, stream = board.raw, board.stream
    others = [at for at, label in enumerate(stream.labels) if label not in board.analysed]
    analysed = Montage(stream, board.settings).microvolts(raw)
    samples = np.column_stack([analysed, stream.scaled(raw)[:, others]])
    titles = [f"{label}  {_quality(board, at)}" for at, label in enumerate(board.analysed)]
    titles += [stream.labels[at] for at in others]
    box, shown = _page(canvas, box, list(range(len(titles))), max(1, (box.height - 1) // 4), page)
    time_s = (np.arange(len(raw)) - len(raw)) / stream.rate_hz
    for at, part in zip(shown, box.grid(len(shown), 1)):
        finite = samples[np.isfinite(samples[:, at]), at]
        middle = np.median(finite) if len(finite) else 0
        sizes = np.abs(finite - middle) if len(finite) else np.zeros(1)
        top = round_up(1.5 * float(np.quantile(sizes, 0.99)) or float(sizes.max()))
        scaled = (
            at < len(board.analysed)
            or stream.channels[others[at - len(board.analysed)]].uv_per_count
        )
        column = canvas.write(part, 0, titles[at], "bold")
        canvas.write(part, 0, f"  ±{top:g}{' µV' * bool(scaled)}, last second", "dim", column)
        plot = Plot(canvas, part.split_rows(1)[1], (-RAW_S, 0), (-top, top), axes=False)
        plot.line(time_s, samples[:, at] - middle, "green")


def _events(canvas: Canvas, box: Box, board: Board, page: int) -> None:
    """The newest last. A whole page wraps long lines, and `page` goes back in time."""
    room = max(box.height - 1, 1)
    events = board.events if box.height > 10 else board.events[-room:]
    lines = [
        (line, EVENT_STYLES.get(event.kind, ""))
        for event in events[-2000:]
        for line in (
            textwrap.wrap(words.event_line(event), box.width, subsequent_indent="     ")
            if box.height > 10
            else [words.event_line(event)]
        )
    ]
    stop = len(lines) - page % max(-(-len(lines) // room), 1) * room
    canvas.write(box, 0, "─ events ".ljust(box.width, "─"), "dim")
    for row, (line, style) in enumerate(lines[max(stop - room, 0) : stop], 1):
        canvas.write(box, row, line, style)
