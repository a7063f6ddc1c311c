"""Directions of a whitened sweep that deserve less trust than the whitening gives them."""

from typing import NamedTuple

import numpy as np

from sephil.core.kernel import fast_kernel
from sephil.core.records import Floats
from sephil.extraction.auto.autoregression import Whitener
from sephil.extraction.auto.mains import lines_in
from sephil.extraction.auto.preparation import Epoch

TAIL_VARIATION = 0.1  # of the tail's size from sweep to sweep
LINE_VARIATION = 0.5  # of the size of a locked mains line
NEGLIGIBLE = 0.05  # standard deviations of the noise
SLOW_HZ = 25.0
MOST_SLOW = 16
PRIOR_SWEEPS = 6  # the weight of "the whitening is right" against the rhythms observed
CARRIED = 0.75  # the weight of what a rhythm carries over from the sweep before


class Damping(NamedTuple):
    directions: Floats  # orthonormal rows
    removed: Floats  # the share of each

    def __call__(self, values: Floats) -> Floats:
        return values - self.directions.T @ (self.removed * (self.directions @ values).T).T


@fast_kernel
def damp(values: Floats, directions: Floats, removed: Floats) -> None:
    """The same, in place and for one sweep."""
    for at in range(len(removed)):
        direction, along = directions[at], 0.0
        for n in range(len(values)):
            along += direction[n] * values[n]
        for n in range(len(values)):
            values[n] -= removed[at] * along * direction[n]


def damping_of(shapes: Floats) -> Damping:
    """For further noise of these whitened shapes, each one standard deviation in size."""
    variances, axes = np.linalg.eigh(shapes.T @ shapes)
    kept = variances > max(NEGLIGIBLE**2, 1e-13 * variances.max(initial=0))
    directions = (axes[:, kept] / np.sqrt(variances[kept])).T @ shapes.T
    return Damping(directions, 1 - 1 / np.sqrt(1 + variances[kept]))


def leftovers(whitener: Whitener, time_ms: Floats, rows: slice, epoch: Epoch) -> Damping:
    """What the preparation leaves in a sweep: of the tails, the zero levels and locked mains."""
    leads, waves = np.eye(len(whitener.columns)), list[Floats]()
    for column, lead in zip(whitener.columns, leads):
        tail = TAIL_VARIATION * epoch.tails.samples[rows, column]
        level = np.full(len(tail), epoch.level_error[column])
        if tail.any() or level.any() or not waves:
            waves.append(whitener.waves(np.column_stack([tail, level]), lead))
    for hz, size_uv in lines_in(epoch.locked_lines, whitener.columns[0]).items():
        angles = 2 * np.pi * hz * time_ms[:, None] / 1e3 + (0, np.pi / 2)
        waves.append(whitener.waves(LINE_VARIATION * size_uv * np.cos(angles), leads[0]))
    return damping_of(np.hstack(waves))


def slow_waves(time_ms: Floats) -> Floats:
    count = min(2 + int(2 * SLOW_HZ * np.ptp(time_ms) / 1e3), MOST_SLOW, len(time_ms) // 2)
    return np.cos(np.pi * np.outer(np.linspace(0, 1, len(time_ms)), np.arange(count)))


def rhythms(slow: Floats, noise: Floats) -> Damping:
    """A few milliseconds of memory miss slow rhythms such as alpha, so their size is measured.

    `slow` is the whitened `slow_waves`; `noise` is (values, sweeps), whitened and in order.
    """
    directions = np.linalg.qr(slow)[0]
    sweeps, count = noise.shape[1], slow.shape[1]
    if sweeps < 3:
        return Damping(np.zeros((0, len(slow))), np.zeros(0))
    noise = noise - noise.mean(axis=1, keepdims=True)
    seen = directions.T @ noise / np.sqrt(np.maximum(np.mean(noise**2, axis=0), 1))
    # A rhythm near a multiple of the stimulus rate carries over from sweep to sweep.
    carried = seen[:, 1:] @ seen[:, :-1].T
    covariance = seen @ seen.T + CARRIED * (carried + carried.T) + PRIOR_SWEEPS * np.eye(count)
    variances, axes = np.linalg.eigh(covariance / (sweeps + PRIOR_SWEEPS))
    variances = np.maximum(variances - np.sqrt(count / sweeps), 1)  # less what chance would add
    louder = variances > 1
    return Damping(axes[:, louder].T @ directions.T, 1 - variances[louder] ** -0.5)
