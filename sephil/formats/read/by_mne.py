"""BrainVision, EDF, BDF and whatever else MNE reads."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Channel, Floats, Gap, Marker, Stream
from sephil.formats.read.file import Indexed
from sephil.intake.channels import describe, microvolts_per

BREAK = re.compile(r"New Segment/|(BAD|EDGE) boundary|boundary$", re.IGNORECASE)


def read_with_mne(path: Path) -> Indexed:
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    try:
        raw = mne.io.read_raw(path, verbose="error")
    except FileNotFoundError as error:
        raise InputError(
            f"{path} needs a file that is missing: {error.filename or error}. Copy that too."
        ) from None
    except Exception as error:  # MNE's readers raise all kinds
        raise _unreadable(path, error) from None
    channels, factors = zip(*(_channel(raw, at) for at in range(len(raw.ch_names))))
    notes = raw.annotations
    rate_hz = float(raw.info["sfreq"])
    starts = np.round((notes.onset - raw.first_time) * rate_hz).astype(int).tolist()
    markers, gaps, skipped = [], {}, []
    for start, seconds, label in zip(starts, notes.duration, map(str, notes.description)):
        if label == "BAD_ACQ_SKIP":
            skipped.append((start, start + round(seconds * rate_hz)))
        elif not BREAK.match(label):
            markers.append(Marker(start, label))
        elif start > 0:
            gaps[start] = Gap("the recording was interrupted")

    def read(start: int, stop: int) -> Floats:
        try:
            samples = raw.get_data(start=start, stop=stop, verbose="error").T * factors
        except Exception as error:
            raise _unreadable(path, error) from None
        for first, end in skipped:
            samples[max(first - start, 0) : max(end - start, 0)] = np.nan
        return samples

    stream = Stream(rate_hz, channels, has_markers=bool(markers), source=path.name)
    return Indexed(stream, int(raw.n_times), read, markers, gaps)


def _channel(raw: Any, at: int) -> tuple[Channel, float]:
    """The channel, and the factor from MNE's values to ours."""
    label, info = raw.ch_names[at], raw.info["chs"][at]
    channel = describe(label, kind=mne.channel_type(raw.info, at))
    in_volts = info["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V
    # MNE takes an EDF unit that it does not know for volts; only its private fields tell.
    applied = (raw._raw_extras[0] or {}).get("units") if "DF" in type(raw).__name__ else None
    if applied is not None and applied[at] == 1:
        stated = microvolts_per(raw._orig_units.get(label, ""))
        return (Channel(label) if stated and channel.kind == "signal" else channel), (
            stated if stated and channel.kind == "signal" else 1.0
        )
    if channel.kind != "signal":
        return channel, 1e6 if in_volts and mne.channel_type(raw.info, at) != "stim" else 1.0
    return (Channel(label), 1e6) if in_volts else (channel, 1.0)


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:160].rstrip(".")
    return InputError(
        f"Cannot read {path}: {cause}. Check that it is whole, and that its name ends as its "
        "format's does (.h5, .vhdr, .edf, .bdf, .xdf, .fif, .csv)."
    )
