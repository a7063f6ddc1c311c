"""What fills the screen: the traces' panels, the raw samples, or the events."""

import textwrap
from collections.abc import Callable

import numpy as np

from sephil.sync.montage import Montage
from sephil.ui import words
from sephil.ui.display import panels
from sephil.ui.display.board import RAW_S, Board
from sephil.ui.display.canvas import Box, Canvas
from sephil.ui.display.plot import Plot, round_up

PANEL_WIDTH, PANEL_HEIGHT = 38, 8
EVENT_STYLES = {
    "alarm": "bold red",
    "fault": "bold red",
    "warning": "yellow",
    "technical": "magenta",
}


def quality_line(board: Board, at: int) -> str:
    if not board.quality:
        return ""
    noise, mains, clipped = (
        getattr(board.quality, name)[at] for name in ("noise_uv", "mains_uv", "clipped")
    )
    return f"noise {noise:.1f}, mains {mains:.1f} µV" + (
        f", {clipped:.0%} CLIPPED" if clipped > 0.005 else ""
    )


def draw_view(canvas: Canvas, box: Box, board: Board, view: str, page: int) -> None:
    if view == "raw":
        _raw(canvas, box, board, page)
        return
    draw: Callable[[Canvas, Box, Board, int], None]
    draw = {"waveforms": panels.waveform, "trends": panels.trends, "waterfall": panels.waterfall}[
        view
    ]
    order = sorted(range(len(board.traces)), key=lambda at: board.traces[at].control)
    least_height = PANEL_HEIGHT if view == "waveforms" else 12
    columns = min(max(1, box.width // PANEL_WIDTH), int(np.ceil(len(order) ** 0.5)))
    box, shown = _page(canvas, box, order, columns * max(1, (box.height - 1) // least_height), page)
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
    titles = [f"{label}  {quality_line(board, at)}" for at, label in enumerate(board.analysed)]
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


def draw_events(canvas: Canvas, box: Box, board: Board, page: int) -> None:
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
