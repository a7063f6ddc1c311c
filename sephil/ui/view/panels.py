"""What the page shows of one moment: the banners, and each trace's panel."""

import math
from typing import Any

import numpy as np

from sephil.core.records import Floats
from sephil.results.estimate import Estimate, Trace
from sephil.results.summary import Summary
from sephil.storage.case import Case
from sephil.ui import words
from sephil.ui.grid import columns_of, scales_uv

Json = dict[str, Any]


def curve(values: Floats) -> list[float]:
    """NaN and infinity become null in JSON."""
    return np.round(values, 4).tolist()


def layout(case: Case) -> Json:
    """What never changes."""
    settings = case.settings
    return {
        "file": case.path.name,
        "subject": case.session.subject,
        "columns": [column._asdict() for column in columns_of(case.traces)],
        "traces": [
            {"name": each.name, "channel": each.channel, "level": each.level}
            | {"time_ms": curve(each.time_ms)}
            for each in case.traces
        ],
        "limits": [-settings.amplitude_limit_percent, settings.latency_limit_percent],
    }


def alarms(summary: Summary) -> list[str]:
    """Also those that "no data" covers, and a fault that nobody has acknowledged."""
    lines = [
        f"ALARM {trace.name}: {now.detail}" + " (acknowledged)" * _is_acknowledged(summary, trace)
        for trace, now in zip(summary.traces, summary.readings)
        if now.alarm_stands
    ]
    last = next((e for e in reversed(summary.events) if e.kind in ("fault", "acknowledge")), None)
    return lines + ([f"FAULT: {last.text}"] if last and last.kind == "fault" else [])


def _is_acknowledged(summary: Summary, trace: Trace) -> bool:
    own = "alarm", trace.site, trace.channel
    latest = (
        e.kind
        for e in reversed(summary.events)
        if own == (e.kind, e.site, e.channel) or e.kind == "acknowledge"
    )
    return next(latest, "") == "acknowledge"


def cautions(summary: Summary) -> list[str]:
    lines, blind = [], dict[str, list[str]]()
    for at, (trace, now) in enumerate(zip(summary.traces, summary.readings)):
        if now.below_first:
            lines.append(f"AGAINST THE FIRST BASELINE: {trace.name} {summary.against_first(at)}")
        if now.state == "no data":
            blind.setdefault(now.detail, []).append(trace.name)
    for why, names in blind.items():
        which = "every trace" if len(names) == len(summary.traces) > 1 else ", ".join(names)
        lines.append(f"NO DATA ({why}): {which}")
    return lines


def panels(summary: Summary) -> list[Json]:
    return [_panel(summary, at, top_uv) for at, top_uv in enumerate(scales_uv(summary))]


def _panel(summary: Summary, at: int, top_uv: float) -> Json:
    trace, reading = summary.traces[at], summary.readings[at]
    estimate, is_current = reading.estimate, reading.state != "no data"
    said = words.finding(trace, reading) if is_current else words.staleness(reading)
    return {
        "state": reading.shown_state,
        "outlook": words.outlook(reading, is_brief=True),
        "alarm": reading.alarm_stands,
        "said": said,
        "detail": reading.detail,
        "sweeps": estimate.sweeps,
        "top_uv": top_uv,
        "time_s": float(reading.time_s),
        "solid": is_current and bool(estimate.present or summary.baselines[at].sweeps),
        "wave": curve(estimate.waveform_uv) if estimate.sweeps else [],
        "band": [curve(edge) for edge in estimate.band_uv if np.isfinite(edge).all()],
        "average": curve(estimate.aligned_average_uv)
        if np.isfinite(estimate.average_uv).all()
        else [],
        "artifact_until_ms": float(estimate.artifact_until_ms),
        "peaks": _peaks(trace, estimate) if is_current and estimate.sweeps else [],
        "baseline": _baseline(summary, at),
    }


def _baseline(summary: Summary, at: int) -> Json | None:
    if not (in_force := summary.baseline_in_force(at)):
        return None
    trace, (number, baseline) = summary.traces[at], in_force
    when = words.moment(summary.stream, baseline.time_s)
    return {
        "time_s": baseline.time_s,
        "said": f"baseline {number}: {words.measures(trace, baseline.estimate)}, at {when}",
        "wave": curve(baseline.estimate.waveform_uv),
        "peaks": _peaks(trace, baseline.estimate),
    }


def _peaks(trace: Trace, estimate: Estimate) -> list[Json]:
    return [
        {"name": peak.name, "manual": peak.manual}
        | {"ms": float(peak.latency_ms) if peak.found else math.nan, "uv": float(peak.amplitude_uv)}
        for peak in trace.peaks_of(estimate)
    ]
