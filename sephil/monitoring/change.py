"""The sequential test: a running probability for every amplitude and latency of the response.

It is Shiryaev's test on a grid. Between sweeps the response may drift a little or, rarely, jump
anywhere; each sweep then weighs every cell by how well that version of the baseline explains it.
The last row of the grid is the baseline upside down.
"""

import math
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats, Ints
from sephil.extraction.handover import PerTrace, RecentSize
from sephil.extraction.matching import (
    DELAY_STEP,
    DELAYS,
    FORMS,
    UNCHANGED,
    VARIATION,
    Match,
    weight_of,
)
from sephil.extraction.smoothing import bell
from sephil.monitoring.recent import RecentSweeps
from sephil.monitoring.scale import Scale
from sephil.sync.kernel import fast_inner_kernel, fast_kernel

GAIN_STEP = 0.05
# The largest are for a response that recovers after a baseline was taken of what was left of it.
GAINS = np.append(np.arange(0, 2, GAIN_STEP), np.geomspace(2, 10, 10))
CELL_DELAYS = np.append(np.tile(DELAYS, FORMS), 0)
FORM_CHANCES = np.append(np.repeat([1, 1, 0.2], len(DELAYS)), 0.1)  # it seldom widens or inverts
# The chance of a sudden change between two sweeps. Noise that is unlike its model mimics one more
# easily in faint sweeps, so the larger chance is for those with at least the CLEAR information.
LEAST_JUMP = 3e-4
MOST_JUMP = 3e-3
CLEAR = 5.0
MOST_UNSEEN = 30.0  # missed stimuli, each of which adds to the prior chance of a jump
ON_TIME = 3.0  # the prior odds that a jump leaves the latency within `ON_TIME_DELAY`
ON_TIME_DELAY = 0.025
USUAL_DELAY = 0.15  # the scale of the exponential prior on any other delay
GROWTH_ODDS = 0.25  # of a larger or earlier response, against a smaller or later one
LOSS_ODDS = 2.0  # of a total loss, against any other fall
DRIFT = (0.03, 0.0015)  # the chance of a step to the next gain, and to the next delay
GAIN_VARIANCES = VARIATION**2 * GAINS**2 + GAIN_STEP**2
OUTLIER = 0.012  # the floor of a sweep's likelihood, which makes the test robust
TEMPERED = 50.0  # tempers the latency likelihood from this information on, as its grid is coarse
SHARES = np.array([1, 0.8, 0.6])  # of the way to a limit: beyond it, near it, and the warning limit
LOST_GAIN = 0.2  # a smaller response has no latency
DELAY_ERROR = 0.1  # of a baseline, against the error of its size


def _jumps() -> tuple[Floats, Floats]:
    """Where a sudden change leads: the chance of each row of the grid, and of each column."""
    near = bell(CELL_DELAYS / ON_TIME_DELAY)
    far = np.where(CELL_DELAYS < 0, GROWTH_ODDS, 1)
    far = far * np.exp(-np.abs(CELL_DELAYS) / USUAL_DELAY)
    rows = FORM_CHANCES * (ON_TIME * near / near.sum() + far / far.sum())
    columns = np.where(GAINS > 1, GROWTH_ODDS / GAINS.clip(1) ** 2, 1)
    columns[0] = LOSS_ODDS
    return rows / rows.sum(), columns / columns.sum()


JUMP_TO_ROW, JUMP_TO_COLUMN = _jumps()


class ChangePosterior(NamedTuple):
    """The response now, against the baseline's. The delay is NaN if there is too little to time."""

    gain: float = 1.0
    gain_error: float = 0.0
    delay: float = 0.0
    delay_error: float = 0.0
    smaller: float = 0.0  # the probability that the amplitude is past its limit
    beyond: float = 0.0  # that amplitude or latency is
    near: float = 0.0  # that either is at least near its limit
    warning: float = 0.0  # that either is past the warning limit, or the response much earlier
    upside_down: float = 0.0  # that it is there, but the other way round
    proof: float = math.inf  # the log-likelihood ratio by which recent sweeps show it to be kept
    time_to_alarm_s: float = math.nan  # after a loss, were it to come now
    row: int = UNCHANGED  # the likeliest form and delay


GAIN, DELAY, SMALLER, BEYOND, UPSIDE_DOWN, PROOF = map(
    ChangePosterior._fields.index, ("gain", "delay", "smaller", "beyond", "upside_down", "proof")
)


