"""The MATLAB structures of FieldTrip, and the exports of CED Signal, Biopac and LabChart.

Its tables have a row for each channel and a column for each block, and count from 1.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from statistics import median_high, median_low
from typing import Any

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import VALUE, Channel, Floats, Gap, Marker, Stream
from sephil.formats.read.file import File, Indexed, between_samples, repeats
from sephil.formats.read.marks import stimuli_of
from sephil.formats.read.mat_variables import Variables, texts, upright
from sephil.formats.read.memory import CutSweeps
from sephil.formats.read.table import LONGEST_S, SECONDS
from sephil.intake.channels import describe

Reader = Callable[[Path, Variables], File]

LABCHART_KEYS = {"data", "datastart", "dataend", "samplerate", "titles"}
MATLAB_EPOCH_DAYS = 367  # its number for the first day of the year 1


def read_known(path: Path, variables: Variables, name: str | None) -> File | None:
    """`name` chooses among several structures."""
    found: dict[str, tuple[Reader, Variables]] = {}
    for owner in dict.fromkeys(key.rpartition(".")[0] for key in variables):
        prefix = f"{owner}." if owner else ""
        fields = {k.removeprefix(prefix): v for k, v in variables.items() if k.startswith(prefix)}
        for needed, read in KNOWN:
            if fields.keys() >= needed and name in (None, owner):
                found.setdefault(owner, (read, fields))
    # A structure may carry those from which it was made.
    outer = [each for each in found if not any(each.startswith(f"{o}.") for o in found)]
    if len(outer) > 1:
        raise InputError(f"Choose one structure in {path} with --stream NAME: {', '.join(outer)}.")
    return found[outer[0]][0](path, found[outer[0]][1]) if outer else None


def _channels(labels: Any, units: Any) -> tuple[Channel, ...]:
    names = texts(labels)
    stated = [] if units is None else texts(units)
    return tuple(map(describe, names, stated if len(stated) == len(names) else [""] * len(names)))


def _rate_hz(step: Any, unit: Any) -> float:
    return round(1 / (upright(step).item() * SECONDS[texts(unit)[0].casefold()]), 6)


def _biopac(path: Path, fields: Variables) -> File:
    channels = _channels(fields["labels"], fields["units"])
    data = upright(fields["data"]).reshape(-1, len(channels))
    stream = Stream(_rate_hz(fields["isi"], fields["isi_units"]), channels, source=path.name)
    return Indexed(stream, len(data), lambda start, stop: data[start:stop])


def _signal(path: Path, fields: Variables) -> File:
    """Its values are (points, channels, frames). A frame's state and its tag are labels."""
    channels = _channels(fields["chaninfo.title"], fields.get("chaninfo.units"))
    points = int(upright(fields["points"]).item())
    values = upright(fields["values"]).reshape(points, len(channels), -1)
    labels = {name: texts(fields.get(f"frameinfo.{name}", [])) for name in ("state", "tag")}
    frames = range(values.shape[2])
    stimuli = stimuli_of([{k: v[at] for k, v in labels.items() if at < len(v)} for at in frames])
    rate_hz = _rate_hz(fields["interval"], fields.get("xunits", np.array("s")))
    start_ms = 1e3 * upright(fields["start"]).item() / upright(fields["interval"]).item() / rate_hz
    stream = Stream(rate_hz, channels, source=path.name, is_average=len(stimuli) == 1)
    return CutSweeps(stream, start_ms, points, lambda at: values[:, :, at], stimuli)


def _fieldtrip(path: Path, fields: Variables) -> File:
    """Raw data has a cell of trials with their times; a timelock has one array, or an average."""
    in_header = texts(fields.get("hdr.label", fields["label"]))
    units = dict(zip(in_header, texts(fields.get("hdr.chanunit", []))))
    channels = tuple(describe(label, units.get(label, "")) for label in texts(fields["label"]))
    trials = fields.get("trial", fields.get("avg"))
    times = fields["time"]
    axes = [upright(each).ravel() for each in (times if isinstance(times, list) else [times])]
    if not isinstance(trials, list):
        trials = list(upright(trials).reshape(-1, len(channels), len(axes[0])))
        axes *= len(trials)
    rate_hz = round(float((len(axes[0]) - 1) / np.ptp(axes[0])), 3)
    start_s = median_high(each[0] for each in axes)
    stop_s = median_low(each[-1] for each in axes)
    length = round((stop_s - start_s) * rate_hz) + 1
    stream = Stream(rate_hz, channels, source=path.name)
    if length < 2 or len(axes) != len(trials):
        raise InputError(f"FieldTrip's trials in {path} share no times. Cut them at their stimuli.")

    def read(at: int) -> Floats:
        """A trial that is shorter than most lacks those samples."""
        rows = round((start_s - axes[at][0]) * rate_hz) + np.arange(length)
        trial = upright(trials[at]).reshape(len(channels), -1).T
        is_there = (rows >= 0) & (rows < len(trial))
        return np.where(is_there[:, None], trial[rows.clip(0, len(trial) - 1)], np.nan)

    if len(trials) == 1 and length > LONGEST_S * rate_hz:
        data = read(0)
        return Indexed(stream, length, lambda start, stop: data[start:stop])
    stimuli = [Marker(0)] * len(trials)
    if "trialinfo" in fields and (table := upright(fields["trialinfo"])).size % len(trials) == 0:
        rows = table.reshape(len(trials), -1)
        names = [VALUE, *(f"trialinfo{at + 1}" for at in range(1, rows.shape[1]))]
        stimuli = stimuli_of([dict(zip(names, texts(row))) for row in rows])
    stream = replace(stream, is_average=len(trials) == 1)
    return CutSweeps(stream, 1e3 * start_s, length, read, stimuli)


