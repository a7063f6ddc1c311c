"""An estimate on matplotlib's axes."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sephil.core.response import UNNAMED

ESTIMATE_COLOUR = "#1f5fa8"
AVERAGE_COLOUR = "#8a8a8a"
REASON_LETTERS = 70


def draw(estimate: Any, ax: Axes | None = None) -> Axes:
    """It takes an `Estimate`, which cannot be named here since its module imports this one."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    draw_curves(ax, estimate)
    said = ", ".join(filter(None, (estimate.verdict, estimate.bound, f"{estimate.sweeps} sweeps")))
    title = f"{estimate.channel}: {said}".lstrip(": ")
    ax.set_title(
        "\n".join([title, *textwrap.wrap(estimate.reason, REASON_LETTERS)]), parse_math=False
    )
    ax.set(xlabel="Time after the stimulus (ms)", ylabel="µV")
    ax.legend(frameon=False, loc="upper right")
    return ax


def draw_curves(ax: Any, estimate: Any, label: str = "estimate") -> None:
    """With its band, the plain average, what the artifact hides, and the peaks."""
    time_ms = estimate.time_ms
    line = "-" if estimate.present or estimate.peaks else ":"
    ax.plot(time_ms, estimate.waveform_uv, line, color=ESTIMATE_COLOUR, label=label, zorder=3)
    band = {"color": ESTIMATE_COLOUR, "alpha": 0.2, "lw": 0, "label": "95% band"}
    ax.fill_between(time_ms, *estimate.band_uv, **band)
    ax.margins(0, 0.15)
    if np.isfinite(estimate.average_uv).all():
        # It sets no limits, so that an artifact in it cannot flatten the response.
        average = Line2D(
            time_ms, estimate.aligned_average_uv, color=AVERAGE_COLOUR, lw=0.7, zorder=1
        )
        ax.add_artist(average).set_label("plain average")
    if estimate.artifact_until_ms > time_ms[0]:
        hatch = {"fill": False, "hatch": "//", "color": AVERAGE_COLOUR, "lw": 0}
        ax.axvspan(time_ms[0], estimate.artifact_until_ms, **hatch, label="hidden by the artifact")
    for peak in (peak for peak in estimate.peaks if peak.found and peak.name != UNNAMED):
        place = peak.latency_ms, peak.amplitude_uv
        ax.plot(*place, "s" if peak.manual else "o", color="k", ms=3.5, zorder=4)
        text = f"{peak.name} {peak.latency_ms:.1f} ms" + (" (manual)" if peak.manual else "")
        ax.annotate(text, place, (7, 0), textcoords="offset points", va="center", zorder=5)
