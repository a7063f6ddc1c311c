"""From sweeps to their estimate. It has no scheduler and no clock, and judges no change."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Event, Floats, Rejection, Stimulus
from sephil.extraction.auto.description import completed
from sephil.extraction.auto.groups import plain_means
from sephil.extraction.auto.summing import LevelSums, TraceSums, summed
from sephil.extraction.derivations import PairChoice
from sephil.extraction.grouped import group_estimates
from sephil.extraction.mixed import MixedCheck
from sephil.extraction.output import MAINS_LOCK, TraceOutput, outputs_of, with_parameters
from sephil.extraction.pairs import pair_ratios
from sephil.extraction.splits import Split
from sephil.results.estimate import Estimate
from sephil.results.groups import UNGROUPED, Grouping
from sephil.results.records import GroupEstimate, Record
from sephil.results.summary import Summary
from sephil.results.sweep_waves import Measure, SweepWaves
from sephil.sync.admission import Pooling, marked_notices, stimulus_fate
from sephil.sync.labels import CODE
from sephil.sync.sweeps import Sweeps

BEFORE_PULSE_S = 0.002  # a filter without delay spreads the artifact so far ahead
NO_ONE_FIGURE = "{}, so no one figure is true of them all (--pool gives one all the same)"


class _Reading(NamedTuple):
    """What one reading of the sweeps has given."""

    sweeps: Sweeps
    outputs: list[TraceOutput]
    levels: list[LevelSums]
    fates: list[Rejection]
    singles: list[Record]
    groups: list[GroupEstimate]
    waves: dict[int, SweepWaves]

    def rows_of(self, site: int, group: int | None = None) -> list[int]:
        table = enumerate(self.sweeps.table)
        return [row for row, own in table if own.site == site and group in (None, own.group)]


def estimate(
    sweeps: Sweeps, *, search: Sequence[PairChoice] = (), single_sweeps: bool = False
) -> Summary:
    """Of all the rows of the table, and of each of their groups.

    Sweeps of several kinds get no peaks, and are put into groups unless they have some.
    `search` says which leads were chosen on these very sweeps. With `single_sweeps`, the summary
    also has each sweep's size, which takes memory for each of them.
    """
    found = _read(sweeps, search, single_sweeps)
    check = MixedCheck(sweeps, found.levels, lambda parts: _read(_by_auto(parts), search).groups)
    splits = _splits_of_sites(found, check)
    groups = found.groups
    if splits and not sweeps.grouping:
        parts = _read(_by_auto(_in_parts(sweeps, splits)), search, single_sweeps)
        groups, _ = _checked_groups(parts, check)
        if parts.sweeps.settings == sweeps.settings:  # where each sweep was weighed among its kind
            found = parts
    elif sweeps.grouping:
        groups, within = _checked_groups(found, check)
        splits = within | splits
    for output in found.outputs:
        output.estimate = _as_shown(output.estimate, sweeps, output.site, splits.get(output.site))
    return _summary(found._replace(groups=groups), splits)


def _read(sweeps: Sweeps, search: Sequence[PairChoice], single_sweeps: bool = False) -> _Reading:
    stream = sweeps.stream
    outputs = outputs_of(sweeps.montage, with_parameters(sweeps.settings, stream), stream.rate_hz)
    for output in outputs:
        own = output.trace.site, output.trace.channel
        output.search = next((each for each in search if (each.site, each.channel) == own), None)
    if stream.is_average:
        return _Reading(sweeps, outputs, [], _measure_average(sweeps, outputs), [], [], {})
    levels, dropped = summed(sweeps, outputs, single_sweeps)
    found = _Reading(sweeps, outputs, levels, _fates(sweeps, levels, dropped, outputs), [], [], {})
    traces = {index: trace for level in levels for index, trace in level.traces.items()}
    for index, trace in sorted(traces.items()):
        output = outputs[index]
        _draw(trace, output)
        if trace.sizes and (fitted := trace.fitted()):
            waves = found.waves[index] = trace.waves(fitted[1].estimate)
            sizes_uv = _sizes_uv(sweeps, waves, fitted[1].estimate)
            for each in trace.sizes.records(fitted, trace.pulse_areas):
                found.singles.append(
                    replace(each, amplitude_uv=sizes_uv.get(each.sample, math.nan))
                )
        if sweeps.grouping:
            found.groups.extend(group_estimates(trace, output, sweeps.grouping, sweeps.samples))
    return found


def _sizes_uv(sweeps: Sweeps, waves: SweepWaves, own: Estimate) -> dict[int, float]:
    """By each sweep's sample."""
    measure = Measure.usual(waves.response)
    if window_ms := sweeps.settings.measure_ms:
        if window_ms[0] < own.time_ms[0] or window_ms[1] > own.time_ms[-1]:
            span = "{:g} to {:g} ms".format(*own.time_ms[[0, -1]])
            raise InputError(f"measure_ms must lie within the window of {span}. Widen --window-ms.")
        measure = Measure(*window_ms, is_mean=True)
    elif own.has_first_peak:
        measure = Measure.of_peaks(waves.response, own.latency_ms, own.second_peak_ms)
    samples = (sweeps.table[row].sample for row in waves.rows)
    return dict(zip(samples, measure.of(waves.time_ms, waves.waves).tolist()))


def _by_auto(sweeps: Sweeps) -> Sweeps:
    """Groups are estimated by that method, from all their sweeps."""
    settings = replace(sweeps.settings, method="auto", parameters={}, sweeps=None)
    return replace(sweeps, settings=settings)


