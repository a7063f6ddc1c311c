"""The report's figures of the whole run: each trace's course, and the signal's quality."""

from typing import Any

import numpy as np
from matplotlib.patches import Patch

from sephil.results.records import OLD_S
from sephil.results.summary import Summary
from sephil.storage.case import Case
from sephil.storage.spells import Spell
from sephil.ui import words
from sephil.ui.grid import time_ticks_s
from sephil.ui.report.style import COLOURS

STRIPS = {
    "acquiring": ("0.6", ".."),
    "ok": ("#8fc7a3", ""),
    "uncertain": ("#e8cf6a", "\\\\"),
    "warning": ("orange", "||"),
    "no data": ("purple", "//"),
    "alarm": ("red", ""),
}
POINTS = 1500
WATERFALL_LINES = 24
MARKED = ("note", "gap", "fault", "current")
MOST_MARKS = 500
MARK_SPACING = 0.035  # of the axis; events closer than this share one label


def draw_course(case: Case, summary: Summary, at: int, negative_up: bool, figure: Any) -> None:
    axes = figure.subplot_mosaic(
        [["amplitude", "fall"], ["latency", "fall"]], width_ratios=(2.2, 1)
    )
    _waterfall(axes["fall"], case, at, -1 if negative_up else 1)
    points = case.trend(at).points(0, case.duration_s, POINTS)
    settings = case.settings
    limits = -settings.amplitude_limit_percent, settings.latency_limit_percent
    for name, percents, limit in zip(("amplitude", "latency"), points.percents, limits):
        own = axes[name]
        own.plot(points.time_s, percents, color="C0", lw=1)
        own.axhline(limit, color="red", ls="--", lw=0.8)
        own.axhline(0, color="0.7", lw=0.5)
        for state in ("uncertain", "warning", "alarm", "no data"):
            style = {"color": STRIPS[state][0], "alpha": 0.2, "lw": 0, "label": state}
            own.broken_barh(
                points.spans(state), (0, 1), transform=own.get_xaxis_transform(), **style
            )
        own.set_ylabel(f"{name}, %")
        _time_axis(own, case, labelled=name == "latency")
    axes["latency"].legend(ncols=4, frameon=False, loc="upper left")
    _mark_events(axes["amplitude"], summary, at, case.duration_s)


def draw_states(case: Case, spells: dict[int, list[Spell]], figure: Any) -> None:
    """A strip for each trace. The hatching tells the states apart in print, too."""
    axes = figure.subplots()
    for state, (colour, hatch) in STRIPS.items():
        for row, own in enumerate(spells.values()):
            spans = [(s.start_s, s.stop_s - s.start_s) for s in own if s.state == state]
            axes.broken_barh(spans, (row - 0.4, 0.8), fc=colour, ec=colour, lw=0.6)
            axes.broken_barh(spans, (row - 0.4, 0.8), fc="none", ec="w", lw=0, hatch=hatch)
    names = [words.printable(case.traces[at].name) for at in spells]
    axes.set_yticks(range(len(spells)), names)
    axes.set_ylim(len(spells) - 0.5, -0.5)
    _time_axis(axes, case, labelled=True)
    axes.set_xlabel("")
    keys = [Patch(fc=c, ec="w", lw=0, hatch=h, label=state) for state, (c, h) in STRIPS.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)


def draw_quality(case: Case, figure: Any) -> None:
    names = {"noise_uv": "noise, µV", "mains_uv": "mains, µV", "clipped": "share clipped"}
    rows = case.table("quality")
    grid = figure.subplots(3)
    starts = np.arange(0, len(rows), max(len(rows) // POINTS, 1))
    times_s = case.times_of(rows[starts])
    breaks = 1 + np.flatnonzero(np.diff(times_s) > OLD_S * max(len(rows) // POINTS, 1))
    for axes, (name, label) in zip(grid, names.items()):
        worst = np.maximum.reduceat(rows[name], starts) if len(rows) else rows[name]
        series = (np.insert(each, breaks, np.nan, axis=0) for each in (times_s, worst))
        lines = axes.plot(*series, lw=0.9)
        axes.set(ylabel=label, ylim=(0, None))
        _time_axis(axes, case, labelled=axes is grid[-1])
    shown = lines[:12], case.analysed[:12]
    grid[0].legend(*shown, ncols=6, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))


def _time_axis(axes: Any, case: Case, labelled: bool) -> None:
    ticks_s = time_ticks_s(case.duration_s)
    axes.set_xticks(ticks_s, [words.moment(case.stream, tick_s) for tick_s in ticks_s])
    axes.set(xlim=(0, case.duration_s), xlabel="time" if labelled else "")
    axes.tick_params(labelbottom=labelled)


def _waterfall(axes: Any, case: Case, at: int, sign: int) -> None:
    readings = case.waterfall(at, WATERFALL_LINES)
    time_ms = case.traces[at].time_ms
    sizes = [
        np.ptp(reading.estimate.waveform_uv) for reading in readings if reading.estimate.present
    ]
    step = 0.55 * (np.median(sizes) if sizes else 1.0) or 1.0
    for number, reading in enumerate(readings):
        estimate = reading.estimate
        colour = COLOURS[reading.state]
        level = -number * step
        if reading.state == "no data":
            axes.text(time_ms.mean(), level, "no data", color=colour, va="center", size=7)
        elif estimate.sweeps:
            line = "-" if estimate.present else ":"
            axes.plot(time_ms, level + sign * estimate.waveform_uv, line, color=colour, lw=0.9)
    times = [words.moment(case.stream, max(reading.time_s, 0)) for reading in readings]
    axes.set_yticks(-step * np.arange(len(times))[::2], times[::2])
    axes.set(xlabel="ms", title=f"{step:.2g} µV between lines")
    axes.set_ylim(-step * (len(times) + 1), 2 * step)


def _mark_events(axes: Any, summary: Summary, at: int, length_s: float) -> None:
    """Each by its number in the table of events, so that no text covers another."""
    trace = summary.traces[at]
    groups = list[tuple[float, list[int]]]()
    marked = [
        (event.time_s, number, event.kind)
        for number, event in enumerate(summary.events, 1)
        if event.kind in MARKED
        or (
            event.kind in ("alarm", "baseline")
            and (event.site, event.channel) == (trace.site, trace.channel)
        )
    ]
    for time_s, number, kind in sorted(marked)[:MOST_MARKS]:
        axes.axvline(time_s, color=COLOURS.get(kind, "0.3"), lw=0.8)
        if not groups or time_s - groups[-1][0] > MARK_SPACING * length_s:
            groups.append((time_s, []))
        groups[-1][1].append(number)
    for time_s, numbers in groups:
        label = f"{numbers[0]}" + ("+" if len(numbers) > 1 else "")
        axes.text(time_s, 1.02, label, ha="center", size=7, transform=axes.get_xaxis_transform())
