"""Least mean squares, plain and normalised (Zou, Hu and Zhang, equation 4)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sephil.core.errors import require_range
from sephil.core.records import Bools, Floats
from sephil.extraction.published.taps import AdaptiveCanceller
from sephil.sync.kernel import kernel


@dataclass(frozen=True)
class Lms:
    """w += 2 step e r. The step is for signals in µV."""

    taps: int = 10
    step: float = 2e-4

    def build(self, references: int, rate_hz: float) -> AdaptiveCanceller:
        require_range("step", self.step, 1e-300, 1e300)
        return _Gradient(references, self.taps, 2 * self.step, regulariser=-1.0)


@dataclass(frozen=True)
class Nlms:
    """w += step e r / (regulariser + r'r)."""

    taps: int = 10
    step: float = 0.1
    regulariser: float = 1e-3

    def build(self, references: int, rate_hz: float) -> AdaptiveCanceller:
        require_range("step", self.step, 1e-9, 1.99)
        require_range("regulariser", self.regulariser, 1e-300, 1e300)
        return _Gradient(references, self.taps, self.step, self.regulariser)


class _Gradient(AdaptiveCanceller):
    def __init__(self, references: int, taps: int, step: float, regulariser: float) -> None:
        super().__init__(references, taps)
        self._step = float(step)
        self._regulariser = float(regulariser)

    def _filter(self, primary: Floats, line: Floats, adapt: Bools, onsets: Sequence[int]) -> Floats:
        return _descend(
            primary, line, adapt, self.references, self.weights, self._step, self._regulariser
        )


@kernel
def _descend(
    primary: Floats,
    line: Floats,
    adapt: Bools,
    stride: int,
    weights: Floats,
    step: float,
    regulariser: float,
) -> Floats:
    out = np.empty(len(primary))
    for n in range(len(primary)):
        r = line[n * stride :]
        error = primary[n]
        power = 0.0
        for i in range(len(weights)):
            error -= weights[i] * r[i]
            power += r[i] * r[i]
        out[n] = error
        if adapt[n]:
            gain = step / (regulariser + power) if regulariser > 0 else step
            if gain * power > 2:  # this step would enlarge the error, and many such diverge
                gain = 1 / power
            for i in range(len(weights)):
                weights[i] += gain * error * r[i]
    return out
