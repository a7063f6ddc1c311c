"""The MATLAB structures of FieldTrip, and the exports of CED Signal and of Biopac."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median_high, median_low
from typing import Any

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import VALUE, Channel, Floats, Marker, Stream
from sephil.formats.read.cut import CutSweeps
from sephil.formats.read.file import File, Indexed
from sephil.formats.read.labelling import stimuli_of
from sephil.formats.read.mat_variables import Variables, texts, upright
from sephil.formats.read.table import LONGEST_S, SECONDS
from sephil.intake.channels import describe

Reader = Callable[[Path, Variables], File]


def read_known(path: Path, variables: Variables, name: str | None) -> File | None:
    """`name` chooses among several structures."""
    found: dict[str, tuple[Reader, Variables]] = {}
    for owner in dict.fromkeys(key.rpartition(".")[0] for key in variables):
        prefix = f"{owner}." * bool(owner)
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
    names, stated = texts(labels), [] if units is None else texts(units)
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
    trials, times = fields.get("trial", fields.get("avg")), fields["time"]
    axes = [upright(each).ravel() for each in (times if isinstance(times, list) else [times])]
    if not isinstance(trials, list):
        trials = list(upright(trials).reshape(-1, len(channels), len(axes[0])))
        axes *= len(trials)
    rate_hz = round(float((len(axes[0]) - 1) / np.ptp(axes[0])), 3)
    start_s, stop_s = median_high(each[0] for each in axes), median_low(each[-1] for each in axes)
    length, stream = (
        round((stop_s - start_s) * rate_hz) + 1,
        Stream(rate_hz, channels, source=path.name),
    )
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
