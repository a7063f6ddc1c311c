"""BrainVision, EDF, BDF and whatever else MNE reads."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from sephil.core.records import Channel, Floats, Gap, Marker, Stream
from sephil.formats.read.edf_records import EdfRecords
from sephil.formats.read.file import Indexed
from sephil.intake.channels import describe, microvolts_per

BREAK = re.compile(r"New Segment/|(BAD|EDGE) boundary|boundary$", re.IGNORECASE)


def read_with_mne(path: Path, trigger: str | int | None) -> Indexed:
    """`trigger` is the channel that the user has named, which must never be interpolated."""
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    raw = mne.io.read_raw(path, verbose="error")
    edf = EdfRecords(path) if path.suffix.lower() in (".edf", ".bdf") else None
    channels, factors = map(list, zip(*(_channel(raw, at) for at in range(len(raw.ch_names)))))
    slow = [at for at in range(len(channels)) if edf and edf.own_rate_hz(at)]
    fast = [at for at in range(len(channels)) if at not in slow]
    for at in slow if edf else ():
        assert edf is not None
        channels[at] = replace(channels[at], own_rate_hz=edf.own_rate_hz(at))
        factors[at] = (channels[at].uv_per_count and microvolts_per(edf.unit(at))) or 1.0
    named, rate_hz = str(trigger).strip().casefold(), float(raw.info["sfreq"])
    markers, gaps, skipped = _marks(raw, edf)

    def read(start: int, stop: int) -> Floats:
        samples = np.empty((stop - start, len(channels)))
        samples[:, fast] = raw.get_data(fast, start, stop, verbose="error").T
        for at in slow if edf else ():
            assert edf is not None
            held = channels[at].kind != "signal" or named in (
                str(at + 1),
                channels[at].label.casefold(),
            )
            samples[:, at] = edf.slow(at, start, stop, held)
        for first, end in skipped:
            samples[max(first - start, 0) : max(end - start, 0)] = np.nan
        return _whole_codes(samples * factors, channels)

    date = raw.info["meas_date"]  # local time in most formats, though MNE calls it UTC
    started = date.replace(tzinfo=None).isoformat() if date else ""
    stream = Stream(rate_hz, tuple(channels), "float64", bool(markers), path.name, started=started)
    return Indexed(stream, int(raw.n_times), read, markers, gaps)


def _marks(
    raw: Any, edf: EdfRecords | None
) -> tuple[list[Marker], dict[int, Gap], list[tuple[int, int]]]:
    """The markers, the gaps, and the spans that only pad the file."""
    own, rate_hz, gaps = raw.annotations, raw.info["sfreq"], dict[int, Gap]()
    starts = np.round((own.onset - raw.first_time) * rate_hz).astype(int).tolist()
    notes = list(zip(starts, own.duration, map(str, own.description)))
    if edf and edf.has_pauses():
        notes, gaps = edf.across_pauses()
    markers, skipped = [], []
    for start, seconds, label in notes:
        if label == "BAD_ACQ_SKIP":
            skipped.append((start, start + round(seconds * rate_hz)))
        elif not BREAK.match(label):
            markers.append(Marker(start, label))
        elif start > 0:
            gaps.setdefault(start, Gap("the recording was interrupted"))
    return markers, gaps, skipped


def _whole_codes(samples: Floats, channels: list[Channel]) -> Floats:
    """Scaling to volts and back leaves codes and counts a hair off whole numbers."""
    for at, channel in enumerate(channels):
        if channel.kind != "signal":
            samples[:, at] = samples[:, at].round(6)
    return samples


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
