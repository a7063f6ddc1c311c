"""The sums over sweeps from which an estimate follows. They do not depend on the sweeps' order."""

import operator
from collections import deque
from functools import reduce
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats


class Sums(NamedTuple):
    """Of one sweep or of many. w is a sweep's weight; the series are the reference and primary."""

    sweeps: int
    weight: float  # w
    weight_squares: float  # w²
    series: Floats  # w times (rows, 2)
    runs: int  # of quiet rows
    run_weight: float  # w² for each of them
    products: Floats  # w² times the noise's lagged products
    features: Floats  # w² times `Model.features` of the series: (features, 2)
    feature_squares: Floats  # w² times their squares
    slow_products: Floats  # w² times the outer product of the slow ones
    plain: Floats  # the primary's window, unweighted
    plain_squares: Floats  # the squares of that, from its own mean
    mains: Floats  # what was taken out of the primary's rows
    in_step: Floats  # 1 for each line of mains that kept step with the stimuli
    after_quiet: int  # 1 if no other stimulus came in the rows before this one
    hum: Floats  # the squares of the phasors that were taken out: (2 * lines, 2)

    @property
    def sweep_rms(self) -> float:
        return float(np.sqrt(np.abs(self.plain_squares).mean() / self.sweeps))

    @property
    def variance_of_average(self) -> Floats:
        """By the sweeps' own scatter, each from its own mean."""
        average = self.plain / self.sweeps
        scatter = self.plain_squares / self.sweeps - (average - average.sum() / len(average)) ** 2
        return np.abs(scatter) / max(self.sweeps - 1, 1)

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*map(operator.add, self, other))

    def minus(self, other: "Sums") -> "Sums":
        return Sums(*map(operator.sub, self, other))


class SweepMemory:
    """`recent` sums the last `sweeps` sweeps, or all of them in constant memory."""

    def __init__(self, sweeps: int | None, least_held: int) -> None:
        self._sweeps = sweeps
        self._held: deque[Sums] = deque(maxlen=max(sweeps or 0, least_held) + 1)
        self.recent: Sums | None = None
        self.for_baseline: Sums | None = None
        self._gathering = True

    def add(self, sweep: Sums) -> None:
        self._held.append(sweep)
        self.recent = self.recent.plus(sweep) if self.recent else sweep
        if self._sweeps and self.recent.sweeps > self._sweeps:
            oldest = self._held[-self._sweeps - 1]
            # Taking away a sweep that outweighs all the others would leave only rounding.
            is_light = oldest.weight < self.recent.weight / 2
            self.recent = self.recent.minus(oldest) if is_light else self.last(self._sweeps)
        if self._gathering:
            self.for_baseline = self.for_baseline.plus(sweep) if self.for_baseline else sweep

    def last(self, sweeps: int) -> Sums:
        return reduce(Sums.plus, list(self._held)[-sweeps:])

    def keep_last(self, sweeps: int) -> None:
        """Sum a sliding estimate anew, from no more than these sweeps."""
        if self._sweeps and self.recent:
            self.recent = self.last(min(sweeps, self.recent.sweeps))

    def replace(self, sweeps: list[Sums]) -> None:
        """Put all the sweeps in again, weighed anew."""
        gathered = self.for_baseline.sweeps if self.for_baseline else 0
        self._held.clear()
        self._held.extend(sweeps)
        self.recent = self.recent and self.last(self.recent.sweeps)
        self.for_baseline = self.last(gathered) if gathered else None

    def gather_baseline(self, gathering: bool) -> None:
        self._gathering, self.for_baseline = gathering, None
