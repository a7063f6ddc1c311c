"""The report's waveforms: the levels stacked, with left beside right."""

import textwrap
from typing import Any

from matplotlib.figure import Figure

from sephil.results import group_drawing
from sephil.results.drawing import draw_curves
from sephil.results.groups import BLOCK
from sephil.results.records import GroupEstimate
from sephil.results.summary import Summary
from sephil.storage.case import Case
from sephil.ui import words
from sephil.ui.grid import Column, replicates, rows_of, scales_uv
from sephil.ui.report.style import styled

ROW_INCHES = 1.9
HEADROOM = 1.3  # for the band and the replicates


def draw_levels(
    case: Case, summary: Summary, pair: list[Column], negative_up: bool, figure: Any
) -> None:
    rows = rows_of(pair)
    tops_uv = scales_uv(summary)
    grid = figure.subplots(len(rows), len(pair), squeeze=False, sharex="row")
    for row, axes_of_row in zip(rows, grid):
        for at, axes in zip(row, axes_of_row):
            axes.set(visible=at is not None, xlabel="ms" if row == rows[-1] else "", ylabel="µV")
            if at is not None:
                _draw_trace(axes, case, summary, at)
                top = HEADROOM * tops_uv[at]
                axes.set_ylim((top, -top) if negative_up else (-top, top))
    entries = {n: h for axes in grid.flat for h, n in zip(*axes.get_legend_handles_labels())}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=7, frameon=False)


def are_replications(groups: list[GroupEstimate]) -> bool:
    return 0 < len(groups) <= group_drawing.MOST_BANDS and groups[0].by == BLOCK


def draw_groups(groups: list[GroupEstimate], negative_up: bool, figure: Any) -> None:
    group_drawing.draw_groups(groups, "", figure)
    for axes in figure.axes:
        axes.yaxis.set_inverted(negative_up and axes.get_ylabel() == "µV")


def comparison(summaries: dict[str, Summary]) -> Figure:
    traces = next(iter(summaries.values())).traces
    with styled():
        figure = Figure((14, 5 * len(traces)), layout="constrained")
        parts = figure.subfigures(len(traces), squeeze=False)[:, 0]
        for at, (trace, part) in enumerate(zip(traces, parts)):
            part.suptitle(f"{trace.name}: µV against ms, with 95% bands")
            grid = part.subplots(2, -(-len(summaries) // 2), sharex=True, sharey=True)
            for axes, (method, summary) in zip(grid.flat, summaries.items()):
                estimate = summary.readings[at].estimate
                if estimate.sweeps:
                    draw_curves(axes, estimate, method)
                axes.set_title(f"{method}\n{words.measures(trace, estimate).split(':')[0]}")
    return figure


def _draw_trace(axes: Any, case: Case, summary: Summary, at: int) -> None:
    trace = summary.traces[at]
    reading = summary.readings[at]
    baseline = summary.baselines[at]
    estimate = reading.estimate
    groups = summary.groups_of(at)
    if are_replications(groups):  # over the estimate, which would hide them
        group_drawing.draw_waveforms(axes, [group for group in groups if group.estimate.sweeps])
        for line in axes.lines:
            line.set_zorder(3.5)
    halves = [] if groups else replicates(case, at, reading.sample, estimate)
    for half, name, colour in zip(halves, ("odd sweeps", "even sweeps"), ("C1", "C2")):
        axes.plot(trace.time_ms, half, color=colour, lw=0.6, alpha=0.7, label=name)
    if baseline.sweeps:
        axes.plot(trace.time_ms, baseline.waveform_uv, "--", color="k", lw=1, label="baseline")
    if estimate.sweeps:
        draw_curves(axes, estimate)
    heading = f"{trace.name}, {estimate.sweeps} sweeps"
    if reading.alarm_stands:
        heading = f"ALARM {heading}"
    said = words.finding(trace, reading) + (
        " (last valid, then no data)" if reading.state == "no data" else ""
    )
    said = said if estimate.sweeps else "none"
    parts = filter(None, (heading, said, words.by_hand(summary, at)))
    lines = (textwrap.fill(words.printable(part), 60) for part in parts)
    axes.set_title(
        "\n".join(lines), loc="left", size=9, weight="bold" if reading.alarm_stands else None
    )
