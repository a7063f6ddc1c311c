"""Many traces at a glance: a column for each site, with its levels from the cortex down."""

import math

from sephil.results.changes import Change
from sephil.results.estimate import Trace
from sephil.results.records import Reading
from sephil.ui import words
from sephil.ui.display.canvas import Box, Canvas
from sephil.ui.display.panels import BADGES
from sephil.ui.display.state import DisplayState
from sephil.ui.display.viewer import Viewer
from sephil.ui.display.waveform import draw_estimate
from sephil.ui.grid import columns_of

LEAST_WIDTH, LEAST_ROWS = 18, 2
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
            trace, reading = shown.traces[at], shown.readings[at]
            state = reading.shown_state
            end = canvas.write(cell, 0, f"[{STATES[state]}]", BADGES[state][1])
            first, second = f" {trace.peak_names[0]}", _measures(trace, reading)
            if len(first) + len(trace.channel) + len(second) + end + 3 <= cell.width:
                canvas.write(cell, 0, f"{first} {trace.channel}  {second}", "bold", end)
                plot = cell.split_rows(1)[1]
            else:
                canvas.write(cell, 0, f"{first} {trace.channel}", "bold", end)
                canvas.write(cell, 1, second)
                plot = cell.split_rows(2)[1]
            current, baseline = reading.state != "no data", shown.baselines[at]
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
    estimate, smaller = reading.estimate, Change.of(reading).amplitude_text
    if reading.state == "no data":
        return reading.detail
    if smaller:  # a narrow cell has room for the change, or for the size
        latency_ms = reading.tracked_latency_ms
        before = "amplitude" if math.isnan(latency_ms) else f"{latency_ms:.1f}ms"
        return f"{before} {smaller}" + " catching up" * reading.catching_up
    if math.isnan(estimate.latency_ms):
        return words.no_peaks(trace, estimate).split(":")[0]
    return f"{estimate.latency_ms:.1f}ms {estimate.amplitude_uv:.1f}µV"