def _splits_of_sites(found: _Reading, check: MixedCheck) -> dict[int, Split]:
    splits = {}
    for site in range(len(found.sweeps.settings.all_sites)):
        estimates = {out.index: out.own for out in found.outputs if out.site == site}
        given = [group for group in found.groups if group.trace in estimates]
        if split := check.split_of(found.rows_of(site), estimates, given):
            splits[site] = split
    return splits


def _in_parts(sweeps: Sweeps, splits: dict[int, Split]) -> Sweeps:
    names = {row: split.groups[at] for split in splits.values() for row, at in split.of_row.items()}
    groups = tuple(dict.fromkeys(group for split in splits.values() for group in split.groups))
    by = " and ".join(dict.fromkeys(split.by for split in splits.values()))
    rows = range(len(sweeps.table))
    places = [groups.index(names[row]) if row in names else UNGROUPED for row in rows]
    return sweeps.grouped(Grouping(by, groups, {}), places)


def _checked_groups(
    found: _Reading, check: MixedCheck
) -> tuple[list[GroupEstimate], dict[int, Split]]:
    """The groups as they are shown; and for each site that has a mixed one, a split of that."""
    assert found.sweeps.grouping is not None
    members, shown, of_sites = defaultdict(dict), [], {}  # type: ignore[var-annotated]
    places = {group: at for at, group in enumerate(found.sweeps.grouping.groups)}
    for each in found.groups:
        members[found.outputs[each.trace].site, places[each.group]][each.trace] = each.estimate
    splits = {key: check.split_of(found.rows_of(*key), own) for key, own in members.items()}
    for each in found.groups:
        site = found.outputs[each.trace].site
        split = splits[site, places[each.group]]
        shown.append(replace(each, estimate=_as_shown(each.estimate, found.sweeps, site, split)))
        if split:
            of_sites[site] = split
        if split and not found.sweeps.settings.pool:
            shown[-1] = replace(shown[-1], gain=math.nan, gain_error=math.nan)
    return shown, of_sites


def _as_shown(own: Estimate, sweeps: Sweeps, site: int, split: Split | None) -> Estimate:
    """Without the figures that would be true of no sweep, unless the user asks for them."""
    own = replace(own, mixed=split.by) if split else own
    reason = NO_ONE_FIGURE.format(split.sentence) if split else sweeps.mistimed.get(site)
    if not (reason and own.sweeps) or sweeps.settings.pool:
        return own
    verdict = "cannot tell" if own.verdict == "absent" else own.verdict
    own = replace(own, verdict=verdict, ruled_out_uv=math.nan, is_upside_down=False)
    return own.without_peaks(reason)


def _summary(found: _Reading, splits: dict[int, Split]) -> Summary:
    sweeps = found.sweeps
    outputs = found.outputs
    now = found.sweeps.samples
    summary = Summary(sweeps.stream, sweeps.montage.traces, sweeps.onsets, keeps_sweeps=True)
    summary.samples = now
    summary.sweep_waves = found.waves
    names = [*sweeps.grouping.groups, None] if sweeps.grouping else [None]
    summary.stimulus_groups = [names[sweep.group] for sweep in sweeps.table]
    summary.add([*_stimuli(sweeps, found.fates), *found.singles, *found.groups])
    summary.add(pair_ratios(_by_auto(sweeps)))
    locks_hz = [level.mains_lock_hz for level in found.levels]
    notices = [MAINS_LOCK.format(hz) for hz in locks_hz if hz]
    notices += [text for output in outputs for text in output.notices()]
    sites = sweeps.settings.all_sites
    notices += [f"{sites[site].name}: {split.sentence}" for site, split in splits.items()]
    notices += _pooling_notices(sweeps, splits) + marked_notices(sweeps.marked, summary.rejections)
    last = Event(sample=max(now - 1, 0), time_s=sweeps.duration_s, kind="notice")
    summary.add([*sweeps.events, *(replace(last, text=t) for t in dict.fromkeys(notices) if t)])
    is_cut = bool(sweeps.stream.sweep_ms)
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


def _draw(trace: TraceSums, output: TraceOutput) -> None:
    if fitted := trace.fitted():
        fit, template = fitted
        sums = trace.memory.sums(trace.memory.recent)
        output.check_units(template.estimate, sums.sweep_rms)
        output.draw(completed(template.estimate, fit, sums))
    else:
        output.draw(None)


def _fates(
    sweeps: Sweeps,
    levels: list[LevelSums],
    dropped: dict[int, Rejection],
    outputs: list[TraceOutput],
) -> list[Rejection]:
    fates = []
    of_site = defaultdict(list)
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
            width_ms=sweep.width_ms,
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
            window = leads[rows, output.column]
            own = before[:, output.column]
            if np.isnan(window).any():
                fates[row] = Rejection.MISSING
            else:
                output.draw_average(window, own[np.isfinite(own)])
    return fates


def _pooling_notices(sweeps: Sweeps, splits: dict[int, Split]) -> list[str]:
    """Of the labels that were not found to matter, since few sweeps could not show that."""
    pooling = Pooling()
    sites = sweeps.settings.all_sites
    for sweep in sweeps.table:
        is_used = not sweep.fate and (sweep.group != UNGROUPED or not sweeps.grouping)
        if is_used and sweep.site not in splits and (sweep.labels or sweep.current_ma):
            labels = {name: value for name, value in sweep.conditions().items() if name != CODE}
            pooling.add(sites[sweep.site].name, sweep.group, labels)
    return pooling.notices()
