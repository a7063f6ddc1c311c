"""The report's tables, as plain text in rows."""

import math
from dataclasses import asdict
from typing import Any, NamedTuple

from sephil.core.settings import Settings, Site
from sephil.results.estimate import Estimate, Trace
from sephil.results.groups import BLOCK, name_of
from sephil.results.intervals import agreement, intervals, side_differences
from sephil.results.summary import Summary
from sephil.storage.case import Case
from sephil.sync.montage import Derivation, Montage
from sephil.ui import words
from sephil.ui.grid import Column, columns_of

SHOWN_BY_TRACE = (
    "primary",
    "reference",
    "levels",
    "sites",
    "nerve",
    "window_ms",
    "peak_ms",
    "peaks",
    "pathway",
    "strip",
    "normal_limits",
    "inverted",
    "trigger",
)

UNITS = {
    "height_cm": ("height", "cm"),
    "age_years": ("age", "years"),
    "limb_temperature_c": ("limb temperature", "°C"),
}
MOST_CURRENTS = 6  # that are listed
TOLD_IN_A_STUDY = ("notice", "note", "fault")


class Table(NamedTuple):
    title: str
    headings: tuple[str, ...]
    rows: list[tuple[Any, ...]]
    empty: str = "None."  # what is said if there are no rows


def session(case: Case, summary: Summary) -> Table:
    stream = case.stream
    last = case.stimulator_at(case.samples)
    currents = (f"{ma:g} mA from {words.moment(stream, at_s)}" for at_s, ma in case.currents())
    planned = "set on the stimulator" if math.isnan(last.current_ma) else f"{last.current_ma:g} mA"
    driver = case.devices.get("stimulator", {}).get("driver", "external")
    driver = "simulated" if stream.source == "sim" and driver == "external" else driver
    pulses = "width set on it" if math.isnan(last.width_ms) else f"{last.width_ms:g} ms"
    cut = "" if case.ended else "; still being written, or cut off"
    unit = " (minutes and seconds)" if case.duration_s < 3600 else ""
    rows = [
        *_subject(case),
        ("started", stream.started[:19].replace("T", " ") or "not known"),
        ("length", f"{words.clock(case.duration_s)}{unit}{cut}"),
        *([("parts", ", ".join(path.name for path in case.paths))] if len(case.paths) > 1 else []),
        *(("traces", _monitored(summary, each)) for each in columns_of(summary.traces)),
        ("source", f"{stream.source} at {stream.rate_hz:g} Hz"),
        ("stimulator", f"{driver}; {pulses}; {case.settings.stimulus_hz:g} Hz at each site"),
        ("current", "; ".join(currents) or planned),
        ("onsets from", summary.onsets or "not stored"),
        ("sweeps", words.accounting(summary)),
    ]
    return Table("Summary", (), list(rows))


def study(case: Case, summary: Summary) -> Table:
    """What a reader needs to repeat it, in few lines."""
    stream = case.stream
    chosen = case.settings
    given_ma = sorted({ma for _, ma in case.currents()})
    currents = ", ".join(f"{ma:g}" for ma in given_ma)
    if len(given_ma) > MOST_CURRENTS:
        currents = f"{given_ma[0]:g} to {given_ma[-1]:g}"
    stimuli = (
        (f"{chosen.stimulus_hz:g} Hz" if not stream.sweep_ms else ""),
        currents and f"{currents} mA",
    )
    bands = dict.fromkeys(_band(chosen, each) for _, each in _derivations(case)[1])
    told = "; ".join(f"{name} {value}" for name, value in _subject(case))
    rows = [
        ("session", told),
        ("source", f"{stream.source} at {stream.rate_hz:g} Hz. {stream.started[:10]}"),
        ("stimuli", "; ".join(filter(None, (*stimuli, f"onsets from {summary.onsets}")))),
        ("analysis", f"method {chosen.method}; band in Hz: {', '.join(bands)}"),
        ("sweeps", words.accounting(summary)),
        *((event.kind, event.text) for event in summary.events if event.kind in TOLD_IN_A_STUDY),
    ]
    return Table("Summary", (), [row for row in rows if row[1]])


