"""The sums over sweeps from which the waveform follows."""

from collections import deque
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats

PRIOR_SWEEPS = 8  # the weight of "the noise model is right" against the scatter observed


class Contribution(NamedTuple):
    """One sweep: `score` has the mean `weight * information @ coefficients`."""

    score: Floats
    information: Floats  # shared by the sweeps of one design
    weight: float
    scatter: float  # observed over predicted variance


class Evidence:
    """Over the last `sweeps` sweeps, or over all of them in constant memory."""

    def __init__(self, size: int, sweeps: int | None) -> None:
        self._size, self._sweeps = size, sweeps
        self._held: deque[Contribution] = deque()
        self.clear()

    def clear(self) -> None:
        self._score, self._information = np.zeros(self._size), np.zeros((self._size, self._size))
        self._weight = self._scatter = self._peak_weight = 0.0
        self.count = 0
        self._held.clear()

    def add(self, part: Contribution) -> None:
        self._include(part, 1)
        if self._sweeps is not None:
            self._held.append(part)
            if len(self._held) > self._sweeps:
                self._include(self._held.popleft(), -1)
                # Rounding left by far larger sweeps would swamp the present ones.
                self._peak_weight = max(self._peak_weight, self._information.trace())
                if self._information.trace() < 1e-3 * self._peak_weight:
                    self.keep_last(self._sweeps)

    def keep_last(self, sweeps: int) -> None:
        if self._sweeps is not None:
            held = list(self._held)[-sweeps:]
            self.clear()
            for part in held:
                self.add(part)

    def calibrated(self) -> tuple[Floats, Floats]:
        """The score and the information, scaled so that the latter is the former's covariance."""
        scatter = self._scatter / self._weight
        excess = (self.count * scatter + PRIOR_SWEEPS) / (self.count + PRIOR_SWEEPS)
        return self._score / excess, self._information / excess

    def _include(self, part: Contribution, sign: int) -> None:
        self._score += sign * part.score
        self._information += sign * part.weight * part.information
        self._weight += sign * part.weight
        self._scatter += sign * part.weight * part.scatter
        self.count += sign
