"""Name peaks as a clinician does: the first of the right sign that is there, and the next turn.

Without its sweeps, nothing shows that it repeats, so there is no verdict. Its errors are those
that the time before the stimulus shows, and are unknown if the file has too little of that.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats
from sephil.core.response import PeakRange, Response
from sephil.results.estimate import Estimate, Peak

TURN_ERRORS, TURN_SHARE = 1.5, 0.1  # a turn is so many errors deep, and this share of the swing
LEAST_FALL = 3.0  # errors from the first peak to the second, and on both sides of a later one
# A pair that is a small part of the response has no support from the test for that response. It is
# the best of many pairs, and noise alone takes one of them past LEAST_FALL in one run of six.
MINOR_SHARE = 1 / 3
LEAST_MINOR_FALL = 5.0
FAR_FIELD = 0.85  # of the usual latency; small waves before this come from deeper generators
NOTCH = 0.2  # of the time allowed for the second peak; a turn sooner than this splits the first
AFTER_SWING = 2.0  # after a wave this much larger, a peak may be only the filters' answer to it
RIVAL, NEARER = 0.5, 0.6  # an opposite peak this large and near suggests swapped leads
PROVEN = 2.0  # errors, within which a wave that was not named may still be there
CONTRADICTS = 2.0  # errors by which the plain average slopes the other way
MARGIN = 0.6  # of the time between the first two peaks, by which their span reaches past each
ONSET_ERROR = 0.5  # samples, by which a trigger is on average seen late
DRAWS = 128
CUT_SHORT = "the window ends, or the next pulse comes, before the swing after {} is over"
NOT_CLEAR = (
    "no turn from {1:g} to {2:g} ms is clearly {0}: more sweeps may show it, "
    "or it may lie outside that range (--peak-ms)"
)
UPSIDE_DOWN = "the wave seems upside down: check the leads' polarity, or set inverted (--invert)"

NO_VERDICT = "the file holds only an average, and only its sweeps could show that the wave repeats"
LEAST_BEFORE = 20  # samples
ROUGHNESS = 6**0.5 * 0.6745  # the median size of white noise's second differences


class Plain(NamedTuple):
    """The plain average, less what was set aside of it; and its standard error."""

    wave: Floats
    error: Floats


class Pair(NamedTuple):
    """Rows: the trough before a peak, the peak, and the lowest point of the swing after it."""

    trough: int
    top: int
    bottom: int
    turns_back: bool

    @property
    def reach(self) -> int:
        """The rows by which either peak may move, and still be that peak."""
        return max((self.bottom - self.top) // 2, 1)


def with_peaks(
    estimate: Estimate,
    response: Response,
    spread: Floats,
    plain: Plain | None = None,
    last_ms: float = math.inf,
) -> Estimate:
    """Fill in a present response's peaks, which must lie before `last_ms`.

    `spread` is (times, directions) of independent errors.
    """
    if estimate.present and response.unmeasurable:
        return replace(estimate, reason=response.unmeasurable)
    # If the artifact covers the peak's usual place, a later one may be another wave.
    if not estimate.present or estimate.artifact_until_ms >= response.usual_ms:
        return estimate
    curve = Curve(estimate, response, spread)
    if not (pair := curve.named_pair(plain)):
        if curve.flipped().proves_its_polarity():
            return replace(estimate, reason=UPSIDE_DOWN, is_upside_down=True)
        reason = NOT_CLEAR.format(response.first.name, *response.peak_ms)
        return replace(estimate, reason=reason, peaks=curve.peaks_without_the_first(last_ms))
    if estimate.time_ms[pair.bottom] >= min(last_ms, estimate.time_ms[-2]):
        return replace(estimate, reason=CUT_SHORT.format(response.peak_names[0]))
    first = curve.peak(response.first.name, pair.top, pair.reach)
    second = Peak(name=response.second.name)
    if pair.turns_back and response.has_swing:
        second = curve.peak(response.second.name, pair.bottom, pair.reach)
    amplitude_uv = curve.fall(pair.top, pair.bottom)
    error_uv = curve.error(pair.top, pair.bottom)
    if not response.has_swing:
        amplitude_uv = abs(first.amplitude_uv)
        error_uv = first.amplitude_error_uv
    after = pair.bottom if pair.turns_back else pair.top
    return replace(
        estimate,
        latency_ms=first.latency_ms,
        latency_error_ms=first.latency_error_ms,
        amplitude_uv=amplitude_uv,
        amplitude_error_uv=error_uv,
        second_peak_ms=second.latency_ms if second.found else estimate.time_ms.item(pair.bottom),
        peaks=(first, second, *curve.later_peaks(after, last_ms)),
    )


def first_peaks_span(estimates: Iterable[Estimate], response: Response) -> tuple[float, float]:
    """In ms: around the first two peaks of all of these, or else the range where they may lie."""
    pairs = [(e.latency_ms, e.second_peak_ms) for e in estimates if e.has_first_peak]
    if not pairs:
        return response.first_peaks_ms
    start_ms = min(first - MARGIN * (second - first) for first, second in pairs)
    return start_ms, max(second + MARGIN * (second - first) for first, second in pairs)


class Curve:
    """A drawn waveform, turned so that its first peak points upward."""

    def __init__(self, estimate: Estimate, response: Response, spread: Floats) -> None:
        self._estimate = estimate
        self._response = response
        self._spread = spread
        self._values = response.polarity * estimate.waveform_uv
        self._time_ms = estimate.time_ms
        self._step_ms = self._time_ms.item(1) - self._time_ms.item(0)
        self._reach = max(2, round(response.second_within_ms / self._step_ms))
        self._far_field_ms = FAR_FIELD * response.usual_ms
        self._size_error = self._values @ spread / (self._values @ self._values + 1e-300)

    def fall(self, start: int, stop: int) -> float:
        return self._values.item(start) - self._values.item(stop)

    def error(self, start: int, stop: int) -> float:
        """Of the fall between two rows."""
        difference = self._spread[start] - self._spread[stop]
        return math.sqrt(difference @ difference)

    def exceeds(self, start: int, stop: int, errors: float) -> bool:
        """Of the fall's errors; but that of the whole wave's size makes no turn, so not that."""
        fall = self.fall(start, stop)
        difference = self._spread[start] - self._spread[stop] - fall * self._size_error
        return bool(fall**2 > errors**2 * (difference @ difference))

    def flipped(self) -> "Curve":
        """As if the leads were swapped."""
        response = replace(self._response, polarity=-self._response.polarity)
        return Curve(self._estimate, response, self._spread)

    def named_pair(self, plain: Plain | None = None) -> Pair | None:
        pair = self.first_pair()
        if not pair or self.follows_another(pair):
            return None
        return None if plain and self.is_contradicted(pair, plain) else pair

    def proves_its_polarity(self) -> bool:
        """Whether it has the first peaks, and its first could not be a flipped second peak.

        That one would come later, and after a wave of the other sign.
        """
        if not (pair := self.named_pair()):
            return False
        top = pair.top
        response = self._response
        second_ms = min(response.second.usual_ms, response.usual_ms + response.second_within_ms)
        if self._time_ms.item(top) > math.sqrt(response.usual_ms * second_ms):
            return False
        first = min(int(np.searchsorted(self._time_ms, response.first.start_ms)), top)
        errors = np.linalg.norm(self._spread[first : top + 1] - self._spread[first], axis=1)
        deepest = np.max(PROVEN * errors - self._values[first : top + 1])
        is_sure = self.exceeds(top, pair.bottom, LEAST_MINOR_FALL)
        return is_sure and bool(deepest < RIVAL * self._values[top])

    def first_pair(self) -> Pair | None:
        """A doubtful wave is passed over only for one that is nearer to the usual latency."""
        pairs = self._pairs()
        doubted = math.inf
        tallest = max((self._size(pair) for pair in pairs), default=0)
        for pair in pairs:
            if self._size(pair) < MINOR_SHARE * (1 + self._is_early(pair.top)) * tallest:
                continue
            if self._is_clear(pair.top, pair.bottom):
                return pair if self._remoteness(pair.top) < doubted else None
            doubted = min(doubted, self._remoteness(pair.top))
        return None

    def follows_another(self, pair: Pair) -> bool:
        """Whether an earlier wave is the response's main peak."""
        values = self._values
        (trough, top, bottom, _) = pair
        if np.abs(values[:top]).max() > AFTER_SWING * max(values[top], -values[bottom]):
            return True
        depth = -values[trough] - np.linalg.norm(self._spread[trough])
        is_nearer = self._remoteness(trough) < NEARER * self._remoteness(top)
        return bool(depth > RIVAL * values[top] and is_nearer)

    def is_contradicted(self, pair: Pair, plain: Plain) -> bool:
        sides = [pair.trough, pair.bottom]
        falls = self._response.polarity * (plain.wave[pair.top] - plain.wave[sides])
        errors = np.hypot(plain.error[pair.top], plain.error[sides])
        return bool((falls < -CONTRADICTS * errors).any())

    def peaks_without_the_first(self, last_ms: float) -> tuple[Peak, ...]:
        """Each as if it were sought alone, but only if its range tells it from the first peak."""
        response = self._response
        found = {}
        for sought in response.second, *response.later:
            if sought.start_ms >= response.usual_ms:
                curve = Curve(self._estimate, response.of_one_peak(sought), self._spread)
                if (pair := curve.named_pair()) and self._time_ms[pair.bottom] < last_ms:
                    found[sought.name] = curve.peak(sought.name, pair.top, pair.reach)
        return tuple(found.get(name, Peak(name=name)) for name in response.peak_names if found)

    def later_peaks(self, after: int, last_ms: float) -> list[Peak]:
        """Each is the largest turn of its sign in its range that stands out on both sides."""
        turns = self._turns(0) if self._response.later else []
        peaks = []
        for sought in self._response.later:
            sign = sought.sign * self._response.first.sign
            found = [
                (sign * self._values.item(row), row, min(row - before, following - row))
                for before, row, following in zip(turns, turns[1:], turns[2:])
                if row > after
                and self._lies_in(sought, row)
                and self._time_ms[following] < last_ms
                and sign * self.fall(row, before) > 0
                and self._is_clear(row, before)
                and self._is_clear(row, following)
            ]
            if found:
                _, after, reach = max(found)
            peaks.append(
                self.peak(sought.name, after, reach // 2 + 1) if found else Peak(name=sought.name)
            )
        return peaks

    def _is_clear(self, row: int, other: int) -> bool:
        is_minor = abs(self.fall(row, other)) < MINOR_SHARE * np.ptp(self._values)
        return self.exceeds(row, other, LEAST_MINOR_FALL if is_minor else LEAST_FALL)

    def _lies_in(self, sought: PeakRange, row: int) -> bool:
        return sought.start_ms <= self._time_ms.item(row) <= sought.stop_ms

    def peak(self, name: str, row: int, reach: int) -> Peak:
        """Its latency's error is the scatter of that turn among the curves that the band holds."""
        start = max(row - reach, 0)
        if not self._is_early(row):  # a top before this would be passed over as a far-field wave
            start = max(start, int(np.searchsorted(self._time_ms, self._far_field_ms)))
        near = slice(start, row + reach + 1)
        others = self._values[near, None] + self._spread[near] @ _draws(self._spread.shape[1])
        before, here, after = self._values[row - 1 : row + 2].tolist()
        is_trough = before + after > 2 * here
        moves = (others.argmin(axis=0) if is_trough else others.argmax(axis=0)) + near.start - row
        between = (before - after) / (2 * (before - 2 * here + after))
        return Peak(
            name=name,
            latency_ms=self._time_ms.item(row) + self._step_ms * between,
            latency_error_ms=self._step_ms * math.sqrt(moves @ moves / DRAWS + ONSET_ERROR**2),
            amplitude_uv=self._estimate.waveform_uv.item(row),
            amplitude_error_uv=self._estimate.error_uv.item(row),
        )

    def _size(self, pair: Pair) -> float:
        return self._values.item(pair.top) + self.fall(pair.top, pair.bottom)

    def _remoteness(self, row: int) -> float:
        return abs(math.log(max(self._time_ms.item(row), 1) / self._response.usual_ms))

    def _pairs(self) -> list[Pair]:
        """Every peak of the right sign within the range of latencies, in order."""
        earliest_ms, latest_ms = self._response.peak_ms
        earliest_ms = np.fmax(earliest_ms, self._estimate.artifact_until_ms)
        first, last = np.searchsorted(self._time_ms, (earliest_ms, latest_ms))
        span = self._values[first : last + self._reach]
        turns = self._turns(TURN_SHARE * np.ptp(span)) if len(span) else []
        pairs = []
        second = self._response.second
        notch = min(
            NOTCH * self._reach, (second.usual_ms - self._response.usual_ms) / 2 / self._step_ms
        )
        start, stop = np.searchsorted(self._time_ms, (second.start_ms, second.stop_ms)).tolist()
        for at in range(1, len(turns) - 1, 2):
            top = self._past_far_field(turns[at], turns[at + 1])
            if first <= top < last and self._values[top] > 0:
                troughs = [row for row in turns[at + 1 :: 2] if row >= max(top + notch, start)]
                bottom = troughs[0] if troughs else turns[at + 1]
                end = min(top + self._reach, stop)
                turns_back = bottom != turns[-1] and start <= bottom <= end
                if not turns_back:
                    bottom = top + int(self._values[top : end + 1].argmin())
                pairs.append(Pair(turns[at - 1], top, bottom, turns_back))
        return [pair for pair in pairs if not self._is_passed_over(pair, pairs)]

    def _is_passed_over(self, pair: Pair, pairs: list[Pair]) -> bool:
        """Of the tops that lead into one swing, only the highest is its peak."""
        later = (other.top for other in pairs if pair.top < other.top < pair.bottom)
        return any(self.fall(top, pair.top) > 0 for top in later)

    def _is_early(self, row: int) -> bool:
        return self._time_ms.item(row) < self._far_field_ms

    def _past_far_field(self, top: int, bottom: int) -> int:
        """An early top gives way to a later one that still has most of the swing before it."""
        values = self._values[top : bottom + 1]
        is_top = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
        is_top &= values[1:-1] - values[-1] > (1 - MINOR_SHARE) * (values[0] - values[-1])
        rows = (top + 1 + np.flatnonzero(is_top)).tolist()
        later = [row for row in rows if not self._is_early(row)]
        return max(later, key=self._values.item) if later and self._is_early(top) else top

    def _turns(self, least: float) -> list[int]:
        """Troughs and peaks by turns, from a trough. The first and the last may be only ends."""
        is_rising = self._values[1:] > self._values[:-1]
        rows = np.flatnonzero(is_rising[1:] != is_rising[:-1]) + 1
        turns = [0]
        sign = -1
        for row in [*rows.tolist(), len(self._values) - 1]:
            retreat = sign * self.fall(turns[-1], row)
            if retreat < 0:
                turns[-1] = row
            elif retreat > least and self.exceeds(turns[-1], row, TURN_ERRORS):
                turns.append(row)
                sign = -sign
        return turns


@cache
def _draws(directions: int) -> Floats:
    """Always the same, so that a replay gives the same errors."""
    return np.random.default_rng(0).standard_normal((directions, DRAWS))


def estimate_of_average(
    time_ms: Floats, wave: Floats, before: Floats, response: Response
) -> Estimate:
    is_measured = len(before) >= LEAST_BEFORE
    noise = before.std() if is_measured else np.median(np.abs(np.diff(wave, 2))) / ROUGHNESS
    wave = wave - (before.mean() if is_measured else np.median(wave))
    spread = noise * np.eye(len(wave))
    errors = np.full(len(wave), noise if is_measured else np.nan)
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
    named = with_peaks(estimate, response, spread)
    reason = NO_VERDICT
    if named.is_upside_down:
        reason = f"{reason}; {UPSIDE_DOWN}"
    if not is_measured:
        unknown = {"latency_error_ms": np.nan, "amplitude_error_uv": np.nan}
        peaks = tuple(replace(peak, **unknown) for peak in named.peaks)  # type: ignore[arg-type]
        named = replace(named, latency_error_ms=np.nan, amplitude_error_uv=np.nan, peaks=peaks)
    return replace(named, verdict="cannot tell", reason=reason)
