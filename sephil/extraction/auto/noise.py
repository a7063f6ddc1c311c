"""A running multichannel autoregressive model of the noise, and the filter that whitens it.

Whitening all leads together is the canceller: whatever the references and the recent past
predict of the primary is gone from what it leaves.
"""

from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.linalg.lapack import dtrtri

from sephil.core.records import Bools, Floats
from sephil.extraction.auto.front import Epoch

ORDER_MS = 9.0
MEMORY_EPOCHS = 100
HELD_EPOCHS = 16
PAST_EPOCHS = 64
RETURN_EPOCHS = 8  # for which a reference must be sound before it is taken back
WILD = 100.0  # a reference this much noisier than it was, alone, has come loose
MOST_REFERENCES = 6
RESELECT_EPOCHS = 256
RIDGE = 1e-6


class Whitener(NamedTuple):
    columns: list[int]  # the primary, then the references in use
    taps: Floats  # (row, output, lag, input); the last row serves all later ones

    def data(self, samples: Floats) -> Floats:
        """(rows, all channels, sweeps) to (rows * outputs, sweeps)."""
        leads = np.ascontiguousarray(samples[:, self.columns])
        return _whiten(self.taps, leads).reshape(-1, samples.shape[2])

    def waves(self, waves: Floats, pattern: Floats) -> Floats:
        """(rows, waves), spread over the leads as `pattern` says, to (rows * outputs, waves)."""
        taps = np.ascontiguousarray((self.taps @ pattern)[..., None])
        return _whiten(taps, np.ascontiguousarray(waves)[:, None]).reshape(-1, waves.shape[1])


