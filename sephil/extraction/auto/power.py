"""The power of each lead, which is needed several times for every sweep."""

import numpy as np

from sephil.core.kernel import fast_kernel
from sephil.core.records import Floats


@fast_kernel
def power_of(samples: Floats) -> Floats:
    """`samples.var(axis=0)`, at a tenth of its cost."""
    powers = np.empty(samples.shape[1])
    for lead in range(len(powers)):
        total, squares = 0.0, 0.0
        for row in range(len(samples)):
            value = samples[row, lead] - samples[0, lead]
            total, squares = total + value, squares + value * value
        powers[lead] = max(squares / len(samples) - (total / len(samples)) ** 2, 0.0)
    return powers
