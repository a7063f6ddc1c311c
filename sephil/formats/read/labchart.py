"""LabChart's export to MATLAB: one vector, in which the channels of each block lie end to end.

Its tables have a row for each channel and a column for each block, and count from 1.
"""

from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats, Gap, Marker, Stream
from sephil.formats.read.file import Indexed, between_samples, repeats
from sephil.formats.read.mat_variables import texts, upright
from sephil.intake.channels import describe

NEEDED = {"data", "datastart", "dataend", "samplerate", "titles"}
MATLAB_EPOCH_DAYS = 367  # its number for the first day of the year 1


def is_labchart(variables: dict[str, Any]) -> bool:
    return variables.keys() >= NEEDED


def read_labchart(path: Path, variables: dict[str, Any]) -> Indexed:
    titles, units = (_texts(variables, key) for key in ("titles", "unittext"))
    data = np.ravel(variables["data"][()])

    def table(key: str, usual: float = 0) -> Floats:
        if key not in variables:
            return np.full(table("datastart").shape, usual)
        return upright(variables[key]).reshape(len(titles), -1)

    starts, ends, rates = table("datastart") - 1, table("dataend"), table("samplerate")
    offsets, scales, is_there = table("scaleoffset"), table("scaleunits", 1), starts >= 0
    used, rate_hz = np.flatnonzero(is_there.any(axis=1)), float(rates.max())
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

    markers = _comments(variables, edges, rate_hz)
    stream = Stream(
        rate_hz, tuple(channels), has_markers=repeats(markers), source=path.name,
        started=_started(variables),
    )  # fmt: skip
    gaps = {edge: Gap("the recording was interrupted") for edge in edges[1:-1]}
    return Indexed(stream, edges[-1], read, markers, gaps)


def _comments(variables: dict[str, Any], edges: list[int], rate_hz: float) -> list[Marker]:
    """A row of `com` has the channel, the block, the tick, the kind, and the text's number."""
    if not variables.keys() >= {"com", "comtext", "tickrate"} or variables["com"].size < 5:
        return []
    comments, ticks_hz = _texts(variables, "comtext"), upright(variables["tickrate"]).ravel()
    ticks_hz = np.resize(ticks_hz, len(edges) - 1)
    return [
        Marker(edges[block - 1] + round(tick * rate_hz / ticks_hz[block - 1]), comments[text - 1])
        for _, block, tick, _, text in upright(variables["com"]).reshape(-1, 5).astype(int).tolist()
    ]


def _started(variables: dict[str, Any]) -> str:
    if "blocktimes" not in variables:
        return ""
    days = upright(variables["blocktimes"]).item(0) - MATLAB_EPOCH_DAYS
    return (datetime.min + timedelta(days)).isoformat(timespec="milliseconds") if days > 0 else ""


def _texts(variables: dict[str, Any], key: str) -> list[str]:
    return texts(variables.get(key, []))
