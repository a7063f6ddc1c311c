"""A posterior as the `Estimate` that users see: waveform, band, verdict and peaks."""

import numpy as np

from sephil.core.records import Estimate, Floats, Verdict
from sephil.core.settings import LEAST_SWEEPS
from sephil.core.units import TOO_SMALL, is_too_small
from sephil.extraction.auto import verdict
from sephil.extraction.auto.posterior import Posterior
from sephil.extraction.auto.referee import unexplained
from sephil.extraction.auto.sums import Sums
from sephil.extraction.peaks import with_peaks


def describe(posterior: Posterior, sums: Sums, looks: int) -> Estimate:
    """`sums` may be newer than the posterior's. Each of the `looks` was a chance to be wrong."""
    model, test, stacked = posterior.model, posterior.test, posterior.mean.stacked(sums)
    # Sweeps that came since the fit never narrow the band, but noisier ones widen it.
    noisier = max(posterior.sums.weight / sums.weight, 1)
    average = model.low_pass(sums.plain / sums.sweeps)
    wave, tail, variance = _accounts(posterior, sums, stacked, average)
    error = np.sqrt(noisier * posterior.variance + variance)

    squares, fitted = test.squares(stacked) / noisier, min(posterior.sums.sweeps, sums.sweeps)
    p_value = test.p_value(squares) if fitted >= LEAST_SWEEPS else 1.0
    is_found = p_value < verdict.FALSE_CHANCE / looks
    present = is_found and posterior.elsewhere < 0.5
    until_ms = test.covered_until_ms(max(model.response.ordinary_uv, np.ptp(wave) * present))
    said: tuple[Verdict, str] = "present", ""
    if not present:
        said = test.without_response(squares, fitted, until_ms)
        if is_too_small(np.sqrt(sums.plain_squares.mean() / sums.sweeps)):
            said = "cannot tell", TOO_SMALL
        elif is_found and said[0] != "absent":
            said = "cannot tell", verdict.ELSEWHERE
    estimate = Estimate(
        model.grid.window_ms, wave, error, sums.sweeps, present, p_value, verdict=said[0],
        reason=said[1], artifact_until_ms=until_ms, average_uv=average, artifact_uv=tail,
    )  # fmt: skip
    return with_peaks(estimate, model.response, posterior.spread)


def _accounts(
    posterior: Posterior, sums: Sums, stacked: Floats, average: Floats
) -> tuple[Floats, Floats, Floats]:
    """The response and the artifact, once the referee has had its say; and the variance it adds."""
    model, sweeps = posterior.model, sums.sweeps
    parts = posterior.parts(stacked)[:, -1]
    parts[2] += sums.mains[model.grid.knots] / sweeps
    wave, tail, mains = parts @ model.shown.T
    restored = (posterior.gain - 1) * wave
    wave += restored
    plain = sums.plain / sweeps
    scatter = np.abs(sums.plain_squares / sweeps - (plain - plain.mean()) ** 2)
    left, variance = unexplained(
        average - wave - tail - mains, scatter / max(sweeps - 1, 1), sweeps, model.grid.factor
    )
    share = posterior.tail_share
    variance += share * (1 - share) * left**2 + restored**2
    return wave + (1 - share) * left, tail + share * left, variance
