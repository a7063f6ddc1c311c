"""How large the baseline really was, against the template that was made of it.

A faint baseline has its size wrong by a tenth or more, which moves an alarm by as much. So the
sweeps that follow it refine that size, each once enough have come after it to show that nothing
had changed.
"""

import numpy as np

from sephil.core.records import Bools, Floats, Ints
from sephil.extraction.per_trace import PerTrace
from sephil.extraction.single import weight_of

SHAPE_ERROR, FIRST_ERROR = 1.3, 0.3  # a baseline's unsure shape adds to the error of its size
GOOD_ERROR = 0.07  # a baseline that is known so well is left as it is
FIRST_SWEEPS = 16  # which show how much each of the baseline's own sweeps held
HINDSIGHT = 45.0  # the information that shows a fall past the limit
MOST_SWEEPS = 120  # more would take in a slow drift


class Scale(PerTrace):
    """`size` has the relative `error`. `information` is that of a usual sweep."""

    state = (
        "sweeps",
        "stated_error",
        "size",
        "error",
        "information",
        "is_final",
        "is_old",
        "_count",
        "_gains",
        "_weights",
    )

    def __init__(self, traces: int) -> None:
        self.sweeps, self._count = np.zeros((2, traces), int)  # in the baseline, and since
        self.size, self.error, self.information = np.ones(traces), *np.zeros((2, traces))
        self.stated_error = np.zeros(traces)  # of the template, by its own fit
        self._gains, self._weights = np.zeros((2, traces, MOST_SWEEPS + 1))
        self.is_final, self.is_old = np.zeros((2, traces), bool)

    def add(self, at: Ints, gains: Floats, information: Floats, has_changed: Bools) -> None:
        weights, place = weight_of(information), np.minimum(self._count[at], MOST_SWEEPS)
        self._gains[at, place], self._weights[at, place] = gains, weights
        self._count[at] += 1
        self.information[at] += (weights - self.information[at]) / self._count[at]
        settled = self._count[at] - np.ceil(HINDSIGHT / self.information[at])
        counted = self._weights[at] * (np.arange(MOST_SWEEPS + 1) < settled[:, None])
        counted[self.is_old[at]] = 0
        variance = np.maximum(1 / (self.sweeps * self.information + 1e-300), self.stated_error**2)
        own = 1 / (SHAPE_ERROR**2 * variance[at])
        total = own + counted.sum(axis=1)
        self.size[at] = np.maximum((own + (counted * self._gains[at]).sum(axis=1)) / total, 0.5)
        self.error[at] = np.minimum(total**-0.5 / self.size[at], FIRST_ERROR)
        is_enough = has_changed | (self.error[at] < GOOD_ERROR) | (settled >= MOST_SWEEPS)
        self.is_final[at] = is_enough & (self._count[at] >= FIRST_SWEEPS)
