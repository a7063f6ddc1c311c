"""One trace's groups on matplotlib's axes: their waveforms, and their gains or their difference."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np

from sephil.results.drawing import ESTIMATE_COLOUR
from sephil.results.groups import BLOCK, Difference, GrandAverage, name_of
from sephil.results.records import GroupEstimate

PANEL_INCHES = 3.6, 2.7  # a journal's column
MOST_BANDS = 3
MOST_NAMED = 12
TIME_LABEL = "Time after the stimulus (ms)"


def draw_groups(groups: Sequence[GroupEstimate], title: str, figure: Any = None) -> Any:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(10, 4), layout="constrained")
    draw_row(groups, title, *figure.subplots(1, 2))
    return figure


def draw_row(groups: Sequence[GroupEstimate], title: str, left: Any, right: Any) -> None:
    groups = [group for group in groups if group.estimate.sweeps]
    with matplotlib.rc_context({"text.parse_math": False}):
        left.set(xlabel=TIME_LABEL, ylabel="µV", title=title)
        if not groups:
            return
        draw_waveforms(left, groups)
        if len(groups) <= MOST_NAMED:
            left.legend(frameon=False, fontsize="small", ncols=1 + (len(groups) > 6))
        if len(groups) == 2:
            _draw_difference(right, *groups)
        else:
            _draw_gains(right, groups)


def draw_waveforms(ax: Any, groups: Sequence[GroupEstimate]) -> None:
    """A dotted line is that of a group in which no response is proved."""
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(groups)))
    for at, each in enumerate(groups):
        own = each.estimate
        is_few = len(groups) <= MOST_BANDS
        colour = f"C{at + 1}" if is_few else shades[at]
        line = "-" if own.present else ":"
        ax.plot(own.time_ms, own.waveform_uv, line, color=colour, lw=1.1, label=name_of(each))
        if is_few:
            ax.fill_between(own.time_ms, *own.band_uv, color=colour, alpha=0.12, lw=0)


def _draw_difference(ax: Any, one: GroupEstimate, other: GroupEstimate) -> None:
    difference = Difference.of(one, other)
    ax.axhline(0, color="k", lw=0.6)
    ax.plot(difference.time_ms, difference.waveform_uv, color=ESTIMATE_COLOUR)
    ax.fill_between(difference.time_ms, *difference.band_uv, color=ESTIMATE_COLOUR, alpha=0.2, lw=0)
    title = f"{name_of(one)} less {name_of(other)}, with its 95% band"
    ax.set(xlabel=TIME_LABEL, ylabel="µV", title=title)


def _draw_gains(ax: Any, groups: Sequence[GroupEstimate]) -> None:
    places = np.array([group.group for group in groups])
    by = groups[0].by
    gains, errors = np.array([(group.gain, group.gain_error) for group in groups]).T
    is_present = np.array([group.estimate.present for group in groups])
    line = "-" if places.dtype.kind in "if" else ""
    ax.axhline(0, color="k", lw=0.6)
    ax.errorbar(places, gains, 1.96 * errors, fmt=f"o{line}", color=ESTIMATE_COLOUR, capsize=3)
    if not is_present.all():
        open_circles = {"color": ESTIMATE_COLOUR, "mfc": "w", "zorder": 3}
        faint = places[~is_present], gains[~is_present]
        ax.plot(*faint, "o", **open_circles, label="no response is proved")
        ax.legend(frameon=False, fontsize="small")
    if by == BLOCK:
        ax.xaxis.get_major_locator().set_params(integer=True)
    title = "Gain, with its 95% interval" if np.isfinite(gains).any() else "No response, so no gain"
    ax.set(xlabel=by, ylabel="Relative size", title=title)


def draw_grand_averages(averages: Sequence[GrandAverage], figure: Any = None) -> Any:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    traces = list(dict.fromkeys((average.site, average.channel) for average in averages))
    across = min(len(traces), 2)
    down = -(-len(traces) // across)
    figure.set_size_inches(PANEL_INCHES[0] * across, PANEL_INCHES[1] * down)
    with matplotlib.rc_context({"text.parse_math": False}):
        for number, trace in enumerate(traces, 1):
            ax = figure.add_subplot(down, across, number)
            for each in (
                average for average in averages if (average.site, average.channel) == trace
            ):
                name = f"{each.group} (n = {each.subjects})".lstrip()
                (line,) = ax.plot(each.time_ms, each.waveform_uv, lw=1.4, label=name)
                ax.fill_between(
                    each.time_ms, *each.band_uv, color=line.get_color(), alpha=0.2, lw=0
                )
            ax.axhline(0, color="0.6", lw=0.5, zorder=0)
            ax.margins(x=0)
            ax.spines[["top", "right"]].set_visible(False)
            ax.set(xlabel=TIME_LABEL, ylabel="Amplitude (µV)", title=" ".join(trace))
            ax.legend(frameon=False, fontsize="small")
    return figure
