"""Name and measure a response's peaks. A peak needs its own evidence, its sign and its place."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sephil.core.kernel import fast_kernel
from sephil.core.nerves import Response
from sephil.core.records import Estimate, Floats, Peak

LEAST_FALL = 3.0  # standard errors from the first peak to the second
LEAST_RISE = 1.5  # and up to a peak, from the lowest point before it
AFTER_SWING = 2.0  # after a wave this much larger, a peak may be only the filters' answer to it
RIVAL = 0.5  # an opposite peak this large, and nearer the usual latency, suggests swapped leads
NEARER = 0.6
REACHES = (1.0, 0.7, 0.45)  # of a quarter of the way to the second peak
ONSET_ERROR = 0.5  # samples, by which a trigger is on average seen late
SKEW = 0.07  # by this share of its reach, a parabola misses the top of a lopsided peak


@dataclass(frozen=True)
class Wave:
    """With the first peak upward. `spread` and `size_error` hold independent errors."""

    time_ms: Floats
    values: Floats
    spread: Floats  # (times, directions)
    size_error: Floats

    def error(self, at: int, less: int | None = None) -> float:
        """Of one value, or of the difference of two."""
        size = self.size_error[at] - (0 if less is None else self.size_error[less])
        return math.hypot(_error_of(self.spread, at, -1 if less is None else less), size)

    def stands_above(self, at: int, lower: int, errors: float) -> bool:
        # An error of the whole wave's size cannot make a peak where there is none.
        return self.values[at] - self.values[lower] > errors * _error_of(self.spread, at, lower)

    def latency(self, at: int, reach: int) -> tuple[float, float]:
        """The top of a parabola around `at`: a wide one if that lessens the error, else narrow."""
        fits = (
            _parabola_top(
                self.values, self.spread, at, round(share * reach), SKEW * reach * share**2
            )
            for share in REACHES
        )
        (error, row), step_ms = min(fits), float(self.time_ms[1] - self.time_ms[0])
        return float(self.time_ms[0]) + step_ms * row, step_ms * error


@fast_kernel
def _error_of(spread: Floats, at: int, less: int) -> float:
    total = 0.0
    for k in range(spread.shape[1]):
        total += (spread[at, k] - (less >= 0) * spread[less, k]) ** 2
    return np.sqrt(total)


@fast_kernel
def _parabola_top(
    values: Floats, spread: Floats, at: int, reach: int, skew: float
) -> tuple[float, float]:
    """Its error and its row. Noise moves a peak by its slope over the peak's curvature."""
    last, shift, bend, squares = len(values) - 1, 0.0, 1.0, 1.0
    for attempt in range(3):
        reach = max(min(reach, at, last - at), 1)
        squares, fourths, slope, bend = reach * (reach + 1) * (2 * reach + 1) / 3, 0.0, 0.0, 0.0
        for x in range(-reach, reach + 1):
            curve = x * x - squares / (2 * reach + 1)
            slope, bend = slope + x * values[at + x] / squares, bend + curve * values[at + x]
            fourths += curve * curve
        bend = 2 * bend / fourths + 1e-300
        shift = min(max(-slope / bend, -reach), reach)
        if abs(shift) < 1 or attempt == 2 or not 0 < at + round(shift) < last:
            break
        at += round(shift)
    slopes, variance, weight = np.zeros(spread.shape[1]), 0.0, 0.0
    for x in range(reach, 0, -max(reach // 3, 1)):  # a few pairs of rows stand for all
        later, earlier, weight = spread[at + x], spread[at - x], weight + 2 * x * x
        for k in range(len(slopes)):
            slopes[k] += x * (later[k] - earlier[k])
    for k in range(len(slopes)):
        variance += (slopes[k] / weight) ** 2
    moved = min(np.sqrt(variance) / abs(bend), 4 * reach)
    return np.sqrt(moved**2 + skew**2 + ONSET_ERROR**2), at + shift


def with_peaks(
    estimate: Estimate, response: Response, spread: Floats, size_error: Floats | None = None
) -> Estimate:
    """Fill in the peaks of a present response."""
    # If the artifact covers the peak's usual place, a later one may be another wave.
    if not estimate.present or estimate.artifact_until_ms >= response.usual_ms:
        return estimate
    values = response.polarity * estimate.waveform_uv
    size_error = np.zeros(len(values)) if size_error is None else size_error
    wave = Wave(estimate.time_ms, values, np.ascontiguousarray(spread), size_error)
    if not (pair := _first_pair(wave, response, estimate.artifact_until_ms)):
        return estimate
    top, bottom = pair
    reach = (bottom - top) // 4

    def measured(name: str, at: int) -> Peak:
        return Peak(name, *wave.latency(at, reach), float(estimate.waveform_uv[at]), wave.error(at))

    first = measured(response.peak_names[0], top)
    second = Peak(response.peak_names[1])
    after = _lowest(-values, bottom, 2 * (bottom - top))
    if values[bottom] < 0 and after > bottom and wave.stands_above(after, bottom, LEAST_RISE):
        second = measured(second.name, bottom)
    return replace(
        estimate,
        latency_ms=first.latency_ms,
        latency_error_ms=first.latency_error_ms,
        amplitude_uv=float(values[top] - values[bottom]),
        amplitude_error_uv=wave.error(top, bottom),
        second_peak_ms=second.latency_ms if second.found else float(estimate.time_ms[bottom]),
        peaks=(first, second),
    )


def _first_pair(wave: Wave, response: Response, covered_ms: float) -> tuple[int, int] | None:
    """The first peak, and the lowest point soon after it."""
    time_ms, values = wave.time_ms, wave.values
    reach = max(2, round(response.second_within_ms / (time_ms[1] - time_ms[0])))
    inner, inner_ms = values[1:-1], time_ms[1:-1]
    in_range = (inner_ms > np.fmax(response.peak_ms[0], covered_ms)) & (
        inner_ms < response.peak_ms[1]
    )
    is_top = (inner > values[:-2]) & (inner >= values[2:]) & (inner > 0)
    pairs = [
        (top, bottom)
        for top in (1 + np.flatnonzero(is_top & in_range)).tolist()
        if wave.stands_above(top, bottom := _lowest(values, top, reach), LEAST_FALL)
        and wave.stands_above(top, _lowest(values, top, -reach), LEAST_RISE)
    ]
    if not pairs:
        return None
    top, bottom = max(pairs, key=lambda pair: 2 * values[pair[0]] - values[pair[1]])
    return None if _is_another_wave(wave, response, top, bottom, reach) else (top, bottom)


def _is_another_wave(wave: Wave, response: Response, top: int, bottom: int, reach: int) -> bool:
    """Whether the peak only follows an earlier one, which then is the response's main peak."""
    values, trough = wave.values, _lowest(wave.values, top, -reach)
    if np.abs(values[:top]).max() > AFTER_SWING * max(values[top], -values[bottom]):
        return True
    own, other = np.abs(np.log(wave.time_ms[[top, trough]].clip(1) / response.usual_ms))
    depth = -values[trough] - wave.error(trough)
    return bool(depth > RIVAL * values[top] and other < NEARER * own)


def _lowest(values: Floats, start: int, reach: int) -> int:
    """Within `reach` samples after `start`, or before it if that is negative."""
    first = max(min(start, start + reach), 0)
    return first + int(values[first : max(start, start + reach) + 1].argmin())
