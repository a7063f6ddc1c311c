"""BrainVision, EDF, BDF and whatever else MNE reads; and MNE's own objects."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import BAD, Channel, Floats, Marker, Stream
from sephil.formats.read.bids_events import add_events, channels_beside
from sephil.formats.read.edf_records import EdfRecords
from sephil.formats.read.file import CUT_SHORT, File, Indexed, repeats
from sephil.formats.read.marks import TIME_ZERO, Marks, Note
from sephil.formats.read.memory import CutSweeps
from sephil.formats.read.mne_epochs import Eeglab, dropped, stimuli_in
from sephil.intake.channels import describe

LONGEST_AVERAGE_S = 5.0
ANTI_ALIAS = 0.25  # of the rate; a low-pass from here on says no more than the rate does
PROJECTORS = "its projectors ({}) are not applied; call apply_proj() first if they should be"
# MNE only warns of a file that was cut short.
SHORTER = re.compile(r"not match the file size|Omitted \d+ annotation|Invalid tag with only")
Read = Callable[[int, int], Floats]


def read_with_mne(path: Path, trigger: str | int | None, layout: str | None) -> File:
    """`trigger` is the channel that the user has named, which must never be interpolated."""
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    # This comes first, since it refuses a file that SciPy could not read safely for MNE.
    eeglab = Eeglab(path) if path.suffix.lower() == ".set" else None
    with (
        mne.use_log_level("warning"),
        mne.utils.catch_logging(),
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        if path.suffix.lower() in (".edf", ".bdf"):
            file: Indexed | CutSweeps = _from_edf(path, trigger)
        else:
            file = from_mne(_opened(path), path, layout, eeglab)
    stated = re.search(rb"(?im)^DataPoints=(\d+)", _brainvision_header(path))
    is_short = any(SHORTER.search(str(each.message)) for each in caught)
    file.notices += [CUT_SHORT] if is_short or (stated and int(stated[1]) > file.samples) else []
    return file


def _brainvision_header(path: Path | None) -> bytes:
    return path.read_bytes() if path and path.suffix.lower() == ".vhdr" else b""


def _as_listed(channels: tuple[Channel, ...], path: Path | None) -> tuple[Channel, ...]:
    """BIDS says which are bad, and which are triggers."""
    bad = channels_beside(path, "status", "bad")
    triggers = channels_beside(path, "type", "trig")
    channels = tuple(
        replace(channel, group=BAD) if channel.label in bad else channel for channel in channels
    )
    return tuple(
        replace(channel, uv_per_count=None, kind="trigger")
        if channel.label in triggers
        else channel
        for channel in channels
    )


def from_mne(
    data: Any, path: Path | None = None, layout: str | None = None, eeglab: Eeglab | None = None
) -> Indexed | CutSweeps:
    if not isinstance(data, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise InputError(
            f"analyse takes a path, or MNE's Raw, Epochs or Evoked, not a {type(data).__name__}. "
            "For arrays, use sephil.extract."
        )
    channels, factors = zip(*(_channel(data.info, at) for at in range(len(data.ch_names))))
    channels = _as_listed(channels, path)
    source = path.name if path else type(data).__name__
    picks = np.arange(len(channels))
    stream = Stream(float(data.info["sfreq"]), channels, source=source, started=_started(data))
    pending = ", ".join(each["desc"] for each in data.info["projs"] if not each["active"])
    notices = [PROJECTORS.format(pending)] if pending else []

    def ours(values: Floats) -> Floats:
        return _whole_codes(values.T * factors, channels)

    if isinstance(data, mne.io.BaseRaw):

        def read(start: int, stop: int) -> Floats:
            return ours(data.get_data(picks, start, stop, verbose="error"))

        notes = _notes(data, stream.rate_hz)
        count = int(data.n_times)
        if segments := _segments(stream, count, read, notes, path, layout):
            return segments
        marks = Marks(notes, stream.rate_hz)
        if eeglab:
            marks.markers = [eeglab.labelled(marker, marker.sample) for marker in marks.markers]
        file = _continuous(stream, count, read, marks, path)
        file.first_sample, file.notices = data.first_samp, file.notices + notices
        return file
    times = 1e3 * data.times[0], len(data.times)
    if isinstance(data, mne.Evoked):
        average = replace(stream, is_average=True)
        return CutSweeps(average, *times, lambda _: ours(data.data), [Marker(0)], notices)
    if not data.preload:  # only reading them shows which are dropped
        data = data.copy()
        data.drop_bad(verbose="error")
    if not len(data):
        raise InputError(f"{source} holds no epochs. Check what was dropped, in its drop_log.")

    def read_epoch(at: int) -> Floats:
        return ours(data.get_data(picks, at, verbose="error")[0])

    return CutSweeps(stream, *times, read_epoch, stimuli_in(data, eeglab), notices + dropped(data))


def _opened(path: Path) -> Any:
    """A name's ending does not say whether it holds a recording, epochs or an average."""
    name = path.name.lower()
    others = [mne.io.read_epochs_eeglab] if name.endswith(".set") else []
    if name.endswith((".fif", ".fif.gz")):
        others = [partial(mne.read_epochs, preload=False), _only_average]
    try:
        return mne.io.read_raw(path)
    except (ValueError, TypeError):
        for read in others:
            try:
                return read(path)
            except InputError:
                raise
            except (ValueError, TypeError):
                continue
        raise


def _only_average(path: Path) -> Any:
    averages = mne.read_evokeds(path)
    if len(averages) != 1:
        raise InputError(
            f"{path} holds {len(averages)} averages. Save one alone, or give it to sephil.analyse."
        )
    return averages[0]


