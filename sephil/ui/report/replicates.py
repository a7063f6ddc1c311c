"""Plain averages of the odd and the even sweeps, which show whether a response repeats."""

import numpy as np

from sephil.core.records import Estimate, Floats
from sephil.extraction.smoothing import LowPass
from sephil.storage.recording import Recording
from sephil.sync.montage import Montage

MOST_SWEEPS = 2000
HIGH_HZ = {"cortical": 300.0}  # as clinics filter; the other levels keep up to:
DEEP_HIGH_HZ = 1000.0


def replicates(recording: Recording, at: int, final: Estimate) -> list[Floats]:
    """Of the sweeps in a trace's final estimate, without the references. Noisy ones count less."""
    trace, montage = recording.traces[at], Montage(recording.stream, recording.settings)
    column, stimuli = montage.labels.index(trace.channel), recording.table("stimuli")
    site = [each.name for each in recording.settings.all_sites].index(trace.site)
    first, length = round(trace.time_ms[0] * recording.rate_hz / 1e3), len(trace.time_ms)
    starts = first + stimuli["sample"][(stimuli["site"] == site) & (stimuli["reason"] == b"")]
    starts = starts[(starts >= 0) & (starts + length <= recording.samples)]
    starts = starts[len(starts) - min(final.sweeps, MOST_SWEEPS, len(starts)) :]
    rows = [montage.microvolts(recording.raw(start, start + length))[:, column] for start in starts]
    sweeps = np.array([row for row in rows if np.isfinite(row).all()]).reshape(-1, length)
    shown = (trace.time_ms < -0.5) | (trace.time_ms >= recording.settings.blank_ms)
    if len(sweeps) < 2 or not shown.any():
        return []
    sweeps = (sweeps - sweeps[:, shown].mean(axis=1, keepdims=True)) * shown
    power = sweeps.var(axis=1) + 1e-100
    weights = 1 / np.maximum(power, np.median(power))
    low_pass = LowPass(recording.rate_hz, HIGH_HZ.get(trace.level, DEEP_HIGH_HZ))
    halves = [np.average(sweeps[half::2], axis=0, weights=weights[half::2]) for half in (0, 1)]
    return [low_pass(half) + final.waveform_uv[shown].mean() for half in halves]
