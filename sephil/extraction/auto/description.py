"""A fit as the `Estimate` that users see: waveform, band, verdict and peaks.

Whatever stands out from the sweeps' own scatter is given back, whichever stage took it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from sephil.core.records import Floats
from sephil.core.response import BEFORE_MS
from sephil.core.settings import VERDICT_SWEEPS
from sephil.extraction.auto import verdict
from sephil.extraction.auto.fitting import Fit, parts
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.sums import Sums
from sephil.extraction.peaks import CUT_SHORT, Plain, first_peaks_span, with_peaks
from sephil.results.estimate import TOO_SMALL, Estimate, Verdict, is_too_small

STANDS_OUT = 3.5  # standard errors of the plain average, over about a working row
BURST_STANDS_OUT, BURST_ROWS = 2.1, 3  # the same in the fast band, over so many to either side
BY_BURSTS = 2.5  # times the noise: bursts of muscle may pass for so much variation
FEW_SWEEPS = 10.0  # with so many, the scatter is so unsure that its variance is doubled

TAIL_DOUBT = 0.6  # of the tail, as one standard deviation, where a response is likeliest
FIELD_FOOT = 0.15  # of the way from the blank to its peak, where a field potential has not begun
MOST_TAIL_LEFT = 0.2  # of its amplitude


def unexplained(left: Floats, model: Model, sums: Sums) -> tuple[Floats, Floats]:
    """Of what is `left` of the average: the part that is no noise, and that part's variance.

    An offset is no wave, so it is not judged. Fast waves are judged again by themselves, since
    their band has far less noise. Where the response varies, most of the scatter is no noise,
    and most of what is left is the sweeps' own responses.
    """
    left = left - np.sort(left)[len(left) // 2]
    reach = model.grid.factor
    variation = np.interp(model.grid.window_ms, model.grid.rows_ms, sums.variation / sums.sweeps)
    noise_share = 1 / np.maximum(variation**2, 1)
    variance = noise_share * sums.variance_of_average
    unsure = 1 + (FEW_SWEEPS / sums.sweeps) ** 2
    share = _share(left, unsure * STANDS_OUT**2 * variance, reach)
    share = np.maximum(share, 1 - BY_BURSTS**2 * uniform_filter1d(noise_share, 2 * reach + 1))
    fast = model.fast_band(left)
    fast_variance = sums.variance_in_fast_band(model)
    limit = unsure * BURST_STANDS_OUT**2 * fast_variance
    fast_share = _share(fast, limit, BURST_ROWS * reach)
    fast_share = (1 - share) * maximum_filter1d(fast_share, 2 * BURST_ROWS * reach + 1)  # its ends
    return share * left + fast_share * fast, share * variance + fast_share * fast_variance


def _share(wave: Floats, limit: Floats, reach: int) -> Floats:
    """From 0 where its power is at the limit, to 1 where it is far above."""
    power, limit = uniform_filter1d(np.array([wave**2, limit]), 2 * reach + 1, axis=1)
    return 1 - (np.abs(limit) / np.maximum(power, 1e-300)).clip(0, 1) ** 2


class Accounts(NamedTuple):
    """The plain average, and what became of it after the residual check."""

    average: Floats
    response: Floats
    artifact: Floats
    doubt: Floats  # the variance that this adds to the fit's
    plain: Plain


def describe(fit: Fit, sums: Sums, looks: int) -> Estimate:
    """`sums` may be newer than the fit's. Each of the `looks` was a chance to be wrong."""
    model = fit.mean.model
    test = fit.test
    stacked = fit.mean.stacked(sums)
    # Sweeps that came since the fit never narrow the band, but noisier ones widen it.
    noisier = max(fit.weight / sums.weight, 1)
    accounts = _accounts(fit, sums, stacked)
    wave = accounts.response
    variance = noisier * fit.variance + accounts.doubt

    squares = test.squares(stacked) / noisier
    fitted = min(fit.sweeps, sums.sweeps)
    p_value = test.p_value(squares, fitted) if fitted >= VERDICT_SWEEPS else 1.0
    is_found = p_value < verdict.FALSE_CHANCE / looks
    until_ms = test.covered_until_ms(max(model.response.ordinary_uv, np.ptp(wave) * is_found))
    said: tuple[Verdict, str]
    ruled_out_uv = math.nan
    if fit.undecided.any():
        said = "cannot tell", verdict.Reason.TAIL_OR_RESPONSE.value
    elif is_found and fit.p_reference_only < 0.5:
        said = "present", ""
    elif fit.last_ms < model.response.usual_ms:
        said = "cannot tell", CUT_SHORT.format(model.response.peak_names[0])
    elif is_too_small(sums.sweep_rms):
        said = "cannot tell", TOO_SMALL
    else:
        said = test.without_response(squares, fitted, until_ms)
        ruled_out_uv = test.ruled_out_uv(squares, fitted)
        if is_found and said[0] != "absent":
            said = "cannot tell", verdict.Reason.ELSEWHERE.value
    estimate = Estimate(
        time_ms=model.grid.window_ms,
        waveform_uv=wave,
        error_uv=np.sqrt(variance),
        sweeps=sums.sweeps,
        p_value=p_value,
        verdict=said[0],
        reason=said[1],
        artifact_until_ms=until_ms,
        average_uv=accounts.average,
        artifact_uv=accounts.artifact,
        ruled_out_uv=ruled_out_uv,
    )
    estimate = with_peaks(estimate, model.response, fit.spread, accounts.plain, fit.last_ms)
    if model.response.is_at_once and estimate.has_first_peak and fit.tail_shapes.size:
        estimate = _under_lasting_tail(estimate, model.grid.rows_ms.item(0))
    is_absent = estimate.verdict == "absent" and not fit.slow_wave.any()
    is_settled = estimate.has_first_peak or is_absent or not fit.tail_shapes.size
    return estimate if is_settled else _doubting_the_tail(estimate, fit)


