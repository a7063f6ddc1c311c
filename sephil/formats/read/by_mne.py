"""BrainVision, EDF, BDF and whatever else MNE reads; and MNE's own objects."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import BAD, Channel, Floats, Stream
from sephil.formats.read.cut import CutSweeps
from sephil.formats.read.edf_records import EdfRecords
from sephil.formats.read.file import File, Indexed, repeats
from sephil.formats.read.marks import Marks, Note
from sephil.formats.read.sidecars import bad_channels_beside, events_beside
from sephil.intake.channels import describe

TIME_ZERO = "Time 0/"  # BrainVision's mark of the stimulus in a segment


def read_with_mne(path: Path, trigger: str | int | None) -> File:
    """`trigger` is the channel that the user has named, which must never be interpolated."""
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    with mne.use_log_level("error"):
        if path.suffix.lower() in (".edf", ".bdf"):
            return _from_edf(path, trigger)
        data = _opened(path)
    data.info["bads"] = sorted({*data.info["bads"], *bad_channels_beside(path) & {*data.ch_names}})
    return from_mne(data, path)


def from_mne(data: Any, path: Path | None = None) -> File:
    """From a `Raw`, an `Epochs` or an `Evoked`."""
    channels, factors = zip(*(_channel(data.info, at) for at in range(len(data.ch_names))))
    source = path.name if path else type(data).__name__
    stream = Stream(float(data.info["sfreq"]), channels, source=source, started=_started(data))

    def ours(values: Floats) -> Floats:
        return _whole_codes(values.T * factors, channels)

    if isinstance(data, mne.io.BaseRaw):

        def read(start: int, stop: int) -> Floats:
            return ours(data.get_data(np.arange(len(channels)), start, stop, verbose="error"))

        notes = _notes(data, stream.rate_hz)
        segments = _segments(stream, int(data.n_times), read, notes, path)
        if segments:
            return segments
        file = _continuous(stream, int(data.n_times), read, Marks(notes, stream.rate_hz), path)
        file.first_sample = data.first_samp
        return file
    times = 1e3 * data.times[0], len(data.times)
    if isinstance(data, mne.Evoked):
        return CutSweeps(replace(stream, is_average=True), *times, lambda _: ours(data.data), ["1"])
    if (
        not data.preload
    ):  # only reading them shows which are dropped, and the user's stay as they are
        data = data.copy().drop_bad(verbose="error")
    if not len(data):
        raise InputError(f"{source} holds no epochs. Check what was dropped, in its drop_log.")
    names = {code: name for name, code in data.event_id.items()}
    codes = [names[code] if names[code] != "0" else "1" for code in data.events[:, 2]]
    return CutSweeps(
        stream,
        *times,
        lambda at: ours(data.get_data(np.arange(len(channels)), at, verbose="error")[0]),
        codes,
    )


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
    raw, edf = mne.io.read_raw(path, stim_channel=None), EdfRecords(path)
    bad, named = bad_channels_beside(path), str(trigger).strip().casefold()
    stated = [describe(label, edf.unit(at)) for at, label in enumerate(raw.ch_names)]
    factors = [channel.uv_per_count or 1 for channel in stated]
    channels = tuple(
        replace(
            each, uv_per_count=each.uv_per_count and 1.0, own_rate_hz=edf.own_rate_hz(at),
            group=BAD * (each.label in bad),
        )
        for at, each in enumerate(stated)
    )  # fmt: skip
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


def _continuous(
    stream: Stream, count: int, read: Callable[[int, int], Floats], marks: Marks, path: Path | None
) -> Indexed:
    signals, notices = [at for at, each in enumerate(stream.channels) if each.kind == "signal"], []
    if path:
        notes, name = events_beside(path, stream.rate_hz)
        beside = Marks(notes, stream.rate_hz)
        if repeats(beside.markers) and not repeats(marks.markers):
            marks.markers, notices = beside.markers, [f"the markers are those in {name}"]
        marks.add_bad(beside)

    def read_good(start: int, stop: int) -> Floats:
        samples = read(start, stop)
        marks.leave_out_bad(samples, start, signals)
        return samples

    stream = replace(stream, has_markers=bool(marks.markers))
    return Indexed(stream, count, read_good, marks.markers, marks.gaps, notices + marks.notices())


def _segments(
    stream: Stream,
    count: int,
    read: Callable[[int, int], Floats],
    notes: list[Note],
    path: Path | None,
) -> CutSweeps | None:
    """BrainVision Analyzer's segments and averages, which MNE reads as if they were continuous."""
    zeros = [note.sample for note in notes if note.text.startswith(TIME_ZERO)]
    is_brainvision = path and path.suffix.lower() == ".vhdr"
    is_average = bool(
        path and is_brainvision and re.search(rb"(?im)^Averaged=YES", path.read_bytes())
    )
    length = count // max(len(zeros), 1)
    if not (zeros or is_average) or count % length or (np.diff(zeros) != length).any():
        return None
    at_zero = {note.sample: note.text for note in notes if note.text.startswith("Stimulus/")}
    codes = [at_zero.get(zero, "1") for zero in zeros] or ["1"]
    return CutSweeps(
        replace(stream, is_average=len(codes) == 1), -1e3 * min(zeros, default=0) / stream.rate_hz,
        length, lambda at: read(at * length, (at + 1) * length), codes,
    )  # fmt: skip


def _notes(raw: Any, rate_hz: float) -> list[Note]:
    own = raw.annotations
    starts = np.round((own.onset - raw.first_time) * rate_hz).astype(int).tolist()
    columns = [tuple(map(raw.ch_names.index, names)) for names in own.ch_names]
    return list(map(Note, starts, own.duration, map(str, own.description), columns))


def _started(data: Any) -> str:
    date = data.info["meas_date"]  # local time in most formats, though MNE calls it UTC
    return date.replace(tzinfo=None).isoformat() if date else ""


def _whole_codes(samples: Floats, channels: tuple[Channel, ...]) -> Floats:
    """Scaling to volts and back leaves codes and counts a hair off whole numbers."""
    for at, channel in enumerate(channels):
        if channel.kind != "signal":
            samples[:, at] = samples[:, at].round(6)
    return samples


def _channel(info: Any, at: int) -> tuple[Channel, float]:
    """The channel, and the factor from MNE's values to ours."""
    label, kind = info["ch_names"][at], mne.channel_type(info, at)
    channel = describe(label, kind=kind)
    in_volts = info["chs"][at]["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V and kind != "stim"
    if channel.kind == "signal":
        group = BAD if label in info["bads"] else kind
        place = info["chs"][at]["loc"][:3]
        position = tuple(place.tolist()) if np.isfinite(place).all() and place.any() else ()
        channel = Channel(label, 1.0 if in_volts else None, group=group, position=position)
    return channel, 1e6 if in_volts else 1.0
