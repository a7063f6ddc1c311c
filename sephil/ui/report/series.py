"""A recording's long tables, thinned to what a figure can show."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Floats
from sephil.storage.recording import Recording

POINTS = 1500
STATES = ("acquiring", "ok", "warning", "no data", "alarm")  # the later one wins a shared point
TICKS_S = (5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 86400)


def tick_step_s(length_s: float) -> float:
    return next((each for each in TICKS_S if length_s / each < 8), length_s)


def duration_s(recording: Recording) -> float:
    """Outages included."""
    last = recording.table("traces/0/measures", -1)
    return float(max(*times_of(recording, last), recording.samples / recording.rate_hz, 1))


def times_of(recording: Recording, rows: NDArray[Any]) -> Floats:
    """A table without a time of its own takes it from the stored estimates."""
    if "time_s" in (rows.dtype.names or ()):
        return rows["time_s"]
    lost_s, known = np.zeros(1), np.zeros(1)
    if "time_s" in (recording.table("traces/0/estimates", 0, 0).dtype.names or ()):
        stored = [
            block[["sample", "time_s"]].tolist() for block in recording.blocks("traces/0/estimates")
        ]
        known, time_s = np.array([(0, 0), *(pair for block in stored for pair in block)]).T
        lost_s = time_s - known / recording.rate_hz
    return (
        rows["sample"] / recording.rate_hz
        + lost_s[np.searchsorted(known, rows["sample"], "right") - 1]
    )


def thinned(recording: Recording, table: str, names: tuple[str, ...]) -> dict[str, Floats]:
    """Medians over equal spans of time, with NaN where there are no rows, and the worst state."""
    width = max(duration_s(recording) / POINTS, 1)
    count = int(duration_s(recording) / width) + 1
    series: dict[str, Any] = {"time_s": (np.arange(count) + 0.5) * width}
    for name in names:
        series[name] = np.full((count, *recording.table(table, 0, 0).dtype[name].shape), np.nan)
    with warnings.catch_warnings(action="ignore"):  # a span may be all NaN
        for block in recording.blocks(table):
            spans, starts = np.unique(
                np.maximum.accumulate(times_of(recording, block) // width).clip(0, count - 1),
                return_index=True,
            )
            for span, rows in zip(spans.astype(int), np.split(block, starts[1:])):
                for name in names:
                    series[name][span] = _reduce(rows, name)
    return series


def spread_rows(recording: Recording, table: str, count: int) -> NDArray[Any]:
    rows = np.unique(
        np.linspace(0, recording.rows(table) - 1, min(count, recording.rows(table))).astype(int)
    )
    found = [recording.table(table, at, at + 1) for at in rows.tolist()]
    return np.concatenate([recording.table(table, 0, 0), *found])


def _reduce(rows: NDArray[Any], name: str) -> Any:
    if name == "state":
        return max(STATES.index(state.decode()) for state in set(rows[name].tolist()))
    if name == "clipped":
        return rows[name].max(axis=0)
    current = rows["state"] != b"no data" if "state" in (rows.dtype.names or ()) else slice(None)
    return np.nanmedian(rows[name][current], axis=0) if len(rows[current]) else np.nan
