"""What a pipeline needs to go on with a case that an earlier run began."""

from typing import NamedTuple

import numpy as np

from sephil.extraction.auto.summing import summed
from sephil.extraction.handover import Template
from sephil.extraction.leads import LeadCheck
from sephil.monitoring.field import HeadBaseline
from sephil.monitoring.level import HEAD_SWEEPS
from sephil.monitoring.monitor import Pattern
from sephil.results.estimate import Estimate
from sephil.results.records import Baseline
from sephil.sync.sweeps import Sweeps


class ResumedTrace(NamedTuple):
    baselines: list[Baseline]  # oldest first, and then once more the one that is in force
    pattern: Pattern
    alarm_stands: bool
    current_ma: float  # at that baseline


class Resumption(NamedTuple):
    time_s: float  # of the first new sample, from the start of the case
    text: str  # of the event that tells of it
    traces: dict[int, ResumedTrace]  # those that have a baseline


def pattern_of(sweeps: Sweeps, trace: int, shown: Estimate) -> Pattern:
    """What a recorded baseline was made of, from its own sweeps; or, if those are lost, from what
    was `shown`. Judging needs more than a recording stores, such as its field in every lead."""
    (level,), _ = summed(sweeps.of_trace(trace), held_sweeps=HEAD_SWEEPS)
    leads = level.leads
    columns = level.leads.traces[trace]
    grid = level.model.grid
    fitted = level.traces[trace].fitted()
    if fitted and fitted[1].estimate.has_first_peak:
        lead_check = LeadCheck(columns[0])
        for activity in level.activities:
            lead_check.is_suspect(activity)
        has_head = len(columns) > 1
        head = HeadBaseline(level.activities, sorted(columns), grid.time_ms) if has_head else None
        return Pattern(fitted[1], head, lead_check.signs())
    wave = np.interp(grid.rows_ms, shown.time_ms, shown.waveform_uv)
    primary = np.eye(len(leads.columns))[[columns[0]]]
    error = shown.amplitude_error_uv / shown.amplitude_uv
    return Pattern(Template(shown, grid.rows_ms, wave[:, None], primary, error))
