"""The sums over sweeps from which an estimate follows. They do not depend on the sweeps' order.

They are packed into one row of numbers, so that adding a sweep is one addition.
"""

from collections import deque
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats
from sephil.extraction.auto.model import LAGS, Model
from sephil.extraction.auto.preparation import HELD_EPOCHS
from sephil.extraction.auto.variation import STEP_ROWS, steps

PART_SWEEPS, MOST_PARTS = 4, 48  # a baseline's sweeps are summed in parts too, to show their course


class Sums(NamedTuple):
    """w is a sweep's weight; the series are the references' mixture and the primary."""

    sweeps: int
    weight: float  # w
    weight_squares: float  # w²
    runs: float  # of quiet rows
    run_weight: float  # w² for each of them
    after_quiet: float  # 1 if no other stimulus came in the rows before this one
    series: Floats  # w times (rows, 2)
    step_squares: Floats  # w times the squared `steps` of the primary's modelled rows
    products: Floats  # w² times the noise's lagged products
    features: Floats  # w² times `Model.features` of the series: (features, 2)
    feature_squares: Floats  # w² times their squares
    slow_products: Floats  # w² times the outer product of the slow ones
    plain: Floats  # the primary's window, unweighted
    plain_squares: Floats  # the squares of that, from its own mean
    fast_squares: Floats  # and those of its part in `Model.fast_band`
    mains: Floats  # what was taken out of the primary's rows
    variation: Floats  # the canceller's, in those rows
    in_step: Floats  # 1 for each line of mains that kept step with the stimuli
    hum: Floats  # the squares of `History.phasors`: (2 * lines, 2)

    @property
    def effective(self) -> float:
        """A mean of n sweeps has their noise over n; weights make that number smaller."""
        return self.weight**2 / self.weight_squares

    @property
    def sweep_rms(self) -> float:
        return float(np.sqrt(np.abs(self.plain_squares).mean() / self.sweeps))

    @property
    def variance_of_average(self) -> Floats:
        """By the sweeps' own scatter, each from its own mean."""
        average = self.plain / self.sweeps
        scatter = self.plain_squares / self.sweeps - (average - average.sum() / len(average)) ** 2
        return np.abs(scatter) / max(self.sweeps - 1, 1)

    def variance_in_fast_band(self, model: Model) -> Floats:
        scatter = self.fast_squares / self.sweeps - model.fast_band(self.plain / self.sweeps) ** 2
        return np.abs(scatter) / max(self.sweeps - 1, 1)

    def slow_scatter(self, model: Model) -> Floats:
        """`slow_products`, from the mean of these sweeps."""
        mean = (model.features[: model.slow] @ self.series).ravel() / self.weight
        cross = np.outer(self.features[: model.slow], mean)
        return self.slow_products - cross - cross.T + self.weight_squares * np.outer(mean, mean)

    def scatter_of_steps(self, model: Model) -> Floats:
        mean = steps(self.series[model.grid.rows, 1]) / self.weight
        return np.abs(self.step_squares / self.weight - mean**2)


def pack(**fields: Floats) -> Floats:
    """(sweeps, numbers), from every field of `Sums` with sweeps as its first axis."""
    return np.concatenate([fields[n].reshape(len(fields[n]), -1) for n in Sums._fields], axis=1)


def weighted_series(model: Model, packed: Floats) -> tuple[Floats, Floats]:
    """Of packed sweeps: each one's weight, and its series as (sweeps, rows, 2)."""
    weight = packed[:, Sums._fields.index("weight")]
    first = Sums._fields.index("series")
    series = packed[:, first : first + 2 * len(model.grid.time_ms)] / weight[:, None]
    return weight, series.reshape(len(packed), -1, 2)


def unpack(model: Model, packed: Floats) -> Sums:
    sweeps, *others = packed.view(_layout(model)).item()
    return Sums(round(sweeps), *others)


