"""Results as the plain values that `--json` prints."""

from typing import Any

import msgspec

from sephil.results.estimate import Estimate, Peak, Trace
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
        "ruled_out_uv": estimate.ruled_out_uv,
        "catching_up": reading.catching_up,
        "uncertain": reading.uncertain,
        "artifact_until_ms": estimate.artifact_until_ms,
        "level": trace.level,
        "peaks": [_peak(peak) for peak in trace.peaks_of(estimate)],
        "baselines": [
            {"time_s": baseline.time_s, "sweeps": baseline.estimate.sweeps}
            | {name: getattr(baseline.estimate, name) for name in measures}
            for baseline in baselines
        ],
        "sweeps": estimate.sweeps,
        **{name: getattr(estimate, name) for name in measures},
        **{name: getattr(reading, name) for name in changes},
        "time_ms": estimate.time_ms.round(6).tolist(),
        **_curves(estimate, "waveform_uv", "error_uv", "average_uv", "artifact_uv"),
    }


def group_json(each: GroupEstimate, traces: list[Trace]) -> dict[str, Any]:
    """Its curves are at its trace's `time_ms`."""
    peaks = [_peak(peak) for peak in traces[each.trace].peaks_of(each.estimate)]
    return (
        rows_of([each], traces)[0]
        | {"group": each.group, "by": each.by, "peaks": peaks}
        | _curves(each.estimate, "waveform_uv", "error_uv", "average_uv")
        | _curves(each, "mean_uv", "mean_error_uv")
    )


def difference_json(difference: Difference) -> dict[str, Any]:
    return _curves(difference, "waveform_uv", "error_uv")


def _curves(record: Estimate | GroupEstimate | Difference, *names: str) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def _peak(peak: Peak) -> dict[str, Any]:
    """`manual` appears only where it is true."""
    return {name: value for name, value in vars(peak).items() if value is not False}


def plain(values: dict[str, Any]) -> dict[str, Any]:
    """As JSON holds them: arrays are lists, and NaN is None."""
    return msgspec.json.decode(msgspec.json.encode(values, enc_hook=lambda each: each.tolist()))
