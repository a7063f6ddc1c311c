"""One trace in a box: its waveform over its baseline, its trends, or its waterfall."""

import textwrap

import numpy as np

from sephil.results.estimate import Estimate, Trace
from sephil.results.records import Reading
from sephil.ui import words
from sephil.ui.display.canvas import MARGIN, Box, Canvas, Plot, time_ticks
from sephil.ui.display.state import DisplayState, Viewer
from sephil.ui.grid import round_up, scale_uv

BADGES = {
    "not monitored": ("[one estimate]", "cyan"),
    "acquiring": ("[acquiring]", "cyan"),
    "stale": ("[stale]", "bold yellow"),
    "ok": ("[ok]", "bold green"),
    "uncertain": ("[? uncertain]", "bold yellow"),
    "warning": ("[! warning]", "bold black on yellow"),
    "alarm": ("[!!! ALARM !!!]", "bold white on red"),
    "no data": ("[?? NO DATA ??]", "bold white on magenta"),
}
ROOMY_ROWS = 10
TREND_S = 900
LEAST_TREND_S = 60
WATERFALL_MARGIN = 9
STRIP = {
    "acquiring": "·",
    "ok": "─",
    "uncertain": "u",
    "warning": "w",
    "alarm": "A",
    "no data": "?",
}


def draw_estimate(
    canvas: Canvas,
    box: Box,
    viewer: Viewer,
    trace: Trace,
    estimate: Estimate,
    baseline: Estimate | None = None,
    *,
    current: bool = True,
    axes: bool = True,
    top_uv: float | None = None,
) -> Plot:
    """Without a baseline to compare it with, what is not a response is drawn in faint dots."""
    baseline = baseline or trace.no_estimate()
    time_ms = trace.time_ms
    real = estimate.present and current
    up = viewer.span(top_uv or scale_uv(estimate, baseline))
    plot = Plot(canvas, box, (time_ms[0], time_ms[-1]), up, axes)
    if estimate.artifact_until_ms > time_ms[0]:
        plot.hatch(estimate.artifact_until_ms, "magenta dim")
    if axes:
        plot.axes(time_ticks(time_ms, box.width), "µV")
        if np.isfinite(estimate.error_uv).all():
            plot.band(time_ms, *estimate.band_uv, "bright_black")
    if baseline.sweeps and axes:
        plot.marks(time_ms, baseline.waveform_uv, "cyan")
    if viewer.with_average and axes and np.isfinite(estimate.average_uv).all():
        plot.marks(time_ms, estimate.aligned_average_uv, "green", "+")
    if estimate.sweeps:
        solid = real or (current and baseline.sweeps > 0)
        plot.line(time_ms, estimate.waveform_uv, "bold yellow" if solid else "dim", not solid)
    for peak in trace.peaks_of(estimate) if current and axes else ():
        if peak.found:
            plot.label(
                peak.latency_ms,
                peak.amplitude_uv,
                f"◂{peak.name}" + ("*" if peak.manual else ""),
                "bold",
            )
    return plot


def heading(canvas: Canvas, box: Box, trace: Trace, reading: Reading) -> Box:
    """Returns the box under it."""
    column = canvas.write(box, 0, *BADGES[reading.shown_state])
    column = canvas.write(
        box, 0, f" {trace.name}" + (" (control)" if trace.control else ""), "bold", column
    )
    if reading.state != "no data":
        detail = reading.detail.removeprefix("uncertain: ")
        canvas.write(box, 0, f"  {detail}".rstrip(), column=column)
    return box.split_rows(1)[1]


