"""What fills the screen: the traces' panels, the raw samples, or the events."""

import math
import textwrap
from typing import TypeVar

import numpy as np

from sephil.results.changes import Change
from sephil.results.estimate import Trace
from sephil.results.records import Reading
from sephil.ui import words
from sephil.ui.display import panels
from sephil.ui.display.canvas import Box, Canvas, Plot
from sephil.ui.display.panels import BADGES, draw_estimate
from sephil.ui.display.state import RAW_S, VIEWS, DisplayState, Viewer
from sephil.ui.grid import columns_of, pairs_of, round_up, rows_of

LEAST_WIDTH = 18
LEAST_ROWS = 2
STATES = {
    "not monitored": "-",
    "acquiring": "acq.",
    "stale": "stale",
    "ok": "ok",
    "uncertain": "UNSURE",
    "warning": "WARN",
    "alarm": "ALARM",
    "no data": "NO DATA",
}

T = TypeVar("T")
PANEL_WIDTH = 38
PANEL_HEIGHT = 8
TREND_HEIGHT = 12
RAW_HEIGHT = 5
WIDE = 130
PANELS = {"waveforms": panels.waveform, "trends": panels.trends, "waterfall": panels.waterfall}
EVENT_STYLES = {
    "alarm": "bold red",
    "fault": "bold red",
    "warning": "yellow",
    "technical": "magenta",
}


def fits(box: Box, shown: DisplayState) -> bool:
    columns = columns_of(shown.traces)
    rows = len(columns[0].cells)
    return box.width // len(columns) > LEAST_WIDTH and box.height > rows * LEAST_ROWS


def draw_overview(canvas: Canvas, box: Box, shown: DisplayState, viewer: Viewer) -> None:
    columns = columns_of(shown.traces)
    for (site, _, cells), column in zip(columns, box.grid(len(columns), len(columns))):
        canvas.write(column, 0, site, "bold underline")
        for at, cell in zip(cells, column.split_rows(1)[1].grid(len(cells), 1)):
            if at is None:
                continue
            trace = shown.traces[at]
            reading = shown.readings[at]
            state = reading.shown_state
            end = canvas.write(cell, 0, f"[{STATES[state]}]", BADGES[state][1])
            first = f" {trace.peak_names[0]}"
            second = _measures(trace, reading)
            if len(first) + len(trace.channel) + len(second) + end + 3 <= cell.width:
                canvas.write(cell, 0, f"{first} {trace.channel}  {second}", "bold", end)
                plot = cell.split_rows(1)[1]
            else:
                canvas.write(cell, 0, f"{first} {trace.channel}", "bold", end)
                canvas.write(cell, 1, second)
                plot = cell.split_rows(2)[1]
            current = reading.state != "no data"
            baseline = shown.baselines[at]
            draw_estimate(
                canvas,
                plot,
                viewer,
                trace,
                reading.estimate,
                baseline,
                current=current,
                axes=False,
                top_uv=shown.scales_uv[at],
            )


def _measures(trace: Trace, reading: Reading) -> str:
    estimate = reading.estimate
    smaller = Change.of(reading).amplitude_text
    if reading.state == "no data":
        return reading.detail
    if smaller:  # a narrow cell has room for the change, or for the size
        latency_ms = reading.tracked_latency_ms
        before = "amplitude" if math.isnan(latency_ms) else f"{latency_ms:.1f}ms"
        return f"{before} {smaller}" + (" catching up" if reading.catching_up else "")
    if math.isnan(estimate.latency_ms):
        return words.no_peaks(trace, estimate).split(":")[0]
    return f"{estimate.latency_ms:.1f}ms {estimate.amplitude_uv:.1f}µV"


def quality_line(shown: DisplayState, at: int) -> str:
    if not shown.quality:
        return ""
    noise, mains, clipped = (
        getattr(shown.quality, name)[at] for name in ("noise_uv", "mains_uv", "clipped")
    )
    return f"noise {noise:.1f}, mains {mains:.1f} µV" + (
        f", {clipped:.0%} CLIPPED" if clipped > 0.005 else ""
    )


