"""The estimates of one trace's groups. Each is fitted by itself, and only its result is kept."""

import math
from dataclasses import replace

import numpy as np

from sephil.extraction.auto import groups
from sephil.extraction.auto.description import describe, with_earlier_samples
from sephil.extraction.auto.fitting import Summed, fit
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


def _estimated(
    trace: TraceSums, output: TraceOutput, empty: GroupEstimate
) -> dict[int, GroupEstimate]:
    if not (pooled := trace.fitted()):
        return {}
    used = {at: group for at, group in trace.groups.items() if not group.is_empty}
    model, every, *_ = trace.to_fit()
    noise = groups.shared_noise(model, every, [group.sums for group in used.values()])
    areas = np.array([group.pulse_areas for group in used.values()]) @ np.abs(
        trace.canceller.mixing
    )
    tails_differ = areas[:, -1].min() < (1 - SAME_PULSE) * areas[:, -1].max()
    found, sizes = {}, []
    span_ms = first_peaks_span([pooled[1].estimate], model.response)
    for (at, group), area, (mean, error) in zip(
        used.items(), areas, groups.plain_means([*used.values()])
    ):
        sums = group.sums
        # Once a response is proved, the chance of a false one is shared among the groups.
        looks = min(sums.sweeps, CAUTION * len(used)) if output.own.present else sums.sweeps
        own = fit(Summed(model, sums, trace.clear_rows(at), area, noise))
        estimate = output.named(with_earlier_samples(describe(own, sums, looks), own, sums))
        if tails_differ:
            mean = mean - estimate.artifact_uv
            error = np.hypot(error, estimate.error_uv * np.sqrt(own.tail_share))
        found[at] = replace(empty, estimate=estimate, mean_uv=mean, mean_error_uv=error)
        sizes.append(groups.size_of(pooled[0], every, own, sums, span_ms))
    if not (output.own.present or any(group.estimate.present for group in found.values())):
        return found  # their gains would be the sizes of a wave that noise has made
    gains = np.transpose(groups.gains(sizes)).tolist()
    return {
        at: replace(group, gain=gain, gain_error=error)
        for (at, group), (gain, error) in zip(found.items(), gains)
    }
