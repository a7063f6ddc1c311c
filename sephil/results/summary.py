"""What a run has come to so far, gathered from its records."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError, require_range
from sephil.core.records import Chunk, Event, Group, Stimulus, Stream
from sephil.core.settings import Norms
from sephil.results.changes import Change, between, chained
from sephil.results.estimate import Estimate, Trace
from sephil.results.groups import ByGroup, Difference, columns_of, rows_of
from sephil.results.intervals import Interval, Mark, intervals, marks, side_differences
from sephil.results.json_values import difference_json, group_json, plain, trace_json
from sephil.results.records import (
    SWEEP_COLUMNS,
    Baseline,
    GroupEstimate,
    PairRatio,
    Quality,
    Reading,
    Record,
    SingleSweep,
    as_of,
)
from sephil.results.strip import PhaseReversal, phase_reversals
from sephil.results.sweep_waves import SweepWaves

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
    groups : dict of arrays
        With `by`, a row for each group and trace. Its `gain` is the size against all groups.
    mixed : str
        What the sweeps differ by, if they are of several kinds; `groups` then holds the parts.
    group_estimates : dict
        For each group, an `Estimate` for each trace.
    pairs : dict of arrays
        With pairs among single pulses, a row for each `interval_ms` and `trace`. Its `ratio` is
        the size of the second response's first peaks against a single pulse's.
    stopped : str
        Why a rig's `average` ended.
    derivations : dict of arrays
        With ``primary="best"``, the pairs of leads, the best first.
    phase_reversals, marks : list
        Of each strip of electrodes; and of the values that have a normal limit.
    stimuli, accepted, rejected : int
    rejections : dict
        The number for each reason.
    onsets : str
        Where the stimulus times came from, in words.

    Examples
    --------
    >>> result = sephil.monitor(raw, nerve="tibial")
    >>> result.readings[0].state, result.accepted
    ('ok', 90)
    """

    def __init__(
        self, stream: Stream, traces: list[Trace], onsets: str = "", keeps_sweeps: bool = False
    ) -> None:
        self.stream = stream
        self.traces = traces
        self.onsets = onsets
        self.all_baselines: list[Baseline] = []
        self.readings = [
            Reading(sample=0, trace=at, estimate=trace.no_estimate())
            for at, trace in enumerate(traces)
        ]
        self.baselines = [trace.no_estimate() for trace in traces]
        self.events: list[Event] = []
        self.norms = Norms()
        self.grouped: list[GroupEstimate] = []
        self.pair_ratios: list[PairRatio] = []
        self.stopped = ""
        self.derivations: dict[str, NDArray[Any]] = {}
        self.quality: Quality | None = None
        self.rejections: Counter[str] = Counter()
        self.samples = self.accepted = 0
        self._in_force = [-1] * len(traces)  # each trace's present baseline, among its own
        self.stimulus_records: list[Stimulus] = []  # only if it `keeps_sweeps`
        self.stimulus_groups: list[Group | None] = []  # of those, from `estimate`
        self.sweep_waves: dict[int, SweepWaves] = {}  # by trace, if single sweeps were asked for
        self._sweeps = array("d") if keeps_sweeps else None

    def add_chunk(self, chunk: Chunk) -> None:
        self.samples += len(chunk.samples)

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            match record:
                case Reading():
                    self.readings[record.trace] = record
                case Stimulus():
                    self._add_stimulus(record)
                case Baseline():
                    self._add_baseline(record)
                case SingleSweep() if self._sweeps is not None:
                    self._sweeps.extend(vars(record).values())
                case Event():
                    self.events.append(record)
                case Quality():
                    self.quality = record
                case GroupEstimate():
                    self.grouped.append(record)
                case PairRatio():
                    self.pair_ratios.append(record)

    def allow_for_lag(self, samples: int) -> None:
        """Show the readings as they are to be taken once so many samples have come."""
        rate_hz = self.stream.rate_hz
        self.readings = [
            as_of(reading, (samples - reading.sample) / rate_hz) for reading in self.readings
        ]

    def _add_stimulus(self, stimulus: Stimulus) -> None:
        if stimulus.reason:
            self.rejections[stimulus.reason] += 1
        else:
            self.accepted += 1
        if self._sweeps is not None:
            self.stimulus_records.append(stimulus)

    def records(self) -> Iterator[Record]:
        """Of one estimate, for its recording."""
        yield from self.stimulus_records
        for sample, trace, *values in zip(*(column.tolist() for column in self.sweeps.values())):
            yield SingleSweep.of(sample, trace, values)
        yield from self.events
        yield from self.grouped
        yield from self.pair_ratios
        yield from self.readings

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
        return [row for pair in self.results for row in peak_rows(*pair)]

    @property
    def phase_reversals(self) -> list[PhaseReversal]:
        return phase_reversals(self.results)

    @property
    def marks(self) -> list[Mark]:
        return marks(self.results, self.norms)

    @property
    def mixed(self) -> str:
        return " and ".join(
            dict.fromkeys(estimate.mixed for estimate in self.estimates if estimate.mixed)
        )

    @property
    def groups(self) -> dict[str, NDArray[Any]]:
        return columns_of(rows_of(self.grouped, self.traces))

    @property
    def pairs(self) -> dict[str, NDArray[Any]]:
        return columns_of([pair_ratio.row() for pair_ratio in self.pair_ratios])

    @property
    def group_estimates(self) -> ByGroup:
        found = ByGroup()
        for each in self.grouped:
            found.setdefault(each.group, []).append(each.estimate)
        return found

    def has_groups(self, trace: int) -> bool:
        """Whether any of its sweeps is in one."""
        return any(each.estimate.sweeps for each in self.groups_of(trace))

    def groups_of(self, trace: int) -> list[GroupEstimate]:
        """Of its first grouping."""
        return next(iter(self.groupings_of(trace)), [])

    def groupings_of(self, trace: int) -> list[list[GroupEstimate]]:
        """An exam has two: its replications, and the currents of its search."""
        own = [each for each in self.grouped if each.trace == trace]
        names = dict.fromkeys(each.by for each in own)
        return [[each for each in own if each.by == name] for name in names]

    def difference(
        self, one: Group | None = None, other: Group | None = None, trace: int = 0
    ) -> Difference:
        """The mean sweep of `one` group less that of an `other`, which two groups need not name."""
        own = {
            required_group.group: required_group for required_group in self._required_groups(trace)
        }
        if one is not None and other is not None:
            return Difference.of(*(own[self.group_estimates.spelt(each)] for each in (one, other)))
        if len(own) != 2 or (one, other) != (None, None):
            raise InputError(f"Name two of the groups: {', '.join(map(str, own))}.")
        return Difference.of(*own.values())

    def plot_groups(self, trace: int = 0, figure: Any = None) -> Any:
        """A figure of the groups over each other, and their gains or, for two, their difference."""
        from sephil.results.group_drawing import draw_groups

        return draw_groups(self._required_groups(trace), self.traces[trace].name, figure)

    def _required_groups(self, trace: int) -> list[GroupEstimate]:
        require_range("trace", trace, 0, len(self.traces) - 1)
        if not self.grouped:
            raise InputError("This result has no groups. Give by= to sephil.analyse.")
        return self.groups_of(trace)

    def to_evoked(self, group: Group | None = None, traces: Sequence[int] | None = None) -> Any:
        """For MNE: a channel for each trace, with its position and the time before the stimulus."""
        from sephil.results.evoked import evoked_of

        estimates = self.estimates if group is None else self.group_estimates[group]
        return evoked_of([estimates[at] for at in traces] if traces else estimates)

    @property
    def notices(self) -> list[str]:
        return [event.text for event in self.events if event.kind == "notice"]

    def __repr__(self) -> str:
        counts = f"{self.accepted} of {self.stimuli} sweeps | {len(self.events)} events"
        counts += f" | {self.stopped}" if self.stopped else ""
        used_first = sorted(self.results, key=lambda pair: not pair[1].sweeps)
        lines = [f"  {trace.site}: {estimate!r}" for trace, estimate in used_first]
        more = [f"  and {len(lines) - SHOWN_TRACES} more"] if len(lines) > SHOWN_TRACES else []
        return "\n".join([f"<Summary | {counts}>", *lines[:SHOWN_TRACES], *more])

    def baselines_of(self, trace: int) -> list[Baseline]:
        """Every one that the trace has had, oldest first."""
        return [baseline for baseline in self.all_baselines if baseline.trace == trace]

    def baseline_in_force(self, trace: int) -> tuple[int, Baseline] | None:
        """The present one, with its number among `baselines_of`, from 1."""
        if not self.baselines[trace].sweeps:
            return None
        return self._in_force[trace] + 1, self.baselines_of(trace)[self._in_force[trace]]

    def by_corrected_peaks(self, trace: int) -> Change:
        """From the baseline's peaks to the waveform's; unknown unless a person has moved one."""
        baseline = self.baselines[trace]
        reading = self.readings[trace]
        is_corrected = baseline.has_manual_peak or reading.estimate.has_manual_peak
        if not is_corrected or reading.state == "no data":
            return Change()
        return between(baseline, reading.estimate)

    def against_first(self, trace: int) -> Change:
        """The changes of amplitude and latency against the first baseline, not the present one."""
        change = Change.of(self.readings[trace])
        in_force = self.baseline_in_force(trace)
        if not in_force or in_force[0] == 1:
            return change
        baseline = in_force[1]
        first = self.baselines_of(trace)[0].estimate
        if not math.isnan(baseline.from_first[0]):
            return chained(Change(*baseline.from_first), change)
        # An older recording lacks that, and may have a baseline with peaks too small to name.
        present = baseline.estimate
        time_ms = baseline.estimate.time_ms
        peaks = (time_ms >= first.latency_ms) & (time_ms <= first.second_peak_ms)
        if math.isnan(present.amplitude_uv) and peaks.any():
            present = replace(present, amplitude_uv=float(np.ptp(present.waveform_uv[peaks])))
        return chained(between(first, present), change)

    def as_json(self) -> dict[str, Any]:
        values = {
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
                trace_json(trace, self.readings[at], self.baselines_of(at))
                | self.by_corrected_peaks(at).as_manual()
                for at, trace in enumerate(self.traces)
            ],
            "intervals": list(map(_interval, intervals(self.results))),
            "side_differences": list(map(_interval, side_differences(self.results))),
            "events": [vars(event) for event in self.events],
            "phase_reversals": [
                phase_reversal._asdict() for phase_reversal in self.phase_reversals
            ],
            "marks": [mark._asdict() for mark in self.marks],
            "mixed": self.mixed,
            "groups": [group_json(each, self.traces) for each in self.grouped],
            "differences": [
                {"trace": at} | difference_json(self.difference(trace=at))
                for at in range(len(self.traces))
                if len(self.groups_of(at)) == 2
            ],
            "pairs": [pair_ratio.row() for pair_ratio in self.pair_ratios],
            "derivations": table_rows(self.derivations),
        }
        return plain(values)


def _interval(each: Interval) -> dict[str, Any]:
    return {name: value for name, value in each._asdict().items() if value is not False}


def peak_rows(trace: Trace, estimate: Estimate) -> list[dict[str, Any]]:
    return [
        {"site": trace.site, "channel": trace.channel, "level": trace.level, "peak": peak.name}
        | {name: float(getattr(peak, name)) for name in PEAK_COLUMNS}
        | {"verdict": estimate.verdict, "reason": estimate.reason, "sweeps": estimate.sweeps}
        | {"mixed": estimate.mixed}
        | {"peak_to_peak_uv": estimate.amplitude_uv}
        | {"peak_to_peak_error_uv": estimate.amplitude_error_uv}
        | {"ruled_out_uv": estimate.ruled_out_uv}
        for peak in trace.peaks_of(estimate)
    ]


def table_rows(columns: dict[str, NDArray[Any]]) -> list[dict[str, Any]]:
    return [
        dict(zip(columns, row)) for row in zip(*(column.tolist() for column in columns.values()))
    ]
