"""What the page shows of one moment: the banners, and each trace's panel and course."""

import math
import shlex
from typing import Any

import numpy as np

from sephil.core.records import Floats, Stream
from sephil.results.changes import Change
from sephil.results.estimate import Estimate, Trace
from sephil.results.moment import Moment
from sephil.results.records import Reading
from sephil.storage.case import Case
from sephil.ui import words
from sephil.ui.banners import banners
from sephil.ui.grid import columns_of, scales_uv, time_ticks_s

Json = dict[str, Any]
POINTS, WATERFALL_ROWS = 1024, 28
SHADED = "uncertain", "warning", "alarm", "no data"


def curve(values: Floats) -> list[float]:
    """NaN and infinity become null in JSON."""
    return np.round(values, 4).tolist()


def layout(case: Case) -> Json:
    """What never changes."""
    settings = case.settings
    return {
        "file": case.path.name,
        "again": shlex.join(["sephil", "view", str(case.path)]),
        "subject": case.session.subject,
        "columns": [column._asdict() for column in columns_of(case.traces)],
        "traces": [
            {"name": each.name, "channel": each.channel, "level": each.level}
            | {"time_ms": curve(each.time_ms)}
            for each in case.traces
        ],
        "limits": [-settings.amplitude_limit_percent, settings.latency_limit_percent],
    }


def banners_of(moment: Moment) -> list[Json]:
    return [{"urgent": each.kind == "urgent", "line": str(each)} for each in banners(moment)]


def course(case: Case, at: int) -> Json:
    """One trace over the whole case, at a size that does not grow."""
    length_s, firsts = case.duration_s, case.baselines(at, case.samples)[:1]
    points = case.trend(at).points(0, length_s, POINTS)
    return {
        "length_s": length_s,
        "ticks": [(each, words.moment(case.stream, each)) for each in time_ticks_s(length_s)],
        "time_s": curve(points.time_s),
        "changes": curve(points.percents),
        "spans": {state: points.spans(state) for state in SHADED},
        "baseline": curve(firsts[0].estimate.waveform_uv) if firsts else None,
        "waterfall": [
            {"time_s": each.time_s, "state": each.state, "present": each.estimate.present}
            | {"wave": curve(each.estimate.waveform_uv)}
            for each in case.waterfall(at, WATERFALL_ROWS)
            if each.estimate.sweeps and each.state != "no data"
        ],
    }


def readout(stream: Stream, reading: Reading, time_s: float) -> Json:
    """What a panel and the trends both say."""
    is_current = reading.state != "no data"
    change = Change.of(reading) if is_current else Change()
    return {
        "when": words.moment(stream, reading.time_s if is_current else time_s),
        "state": reading.shown_state,
        "alarm": reading.alarm_stands,
        "changes": [change.amplitude_text, change.latency_text],
    }


def panels(summary: Moment) -> list[Json]:
    return [_panel(summary, at, top_uv) for at, top_uv in enumerate(scales_uv(summary))]


def _panel(summary: Moment, at: int, top_uv: float) -> Json:
    trace, reading = summary.traces[at], summary.readings[at]
    estimate, is_current = reading.estimate, reading.state != "no data"
    said = words.finding(trace, reading) if is_current else words.staleness(reading)
    return readout(summary.stream, reading, summary.time_s) | {
        "outlook": words.outlook(reading),
        "by_hand": words.by_hand(summary, at),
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


def _baseline(summary: Moment, at: int) -> Json | None:
    if not (in_force := summary.baseline_in_force(at)):
        return None
    trace, baseline = summary.traces[at], in_force[1]
    return {
        "time_s": baseline.time_s,
        "said": words.baseline(summary, at),
        "wave": curve(baseline.estimate.waveform_uv),
        "peaks": _peaks(trace, baseline.estimate),
    }


def _peaks(trace: Trace, estimate: Estimate) -> list[Json]:
    return [
        {"name": peak.name, "manual": peak.manual}
        | {"ms": float(peak.latency_ms) if peak.found else math.nan, "uv": float(peak.amplitude_uv)}
        for peak in trace.peaks_of(estimate)
    ]
