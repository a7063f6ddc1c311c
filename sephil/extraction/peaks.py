"""Name and measure a response's peaks. A peak needs its own evidence, its sign and its place.

The search runs for every trace after every sweep, so it is compiled. It works on rows of a wave
whose first peak points upward. `spread` is (rows, directions) of that wave's independent errors.
"""

import math
from dataclasses import replace

import numpy as np

from sephil.core.kernel import fast_kernel
from sephil.core.nerves import Response
from sephil.core.records import Estimate, Floats, Peak

LEAST_FALL = 3.0  # standard errors from the first peak to the second
LEAST_RISE = 1.5  # and up to a peak, from the lowest point before it
# A pair that is a small part of the response has no support from the test for that response. It is
# the best of many pairs, and noise alone takes one of them past LEAST_FALL in one run of six.
MINOR_SHARE, LEAST_MINOR_FALL = 1 / 3, 5.0
AFTER_SWING = 2.0  # after a wave this much larger, a peak may be only the filters' answer to it
RIVAL = 0.5  # an opposite peak this large, and nearer the usual latency, suggests swapped leads
NEARER = 0.6
REACHES = (1.0, 0.7, 0.45)  # of a quarter of the way to the second peak
ONSET_ERROR = 0.5  # samples, by which a trigger is on average seen late
SKEW = 0.07  # by this share of its reach, a parabola misses the top of a lopsided peak
NO_ROW = -1


def with_peaks(
    estimate: Estimate, response: Response, spread: Floats, size_error: Floats | None = None
) -> Estimate:
    """Fill in the peaks of a present response. `size_error` is one more independent error."""
    # If the artifact covers the peak's usual place, a later one may be another wave.
    if not estimate.present or estimate.artifact_until_ms >= response.usual_ms:
        return estimate
    time_ms, wave, spread = estimate.time_ms, estimate.waveform_uv, np.ascontiguousarray(spread)
    values, start_ms, step_ms = (
        response.polarity * wave,
        time_ms.item(0),
        time_ms.item(1) - time_ms.item(0),
    )
    sizes = np.zeros(len(values)) if size_error is None else size_error
    earliest_ms, latest_ms = map(float, response.peak_ms)
    if estimate.artifact_until_ms > earliest_ms:
        earliest_ms = estimate.artifact_until_ms
    reach = max(2, round(response.second_within_ms / step_ms))
    top, bottom = _first_pair(time_ms, values, spread, earliest_ms, latest_ms, reach)
    usual_ms = float(response.usual_ms)
    if top == NO_ROW or _is_another_wave(
        time_ms, values, spread, sizes, top, bottom, reach, usual_ms
    ):
        return estimate

    def measured(name: str, at: int) -> Peak:
        row, error = _top_of(values, spread, at, (bottom - top) // 4)
        height_error = math.hypot(_error_of(spread, at, NO_ROW), sizes[at])
        return Peak(name, start_ms + step_ms * row, step_ms * error, wave.item(at), height_error)

    first, second = measured(response.peak_names[0], top), Peak(response.peak_names[1])
    if _turns_back(values, spread, top, bottom):
        second = measured(second.name, bottom)
    return replace(
        estimate,
        latency_ms=first.latency_ms,
        latency_error_ms=first.latency_error_ms,
        amplitude_uv=values.item(top) - values.item(bottom),
        amplitude_error_uv=math.hypot(_error_of(spread, top, bottom), sizes[top] - sizes[bottom]),
        second_peak_ms=second.latency_ms if second.found else time_ms.item(bottom),
        peaks=(first, second),
    )


@fast_kernel
def _first_pair(
    time_ms: Floats,
    values: Floats,
    spread: Floats,
    earliest_ms: float,
    latest_ms: float,
    reach: int,
) -> tuple[int, int]:
    """The first peak, and the lowest point soon after it."""
    pair, best = (NO_ROW, NO_ROW), 0.0
    highest, lowest = _extreme(values, 0, len(values), 1), _extreme(values, 0, len(values), -1)
    minor_uv = MINOR_SHARE * (values[highest] - values[lowest])
    for top in range(1, len(values) - 1):
        is_top = values[top] > max(values[top - 1], 0) and values[top] >= values[top + 1]
        if is_top and earliest_ms < time_ms[top] < latest_ms:
            trough, bottom = _extreme(values, top, -reach, -1), _extreme(values, top, reach, -1)
            size = 2 * values[top] - values[bottom]
            least_fall = LEAST_MINOR_FALL if values[top] - values[bottom] < minor_uv else LEAST_FALL
            if (
                size > best
                and _stands_above(values, spread, top, bottom, least_fall)
                and _stands_above(values, spread, top, trough, LEAST_RISE)
            ):
                pair, best = (top, bottom), size
    return pair


@fast_kernel
def _is_another_wave(
    time_ms: Floats,
    values: Floats,
    spread: Floats,
    size_error: Floats,
    top: int,
    bottom: int,
    reach: int,
    usual_ms: float,
) -> bool:
    """Whether the peak only follows an earlier one, which then is the response's main peak."""
    for row in range(top):
        if abs(values[row]) > AFTER_SWING * max(values[top], -values[bottom]):
            return True
    trough = _extreme(values, top, -reach, -1)
    own = abs(math.log(max(time_ms[top], 1) / usual_ms))
    other = abs(math.log(max(time_ms[trough], 1) / usual_ms))
    depth = -values[trough] - math.hypot(_error_of(spread, trough, NO_ROW), size_error[trough])
    return bool(depth > RIVAL * values[top] and other < NEARER * own)


@fast_kernel
def _turns_back(values: Floats, spread: Floats, top: int, bottom: int) -> bool:
    """Whether the lowest point after the first peak is a peak of its own."""
    after = _extreme(values, bottom, 2 * (bottom - top), 1)
    rises = after > bottom and _stands_above(values, spread, after, bottom, LEAST_RISE)
    return bool(rises and values[bottom] < 0)


@fast_kernel
def _extreme(values: Floats, start: int, reach: int, sign: int) -> int:
    """The highest row, or for a negative sign the lowest, from `start` to `start + reach`."""
    found = max(min(start, start + reach), 0)
    for row in range(found, min(max(start, start + reach) + 1, len(values))):
        found = row if sign * values[row] > sign * values[found] else found
    return found


@fast_kernel
def _stands_above(values: Floats, spread: Floats, at: int, lower: int, errors: float) -> bool:
    # An error of the whole wave's size cannot make a peak where there is none, so it is left out.
    return bool(values[at] - values[lower] > errors * _error_of(spread, at, lower))


@fast_kernel
def _top_of(values: Floats, spread: Floats, at: int, reach: int) -> tuple[float, float]:
    """A peak's row and its error, from a wide parabola if that lessens the error, else a narrow."""
    best_row, least = float(at), 1e300
    for share in REACHES:
        error, row = _parabola_top(
            values, spread, at, round(share * reach), SKEW * reach * share**2
        )
        if error < least:
            best_row, least = row, error
    return best_row, least


@fast_kernel
def _error_of(spread: Floats, at: int, less: int) -> float:
    """Of one value, or of the difference of two."""
    total = 0.0
    for k in range(spread.shape[1]):
        total += (spread[at, k] - (less != NO_ROW) * spread[less, k]) ** 2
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
