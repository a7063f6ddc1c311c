"""What a run has come to so far, gathered from its records."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from sephil.core.records import Baseline, Event, Quality, Reading, Record, Stimulus, Stream, Trace


class Summary:
    """`readings` and `baselines` hold the latest for each of `traces`."""

    def __init__(self, stream: Stream, traces: list[Trace]) -> None:
        self.stream, self.traces = stream, traces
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
            "traces": [_trace_json(*pair) for pair in zip(self.traces, self.readings)],
            "events": [vars(event) for event in self.events],
        }


def _trace_json(trace: Trace, reading: Reading) -> dict[str, Any]:
    estimate = reading.estimate
    measures = ("latency_ms", "latency_error_ms", "amplitude_uv", "amplitude_error_uv", "p_value")
    changes = ("amplitude_change", "latency_change", "age_s")
    return {
        "site": trace.site,
        "channel": trace.channel,
        "state": reading.state,
        "present": bool(estimate.present),
        "sweeps": estimate.sweeps,
        **{name: _number(getattr(estimate, name)) for name in measures},
        **{name: _number(getattr(reading, name)) for name in changes},
        "time_ms": estimate.time_ms.round(6).tolist(),
        "waveform_uv": estimate.waveform_uv.tolist(),
        "error_uv": [_number(error) for error in estimate.error_uv.tolist()],
    }


def _number(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
