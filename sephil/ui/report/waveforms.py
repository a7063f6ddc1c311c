"""The report's waveforms: the levels stacked, with left beside right."""

import re
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sephil.core.intervals import LEFT, RIGHT
from sephil.core.nerves import LEVELS
from sephil.core.records import Estimate, Trace
from sephil.core.summary import Summary
from sephil.storage.recording import Recording
from sephil.ui import words
from sephil.ui.report.replicates import replicates
from sephil.ui.report.style import styled

ROW_INCHES = 2.0


def limb_pairs(summary: Summary) -> list[list[list[int]]]:
    """For each figure its sites, left first, and for each site its traces from the cortex down."""
    pairs: dict[str, list[list[int]]] = {}
    order = sorted(
        range(len(summary.traces)), key=lambda at: -LEVELS.index(summary.traces[at].level)
    )
    for site in dict.fromkeys(trace.site for trace in summary.traces):
        pair = pairs.setdefault(re.sub(f"{LEFT}|{RIGHT}", "", site.lower()), [])
        place = 0 if re.search(LEFT, site.lower()) else len(pair)
        pair.insert(place, [at for at in order if summary.traces[at].site == site])
    return list(pairs.values())


def draw_levels(
    recording: Recording, summary: Summary, sites: list[list[int]], negative_up: bool, figure: Any
) -> None:
    grid = figure.subplots(max(map(len, sites)), len(sites), squeeze=False, sharex=True)
    for row, axes_of_row in enumerate(grid):
        traces = [site[row] for site in sites if row < len(site)]
        estimates = [
            e for at in traces for e in (summary.readings[at].estimate, summary.baselines[at])
        ]
        top = max(np.abs(each.waveform_uv).max() for each in estimates) * 1.6 or 1
        for axes, site in zip(axes_of_row, sites):
            if row < len(site):
                top = max(top, _draw_trace(axes, recording, summary, site[row]))
            axes.set(visible=row < len(site), xlabel="ms" if row == len(grid) - 1 else "")
        for axes in axes_of_row:
            axes.set_ylim((top, -top) if negative_up else (-top, top))
    entries = {n: h for axes in grid.flat for h, n in zip(*axes.get_legend_handles_labels())}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=7, frameon=False)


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
                draw_estimate(axes, trace, estimate, method)
                axes.set_title(f"{method}\n{words.measures(trace, estimate).split(':')[0]}")
    return figure


def draw_estimate(axes: Any, trace: Trace, estimate: Estimate, label: str) -> None:
    if not estimate.sweeps:
        return
    time_ms, line = trace.time_ms, "-" if estimate.present else ":"
    axes.plot(time_ms, estimate.waveform_uv, line, color="C0", label=label, zorder=3)
    axes.fill_between(time_ms, *estimate.band_uv, color="C0", alpha=0.2, lw=0, label="95% band")
    if estimate.artifact_until_ms > time_ms[0]:
        until_ms = estimate.artifact_until_ms
        axes.axvspan(
            time_ms[0], until_ms, fc="0.9", ec="0.7", hatch="//", lw=0, label="artifact", zorder=0
        )
    for peak in trace.peaks_of(estimate):
        if peak.found:
            place, name = (
                (peak.latency_ms, peak.amplitude_uv),
                peak.name + " (manual)" * peak.manual,
            )
            axes.plot(*place, "s" if peak.manual else "o", color="k", ms=3.5, zorder=4)
            axes.annotate(
                name, place, (6, 0), textcoords="offset points", va="center", weight="bold"
            )


def _draw_trace(axes: Any, recording: Recording, summary: Summary, at: int) -> float:
    """Returns the height that the replicates need."""
    trace, reading, baseline = summary.traces[at], summary.readings[at], summary.baselines[at]
    halves = replicates(recording, at, reading.estimate)
    for half, name, colour in zip(halves, ("odd sweeps", "even sweeps"), ("C1", "C2")):
        axes.plot(trace.time_ms, half, color=colour, lw=0.6, alpha=0.7, label=name)
    if np.isfinite(average := reading.estimate.levelled_average_uv).all():
        axes.plot(trace.time_ms, average, color="k", lw=0.6, label="plain average")
    if baseline.sweeps:
        axes.plot(trace.time_ms, baseline.waveform_uv, "--", color="0.3", lw=0.9, label="baseline")
    draw_estimate(axes, trace, reading.estimate, "final estimate")
    said = words.no_peaks(trace, reading.estimate)
    said += " (last valid, then no data)" * (reading.state == "no data")
    title = f"{trace.name}, {trace.level}" + f": {said}" * bool(said)
    axes.set_title(textwrap.fill(words.printable(title), 70), loc="left", size=9)
    axes.set_ylabel("µV")
    return 1.3 * float(np.quantile(np.abs(halves), 0.95)) if halves else 0.0
