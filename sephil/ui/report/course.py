"""The report's figures of the whole run: each trace's course, and the signal's quality."""

from typing import Any

import numpy as np
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MultipleLocator

from sephil.results.summary import Summary
from sephil.storage.case import Case
from sephil.storage.spells import Spell
from sephil.ui import words
from sephil.ui.report.series import STATES, spread_rows, thinned, tick_step_s
from sephil.ui.report.style import COLOURS

STRIPS = {
    "acquiring": ("0.6", ".."),
    "ok": ("#8fc7a3", ""),
    "uncertain": ("#e8cf6a", "\\\\"),
    "warning": ("orange", "||"),
    "no data": ("purple", "//"),
    "alarm": ("red", ""),
}
WATERFALL_LINES = 18
MARKED = ("note", "gap", "fault", "current")
MOST_MARKS = 500
MARK_SPACING = 0.035  # of the axis; events closer than this share one label


def draw_course(case: Case, summary: Summary, at: int, negative_up: bool, figure: Any) -> None:
    axes = figure.subplot_mosaic(
        [["amplitude", "fall"], ["latency", "fall"]], width_ratios=(2.2, 1)
    )
    _waterfall(axes["fall"], case, at, -1 if negative_up else 1)
    series = thinned(case, f"traces/{at}/measures", ("amplitude_change", "latency_change", "state"))
    time_s, settings = series["time_s"], case.settings
    limits = -settings.amplitude_limit_percent, settings.latency_limit_percent
    for name, limit in zip(("amplitude", "latency"), limits):
        own = axes[name]
        own.plot(time_s, 100 * series[f"{name}_change"], color="C0", lw=1)
        own.axhline(limit, color="red", ls="--", lw=0.8)
        own.axhline(0, color="0.7", lw=0.5)
        for state in ("warning", "alarm", "no data"):
            spans = [
                (x - time_s[0], 2 * time_s[0])
                for x in time_s[series["state"] == STATES.index(state)]
            ]
            style = {"color": COLOURS[state], "alpha": 0.2, "lw": 0, "label": state}
            own.broken_barh(spans, (0, 1), transform=own.get_xaxis_transform(), **style)
        own.set_ylabel(f"{name}, %")
        _time_axis(own, case, labelled=name == "latency")
    axes["latency"].legend(ncols=3, frameon=False, loc="upper left")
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
    series, grid = thinned(case, "quality", tuple(names)), figure.subplots(3)
    for axes, (name, label) in zip(grid, names.items()):
        lines = axes.plot(series["time_s"], series[name], lw=0.9)
        axes.set(ylabel=label, ylim=(0, None))
        _time_axis(axes, case, labelled=axes is grid[-1])
    shown = lines[:12], case.analysed[:12]
    grid[0].legend(*shown, ncols=6, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))


def _time_axis(axes: Any, case: Case, labelled: bool) -> None:
    length_s = case.duration_s
    axes.set(xlim=(0, length_s), xlabel="time" * labelled)
    axes.xaxis.set_major_locator(MultipleLocator(tick_step_s(length_s)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: words.moment(case.stream, max(x, 0))))
    axes.tick_params(labelbottom=labelled)


def _waterfall(axes: Any, case: Case, at: int, sign: int) -> None:
    rows, time_ms = (
        spread_rows(case, f"traces/{at}/estimates", WATERFALL_LINES),
        case.traces[at].time_ms,
    )
    sizes = [np.ptp(row["waveform_uv"]) for row in rows if row["present"]]
    step = 0.55 * (np.median(sizes) if sizes else 1.0) or 1.0
    for number, row in enumerate(rows):
        state = row["state"].decode()
        if state == "no data":
            axes.text(
                time_ms.mean(), -number * step, "no data", color=COLOURS[state], va="center", size=7
            )
        elif row["sweeps"]:
            wave, line = sign * row["waveform_uv"] - number * step, "-" if row["present"] else ":"
            axes.plot(time_ms, wave, line, color=COLOURS[state], lw=0.9)
    times = [words.moment(case.stream, max(each, 0)) for each in case.times_of(rows)]
    axes.set_yticks(-step * np.arange(len(rows))[::2], times[::2])
    axes.set(
        xlabel="ms", title=f"{step:.2g} µV between lines", ylim=(-step * (len(rows) + 1), 2 * step)
    )


def _mark_events(axes: Any, summary: Summary, at: int, length_s: float) -> None:
    """Each by its number in the table of events, so that no text covers another."""
    trace, groups = summary.traces[at], list[tuple[float, list[int]]]()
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
        label = f"{numbers[0]}" + "+" * (len(numbers) > 1)
        axes.text(time_s, 1.02, label, ha="center", size=7, transform=axes.get_xaxis_transform())
