"""The sequential test: a running probability for every amplitude and latency of the response.

It is Shiryaev's test on a grid. Between sweeps the response may drift a little or, rarely, jump
anywhere; each sweep then weighs every cell by how well that version of the baseline explains it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sephil.core.curves import bell
from sephil.core.kernel import fast_kernel
from sephil.core.records import Floats
from sephil.monitoring.matching import DELAYS, FORMS, UNCHANGED, Match

GAINS = np.arange(0, 2.01, 0.05)
CELL_DELAYS = np.tile(DELAYS, FORMS)
FORM_CHANCES = np.repeat([1, 1, 0.2], len(DELAYS))  # a change seldom widens the peaks
JUMP = 7e-4  # the chance of a sudden change between two sweeps
NEAR = 3.0  # the odds that it leaves the latency about as it was, which is within:
NEAR_DELAY = 0.025
GROWTH_ODDS, LOSS_ODDS = 0.25, 2.0  # of a larger size and of none, against any smaller one
CLEAR = 4.0  # information below which a jump is believed less readily, as chance mimics one
DRIFT = (0.016, 0.0015)  # the chance of a step to the next gain, and to the next delay
VARIATION = 0.22  # of the response's size from sweep to sweep
GAIN_STEP = 0.05
GAIN_VARIANCES = VARIATION**2 * GAINS**2 + GAIN_STEP**2
OUTLIER = 0.012  # no single sweep counts against a cell by more than this factor
TEMPERED = 50.0  # information at which the coarse grid of delays halves a sweep's say on them
WARNING_SHARE = 0.6  # of the way to a limit
LEAST_GAIN_ERROR = 0.02
DELAY_ERROR = 0.1  # of a baseline, against the error of its size
CALIBRATION_SWEEPS = 50
MOST_SURPRISE = 9.0


def _jumps() -> tuple[Floats, Floats]:
    """Where a sudden change leads: the chance of each row of the grid, and of each column."""
    near = bell(CELL_DELAYS / NEAR_DELAY)
    rows = FORM_CHANCES * (NEAR * near / near.sum() + 1 / len(near))
    columns = np.where(GAINS > 1, GROWTH_ODDS, np.where(GAINS > 0, 1, LOSS_ODDS))
    return rows / rows.sum(), columns / columns.sum()


JUMP_TO_ROW, JUMP_TO_COLUMN = _jumps()


class Belief(NamedTuple):
    gain: float
    delay: float
    smaller: float  # the probability that the amplitude is past its limit
    beyond: float  # that amplitude or latency is
    warning: float  # that either is past the warning level
    sweep_gain: float  # of the last sweep alone
    information: float  # in the last sweep: its squared signal-to-noise ratio


class ChangeTest:
    """The limits are shares of the baseline, whose own size is known to within `gain_error`."""

    def __init__(self, gain_error: float, amplitude_limit: float, latency_limit: float) -> None:
        self._gain_error = gain_error = max(gain_error, LEAST_GAIN_ERROR)
        delay_error = max(DELAY_ERROR * gain_error, 0.003)

        shares = np.array([[1], [WARNING_SHARE]])  # of the way to each limit
        self._smaller = ndtr((1 - shares * amplitude_limit - GAINS) / (gain_error * GAINS + 0.01))
        self._later = ndtr((CELL_DELAYS - shares * latency_limit) / delay_error)
        self._excess, self._last_gain = 1.0, (1.0, np.inf)
        self.restart()

    def restart(self) -> None:
        """Believe again that the response is as at the baseline."""
        delays = bell(CELL_DELAYS / max(DELAY_ERROR * self._gain_error, 0.01)) * (FORM_CHANCES == 1)
        self._chances = np.outer(delays, bell((GAINS - 1) / max(self._gain_error, GAIN_STEP)))
        self._chances /= self._chances.sum()
        self._likeliest = UNCHANGED

    def add(self, match: Match) -> Belief:
        gain = float(match.gains[self._likeliest])
        self._calibrate(gain, float(match.information[self._likeliest]))
        information = match.information / self._excess
        jump = JUMP * min(information[UNCHANGED] / CLEAR, 1) ** 1.5
        fits, widths = _fits(match.gains, information)
        self._likeliest = _update(self._chances, jump, np.exp(fits, out=fits), widths)
        summary = _summary(self._chances, self._smaller, self._later)
        return Belief(*summary, gain, float(match.information[UNCHANGED]))

    def _calibrate(self, gain: float, information: float) -> None:
        """Trust the noise model only as far as successive sweeps agree as it predicts."""
        variance = 1 / information + VARIATION**2
        last_gain, last_variance = self._last_gain
        if last_variance < np.inf:
            surprise = (gain - last_gain) ** 2 / (variance + last_variance)
            step = min(surprise, MOST_SURPRISE * self._excess) - self._excess
            self._excess = max(self._excess + step / CALIBRATION_SWEEPS, 1.0)
        self._last_gain = gain, variance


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
        nearest = min(max(round(gain / GAIN_STEP), 0), len(GAINS) - 1)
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


@fast_kernel
def _summary(
    chances: Floats, smaller: Floats, later: Floats
) -> tuple[float, float, float, float, float]:
    """The first five of a `Belief`. The first row of `smaller` and `later` is for the limits."""
    gain, delay, too_small, beyond, warning = 0.0, 0.0, 0.0, 0.0, 0.0
    for row in range(len(chances)):
        own, past_limit, past_warning = 0.0, 0.0, 0.0
        for column in range(len(GAINS)):
            chance = chances[row, column]
            own, gain = own + chance, gain + chance * GAINS[column]
            past_limit += chance * smaller[0, column]
            past_warning += chance * smaller[1, column]
        delay, too_small = delay + own * CELL_DELAYS[row], too_small + past_limit
        beyond += past_limit + later[0, row] * (own - past_limit)
        warning += past_warning + later[1, row] * (own - past_warning)
    return gain, delay, too_small, beyond, warning
