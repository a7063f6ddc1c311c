"""A running multichannel autoregressive model of the noise, and the filter that whitens it.

Whitening all leads together is the canceller: whatever the references and the recent past
predict of the primary is gone from what it leaves.
"""

from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk

from sephil.core.records import Floats
from sephil.extraction.auto.autoregression import RIDGE, Whitener, lagged_rows, whitener_of
from sephil.extraction.auto.preparation import Epoch

LAGS = 12  # 9 ms at the cortical working rate
MEMORY_EPOCHS = 100
AMPLE_ROWS = 8000
HELD_EPOCHS = 16
PAST_EPOCHS = 64
RETURN_EPOCHS = 8  # for which a reference must be sound before it is taken back
WILD = 100.0  # a reference this much noisier than it was, alone, has come loose
MOST_REFERENCES = 6
RESELECT_EPOCHS = 256
CHANGE_EPOCHS = 12  # for which the noise must be louder or quieter than the model says
STOP_BAND = 0.005  # of the power of the steps between samples
LOUDER, QUIETER = 4.0, 0.2


class Observed(NamedTuple):
    """Both arrays are shared, between traces and between sweeps, so holding many costs little."""

    epoch: Epoch
    samples: Floats
    response: Floats  # that is expected in the samples

    def noise(self, columns: list[int]) -> Floats:
        return self.samples.take(columns, axis=1) - self.response.take(columns, axis=1)


class NoiseModel:
    def __init__(self, primary: int, references: list[int]) -> None:
        self._primary, self._references = primary, references
        self._held: deque[Observed] = deque(maxlen=PAST_EPOCHS)
        self._sound_for = dict.fromkeys(references, 0)
        self._usual_power: list[float] = []
        self._sound: list[int] = []
        self._powers: deque[float] = deque(maxlen=CHANGE_EPOCHS)
        self._seen = 0
        self.columns = [primary]
        self.restart(HELD_EPOCHS)

    def observe(self, observed: Observed) -> None:
        activity = observed.epoch.activity
        power, usable = activity.power.tolist(), activity.usable.tolist()
        if self._seen % (4 if self._seen < HELD_EPOCHS else HELD_EPOCHS) == 0:
            powers = [each.epoch.activity.power for each in self._last(HELD_EPOCHS) or [observed]]
            self._usual_power = np.sort(powers, axis=0)[len(powers) // 2].tolist()
        self._held.append(observed)
        self._seen += 1
        usual, primary = self._usual_power, self._primary
        primary_rise = max(power[primary] / (usual[primary] or 1), 1)
        for c in self._references:
            is_sound = usable[c] and 0 < power[c] < WILD * primary_rise * usual[c]
            self._sound_for[c] = self._sound_for[c] + 1 if is_sound else 0
        sound = [
            c for c in self._references if self._sound_for[c] >= min(RETURN_EPOCHS, self._seen)
        ]
        reselect = self._seen % RESELECT_EPOCHS == HELD_EPOCHS
        if sound != self._sound or reselect:
            self._sound = sound
            if self._use([primary, *self._most_useful(sound)]):
                return
        if self._rows < AMPLE_ROWS:
            self._add(observed)
        elif self._seen % 2:  # every other epoch will do
            self._add(observed, 2)

    @property
    def clear_rows(self) -> list[int]:
        """For the latest epochs, the rows before the next stimulus."""
        return [each.epoch.clear for each in self._last(5)]

    def past(self) -> Floats:
        """(rows, leads in use, epochs) of the latest noise in which those leads were sound."""
        columns = self.columns
        sound = [each for each in self._held if each.epoch.activity.usable[columns].all()]
        return np.stack([each.noise(columns) for each in sound or self._last(1)], axis=2)

    def restart(self, epochs: int) -> None:
        """Forget all but the last epochs."""
        size = LAGS * len(self.columns)
        self._products, self._weight, self._rows = np.zeros((size, size)), 0.0, 0.0
        self._levels: deque[float] = deque(maxlen=HELD_EPOCHS)
        for observed in self._last(min(epochs, HELD_EPOCHS)):
            self._add(observed)

    def whitener(self) -> Whitener | None:
        width = len(self.columns)
        lags = min(LAGS, int(self._rows / (8 * width)))
        if lags < 1:
            return None
        size = lags * width
        covariance = self._products[-size:, -size:] / self._weight
        covariance *= (self._rows + size) / (self._rows - size)  # a fit flatters its own data
        floor = RIDGE * np.tile(self._held[-1].epoch.activity.power[self.columns], lags)
        if self._held[-1].epoch.tails.area.any():
            # Above a steep filter's corner there is no noise, and any trace of tail would rule.
            now, before = np.arange(size - width, size), np.arange(size - 2 * width, size - width)
            steps = 2 * (covariance[now, now] - covariance[now, before]) if lags > 1 else 0 * now
            floor += STOP_BAND * np.tile(np.abs(steps), lags)
        return whitener_of(covariance, self.columns, floor)

    def is_outgrown(self, power: float) -> bool:
        """Take in a sweep's whitened power, and start afresh if the noise has changed for good."""
        self._powers.append(power)
        steady = min(self._powers) <= LOUDER and max(self._powers) >= QUIETER
        if steady or len(self._powers) < CHANGE_EPOCHS:
            return False
        self.restart(CHANGE_EPOCHS - 2)
        self._powers.clear()
        return True

    def _use(self, columns: list[int]) -> bool:
        """Change to these leads. True if that took in the newest epoch."""
        previous, self.columns = self.columns, columns
        if set(columns) <= set(previous):
            kept = np.tile(np.isin(previous, columns), LAGS)
            self._products = np.ascontiguousarray(self._products[np.ix_(kept, kept)])
            return False
        self.restart(min(self._sound_for[c] for c in columns[1:]))
        return True

    def _most_useful(self, sound: list[int]) -> list[int]:
        """Greedily, those that explain most of the primary's steps."""
        if len(sound) <= MOST_REFERENCES:
            return sound
        recent = [each.noise([self._primary, *sound]) for each in self._last(RETURN_EPOCHS)]
        steps = np.diff(recent, axis=1)
        steps /= steps[:, :, :1].std(axis=1, keepdims=True) + 1e-300
        left = np.cov(steps.reshape(-1, len(sound) + 1).T)
        floor, chosen = RIDGE * left.diagonal() + 1e-300, set()
        for _ in range(MOST_REFERENCES):
            best = 1 + int(np.argmax((left[0] ** 2 / (left.diagonal() + floor))[1:]))
            chosen.add(sound[best - 1])
            left = left - np.outer(left[best], left[best]) / (left[best, best] + floor[best])
        return [c for c in sound if c in chosen]

    def _last(self, epochs: int) -> list[Observed]:
        return list(self._held)[-epochs:]

    def _add(self, observed: Observed, epochs: int = 1) -> None:
        level = float(observed.epoch.activity.power[self._primary])
        lagged = lagged_rows(observed.noise(self.columns), observed.epoch.quiet, LAGS)
        if not len(lagged) or not level > 0:
            return
        # Each epoch counts in inverse to its power, so that a burst cannot take over the model.
        self._levels.append(level)
        weight, keep = 1 / max(level, median(self._levels)), 1 - epochs / MEMORY_EPOCHS
        # Only the lower triangle is kept up, which is all that a Cholesky factor needs.
        dsyrk(weight, lagged.T, keep, self._products.T, overwrite_c=True)
        self._weight = keep * self._weight + weight * len(lagged)
        self._rows = keep * self._rows + len(lagged)
