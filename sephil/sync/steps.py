"""Find the steep steps of a stimulus artifact in one lead."""

import numpy as np

from sephil.core.records import Floats
from sephil.sync.kernel import inner_kernel, kernel


@kernel
def steps_of(lead: Floats) -> Floats:
    """The size of the step to each sample but the first; zero where one is missing."""
    steps = np.empty(max(len(lead) - 1, 0))
    for row in range(len(steps)):
        step = abs(lead[row + 1] - lead[row])
        steps[row] = 0.0 if np.isnan(step) else step
    return steps


@kernel
def steep_steps(lead: Floats, steps: Floats, limits: Floats, width: int) -> Floats:
    """A row for each step beyond its limit: the sample that it leads to; and within `width` of it,
    the largest step and the lead's range. Only the steps that have a limit are tried."""
    found, number = np.empty((len(limits), 3)), 0
    for row in range(len(limits)):
        if steps[row] > limits[row]:
            low, high = extremes(lead[row : row + width])
            found[number, 0] = row + 1
            found[number, 1] = extremes(steps[row : row + width])[1]
            found[number, 2] = high - low
            number += 1
    return found[:number]


@inner_kernel
def extremes(values: Floats) -> tuple[float, float]:
    """The least and the most; NaN if a value is missing."""
    low, high = values[0], values[0]
    for value in values:
        if np.isnan(value):
            return value, value
        low, high = min(low, value), max(high, value)
    return low, high
