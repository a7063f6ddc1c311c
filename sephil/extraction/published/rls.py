"""Recursive least squares, and its M-estimate form (Zou, Hu and Zhang, tables 1 and 2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sephil.core.errors import require_range
from sephil.core.records import Bools, Floats
from sephil.extraction.published.taps import AdaptiveCanceller
from sephil.extraction.published.vectors import combine, count_at_most, dot, downdate_and_multiply
from sephil.sync.kernel import kernel

MOST_WINDUP = 1e9  # a diagonal of P times the input's power; ordinary input stays far below
WINDUP_SAMPLES = 16  # how often that is checked
MOST_LANES = 32  # with up to this many weights, a row of P is one vector
RANK_LANES = (0,) * 8
VARIANCE, HELD, POWER, COUNT, GROWTH = range(5)


@dataclass(frozen=True)
class Rls:
    taps: int = 10
    forgetting: float = 0.99
    delta: float = 0.01  # P starts as I / delta

    def build(self, references: int, rate_hz: float) -> AdaptiveCanceller:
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


class Recursive(AdaptiveCanceller):
    def __init__(self, references: int, settings: Rls) -> None:
        super().__init__(references, settings.taps)
        require_range("forgetting", settings.forgetting, 0.8, 1)
        require_range("delta", settings.delta, 1e-30, 1e30)
        size = len(self.weights)
        lanes = min(-(-max(size, 1) // 8) * 8, MOST_LANES)
        padded = -(-max(size, 1) // lanes) * lanes
        self._lanes = (0,) * lanes
        # P's rows, and three more: the weights, P's next downdate, and the gain.
        self._work = _aligned_zeros((size + 3) * padded).reshape(-1, padded)
        self._work[:size, :size] = np.eye(size) / settings.delta
        self.weights = self._work[size, :size]
        self._tuning = np.array([settings.forgetting, settings.delta, 0, 0, 0], float)
        if isinstance(settings, Rlm):
            self._tuning[2:] = settings.threshold, settings.scale_forgetting, settings.median_window
        window = int(self._tuning[-1])
        self._squares = np.append(np.zeros(window), np.full(-window % len(RANK_LANES), np.inf))
        self._state = np.array([0, 0, 0, 0, 1.0])

    def _filter(self, primary: Floats, line: Floats, adapt: Bools, onsets: Sequence[int]) -> Floats:
        line = line if self.references else np.zeros(MOST_LANES)
        return _recurse(
            primary,
            line,
            adapt,
            self.references,
            self._work,
            self._squares,
            self._state,
            self._tuning,
            self._lanes,
        )


def _aligned_zeros(count: int) -> Floats:
    """A vector that straddles two cache lines takes twice as long."""
    spare = np.zeros(count + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:count]


@kernel
def _recurse(
    primary: Floats,
    line: Floats,
    adapt: Bools,
    stride: int,
    work: Floats,
    squares: Floats,
    state: Floats,
    tuning: Floats,
    lanes: tuple[int, ...],
) -> Floats:
    """Each sample's downdate of P waits for the next, so that P is gone through only once."""
    size = len(work) - 3
    padded = work.shape[1]
    p = work.ravel()
    weights = work[size]
    downdate = work[size + 1]
    gain = work[size + 2]
    forgetting, delta, threshold, scale_forgetting, width = tuning
    variance = state[VARIANCE]
    held = state[HELD]
    power = state[POWER]
    growth = state[GROWTH]
    count = int(state[COUNT])
    window = int(width)
    out = np.empty(len(primary))
    correction = 1.483 * (1 + 5 / (width - 1))
    slot = count % max(window, 1)
    for n in range(len(primary)):
        error = primary[n]
        first = n * stride
        for at in range(0, padded, len(lanes)):
            error -= dot(weights, at, line, first + at, lanes)
        out[n] = error
        if not adapt[n]:
            continue
        count = count + 1
        trusted = True
        if window:
            squares[slot] = error * error
            slot = slot + 1 if slot + 1 < window else 0
            low, high = np.inf, np.inf  # the median, by counting, which needs no branch
            for i in range(window):
                rank = 0
                square = squares[i]
                for at in range(0, len(squares), len(RANK_LANES)):
                    rank += count_at_most(squares, at, square, RANK_LANES)
                low = min(low, square if rank > (window - 1) // 2 else np.inf)
                high = min(high, square if rank > window // 2 else np.inf)
            middle = correction * (low + high) / 2
            variance = scale_forgetting * variance + (1 - scale_forgetting) * middle
            trusted = error * error < threshold**2 * variance or count < window
            held = out[n] = error if trusted else held
        denominator = forgetting
        for at in range(0, padded, len(lanes)):
            downdate_and_multiply(p, growth, downdate, line, first, gain, (size, padded, at), lanes)
            denominator += dot(gain, at, line, first + at, lanes)
        growth = 1 / forgetting
        step = 0.0
        share = 0.0
        if not 0.5 * forgetting < denominator < 1e300:  # rounding has cost P its positiveness
            _start_again(work, delta)
            growth = 1.0
        elif trusted:
            step = error / denominator
            share = np.sqrt(growth / denominator)
        for at in range(0, padded, len(lanes)):
            combine(weights, 1.0, gain, step, at, lanes)
            combine(downdate, 0.0, gain, share, at, lanes)
        if count % WINDUP_SAMPLES == 0:
            power = _limit_windup(work, line[first : first + size], power, delta)
    state[VARIANCE] = variance
    state[HELD] = held
    state[POWER] = power
    state[GROWTH] = growth
    state[COUNT] = count
    return out


@kernel
def _start_again(work: Floats, delta: float) -> None:
    size = len(work) - 3
    for i in range(len(work)):
        for j in range(work.shape[1] if i != size else 0):
            work[i, j] = (i == j and i < size) / delta


@kernel
def _limit_windup(work: Floats, regressor: Floats, power: float, delta: float) -> float:
    """Where the input gives no information, as when it is flat, P grows without bound.

    Returns the input's power, which it follows.
    """
    size = len(regressor)
    largest = 0.0
    for i in range(size):
        largest = max(largest, regressor[i] ** 2)
    power = max(0.999 * power, largest) if largest else power
    most = MOST_WINDUP / power if power > 0 else 1 / delta
    for i in range(size):
        if work[i, i] - work[size + 1, i] ** 2 > most:
            scale = np.sqrt(most / (work[i, i] - work[size + 1, i] ** 2))
            work[size + 1, i] *= scale
            for j in range(size):
                work[i, j] *= scale
                work[j, i] *= scale
    return power
