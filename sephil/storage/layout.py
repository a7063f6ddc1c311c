"""The recording's tables, and how records become rows. docs/format.md describes them."""

import json
import math
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil import __version__
from sephil.core.records import (
    SWEEP_COLUMNS,
    Baseline,
    Chunk,
    Estimate,
    Event,
    GroupEstimate,
    Labels,
    Marker,
    Peak,
    Quality,
    Reading,
    Record,
    SingleSweep,
    Stimulus,
    Stream,
    Trace,
)
from sephil.core.session import Session
from sephil.core.settings import Settings

FORMAT = "sephil recording"
VERSION = 5
LIBVER = ("v110", "v110")  # the oldest that has SWMR; newer ones shut out HDF5 1.14
SNAPSHOT_S = 2.0
ESTIMATE = [
    ("sweeps", "<i4"),
    ("present", "u1"),
    ("p_value", "<f8"),
    ("latency_ms", "<f8"),
    ("latency_error_ms", "<f8"),
    ("amplitude_uv", "<f8"),
    ("amplitude_error_uv", "<f8"),
    ("second_peak_ms", "<f8"),
]
READING = [
    ("state", "S9"),
    ("amplitude_change", "<f8"),
    ("latency_change", "<f8"),
    ("age_s", "<f8"),
    ("accepted", "<i4"),
    ("rejected", "<i4"),
]
# Version 2 added these, after the columns of version 1.
VERDICT = [("verdict", "S11"), ("artifact_until_ms", "<f8"), ("time_s", "<f8")]
PEAK_VALUES = 4  # in the column "peaks", for each: latency, its error, amplitude, its error
# Version 3 added these, after the columns of version 2; and the table "sweeps".
ACCOUNTS = ("average_uv", "artifact_uv")
CHANGE_ERRORS = [("amplitude_change_error", "<f8"), ("latency_change_error", "<f8")]
# Version 4 added these, after the columns of version 3.
RULED_OUT = ("ruled_out_uv", "<f8")
TRACKED = [
    ("tracked_amplitude_uv", "<f8"),
    ("tracked_latency_ms", "<f8"),
    ("catching_up", "?"),
    ("time_to_alarm_s", "<f8"),
    ("uncertain", "?"),
]
MARKER = [("labels", "S512"), ("rejected", "?")]
MEANS = ("mean_uv", "mean_error_uv")  # of the table "groups", which it added too
SEPARATOR = "\x1f"  # between the names and values of a marker's labels
WORDS = "S192"
TEXT_BYTES = 512
MORE = "more"  # the kind of a row that goes on with the text of the event or action before it
NO_VERDICT = "the recording is from before sephil gave verdicts: analyse it again with extract"
Rows = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Header:
    """All that is known before the first sample."""

    stream: Stream
    settings: Settings
    traces: list[Trace]
    analysed: list[str]
    devices: dict[str, Any] = field(default_factory=dict)
    onsets: str = ""
    session: Session = field(default_factory=Session)
    resumes: dict[str, Any] = field(default_factory=dict)  # attributes that name the part before
    case_id: str = field(default_factory=lambda: str(uuid.uuid4()))
    part: int = 1

    def attributes(self) -> dict[str, dict[str, Any]]:
        """For each group or table."""
        channels = self.stream.channels
        return {
            "/": {
                "format": FORMAT,
                "format_version": VERSION,
                "software": f"sephil {__version__}: research software, not a medical device",
                "case_id": self.case_id,
                "part": self.part,
                "source": self.stream.source,
                "source_description": self.stream.description,
                "has_markers": int(self.stream.has_markers),
                "settings": json.dumps(asdict(self.settings)),
                "devices": json.dumps(self.devices),
                "started": self.stream.started,
                "onsets": self.onsets,
                "sweep_ms": self.stream.sweep_ms or (np.nan, np.nan),
                "is_average": int(self.stream.is_average),
                **{key: value for key, value in asdict(self.session).items() if value is not None},
                **self.resumes,
            },
            "raw": {
                "rate_hz": self.stream.rate_hz,
                "labels": self.stream.labels,
                "kinds": [channel.kind for channel in channels],
                "uv_per_count": [channel.uv_per_count or np.nan for channel in channels],
                "zero_count": [channel.zero_count for channel in channels],
                "own_rate_hz": [channel.own_rate_hz or np.nan for channel in channels],
                "groups": [channel.group for channel in channels],
                "units": "(value - zero_count) * uv_per_count is in microvolts",
            },
            "stimuli": {"sites": [site.name for site in self.settings.all_sites]},
            "quality": {"labels": self.analysed},
            **{f"traces/{at}": vars(trace) for at, trace in enumerate(self.traces)},
        }

    def tables(self) -> Rows:
        """Each table, empty. Types of variable length are not crash-safe, so there are none."""
        each = (len(self.analysed),)
        kinds: dict[str, list[Any]] = {
            "stamps": [("stamp_s", "<f8"), ("clock_offset_s", "<f8")],
            "markers": [("arrived", "<i8"), ("label", "S256"), *MARKER],
            "gaps": [("missing", "<i8"), ("exact", "u1"), ("reason", "S96")],
            "actions": [
                ("kind", "S16"),
                ("text", f"S{TEXT_BYTES}"),
                ("trace", "<i2"),
                ("waited_s", "<f8"),
                ("current_ma", "<f8"),
            ],
            "stimuli": [("site", "u1"), ("reason", "S24"), ("current_ma", "<f8")],
            "sweeps": [("trace", "<i2"), *((name, "<f4") for name in SWEEP_COLUMNS[2:])],
            "events": [
                ("kind", "S16"),
                ("trace", "<i2"),
                ("text", f"S{TEXT_BYTES}"),
                ("time_s", "<f8"),
            ],
            "quality": [(name, "<f4", each) for name in ("noise_uv", "mains_uv", "clipped")],
        }
        for at, trace in enumerate(self.traces):
            waves = [(name, "<f4", trace.time_ms.shape) for name in ("waveform_uv", "error_uv")]
            accounts = [(name, "<f4", trace.time_ms.shape) for name in ACCOUNTS]
            peaks = "peaks", "<f8", (len(trace.peak_names), PEAK_VALUES)
            added, reason = [*VERDICT, peaks], ("reason", WORDS)
            kinds[f"traces/{at}/measures"] = [
                *ESTIMATE, *READING, *added, *CHANGE_ERRORS, RULED_OUT, *TRACKED,
            ]  # fmt: skip
            kinds[f"traces/{at}/estimates"] = [
                *ESTIMATE, *READING, ("detail", WORDS), *waves,
                *added, reason, ("alarm_stands", "u1"), *accounts,
                *CHANGE_ERRORS, ("below_first", "u1"), RULED_OUT, *TRACKED,
            ]  # fmt: skip
            kinds[f"traces/{at}/baselines"] = [
                *ESTIMATE,
                *waves,
                *added,
                reason,
                *accounts,
                ("from_first", "<f8", (4,)),
                RULED_OUT,
                ("sweeps_since", "<i4"),
            ]
            kinds[f"traces/{at}/groups"] = [
                ("by", WORDS), ("group", WORDS), ("is_number", "?"), ("gain", "<f8"),
                ("gain_error", "<f8"), *ESTIMATE, *waves, *VERDICT[:2], peaks, reason, *accounts,
                RULED_OUT, *((name, "<f4", trace.time_ms.shape) for name in MEANS),
            ]  # fmt: skip
        tables = {name: np.zeros(0, [("sample", "<i8"), *kind]) for name, kind in kinds.items()}
        return {"raw": self.stream.no_samples(), **tables}