def completed(estimate: Estimate, fit: Fit, sums: Sums) -> Estimate:
    """With what only the estimate of a whole block has."""
    earlier_uv = _earlier_samples(fit, sums)
    noise_share = _noise_share(estimate, fit)
    return replace(estimate, earlier_uv=earlier_uv, noise_share=noise_share)


def _noise_share(estimate: Estimate, fit: Fit) -> float:
    """Of the band's variance on the first peaks, without an offset: what a repeat would change."""
    model = fit.mean.model
    start_ms, stop_ms = first_peaks_span([estimate], model.response)
    if not (inside := (estimate.time_ms >= start_ms) & (estimate.time_ms <= stop_ms)).any():
        return math.nan
    noise = solve_triangular(fit.mean.whiten, fit.gain * fit.drawn.T, lower=True, trans="T").T
    repeated = np.var(model.shown[inside] @ noise, axis=0).sum()
    repeated += fit.size_error**2 * estimate.waveform_uv[inside].var()
    return float(min(repeated / (np.var(fit.spread[inside], axis=0).sum() + 1e-300), 1))


def _earlier_samples(fit: Fit, sums: Sums) -> Floats:
    """The mean before the stimulus from its own zero, nothing in the blank, and then the fit."""
    model = fit.mean.model
    step_ms = 1e3 / fit.mean.model.grid.full_rate_hz
    grid = model.grid
    mean = sums.series[:, 1] / sums.weight
    time_ms = np.arange(-round(BEFORE_MS / step_ms), grid.span.first, dtype=float) * step_ms
    before = np.interp(time_ms, grid.time_ms, mean - model.features[model.slow] @ mean)
    after = grid.interpolation(time_ms) @ (fit.gain * fit.drawn @ fit.mean.stacked(sums))
    is_before = time_ms <= grid.time_ms[grid.before][-1]
    is_after = time_ms >= grid.rows_ms[0]
    return before * is_before + after * is_after