def _subject(case: Case) -> list[tuple[str, str]]:
    return [
        (UNITS[key][0], f"{value:g} {UNITS[key][1]}") if key in UNITS else (key, str(value))
        for key, value in case.session.given().items()
    ]


def reversals(summary: Summary) -> list[Table]:
    rows = [
        (phase_reversal.site, phase_reversal.text) for phase_reversal in summary.phase_reversals
    ]
    return [Table("Phase reversal", (), list(rows))] if rows else []


def findings(summary: Summary) -> list[Table]:
    """Those that only some studies have."""
    every = {at: summary.groups_of(at) for at in range(len(summary.traces))}
    paired = {at: own for at, own in every.items() if len(own) == 2 and own[0].by == BLOCK}
    groups = [
        (
            summary.traces[each.trace].name,
            name_of(each),
            each.estimate.sweeps,
            words.gain(each),
            words.measures(summary.traces[each.trace], each.estimate).split(":")[0],
        )
        for at, own in every.items()
        for each in (own if summary.has_groups(at) and at not in paired else ())
    ]
    replications = [
        (
            summary.traces[at].name,
            *(_replication(summary.traces[at], each.estimate) for each in own),
            ", ".join(str(each.estimate.sweeps) for each in own),
            agreement(*(each.estimate for each in own)),
        )
        for at, own in paired.items()
    ]
    pairs = [
        words.pair(summary.traces[pair_ratio.trace], pair_ratio)
        for pair_ratio in summary.pair_ratios
    ]
    tables = [
        Table("Against the laboratory's normal limits", (), list(map(words.mark, summary.marks))),
        *reversals(summary),
        Table("Replications", ("trace", "first", "second", "sweeps", ""), list(replications)),
        Table("Pairs", (), list(pairs)),
        Table("Groups", ("trace", "group", "sweeps", "gain", "response"), list(groups)),
    ]
    return [table for table in tables if table.rows]


def _replication(trace: Trace, estimate: Estimate) -> str:
    why = words.no_peaks(trace, estimate).split(":")[0]
    return why or f"{trace.peak_names[0]} {words.latency(estimate)}, {words.amplitude(estimate)}"


def peaks(summary: Summary) -> Table:
    rows = []
    for trace, reading in zip(summary.traces, summary.readings):
        for at, peak in enumerate(trace.peaks_of(reading.estimate)):
            measured = (words.latency(peak), words.amplitude(peak)) if peak.found else ("–", "–")
            size = reading.estimate.amplitude_uv
            whole = words.amplitude(reading.estimate) if not at and size > 0 else ""
            remark = "manual" if peak.manual else "" if peak.found else "not found"
            remark = remark if at or peak.manual else words.no_peaks(trace, reading.estimate)
            rows.append(
                (trace.site, trace.level, trace.channel, peak.name, *measured, whole, remark)
            )
    headings = (
        "site",
        "level",
        "channel",
        "peak",
        "latency",
        "from zero",
        "peak to peak",
        "remark",
    )
    return Table("Peaks of the final estimate", headings, rows)


def corrections(case: Case) -> list[Table]:
    rows = [(words.correction(correction, case.stream),) for correction in case.edits().corrections]
    return [Table("Peaks that were corrected by hand", (), list(rows))] if rows else []


def between_peaks(summary: Summary) -> list[Table]:
    between = intervals(summary.results)
    sides = side_differences(summary.results)
    named = {each.name for each in between}
    cells = {(each.site, each.name): words.interval(each) for each in between + sides}
    sites = list(dict.fromkeys(e.site for e in between + sides if e.name in named))
    rows = [
        (n, *(cells.get((s, n), "") for s in sites)) for n in dict.fromkeys(e.name for e in between)
    ]
    peaks = list(dict.fromkeys(side.name for side in sides if side.name not in named))
    pairs = dict.fromkeys(side.site for side in sides)
    across = [(pair, *(cells.get((pair, name), "") for name in peaks)) for pair in pairs]
    tables = [
        Table("Intervals", ("", *sites), rows),
        Table("Left less right", ("", *peaks), across),
    ]
    return [table for table in tables if table.rows]


