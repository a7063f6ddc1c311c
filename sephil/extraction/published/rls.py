"""Recursive least squares, and its M-estimate form (Zou, Hu and Zhang, tables 1 and 2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from sephil.core.errors import require_range
from sephil.core.records import Bools, Floats
from sephil.extraction.published.taps import Canceller

MOST_WINDUP = 1e9  # a diagonal of P times the input's power; ordinary input stays far below
UNROLLED = 40  # up to this many weights, the kernel is compiled for the exact size


@dataclass(frozen=True)
class Rls:
    taps: int = 10
    forgetting: float = 0.99
    delta: float = 0.01  # P starts as I / delta

    def build(self, references: int, rate_hz: float) -> Canceller:
        return Recursive(references, self)


@dataclass(frozen=True)
class Rlm(Rls):
    """RLS that skips, and bridges, errors beyond `threshold` robust standard deviations."""

    threshold: float = 2.24
    median_window: int = 7
    scale_forgetting: float = 0.9

    def __post_init__(self) -> None:
        require_range("threshold", self.threshold, 0.5, 1000)
        require_range("median_window", self.median_window, 2, 63)
        require_range("scale_forgetting", self.scale_forgetting, 0, 0.99999)


class Recursive(Canceller):
    def __init__(self, references: int, settings: Rls) -> None:
        super().__init__(references, settings.taps)
        require_range("forgetting", settings.forgetting, 0.8, 1)
        require_range("delta", settings.delta, 1e-30, 1e30)
        size = len(self.weights)
        self._inverse = np.eye(size).ravel() / settings.delta
        self._tuning = np.array([settings.forgetting, settings.delta, 0, 0], float)
        self._squares = np.zeros(0)
        if isinstance(settings, Rlm):
            self._tuning[2:] = settings.threshold, settings.scale_forgetting
            self._squares = np.zeros(settings.median_window)
        self._state = np.zeros(4)
        # A tuple's length is part of its type, which makes it a constant to the compiler.
        self._unrolled = (0,) * (size + 1 if size <= UNROLLED else 1)
        self._window = (0,) * (len(self._squares) + 1)

    def _filter(self, primary: Floats, line: Floats, adapt: Bools, onsets: Sequence[int]) -> Floats:
        return _recurse(
            primary, line, adapt, self.references, self.weights, self._inverse, self._squares,
            self._state, self._tuning, self._unrolled, self._window,
        )  # fmt: skip


# With "reassoc", the compiler moves the division into the inner loop and halves the speed.
@njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def _recurse(
    primary: Floats,
    line: Floats,
    adapt: Bools,
    stride: int,
    weights: Floats,
    inverse: Floats,
    squares: Floats,
    state: Floats,
    tuning: Floats,
    unrolled: tuple[int, ...],
    window: tuple[int, ...],
) -> Floats:
    size = len(unrolled) - 1 if len(unrolled) > 1 else len(weights)
    width = len(window) - 1
    forgetting, delta, threshold, scale_forgetting = tuning[0], tuning[1], tuning[2], tuning[3]
    variance, held, power, count = state[0], state[1], state[2], int(state[3])
    correction = 1.483 * (1 + 5 / (width - 1))
    growth = 1 / forgetting
    # Local copies, which the compiler knows not to overlap.
    out, gain, r, w = np.empty(len(primary)), np.empty(size), np.empty(size), np.empty(size)
    p, recent = np.empty(size * size), np.empty(width)
    w[:], p[:], recent[:] = weights, inverse, squares
    for n in range(len(primary)):
        error, first = primary[n], np.uint64(n * stride)
        for i in range(size):
            r[i] = line[first + np.uint64(i)]
            error -= w[i] * r[i]
        out[n] = error
        if not adapt[n]:
            continue
        count += 1
        trusted = True
        if width:
            for i in range(width - 1):
                recent[i] = recent[i + 1]
            recent[width - 1] = error * error
            middle = correction * _median(recent, width)
            variance = scale_forgetting * variance + (1 - scale_forgetting) * middle
            trusted = error * error < threshold**2 * variance or count < width
            held = out[n] = error if trusted else held
        if trusted:
            _multiply(p, r, gain, size)
            denominator = forgetting
            for i in range(size):
                denominator += r[i] * gain[i]
            if 0.5 * forgetting < denominator < 1e300:
                step = error / denominator
                for i in range(size):
                    w[i] += gain[i] * step
                _downdate(p, gain, growth, growth / denominator, size)
            else:  # rounding has cost P its positiveness
                p[:] = 0
                p[:: size + 1] = 1 / delta
        else:
            for i in range(size * size):
                p[i] *= growth
        if count % 16 == 0 and size:
            power = max(0.999 * power, _largest_square(r, size)) if r.any() else power
            _limit_windup(p, size, MOST_WINDUP / power if power > 0 else 1 / delta)
    weights[:], inverse[:], squares[:] = w, p, recent
    state[0], state[1], state[2], state[3] = variance, held, power, count
    return out


@njit(cache=True, nogil=True, inline="always")
def _multiply(p: Floats, r: Floats, gain: Floats, size: int) -> None:
    """Only P's lower triangle is kept: half the work, and RLS diverges once P is asymmetric."""
    for i in range(size):
        total, own = p[i * size + i] * r[i], r[i]
        for j in range(size):
            if j < i:
                total += p[i * size + j] * r[j]
                gain[j] += p[i * size + j] * own
        gain[i] = total


@njit(cache=True, nogil=True, inline="always")
def _downdate(p: Floats, gain: Floats, growth: float, share: float, size: int) -> None:
    for i in range(size):
        own = share * gain[i]
        for j in range(size):
            if j <= i:
                p[i * size + j] = growth * p[i * size + j] - own * gain[j]


@njit(cache=True, nogil=True, inline="always")
def _median(values: Floats, width: int) -> float:
    """By counting, which needs no branch that noise would make unpredictable."""
    low, high = np.inf, np.inf
    for i in range(width):
        rank = 0
        for j in range(width):
            rank += values[j] <= values[i]
        low = min(low, values[i] if rank > (width - 1) // 2 else np.inf)
        high = min(high, values[i] if rank > width // 2 else np.inf)
    return (low + high) / 2


@njit(cache=True, nogil=True, inline="always")
def _largest_square(values: Floats, size: int) -> float:
    largest = 0.0
    for i in range(size):
        largest = max(largest, values[i] * values[i])
    return largest


@njit(cache=True, nogil=True, inline="always")
def _limit_windup(p: Floats, size: int, most: float) -> None:
    """Where the input gives no information, as when it is flat, P grows without bound."""
    for i in range(size):
        if p[i * size + i] > most:
            scale = np.sqrt(most / p[i * size + i])
            for j in range(size):
                p[i * size + j] *= scale
                p[j * size + i] *= scale
