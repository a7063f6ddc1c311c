"""The sequential test: a running probability for every amplitude and latency of the response.

It is Shiryaev's test on a grid. Between sweeps the response may drift a little or, rarely, jump
anywhere; each sweep then weighs every cell by how well that version of the baseline explains it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sephil.core.curves import bell
from sephil.core.kernel import fast_kernel
from sephil.core.records import Floats
from sephil.monitoring.matching import DELAY_STEP, DELAYS, FORMS, UNCHANGED, Match
from sephil.monitoring.scale import VARIATION, Scale

GAIN_STEP = 0.05
# The largest are for a response that recovers after a baseline was taken of what was left of it.
GAINS = np.append(np.arange(0, 2, GAIN_STEP), np.geomspace(2, 10, 10))
CELL_DELAYS = np.tile(DELAYS, FORMS)
FORM_CHANCES = np.repeat([1, 1, 0.2], len(DELAYS))  # a change seldom widens the peaks
# The chance of a sudden change between two sweeps. Noise that is unlike its model mimics one more
# easily in faint sweeps, so the larger chance is for those with at least the CLEAR information.
LEAST_JUMP, MOST_JUMP, CLEAR = 3e-4, 3e-3, 5.0
ON_TIME = 3.0  # the odds that it leaves the latency about as it was, which is within:
ON_TIME_DELAY = 0.025
USUAL_DELAY = 0.15  # otherwise; each further one is less likely
GROWTH_ODDS, LOSS_ODDS = 0.25, 2.0  # of a larger or earlier response, and of none, against another
DRIFT = (0.03, 0.0015)  # the chance of a step to the next gain, and to the next delay
GAIN_VARIANCES = VARIATION**2 * GAINS**2 + GAIN_STEP**2
OUTLIER = 0.012  # no single sweep counts against a cell by more than this factor
TEMPERED = 50.0  # information at which the coarse grid of delays halves a sweep's say on them
SHARES = np.array([1, 0.8, 0.6])  # of the way to a limit: beyond it, near it, and the warning limit
LOST_GAIN = 0.2  # a smaller response has no latency
DELAY_ERROR = 0.1  # of a baseline, against the error of its size


def _jumps() -> tuple[Floats, Floats]:
    """Where a sudden change leads: the chance of each row of the grid, and of each column."""
    near, far = bell(CELL_DELAYS / ON_TIME_DELAY), np.where(CELL_DELAYS < 0, GROWTH_ODDS, 1)
    far = far * np.exp(-np.abs(CELL_DELAYS) / USUAL_DELAY)
    rows = FORM_CHANCES * (ON_TIME * near / near.sum() + far / far.sum())
    columns = np.where(
        GAINS > 1, GROWTH_ODDS / GAINS.clip(1) ** 2, np.where(GAINS > 0, 1, LOSS_ODDS)
    )
    return rows / rows.sum(), columns / columns.sum()


JUMP_TO_ROW, JUMP_TO_COLUMN = _jumps()


class Belief(NamedTuple):
    """The response now, against the baseline's. The delay is NaN if there is too little to time."""

    gain: float = 1.0
    gain_error: float = 0.0
    delay: float = 0.0
    delay_error: float = 0.0
    smaller: float = 0.0  # the probability that the amplitude is past its limit
    beyond: float = 0.0  # that amplitude or latency is
    near: float = 0.0  # that either is at least near its limit
    warning: float = 0.0  # that either is past the warning limit, or the response much earlier
    row: int = UNCHANGED  # the likeliest form and delay


AS_AT_BASELINE = Belief()