def _doubting_the_tail(estimate: Estimate, fit: Fit) -> Estimate:
    """Nothing has told a slow response from the tail, so the band holds both.

    The curve holds it too, if the pulse is too small for such a tail.
    """
    expected = fit.mean.model.expected
    near = maximum_filter1d(np.abs(estimate.artifact_uv), len(expected) // 10 + 1)  # across zeros
    doubt = TAIL_DOUBT * np.sqrt(expected) * near
    could_be_tail = np.abs(estimate.waveform_uv) <= np.hypot(estimate.error_uv, 2 * doubt)
    is_cut_short = fit.last_ms < fit.mean.model.response.first_peaks_ms[1]
    if estimate.present and (could_be_tail.all() or fit.has_large_tail):
        reason = verdict.Reason.TAIL_OR_RESPONSE.value
        if estimate.is_upside_down or fit.mean.model.response.unmeasurable or is_cut_short:
            reason = f"{estimate.reason}; or it is the artifact's tail"
        estimate = replace(estimate.without_peaks(reason), verdict="cannot tell")
    estimate = replace(estimate, error_uv=np.hypot(estimate.error_uv, doubt))
    if not fit.slow_wave.any():
        return estimate
    slow = fit.mean.model.shown @ fit.slow_wave
    return replace(
        estimate,
        waveform_uv=estimate.waveform_uv + slow,
        artifact_uv=estimate.artifact_uv - slow,
        verdict="cannot tell",
        reason=verdict.Reason.BROAD_WAVE.value,
        ruled_out_uv=math.nan,
    )


def _under_lasting_tail(estimate: Estimate, first_ms: float) -> Estimate:
    """The fit cannot tell a slow tail from a field potential. So the tail is followed from where it
    is still alone, and what was not set aside of it at the peak is an error of the amplitude."""
    peak_ms = estimate.latency_ms
    foot_ms = first_ms + FIELD_FOOT * (peak_ms - first_ms)
    first_uv, foot_uv = np.interp((first_ms, foot_ms), estimate.time_ms, estimate.average_uv)
    decay = min(abs(foot_uv) / (abs(first_uv) + 1e-300), 1)
    tail_uv = foot_uv * decay ** ((peak_ms - foot_ms) / (foot_ms - first_ms))
    left_uv = abs(tail_uv - np.interp(peak_ms, estimate.time_ms, estimate.artifact_uv))
    if left_uv > MOST_TAIL_LEFT * estimate.amplitude_uv:
        return replace(
            estimate.without_peaks(verdict.Reason.LASTING_TAIL.value), verdict="cannot tell"
        )
    first, *others = estimate.peaks
    first = replace(first, amplitude_error_uv=math.hypot(first.amplitude_error_uv, left_uv))
    error_uv = math.hypot(estimate.amplitude_error_uv, left_uv)
    return replace(estimate, amplitude_error_uv=error_uv, peaks=(first, *others))


def _accounts(fit: Fit, sums: Sums, stacked: Floats) -> Accounts:
    model = fit.mean.model
    sweeps = sums.sweeps
    wave = fit.drawn @ stacked
    beside = parts(stacked, fit.whiten, fit.joint, fit.tail_shapes, fit.mean.steady)
    _, tail, steady = beside[:, -len(wave) :]
    # These two are drawn as response, but the band reaches back to where it is without them.
    restored = (fit.gain - 1) * wave
    undecided = fit.undecided
    mains = steady + sums.mains[model.grid.knots] / sweeps
    curves = wave + restored + undecided, tail - undecided, mains, np.hypot(restored, undecided / 2)
    wave, tail, mains, doubt = np.array(curves) @ model.shown.T
    average = model.low_pass(sums.plain / sweeps)
    plain = Plain(average - tail - mains, np.sqrt(sums.variance_of_average))
    left, variance = unexplained(plain.wave - wave, model, sums)
    share = fit.tail_share
    doubt = doubt**2 + variance + share * (1 - share) * left**2
    return Accounts(average, wave + (1 - share) * left, tail + share * left, doubt, plain)
