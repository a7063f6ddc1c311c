"""Whether some sweeps could be replications of each other. docs/studies.md gives the method.

The sketches show quickly which splits are beyond chance. But an artifact's tail or mains may have
made that difference, so each part then gets an estimate of its own, and those are compared.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from sephil.core.records import Floats
from sephil.core.response import Response
from sephil.core.settings import VERDICT_SWEEPS
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.summing import LevelSums
from sephil.extraction.peaks import first_peaks_span
from sephil.extraction.splits import Split, by_second_pulse, known_splits, shown_splits
from sephil.results.estimate import Estimate
from sephil.results.groups import UNGROUPED, Grouping
from sephil.results.records import GroupEstimate
from sephil.sync.sweeps import Sweeps

REPLICATES = 1 / 3  # of the larger response; 1 ms of a cortical latency makes about as much
MOST_TRIED = 3  # splits, since each takes a reading of the file


class MixedCheck:
    """`levels` are the sums of these `sweeps`, and `estimate_groups` reads other groups."""

    def __init__(
        self,
        sweeps: Sweeps,
        levels: list[LevelSums],
        estimate_groups: Callable[[Sweeps], list[GroupEstimate]],
    ) -> None:
        self._sweeps = sweeps
        self._estimate_groups = estimate_groups
        self._models = {at: level.model for level in levels for at in level.traces}
        self._sketches = {
            at: trace.sketches()
            for level in levels
            for at, trace in level.traces.items()
            if trace.memory.total
        }

    def split_of(
        self, rows: list[int], estimates: dict[int, Estimate], given: Sequence[GroupEstimate] = ()
    ) -> Split | None:
        """Of one site's rows, with each of its traces' estimate from them.

        The user's own groups are tried first, if their estimates are `given`.
        """
        sketches = {
            at: self._sketches[at].in_rows(rows) for at in estimates if at in self._sketches
        }
        used = sorted({row for own in sketches.values() for row in own.rows.tolist()})
        if paired := by_second_pulse(self._sweeps, used):
            return paired
        if len(used) < 2 * VERDICT_SWEEPS:
            return None
        if self._sweeps.settings.sweeps:  # only the latest make the estimate
            rows = [row for row in rows if row >= used[0]]
        known = known_splits(self._sweeps, rows)
        shown = list[Split]()
        own_groups = [(self._given_split(rows), 1.0)] if given else []
        for at, own in sketches.items():
            if len(own.rows) < 2 * VERDICT_SWEEPS:
                continue
            usual = _sketch_of(estimates[at], self._models[at])
            for split in shown_splits(self._sweeps, rows, own_groups + known, own, usual):
                if own_groups and split.of_row is own_groups[0][0].of_row:
                    if self._differ([each for each in given if each.trace == at]):
                        return split
                else:
                    shown.append(split)
        likeliest = {each.sentence: each for each in sorted(shown, key=lambda s: s.evidence)}
        tried = sorted(likeliest.values(), key=lambda s: -s.evidence)[:MOST_TRIED]
        return next((split for split in tried if self._holds(split)), None)

    def _given_split(self, rows: list[int]) -> Split:
        grouping = self._sweeps.grouping
        table = self._sweeps.table
        assert grouping is not None
        of_row = {row: table[row].group for row in rows if table[row].group != UNGROUPED}
        return Split(grouping.by, f"the sweeps differ by {grouping.by}", grouping.groups, of_row)

    def _holds(self, split: Split) -> bool:
        rows = sorted(split.of_row)
        parts = self._sweeps.select(rows).grouped(
            Grouping(split.by, split.groups, {}), [split.of_row[row] for row in rows]
        )
        found = self._estimate_groups(parts)
        by_trace = ([part for part in found if part.trace == trace] for trace in self._models)
        return any(self._differ(own, split.is_searched) for own in by_trace)

    def _differ(self, parts: list[GroupEstimate], is_searched: bool = False) -> bool:
        estimates = [part.estimate for part in parts if part.estimate.sweeps]
        pairs = list(combinations(estimates, 2))
        chances = len(pairs) if is_searched else 1
        return any(differ(*pair, self._models[parts[0].trace].response, chances) for pair in pairs)


def differ(one: Estimate, other: Estimate, response: Response, chances: int = 1) -> bool:
    """On their first peaks: by more than their errors allow, and than replications may.

    Among stretches that a search has cut out, noise has so many `chances` to look like a change.
    With two degrees of freedom, Bonferroni's correction adds the logarithm of that number.
    """
    start_ms, stop_ms = first_peaks_span((one, other), response)
    inside = (one.time_ms >= start_ms) & (one.time_ms <= stop_ms)
    if not (inside.any() and (one.present or other.present)):
        return False
    noise = np.mean(one.error_uv[inside] ** 2 + other.error_uv[inside] ** 2)
    apart = np.var((one.waveform_uv - other.waveform_uv)[inside]) - noise
    larger = max(one.waveform_uv[inside].var(), other.waveform_uv[inside].var())
    return bool(apart > max(noise * (1 + np.log(chances)), REPLICATES**2 * larger))


def _sketch_of(estimate: Estimate, model: Model) -> Floats:
    """(2, cosines): of its waveform, and of that one's slope."""
    wave = np.interp(model.grid.time_ms, estimate.time_ms, estimate.waveform_uv)
    return np.array([wave, np.gradient(wave)]) @ model.cosines.T
