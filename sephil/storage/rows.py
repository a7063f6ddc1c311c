"""Chunks and records as rows of the recording's tables, and those rows as records again."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Chunk, Event, Labels, Marker, Stimulus
from sephil.results.estimate import Estimate, Peak, Trace
from sephil.results.records import (
    Baseline,
    GroupEstimate,
    PairRatio,
    Quality,
    Reading,
    Record,
    SingleSweep,
)
from sephil.storage.layout import (
    CURVES,
    ESTIMATE,
    MEANS,
    PEAK_VALUES,
    PULSE,
    TEXT_BYTES,
    Header,
    Rows,
)

SNAPSHOT_S = 2.0
SEPARATOR = "\x1f"  # between the names and values of a stimulus's labels
MORE = "more"  # the kind of a row that goes on with the text of the event or action before it


class Tabulator:
    """Turns chunks and records into rows, for a file that begins at sample `first` of the run."""

    def __init__(self, header: Header, first: int) -> None:
        self.tables = header.tables()
        self.first = first
        self.end = first
        self._sites = [site.name for site in header.settings.all_sites]
        self._peaks = [len(trace.peak_names) for trace in header.traces]
        self._traces = {(trace.site, trace.channel): at for at, trace in enumerate(header.traces)}
        self._snapshots: dict[int, tuple[Reading, bool]] = {}

    def rows(self, items: Iterable[Chunk | Record], final: Iterable[Reading] = ()) -> Rows:
        raw = [self.tables["raw"]]
        found = defaultdict[str, list[Any]](list)
        for item in items:
            if isinstance(item, Chunk):
                raw.append(item.samples)
            for name, values in self._entries(item):
                found[name] += [self._row(name, part) for part in _in_parts(values)]
        for reading in final:
            name = f"traces/{reading.trace}/estimates"
            found[name].append(self._row(name, self._flat(reading)))
        rows = {name: np.array(each, self.tables[name].dtype) for name, each in found.items()}
        return {"raw": np.concatenate(raw), **rows}

    def newest(self, readings: dict[int, Reading]) -> bytes:
        """A row of `estimates` for each trace; nothing until all of them have a reading."""
        if len(readings) < len(self._traces):
            return b""
        named = ((f"traces/{at}/estimates", readings[at]) for at in range(len(readings)))
        return b"".join(
            np.array(self._row(name, self._flat(each)), self.tables[name].dtype).tobytes()
            for name, each in named
        )

    def _entries(self, item: Chunk | Record) -> Iterable[tuple[str, dict[str, Any]]]:
        match item:
            case Chunk():
                start = self.end
                self.end = self.end + len(item.samples)
                yield from (
                    ("actions", vars(action) | {"sample": start}) for action in item.actions
                )
                for marker in item.markers:
                    stored = {"arrived": start - self.first, "labels": _joined(marker.labels)}
                    yield "markers", vars(marker) | stored
                if item.gap:
                    yield "gaps", vars(item.gap) | {"sample": start}
                if not np.isnan(item.stamp_s):
                    yield "stamps", vars(item) | {"sample": self.end - 1}
            case Stimulus():
                stored = {name: math.nan for name in PULSE if getattr(item, name) is None}
                stored |= {"site": self._sites.index(item.site), "labels": _joined(item.labels)}
                yield "stimuli", vars(item) | stored
            case GroupEstimate():
                is_number = not isinstance(item.group, str)
                stored = {"group": str(+item.group if is_number else item.group)}  # type: ignore[operator]
                stored["is_number"] = is_number
                yield f"traces/{item.trace}/groups", self._flat(item) | stored
            case PairRatio():
                yield "pairs", vars(item)
            case SingleSweep():
                yield "sweeps", vars(item)
            case Event():
                yield (
                    "events",
                    vars(item) | {"trace": self._traces.get((item.site, item.channel), -1)},
                )
            case Quality():
                yield "quality", vars(item)
            case Baseline():
                self._snapshots.pop(item.trace, None)  # so that its first reading is kept
                yield f"traces/{item.trace}/baselines", self._flat(item)
            case Reading():
                values = self._flat(item)
                yield f"traces/{item.trace}/measures", values
                if self._is_snapshot(item):
                    yield f"traces/{item.trace}/estimates", values

    def _is_snapshot(self, reading: Reading) -> bool:
        """A change of state gets two: at once, and with the next waveform, which is of its own."""
        last, was_change = self._snapshots.get(reading.trace, (None, False))
        is_change = last is not None and last.shown_state != reading.shown_state
        is_due = last is None or reading.time_s - last.time_s >= SNAPSHOT_S
        if (
            last is None
            or is_due
            or is_change
            or (was_change and last.estimate is not reading.estimate)
        ):
            self._snapshots[reading.trace] = reading, is_change
            return True
        return False

    def _row(self, table: str, values: dict[str, Any]) -> tuple[Any, ...]:
        kind = self.tables[table].dtype
        return (
            values["sample"] - self.first,
            *(
                _fitted(values[name], kind[name].itemsize)
                if kind[name].char == "S"
                else values[name]
                for name in (kind.names or ())[1:]
            ),
        )

    def _flat(self, record: Reading | Baseline | GroupEstimate) -> dict[str, Any]:
        peaks = np.full((self._peaks[record.trace], len(PEAK_VALUES)), np.nan)
        for row, peak in zip(peaks, record.estimate.peaks):
            row[:] = [getattr(peak, name) for name in PEAK_VALUES]
        derived = {"peaks": peaks, "present": record.estimate.present}
        return vars(record.estimate) | vars(record) | derived


def _in_parts(values: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Several rows for a text that is too long for one."""
    while len(values.get("text", "").encode(errors="replace")) > TEXT_BYTES:
        yield values | {"text": (part := text(_fitted(values["text"], TEXT_BYTES)))}
        values = values | {"kind": MORE, "text": values["text"][len(part) :]}
    yield values