class ChangeTest:
    """The limits are shares of a baseline of so many sweeps, which has an error of its own."""

    def __init__(self, sweeps: int, amplitude_limit: float, latency_limit: float) -> None:
        self.scale, self._limits = Scale(sweeps), (amplitude_limit, latency_limit)
        self._chances: Floats = np.zeros(0)
        self.belief = AS_AT_BASELINE

    def add(self, match: Match) -> Belief:
        if not self.scale.is_final:
            row, changed = self.belief.row, abs(self.belief.gain - 1) > SHARES[-1] * self._limits[0]
            self.scale.add(match.gains.item(row), match.information.item(row), changed)
            self._follow_scale()
        fits, widths = _fits(*match)
        row = _update(self._chances, self._jump, np.exp(fits, out=fits), widths)
        sums = self._chances @ self._of_gain  # for each row of the grid
        own, smaller = sums[:, 0], sums[:, 3:].T
        gain, square = sums[:, 1:3].sum(axis=0).tolist()
        beyond, near, warning = np.sum(smaller + self._later * (own - smaller), axis=1).tolist()
        delay = float(own @ CELL_DELAYS)
        delay_variance = own @ (CELL_DELAYS - delay) ** 2 + self._delay_error**2
        timing = (delay, math.sqrt(delay_variance)) if gain > LOST_GAIN else (math.nan, math.nan)
        gain_error = math.sqrt(abs(square - gain**2) + (self.scale.error * gain) ** 2)
        self.belief = Belief(
            gain, gain_error, *timing, float(smaller[0].sum()), beyond, near, warning, row
        )
        return self.belief

    def _follow_scale(self) -> None:
        gains, error = GAINS / self.scale.size, self.scale.error
        self._jump = max(MOST_JUMP * min(self.scale.information / CLEAR, 1) ** 3, LEAST_JUMP)
        self._delay_error = math.hypot(DELAY_ERROR * error, DELAY_STEP / 6)
        least, most = 1 - np.outer(SHARES, self._limits[0]), np.outer(SHARES, self._limits[1])
        smaller = ndtr((least - gains) / (error * gains + GAIN_STEP / 5))
        self._of_gain = np.column_stack([gains**0, gains, gains**2, *smaller])
        self._later = ndtr((CELL_DELAYS - most) / self._delay_error)
        self._later[-1] += ndtr((-CELL_DELAYS - self._limits[1]) / self._delay_error)
        if not self._chances.size:
            delays = bell(CELL_DELAYS / max(self._delay_error, DELAY_STEP / 2))
            self._chances = np.outer(delays, bell((GAINS - 1) / max(error, GAIN_STEP)))
            self._chances[FORM_CHANCES < 1] = 0
            self._chances /= self._chances.sum()


@fast_kernel
def _fits(gains: Floats, information: Floats) -> tuple[Floats, Floats]:
    """(forms * delays, gains). A cell's likelihood is exp(fit) * width, and about 1 at best."""
    shape = len(gains), len(GAINS)
    fits, widths, best = np.empty(shape), np.empty(shape), np.empty(len(gains))
    for row in range(len(gains)):
        gain, precision, fit, width = gains[row], information[row], fits[row], widths[row]
        for column in range(len(GAINS)):
            share = 1 / (1 + precision * GAIN_VARIANCES[column])
            fit[column] = precision * (gain**2 - (gain - GAINS[column]) ** 2 * share) / 2
            width[column] = np.sqrt(share)
        nearest = 0
        while nearest < len(GAINS) - 1 and GAINS[nearest] < gain:
            nearest += 1
        # A gain below zero may suit the largest cell best, since that one varies most.
        best[row] = max(fit[nearest] + np.log(width[nearest]), fit[-1] + np.log(width[-1]))
    temper, top = 1 / (1 + information.mean() / TEMPERED), best.max()
    for row in range(len(gains)):
        shift = temper * (best[row] - top) - best[row]
        for column in range(len(GAINS)):
            fits[row, column] = min(max(fits[row, column] + shift, -50.0), 50.0)
    return fits, widths


@fast_kernel
def _update(chances: Floats, jump: float, likelihoods: Floats, widths: Floats) -> int:
    """Bring the chances up to date. Returns the likeliest row."""
    rows, columns = chances.shape
    before, padded = chances.copy(), np.empty(columns + 2)
    total, most, likeliest = 0.0, 0.0, 0
    for row in range(rows):
        here, above = before[row], before[row - 1 if row % len(DELAYS) else row]
        below, own = before[row + 1 if (row + 1) % len(DELAYS) else row], 0.0
        for column in range(columns):
            padded[column + 1] = here[column]
        padded[0], padded[-1] = here[0], here[-1]
        for column in range(columns):
            prior = here[column] + jump * JUMP_TO_ROW[row] * JUMP_TO_COLUMN[column]
            prior += DRIFT[0] * (padded[column] + padded[column + 2] - 2 * here[column])
            prior += DRIFT[1] * (above[column] + below[column] - 2 * here[column])
            likelihood = likelihoods[row, column] * widths[row, column] + OUTLIER
            chances[row, column] = prior * likelihood
            own += prior * likelihood
        total += own
        if own > most:
            most, likeliest = own, row
    flat = chances.ravel()
    for at in range(len(flat)):
        flat[at] *= 1 / total
    return likeliest