class NoiseModel:
    def __init__(self, rate_hz: float, primary: int, references: list[int]) -> None:
        self._primary, self._references = primary, references
        self._lags = max(2, round(ORDER_MS * rate_hz / 1e3)) + 1
        self._held: deque[tuple[Epoch, Floats]] = deque(maxlen=HELD_EPOCHS)
        self._past: deque[tuple[Bools, Floats]] = deque(maxlen=PAST_EPOCHS)
        self._sound_for = dict.fromkeys(references, 0)
        self._usual_power = np.zeros(0)
        self._sound: list[int] = []
        self._seen = 0
        self.columns = [primary]
        self.restart(HELD_EPOCHS)

    def observe(self, epoch: Epoch, noise: Floats) -> None:
        """Learn from an epoch; `noise` is its samples without the expected response."""
        if self._seen % 4 == 0:
            self._usual_power = np.median(
                [each.power for each, _ in self._held] or [epoch.power], 0
            )
        self._held.append((epoch, noise))
        self._past.append((epoch.usable, noise))
        self._seen += 1
        usual, primary = self._usual_power, self._primary
        primary_rise = max(epoch.power[primary] / (usual[primary] or 1), 1)
        for c in self._references:
            sound = epoch.usable[c] and 0 < epoch.power[c] < WILD * primary_rise * usual[c]
            self._sound_for[c] = self._sound_for[c] + 1 if sound else 0
        sound = [
            c for c in self._references if self._sound_for[c] >= min(RETURN_EPOCHS, self._seen)
        ]
        reselect = self._seen % RESELECT_EPOCHS == HELD_EPOCHS
        if sound != self._sound or reselect:
            self._sound = sound
            if self._use([primary, *self._most_useful(sound)]):
                return
        self._add(epoch, noise)

    def past(self) -> Floats:
        """(rows, channels, epochs) of the latest noise in which the leads in use were sound."""
        sound = [noise for usable, noise in self._past if usable[self.columns].all()]
        return np.stack(sound or [self._past[-1][1]], axis=2)

    def restart(self, epochs: int) -> None:
        """Forget all but the last epochs."""
        size = self._lags * len(self.columns)
        self._products, self._weight, self._rows = np.zeros((size, size)), 0.0, 0.0
        self._levels: deque[float] = deque(maxlen=HELD_EPOCHS)
        for epoch, noise in list(self._held)[-epochs:]:
            self._add(epoch, noise)

    def whitener(self) -> Whitener | None:
        width = len(self.columns)
        lags = min(self._lags, int(self._rows / (8 * width)))
        if lags < 1:
            return None
        size = lags * width
        covariance = self._products[-size:, -size:] / self._weight
        covariance *= (self._rows + size) / (self._rows - size)  # a fit flatters its own data
        floor = RIDGE * np.tile(self._held[-1][0].power[self.columns], lags)
        covariance[np.diag_indices(size)] += RIDGE * covariance.diagonal() + floor
        inverse, _ = dtrtri(np.linalg.cholesky(covariance), lower=True)
        return Whitener(
            self.columns, np.ascontiguousarray(inverse).reshape(lags, width, lags, width)
        )

    def _use(self, columns: list[int]) -> bool:
        """Change to these leads. True if that took in the newest epoch."""
        previous, self.columns = self.columns, columns
        if set(columns) <= set(previous):
            kept = np.tile(np.isin(previous, columns), self._lags)
            self._products = self._products[np.ix_(kept, kept)]
            return False
        self.restart(min(self._sound_for[c] for c in columns[1:]))
        return True

    def _most_useful(self, sound: list[int]) -> list[int]:
        """Greedily, those that explain most of the primary's steps."""
        if len(sound) <= MOST_REFERENCES:
            return sound
        recent = [noise for _, noise in self._held][-RETURN_EPOCHS:]
        steps = np.diff(recent, axis=1)[:, :, [self._primary, *sound]]
        steps /= steps[:, :, :1].std(axis=1, keepdims=True) + 1e-300
        left = np.cov(steps.reshape(-1, len(sound) + 1).T)
        floor, chosen = RIDGE * left.diagonal() + 1e-300, set()
        for _ in range(MOST_REFERENCES):
            best = 1 + int(np.argmax((left[0] ** 2 / (left.diagonal() + floor))[1:]))
            chosen.add(sound[best - 1])
            left = left - np.outer(left[best], left[best]) / (left[best, best] + floor[best])
        return [c for c in sound if c in chosen]

    def _add(self, epoch: Epoch, noise: Floats) -> None:
        lagged = _lagged(np.ascontiguousarray(noise[:, self.columns]), epoch.quiet, self._lags)
        level = float(epoch.power[self._primary])
        if not len(lagged) or not level > 0:
            return
        # Each epoch counts in inverse to its power, so that a burst cannot take over the model.
        self._levels.append(level)
        weight, keep = 1 / max(level, median(self._levels)), 1 - 1 / MEMORY_EPOCHS
        self._products *= keep
        self._products += weight * (lagged.T @ lagged)
        self._weight = keep * self._weight + weight * len(lagged)
        self._rows = keep * self._rows + len(lagged)


@njit(cache=True, nogil=True)
def _lagged(samples: Floats, quiet: Bools, lags: int) -> Floats:
    """A row for each run of `lags` quiet samples, oldest first."""
    width, flat = samples.shape[1], samples.ravel()
    out = np.empty((len(samples), lags * width))
    rows, run = 0, 0
    for n in range(len(samples)):
        run = run + 1 if quiet[n] else 0
        if run >= lags:
            row, part = out[rows], flat[(n + 1 - lags) * width :]
            for k in range(lags * width):
                row[k] = part[k]
            rows += 1
    return out[:rows]


@njit(cache=True, nogil=True, fastmath=True)
def _whiten(taps: Floats, x: Floats) -> Floats:
    lags, outputs, _, inputs = taps.shape
    rows, _, waves = x.shape
    out = np.zeros((rows, outputs, waves))
    flat_taps, flat = taps.reshape(lags, outputs, lags * inputs), x.reshape(rows * inputs, waves)
    for row in range(rows):
        last = min(row, lags - 1)
        part = flat[(row - last) * inputs : (row + 1) * inputs]
        for c in range(outputs):
            weights, target = flat_taps[last, c], out[row, c]
            if waves == 1:
                total, column = 0.0, part.reshape(-1)
                for k in range(len(column)):
                    total += weights[k] * column[k]
                target[0] = total
                continue
            for k in range(len(part)):
                weight, source = weights[k], part[k]
                for wave in range(waves):
                    target[wave] += weight * source[wave]
    return out
