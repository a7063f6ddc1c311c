"""The recording's tables. docs/format.md describes them."""

import json
import uuid
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil import __version__
from sephil.core.records import Session, Stream
from sephil.core.settings import Settings
from sephil.results.estimate import Trace
from sephil.results.records import SWEEP_COLUMNS

FORMAT = "sephil recording"
VERSION = 5
LIBVER = ("v110", "v110")  # the oldest that has SWMR; newer ones shut out HDF5 1.14
WORDS = "S192"
TEXT_BYTES = 512
TEXT = f"S{TEXT_BYTES}"
PULSE = ("current_ma", "width_ms", "second_ms")
RATIO = ("interval_ms", "ratio", "ratio_error")
PEAK_VALUES = ("latency_ms", "latency_error_ms", "amplitude_uv", "amplitude_error_uv")
CURVES = ("waveform_uv", "error_uv", "average_uv", "artifact_uv")
MEANS = ("mean_uv", "mean_error_uv")
ESTIMATE = [
    ("sweeps", "<i4"),
    ("verdict", "S11"),
    ("present", "u1"),
    ("p_value", "<f8"),
    ("ruled_out_uv", "<f8"),
    ("artifact_until_ms", "<f8"),
    *((name, "<f8") for name in PEAK_VALUES),
    ("second_peak_ms", "<f8"),
]
READING = [
    ("state", "S9"),
    ("uncertain", "?"),
    ("monitored", "?"),
    ("amplitude_change", "<f8"),
    ("amplitude_change_error", "<f8"),
    ("latency_change", "<f8"),
    ("latency_change_error", "<f8"),
    ("tracked_amplitude_uv", "<f8"),
    ("tracked_latency_ms", "<f8"),
    ("catching_up", "?"),
    ("time_to_alarm_s", "<f8"),
    ("age_s", "<f8"),
    ("accepted", "<i4"),
    ("rejected", "<i4"),
]
SNAPSHOT = [("detail", WORDS), ("fault", WORDS), ("alarm_stands", "?"), ("below_first", "?")]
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
        """Each table, empty."""
        types = row_types(self.traces, len(self.analysed))
        tables = {name: np.zeros(0, row_type) for name, row_type in types.items()}
        return {"raw": self.stream.no_samples(), **tables}


def row_types(traces: list[Trace], channels: int) -> dict[str, np.dtype[Any]]:
    """Of every table but `raw`. Types of variable length are not crash-safe, so there are none."""
    time = "time_s", "<f8"
    columns: dict[str, list[Any]] = {
        "stamps": [("stamp_s", "<f8"), ("clock_offset_s", "<f8")],
        "markers": [("arrived", "<i8"), ("label", "S256"), ("labels", TEXT), ("rejected", "?")],
        "gaps": [("missing", "<i8"), ("exact", "u1"), ("reason", "S96")],
        "actions": [
            ("kind", "S16"),
            ("trace", "<i2"),
            ("text", TEXT),
            ("waited_s", "<f8"),
            *((name, "<f8") for name in PULSE),
        ],
        "stimuli": [
            ("site", "u1"),
            ("reason", "S24"),
            *((name, "<f8") for name in PULSE),
            ("labels", TEXT),
        ],
        "sweeps": [("trace", "<i2"), *((name, "<f4") for name in SWEEP_COLUMNS[2:])],
        "events": [time, ("kind", "S16"), ("trace", "<i2"), ("text", TEXT)],
        "pairs": [("trace", "<i2"), *((name, "<f8") for name in RATIO)],
        "quality": [(name, "<f4", (channels,)) for name in ("noise_uv", "mains_uv", "clipped")],
    }
    for at, trace in enumerate(traces):
        measures = [*ESTIMATE, ("peaks", "<f8", (len(trace.peak_names), len(PEAK_VALUES)))]
        curves = [(name, "<f4", trace.time_ms.shape) for name in CURVES]
        estimate = [*measures, ("reason", WORDS), ("mixed", "S48"), *curves]
        columns[f"traces/{at}/measures"] = [time, *READING, *measures]
        columns[f"traces/{at}/estimates"] = [time, *READING, *SNAPSHOT, *estimate]
        columns[f"traces/{at}/baselines"] = [
            time,
            ("from_first", "<f8", (4,)),
            ("sweeps_since", "<i4"),
            *estimate,
        ]
        columns[f"traces/{at}/groups"] = [
            ("by", WORDS),
            ("group", WORDS),
            ("is_number", "?"),
            ("gain", "<f8"),
            ("gain_error", "<f8"),
            *estimate,
            *((name, "<f4", trace.time_ms.shape) for name in MEANS),
        ]
    return {name: np.dtype([("sample", "<i8"), *own]) for name, own in columns.items()}
