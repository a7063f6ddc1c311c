"""Spike2, Axon and whatever else Neo has a raw reader for."""

import logging
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats, Gap, Marker, Stream
from sephil.formats.read.cut import ASSUMED_START, CutSweeps
from sephil.formats.read.file import LEAST_REPEATS, File, Indexed, repeats
from sephil.formats.read.table import LONGEST_S
from sephil.intake.channels import describe
from sephil.intake.options import Amplifier

ENDINGS = (
    ".smr", ".smrx", ".abf", ".axgd", ".axgx", ".wcp", ".edr", ".plx", ".pl2", ".nex", ".rhd",
    ".rhs", ".ncs", ".tsq", ".tev", ".trc", ".oebin", ".continuous", ".mpx", ".rec", ".nix",
)  # fmt: skip
GUESSING = ("RawBinarySignalRawIO", "ExampleRawIO")  # these would make up a format for any bytes
MISSING = "Reading {} needs the optional package Neo. Install it with: pip install 'sephil[neo]'"
EPISODES = "it has no triggers, so its {} episodes are read as sweeps"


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
    reader = _parsed(path, readers)
    streams, notices = _chosen_streams(path, reader, options.stream)
    rate_hz, header = float(reader.get_signal_sampling_rate(streams[0])), reader.header
    channels = tuple(
        describe(str(each["name"]), str(each["units"]))
        for at in streams
        for each in header["signal_channels"]
        if each["stream_id"] == header["signal_streams"][at]["id"]
    )
    segments = [(b, s) for b in range(reader.block_count()) for s in range(reader.segment_count(b))]
    lengths = [int(reader.get_signal_size(*each, streams[0])) for each in segments]
    edges = np.cumsum([0, *lengths]).tolist()

    def part(segment: tuple[int, int], start: int, stop: int, stream: int) -> Floats:
        raw = reader.get_analogsignal_chunk(*segment, start, stop, stream)
        return reader.rescale_signal_raw_to_float(raw, "float64", stream)

    def read(start: int, stop: int) -> Floats:
        parts = [
            np.hstack([part(own, max(start - a, 0), min(stop, b) - a, each) for each in streams])
            for own, (a, b) in zip(segments, pairwise(edges))
            if max(start, a) < min(stop, b)
        ]
        return np.vstack([np.zeros((0, len(channels))), *parts])

    markers = [
        Marker(first + min(max(sample, 0), length - 1), label)
        for own, first, length in zip(segments, edges, lengths)
        for sample, label in _events(reader, own, streams[0], rate_hz)
    ]
    stream = Stream(rate_hz, channels, has_markers=repeats(markers), source=path.name)
    has_triggers = stream.has_markers or any(each.kind == "trigger" for each in channels)
    is_even = len(set(lengths)) == 1 and lengths[0] <= LONGEST_S * rate_hz
    is_told = options.sweep_start_ms is not None or options.layout not in (None, "continuous")
    is_guessed = not (has_triggers or options.layout) and len(lengths) >= LEAST_REPEATS
    if is_even and (is_told or is_guessed):
        notices += [EPISODES.format(len(lengths))] * (not is_told)
        notices += [ASSUMED_START] * (options.sweep_start_ms is None)
        return CutSweeps(
            replace(stream, is_average=len(lengths) == 1), options.sweep_start_ms or 0, lengths[0],
            lambda at: read(edges[at], edges[at + 1]), [Marker(0)] * len(lengths), notices,
        )  # fmt: skip
    gaps = {edge: Gap("the recording was interrupted") for edge in edges[1:-1]}
    return Indexed(stream, edges[-1], read, markers, gaps, notices)


def _parsed(path: Path, readers: list[Any]) -> Any:
    """By the first that can read it; else the first one's error stands."""
    logging.getLogger("neo").setLevel(logging.ERROR)
    errors = []
    for kind in readers:
        try:
            with warnings.catch_warnings(action="ignore"):
                folder = path if path.is_dir() else path.parent
                reader = kind(str(folder if kind.rawmode == "one-dir" else path))
                reader.parse_header()
            return reader
        except Exception as error:
            errors.append(error)
    if isinstance(errors[0], ImportError):
        raise InputError(f"Neo needs a further package for {path}: {errors[0]}. Install that.")
    raise errors[0]


def _chosen_streams(path: Path, reader: Any, name: str | None) -> tuple[list[int], list[str]]:
    """The one that is named, or the fastest; and those that are sampled just as that one is."""
    names = [str(each["name"]) for each in reader.header["signal_streams"]]
    forms = [
        (reader.get_signal_sampling_rate(at), reader.get_signal_size(0, 0, at))
        for at in range(len(names))
    ]
    if not names or (name and name not in names):
        raise InputError(
            f"{path} has these streams of samples: {', '.join(names) or 'none'}. "
            "Choose one with --stream NAME."
        )
    wanted = forms[names.index(name)] if name else max(forms)
    others = ", ".join(each for each, form in zip(names, forms) if form != wanted)
    notice = f"streams of another rate or length are left out ({others}); --stream chooses one"
    return [at for at, form in enumerate(forms) if form == wanted], [notice] * bool(others)


def _events(
    reader: Any, segment: tuple[int, int], stream: int, rate_hz: float
) -> list[tuple[int, str]]:
    """Each one's sample in the segment, and its label or else its channel's name."""
    start_s, found = reader.get_signal_t_start(*segment, stream), []
    for at, channel in enumerate(reader.header["event_channels"]):
        stamps, _, labels = reader.get_event_timestamps(*segment, at)
        times_s = reader.rescale_event_timestamp(stamps, "float64", at)
        for time_s, label in zip(times_s, labels):
            code = str(label).strip("\0 ")
            code = code if code not in ("", "0") else str(channel["name"])
            found.append((round((time_s - start_s) * rate_hz), code or "1"))
    return found
