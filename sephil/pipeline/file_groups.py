"""The groups of one trace of a file: each is summed by itself, and fitted at the end."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sephil.core.groups import Grouping
from sephil.core.records import Floats, GroupEstimate, Record
from sephil.extraction.auto import groups
from sephil.extraction.auto.description import describe, with_earlier_samples
from sephil.extraction.auto.fitting import Fit, Summed
from sephil.extraction.auto.model import Model
from sephil.pipeline.scheduler import Job, complete_urgent
from sephil.pipeline.trace import TraceOutput

SAME_PULSE = 0.15  # pulses whose areas differ by less leave the same tail
EMPTY = "this trace has no usable sweep in this group"


class FileGroups:
    def __init__(self, grouping: Grouping, model: Model, output: TraceOutput) -> None:
        self._grouping, self._output = grouping, output
        self.sums: dict[int, groups.GroupSums] = defaultdict(lambda: groups.GroupSums(model))
        self._due: list[Summed] = []
        self._fits: list[Fit] = []

    def jobs(self) -> Iterator[Job]:
        if len(self._fits) < len(self._due):
            yield Job(math.inf, 0, self._due[len(self._fits)].sums.sweeps)

    def summed(self, job: Job) -> Summed:
        return self._due[len(self._fits)]

    def take(self, job: Job, fit: Fit, now: int) -> list[Record]:
        self._fits.append(fit)
        return []

    def finish(self, now: int, pooled: tuple[Summed, Fit, Floats] | None) -> list[Record]:
        """`pooled` has the fit of all the sweeps, and the mixing of the leads into its series."""
        found = self._estimated(now, *pooled) if pooled else {}
        nothing = replace(self._output.trace.no_estimate(), reason=EMPTY)
        unknown, by = np.full(len(nothing.time_ms), np.nan), self._grouping.by
        empty = nothing, math.nan, math.nan, unknown, unknown
        return [
            GroupEstimate(now, self._output.index, by, group, *found.get(at, empty))
            for at, group in enumerate(self._grouping.groups)
        ]

    def _estimated(self, now: int, every: Summed, pooled: Fit, mixing: Floats) -> dict[int, tuple]:
        used = {at: each for at, each in self.sums.items() if not each.is_empty}
        sums = [each.sums for each in used.values()]
        noise = groups.shared_noise(every.model, every.sums, sums)
        self._due = [
            Summed(every.model, own, every.rows, each.pulse_areas @ np.abs(mixing), noise)
            for own, each in zip(sums, used.values())
        ]
        complete_urgent(self, now)
        fitted = list(zip(self._fits, sums))
        estimates = [
            self._output.named(with_earlier_samples(describe(fit, own, own.sweeps), fit, own))
            for fit, own in fitted
        ]
        gains = np.array(groups.gains(pooled, every.sums, fitted)).T
        if not any(each.present for each in (self._output.own, *estimates)):
            gains[:] = np.nan  # they would be the sizes of a wave that noise has made
        means = groups.plain_means(list(used.values()))
        areas = [each.pulse_areas[-1] for each in self._due]
        if min(areas) < (1 - SAME_PULSE) * max(areas):
            means = [
                (mean - own.artifact_uv, np.hypot(error, own.error_uv * np.sqrt(fit.tail_share)))
                for (mean, error), own, fit in zip(means, estimates, self._fits)
            ]
        rows = zip(used, estimates, gains.tolist(), means)
        return {at: (estimate, *gain, *mean) for at, estimate, gain, mean in rows}
