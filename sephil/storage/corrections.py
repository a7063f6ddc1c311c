"""Peaks that a person has moved, and their interpretation of the case.

They are kept beside the recording, which is never changed.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from sephil.core.errors import InputError
from sephil.core.response import UNNAMED
from sephil.intake.textfile import read_text
from sephil.results.estimate import Estimate, Peak, Trace
from sephil.results.summary import Summary
from sephil.storage.files import OWNER_ONLY, draft_beside

LOCK_S = 10.0


class Correction(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A latency of None says that the peak is not there.

    `time_s` is that of a stored estimate, or of a baseline. None means the final estimate.
    """

    site: str
    channel: str
    peak: str
    latency_ms: float | None
    time_s: float | None = None
    baseline: bool = False

    @property
    def place(self) -> tuple[object, ...]:
        """A peak has one correction at most."""
        return self.site, self.channel, self.peak, self.time_s, self.baseline


class Stored(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    created: str  # the recording's, so that another of the same name does not take them over
    corrections: list[Correction]
    interpretation: str = ""


def path_of(recording: Path) -> Path:
    return recording.with_suffix(".corrections.json")


def load(recording: Path, created: str, traces: list[Trace]) -> Stored:
    if not (path := path_of(recording)).exists():
        return Stored(created, [])
    try:
        stored = msgspec.json.decode(read_text(path), type=Stored)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise InputError(
            f"Cannot read the corrections {path}: {error}. Mend or remove it."
        ) from None
    if stored.created != created:
        raise InputError(f"{path} belongs to another recording. Move it away.")
    for correction in stored.corrections:
        if not any(fits(correction, trace) for trace in traces):
            raise InputError(
                f"{path} has a {correction.peak} of {correction.site} {correction.channel} "
                "that does not fit the recording's traces and windows. Mend or remove it."
            )
    return stored


def save(recording: Path, stored: Stored) -> None:
    try:
        with draft_beside(path_of(recording)) as draft:
            draft.write_bytes(msgspec.json.format(msgspec.json.encode(stored)) + b"\n")
            draft.replace(path_of(recording))
    except OSError as error:
        raise _not_saved(error) from None


@contextmanager
def locked(recording: Path) -> Iterator[None]:
    """Other views and commands wait meanwhile, so that none saves over what another has added."""
    from filelock import FileLock

    path = path_of(recording)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path.with_name(f".{path.name}.lock"), LOCK_S, OWNER_ONLY))
        except OSError as error:
            raise _not_saved(error) from None
        yield


def _not_saved(error: OSError) -> InputError:
    return InputError(f"Not saved: {error.strerror or error}. Copy the case to a writable folder.")


def apply(summary: Summary, corrections: list[Correction], is_final: bool = True) -> None:
    """Only the peaks move. What was tracked and alarmed stays as it was logged."""
    for at, trace in enumerate(summary.traces):
        own = [correction for correction in corrections if fits(correction, trace)]
        reading = summary.readings[at]
        if of_baselines := [each for each in own if each.baseline]:
            _correct_baselines(summary, at, of_baselines)
        times_s = (reading.time_s, None) if is_final else (reading.time_s,)
        if of_reading := [each for each in own if not each.baseline and each.time_s in times_s]:
            estimate = _corrected(trace, reading.estimate, of_reading)
            summary.readings[at] = replace(reading, estimate=estimate)


def _correct_baselines(summary: Summary, at: int, corrections: list[Correction]) -> None:
    for number, baseline in enumerate(summary.all_baselines):
        if baseline.trace == at:
            own = [correction for correction in corrections if correction.time_s == baseline.time_s]
            estimate = _corrected(summary.traces[at], baseline.estimate, own)
            summary.all_baselines[number] = replace(baseline, estimate=estimate)
    if in_force := summary.baseline_in_force(at):
        summary.baselines[at] = in_force[1].estimate


def fits(correction: Correction, trace: Trace) -> bool:
    latency_ms = correction.latency_ms
    named = (correction.site, correction.channel)
    inside = latency_ms is None or trace.time_ms[0] <= latency_ms <= trace.time_ms[-1]
    return named == (trace.site, trace.channel) and correction.peak in trace.named_peaks and inside


def _corrected(trace: Trace, estimate: Estimate, corrections: list[Correction]) -> Estimate:
    def value_at(latency_ms: float) -> float:
        return float(np.interp(latency_ms, trace.time_ms, estimate.waveform_uv))

    if not corrections:
        return estimate
    peaks = {peak.name: peak for peak in trace.peaks_of(estimate)}
    for correction in corrections:
        at_ms = math.nan if correction.latency_ms is None else correction.latency_ms
        peaks[correction.peak] = Peak(
            name=correction.peak,
            latency_ms=at_ms,
            latency_error_ms=math.nan,
            amplitude_uv=value_at(at_ms),
            amplitude_error_uv=math.nan,
            manual=True,
        )
    first, second = (peaks.get(name, Peak(name=UNNAMED)) for name in trace.peak_names[:2])
    second_ms = second.latency_ms if second.manual else estimate.second_peak_ms
    return replace(
        estimate,
        latency_ms=first.latency_ms,
        latency_error_ms=first.latency_error_ms,
        amplitude_uv=abs(first.amplitude_uv - (value_at(second_ms) if trace.has_swing else 0)),
        amplitude_error_uv=math.nan,
        second_peak_ms=second_ms,
        peaks=tuple(peaks.values()),
    )
