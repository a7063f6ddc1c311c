"""Directions of a whitened sweep that deserve less trust than the whitening gives them."""

from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats
from sephil.extraction.auto.front import Epoch
from sephil.extraction.auto.noise import Whitener

TAIL_MS = np.array([1.5, 4.0, 10.0, 25.0, 60.0])  # time constants that span a tail
LINE_DOUBT = 0.5
SLOW_HZ = 25.0
MOST_SLOW = 16
PRIOR_SWEEPS = 6


class Damping(NamedTuple):
    directions: Floats  # orthonormal columns
    removed: Floats  # the share of each

    def __call__(self, values: Floats) -> Floats:
        return values - self.directions @ (self.removed * (values.T @ self.directions)).T


def locked(whitener: Whitener, time_ms: Floats, artifact_uv: Floats, epoch: Epoch) -> Damping:
    """What carries over from sweep to sweep: artifact tails, a wrong zero level, some mains."""
    leads = np.eye(len(whitener.columns))
    decays = np.exp(-time_ms[:, None] / TAIL_MS) * np.minimum(1, (3 / TAIL_MS) ** 1.5)
    level = np.ones((len(time_ms), 1))
    waves = [
        whitener.waves(np.hstack([artifact_uv[c] * decays, epoch.level_error[c] * level]), lead)
        for c, lead in zip(whitener.columns, leads)
    ]
    for hz, size_uv in epoch.locked_lines.items():
        angles = 2 * np.pi * hz * time_ms[:, None] / 1e3 + (0, np.pi / 2)
        waves.append(whitener.waves(LINE_DOUBT * size_uv * np.cos(angles), leads[0]))
    directions, sizes, _ = np.linalg.svd(np.hstack(waves), full_matrices=False)
    return Damping(directions[:, sizes > 0.05], 1 - 1 / np.sqrt(1 + sizes[sizes > 0.05] ** 2))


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
        return Damping(directions, np.zeros(count))
    noise = noise - noise.mean(axis=1, keepdims=True)
    seen = directions.T @ noise / np.sqrt(np.maximum(np.mean(noise**2, axis=0), 1))
    # A rhythm near a multiple of the stimulus rate carries over from sweep to sweep.
    carried = seen[:, 1:] @ seen[:, :-1].T
    covariance = seen @ seen.T + 0.75 * (carried + carried.T) + PRIOR_SWEEPS * np.eye(count)
    variances, axes = np.linalg.eigh(covariance / (sweeps + PRIOR_SWEEPS))
    variances = np.maximum(variances - np.sqrt(count / sweeps), 1)  # less what chance would add
    return Damping(directions @ axes, 1 - variances**-0.5)
