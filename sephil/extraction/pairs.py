"""The response to a pair's second pulse, against that to a single pulse.

What a single pulse leaves at that time is subtracted from each pair. What is left is a sweep of
the second pulse alone, and is sized together with the single pulses' own sweeps.
"""

import math
from dataclasses import replace

import numpy as np

from sephil.core.records import Floats
from sephil.extraction.auto.groups import GroupSize, size_of
from sephil.extraction.auto.model import model_of
from sephil.extraction.auto.preparation import HELD_EPOCHS, Preparation
from sephil.extraction.auto.summing import TraceSums, summed
from sephil.extraction.grouped import fitted_groups
from sephil.extraction.peaks import first_peaks_span
from sephil.results.groups import Grouping
from sephil.results.records import PairRatio
from sephil.sync.sweeps import LevelBatch, Sweep, Sweeps

SINGLE = 0  # its place among the groups
OTHER_TAIL = 0.1  # the share by which the second pulse's tail may differ from the first's
SURE_ERRORS = 2.0  # by which a single pulse's response must stand out, to be divided by


def pair_ratios(sweeps: Sweeps) -> list[PairRatio]:
    sites = sorted({sweep.site for sweep in sweeps.table if sweep.second_ms})
    ratios = [ratio for site in sites for ratio in _of_site(sweeps, site)]
    return sorted(ratios, key=lambda each: (each.interval_ms, each.trace))


def _of_site(sweeps: Sweeps, site: int) -> list[PairRatio]:
    """Pairs are compared only with single pulses of their own current and width."""
    own = [sweep for sweep in sweeps.table if sweep.site == site and not sweep.fate]
    kinds = {(sweep.current_ma, sweep.width_ms) for sweep in own if sweep.second_ms}
    singles = [s for s in own if not s.second_ms and {(s.current_ma, s.width_ms)} == kinds]
    if not singles:
        return []
    intervals_ms = sorted({sweep.second_ms for sweep in own if sweep.second_ms})
    sweeps = replace(sweeps, levels=[level for level in sweeps.levels if level.site == site])
    table = [sweep._replace(group=SINGLE) for sweep in singles]
    expected = {}
    for group, ms in enumerate(intervals_ms, SINGLE + 1):
        pairs = [sweep for sweep in own if sweep.second_ms == ms]
        table += _later(sweeps, pairs, ms, group)
        expected[group] = _mean_epochs(replace(sweeps, table=_later(sweeps, singles, ms, group)))
    grouping = Grouping("second pulse", (0, *intervals_ms), {})
    table.sort(key=lambda sweep: sweep.sample)
    levels, _ = summed(replace(sweeps, table=table, grouping=grouping), expected=expected)
    return [
        PairRatio(
            sample=sweeps.samples, trace=index, interval_ms=ms, ratio=ratio, ratio_error=error
        )
        for level in levels
        for index, trace in level.traces.items()
        for ms, (ratio, error) in zip(intervals_ms, _ratios(trace, len(intervals_ms)))
    ]


def _later(sweeps: Sweeps, rows: list[Sweep], ms: float, group: int) -> list[Sweep]:
    shift = round(ms * sweeps.stream.rate_hz / 1e3)
    return [row._replace(sample=row.sample + shift, second_ms=None, group=group) for row in rows]


def _mean_epochs(sweeps: Sweeps) -> list[Floats]:
    """For each level, (rows, leads). Each sweep counts by the precision of its steps."""
    rate_hz = sweeps.stream.rate_hz
    follows_mains = not sweeps.stream.sweep_ms
    models = [model_of(sweeps.settings, level.response, rate_hz) for level in sweeps.levels]
    leads = [len(level.columns) for level in sweeps.levels]
    preparations = [Preparation(*each, follows_mains) for each in zip(models, leads)]
    totals = [np.zeros((len(model.grid.time_ms), count)) for model, count in zip(models, leads)]
    weights = [np.full(count, 1e-300) for count in leads]
    for batch in sweeps.batches():
        for start in (
            range(0, len(batch.rows), HELD_EPOCHS) if isinstance(batch, LevelBatch) else ()
        ):
            assert isinstance(batch, LevelBatch)
            part = batch.sweeps.part(slice(start, start + HELD_EPOCHS))
            activity = preparations[batch.level].process(part).activity
            weight = activity.usable / (np.diff(activity.noise, axis=1).var(axis=1) + 1e-200)
            totals[batch.level] += (weight[:, None] * activity.sweep).sum(axis=0)
            weights[batch.level] += weight.sum(axis=0)
    return [total / weight for total, weight in zip(totals, weights)]


def _ratios(trace: TraceSums, intervals: int) -> list[tuple[float, float]]:
    """Each pulse leaves the same tail. So only the groups' common size must allow for it, while
    their differences are free of it."""
    unknown = [(math.nan, math.nan)] * intervals
    if not (pooled := trace.fitted()) or not pooled[1].estimate.present:
        return unknown
    sizes = {
        fitted_group.place: fitted_group.size
        for fitted_group in fitted_groups(trace, allows_for_tails=False)
    }
    if not (single := sizes.get(SINGLE)):
        return unknown
    fit = pooled[0]
    every = trace.to_fit().sums
    span_ms = first_peaks_span([pooled[1].estimate], fit.mean.model.response)
    common = size_of(fit, every, fit, every, span_ms)
    tail = sum(size.share * size.size for size in sizes.values()) - common.size
    whole = single.size - tail
    if whole < SURE_ERRORS * math.hypot(single.noise_error, common.noise_error):
        return unknown

    def ratio_of(second: GroupSize) -> tuple[float, float]:
        ratio = (second.size - tail) / whole
        subtracted = second.sweeps / single.sweeps  # the noise of that, against the pairs' own
        errors = (
            second.noise_error * math.sqrt(1 + subtracted),
            single.noise_error * (1 + ratio) / 2,
            common.noise_error * (1 - ratio),
            OTHER_TAIL * tail,
            whole * ratio * math.sqrt(single.variation * (1 / single.sweeps + 1 / second.sweeps)),
        )
        return ratio, math.hypot(*errors) / whole

    groups = range(SINGLE + 1, SINGLE + 1 + intervals)
    return [ratio_of(sizes[group]) if group in sizes else unknown[0] for group in groups]
