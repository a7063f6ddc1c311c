"""Slow rhythms such as alpha, which outlast the memory of the noise model."""

import numpy as np

from sephil.core.records import Floats
from sephil.extraction.auto.damping import Damping

SLOW_HZ = 25.0
MOST_SLOW = 16
PRIOR_SWEEPS = 6  # the weight of "the whitening is right" against the rhythms observed
CARRIED = 0.75  # the weight of what a rhythm carries over from the sweep before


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
