"""A recording's long tables, thinned to what a figure can show."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Floats
from sephil.storage.case import Case

POINTS = 1500
STATES = ("acquiring", "ok", "warning", "no data", "alarm")  # the later one wins a shared point
TICKS_S = (5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 86400)


def tick_step_s(length_s: float) -> float:
    return next((each for each in TICKS_S if length_s / each < 8), length_s)


def thinned(case: Case, table: str, names: tuple[str, ...]) -> dict[str, Floats]:
    """Medians over equal spans of time, with NaN where there are no rows, and the worst state."""
    width = max(case.duration_s / POINTS, 1)
    count = int(case.duration_s / width) + 1
    series: dict[str, Any] = {"time_s": (np.arange(count) + 0.5) * width}
    for name in names:
        series[name] = np.full((count, *case.table(table, 0, 0).dtype[name].shape), np.nan)
    with warnings.catch_warnings(action="ignore"):  # a span may be all NaN
        for block in case.blocks(table):
            spans, starts = np.unique(
                np.maximum.accumulate(case.times_of(block) // width).clip(0, count - 1),
                return_index=True,
            )
            for span, rows in zip(spans.astype(int), np.split(block, starts[1:])):
                for name in names:
                    series[name][span] = _reduce(rows, name)
    return series


def spread_rows(case: Case, table: str, count: int) -> NDArray[Any]:
    rows = np.unique(np.linspace(0, case.rows(table) - 1, min(count, case.rows(table))).astype(int))
    found = [case.table(table, at, at + 1) for at in rows.tolist()]
    return np.concatenate([case.table(table, 0, 0), *found])


def _reduce(rows: NDArray[Any], name: str) -> Any:
    if name == "state":
        return max(STATES.index(state.decode()) for state in set(rows[name].tolist()))
    if name == "clipped":
        return rows[name].max(axis=0)
    current = rows["state"] != b"no data" if "state" in (rows.dtype.names or ()) else slice(None)
    return np.nanmedian(rows[name][current], axis=0) if len(rows[current]) else np.nan