def joined(rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """Events or actions, each with its whole text again."""
    whole: list[dict[str, Any]] = []
    for values in rows:
        if values["kind"] == MORE:
            whole[-1]["text"] += values["text"]
        else:
            whole.append(values)
    return whole


def values_of(row: Any, names: Iterable[str]) -> dict[str, Any]:
    plain = {name: row[name].item() for name in names}
    return {
        name: text(value) if isinstance(value, bytes) else value for name, value in plain.items()
    }


def states_of(measures: NDArray[Any]) -> NDArray[np.str_]:
    """As they are shown."""
    return np.where(measures["uncertain"], b"uncertain", measures["state"]).astype(str)


def estimate_of(row: Any, trace: Trace) -> Estimate:
    values = values_of(
        row, ["reason", "mixed", *(name for name, _ in ESTIMATE if name != "present")]
    )
    values |= {name: row[name].astype(float) for name in CURVES}
    peaks = tuple(
        Peak(name=name, **dict(zip(PEAK_VALUES, numbers)))
        for name, numbers in zip(trace.peak_names, row["peaks"].tolist())
    )
    named = peaks if any(peak.found for peak in peaks) else ()
    return Estimate(time_ms=trace.time_ms, peaks=named, channel=trace.channel, **values)


def group_of(row: Any, at: int, trace: Trace) -> GroupEstimate:
    values = values_of(row, ("sample", "by", "group", "gain", "gain_error"))
    values["group"] = json.loads(values["group"]) if row["is_number"] else values["group"]
    values |= {name: row[name].astype(float) for name in MEANS}
    return GroupEstimate(trace=at, estimate=estimate_of(row, trace), **values)


def marker_of(sample: int, label: bytes, labels: bytes, rejected: bool) -> Marker:
    return Marker(sample, text(label), labels=labels_of(labels), rejected=rejected)


def labels_of(stored: bytes) -> Labels:
    parts = text(stored).split(SEPARATOR)[:-1]  # what follows the last was cut short
    return tuple(zip(parts[::2], parts[1::2]))


def _joined(labels: Labels) -> str:
    return "".join(part + SEPARATOR for pair in labels for part in pair)


def text(stored: bytes) -> str:
    return stored.decode(errors="replace")


def _fitted(value: str, size: int) -> bytes:
    return value.encode(errors="replace")[:size].decode(errors="ignore").encode()
