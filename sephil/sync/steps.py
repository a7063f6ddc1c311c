"""Find the steep steps of a stimulus artifact in one lead."""

import numpy as np

from sephil.core.records import Floats
from sephil.sync.kernel import kernel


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
            around = lead[row : row + width]
            found[number, 0], found[number, 1] = row + 1, steps[row : row + width].max()
            found[number, 2], number = around.max() - around.min(), number + 1
    return found[:number]
