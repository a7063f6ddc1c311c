"""An estimate on matplotlib's axes."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes

ESTIMATE_COLOUR, AVERAGE_COLOUR = "#1f5fa8", "#8a8a8a"
REASON_LETTERS = 70


def draw(estimate: Any, ax: Axes | None = None) -> Axes:
    """It takes an `Estimate`, which cannot be named here since its module imports this one."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    time_ms, wave = estimate.time_ms, estimate.waveform_uv
    ax.fill_between(time_ms, *estimate.band_uv, color=ESTIMATE_COLOUR, alpha=0.2, lw=0)
    is_measured = estimate.present or estimate.peaks
    ax.plot(time_ms, wave, "-" if is_measured else ":", color=ESTIMATE_COLOUR, label="estimate")
    ax.margins(0, 0.15)
    ax.set_ylim(ax.get_ylim())  # so that an artifact in the average cannot flatten the response
    if np.isfinite(estimate.average_uv).all():
        average = estimate.aligned_average_uv
        ax.plot(time_ms, average, color=AVERAGE_COLOUR, lw=0.7, zorder=1, label="plain average")
    if not math.isnan(until_ms := estimate.artifact_until_ms):
        hatch: dict[str, Any] = {"fill": False, "hatch": "//", "color": AVERAGE_COLOUR, "lw": 0}
        ax.axvspan(time_ms[0], until_ms, **hatch, label="hidden by the artifact")
    for peak in (each for each in estimate.peaks if each.found):
        at = peak.latency_ms, peak.amplitude_uv
        ax.plot(*at, "o", color=ESTIMATE_COLOUR, ms=4)
        text = f"{peak.name} {peak.latency_ms:.1f} ms"
        ax.annotate(text, at, (7, 0), textcoords="offset points", va="center")
    said = ", ".join(filter(None, (estimate.verdict, estimate.bound, f"{estimate.sweeps} sweeps")))
    title = f"{estimate.channel}: {said}".lstrip(": ")
    ax.set_title(
        "\n".join([title, *textwrap.wrap(estimate.reason, REASON_LETTERS)]), parse_math=False
    )
    ax.set(xlabel="Time after the stimulus (ms)", ylabel="µV")
    ax.legend(frameon=False, loc="upper right")
    return ax