def states(summary: Summary) -> Table:
    rows = []
    for at in (at for each in columns_of(summary.traces) for at in each.traces):
        trace = summary.traces[at]
        now = summary.readings[at]
        is_blind = now.state == "no data"
        parts = (
            now.shown_state,
            now.detail.removeprefix("uncertain: "),
            words.staleness(now) if is_blind else "",
        )
        state = ", ".join(filter(None, parts))
        if now.alarm_stands and is_blind:
            state += "; the alarm stands"
        closing = "; ".join(filter(None, (words.finding(trace, now), words.by_hand(summary, at))))
        rows.append(
            (trace.name, words.baseline(summary, at) or "none, so not monitored", closing, state)
        )
    return Table("Closing values", ("trace", "against", "at the close", "final state"), list(rows))


def baselines(summary: Summary) -> Table:
    rows = [
        (
            trace.name,
            number,
            words.moment(summary.stream, each.time_s),
            words.measures(trace, each.estimate),
            each.estimate.sweeps,
        )
        for at, trace in enumerate(summary.traces)
        for number, each in enumerate(summary.baselines_of(at), 1)
    ]
    return Table("Baselines", ("trace", "number", "time", "response", "sweeps"), list(rows))


def events(summary: Summary) -> Table:
    rows = [
        (
            number,
            words.moment(summary.stream, each.time_s),
            each.kind,
            f"{each.site} {each.channel}",
            each.text,
        )
        for number, each in enumerate(summary.events, 1)
    ]
    return Table("Events", ("", "time", "kind", "trace", "text"), list(rows))


def settings(case: Case) -> list[Table]:
    """As they were resolved, with every default filled in."""
    chosen = case.settings
    (montage, derivations) = _derivations(case)
    rows = []
    for trace, (site, each) in zip(case.traces, derivations):
        response = each.response
        band = _band(chosen, each)
        spans = (f"{a:.4g} to {b:.4g}" for a, b in (trace.time_ms[[0, -1]], response.peak_ms))
        references = ", ".join(montage.labels[at] for at in each.references) or "none"
        sign = "negative" if response.polarity < 0 else "positive"
        rows.append(
            (trace.name, site.code or "any", chosen.nerve_of(site), *spans, sign, band, references)
        )
    headings = (
        "trace",
        "code",
        "nerve",
        "window, ms",
        "first peak, ms",
        "its sign",
        "band, Hz",
        "references",
    )
    rest = [
        (key, _plain(value)) for key, value in asdict(chosen).items() if key not in SHOWN_BY_TRACE
    ]
    return [
        Table("Settings of each trace", headings, rows),
        Table("Other settings", (), list(rest)),
    ]


def _derivations(case: Case) -> tuple[Montage, list[tuple[Site, Derivation]]]:
    montage = Montage(case.stream, case.settings)
    by_site = zip(case.settings.all_sites, montage.derivations)
    return montage, [(site, each) for site, own in by_site for each in own]


def _band(chosen: Settings, each: Derivation) -> str:
    return f"{chosen.low_hz:g} to {chosen.high_hz(each.response):g}" if chosen.band_hz else "off"


def _monitored(summary: Summary, column: Column) -> str:
    traces = (summary.traces[at] for at in column.traces)
    return f"{column.site}: " + ", ".join(f"{trace.channel} ({trace.level})" for trace in traces)


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "; ".join(f"{key} {each}" for key, each in value.items() if each is not None) or "none"
        )
    if isinstance(value, tuple):
        return " to ".join(map(_plain, value))
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:g}"
    return "automatic, or all" if value is None else str(value)
