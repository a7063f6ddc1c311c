"""The peaks of an average that another program has made.

Without its sweeps, nothing shows that it repeats, so there is no verdict. Its errors are those
that the time before the stimulus shows, and are unknown if the file has too little of that.
"""

from dataclasses import replace

import numpy as np

from sephil.core.records import Floats
from sephil.core.response import Response
from sephil.extraction.peaks import UPSIDE_DOWN, with_peaks
from sephil.results.estimate import Estimate

NO_VERDICT = "the file holds only an average, and only its sweeps could show that the wave repeats"
LEAST_BEFORE = 20  # samples
ROUGHNESS = 6**0.5 * 0.6745  # the median size of white noise's second differences


def estimate_of_average(
    time_ms: Floats, wave: Floats, before: Floats, response: Response
) -> Estimate:
    is_measured = len(before) >= LEAST_BEFORE
    noise = before.std() if is_measured else np.median(np.abs(np.diff(wave, 2))) / ROUGHNESS
    wave = wave - (before.mean() if is_measured else np.median(wave))
    spread, errors = noise * np.eye(len(wave)), np.full(len(wave), noise if is_measured else np.nan)
    # Peaks are sought only in a wave that is present.
    estimate = Estimate(
        time_ms=time_ms,
        waveform_uv=wave,
        error_uv=errors,
        sweeps=1,
        verdict="present",
        average_uv=wave,
        artifact_uv=0 * wave,
    )
    named, reason = with_peaks(estimate, response, spread), NO_VERDICT
    if named.is_upside_down:
        reason = f"{reason}; {UPSIDE_DOWN}"
    if not is_measured:
        unknown = {"latency_error_ms": np.nan, "amplitude_error_uv": np.nan}
        peaks = tuple(replace(each, **unknown) for each in named.peaks)  # type: ignore[arg-type]
        named = replace(named, latency_error_ms=np.nan, amplitude_error_uv=np.nan, peaks=peaks)
    return replace(named, verdict="cannot tell", reason=reason)
