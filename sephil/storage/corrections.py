"""Peaks that a person has moved. They are kept beside the recording, which is never changed."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from sephil.core.changes import Change, between, with_change
from sephil.core.errors import InputError
from sephil.core.nerves import UNNAMED
from sephil.core.records import Estimate, Peak, Trace
from sephil.core.summary import Summary
from sephil.intake.textfile import read_text
from sephil.storage.recording import Recording


@dataclass(frozen=True)
class Correction:
    """A latency of None says that the peak is not there.

    `time_s` is that of a stored estimate, or of a baseline. None means the final estimate.
    """

    site: str
    channel: str
    peak: str
    latency_ms: float | None
    time_s: float | None = None
    baseline: bool = False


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


def correct(recording: Recording, correction: Correction, is_manual: bool) -> None:
    """Save it in place of any other of that peak. Without `is_manual`, only take that one away."""
    if not any(_fits(correction, trace) for trace in recording.traces):
        raise InputError("That peak does not fit the recording's traces and windows.")
    place = replace(correction, latency_ms=None)
    others = [each for each in load(recording) if replace(each, latency_ms=None) != place]
    try:
        save(recording, others + [correction] * is_manual)
    except OSError as error:
        raise InputError(
            f"Not saved: {error.strerror}. Copy the recording to a writable folder."
        ) from None


def corrected_summary(recording: Recording) -> Summary:
    summary = recording.summary()
    apply(summary, load(recording))
    return summary


def summary_at(recording: Recording, sample: int) -> Summary:
    """The corrected results as they stood then."""
    summary = Summary(recording.stream, recording.traces, recording.onsets)
    summary.add(recording.records(sample, sample))
    apply(summary, load(recording), is_final=sample >= recording.samples)
    return summary


def apply(summary: Summary, corrections: list[Correction], is_final: bool = True) -> None:
    """The changes from the baseline follow the corrected peaks. States and alarms stay."""
    for at, trace in enumerate(summary.traces):
        own, reading = [each for each in corrections if _fits(each, trace)], summary.readings[at]
        if of_baselines := [each for each in own if each.baseline]:
            _correct_baselines(summary, at, of_baselines)
        times_s = (reading.time_s, None) if is_final else (reading.time_s,)
        if of_reading := [each for each in own if not each.baseline and each.time_s in times_s]:
            reading = replace(reading, estimate=_corrected(trace, reading.estimate, of_reading))
        baseline, estimate = summary.baselines[at], reading.estimate
        # A lost response has no peaks to hold against a corrected baseline, and keeps its figure.
        is_remeasured = of_reading or (baseline.has_manual_peak and estimate.amplitude_uv > 0)
        is_remeasured = is_remeasured and reading.state != "no data"
        change = between(baseline, estimate) if is_remeasured else Change.of(reading)
        summary.readings[at] = with_change(reading, baseline, change) if own else reading


def _correct_baselines(summary: Summary, at: int, corrections: list[Correction]) -> None:
    """How far a later baseline was from the first is then taken from their peaks too."""
    for number, baseline in enumerate(summary.all_baselines):
        if baseline.trace == at:
            own = [each for each in corrections if each.time_s == baseline.time_s]
            estimate = _corrected(summary.traces[at], baseline.estimate, own)
            summary.all_baselines[number] = replace(
                baseline, estimate=estimate, from_first=Change()
            )
    if in_force := summary.baseline_in_force(at):
        summary.baselines[at] = in_force[1].estimate


def _fits(correction: Correction, trace: Trace) -> bool:
    latency_ms, named = correction.latency_ms, (correction.site, correction.channel)
    inside = latency_ms is None or trace.time_ms[0] <= latency_ms <= trace.time_ms[-1]
    return named == (trace.site, trace.channel) and correction.peak in trace.named_peaks and inside


def _corrected(trace: Trace, estimate: Estimate, corrections: list[Correction]) -> Estimate:
    def value_at(latency_ms: float) -> float:
        return float(np.interp(latency_ms, trace.time_ms, estimate.waveform_uv))

    if not corrections:
        return estimate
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
