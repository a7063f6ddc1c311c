"""How large the baseline really was, against the template that was made of it.

A faint baseline has its size wrong by a tenth or more, which moves an alarm by as much. So the
sweeps that follow it refine that size, each once enough have come after it to show that nothing
had changed.
"""

import math

import numpy as np

VARIATION = 0.22  # of the response's size from sweep to sweep
SHAPE_ERROR, MOST_ERROR = 1.3, 0.3  # a baseline's unsure shape adds to the error of its size
GOOD_ERROR = 0.07  # a baseline that is known so well is left as it is
FIRST_SWEEPS = 16  # which show how much each of the baseline's own sweeps held
HINDSIGHT = 45.0  # the information that shows a fall past the limit
MOST_SWEEPS = 120  # more would take in a slow drift


def weight_of(information: float) -> float:
    """Of one sweep's gain in a mean. Even a clear sweep varies, so it cannot count without end."""
    return information / (1 + VARIATION**2 * information)


class Scale:
    """`size` has the relative `error`. `information` is that of a usual sweep."""

    def __init__(self, baseline_sweeps: int) -> None:
        self._baseline_sweeps = baseline_sweeps
        self._gains: list[float] = []
        self._weights: list[float] = []
        self.size, self.error, self.information = 1.0, MOST_ERROR, 0.0
        self.is_final = False

    def add(self, gain: float, information: float, has_changed: bool) -> None:
        self._gains.append(gain)
        self._weights.append(weight_of(information))
        self.information = float(np.mean(self._weights))
        settled = max(len(self._gains) - math.ceil(HINDSIGHT / self.information), 0)
        own = self._baseline_sweeps * self.information / SHAPE_ERROR**2
        weights = np.array(self._weights[:settled])
        self.size = max(float(own + weights @ self._gains[:settled]) / (own + weights.sum()), 0.5)
        self.error = min((own + weights.sum()) ** -0.5 / self.size, MOST_ERROR)
        is_enough = has_changed or self.error < GOOD_ERROR or settled >= MOST_SWEEPS
        self.is_final = is_enough and len(self._gains) >= FIRST_SWEEPS
