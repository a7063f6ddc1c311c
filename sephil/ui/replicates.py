"""The means of the odd and the even sweeps, which show whether a response repeats."""

import numpy as np

from sephil.core.records import Floats
from sephil.extraction.estimate import mean_sweeps
from sephil.extraction.smoothing import LowPass
from sephil.results.estimate import Estimate
from sephil.results.groups import Grouping
from sephil.runner.threads import single_threaded
from sephil.storage.recording import Recording
from sephil.sync.recorded import recorded_sweeps

MOST_SWEEPS = 2000
HIGH_HZ = {"cortical": 300.0}  # as clinics filter; the other levels keep up to:
DEEP_HIGH_HZ = 1000.0


def replicates(recording: Recording, at: int, sample: int, estimate: Estimate) -> list[Floats]:
    """Of the sweeps in a trace's estimate at that sample, without the references."""
    count = min(estimate.sweeps, MOST_SWEEPS)
    halves = lead_means(recording, at, sample, count, channels=[], parts=2)[1][0]
    if len(halves) < 2:
        return []
    return [half - np.nanmedian(half - estimate.waveform_uv) for half in halves]


def lead_means(
    recording: Recording, at: int, sample: int, count: int, channels: list[int], parts: int
) -> tuple[int, list[list[Floats]]]:
    """Of a trace's last sweeps, which go to the `parts` in turn: their number, and the smoothed
    means in each channel, or else in its own lead. They are NaN where most sweeps have a pulse."""
    trace = recording.traces[at]
    with single_threaded():
        sweeps = recorded_sweeps(recording, trace.site, sample, count)
        site, derivation = sweeps.montage.derivation_of(at)
        turns = [row % parts for row in range(len(sweeps.table))]
        sweeps = sweeps.grouped(Grouping("turn", tuple(range(parts)), {}), turns)
        pairs: list[tuple[int, ...]] = [(channel,) for channel in channels] or [
            sweeps.montage.pairs[derivation.column]
        ]
        sweeps = sweeps.in_leads(site, derivation.response, pairs)
        means = mean_sweeps(sweeps)
    time_ms = sweeps.montage.traces[at].time_ms
    is_blank = 2 * sweeps.blanked(sweeps.levels[0].span) > len(turns)
    low_pass = LowPass(recording.rate_hz, HIGH_HZ.get(trace.level, DEEP_HIGH_HZ))

    def shown(mean: Floats) -> Floats:
        """An earlier release's window may have had other ends."""
        return np.interp(trace.time_ms, time_ms, np.where(is_blank, np.nan, low_pass(mean)))

    return len(turns), [[shown(own[part]) for part in sorted(own)] for own in means.values()]
