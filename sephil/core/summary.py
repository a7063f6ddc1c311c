"""What a run has come to so far, gathered from its records."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.changes import Change, between, chained, with_change
from sephil.core.intervals import Interval, intervals, side_differences
from sephil.core.lateness import as_of
from sephil.core.norms import Norms
from sephil.core.records import (
    SWEEP_COLUMNS,
    Baseline,
    Estimate,
    Event,
    Peak,
    Quality,
    Reading,
    Record,
    SingleSweep,
    Stimulus,
    Stream,
    Trace,
)

PEAK_COLUMNS = ("latency_ms", "latency_error_ms", "amplitude_uv", "amplitude_error_uv")
SHOWN_TRACES = 4


class Summary:
    """What a run or a file has come to. `analyse`, `monitor` and a recording's `summary` give one.

    Attributes
    ----------
    traces : list of Trace
    readings : list of Reading
        The latest for each trace.
    estimates, baselines : list of Estimate
        Each trace's latest, and its baseline's, which has no sweeps if there is none.
    all_baselines : list of Baseline
    events : list of Event
    notices : list of str
    peaks, sweeps : tables for `pandas.DataFrame`
        `sweeps` is filled only if it `keeps_sweeps`, since a long run would outgrow the memory.
    stimuli, accepted, rejected : int
    rejections : dict
        The number for each reason.
    onsets : str
        Where the stimulus times came from, in words.

    Examples
    --------
    >>> result = sephil.monitor(raw)
    >>> result.readings[0].state, result.accepted
    ('ok', 90)
    """

    def __init__(
        self, stream: Stream, traces: list[Trace], onsets: str = "", keeps_sweeps: bool = False
    ) -> None:
        self.stream, self.traces, self.onsets = stream, traces, onsets
        self.all_baselines: list[Baseline] = []
        self.readings = [Reading(0, at, trace.no_estimate()) for at, trace in enumerate(traces)]
        self.baselines = [trace.no_estimate() for trace in traces]
        self.events: list[Event] = []
        self.norms = Norms()
        self.quality: Quality | None = None
        self.rejections: Counter[str] = Counter()
        self.samples = self.accepted = 0
        self._in_force = [-1] * len(traces)  # each trace's present baseline, among its own
        self._sweeps = array("d") if keeps_sweeps else None

    def add_samples(self, samples: NDArray[Any]) -> None:
        self.samples += len(samples)

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            match record:
                case Reading() if _is_untracked(record):
                    baseline = self.baselines[record.trace]
                    self.readings[record.trace] = with_change(record, baseline, Change.of(record))
                case Reading():
                    self.readings[record.trace] = record
                case Stimulus(reason=""):
                    self.accepted += 1
                case Stimulus():
                    self.rejections[record.reason] += 1
                case Baseline():
                    self._add_baseline(record)
                case SingleSweep() if self._sweeps is not None:
                    self._sweeps.extend(vars(record).values())
                case Event():
                    self.events.append(record)
                case Quality():
                    self.quality = record

    def allow_for_lag(self, samples: int) -> None:
        """Show the readings as they are to be taken once so many samples have come."""
        rate_hz = self.stream.rate_hz
        self.readings = [as_of(each, (samples - each.sample) / rate_hz) for each in self.readings]

    def _add_baseline(self, baseline: Baseline) -> None:
        self.baselines[baseline.trace] = baseline.estimate
        if baseline.estimate.sweeps:
            times_s = [each.time_s for each in self.baselines_of(baseline.trace)]
            if baseline.time_s not in times_s:  # else it is one that was restored
                self.all_baselines.append(baseline)
            self._in_force[baseline.trace] = [*times_s, baseline.time_s].index(baseline.time_s)

    @property
    def sweeps(self) -> dict[str, NDArray[Any]]:
        """A row for each accepted sweep and trace, as columns that `pandas.DataFrame` takes."""
        columns = np.array(self._sweeps or []).reshape(-1, len(SWEEP_COLUMNS)).T
        return {
            name: column.astype(kind)
            for (name, kind), column in zip(SingleSweep.__annotations__.items(), columns)
        }

    @property
    def rejected(self) -> int:
        return self.rejections.total()

    @property
    def stimuli(self) -> int:
        return self.accepted + self.rejected

    @property
    def gaps(self) -> int:
        return sum(event.kind in ("gap", "continued") for event in self.events)

    @property
    def results(self) -> list[tuple[Trace, Estimate]]:
        return [(trace, now.estimate) for trace, now in zip(self.traces, self.readings)]

    @property
    def estimates(self) -> list[Estimate]:
        return [reading.estimate for reading in self.readings]

    @property
    def peaks(self) -> list[dict[str, Any]]:
        """A row for each trace and peak, found or not, which `pandas.DataFrame` takes."""
        return [
            {"site": trace.site, "channel": trace.channel, "level": trace.level, "peak": peak.name}
            | {name: float(getattr(peak, name)) for name in PEAK_COLUMNS}
            | {"verdict": estimate.verdict, "reason": estimate.reason, "sweeps": estimate.sweeps}
            | {"peak_to_peak_uv": estimate.amplitude_uv}
            | {"peak_to_peak_error_uv": estimate.amplitude_error_uv}
            | {"ruled_out_uv": estimate.ruled_out_uv}
            for trace, estimate in self.results
            for peak in trace.peaks_of(estimate)
        ]

    @property
    def notices(self) -> list[str]:
        return [event.text for event in self.events if event.kind == "notice"]

    def __repr__(self) -> str:
        counts = f"{self.accepted} of {self.stimuli} sweeps | {len(self.events)} events"
        lines = [f"  {trace.site}: {estimate!r}" for trace, estimate in self.results]
        more = [f"  and {len(lines) - SHOWN_TRACES} more"] * (len(lines) > SHOWN_TRACES)
        return "\n".join([f"<Summary | {counts}>", *lines[:SHOWN_TRACES], *more])

    def baselines_of(self, trace: int) -> list[Baseline]:
        """Every one that the trace has had, oldest first."""
        return [each for each in self.all_baselines if each.trace == trace]

    def baseline_in_force(self, trace: int) -> tuple[int, Baseline] | None:
        """The present one, with its number among `baselines_of`, from 1."""
        if not self.baselines[trace].sweeps:
            return None
        return self._in_force[trace] + 1, self.baselines_of(trace)[self._in_force[trace]]

    def change_from_first(self, trace: int) -> tuple[float, float]:
        """The changes of amplitude and latency against the first baseline, not the present one."""
        return self.against_first(trace)[:2]

    def against_first(self, trace: int) -> Change:
        """The same, with errors."""
        change, in_force = Change.of(self.readings[trace]), self.baseline_in_force(trace)
        if not in_force or in_force[0] == 1:
            return change
        baseline, first = in_force[1], self.baselines_of(trace)[0].estimate
        if not math.isnan(baseline.from_first[0]):
            return chained(Change(*baseline.from_first), change)
        # An older recording lacks that, and may have a baseline with peaks too small to name.
        present, time_ms = baseline.estimate, baseline.estimate.time_ms
        peaks = (time_ms >= first.latency_ms) & (time_ms <= first.second_peak_ms)
        if math.isnan(present.amplitude_uv) and peaks.any():
            present = replace(present, amplitude_uv=float(np.ptp(present.waveform_uv[peaks])))
        return chained(between(first, present), change)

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


def _is_untracked(reading: Reading) -> bool:
    """As in a recording from before format version 4."""
    return math.isnan(reading.tracked_amplitude_uv) and not math.isnan(reading.amplitude_change)


def _trace_json(trace: Trace, reading: Reading, baselines: list[Baseline]) -> dict[str, Any]:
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
        "ruled_out_uv": _number(estimate.ruled_out_uv),
        "catching_up": reading.catching_up,
        "uncertain": reading.uncertain,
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