KNOWN: list[tuple[set[str], Reader]] = [
    ({"data", "labels", "units", "isi", "isi_units"}, _biopac),
    ({"values", "interval", "start", "points", "chaninfo.title"}, _signal),
    ({"trial", "time", "label"}, _fieldtrip),
    ({"avg", "time", "label"}, _fieldtrip),
]


def is_labchart(variables: dict[str, Any]) -> bool:
    return variables.keys() >= LABCHART_KEYS


def read_labchart(path: Path, variables: dict[str, Any]) -> Indexed:
    titles, units = (_texts(variables, key) for key in ("titles", "unittext"))
    data = np.ravel(variables["data"][()])

    def table(key: str, usual: float = 0) -> Floats:
        if key not in variables:
            return np.full(table("datastart").shape, usual)
        return upright(variables[key]).reshape(len(titles), -1)

    starts = table("datastart") - 1
    ends = table("dataend")
    rates = table("samplerate")
    offsets = table("scaleoffset")
    scales = table("scaleunits", 1)
    is_there = starts >= 0
    used = np.flatnonzero(is_there.any(axis=1))
    rate_hz = float(rates.max())
    channels = []
    for at in used:
        forms = set(zip(rates[at, is_there[at]], table("unittextmap")[at, is_there[at]]))
        if len(forms) > 1:
            raise InputError(
                f"The blocks in {path} differ in their rate or units. Export each on its own."
            )
        own_hz, unit = forms.pop()
        channel = describe(titles[at], units[int(unit) - 1] if unit >= 1 else "")
        channels.append(replace(channel, own_rate_hz=float(own_hz) if own_hz < rate_hz else None))
    lengths = ((ends - starts) * is_there * rate_hz / rates.clip(1e-9)).max(axis=0)
    edges = np.cumsum([0, *lengths.round().astype(int)]).tolist()

    def read(start: int, stop: int) -> Floats:
        samples = np.full((stop - start, len(used)), np.nan)
        for block, (first, end) in enumerate(pairwise(edges)):
            rows = np.arange(max(start, first), min(stop, end))
            for column, at in enumerate(used if len(rows) else ()):
                if is_there[at, block]:
                    own = data[int(starts[at, block]) : int(ends[at, block])]
                    places = (rows - first) * (rates[at, block] / rate_hz)
                    values = between_samples(own, places, held=channels[column].kind != "signal")
                    samples[rows - start, column] = (values + offsets[at, block]) * scales[
                        at, block
                    ]
        return samples

    markers = _labchart_comments(variables, edges, rate_hz)
    stream = Stream(
        rate_hz,
        tuple(channels),
        has_markers=repeats(markers),
        source=path.name,
        started=_labchart_start(variables),
    )
    gaps = {edge: Gap("the recording was interrupted") for edge in edges[1:-1]}
    return Indexed(stream, edges[-1], read, markers, gaps)


def _labchart_comments(variables: dict[str, Any], edges: list[int], rate_hz: float) -> list[Marker]:
    """A row of `com` has the channel, the block, the tick, the kind, and the text's number."""
    if not variables.keys() >= {"com", "comtext", "tickrate"} or variables["com"].size < 5:
        return []
    comments = _texts(variables, "comtext")
    ticks_hz = upright(variables["tickrate"]).ravel()
    ticks_hz = np.resize(ticks_hz, len(edges) - 1)
    return [
        Marker(edges[block - 1] + round(tick * rate_hz / ticks_hz[block - 1]), comments[text - 1])
        for _, block, tick, _, text in upright(variables["com"]).reshape(-1, 5).astype(int).tolist()
    ]


def _labchart_start(variables: dict[str, Any]) -> str:
    if "blocktimes" not in variables:
        return ""
    days = upright(variables["blocktimes"]).item(0) - MATLAB_EPOCH_DAYS
    return (datetime.min + timedelta(days)).isoformat(timespec="milliseconds") if days > 0 else ""


def _texts(variables: dict[str, Any], key: str) -> list[str]:
    return texts(variables.get(key, []))