class Tabulator:
    """Turns chunks and records into rows, for a file that begins at sample `first` of the run."""

    def __init__(self, header: Header, first: int) -> None:
        self.tables, self.first, self.end = header.tables(), first, first
        self._sites = [site.name for site in header.settings.all_sites]
        self._peaks = [len(trace.peak_names) for trace in header.traces]
        self._traces = {(trace.site, trace.channel): at for at, trace in enumerate(header.traces)}
        self._snapshots: dict[int, tuple[Reading, bool]] = {}

    def rows(self, items: Iterable[Chunk | Record], final: Iterable[Reading] = ()) -> Rows:
        raw, found = [self.tables["raw"]], defaultdict[str, list[Any]](list)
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
                start, self.end = self.end, self.end + len(item.samples)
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
                current_ma = math.nan if item.current_ma is None else item.current_ma
                stored = {"site": self._sites.index(item.site), "current_ma": current_ma}
                yield "stimuli", vars(item) | stored
            case GroupEstimate():
                is_number = not isinstance(item.group, str)
                stored = {"group": str(+item.group if is_number else item.group)}  # type: ignore[operator]
                stored["is_number"] = is_number
                yield f"traces/{item.trace}/groups", self._flat(item) | stored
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
        peaks: list[tuple[float, ...]] = [peak[1:5] for peak in record.estimate.peaks]
        peaks += [(math.nan,) * PEAK_VALUES] * (self._peaks[record.trace] - len(peaks))
        return vars(record.estimate) | vars(record) | {"peaks": peaks}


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
    """Of these columns, those that the row's format version has."""
    plain = {name: row[name].item() for name in names if name in row.dtype.names}
    return {
        name: text(value) if isinstance(value, bytes) else value for name, value in plain.items()
    }


