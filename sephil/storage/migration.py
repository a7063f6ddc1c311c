"""Rows of an earlier format version in the columns of a later one, for a case that has both."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.storage.layout import NO_VERDICT

PART_NAME = re.compile(r"(.*?)(?:\.part(\d+)(?:-\d+)?)?", re.DOTALL)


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


def migrated(rows: NDArray[Any], table: str, own_file: Any, later_file: Any) -> NDArray[Any]:
    kind, held = later_file[table].dtype, set(rows.dtype.names or ())
    if rows.dtype == kind:
        return rows
    new = np.zeros(len(rows), kind)
    for name in kind.names:
        if name not in held:
            new[name] = np.nan if kind[name].base.kind == "f" else new[name]
        elif rows[name].shape == new[name].shape:
            new[name] = rows[name]
        else:  # a curve, whose window had other ends
            new_ms, old_ms = [
                each[table].parent.attrs["time_ms"] for each in (later_file, own_file)
            ]
            new[name] = [np.interp(new_ms, old_ms, curve) for curve in rows[name]]
    for name in set(kind.names) - held:
        if (values := _from_version_1(name, rows, table, own_file)) is not None:
            new[name] = values
    return new


def _from_version_1(name: str, rows: NDArray[Any], table: str, file: Any) -> Any:
    """What it did not store, but implies."""
    match name:
        case "time_s":
            return rows["sample"] / file["raw"].attrs["rate_hz"]
        case "trace":
            return -1
        case "waited_s":
            return 0
        case "verdict":
            return np.where(rows["present"], "present", "cannot tell")
        case "reason":
            return np.where(rows["present"], "", NO_VERDICT)
        case "alarm_stands":
            return rows["state"] == b"alarm"
        case "peaks":
            peaks = np.full((len(rows), 2, 4), np.nan)
            peaks[:, 0, 0], peaks[:, 1, 0] = rows["latency_ms"], rows["second_peak_ms"]
            peaks[:, 0, 1], time_ms = rows["latency_error_ms"], file[table].parent.attrs["time_ms"]
            for own, row in zip(peaks, rows if "waveform_uv" in rows.dtype.names else ()):  # type: ignore[operator]
                own[:, 2] = np.interp(own[:, 0], time_ms, row["waveform_uv"])
            return peaks
    return None
