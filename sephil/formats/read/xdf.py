"""XDF from LabRecorder: one stream of samples, and the markers of all the others."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pyxdf

from sephil.core.errors import InputError
from sephil.core.records import Chunk, Stream
from sephil.intake.channels import from_xdf
from sephil.intake.timeline import Timeline


class Xdf:
    def __init__(self, path: Path, name: str | None, markers: str | None) -> None:
        logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
        try:
            # Dejittering would hide gaps and move markers.
            streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
        except Exception as error:  # pyxdf raises all kinds
            raise InputError(
                f"Cannot read {path} as XDF: {error}. Check that it is whole."
            ) from None
        streams = [each for each in streams if len(each["time_stamps"])]
        regular = [each for each in streams if _is_signal(each)]
        eeg = [each for each in regular if _field(each, "type").upper() == "EEG"]
        self._data = _choose(path, regular if name else eeg or regular, name, "samples", "--stream")
        others = [each for each in streams if not _is_signal(each)]
        self._markers = (
            [_choose(path, others, markers, "markers", "--markers")] if markers else others
        )
        series = self._data["time_series"]
        self.samples = len(series)
        self.stream = Stream(
            float(_field(self._data, "nominal_srate")),
            from_xdf(_element("info", self._data["info"]), series.shape[1]),
            series.dtype.name,
            has_markers=bool(self._markers),
            source=path.name,
        )

    def chunks(self, size: int) -> Iterator[Chunk]:
        timeline = Timeline(self.stream)
        for each in self._markers:
            for time_s, values in zip(each["time_stamps"], each["time_series"]):
                timeline.add_marker(float(time_s), str(values[0]))
        series, stamps = self._data["time_series"], np.asarray(self._data["time_stamps"], float)
        for start in range(0, self.samples, size):
            part = slice(start, start + size)
            yield from timeline.add(series[part], stamps[part], final=part.stop >= self.samples)


def _field(stream: Any, key: str) -> str:
    return str((stream["info"].get(key) or [""])[0] or "")


def _is_signal(stream: Any) -> bool:
    numeric = _field(stream, "channel_format") != "string"
    markers = _field(stream, "type").casefold() == "markers"  # some of them declare a rate
    return numeric and not markers and float(_field(stream, "nominal_srate") or 0) > 0


def _choose(path: Path, streams: list[Any], name: str | None, what: str, flag: str) -> Any:
    named = [(str(each["info"]["stream_id"]), _field(each, "name")) for each in streams]
    found = [each for each, names in zip(streams, named) if name is None or name in names]
    if len(found) == 1:
        return found[0]
    if not streams:
        raise InputError(
            f"{path} holds no stream with {what}. Check what LabRecorder had selected."
        )
    listed = ", ".join(f"{number} '{label}'" for number, label in named)
    raise InputError(f"Choose one stream of {what} in {path} with {flag} NAME or NUMBER: {listed}.")


def _element(tag: str, content: Any) -> Element:
    """pyxdf's nested dictionaries as the XML that they came from."""
    element = Element(tag)
    if not isinstance(content, dict):
        element.text = None if content is None else str(content)
        return element
    for key, values in content.items():
        if isinstance(values, list):
            element.extend([_element(key, value) for value in values])
        else:
            SubElement(element, key)
    return element
