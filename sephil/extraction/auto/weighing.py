"""Weigh each moment of a whitened sweep by its local noise, as a Student-t M-estimate does."""

from typing import NamedTuple

import numpy as np

from sephil.core.curves import bell
from sephil.core.kernel import fast_kernel
from sephil.core.records import Floats
from sephil.extraction.auto.evidence import Contribution
from sephil.extraction.auto.grid import LEAST_ROWS
from sephil.extraction.auto.preparation import Epoch
from sephil.extraction.auto.tail_follower import Tails
from sephil.extraction.auto.whitening import Whitening

LOCAL_ROWS = 3.75  # 3 ms at the cortical working rate
KERNEL = bell(np.arange(-9, 10) / LOCAL_ROWS)
STEADY_SHARE = 0.45  # of a row's variance that is taken as usual, whatever its neighbours show
YIELDING = (1 - STEADY_SHARE) * 2 / KERNEL.sum()
SIZE_PRECISION = 4.0  # a sweep's response is its usual size, give or take a half
OUTLYING_POWER = 8.0


class Weighed(NamedTuple):
    values: Floats
    weights: Floats
    contribution: Contribution
    power: float  # of the whitened noise; 1 if it is as the model says


class Scale:
    """Weighs sweeps against the response that is expected, given at the knots."""

    def __init__(self, whitening: Whitening, response: Floats) -> None:
        self.whitening, self._response = whitening, response
        self._expected = whitening.knots @ response
        self._informed = whitening.information @ response
        self._tails: Tails | None = None

    def weigh(self, epoch: Epoch, tails: Tails, other: Epoch | None) -> Weighed:
        whitening = self.whitening
        values, outputs = whitening.data(epoch, tails), len(whitening.columns)
        size, residual, power, highest = _residual(values, self._expected, outputs)
        if other is not None and highest > OUTLYING_POWER:
            # A new response must not be taken for noise: what another sweep shares is no outlier.
            change = (values - whitening.data(other, tails)).reshape(outputs, -1)
            power = np.minimum(power, 2 * _local_power(change))
        clear = max(epoch.clear - whitening.rows.start, LEAST_ROWS)
        weights, weighted, slope, mean_power = _weights(residual, power, clear)
        noise = whitening.score(weighted)
        if tails is not self._tails:
            self._tails = tails
            self._tail_informed = whitening.information @ tails.knots[:, whitening.columns[0]]
        # The primary's tail goes back in, so that the posterior judges all of it afresh.
        score = noise + slope * (size * self._informed + self._tail_informed)
        scores = whitening.scatter_waves @ noise
        scatter = float(scores @ scores) / slope
        part = Contribution(score, whitening.information, slope, scatter)
        return Weighed(values, weights, part, mean_power)


@fast_kernel
def _residual(
    values: Floats, expected: Floats, outputs: int
) -> tuple[float, Floats, Floats, float]:
    """The response's size, which varies by itself; the rest; its power; and the most of that."""
    along, energy, residual, highest = SIZE_PRECISION, SIZE_PRECISION, np.empty(len(values)), 0.0
    for n in range(len(values)):
        along, energy = along + values[n] * expected[n], energy + expected[n] ** 2
    for n in range(len(values)):
        residual[n] = values[n] - along / energy * expected[n]
    power = _local_power(residual.reshape(outputs, len(values) // outputs))
    for c in range(outputs):
        for row in range(power.shape[1]):
            highest = max(highest, power[c, row])
    return along / energy, residual, power, highest


@fast_kernel
def _weights(residual: Floats, power: Floats, clear: int) -> tuple[Floats, Floats, float, float]:
    """The weights, the weighted residual, its slope against the residual, and the mean power."""
    weights, weighted, rows = np.zeros(len(residual)), np.zeros(len(residual)), power.shape[1]
    total, squares, summed_power = 0.0, 0.0, 0.0
    for c in range(len(power)):
        own, rest, out = weights[c * rows :], residual[c * rows :], weighted[c * rows :]
        for row in range(rows):
            own[row] = (row < clear) / (STEADY_SHARE + (1 - STEADY_SHARE) * power[c, row])
            out[row] = own[row] * rest[row]
            total, squares = total + own[row], squares + out[row] ** 2
            summed_power += power[c, row]
    # The slope is less than the weight, since the weight yields as the residual grows.
    slope = max(total - YIELDING * squares, total / 2) / len(weights)
    return weights, weighted, slope, summed_power / len(weights)


@fast_kernel
def _local_power(residual: Floats) -> Floats:
    """(outputs, rows): the mean square around each row."""
    (outputs, rows), half = residual.shape, len(KERNEL) // 2
    sums, padded = np.zeros((outputs + 1, rows)), np.zeros(rows + 2 * half)
    for c in range(outputs + 1):  # the last sums the kernel itself, which the ends cut short
        for row in range(rows):
            padded[half + row] = residual[c, row] ** 2 if c < outputs else 1.0
        target = sums[c]
        for k in range(len(KERNEL)):
            part = padded[k:]
            for row in range(rows):
                target[row] += KERNEL[k] * part[row]
    for c in range(outputs):
        for row in range(rows):
            sums[c, row] /= sums[outputs, row]
    return sums[:outputs]
