"""What the page shows of one moment: the banners, and each trace's panel and course."""

import math
import shlex
from typing import Any

import numpy as np

from sephil.core.records import BAD, Floats, Stream
from sephil.results.changes import Change
from sephil.results.estimate import Estimate, Trace
from sephil.results.moment import Moment
from sephil.results.records import Reading
from sephil.storage.case import Case
from sephil.storage.recording import Recording
from sephil.ui import words
from sephil.ui.grid import columns_of, lead_means, scales_uv, time_ticks_s
from sephil.ui.words import banners

Json = dict[str, Any]
POINTS = 1024
WATERFALL_ROWS = 28
SHADED = "uncertain", "warning", "alarm", "no data"

LEAST_ELECTRODES = 8
MAP_SWEEPS = 200
PIXELS, EXTENT = 48, 1.25  # the nose and the ears lie at 1
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
MONTAGES = ("spherical_1005", "standard_1005")  # the second is for an older MNE
REACH = 0.45  # nothing is drawn further than this from an electrode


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
            {"name": trace.name, "channel": trace.channel, "level": trace.level}
            | {"time_ms": curve(trace.time_ms)}
            for trace in case.traces
        ],
        "limits": [-settings.amplitude_limit_percent, settings.latency_limit_percent],
    }


def banners_of(moment: Moment) -> list[Json]:
    return [{"urgent": banner.kind == "urgent", "line": str(banner)} for banner in banners(moment)]


def course(case: Case, at: int) -> Json:
    """One trace over the whole case, at a size that does not grow."""
    length_s = case.duration_s
    firsts = case.baselines(at, case.samples)[:1]
    points = case.trend(at).points(0, length_s, POINTS)
    return {
        "length_s": length_s,
        "ticks": [
            (time_tick_s, words.moment(case.stream, time_tick_s))
            for time_tick_s in time_ticks_s(length_s)
        ],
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
    trace = summary.traces[at]
    reading = summary.readings[at]
    estimate = reading.estimate
    is_current = reading.state != "no data"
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
    trace = summary.traces[at]
    baseline = in_force[1]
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


class Scalp:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._places = places_of(recording.stream)

    def layout(self) -> Json | None:
        """Each pixel is a weighted sum of the electrodes: a spline through them."""
        if not self._places:
            return None
        from scipy.interpolate import RBFInterpolator

        places = np.array(list(self._places.values()))
        axis = np.linspace(-EXTENT, EXTENT, PIXELS)
        pixels = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        weights = RBFInterpolator(
            places, np.eye(len(places)), smoothing=1e-4, degree=0, kernel="linear"
        )(pixels)
        is_near = np.linalg.norm(pixels[:, None] - places, axis=2).min(axis=1) < REACH
        is_inside = np.hypot(*pixels.T) <= max(np.hypot(*places.T).max(), 1) + 0.02
        return {
            "names": [self._recording.stream.labels[column] for column in self._places],
            "places": curve(places),
            "pixels": PIXELS,
            "extent": EXTENT,
            "weights": [
                curve(row) if shown else None for row, shown in zip(weights, is_near & is_inside)
            ],
        }

    def averages(self, at: int, sample: int, sweeps: int) -> Json:
        """Against the mean of the electrodes. One that has no usable sweep lies at that mean."""
        leads = list(self._places)
        count, means = lead_means(self._recording, at, sample, min(sweeps, MAP_SWEEPS), leads, 1)
        if not (usable := [own[0] for own in means if own]):
            return {"sweeps": 0, "waves": []}
        common = np.mean(usable, axis=0)
        waves = [(own[0] if own else common) - common for own in means]
        return {"sweeps": count, "waves": list(map(curve, waves))}


def places_of(stream: Stream) -> dict[int, Floats]:
    """For each column, its place as seen from above with the nose up. Empty if it is no cap."""
    names = {
        OLD_NAMES.get(name := each.label.lower().removeprefix("eeg").strip(" ."), name): column
        for column, each in enumerate(stream.channels)
        if each.kind == "signal" and each.group != BAD and each.uv_per_count
    }
    if sum(len(name) < 7 and "-" not in name for name in names) < LEAST_ELECTRODES:
        return {}  # without the time that MNE takes to load
    from mne.channels import get_builtin_montages, make_standard_montage

    montage = make_standard_montage(
        next(montage for montage in MONTAGES if montage in get_builtin_montages())
    )
    places = {}
    for label, (x, y, z) in montage.get_positions()["ch_pos"].items():
        if label.lower() in names:
            from_vertex = np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
            angle = np.arctan2(y, x)
            places[names[label.lower()]] = from_vertex * np.array([np.cos(angle), np.sin(angle)])
    return places if len(places) >= LEAST_ELECTRODES else {}
