"""A posterior as the `Estimate` that users see: waveform, band, verdict and peaks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from sephil.core.records import Estimate, Floats, Verdict
from sephil.core.settings import LEAST_SWEEPS
from sephil.core.units import TOO_SMALL, is_too_small
from sephil.extraction.auto import verdict
from sephil.extraction.auto.posterior import Posterior
from sephil.extraction.auto.referee import unexplained
from sephil.extraction.auto.sums import Sums
from sephil.extraction.peaks import UPSIDE_DOWN, Plain, is_upside_down, with_peaks

TAIL_DOUBT = 0.6  # of the tail, as one standard deviation, where a response is likeliest


class Accounts(NamedTuple):
    """The plain average, and what became of it once the referee has had its say."""

    average: Floats
    response: Floats
    artifact: Floats
    doubt: Floats  # the variance that this adds to the posterior's
    plain: Plain


def describe(posterior: Posterior, sums: Sums, looks: int) -> Estimate:
    """`sums` may be newer than the posterior's. Each of the `looks` was a chance to be wrong."""
    model, test, stacked = posterior.model, posterior.test, posterior.mean.stacked(sums)
    # Sweeps that came since the fit never narrow the band, but noisier ones widen it.
    noisier = max(posterior.sums.weight / sums.weight, 1)
    accounts = _accounts(posterior, sums, stacked)
    wave, variance = accounts.response, noisier * posterior.variance + accounts.doubt

    squares, fitted = test.squares(stacked) / noisier, min(posterior.sums.sweeps, sums.sweeps)
    p_value = test.p_value(squares, fitted) if fitted >= LEAST_SWEEPS else 1.0
    is_found = p_value < verdict.FALSE_CHANCE / looks
    until_ms = test.covered_until_ms(max(model.response.ordinary_uv, np.ptp(wave) * is_found))
    said: tuple[Verdict, str]
    if posterior.undecided.any():
        said = "cannot tell", verdict.TAIL_OR_RESPONSE
    elif is_found and posterior.elsewhere < 0.5:
        said = "present", ""
    elif is_too_small(sums.sweep_rms):
        said = "cannot tell", TOO_SMALL
    else:
        said = test.without_response(squares, fitted, until_ms)
        if is_found and said[0] != "absent":
            said = "cannot tell", verdict.ELSEWHERE
    estimate = Estimate(
        model.grid.window_ms, wave, np.sqrt(variance), sums.sweeps, said[0] == "present", p_value,
        verdict=said[0], reason=said[1], artifact_until_ms=until_ms, average_uv=accounts.average,
        artifact_uv=accounts.artifact,
    )  # fmt: skip
    estimate = with_peaks(estimate, model.response, posterior.spread, accounts.plain)
    if not estimate.peaks and is_upside_down(estimate, model.response, posterior.spread):
        estimate = replace(estimate, reason=UPSIDE_DOWN)
    is_settled = estimate.peaks or estimate.verdict == "absent" or not posterior.has_tail
    return estimate if is_settled else _doubting_the_tail(estimate, posterior)


def _doubting_the_tail(estimate: Estimate, posterior: Posterior) -> Estimate:
    """Nothing has told a slow response from the tail, so the band holds both."""
    expected = posterior.model.expected
    near = maximum_filter1d(np.abs(estimate.artifact_uv), len(expected) // 10 + 1)  # across zeros
    doubt = TAIL_DOUBT * np.sqrt(expected) * near
    could_be_tail = np.abs(estimate.waveform_uv) <= np.hypot(estimate.error_uv, 2 * doubt)
    if estimate.present and (could_be_tail.all() or posterior.has_large_tail):
        reason = (
            f"{estimate.reason}; or it is the artifact's tail"
            if estimate.reason
            else verdict.TAIL_OR_RESPONSE
        )
        estimate = replace(estimate, present=False, verdict="cannot tell", reason=reason)
    return replace(estimate, error_uv=np.hypot(estimate.error_uv, doubt))


def _accounts(posterior: Posterior, sums: Sums, stacked: Floats) -> Accounts:
    model, sweeps = posterior.model, sums.sweeps
    wave, (_, tail, steady) = posterior.wave(stacked), posterior.parts(stacked)[:, -1]
    # These two are drawn as response, but the band reaches back to where it is without them.
    restored, undecided = (posterior.gain - 1) * wave, posterior.undecided
    mains = steady + sums.mains[model.grid.knots] / sweeps
    parts = wave + restored + undecided, tail - undecided, mains, np.hypot(restored, undecided / 2)
    wave, tail, mains, doubt = np.array(parts) @ model.shown.T
    average, variance = model.low_pass(sums.plain / sweeps), sums.variance_of_average
    plain = Plain(average - tail - mains, np.sqrt(variance))
    left, variance = unexplained(plain.wave - wave, variance, sweeps, model.grid.factor)
    share = posterior.tail_share
    doubt = doubt**2 + variance + share * (1 - share) * left**2
    return Accounts(average, wave + (1 - share) * left, tail + share * left, doubt, plain)
