"""A recording as MNE's Raw, Epochs or Evoked, in volts."""

from typing import Any

import mne
import numpy as np

from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.records import Floats, Stream
from sephil.formats.write.annotations import annotations
from sephil.storage.recording import Recording


def to_mne(recording: Recording, kind: str, trace: int) -> Any:
    require_choice("kind", kind, ("raw", "epochs", "evoked"))
    require_range("trace", trace, 0, len(recording.traces) - 1)
    with mne.use_log_level("error"):
        if kind == "raw":
            return _raw(recording)
        return _epochs(recording, trace) if kind == "epochs" else _evoked(recording, trace)


def _info(stream: Stream) -> Any:
    kinds = [
        "eeg" if channel.uv_per_count else "stim" if channel.kind == "trigger" else "misc"
        for channel in stream.channels
    ]
    return mne.create_info(stream.labels, stream.rate_hz, kinds)


def _volts(recording: Recording, start: int, stop: int) -> Floats:
    factors = [1e-6 if channel.uv_per_count else 1 for channel in recording.stream.channels]
    return (recording.microvolts(start, stop) * factors).T


def _raw(recording: Recording) -> Any:
    raw = mne.io.RawArray(_volts(recording, 0, recording.samples), _info(recording.stream))
    marks = list(annotations(recording))
    onsets = [mark.sample / recording.rate_hz for mark in marks]
    return raw.set_annotations(mne.Annotations(onsets, 0, [mark.text for mark in marks]))


def _epochs(recording: Recording, trace: int) -> Any:
    site, time_ms = recording.traces[trace].site, recording.traces[trace].time_ms
    number = [each.name for each in recording.settings.all_sites].index(site)
    stimuli = recording.table("stimuli")
    onsets = stimuli["sample"][(stimuli["site"] == number) & (stimuli["reason"] == b"")]
    first = round(time_ms[0] * recording.rate_hz / 1e3)
    onsets = onsets[onsets + first >= 0]
    if not len(onsets):
        raise InputError(f"No sweep of {site} was accepted. Use to_mne('raw').")
    sweeps = [_volts(recording, at + first, at + first + len(time_ms)) for at in onsets]
    events = np.column_stack([onsets, 0 * onsets, 0 * onsets + number + 1])
    return mne.EpochsArray(
        sweeps, _info(recording.stream), events, time_ms[0] / 1e3, {site: number + 1}
    )


def _evoked(recording: Recording, trace: int) -> Any:
    estimate, own = recording.summary().readings[trace].estimate, recording.traces[trace]
    if not estimate.sweeps:
        raise InputError(f"No sweep of {own.name} was accepted. Use to_mne('raw').")
    evoked = estimate.to_evoked()
    evoked.comment = own.site if estimate.present else f"{own.site} ({estimate.verdict})"
    return evoked
