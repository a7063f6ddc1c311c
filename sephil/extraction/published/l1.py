"""The minimum L1-norm filter, solved by the recurrent network of Guo, Qiu and Li."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sephil.core.errors import require_range
from sephil.core.records import Bools, Floats
from sephil.extraction.published.taps import AdaptiveCanceller
from sephil.sync.kernel import fast_kernel


@dataclass(frozen=True)
class L1:
    """Each block of lagged references gives the filter for the block after it."""

    taps: int = 10
    block_s: float = 0.1
    steps: int = 100
    step: float = 0.3

    def build(self, references: int, rate_hz: float) -> AdaptiveCanceller:
        require_range("block_s", self.block_s, 2 * self.taps * references / rate_hz, 10, "s")
        require_range("steps", self.steps, 1, 10_000)
        require_range("step", self.step, 0.001, 0.6)
        return _Blocks(references, self, max(1, round(self.block_s * rate_hz)))


def least_absolute(matrix: Floats, target: Floats, steps: int = 100, step: float = 0.3) -> Floats:
    """The s that minimises |matrix s - target|, summed.

    Euler's method is stable on the network only if the matrix's columns are orthonormal, and
    quick only if the residual is of the size of its limiter, so both are scaled first.
    """
    powers, axes = np.linalg.eigh(matrix.T @ matrix)
    kept = powers > 1e-12 * powers.max(initial=0)
    to_weights = axes[:, kept] / np.sqrt(powers[kept])
    basis = np.ascontiguousarray((matrix @ to_weights).T)
    start = basis @ target
    scale = float(np.median(np.abs(target - start @ basis))) or 1.0
    return to_weights @ _settle(basis, target / scale, start / scale, steps, step) * scale


class _Blocks(AdaptiveCanceller):
    def __init__(self, references: int, settings: L1, block: int) -> None:
        super().__init__(references, settings.taps)
        self._settings = settings
        self._rows = np.zeros((block, len(self.weights) + 1))
        self._filled = 0

    def _filter(self, primary: Floats, line: Floats, adapt: Bools, onsets: Sequence[int]) -> Floats:
        out = primary.copy()
        done = 0
        while self.references and done < len(primary):
            count = min(len(primary) - done, len(self._rows) - self._filled)
            part = slice(done, done + count)
            rows = self._rows[self._filled :][:count]
            windows = np.lib.stride_tricks.sliding_window_view(line, len(self.weights))
            rows[:, :-1] = windows[:: self.references][part]
            rows[:, -1] = primary[part]
            out[part] -= (rows[:, :-1] * self.weights).sum(axis=1)
            rows[~adapt[part]] = np.nan
            done = done + count
            self._filled = (self._filled + count) % len(self._rows)
            if not self._filled:
                self._solve(self._rows[~np.isnan(self._rows[:, -1])])
        return out

    def _solve(self, rows: Floats) -> None:
        if 2 * len(rows) > len(self._rows):
            steps = self._settings.steps
            step = self._settings.step
            self.weights = least_absolute(rows[:, :-1], rows[:, -1], steps, step)


@fast_kernel
def _settle(basis: Floats, x: Floats, s: Floats, steps: int, step: float) -> Floats:
    """The paper's equation 8, with A = basis'."""
    y = np.zeros(len(x))
    for _ in range(steps if len(s) else 0):
        limited = np.minimum(np.maximum(y + s @ basis - x, -1.0), 1.0)
        y += step * (limited - y - (basis @ y) @ basis)
        s = s - step * (basis @ limited)
    return s
