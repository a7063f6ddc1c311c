"""Spike2, Axon, Intan, WinWCP and whatever else Neo has a raw reader for."""

import logging
import struct
import warnings
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Channel, Floats, Gap, Marker, Stream
from sephil.formats.read.file import (
    LEAST_REPEATS,
    File,
    Indexed,
    between_samples,
    chosen_stream,
    gaps_in,
    repeats,
)
from sephil.formats.read.memory import CutSweeps
from sephil.formats.read.table import LONGEST_S
from sephil.intake.channels import Amplifier, describe

Segment = tuple[int, int]  # its block, and its place in that
BOTH_EDGES = 4  # a kind of channel in Spike2
WCP_RECORD = struct.Struct("<8s4s12x32s")
WCP_HEADER_BYTES = 1024

ENDINGS = (
    ".smr",
    ".smrx",
    ".abf",
    ".axgd",
    ".axgx",
    ".wcp",
    ".edr",
    ".plx",
    ".pl2",
    ".nex",
    ".rhd",
    ".rhs",
    ".ncs",
    ".tsq",
    ".tev",
    ".trc",
    ".continuous",
    ".mpx",
    ".rec",
    ".nix",
)
GUESSING = ("RawBinarySignalRawIO", "ExampleRawIO")  # these would make up a format for any bytes
MISSING = "Reading {} needs the optional package Neo. Install it with: pip install 'sephil[neo]'"
EPISODES = "it has no triggers, so its {} episodes are read as sweeps"


class Format:
    """Of any file, as Neo reads it."""

    def __init__(self, kind: Any, path: Path, **options: Any) -> None:
        folder = path if path.is_dir() else path.parent
        self.path = path
        self.neo = kind(str(folder if kind.rawmode == "one-dir" else path), **options)
        self.neo.parse_header()

    def channel(self, name: str, unit: str, stream: str) -> Channel:
        return describe(name, unit)

    def events(self, segment: Segment, channel: int) -> tuple[Floats, Any]:
        """Their seconds, and their labels."""
        stamps, _, labels = self.neo.get_event_timestamps(*segment, channel)
        return self.neo.rescale_event_timestamp(stamps, "float64", channel), labels

    def gaps(self) -> dict[int, Gap]:
        return {}

    def stimulus(self, segment: Segment) -> Marker:
        """Of a segment that is one sweep."""
        return Marker(0)


class Spike2(Format):
    def events(self, segment: Segment, channel: int) -> tuple[Floats, Any]:
        """A level channel has both edges of each pulse, counted from the start of the file."""
        kind = self.neo._channel_infos[int(self.neo.header["event_channels"][channel]["id"])]
        if kind["kind"] != BOTH_EDGES:
            return super().events(segment, channel)
        stamps, _, labels = self.neo.get_event_timestamps(*segment, channel, t_start=0.0)
        times_s = self.neo.rescale_event_timestamp(stamps, "float64", channel)
        return times_s[::2], labels[::2]  # the first edge leaves the line's rest


class Axon(Format):
    def events(self, segment: Segment, channel: int) -> tuple[Floats, Any]:
        """Tags are timed in a unit of their own, or else count the samples of all channels."""
        times_s, labels = super().events(segment, channel)
        header = self.neo._axon_info
        unit_s = 1e-6 * header.get("protocol", header)["fSynchTimeUnit"]
        in_steps = unit_s * self.neo.get_signal_sampling_rate(0)
        return times_s * (in_steps or 1 / len(self.neo.header["signal_channels"])), labels


class Intan(Format):
    def __init__(self, kind: Any, path: Path) -> None:
        super().__init__(kind, path, ignore_integrity_checks=True)

    def channel(self, name: str, unit: str, stream: str) -> Channel:
        if "digital" in stream:
            return Channel(name, None, "trigger")
        is_signal = stream.endswith(("amplifier channel", "input channel")) and "aux" not in stream
        return describe(name, unit) if is_signal else Channel(name, None, "other")

    def gaps(self) -> dict[int, Gap]:
        return gaps_in(self.neo.get_intan_timestamps())


class WinWcp(Format):
    def stimulus(self, segment: Segment) -> Marker:
        (status, kind, ranges) = self._record(segment)
        first = self._record((0, 0))
        if ranges != first[2]:
            raise InputError(f"The records of {self.path} differ in their ranges. Save them apart.")
        return Marker(0, kind.decode().strip("\0 ") or "1", rejected=status == b"REJECTED")

    def _record(self, segment: Segment) -> tuple[Any, ...]:
        start = self.neo.get_analogsignal_buffer_description(*segment, "0")["file_offset"]
        held = np.fromfile(self.path, "u1", WCP_RECORD.size, offset=start - WCP_HEADER_BYTES)
        return WCP_RECORD.unpack(held.tobytes())


class Tdt(Format):
    def __init__(self, kind: Any, path: Path) -> None:
        """Neo takes a folder for a tank of blocks, and a file for the block that it lies in."""
        path = next(path.glob("*.tsq"), path) if path.is_dir() else path
        self.path = path
        self.neo = kind(str(path))
        self.neo.parse_header()


FORMATS = {
    "Spike2RawIO": Spike2,
    "AxonRawIO": Axon,
    "IntanRawIO": Intan,
    "WinWcpRawIO": WinWcp,
    "TdtRawIO": Tdt,
}


def readers_for(path: Path) -> list[Any]:
    """Empty if Neo knows no such file; or if it is missing, and would not be known to help."""
    try:
        from neo.rawio import get_rawio
    except ImportError:
        if path.suffix.lower() in ENDINGS:
            raise InputError(MISSING.format(path)) from None
        return []
    return [
        each for each in get_rawio(path, exclusive_rawio=False) if each.__name__ not in GUESSING
    ]


