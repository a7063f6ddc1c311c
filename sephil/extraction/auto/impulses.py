"""Replace impulses at the full rate, before any filter can smear them."""

import numpy as np
from numba import njit

from sephil.core.records import Floats

THRESHOLD = 3.5  # standard deviations of the fast part of the signal
HALF_WIDTH_MS = 0.8


class ImpulseFilter:
    """Replaces samples far from their neighbours, unless the last sweep had the same peak."""

    def __init__(self, rate_hz: float, shape: tuple[int, int]) -> None:
        self._half = max(1, round(HALF_WIDTH_MS * rate_hz / 1e3))
        self._previous = np.zeros(shape[::-1])

    def clean(self, samples: Floats) -> Floats:
        """Return a copy of (samples, channels) without its impulses."""
        channels = np.array(samples.T, order="C")
        _replace(channels, self._previous, self._half, THRESHOLD)
        return channels.T


@njit(cache=True, nogil=True)
def _replace(channels: Floats, previous: Floats, half: int, threshold: float) -> None:
    length = channels.shape[1]
    middle, smooth, size = np.empty(length), np.empty(length), np.empty(length)
    for c in range(len(channels)):
        x = channels[c]
        _running_median(x, half, middle)
        for n in range(length):
            reach = min((half + 1) // 2, n, length - 1 - n)
            total = 0.0
            for k in range(n - reach, n + reach + 1):
                total += middle[k]
            smooth[n] = total / (2 * reach + 1)
            size[n] = abs(x[n] - smooth[n])
        limit = threshold * _trimmed_scale(size)
        for n in range(length):
            deviation = x[n] - smooth[n]
            repeats = deviation * previous[c, n] > 0.4 * deviation**2
            previous[c, n] = deviation
            if size[n] > limit and not repeats:
                x[n] = smooth[n]


@njit(cache=True, nogil=True)
def _trimmed_scale(size: Floats) -> float:
    """A standard deviation from the sizes that are not outliers themselves."""
    mean = size.mean()
    for _ in range(3):
        total = 0.0
        for value in size:
            total += min(value, 3 * mean)
        mean = total / len(size)
    return 1.27 * mean


@njit(cache=True, nogil=True)
def _running_median(x: Floats, half: int, out: Floats) -> None:
    last = len(x) - 1
    window = np.full(2 * half + 1, x[0])
    for n in range(-half, last + 1):
        leaving, entering = x[max(n - half - 1, 0)], x[min(n + half, last)]
        at = 0
        while at < 2 * half and window[at] != leaving:
            at += 1
        while at > 0 and window[at - 1] > entering:
            window[at] = window[at - 1]
            at -= 1
        while at < 2 * half and window[at + 1] < entering:
            window[at] = window[at + 1]
            at += 1
        window[at] = entering
        if n >= 0:
            out[n] = window[half]