class ChangeTest(PerTrace):
    """The limits are shares of a baseline, which has an error of its own."""

    state = "scale", "posteriors", "_chances", "_recent", "_changed_already"

    def __init__(self, traces: int, limits: tuple[float, float], stimulus_hz: float) -> None:
        self.scale = Scale(traces)
        self._limits = limits
        self._stimulus_hz = stimulus_hz
        self._changed_already = np.zeros(traces)  # the chance of that, before the first sweep
        self._recent = RecentSweeps(traces, limits[0], stimulus_hz)
        self.posteriors = np.tile(ChangePosterior(), (traces, 1))
        self._chances = np.zeros((traces, len(CELL_DELAYS), len(GAINS)))

    @property
    def rows(self) -> Ints:
        return self.posteriors[:, -1].astype(int)

    @property
    def delays(self) -> Floats:
        return self.posteriors[:, DELAY]

    def posterior(self, trace: int) -> ChangePosterior:
        *numbers, row = self.posteriors[trace].tolist()
        return ChangePosterior._make([*numbers, int(row)])

    def begin(self, trace: int, recent: RecentSize, now_s: float) -> None:
        """Until new sweeps have come, the last before the baseline must show that it is there."""
        gain, error, sweeps = recent
        at = np.array([trace])
        weight = sweeps * weight_of(np.array([error**-2 / sweeps]))
        told = self._recent.add(
            at, now_s - sweeps / self._stimulus_hz / 2, np.array([gain]), weight
        )
        self.posteriors[trace, PROOF : PROOF + 2] = told[0, 0], told[0, 1] * sweeps

    def resume(self, trace: int, chance: float) -> None:
        """The response may have changed in the break, so new sweeps do not refine its size."""
        self._changed_already[trace] = chance
        self.scale.is_old[trace] = True

    def add(self, at: Ints, match: Match, now_s: float) -> None:
        """`match` has a case for each of the traces `at`."""
        scale = self.scale
        (gains, information) = match.in_rows(self.rows[at])
        if (unsure := ~scale.is_final[at]).any():
            is_first = scale.error[at] == 0
            has_fallen = 1 - self.posteriors[at, GAIN] > SHARES[-1] * self._limits[0]
            scale.add(at[unsure], gains[unsure], information[unsure], has_fallen[unsure])
            for trace in at[is_first]:
                self._chances[trace] = _first_chances(
                    scale.error[trace], self._changed_already[trace]
                )
        size = scale.size[at]
        told = self._recent.add(at, float(now_s), gains / size, weight_of(information * size**2))
        self.posteriors[at, PROOF : PROOF + 2] = told[:, :2]
        jumps = np.maximum(MOST_JUMP * np.minimum(scale.information / CLEAR, 1) ** 3, LEAST_JUMP)
        jumps[at] *= told[:, 2].clip(1, MOST_UNSEEN)
        fits, widths = _fits(*match)
        _update(self._chances, at, jumps, np.exp(fits, out=fits), widths)
        _summarise(self._chances, at, scale.size, scale.error, self._limits, self.posteriors)
        self.posteriors[at[self.posteriors[at, GAIN] <= LOST_GAIN], DELAY : DELAY + 2] = np.nan


@fast_inner_kernel
def _delay_error(size_error: float) -> float:
    return math.hypot(DELAY_ERROR * size_error, DELAY_STEP / 6)


def _first_chances(error: float, changed: float) -> Floats:
    delays = bell(CELL_DELAYS / max(_delay_error(error), DELAY_STEP / 2)) * (FORM_CHANCES == 1)
    chances = np.outer(delays, bell((GAINS - 1) / max(error, GAIN_STEP)))
    return (1 - changed) * chances / chances.sum() + changed * np.outer(JUMP_TO_ROW, JUMP_TO_COLUMN)


@fast_kernel
def _fits(gains: Floats, information: Floats) -> tuple[Floats, Floats]:
    """(cases, forms * delays, gains). A cell's likelihood is exp(fit) * width, about 1 at best."""
    shape = len(gains), len(CELL_DELAYS), len(GAINS)
    fits = np.empty(shape)
    widths = np.empty(shape)
    best = np.empty(len(CELL_DELAYS))
    for case in range(len(gains)):
        top = -1e300
        mean_information = 0.0
        for row in range(len(best)):
            own, sign = (row, 1) if row < gains.shape[1] else (UNCHANGED, -1)
            gain = sign * gains[case, own]
            precision = information[case, own]
            fit = fits[case, row]
            width = widths[case, row]
            for column in range(len(GAINS)):
                share = 1 / (1 + precision * GAIN_VARIANCES[column])
                fit[column] = precision * (gain**2 - (gain - GAINS[column]) ** 2 * share) / 2
                width[column] = np.sqrt(share)
            nearest = 0
            while nearest < len(GAINS) - 1 and GAINS[nearest] < gain:
                nearest += 1
            # A gain below zero may suit the largest cell best, since that one varies most.
            best[row] = max(fit[nearest] + np.log(width[nearest]), fit[-1] + np.log(width[-1]))
            top = max(top, best[row])
            mean_information += precision / len(best)
        temper = 1 / (1 + mean_information / TEMPERED)
        for row in range(len(best)):
            shift = temper * (best[row] - top) - best[row]
            fit = fits[case, row]
            for column in range(len(GAINS)):
                fit[column] = min(max(fit[column] + shift, -50.0), 50.0)
    return fits, widths