@lru_cache(maxsize=32)
def _layout(model: Model) -> np.dtype:
    grid = model.grid
    lines = len(model.lines.hz)
    features = (len(model.features), 2)
    shapes = (
        (len(grid.time_ms), 2),
        (len(grid.rows_ms) - STEP_ROWS,),
        (2 * LAGS,) * 2,
        features,
        features,
        (2 * model.slow,) * 2,
        *[grid.window_ms.shape] * 3,
        *[grid.rows_ms.shape] * 2,
        (lines,),
        (2 * lines, 2),
    )
    return np.dtype([("", float)] * 6 + [("", float, shape) for shape in shapes])


class GatheredSweeps:
    """The sums of those that may become a baseline: of all, of the first few, of a few more."""

    def __init__(self) -> None:
        self.count = 0
        self.total = np.zeros(1)
        self._so_far: list[Floats] = []  # the total, as it was after each `_stride` of sweeps
        self._stride = PART_SWEEPS

    def add(self, sweep: Floats) -> None:
        self.count += 1
        self.total = self.total + sweep
        if self.count % self._stride == 0:
            self._so_far.append(self.total)
        if len(self._so_far) == MOST_PARTS:
            self._so_far = self._so_far[1::2]
            self._stride *= 2

    def so_far(self) -> list[Floats]:
        return [*self._so_far[: max(round(self.count / self._stride) - 1, 0)], self.total]


class SweepMemory:
    """Sums of one trace's last sweeps. An estimate rests on the `recent` ones, which are at most
    `window` or else all; and a baseline on those that are gathered for it."""

    def __init__(self, model: Model, window: int | None) -> None:
        self._model = model
        self.window = window
        self.most_held = max(window or 0, HELD_EPOCHS)
        self._held: deque[Floats] = deque(maxlen=self.most_held + 1)
        self._recent = np.zeros(1)
        self._gathered = GatheredSweeps()
        self.total = self.recent = 0

    def add(self, sweep: Floats, gathered: int = 0) -> None:
        """`gathered` is its number among the sweeps for a baseline, from 1; or 0 if it is none."""
        self._held.append(sweep.copy())
        self._recent = self._recent + sweep
        self.recent += 1
        self.total += 1
        if self.window and self.recent > self.window:
            oldest = self._held[-self.recent]
            self.recent = self.window
            # Taking away a sweep that outweighs all the others would leave only rounding.
            is_light = oldest[1] < self._recent[1] / 2
            self._recent = self._recent - oldest if is_light else self._last(self.recent)
        if gathered <= 1 and self._gathered.count:
            self._gathered = GatheredSweeps()
        if gathered:
            self._gathered.add(sweep)

    def add_all(self, sweeps: Floats) -> None:
        """Where the estimate is of all the sweeps, only their total is kept."""
        if self.window:
            for sweep in sweeps:
                self.add(sweep)
        else:
            self._recent = self._recent + sweeps.sum(axis=0)
            self.total = self.recent = self.total + len(sweeps)

    def gathered_so_far(self) -> list[Sums]:
        return [unpack(self._model, packed) for packed in self._gathered.so_far()]

    def sums(self, sweeps: int) -> Sums:
        """Of the last so many: the recent ones, those gathered, or at most `most_held`."""
        known = {self._gathered.count: self._gathered.total, self.recent: self._recent}
        return unpack(self._model, known[sweeps] if sweeps in known else self._last(sweeps))

    def keep_last(self, sweeps: int) -> None:
        """Sum a sliding estimate anew, from no more than these sweeps."""
        if self.window and self.recent:
            self.recent = min(sweeps, self.recent)
            self._recent = self._last(self.recent)

    def replace(self, sweeps: Floats) -> None:
        """Put all the sweeps in again, weighed anew."""
        self._held = deque(sweeps, self._held.maxlen)
        self._recent = self._last(self.recent)
        gathered = sweeps[len(sweeps) - self._gathered.count :]
        self._gathered = GatheredSweeps()
        for sweep in gathered:
            self._gathered.add(sweep)

    def _last(self, sweeps: int) -> Floats:
        return sum(islice(reversed(self._held), sweeps), np.zeros(1))
