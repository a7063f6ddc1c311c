"""All that is known of the earlier format versions. The rest of sephil sees only the present one.

Version 2 added times, verdicts and peaks; 3, the plain average and single sweeps; 4, groups, labels
and tracked values; and 5, the identity of a case, whole pulses, and faults apart from their words.
"""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import StimulatorStatus
from sephil.results.changes import Change, with_change
from sephil.results.estimate import Trace
from sephil.results.records import Baseline, Reading
from sephil.storage.layout import VERSION, row_types
from sephil.storage.tables import Tables, damaged

PART_NAME = re.compile(r"(.*?)(?:\.part(\d+)(?:-\d+)?)?", re.DOTALL)
NO_VERDICT = "the recording is from before sephil gave verdicts: analyse it again with extract"


class MigratedTables(Tables):
    """A recording of any version, read with the present attributes, tables and columns."""

    def __init__(self, path: Path) -> None:
        self._types: dict[str, np.dtype[Any]] = {}
        super().__init__(path)
        try:
            self._describe()
        except (OSError, KeyError, RuntimeError) as error:
            self.close()
            raise damaged(path, error) from None

    def _describe(self) -> None:
        file = self.file
        self.root = _root(file.attrs)
        self.channels = _channels(file["raw"].attrs)
        self.traces = [_trace(file[f"traces/{at}"].attrs) for at in range(len(file["traces"]))]
        self.analysed: list[str] = list(file["quality"].attrs["labels"])
        if self.root["format_version"] < VERSION:
            self._types = row_types(self.traces, len(self.analysed))
            details = super().read("traces/0/estimates", -1)["detail"].tolist()
            self._is_monitored = not any(detail.endswith(b"not monitored") for detail in details)
            self.refresh()

    def refresh(self) -> None:
        super().refresh()
        self.lengths = dict.fromkeys(self._types, 0) | self.lengths

    def read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        if name not in self._types:
            return super().read(name, start, stop)
        if name not in self._tables:
            return np.zeros(0, self._types[name])
        return self._migrated(super().read(name, start, stop), name)

    def block_rows(self, name: str, multiple: int) -> int:
        return super().block_rows(name, multiple) if name in self._tables else multiple

    def count_until(self, name: str, value: float, column: str = "sample") -> int:
        if name not in self._tables:
            return 0
        if column not in self._tables[name].dtype.names:  # version 1 has only the samples' time
            return super().count_until(name, value * self.channels["rate_hz"])
        return super().count_until(name, value, column)

    def newest(self) -> list[Any]:
        rows = super().newest()
        if not self._types:
            return rows
        return [
            self._migrated(np.array([row]), f"traces/{at}/estimates")[0]
            for at, row in enumerate(rows)
        ]

    def _migrated(self, stored: NDArray[Any], table: str) -> NDArray[Any]:
        rows = np.zeros(len(stored), self._types[table])
        for column in rows.dtype.names or ():
            is_stored = column in (stored.dtype.names or ())
            rows[column] = stored[column] if is_stored else self._implied(column, stored, table)
        return rows

    def _implied(self, column: str, stored: NDArray[Any], table: str) -> Any:
        match column:
            case "time_s":
                return stored["sample"] / self.channels["rate_hz"]
            case "trace":
                return -1
            case "waited_s":
                return 0
            case "verdict":
                return np.where(stored["present"], "present", "cannot tell")
            case "reason":
                return np.where(stored["present"], "", NO_VERDICT)
            case "alarm_stands":
                return stored["state"] == b"alarm"
            case "monitored":
                return self._is_monitored
            case "fault":
                faults = np.where(stored["state"] == b"no data", stored["detail"], b"")
                return [fault.removesuffix(b"; was in alarm") for fault in faults.tolist()]
            case "peaks":
                return _peaks(stored, self.traces[int(table.split("/")[1])])
        column_type = self._types[table][column].base
        return np.nan if column_type.kind == "f" else np.zeros((), column_type)


def _peaks(stored: NDArray[Any], trace: Trace) -> NDArray[Any]:
    """Version 1 kept the two latencies, and the waveform."""
    peaks = np.full((len(stored), 2, 4), np.nan)
    peaks[:, 0, 0] = stored["latency_ms"]
    peaks[:, 0, 1] = stored["latency_error_ms"]
    peaks[:, 1, 0] = stored["second_peak_ms"]
    if "waveform_uv" in (stored.dtype.names or ()):
        for pair, waveform in zip(peaks, stored["waveform_uv"]):
            pair[:, 2] = np.interp(pair[:, 0], trace.time_ms, waveform)
    return peaks


def _root(stored: Any) -> dict[str, Any]:
    implied = {
        "started": stored["created"],
        "onsets": "",
        "sweep_ms": (math.nan, math.nan),
        "is_average": False,
    }
    return implied | dict(stored)


def _channels(stored: Any) -> dict[str, Any]:
    count = len(stored["labels"])
    return {"own_rate_hz": [math.nan] * count, "groups": [""] * count} | dict(stored)


def _trace(stored: Any) -> Trace:
    return Trace(
        site=stored["site"],
        channel=stored["channel"],
        control=bool(stored["control"]),
        peak_names=tuple(stored["peak_names"]),
        time_ms=stored["time_ms"],
        level=stored.get("level", "peripheral" if stored["control"] else "cortical"),
        order=float(stored.get("order", math.nan)),
        strip_place=int(stored.get("strip_place", 0)),
        has_swing=bool(stored.get("has_swing", True)),
    )


def place_in_case(root: Any) -> tuple[str, int]:
    """The case's identity, and the part's number.

    Before version 5, all parts had the case's starting time, and each named the one before it.
    """
    if "case_id" in root:
        return root["case_id"], int(root["part"])
    started = root.get("started", root["created"])
    if not (before := root.get("continues")):
        return started, 1
    named = PART_NAME.fullmatch(Path(before).stem)
    return started, int((named and named[2]) or 1) + 1


def with_tracked_values(reading: Reading, baselines: Callable[[], list[Baseline]]) -> Reading:
    """Before version 4, a reading had only its changes from the last of these baselines."""
    if math.isnan(reading.tracked_amplitude_uv) and not math.isnan(reading.amplitude_change):
        for baseline in baselines()[-1:]:
            return with_change(reading, baseline.estimate, Change.of(reading))
    return reading


def planned_stimulator(planned: dict[str, Any]) -> StimulatorStatus:
    """Version 1 logged no states of the stimulator, and kept only what was planned."""
    if not planned.get("armed"):
        return StimulatorStatus()
    return StimulatorStatus("armed", planned["current_ma"] or math.nan, planned["width_ms"])
