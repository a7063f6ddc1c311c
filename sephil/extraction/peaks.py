"""Name and measure a response's peaks. A peak needs its own evidence, its sign and its place."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from sephil.core.nerves import Response
from sephil.core.records import Estimate, Floats, Peak

LEAST_FALL = 3.0  # standard errors from the first peak to the second
LEAST_RISE = 1.5  # and up to a peak, from the lowest point before it
AFTER_SWING = 2.0  # after a wave this much larger, a peak may be only the filters' answer to it
RIVAL = 0.5  # an opposite peak this large, and nearer the usual latency, suggests swapped leads
NEARER = 0.6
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
        spread, size = self.spread[at], self.size_error[at]
        if less is not None:
            spread, size = spread - self.spread[less], size - self.size_error[less]
        return math.sqrt(spread @ spread + size**2)

    def stands_above(self, at: int, lower: int, errors: float) -> bool:
        # An error of the whole wave's size cannot make a peak where there is none.
        spread = self.spread[at] - self.spread[lower]
        return self.values[at] - self.values[lower] > errors * math.sqrt(spread @ spread)

    def latency(self, at: int, reach: int) -> tuple[float, float]:
        """The top of a parabola around `at`: a wide one if that lessens the error, else narrow."""
        fits = [
            self._parabola_top(at, max(round(share * reach), 1), SKEW * reach * share**2)
            for share in (1, 0.7, 0.45)
        ]
        return min(fits, key=lambda fit: fit[1])

    def _parabola_top(self, at: int, reach: int, skew: float) -> tuple[float, float]:
        step_ms, last = float(self.time_ms[1] - self.time_ms[0]), len(self.values) - 1
        for _ in range(3):
            reach = max(min(reach, at, last - at), 1)
            rows, (slopes, bends) = slice(at - reach, at + reach + 1), _parabola(reach)
            bend = float(bends @ self.values[rows]) or 1e-300
            shift = min(max(-float(slopes @ self.values[rows]) / bend, -reach), reach)
            if abs(shift) < 1 or not 0 < at + round(shift) < last:
                break
            at, shift = at + round(shift), shift - round(shift)
        moved = min(float(np.linalg.norm(slopes @ self.spread[rows])) / abs(bend), 4 * reach)
        error = math.hypot(moved, skew, 0.1)
        return float(self.time_ms[at]) + step_ms * shift, step_ms * error


@functools.cache
def _parabola(reach: int) -> tuple[Floats, Floats]:
    """The weights that give a fitted parabola's slope and second derivative at its middle."""
    x = np.arange(-reach, reach + 1.0)
    fit = np.linalg.pinv(np.vander(x, 3))
    return fit[1], 2 * fit[0]


def with_peaks(
    estimate: Estimate, response: Response, spread: Floats, size_error: Floats | None = None
) -> Estimate:
    """Fill in the peaks of a present response."""
    # If the artifact covers the peak's usual place, a later one may be another wave.
    if not estimate.present or estimate.artifact_until_ms >= response.usual_ms:
        return estimate
    values = response.polarity * estimate.waveform_uv
    size_error = np.zeros(len(values)) if size_error is None else size_error
    wave = Wave(estimate.time_ms, values, spread, size_error)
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
