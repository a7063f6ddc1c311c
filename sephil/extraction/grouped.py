"""The estimates of one trace's groups. Each is fitted by itself, and only its result is kept."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats
from sephil.extraction.auto import groups
from sephil.extraction.auto.description import completed, describe
from sephil.extraction.auto.fitting import Fit, fit
from sephil.extraction.auto.summing import TraceSums
from sephil.extraction.output import TraceOutput
from sephil.extraction.peaks import first_peaks_span
from sephil.results.groups import Grouping
from sephil.results.records import GroupEstimate

SAME_PULSE = 0.15  # pulses whose areas differ by less leave the same tail
CAUTION = 10  # times fewer false responses than one look at each group would allow
EMPTY = "this trace has no usable sweep in this group"


def group_estimates(
    trace: TraceSums, output: TraceOutput, grouping: Grouping, now: int
) -> list[GroupEstimate]:
    unknown = np.full(len(output.trace.time_ms), np.nan)
    empty = GroupEstimate(
        sample=now,
        trace=output.index,
        by=grouping.by,
        group="",
        estimate=replace(output.trace.no_estimate(), reason=EMPTY),
        gain=math.nan,
        gain_error=math.nan,
        mean_uv=unknown,
        mean_error_uv=unknown,
    )
    found = _estimated(trace, output, empty)
    return [replace(found.get(at, empty), group=group) for at, group in enumerate(grouping.groups)]


class FittedGroup(NamedTuple):
    place: int
    fit: Fit
    size: groups.GroupSize


def fitted_groups(trace: TraceSums, allows_for_tails: bool = True) -> Iterator[FittedGroup]:
    """Those that have a sweep, one at a time, since a fit is large."""
    if not (pooled := trace.fitted()):
        return
    used = _used(trace)
    whole = trace.to_fit()
    model = whole.model
    every = whole.sums
    noise = groups.shared_noise(model, every, [group.sums for group in used.values()])
    span_ms = first_peaks_span([pooled[1].estimate], model.response)
    for (at, group), area in zip(used.items(), _pulse_areas(trace) * allows_for_tails):
        rows = trace.clear_rows(at)
        own = fit(whole._replace(sums=group.sums, rows=rows, pulse_areas=area, noise=noise))
        yield FittedGroup(at, own, groups.size_of(pooled[0], every, own, group.sums, span_ms))


def _used(trace: TraceSums) -> dict[int, groups.GroupSums]:
    return {at: group for at, group in trace.groups.items() if not group.is_empty}


def _pulse_areas(trace: TraceSums) -> Floats:
    """(groups, series)."""
    areas = np.array([group.pulse_areas for group in _used(trace).values()])
    return areas @ np.abs(trace.canceller.mixing)


def _estimated(
    trace: TraceSums, output: TraceOutput, empty: GroupEstimate
) -> dict[int, GroupEstimate]:
    if not (used := _used(trace)):
        return {}
    areas = _pulse_areas(trace)[:, -1]
    tails_differ = areas.min() < (1 - SAME_PULSE) * areas.max()
    found = {}
    sizes = []
    means = groups.plain_means([*used.values()])
    for (at, own, size), (mean, error) in zip(fitted_groups(trace), means):
        sums = used[at].sums
        # Once a response is proved, the chance of a false one is shared among the groups.
        looks = min(sums.sweeps, CAUTION * len(used)) if output.own.present else sums.sweeps
        estimate = output.named(completed(describe(own, sums, looks), own, sums))
        if tails_differ:
            mean = mean - estimate.artifact_uv
            error = np.hypot(error, estimate.error_uv * np.sqrt(own.tail_share))
        found[at] = replace(empty, estimate=estimate, mean_uv=mean, mean_error_uv=error)
        sizes.append(size)
    if not (output.own.present or any(group.estimate.present for group in found.values())):
        return found  # their gains would be the sizes of a wave that noise has made
    gains = np.transpose(groups.gains(sizes)).tolist()
    return {
        at: replace(group, gain=gain, gain_error=error)
        for (at, group), (gain, error) in zip(found.items(), gains)
    }
