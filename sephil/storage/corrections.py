"""Peaks that a person has moved. They are kept beside the recording, which is never changed."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from sephil.core.changes import between
from sephil.core.errors import InputError
from sephil.core.nerves import UNNAMED
from sephil.core.records import Estimate, Peak, Trace
from sephil.core.summary import Summary
from sephil.intake.textfile import read_text
from sephil.storage.recording import Recording


@dataclass(frozen=True)
class Correction:
    """Of a trace's final estimate. A latency of None says that the peak is not there."""

    site: str
    channel: str
    peak: str
    latency_ms: float | None


@dataclass(frozen=True)
class Stored:
    created: str  # the recording's, so that another of the same name does not take them over
    corrections: list[Correction]


def path_of(recording: Recording) -> Path:
    return recording.path.with_suffix(".corrections.json")


def load(recording: Recording) -> list[Correction]:
    if not (path := path_of(recording)).exists():
        return []
    try:
        stored = msgspec.json.decode(read_text(path), type=Stored)
    except msgspec.MsgspecError as error:
        raise InputError(
            f"Cannot read the corrections {path}: {error}. Mend or remove it."
        ) from None
    if stored.created != recording.created:
        raise InputError(f"{path} belongs to another recording. Move it away.")
    for each in stored.corrections:
        if not any(_fits(each, trace) for trace in recording.traces):
            raise InputError(
                f"{path} has a {each.peak} of {each.site} {each.channel} that does not fit the "
                "recording's traces and windows. Mend or remove it."
            )
    return stored.corrections


def save(recording: Recording, corrections: list[Correction]) -> None:
    content = msgspec.json.encode(asdict(Stored(recording.created, corrections)))
    draft = path_of(recording).with_suffix(".draft")
    draft.write_bytes(msgspec.json.format(content) + b"\n")
    draft.replace(path_of(recording))


def corrected_summary(recording: Recording) -> Summary:
    summary = recording.summary()
    apply(summary, load(recording))
    return summary


def apply(summary: Summary, corrections: list[Correction]) -> None:
    for at, trace in enumerate(summary.traces):
        if own := [each for each in corrections if _fits(each, trace)]:
            reading, baseline = summary.readings[at], summary.baselines[at]
            estimate = _corrected(trace, reading.estimate, own)
            reading = replace(reading, estimate=estimate)
            if reading.state != "no data":
                change = between(baseline, estimate)
                reading = replace(
                    reading,
                    amplitude_change=change.amplitude,
                    latency_change=change.latency,
                    amplitude_change_error=change.amplitude_error,
                    latency_change_error=change.latency_error,
                )
            summary.readings[at] = reading


def _fits(correction: Correction, trace: Trace) -> bool:
    latency_ms, named = correction.latency_ms, (correction.site, correction.channel)
    inside = latency_ms is None or trace.time_ms[0] <= latency_ms <= trace.time_ms[-1]
    return named == (trace.site, trace.channel) and correction.peak in trace.named_peaks and inside


def _corrected(trace: Trace, estimate: Estimate, corrections: list[Correction]) -> Estimate:
    def value_at(latency_ms: float) -> float:
        return float(np.interp(latency_ms, trace.time_ms, estimate.waveform_uv))

    peaks = {peak.name: peak for peak in trace.peaks_of(estimate)}
    for each in corrections:
        at_ms = math.nan if each.latency_ms is None else each.latency_ms
        peaks[each.peak] = Peak(each.peak, at_ms, math.nan, value_at(at_ms), math.nan, manual=True)
    first, second = (peaks.get(name, Peak(UNNAMED)) for name in trace.peak_names)
    second_ms = second.latency_ms if second.manual else estimate.second_peak_ms
    return replace(
        estimate,
        latency_ms=first.latency_ms,
        latency_error_ms=first.latency_error_ms,
        amplitude_uv=abs(first.amplitude_uv - value_at(second_ms)),
        amplitude_error_uv=math.nan,
        second_peak_ms=second_ms,
        peaks=tuple(peaks.values()),
    )
