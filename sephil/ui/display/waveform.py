"""One estimate in a box, over its baseline."""

import numpy as np

from sephil.results.estimate import Estimate, Trace
from sephil.ui.display.canvas import Box, Canvas
from sephil.ui.display.plot import Plot, time_ticks
from sephil.ui.display.viewer import Viewer
from sephil.ui.grid import scale_uv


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
    time_ms, real = trace.time_ms, estimate.present and current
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
                peak.latency_ms, peak.amplitude_uv, f"◂{peak.name}" + "*" * peak.manual, "bold"
            )
    return plot
