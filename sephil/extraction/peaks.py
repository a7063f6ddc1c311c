"""Measure a waveform's two main peaks, with their errors."""

from dataclasses import replace

import numpy as np

from sephil.core.nerves import Response
from sephil.core.records import Estimate, Floats

LEAST_ERRORS = 3.0  # a smaller peak-to-peak amplitude is not told from noise


def with_peaks(estimate: Estimate, response: Response, draws: Floats) -> Estimate:
    """Fill in the peaks of a present response. `draws` is (draws, samples) of likely errors."""
    if not estimate.present:
        return estimate
    time_ms, wave = estimate.time_ms, response.polarity * estimate.waveform_uv
    step_ms = time_ms[1] - time_ms[0]
    low, high = np.searchsorted(time_ms, response.peak_ms)
    low, high = max(low, 1), min(high, len(wave) - 2)
    if high <= low:
        return estimate
    inner = wave[low:high]
    tops = low + np.flatnonzero(
        (inner > wave[low - 1 : high - 1]) & (inner >= wave[low + 1 : high + 1])
    )
    if not len(tops):
        return estimate
    reach = max(2, round(response.second_within_ms / step_ms))
    after = np.minimum(tops[:, None] + np.arange(1, reach + 1), len(wave) - 1)
    bottoms = after[np.arange(len(tops)), wave[after].argmin(axis=1)]
    falls = wave[tops] - wave[bottoms]
    errors = np.sqrt(np.mean((draws[:, tops] - draws[:, bottoms]) ** 2, axis=0))
    best = int(np.argmax(falls - LEAST_ERRORS * errors))
    top, bottom = int(tops[best]), int(bottoms[best])
    if not falls[best] > LEAST_ERRORS * errors[best]:
        return estimate
    near = slice(max(2 * top - bottom, 0), bottom)
    moved = near.start + np.argmax(wave[near] + draws[:, near], axis=1) - top
    bend = 2 * wave[top] - wave[top - 1] - wave[top + 1]
    return replace(
        estimate,
        latency_ms=float(time_ms[top] + step_ms * (wave[top + 1] - wave[top - 1]) / (2 * bend)),
        latency_error_ms=float(step_ms * np.sqrt(np.mean(moved**2) + 1 / 12)),
        amplitude_uv=float(falls[best]),
        amplitude_error_uv=float(errors[best]),
        second_peak_ms=float(time_ms[bottom]),
    )