def estimate_of(row: Any, trace: Trace) -> Estimate:
    names = [name for name, _ in (*ESTIMATE, RULED_OUT)] + [
        "verdict",
        "artifact_until_ms",
        "reason",
    ]
    values = values_of(row, names)
    values["present"] = bool(values["present"])
    values.setdefault("reason", "" if values["present"] else NO_VERDICT)
    values |= {name: row[name].astype(float) for name in ACCOUNTS if name in row.dtype.names}
    waves = row["waveform_uv"].astype(float), row["error_uv"].astype(float)
    if "peaks" in row.dtype.names:
        peaks = [Peak(name, *each) for name, each in zip(trace.peak_names, row["peaks"].tolist())]
    else:  # version 1 kept the two latencies, and the waveform
        first_ms, second_ms = values["latency_ms"], values["second_peak_ms"]
        first_uv, second_uv = np.interp((first_ms, second_ms), trace.time_ms, waves[0]).tolist()
        peaks = [
            Peak(trace.peak_names[0], first_ms, values["latency_error_ms"], first_uv),
            Peak(trace.peak_names[1], second_ms, amplitude_uv=second_uv),
        ]
    values |= {"peaks": tuple(peaks) if peaks[0].found else (), "channel": trace.channel}
    return Estimate(trace.time_ms, *waves, **values)


def group_of(row: Any, at: int, trace: Trace) -> GroupEstimate:
    values = values_of(row, ("sample", "by", "group", "gain", "gain_error"))
    values["group"] = json.loads(values["group"]) if row["is_number"] else values["group"]
    values |= {name: row[name].astype(float) for name in MEANS}
    return GroupEstimate(trace=at, estimate=estimate_of(row, trace), **values)


def marker_of(sample: int, label: bytes, labels: bytes = b"", rejected: bool = False) -> Marker:
    parts = text(labels).split(SEPARATOR)[:-1]  # what follows the last was cut short
    return Marker(sample, text(label), tuple(zip(parts[::2], parts[1::2])), rejected)


def _joined(labels: Labels) -> str:
    return "".join(part + SEPARATOR for pair in labels for part in pair)


def text(stored: bytes) -> str:
    return stored.decode(errors="replace")


def _fitted(value: str, size: int) -> bytes:
    return value.encode(errors="replace")[:size].decode(errors="ignore").encode()
