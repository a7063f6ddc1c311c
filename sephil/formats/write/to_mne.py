"""A recording as MNE's Raw, Epochs or Evoked, in volts; and through those, as a run of BIDS-EEG."""

import re
import tempfile
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np

from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.records import Floats, Stream, marker_code
from sephil.formats.write.annotations import MOST_CODE, annotations
from sephil.formats.write.brainvision import export_brainvision
from sephil.storage.files import owner_only
from sephil.storage.recording import Recording

TASK = "sep"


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
    site = recording.traces[trace].site
    time_ms = recording.traces[trace].time_ms
    number = [site.name for site in recording.settings.all_sites].index(site)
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
    estimate = recording.summary().readings[trace].estimate
    own = recording.traces[trace]
    if not estimate.sweeps:
        raise InputError(f"No sweep of {own.name} was accepted. Use to_mne('raw').")
    evoked = estimate.to_evoked()
    evoked.comment = own.site if estimate.present else f"{own.site} ({estimate.verdict})"
    return evoked


def export_bids(recording: Recording, root: Path, subject: str | None) -> list[Path]:
    """Into a new dataset, or as the subject's next run in one that exists."""
    try:
        import mne
        import mne_bids
    except ImportError:
        raise InputError(
            "BIDS export needs mne-bids. Install it: pip install 'sephil[bids]'"
        ) from None
    code = re.sub(r"[^A-Za-z0-9]", "", (subject or recording.session.subject).removeprefix("sub-"))
    if not code:
        raise InputError("BIDS needs a subject code of letters and digits. Give --subject CODE.")
    is_dataset = (root / "dataset_description.json").exists()
    if root.exists() and not is_dataset and (root.is_file() or any(root.iterdir())):
        raise InputError(f"{root} exists and is no BIDS dataset. Choose another folder with --out.")
    runs = [
        int(re.findall(r"run-(\d+)", each.name)[0]) for each in root.glob(f"sub-{code}/eeg/*run-*")
    ]
    place = mne_bids.BIDSPath(
        code, task=TASK, run=max(runs, default=0) + 1, datatype="eeg", root=root
    )
    with owner_only(), tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"):
        raw = mne.io.read_raw(export_brainvision(recording, Path(folder, "run.vhdr"))[0])
        kinds = {"trigger": "stim", "other": "misc"}
        named = zip(raw.ch_names, recording.stream.channels)
        types = {name: kinds[each.kind] for name, each in named if each.kind in kinds}
        raw.set_channel_types(types, on_unit_change="ignore")
        if started := recording.stream.started:
            raw.set_meas_date(datetime.fromisoformat(started).astimezone(UTC))
        written = mne_bids.write_raw_bids(raw, place, event_id=_values(raw.annotations.description))
        # It would name the maker of the file format, and a recording does not know the amplifier's.
        sidecar = written.copy().update(extension=".json")
        mne_bids.update_sidecar_json(sidecar, {"Manufacturer": "n/a"})
        if not is_dataset:
            mne_bids.make_dataset_description(path=root, name=root.name, overwrite=True)
    return [Path(written.fpath)]


def _values(descriptions: Iterable[str]) -> dict[str, int]:
    """A stimulus keeps its code, and no other event gets a number that a code could have."""
    codes = {description: marker_code(description) for description in sorted(set(descriptions))}
    return {
        each: int(code) if code.isdecimal() else MOST_CODE + number
        for number, (each, code) in enumerate(codes.items(), 1)
    }