def draw_view(canvas: Canvas, box: Box, shown: DisplayState, viewer: Viewer) -> None:
    view = VIEWS[viewer.view]
    if viewer.cursor:
        panels.waveform(canvas, box, shown, viewer, viewer.cursor[0])
        return
    if view == "raw":
        _raw(canvas, box, shown, viewer)
        return
    pages = _grids(shown, box, PANEL_HEIGHT if view == "waveforms" else TREND_HEIGHT)
    if view == "waveforms" and len(pages) > 1 and fits(box.split_rows(1)[1], shown):
        pages.insert(0, [])
    box, rows = _page(canvas, box, pages, viewer.page)
    if not rows:
        draw_overview(canvas, box, shown, viewer)
        return
    cells = [at for row in rows for at in row]
    for at, part in zip(cells, box.grid(len(cells), len(rows[0]))):
        if at is None:
            continue
        if view == "waveforms" and part.height >= 2 * TREND_HEIGHT + 2:
            part, under = part.split_rows(part.height - TREND_HEIGHT)
            panels.draw_trends(canvas, under, shown, at)
        if view == "waveforms" and part.width >= WIDE:
            part, beside = part.split_columns(part.width * 2 // 3)
            panels.waterfall(canvas, beside, shown, viewer, at)
        PANELS[view](canvas, part, shown, viewer, at)


def _grids(shown: DisplayState, box: Box, least_height: int) -> list[list[tuple[int | None, ...]]]:
    """Pages of rows. Where the limbs do not all fit, left and right still stay together."""
    columns = columns_of(shown.traces)
    across = max(1, box.width // PANEL_WIDTH)
    groups = [columns] if len(columns) <= across else pairs_of(columns)
    groups = [part for group in groups for part in _batches(group, across)]
    down = max(1, box.height // least_height)
    return [page for group in groups for page in _batches(rows_of(group), down)]


def _batches(items: list[T], size: int) -> list[list[T]]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _page(canvas: Canvas, box: Box, pages: list[T], page: int) -> tuple[Box, T]:
    if len(pages) > 1:
        box, footer = box.split_rows(box.height - 1)
        canvas.write(
            footer, 0, f"page {page % len(pages) + 1} of {len(pages)}; m shows more", "bold"
        )
    return box, pages[page % len(pages)]


def _raw(canvas: Canvas, box: Box, shown: DisplayState, viewer: Viewer) -> None:
    raw = shown.raw
    stream = shown.stream
    analysed = shown.montage.labels
    others = [at for at, label in enumerate(stream.labels) if label not in analysed]
    samples = np.column_stack([shown.montage.microvolts(raw), stream.scaled(raw)[:, others]])
    titles = [f"{label}  {quality_line(shown, at)}" for at, label in enumerate(analysed)]
    titles += [stream.labels[at] for at in others]
    units = ["µV"] * len(analysed) + [
        ("µV" if stream.channels[at].uv_per_count else "") for at in others
    ]
    pages = _batches(list(range(len(titles))), max(1, (box.height - 1) // RAW_HEIGHT))
    box, page = _page(canvas, box, pages, viewer.page)
    time_s = (np.arange(len(raw)) - len(raw)) / stream.rate_hz
    ticks = [(-RAW_S * share, f"{-RAW_S * share:g} s") for share in (1, 0.75, 0.5, 0.25)]
    for at, part in zip(page, box.grid(len(page), 1)):
        finite = samples[np.isfinite(samples[:, at]), at]
        middle = np.median(finite) if len(finite) else 0
        sizes = np.abs(finite - middle) if len(finite) else np.zeros(1)
        top = round_up(1.5 * float(np.quantile(sizes, 0.99)) or float(sizes.max()))
        column = canvas.write(part, 0, titles[at], "bold")
        canvas.write(part, 0, f"  last second, about {middle:z.0f} {units[at]}", "dim", column)
        plot = Plot(
            canvas,
            part.split_rows(1)[1],
            (-RAW_S, 0),
            viewer.span(top) if units[at] else (-top, top),
        )
        plot.axes([*ticks, (0, "now")], units[at])
        plot.line(time_s, samples[:, at] - middle, "green")


def draw_events(canvas: Canvas, box: Box, shown: DisplayState, page: int) -> None:
    """The newest last. A whole page wraps long lines, and `page` goes back in time."""
    room = max(box.height - 1, 1)
    events = shown.events if box.height > 10 else shown.events[-room:]
    lines = [
        (line, EVENT_STYLES.get(event.kind, ""))
        for event in events[-2000:]
        for line in (
            textwrap.wrap(
                words.event_line(event, shown.stream), box.width, subsequent_indent="     "
            )
            if box.height > 10
            else [words.event_line(event, shown.stream)]
        )
    ]
    stop = len(lines) - page % max(-(-len(lines) // room), 1) * room
    canvas.write(box, 0, "─ events ".ljust(box.width, "─"), "dim")
    for row, (line, style) in enumerate(lines[max(stop - room, 0) : stop], 1):
        canvas.write(box, row, line, style)