@fast_kernel
def _update(every: Floats, at: Ints, jumps: Floats, likelihoods: Floats, widths: Floats) -> None:
    """Bring the chances of the traces `at` up to date."""
    padded = np.empty(len(GAINS) + 2)
    for case, trace in enumerate(at):
        chances = every[trace]
        before = every[trace].copy()
        total = 0.0
        for row in range(len(chances)):
            here = before[row]
            above = before[row - 1 if row % len(DELAYS) else row]
            below = before[row + 1 if (row + 1) % len(DELAYS) and row + 1 < len(before) else row]
            for column in range(len(GAINS)):
                padded[column + 1] = here[column]
            padded[0] = here[0]
            padded[-1] = here[-1]
            jump = jumps[trace] * JUMP_TO_ROW[row]
            for column in range(len(GAINS)):
                prior = here[column] + jump * JUMP_TO_COLUMN[column]
                prior += DRIFT[0] * (padded[column] + padded[column + 2] - 2 * here[column])
                prior += DRIFT[1] * (above[column] + below[column] - 2 * here[column])
                likelihood = likelihoods[case, row, column] * widths[case, row, column] + OUTLIER
                chances[row, column] = prior * likelihood
                total += prior * likelihood
        for row in range(len(chances)):
            for column in range(len(GAINS)):
                chances[row, column] *= 1 / total


@fast_kernel
def _summarise(
    every: Floats, at: Ints, sizes: Floats, errors: Floats, limits: tuple[float, float], out: Floats
) -> None:
    """Write the `ChangePosterior` of the traces `at`, but for its proof and time to an alarm."""
    for trace in at:
        chances = every[trace]
        posterior = out[trace]
        error = errors[trace]
        delay_error = _delay_error(error)
        turned = len(chances) - 1
        gain = 0.0
        gain_square = 0.0
        delay = 0.0
        delay_square = 0.0
        likeliest = 0
        most = -1.0
        for row in range(turned):
            chance, row_gain, row_square = _moments(chances[row])
            gain += row_gain / sizes[trace]
            gain_square += row_square / sizes[trace] ** 2
            delay += chance * CELL_DELAYS[row]
            delay_square += chance * CELL_DELAYS[row] ** 2
            if chance > most:
                likeliest = row
                most = chance
        posterior[GAIN] = gain
        posterior[GAIN + 1] = math.sqrt(abs(gain_square - gain**2) + (error * gain) ** 2)
        posterior[DELAY] = delay
        posterior[DELAY + 1] = math.sqrt(abs(delay_square - delay**2) + delay_error**2)
        _past_limits(chances, sizes[trace], error, limits, posterior)
        posterior[-1] = likeliest if posterior[UPSIDE_DOWN] < 0.5 else UNCHANGED


@fast_inner_kernel
def _moments(chances: Floats) -> tuple[float, float, float]:
    """Of one row: its chance, and its parts of the mean gain and of the mean squared gain."""
    total = 0.0
    gain = 0.0
    square = 0.0
    for column in range(len(GAINS)):
        total += chances[column]
        gain += chances[column] * GAINS[column]
        square += chances[column] * GAINS[column] ** 2
    return total, gain, square


@fast_inner_kernel
def _past_limits(
    chances: Floats, size: float, error: float, limits: tuple[float, float], posterior: Floats
) -> None:
    """The chance of having gone each of the `SHARES` of the way to a limit."""
    is_smaller = np.empty(len(GAINS))
    is_later = np.empty(len(DELAYS))
    delay_error = _delay_error(error)
    for level, share in enumerate(SHARES):
        for column in range(len(GAINS)):
            gain = GAINS[column] / size
            margin = 1 - share * limits[0] - gain
            is_smaller[column] = _normal(margin / (error * gain + GAIN_STEP / 5))
        for row, delay in enumerate(DELAYS):
            is_later[row] = _normal((delay - share * limits[1]) / delay_error)
            if level == len(SHARES) - 1:  # a response that comes much earlier is a warning too
                is_later[row] += _normal((-delay - limits[1]) / delay_error)
        smaller = 0.0
        later = 0.0
        others = 0.0
        for row in range(len(chances)):
            row_smaller = 0.0
            others = 0.0
            for column in range(len(GAINS)):
                row_smaller += chances[row, column] * is_smaller[column]
                others += chances[row, column] * (1 - is_smaller[column])
            smaller += row_smaller
            if row < len(chances) - 1:
                later += is_later[row % len(DELAYS)] * others
        # The last row is upside down, so its peaks are gone, whatever their size.
        posterior[BEYOND + level] = smaller + later + others
        if level == 0:
            posterior[SMALLER] = smaller + others
            posterior[UPSIDE_DOWN] = others


@fast_inner_kernel
def _normal(z: float) -> float:
    """The chance of less than so many standard deviations."""
    return math.erfc(-z / 2**0.5) / 2
