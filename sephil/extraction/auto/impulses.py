"""Replace impulses at the full rate, before any filter can smear them."""

import numpy as np

from sephil.core.records import Floats
from sephil.sync.kernel import fast_inner_kernel, fast_kernel

THRESHOLD = 3.5  # standard deviations of the fast part of the signal
HALF_WIDTH_MS = 0.8
REPEATED = 0.4  # of a peak; if the last sweep had this much of it, it is no impulse
MEMORY_SWEEPS = 8  # of the fast part that is usual at each latency


class ImpulseFilter:
    """Replaces samples far from their neighbours, unless earlier sweeps had the same peak.

    The last sweep alone protects a large new peak. It is too noisy to protect the tip of a small
    one such as N9, which a running mean does.
    """

    def __init__(self, rate_hz: float, leads: int, length: int) -> None:
        self._half = max(1, round(HALF_WIDTH_MS * rate_hz / 1e3))
        self._previous = np.zeros((leads, length))
        self._usual = np.zeros((leads, length))

    def clean(self, sweeps: Floats) -> Floats:
        """From (sweeps, samples, leads) to (sweeps, leads, samples) without the impulses."""
        return _replace(sweeps, self._previous, self._usual, self._half)


@fast_kernel
def _replace(sweeps: Floats, previous: Floats, means: Floats, half: int) -> Floats:
    leads, length = previous.shape
    out = np.empty((len(sweeps), leads, length))
    size = np.empty(length)
    for sweep, lead in np.ndindex(len(sweeps), leads):
        x = out[sweep, lead]
        before = previous[lead]
        usual = means[lead]
        for n in range(length):
            x[n] = sweeps[sweep, n, lead]
        smooth = _running_mean(_running_median(x, half), (half + 1) // 2)
        for n in range(length):
            size[n] = abs(x[n] - smooth[n])
        limit = THRESHOLD * _trimmed_scale(size)
        for n in range(length):
            deviation = x[n] - smooth[n]
            usual[n] = min(max(usual[n], -limit), limit)  # or a burst's values would linger
            stands_out = (size[n] > limit) & (abs(deviation - usual[n]) > limit)
            is_impulse = stands_out & (deviation * before[n] <= REPEATED * deviation**2)
            before[n] = deviation
            x[n] = smooth[n] + usual[n] if is_impulse else x[n]
            usual[n] += (x[n] - smooth[n] - usual[n]) / MEMORY_SWEEPS
    return out


@fast_inner_kernel
def _trimmed_scale(size: Floats) -> float:
    """A standard deviation from the sizes that are not outliers themselves."""
    mean = 1e300
    for _ in range(4):
        total = 0.0
        most = 3 * mean
        for n in range(len(size)):
            total += size[n] if size[n] < most else most
        mean = total / len(size)
    return 1.27 * mean


@fast_inner_kernel
def _running_median(x: Floats, half: int) -> Floats:
    """Tukey's medians of three at growing strides: nearly a median, and without a branch."""
    stride = 1
    reached = 0
    while reached < half:
        stride = min(stride, half - reached, len(x) // 3)
        left = x[: -2 * stride]
        middle = x[stride:-stride]
        right = x[2 * stride :]
        out = x.copy()
        inner = out[stride:-stride]
        for n in range(len(inner)):
            a = left[n]
            b = middle[n]
            c = right[n]
            low = a if a < b else b
            high = b if a < b else a
            capped = high if high < c else c
            inner[n] = low if low > capped else capped
        x = out
        reached = reached + stride
        stride = 3 * stride
    return x


@fast_inner_kernel
def _running_mean(x: Floats, reach: int) -> Floats:
    out = x.copy()
    inner = out[reach:-reach]
    inner[:] = 0
    for k in range(2 * reach + 1):
        part = x[k:]
        for n in range(len(inner)):
            inner[n] += part[n] * (1 / (2 * reach + 1))
    return out