def _from_edf(path: Path, trigger: str | int | None) -> Indexed:
    # MNE would pass over a trigger channel's rate, though it may be the fastest.
    raw = mne.io.read_raw(path, stim_channel=None)
    edf = EdfRecords(path)
    named = str(trigger).strip().casefold()
    stated = [describe(label, edf.unit(at)) for at, label in enumerate(raw.ch_names)]
    factors = [channel.uv_per_count or 1 for channel in stated]
    channels = tuple(
        replace(
            each,
            uv_per_count=each.uv_per_count and 1.0,
            own_rate_hz=edf.own_rate_hz(at),
            band_hz=_band(*edf.band_hz(at), edf.rate_hz),
        )
        for at, each in enumerate(stated)
    )
    channels = _as_listed(channels, path)
    held = [
        each.kind != "signal" or named in (str(number), each.label.casefold())
        for number, each in enumerate(channels, 1)
    ]
    notes, pauses = edf.across_pauses() if edf.has_pauses() else (_notes(raw, edf.rate_hz), {})
    marks = Marks(notes, edf.rate_hz)
    marks.gaps |= pauses

    def read(start: int, stop: int) -> Floats:
        return _whole_codes(edf.samples(start, stop, held) * factors, channels)

    stream = Stream(edf.rate_hz, channels, source=path.name, started=_started(raw))
    return _continuous(stream, len(edf), read, marks, path)


def _continuous(stream: Stream, count: int, read: Read, marks: Marks, path: Path | None) -> Indexed:
    notices = add_events(marks, path, stream.rate_hz) if path else []
    stream, read = replace(stream, has_markers=bool(marks.markers)), _sound(stream, read, marks)
    return Indexed(stream, count, read, marks.markers, marks.gaps, notices, marks.actions())


def _sound(stream: Stream, read: Read, marks: Marks) -> Read:
    signals = [at for at, each in enumerate(stream.channels) if each.kind == "signal"]

    def read_sound(start: int, stop: int) -> Floats:
        samples = read(start, stop)
        marks.leave_out_bad(samples, start, signals)
        return samples

    return read_sound


def _segments(
    stream: Stream, count: int, read: Read, notes: list[Note], path: Path | None, layout: str | None
) -> CutSweeps | None:
    """BrainVision Analyzer's segments and averages, which MNE reads as if they were continuous."""
    zeros = [note.sample for note in notes if note.text.startswith(TIME_ZERO)]
    marks = Marks(notes, stream.rate_hz)
    length = count // max(len(zeros), 1)
    is_average = layout == "average" or re.search(rb"(?im)^Averaged=YES", _brainvision_header(path))
    # EEGLAB marks the start of a continuous recording so too.
    is_one = len(zeros) == 1 and count <= LONGEST_AVERAGE_S * stream.rate_hz
    is_cut = is_average or len(zeros) > 1 or (is_one and not repeats(marks.markers))
    if layout == "continuous" or not is_cut or count % length or (np.diff(zeros) != length).any():
        return None
    at_zero = {note.sample: note.text for note in notes if note.text.startswith("Stimulus/")}
    stimuli = [
        Marker(
            0,
            at_zero.get(zero, "1"),
            labels=(),
            rejected=marks.is_bad(at * length, (at + 1) * length),
        )
        for at, zero in enumerate(zeros or [0])
    ]
    read = _sound(stream, read, marks)
    start_ms = -1e3 * min(zeros, default=0) / stream.rate_hz
    return CutSweeps(
        replace(stream, is_average=len(stimuli) == 1),
        start_ms,
        length,
        lambda at: read(at * length, (at + 1) * length),
        stimuli,
    )


def _notes(raw: Any, rate_hz: float) -> list[Note]:
    own = raw.annotations
    starts = np.round((own.onset - raw.first_time) * rate_hz).astype(int).tolist()
    columns = [tuple(map(raw.ch_names.index, names)) for names in own.ch_names]
    extras = getattr(own, "extras", None) or [{}] * len(own)  # since MNE 1.10
    labels = [
        tuple((key.casefold(), str(value)) for key, value in extra.items()) for extra in extras
    ]
    return list(map(Note, starts, own.duration, map(str, own.description), columns, labels))


def _started(data: Any) -> str:
    date = data.info["meas_date"]  # local time in most formats, though MNE calls it UTC
    return date.replace(tzinfo=None).isoformat() if date else ""


def _whole_codes(samples: Floats, channels: tuple[Channel, ...]) -> Floats:
    """Scaling to volts and back leaves codes and counts a hair off whole numbers."""
    for at, channel in enumerate(channels):
        if channel.kind != "signal":
            samples[:, at] = samples[:, at].round(6)
    return samples


def _band(low_hz: float, high_hz: float, rate_hz: float) -> tuple[float, float]:
    return float(low_hz), float(high_hz) if 0 < high_hz < ANTI_ALIAS * rate_hz else np.inf


def _channel(info: Any, at: int) -> tuple[Channel, float]:
    """The channel, and the factor from MNE's values to ours."""
    label = info["ch_names"][at]
    kind = mne.channel_type(info, at)
    channel = describe(label, kind=kind)
    in_volts = info["chs"][at]["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V and kind != "stim"
    if channel.kind == "signal":
        place = info["chs"][at]["loc"][:3]
        channel = Channel(
            label,
            1.0 if in_volts else None,
            group=BAD if label in info["bads"] else kind,
            position=tuple(place.tolist()) if np.isfinite(place).all() and place.any() else (),
            band_hz=_band(info["highpass"] or 0, info["lowpass"] or 0, info["sfreq"]),
        )
    return channel, 1e6 if in_volts else 1.0