def waveform(canvas: Canvas, box: Box, shown: DisplayState, viewer: Viewer, at: int) -> None:
    trace = shown.traces[at]
    reading = shown.readings[at]
    box = heading(canvas, box, trace, reading)
    estimate = reading.estimate
    said = words.finding(trace, reading)
    if reading.state == "no data":
        said = "; ".join(filter(None, (reading.detail, words.staleness(reading))))
    lines = [(line, "bold") for line in textwrap.wrap(said, max(box.width, 10))[:3]]
    counts = f"{estimate.sweeps} sweeps; {reading.accepted} accepted, {reading.rejected} rejected"
    if len(lines) == 1 and len(said) + len(counts) + 2 <= box.width:
        canvas.write(box, 0, counts, "dim", box.width - len(counts))
    elif box.height > ROOMY_ROWS:
        lines.append((counts, "dim"))
    parts = words.baseline(shown, at), words.outlook(reading), words.by_hand(shown, at)
    about = "; ".join(filter(None, parts))
    lines += [(line, "cyan") for line in textwrap.wrap(about, max(box.width, 10))]
    for row, line in enumerate(lines):
        canvas.write(box, row, *line)
    box = box.split_rows(len(lines))[1]
    current = reading.state != "no data"
    baseline = shown.baselines[at]
    top_uv = shown.scales_uv[at]
    plot = draw_estimate(
        canvas, box, viewer, trace, estimate, baseline, current=current, top_uv=top_uv
    )
    if viewer.cursor and viewer.cursor[0] == at:
        plot.cursor(viewer.cursor[1], "bold green")


def trends(canvas: Canvas, box: Box, shown: DisplayState, viewer: Viewer, at: int) -> None:
    draw_trends(canvas, heading(canvas, box, shown.traces[at], shown.readings[at]), shown, at)


def draw_trends(canvas: Canvas, box: Box, shown: DisplayState, at: int) -> None:
    start_s = max(shown.time_s - TREND_S, 0)
    settings = shown.settings
    span = start_s, max(shown.time_s, LEAST_TREND_S)
    points = shown.trend_of(at).points(start_s, max(shown.time_s, 1), max(box.width - MARGIN, 1))
    ticks = [(moment, words.moment(shown.stream, moment)) for moment in np.linspace(*span, 3)]
    strip, rest = box.split_rows(1)
    canvas.write(strip, 0, "state", "dim")
    columns_s = np.linspace(*span, 2 * max(box.width - MARGIN, 0) + 1)[1::2]
    for column, time_s in enumerate(columns_s[columns_s < shown.time_s]):
        state = points.states[int((time_s - start_s) / points.width_s)]
        canvas.write(strip, 0, STRIP[state], BADGES[state][1], MARGIN + column)
    limits = (-settings.amplitude_limit_percent, settings.latency_limit_percent)
    ranges = ((-100, 50), (-limits[1], 2 * limits[1]))
    for part, change, limit, up, name in zip(
        rest.grid(2, 1), points.percents, limits, ranges, ("amp %", "lat %")
    ):
        plot = Plot(canvas, part, span, up)
        plot.axes(ticks, name)
        plot.line(np.array(span), np.full(2, limit), "red", dotted=True)
        plot.line(points.time_s, change, "bold yellow")


def waterfall(canvas: Canvas, box: Box, shown: DisplayState, viewer: Viewer, at: int) -> None:
    """The newest is at the top. All rows have one scale: the baseline's, once there is one."""
    trace = shown.traces[at]
    baseline = shown.baselines[at]
    box = heading(canvas, box, trace, shown.readings[at])
    box, under = box.split_rows(box.height - 1)
    rows = shown.waterfall_of(at)[::-1][: max(box.height // 2, 1)]
    top = shown.scales_uv[at]
    if rows and not baseline.sweeps:
        top = round_up(float(np.abs([row.estimate.waveform_uv for row in rows]).max()))
    span = (trace.time_ms[0], trace.time_ms[-1])
    for number, row in enumerate(rows):
        left, right = box.split_rows(2 * number)[1].split_rows(2)[0].split_columns(WATERFALL_MARGIN)
        canvas.write(left, 0, words.moment(shown.stream, row.time_s), "dim")
        canvas.write(left, 1, row.state, BADGES[row.state][1])
        if row.state != "no data" and row.estimate.sweeps:
            real = row.estimate.present
            plot = Plot(canvas, right, span, viewer.span(top), axes=False)
            plot.line(
                trace.time_ms, row.estimate.waveform_uv, "yellow" if real else "dim", not real
            )
    axis = under.split_columns(WATERFALL_MARGIN - MARGIN)[1]
    Plot(canvas, axis, span, (0, 1)).axes(time_ticks(trace.time_ms, axis.width), "")
    canvas.write(under, 0, f"±{top:g} µV", "dim")
