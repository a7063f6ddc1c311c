"""From sweeps to their estimate. It has no scheduler and no clock, and judges no change."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sephil.core.records import Event, Floats, Stimulus
from sephil.core.rejections import Rejection
from sephil.extraction.auto.description import with_earlier_samples
from sephil.extraction.auto.groups import plain_means
from sephil.extraction.auto.summing import LevelSums, TraceSums, summed
from sephil.extraction.derivations import Search
from sephil.extraction.grouped import group_estimates
from sephil.extraction.output import MAINS_LOCK, TraceOutput, outputs_of, with_parameters
from sephil.results.groups import UNGROUPED
from sephil.results.records import Record
from sephil.results.summary import Summary
from sephil.sync.admission import Pooling, marked_notices, stimulus_fate
from sephil.sync.labels import CURRENT
from sephil.sync.sweeps import Sweeps

BEFORE_PULSE_S = 0.002  # a filter without delay spreads the artifact so far ahead


def estimate(
    sweeps: Sweeps, *, search: Sequence[Search] = (), single_sweeps: bool = False
) -> Summary:
    """Of all the rows of the table, and of each of their groups.

    `search` says which leads were chosen on these very sweeps. With `single_sweeps`, the summary
    also has each sweep's size, which takes memory for each of them.
    """
    stream, now = sweeps.stream, sweeps.samples
    outputs = outputs_of(sweeps.montage, with_parameters(sweeps.settings, stream), stream.rate_hz)
    for output in outputs:
        own = output.trace.site, output.trace.channel
        output.search = next((each for each in search if (each.site, each.channel) == own), None)
    summary = Summary(stream, sweeps.montage.traces, sweeps.onsets, keeps_sweeps=True)
    summary.samples = now
    levels: list[LevelSums] = []
    if stream.is_average:
        fates = _measure_average(sweeps, outputs)
    else:
        levels, dropped = summed(sweeps, outputs, single_sweeps)
        fates = _fates(sweeps, levels, dropped, outputs)
    summary.add(_stimuli(sweeps, fates))
    for level in levels:
        for index, trace in level.traces.items():
            summary.add(_results(sweeps, trace, outputs[index]))
    summary.grouped.sort(key=lambda group: group.trace)
    notices = [MAINS_LOCK.format(level.mains_lock_hz) for level in levels if level.mains_lock_hz]
    notices += [text for output in outputs for text in output.notices()]
    notices += _pooling_notices(sweeps) + marked_notices(sweeps.marked, summary.rejections)
    last = Event(sample=max(now - 1, 0), time_s=sweeps.duration_s, kind="notice")
    summary.add([*sweeps.events, *(replace(last, text=t) for t in dict.fromkeys(notices) if t)])
    is_cut = bool(stream.sweep_ms)
    summary.add(output.unmonitored(now, sweeps.duration_s, is_cut) for output in outputs)
    return summary


def mean_sweeps(sweeps: Sweeps) -> dict[int, dict[int, Floats]]:
    """For each trace and each group that has a sweep: the mean by the weights of `estimate`, which
    no fit has smoothed."""
    means = {}
    for level in summed(sweeps)[0]:
        for index, trace in level.traces.items():
            used = {at: group for at, group in trace.groups.items() if not group.is_empty}
            found = plain_means([*used.values()]) if used else []
            means[index] = {at: mean for at, (mean, _) in zip(used, found)}
    return means


def _results(sweeps: Sweeps, trace: TraceSums, output: TraceOutput) -> list[Record]:
    if fitted := trace.fitted():
        fit, template = fitted
        sums = trace.to_fit().sums
        output.check_units(template.estimate, sums.sweep_rms)
        output.draw(with_earlier_samples(template.estimate, fit, sums))
    else:
        output.draw(None)
    records: list[Record] = []
    if trace.sizes and trace.sizes.onsets:
        records += trace.sizes.records(fitted, trace.pulse_areas)
    if sweeps.grouping:
        records += group_estimates(trace, output, sweeps.grouping, sweeps.samples)
    return records


def _fates(
    sweeps: Sweeps,
    levels: list[LevelSums],
    dropped: dict[int, Rejection],
    outputs: list[TraceOutput],
) -> list[Rejection]:
    fates, of_site = [], defaultdict(list)
    for level in levels:
        of_site[level.leads.site].append(level)
    for row, sweep in enumerate(sweeps.table):
        own = of_site[sweep.site]
        if fate := sweep.fate or dropped.get(row):
            for index in (index for level in own for index in level.traces):
                outputs[index].count(fate)
        else:
            reasons = [[trace.fates[row] for trace in level.traces.values()] for level in own]
            fate = stimulus_fate([level.leads for level in own], reasons)
        fates.append(fate)
    return fates


def _stimuli(sweeps: Sweeps, fates: list[Rejection]) -> list[Stimulus]:
    names = [site.name for site in sweeps.settings.all_sites]
    return [
        Stimulus(
            sample=sweep.sample,
            site=names[sweep.site],
            reason=fate.value,
            current_ma=sweep.current_ma,
            second_ms=sweep.second_ms,
            labels=sweep.labels,
        )
        for sweep, fate in zip(sweeps.table, fates)
    ]


def _measure_average(sweeps: Sweeps, outputs: list[TraceOutput]) -> list[Rejection]:
    """The file's one sweep is an average already, and is measured as it stands."""
    rate_hz = sweeps.stream.rate_hz
    chunks = sweeps.chunks(sweeps.samples)
    leads = sweeps.leads.microvolts(np.concatenate([chunk.samples for chunk in chunks]))
    fates = [sweep.fate for sweep in sweeps.table]
    for row, sweep in enumerate(sweeps.table):
        before = leads[: max(sweep.sample - round(BEFORE_PULSE_S * rate_hz), 0)]
        for output in () if sweep.fate else outputs:
            rows = sweep.sample + np.round(output.trace.time_ms * rate_hz / 1e3).astype(int)
            window, own = leads[rows, output.column], before[:, output.column]
            if np.isnan(window).any():
                fates[row] = Rejection.MISSING
            else:
                output.draw_average(window, own[np.isfinite(own)])
    return fates


def _pooling_notices(sweeps: Sweeps) -> list[str]:
    pooling, sites = Pooling(), sweeps.settings.all_sites
    for sweep in sweeps.table:
        if not sweep.fate and (sweep.group != UNGROUPED or not sweeps.grouping):
            current = {} if sweep.current_ma is None else {CURRENT: f"{sweep.current_ma:g}"}
            pooling.add(sites[sweep.site].name, sweep.group, dict(sweep.labels) | current)
    return pooling.notices()
