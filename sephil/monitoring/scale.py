"""How large the baseline really was, against the template that was made of it.

A faint baseline has its size wrong by a tenth or more, which moves an alarm by as much. So the
sweeps that follow it refine that size, each once enough have come after it to show that nothing
had changed. A slow fall looks like a baseline that was smaller, and must not become it. So the
later sweeps may only make the baseline larger, and only as far as its own error allows.
"""

import numpy as np

from sephil.core.records import Bools, Floats, Ints
from sephil.extraction.handover import PerTrace
from sephil.extraction.matching import weight_of

SHAPE_ERROR = 1.3  # a baseline's unsure shape adds to the error of its size
GOOD_ERROR = 0.07  # a baseline that is known so well is left as it is
ROUGH_ERROR = 0.15  # two such errors put a fall to 35% near the usual limit of 50%
FIRST_SWEEPS = 16  # from which the information in a usual sweep is estimated
CONFIRMATION_INFORMATION = (
    45.0  # that must follow a sweep, to show that the response had not fallen
)
EARLY_SWEEPS = 120  # too few for a slow drift, so these may also make the baseline smaller
REFINING_SWEEPS = 1500
MOST_ERRORS = 2.0  # of the baseline's own; a response that is larger still has grown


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
        "_held",
        "_settled",
        "_gain_sums",
        "_weight_sums",
    )

    def __init__(self, traces: int) -> None:
        self.sweeps = np.zeros(traces, int)  # in the baseline
        self._count = np.zeros(traces, int)  # the sweeps since the baseline
        self._held = np.zeros(traces, int)  # those of them that are in the sums
        self._settled = np.zeros(traces, int)  # and those that are confirmed as unchanged
        self.size = np.ones(traces)
        self.error = np.zeros(traces)
        self.information = np.zeros(traces)
        self.stated_error = np.zeros(traces)  # of the template, by its own fit
        # Column n is over the first n sweeps that are held.
        self._gain_sums, self._weight_sums = np.zeros((2, traces, REFINING_SWEEPS + 2))
        self.is_final, self.is_old = np.zeros((2, traces), bool)

    def add(self, at: Ints, gains: Floats, information: Floats, has_fallen: Bools) -> None:
        """The sweeps that led up to a fall are dropped, and none is held while it lasts."""
        weights = weight_of(information)
        held = self._held[at]
        self._count[at] += 1
        self.information[at] += (weights - self.information[at]) / self._count[at]
        self._gain_sums[at, held + 1] = self._gain_sums[at, held] + weights * gains
        self._weight_sums[at, held + 1] = self._weight_sums[at, held] + weights
        held = np.where(has_fallen, self._settled[at], np.minimum(held + 1, REFINING_SWEEPS))
        settled = np.maximum(
            self._settled[at], held - np.ceil(CONFIRMATION_INFORMATION / self.information[at])
        )
        self._held[at] = held
        self._settled[at] = settled
        variance = np.maximum(1 / (self.sweeps * self.information + 1e-300), self.stated_error**2)
        own = 1 / (SHAPE_ERROR**2 * variance[at])
        counted = np.where(self.is_old[at], 0, self._settled[at])
        early_size, early_weight = self._pooled(at, own, np.minimum(counted, EARLY_SWEEPS))
        size, weight = self._pooled(at, own, counted)
        is_larger = size >= early_size
        size = np.where(is_larger, size, early_size)
        weight = np.where(is_larger, weight, early_weight)
        self.size[at] = size.clip(0.5, 1 + MOST_ERRORS * own**-0.5)
        self.error[at] = weight**-0.5 / self.size[at]
        is_enough = (self.error[at] < GOOD_ERROR) | (held == REFINING_SWEEPS)
        self.is_final[at] = is_enough & (self._count[at] >= FIRST_SWEEPS)

    def _pooled(self, at: Ints, own: Floats, sweeps: Ints) -> tuple[Floats, Floats]:
        """The size and its weight, from the baseline's `own` weight and so many later sweeps."""
        weight = own + self._weight_sums[at, sweeps]
        return (own + self._gain_sums[at, sweeps]) / weight, weight
