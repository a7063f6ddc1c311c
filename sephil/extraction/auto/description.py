"""A posterior as the `Estimate` that users see: waveform, band, verdict and peaks."""

import math

import numpy as np

from sephil.core.records import Estimate, Verdict
from sephil.extraction.auto import presence, verdict
from sephil.extraction.auto.evidence import Evidence
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.posterior import Posterior
from sephil.extraction.peaks import with_peaks

PEAK_SHARE = 0.4  # of the restored shrinkage that is unsure at the peaks, where it was measured
BROAD_SWEEPS = 40  # with fewer, the error of a tail's fit is as large as a broad response
MOST_LEVEL_ERROR = 0.2  # of the response's size


def describe(
    model: Model,
    posterior: Posterior,
    evidence: Evidence,
    *,
    looks: int,
    knows_tails: bool,
    crosstalk_error: float,
    level_error_uv: float,
) -> Estimate:
    """`looks` counts every sweep of the run, since each was a chance to be wrong."""
    (mean, p_value), sweeps, test = posterior.read(evidence), evidence.count, posterior.presence
    can_test = knows_tails and sweeps >= presence.LEAST_SWEEPS
    p_value = p_value if can_test else 1.0
    level = presence.level(looks)
    present = p_value < level
    # Beside a tail, a broad wave is mostly the fit's own error while the sweeps are few, and
    # it would distort a response that is present. It is still sought before "absent" is said.
    is_doubtful = present or (
        sweeps < BROAD_SWEEPS and not verdict.is_sensitive(model, test, level)
    )
    if not (posterior.has_tail and is_doubtful) and posterior.with_broad_wave:
        posterior = posterior.with_broad_wave
        mean, _ = posterior.read(evidence)
    wave = posterior.gain * mean
    size_uv = max(model.response.ordinary_uv, float(wave.max() - wave.min()) * present)
    until_ms = verdict.covered_until_ms(test, size_uv)
    said: Verdict = "present"
    reason = ""
    if not present:
        said, reason = verdict.without_response(model, test, can_test, level, until_ms)
    if said == "absent" and verdict.may_be_slow_wave(model, wave, posterior.variances.broad_chance):
        said, reason = "cannot tell", verdict.SLOW_WAVE
    size_error = math.hypot(posterior.gain - 1, crosstalk_error) * mean
    # Where the zero level is unsure the prior settles it, and a one-sided peak misleads it.
    level_error = level_error_uv and min(
        level_error_uv / sweeps**0.5, MOST_LEVEL_ERROR * mean.std()
    )
    error = np.sqrt(posterior.variance + size_error**2 + level_error**2)
    estimate = Estimate(
        model.grid.window_ms,
        wave,
        error,
        sweeps,
        present,
        p_value,
        verdict=said,
        reason=reason,
        artifact_until_ms=until_ms,
    )
    peak_error = math.hypot(PEAK_SHARE * (posterior.gain - 1), crosstalk_error) * mean
    return with_peaks(estimate, model.response, posterior.spread, peak_error)
