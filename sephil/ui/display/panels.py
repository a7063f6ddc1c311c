"""One trace in a box: its waveform over its baseline, its trends, or its waterfall."""

import itertools
import math

import numpy as np

from sephil.core.records import Estimate, Reading, Trace
from sephil.ui import words
from sephil.ui.display.board import Board
from sephil.ui.display.canvas import Box, Canvas
from sephil.ui.display.plot import MARGIN, Plot, round_up

BADGES = {
    "acquiring": ("[acquiring]", "cyan"),
    "ok": ("[ok]", "bold green"),
    "warning": ("[! warning]", "bold black on yellow"),
    "alarm": ("[!!! ALARM !!!]", "bold white on red"),
    "no data": ("[?? NO DATA ??]", "bold white on magenta"),
}
STRIP = {"acquiring": "·", "ok": "─", "warning": "w", "alarm": "A", "no data": "?"}


def heading(canvas: Canvas, box: Box, trace: Trace, reading: Reading) -> Box:
    """Returns the box under it."""
    column = canvas.write(box, 0, *BADGES[reading.state])
    column = canvas.write(box, 0, f" {trace.name}" + " (control)" * trace.control, "bold", column)
    if reading.state != "no data":
        canvas.write(box, 0, f"  {reading.detail}".rstrip(), column=column)
    return box.split_rows(1)[1]


def waveform(canvas: Canvas, box: Box, board: Board, at: int) -> None:
    trace, reading, baseline = board.traces[at], board.readings[at], board.baselines[at]
    box, estimate = heading(canvas, box, trace, reading), reading.estimate
    counts = f"{estimate.sweeps} sweeps; {reading.accepted} accepted, {reading.rejected} rejected"
    first, second = _measures(trace, reading), counts
    if reading.state == "no data":
        first, second = reading.detail, words.staleness(reading) or counts
    canvas.write(box, 0, first, "bold")
    if len(first) + len(second) + 3 <= box.width:
        canvas.write(box, 0, second, "dim", box.width - len(second))
    else:
        box = box.split_rows(1)[1]
        canvas.write(box, 0, second, "dim")
    draw_estimate(
        canvas, box.split_rows(1)[1], trace, estimate, baseline, reading.state != "no data"
    )


def draw_estimate(
    canvas: Canvas,
    box: Box,
    trace: Trace,
    estimate: Estimate,
    baseline: Estimate,
    current: bool = True,
) -> None:
    """What is not a response, or is out of date, is drawn faint and without peaks."""
    time_ms, wave, real = trace.time_ms, estimate.waveform_uv, estimate.present and current
    finite = estimate.error_uv[np.isfinite(estimate.error_uv)]
    floor = 2 * float(np.median(finite)) * (1 if real else 3) if len(finite) else 0
    top = round_up(max(1.15 * np.abs([wave, baseline.waveform_uv]).max(), floor))
    plot = Plot(canvas, box, (time_ms[0], time_ms[-1]), (-top, top))
    step = next(
        s for s in (5, 10, 20, 50, 100, 500, 5000) if np.ptp(time_ms) / s < max(box.width / 8, 2)
    )
    ticks = np.arange(math.ceil(time_ms[0] / step + 0.01), time_ms[-1] / step - 0.4) * step
    plot.axes([*((tick, f"{tick:g}") for tick in ticks), (time_ms[-1], "ms")], "µV")
    if len(finite):
        plot.band(time_ms, *estimate.band_uv, "bright_black")
    if baseline.sweeps:
        plot.line(time_ms, baseline.waveform_uv, "cyan", dotted=True)
    if estimate.sweeps:
        plot.line(time_ms, wave, "bold yellow" if real else "dim", dotted=not real)
    if real and not math.isnan(estimate.latency_ms):
        for name, peak_ms in zip(trace.peak_names, (estimate.latency_ms, estimate.second_peak_ms)):
            plot.label(peak_ms, float(np.interp(peak_ms, time_ms, wave)), f"◂{name}", "bold")


def trends(canvas: Canvas, box: Box, board: Board, at: int) -> None:
    box = heading(canvas, box, board.traces[at], board.readings[at])
    draw_trends(canvas, box, board, at)


def draw_trends(canvas: Canvas, box: Box, board: Board, at: int) -> None:
    points, settings = board.trends[at], board.settings
    time_s, *changes = np.array([point[:3] for point in points]).reshape(-1, 3).T
    start = time_s[0] if len(points) else 0
    span = (start, max(board.time_s, start + 60))
    ticks = [(moment, words.clock(moment)) for moment in np.linspace(*span, 3)]
    strip, rest = box.split_rows(1)
    canvas.write(strip, 0, "state", "dim")
    moments = np.linspace(*span, max(box.width - MARGIN, 0) + 1)
    bounds = np.searchsorted(time_s, moments, "right")
    for column, (first, stop) in enumerate(itertools.pairwise(bounds)):
        if stop and moments[column] <= board.time_s:
            states = {points[row].state for row in range(max(first - 1, 0), stop)}
            worst = next(
                state
                for state in ("alarm", "no data", "warning", "ok", "acquiring")
                if state in states
            )
            canvas.write(strip, 0, STRIP[worst], BADGES[worst][1], MARGIN + column)
    limits = (-settings.amplitude_limit_percent, settings.latency_limit_percent)
    ranges = ((-100, 50), (-limits[1], 2 * limits[1]))
    for part, change, limit, up, name in zip(
        rest.grid(2, 1), changes, limits, ranges, ("amp %", "lat %")
    ):
        plot = Plot(canvas, part, span, up)
        plot.axes(ticks, name)
        plot.line(np.array(span), np.full(2, limit), "red", dotted=True)
        plot.line(time_s, 100 * change, "bold yellow")


def waterfall(canvas: Canvas, box: Box, board: Board, at: int) -> None:
    """The newest is at the top."""
    trace = board.traces[at]
    box = heading(canvas, box, trace, board.readings[at])
    rows = list(board.waterfalls[at])[::-1][: max(box.height // 2, 1)]
    waves = [board.baselines[at].waveform_uv, *(row.estimate.waveform_uv for row in rows)]
    top, span = float(np.abs(waves).max()) or 1.0, (trace.time_ms[0], trace.time_ms[-1])
    for number, row in enumerate(rows):
        left, right = box.split_rows(2 * number)[1].split_rows(2)[0].split_columns(9)
        canvas.write(left, 0, words.clock(row.sample / board.stream.rate_hz), "dim")
        canvas.write(left, 1, row.state, BADGES[row.state][1])
        if row.state != "no data" and row.estimate.sweeps:
            real = row.estimate.present
            plot = Plot(canvas, right, span, (-top, top), axes=False)
            plot.line(
                trace.time_ms, row.estimate.waveform_uv, "yellow" if real else "dim", not real
            )


def _measures(trace: Trace, reading: Reading) -> str:
    estimate, smaller = reading.estimate, words.percent(reading.amplitude_change)
    if why := words.no_peaks(trace, estimate):
        return f"{why}; amplitude {smaller}" if smaller else why
    later = words.percent(reading.latency_change)
    parts = (words.latency(estimate), later, "", words.amplitude(estimate), smaller)
    return " ".join(parts).replace("   ", "  ").rstrip()