def read_with_neo(path: Path, readers: list[Any], options: Amplifier) -> File:
    file, notices = _parsed(path, readers)
    neo = file.neo
    names = [str(each["name"]) for each in neo.header["signal_streams"]]
    rates_hz = [float(neo.get_signal_sampling_rate(at)) for at in range(len(names))]
    main = names.index(chosen_stream(path, dict(zip(names, rates_hz)), options.stream))
    rate_hz = rates_hz[main]
    streams = [main, *(at for at, hz in enumerate(rates_hz) if at != main and hz <= rate_hz)]
    if faster := [name for name, hz in zip(names, rates_hz) if hz > rate_hz]:
        notices.append(f"the faster streams are left out: {', '.join(faster)}")
    channels = {at: _channels(file, at, rate_hz) for at in streams}
    segments = [(b, s) for b in range(neo.block_count()) for s in range(neo.segment_count(b))]
    lengths = [int(neo.get_signal_size(*segment, main)) for segment in segments]
    starts_s = [neo.get_signal_t_start(*segment, main) for segment in segments]
    edges = np.cumsum([0, *lengths]).tolist()

    def read_segment(at: int, start: int, stop: int) -> Floats:
        times_s = starts_s[at] + np.arange(start, stop) / rate_hz
        return np.hstack([_sampled(neo, segments[at], s, times_s, channels[s]) for s in streams])

    def read(start: int, stop: int) -> Floats:
        spans = enumerate((max(start, a) - a, min(stop, b) - a) for a, b in pairwise(edges))
        return np.vstack([read_segment(at, *span) for at, span in spans if span[0] < span[1]])

    markers = [
        Marker(edges[at] + min(max(sample, 0), lengths[at] - 1) if is_in else sample, label)
        for at, segment in enumerate(segments)
        for sample, label in _events(file, segment, starts_s[at], rate_hz)
        # Some formats give every event to every segment.
        if (is_in := -1 <= sample <= lengths[at]) or len(segments) == 1
    ]
    every = tuple(channel for at in streams for channel in channels[at])
    stream = Stream(rate_hz, every, has_markers=repeats(markers), source=path.name)
    has_triggers = stream.has_markers or any(each.kind == "trigger" for each in every)
    length, alike = Counter(lengths).most_common(1)[0]
    is_even = 2 * alike > len(lengths) and length <= LONGEST_S * rate_hz
    is_told = options.sweep_start_ms is not None or options.layout not in (None, "continuous")
    is_guessed = not (has_triggers or options.layout) and len(lengths) >= LEAST_REPEATS
    if is_even and (is_told or is_guessed or isinstance(file, WinWcp)):
        notices += [EPISODES.format(len(lengths))] if not is_told else []
        stream = replace(stream, is_average=len(lengths) == 1)
        stimuli = map(file.stimulus, segments)
        return CutSweeps(
            stream, None, length, lambda at: read_segment(at, 0, length), [*stimuli], notices
        )
    gaps = file.gaps() | {edge: Gap("the recording was interrupted") for edge in edges[1:-1]}
    return Indexed(stream, edges[-1], read, markers, gaps, notices)


def _parsed(path: Path, readers: list[Any]) -> tuple[Format, list[str]]:
    """By the first that can read it, with its warnings."""
    logging.getLogger("neo").setLevel(logging.ERROR)
    errors = []
    for kind in readers:
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                file = FORMATS.get(kind.__name__, Format)(kind, path)
            return file, [f"Neo warns: {w.message}" for w in caught if w.category is UserWarning]
        except Exception as error:
            errors.append(error)
    if own := [error for error in errors if not isinstance(error, ImportError)]:
        raise own[0]
    raise InputError(f"Neo needs a further package for {path}: {errors[0]}. Install that.")


def _channels(file: Format, stream: int, rate_hz: float) -> list[Channel]:
    own = file.neo.header["signal_streams"][stream]
    own_hz = file.neo.get_signal_sampling_rate(stream)
    return [
        replace(
            file.channel(str(each["name"]), str(each["units"]), str(own["name"])),
            own_rate_hz=float(own_hz) if own_hz < rate_hz else None,
        )
        for each in file.neo.header["signal_channels"]
        if each["stream_id"] == own["id"]
    ]


def _sampled(
    neo: Any, segment: Segment, stream: int, times_s: Floats, channels: list[Channel]
) -> Floats:
    """One stream at these times; NaN beyond its ends."""
    rate_hz = neo.get_signal_sampling_rate(stream)
    size = int(neo.get_signal_size(*segment, stream))
    places = (times_s - neo.get_signal_t_start(*segment, stream)) * rate_hz
    if not channels[0].own_rate_hz:
        places = places.round()
    start = int(np.clip(places[0], 0, size - 1))
    stop = int(np.clip(places[-1] + 2, start + 1, size))
    raw = neo.get_analogsignal_chunk(*segment, start, stop, stream)
    values = neo.rescale_signal_raw_to_float(raw, "float64", stream).T
    columns = [
        between_samples(v, (places - start).clip(0), c.kind != "signal")
        for v, c in zip(values, channels)
    ]
    return np.where((places < -1) | (places >= size), np.nan, columns).T


def _events(
    file: Format, segment: Segment, start_s: float, rate_hz: float
) -> list[tuple[int, str]]:
    """Each one's sample in the segment, and its label or else its channel's name."""
    found = []
    for at, channel in enumerate(file.neo.header["event_channels"]):
        for time_s, label in zip(*file.events(segment, at)):
            code = str(label).strip("\0 ")
            code = code if code not in ("", "0") else str(channel["name"])
            found.append((round((time_s - start_s) * rate_hz), code or "1"))
    return found
