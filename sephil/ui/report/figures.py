"""The report's figures, each drawn into a matplotlib figure or a part of one."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from sephil.core.errors import InputError
from sephil.core.records import Estimate, Trace
from sephil.core.summary import Summary
from sephil.storage.files import new_file
from sephil.storage.recording import Recording
from sephil.ui import words
from sephil.ui.report.series import STATES, spread_rows, thinned

WIDTH = 11
PICTURES = (".png", ".pdf", ".svg")
COLOURS = {"ok": "C0", "acquiring": "0.5", "warning": "orange", "alarm": "red", "no data": "purple"}
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
MOST_LABELS = 25
Section = tuple[str, float, Callable[[Any], None]]  # title, height in inches, what draws it


@contextmanager
def styled() -> Iterator[None]:
    with (
        matplotlib.rc_context(STYLE),
        warnings.catch_warnings(action="ignore"),
    ):  # of missing glyphs
        yield


def require_picture(path: Path) -> None:
    if path.suffix not in PICTURES:
        raise InputError(f"Cannot draw to '{path.name}'. End the name with {', '.join(PICTURES)}.")


def save(figure: Figure, path: Path) -> None:
    with styled(), new_file(path) as draft:
        figure.savefig(draft, dpi=min(100, 60_000 / figure.get_figheight()))


def sections(recording: Recording, summary: Summary) -> list[Section]:
    traces = [
        (trace.name, 7.0, partial(_trace, recording, summary, at))
        for at, trace in enumerate(summary.traces)
    ]
    return [*traces, ("Signal quality", 3.6, partial(_quality, recording))]


def comparison(summaries: dict[str, Summary]) -> Figure:
    traces = next(iter(summaries.values())).traces
    with styled():
        figure = Figure((14, 5 * len(traces)), layout="constrained")
        parts = figure.subfigures(len(traces), squeeze=False)[:, 0]
        for at, (trace, part) in enumerate(zip(traces, parts)):
            part.suptitle(f"{trace.name}: µV against ms, with 95% bands")
            grid = part.subplots(2, -(-len(summaries) // 2), sharex=True, sharey=True)
            for axes, (method, summary) in zip(grid.flat, summaries.items()):
                _wave(axes, trace, summary.readings[at].estimate, method, "C0")
                axes.set_title(f"{method}\n{words.measures(trace, summary.readings[at].estimate)}")
    return figure


def _wave(axes: Any, trace: Trace, estimate: Estimate, name: str, colour: str) -> None:
    if not estimate.sweeps:
        return
    label = f"{name}: {words.measures(trace, estimate)}"
    axes.plot(
        trace.time_ms,
        estimate.waveform_uv,
        "-" if estimate.present else ":",
        color=colour,
        label=label,
    )
    axes.fill_between(trace.time_ms, *estimate.band_uv, color=colour, alpha=0.2, linewidth=0)
    if not math.isnan(estimate.latency_ms):
        peaks = [estimate.latency_ms, estimate.second_peak_ms]
        axes.plot(
            peaks, np.interp(peaks, trace.time_ms, estimate.waveform_uv), "o", color=colour, ms=4
        )


def _trace(recording: Recording, summary: Summary, at: int, figure: Any) -> None:
    layout = [["wave", "fall"], ["amplitude", "amplitude"], ["latency", "latency"]]
    axes = figure.subplot_mosaic(layout, height_ratios=(2.2, 1, 1))
    trace, reading = summary.traces[at], summary.readings[at]
    stale = reading.state == "no data"
    _wave(axes["wave"], trace, summary.baselines[at], "baseline", "0.35")
    _wave(
        axes["wave"],
        trace,
        reading.estimate,
        "last valid" if stale else "final",
        "C4" if stale else "C0",
    )
    axes["wave"].set(xlabel="ms", ylabel="µV", title="Baseline and final estimate, with 95% bands")
    axes["wave"].legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.15))
    _waterfall(axes["fall"], recording, at)
    _trends(axes["amplitude"], axes["latency"], recording, summary, at)


def _waterfall(axes: Any, recording: Recording, at: int) -> None:
    rows = spread_rows(recording, f"traces/{at}/estimates", 22)
    sizes = [np.ptp(row["waveform_uv"]) for row in rows if row["present"]]
    step = 0.55 * (np.median(sizes) if sizes else 1.0) or 1.0
    for number, row in enumerate(rows):
        state, time_ms = row["state"].decode(), recording.traces[at].time_ms
        if state == "no data":
            axes.text(time_ms.mean(), -number * step, "no data", color=COLOURS[state], va="center")
        elif row["sweeps"]:
            line = "-" if row["present"] else ":"
            axes.plot(
                time_ms, row["waveform_uv"] - number * step, line, color=COLOURS[state], lw=0.9
            )
    times = [words.clock(max(row["sample"], 0) / recording.rate_hz) for row in rows]
    axes.set_yticks(-step * np.arange(len(rows))[::2], times[::2])
    axes.set(xlabel="ms", title=f"Waterfall ({step:.2g} µV between lines)")


def _trends(upper: Any, lower: Any, recording: Recording, summary: Summary, at: int) -> None:
    series = thinned(
        recording, f"traces/{at}/measures", ("amplitude_change", "latency_change", "state")
    )
    minutes, settings, trace = series["time_s"] / 60, recording.settings, summary.traces[at]
    limits = -settings.amplitude_limit_percent, settings.latency_limit_percent
    for axes, name, limit in zip((upper, lower), ("amplitude", "latency"), limits):
        axes.plot(minutes, 100 * series[f"{name}_change"], color="C0", lw=1)
        axes.axhline(limit, color="red", ls="--", lw=0.8)
        axes.axhline(0, color="0.7", lw=0.5)
        for state in ("warning", "alarm", "no data"):
            spans = [
                (x - minutes[0], 2 * minutes[0])
                for x in minutes[series["state"] == STATES.index(state)]
            ]
            axes.broken_barh(
                spans,
                (0, 1),
                transform=axes.get_xaxis_transform(),
                color=COLOURS[state],
                alpha=0.2,
                lw=0,
                label=state,
            )
        axes.set(
            ylabel=f"{name} change, %", xlim=(0, max(recording.samples, 1) / recording.rate_hz / 60)
        )
    lower.set_xlabel("minutes")
    lower.legend(ncols=3, frameon=False, loc="upper left")
    marked = [
        event
        for event in summary.events
        if event.kind in ("note", "gap", "fault")
        or (
            event.kind in ("alarm", "recovery", "baseline")
            and (event.site, event.channel) == (trace.site, trace.channel)
        )
    ]
    for event in marked[:500]:
        upper.axvline(event.time_s / 60, color=COLOURS.get(event.kind, "0.3"), lw=0.8)
        if len(marked) <= MOST_LABELS:
            label = words.printable(event.text)[:22] if event.kind == "note" else event.kind
            place = upper.get_xaxis_transform()
            upper.text(
                event.time_s / 60, 0.03, label, rotation=90, ha="right", size=7, transform=place
            )


def _quality(recording: Recording, figure: Any) -> None:
    names = {"noise_uv": "noise, µV", "mains_uv": "mains, µV", "clipped": "share clipped"}
    series = thinned(recording, "quality", tuple(names))
    grid = figure.subplots(3, sharex=True)
    for axes, (name, label) in zip(grid, names.items()):
        lines = axes.plot(series["time_s"] / 60, series[name], lw=0.9)
        axes.set(ylabel=label, ylim=(0, None))
    grid[-1].set_xlabel("minutes")
    grid[0].legend(
        lines[:10],
        recording.analysed[:10],
        ncols=5,
        frameon=False,
        loc="lower left",
        bbox_to_anchor=(0, 1),
    )
