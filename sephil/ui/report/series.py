"""A recording's long tables, thinned to what a figure can show."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Floats
from sephil.storage.recording import Recording

POINTS = 1500
STATES = ("acquiring", "ok", "warning", "no data", "alarm")  # the later one wins a shared point


def thinned(recording: Recording, table: str, names: tuple[str, ...]) -> dict[str, Floats]:
    """Medians over equal spans of time, with NaN where there are no rows, and the worst state."""
    width = max(recording.samples / POINTS, recording.rate_hz)
    count = int(recording.samples / width) + 1
    series: dict[str, Any] = {"time_s": (np.arange(count) + 0.5) * width / recording.rate_hz}
    for name in names:
        series[name] = np.full((count, *recording.table(table, 0, 0).dtype[name].shape), np.nan)
    with warnings.catch_warnings(action="ignore"):  # a span may be all NaN
        for block in recording.blocks(table):
            spans, starts = np.unique(
                (block["sample"] // width).clip(0, count - 1), return_index=True
            )
            for span, rows in zip(spans.astype(int), np.split(block, starts[1:])):
                for name in names:
                    series[name][span] = _reduce(rows, name)
    return series


def spread_rows(recording: Recording, table: str, count: int) -> list[Any]:
    rows = np.unique(
        np.linspace(0, recording.rows(table) - 1, min(count, recording.rows(table))).astype(int)
    )
    return [recording.table(table, at, at + 1)[0] for at in rows.tolist()]


def _reduce(rows: NDArray[Any], name: str) -> Any:
    if name == "state":
        return max(STATES.index(state.decode()) for state in set(rows[name].tolist()))
    if name == "clipped":
        return rows[name].max(axis=0)
    current = rows["state"] != b"no data" if "state" in (rows.dtype.names or ()) else slice(None)
    return np.nanmedian(rows[name][current], axis=0) if len(rows[current]) else np.nan
