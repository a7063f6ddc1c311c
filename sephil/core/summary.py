"""What a run has come to so far, gathered from its records."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.intervals import Interval, intervals, side_differences
from sephil.core.records import (
    Baseline,
    Estimate,
    Event,
    Peak,
    Quality,
    Reading,
    Record,
    Stimulus,
    Stream,
    Trace,
)


class Summary:
    """`readings` and `baselines` hold the latest for each of `traces`.

    `onsets` says in words where the stimulus times come from.
    """

    def __init__(self, stream: Stream, traces: list[Trace], onsets: str = "") -> None:
        self.stream, self.traces, self.onsets = stream, traces, onsets
        self.all_baselines: list[Baseline] = []
        self.readings = [Reading(0, at, trace.no_estimate()) for at, trace in enumerate(traces)]
        self.baselines = [trace.no_estimate() for trace in traces]
        self.events: list[Event] = []
        self.quality: Quality | None = None
        self.rejections: Counter[str] = Counter()
        self.samples = self.accepted = 0

    def add_samples(self, samples: NDArray[Any]) -> None:
        self.samples += len(samples)

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            match record:
                case Reading():
                    self.readings[record.trace] = record
                case Stimulus(reason=""):
                    self.accepted += 1
                case Stimulus():
                    self.rejections[record.reason] += 1
                case Baseline():
                    self.baselines[record.trace] = record.estimate
                    self.all_baselines += [record] if record.estimate.sweeps else []
                case Event():
                    self.events.append(record)
                case Quality():
                    self.quality = record

    @property
    def rejected(self) -> int:
        return self.rejections.total()

    @property
    def stimuli(self) -> int:
        return self.accepted + self.rejected

    @property
    def gaps(self) -> int:
        return sum(event.kind == "gap" for event in self.events)

    @property
    def results(self) -> list[tuple[Trace, Estimate]]:
        return [(trace, now.estimate) for trace, now in zip(self.traces, self.readings)]

    def baselines_of(self, trace: int) -> list[Baseline]:
        """Every one that the trace has had, oldest first."""
        return [each for each in self.all_baselines if each.trace == trace]

    def change_from_first(self, trace: int) -> tuple[float, float]:
        """The changes of amplitude and latency against the first baseline, not the present one."""
        reading, present, held = (
            self.readings[trace],
            self.baselines[trace],
            self.baselines_of(trace),
        )
        first = held[0].estimate if held else present
        amplitude_uv = present.amplitude_uv
        if math.isnan(amplitude_uv) and present.sweeps and first.amplitude_uv > 0:
            # Peaks that have become too small to name must not hide how far they have fallen.
            between = (present.time_ms >= first.latency_ms) & (
                present.time_ms <= first.second_peak_ms
            )
            amplitude_uv = (
                float(np.ptp(present.waveform_uv[between])) if between.any() else math.nan
            )
        return (
            (1 + reading.amplitude_change) * amplitude_uv / first.amplitude_uv - 1,
            (1 + reading.latency_change) * present.latency_ms / first.latency_ms - 1,
        )

    def as_json(self) -> dict[str, Any]:
        return {
            "rate_hz": float(self.stream.rate_hz),
            "samples": self.samples,
            "channels": self.stream.labels,
            "stimuli": self.stimuli,
            "accepted": self.accepted,
            "rejected": self.rejected,
            "rejections": dict(self.rejections),
            "gaps": self.gaps,
            "started": self.stream.started or None,
            "onsets": self.onsets,
            "traces": [
                _trace_json(trace, self.readings[at], self.baselines_of(at))
                for at, trace in enumerate(self.traces)
            ],
            "intervals": [_plain(each) for each in intervals(self.results)],
            "side_differences": [_plain(each) for each in side_differences(self.results)],
            "events": [vars(event) for event in self.events],
        }


def _trace_json(trace: Trace, reading: Reading, baselines: list[Baseline]) -> dict[str, Any]:
    estimate = reading.estimate
    measures = ("latency_ms", "latency_error_ms", "amplitude_uv", "amplitude_error_uv", "p_value")
    changes = ("amplitude_change", "latency_change", "age_s")
    return {
        "site": trace.site,
        "channel": trace.channel,
        "state": reading.state,
        "present": bool(estimate.present),
        "verdict": estimate.verdict,
        "reason": estimate.reason,
        "artifact_until_ms": _number(estimate.artifact_until_ms),
        "level": trace.level,
        "peaks": [_plain(peak) for peak in trace.peaks_of(estimate)],
        "baselines": [
            {"time_s": each.time_s, "sweeps": each.estimate.sweeps}
            | {name: _number(getattr(each.estimate, name)) for name in measures}
            for each in baselines
        ],
        "sweeps": estimate.sweeps,
        **{name: _number(getattr(estimate, name)) for name in measures},
        **{name: _number(getattr(reading, name)) for name in changes},
        "time_ms": estimate.time_ms.round(6).tolist(),
        "waveform_uv": estimate.waveform_uv.tolist(),
        **{
            name: [_number(value) for value in getattr(estimate, name).tolist()]
            for name in ("error_uv", "average_uv", "artifact_uv")
        },
    }


def _plain(record: Peak | Interval) -> dict[str, Any]:
    """`manual` appears only where it is true."""
    return {
        name: _number(value) if isinstance(value, float) else value
        for name, value in record._asdict().items()
        if value is not False
    }


def _number(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
