"""The binary format of Open Ephys, whose samples and events both bear their sample numbers."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Marker, Stream
from sephil.formats.read.file import CUT_SHORT, Indexed, chosen_stream, gaps_in, repeats
from sephil.intake.channels import describe

HEADER = "structure.oebin"


def read_open_ephys(path: Path, name: str | None) -> Indexed:
    """`path` is the header, or a folder that holds it."""
    headers = sorted(path.rglob(HEADER)) if path.is_dir() else [path]
    if len(headers) > 1:
        raise InputError(f"{path} holds {len(headers)} recordings. Name one, as in {headers[0]}.")
    root = headers[0].parent
    structure = json.loads(headers[0].read_bytes())
    streams = {each["folder_name"].strip("/"): each for each in structure["continuous"]}
    name = chosen_stream(path, {key: each["sample_rate"] for key, each in streams.items()}, name)
    folder = root / "continuous" / name
    leads = streams[name]["channels"]
    numbers = _numbers(folder)
    values = np.memmap(folder / "continuous.dat", "<i2", "r")
    count = min(len(values) // len(leads), len(numbers))
    samples = values[: count * len(leads)].reshape(count, -1)
    scales = np.array([lead["bit_volts"] for lead in leads])
    notices = [CUT_SHORT] if count < len(numbers) else []
    markers = []
    notices += (
        [f"only the stream {name} is read; --stream chooses another"] if len(streams) > 1 else []
    )
    for events in (root / "events" / each["folder_name"] for each in structure["events"]):
        markers += _markers(events, folder, is_own=name in events.parts)
    channels = tuple(
        describe(label := lead["channel_name"], lead["units"] or ("V" if "ADC" in label else "uV"))
        for lead in leads
    )
    rate_hz = float(streams[name]["sample_rate"])
    stream = Stream(rate_hz, channels, has_markers=repeats(markers), source=path.absolute().name)
    gaps = gaps_in(numbers[:count])
    return Indexed(stream, count, lambda a, b: samples[a:b] * scales, markers, gaps, notices)


def _numbers(folder: Path) -> Any:
    """Before version 0.6, they were called time stamps."""
    path = folder / "sample_numbers.npy"
    return np.load(path if path.exists() else folder / "timestamps.npy", mmap_mode="r")


def _markers(events: Path, samples: Path, is_own: bool) -> list[Marker]:
    """Each rise of a line. Another stream's are placed by the seconds, which all streams share."""
    if not (path := next(events.glob("*states.npy"), None)):
        return []
    states = np.load(path)
    own = _numbers(samples)
    theirs = _numbers(events)
    if not is_own:
        own, theirs = (np.load(each / "timestamps.npy") for each in (samples, events))
    if not len(own) or own[-1] <= own[0]:  # the streams were never synchronised
        return []
    step = own[1] - own[0]
    inside = theirs.clip(own[0], own[-1])
    rows = np.searchsorted(own, inside + step / 2) - 1 + np.round((theirs - inside) / step)
    return [Marker(int(row), str(line)) for row, line in zip(rows, states) if line > 0]
