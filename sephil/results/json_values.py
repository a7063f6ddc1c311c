"""Results as the plain values that `--json` prints."""

import math
from typing import Any

from sephil.results.estimate import Estimate, Trace
from sephil.results.groups import Difference, rows_of
from sephil.results.records import Baseline, GroupEstimate, Reading


def trace_json(trace: Trace, reading: Reading, baselines: list[Baseline]) -> dict[str, Any]:
    estimate = reading.estimate
    measures = ("latency_ms", "latency_error_ms", "amplitude_uv", "amplitude_error_uv", "p_value")
    changes = (
        "amplitude_change",
        "amplitude_change_error",
        "latency_change",
        "latency_change_error",
        "age_s",
        "tracked_amplitude_uv",
        "tracked_latency_ms",
        "time_to_alarm_s",
    )
    return {
        "site": trace.site,
        "channel": trace.channel,
        "state": reading.state,
        "detail": reading.detail,
        "present": bool(estimate.present),
        "verdict": estimate.verdict,
        "reason": estimate.reason,
        "mixed": estimate.mixed,
        "ruled_out_uv": _number(estimate.ruled_out_uv),
        "catching_up": reading.catching_up,
        "uncertain": reading.uncertain,
        "artifact_until_ms": _number(estimate.artifact_until_ms),
        "level": trace.level,
        "peaks": [plain(vars(peak)) for peak in trace.peaks_of(estimate)],
        "baselines": [
            {"time_s": each.time_s, "sweeps": each.estimate.sweeps}
            | {name: _number(getattr(each.estimate, name)) for name in measures}
            for each in baselines
        ],
        "sweeps": estimate.sweeps,
        **{name: _number(getattr(estimate, name)) for name in measures},
        **{name: _number(getattr(reading, name)) for name in changes},
        "time_ms": estimate.time_ms.round(6).tolist(),
        **_curves(estimate, "waveform_uv", "error_uv", "average_uv", "artifact_uv"),
    }


def group_json(each: GroupEstimate, traces: list[Trace]) -> dict[str, Any]:
    """Its curves are at its trace's `time_ms`."""
    peaks = [plain(vars(peak)) for peak in traces[each.trace].peaks_of(each.estimate)]
    return (
        plain(rows_of([each], traces)[0])
        | {"group": each.group, "by": each.by, "peaks": peaks}
        | _curves(each.estimate, "waveform_uv", "error_uv", "average_uv")
        | _curves(each, "mean_uv", "mean_error_uv")
    )


def difference_json(difference: Difference) -> dict[str, Any]:
    return _curves(difference, "waveform_uv", "error_uv")


def _curves(
    record: Estimate | GroupEstimate | Difference, *names: str
) -> dict[str, list[float | None]]:
    return {name: [_number(value) for value in getattr(record, name).tolist()] for name in names}


def plain(values: dict[str, Any]) -> dict[str, Any]:
    """`manual` appears only where it is true."""
    return {
        name: _number(value) if isinstance(value, float) else value
        for name, value in values.items()
        if not (name == "manual" and value is False)
    }


def _number(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
