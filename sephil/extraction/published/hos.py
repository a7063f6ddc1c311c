"""The interference canceller on fourth-order cumulants (Lin and others).

The paper leaves the lags open. These are the diagonal slice: cum(a, z_m, z_m, z_m) for each tap m.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sephil.core.errors import require_range
from sephil.core.records import Bools, Floats
from sephil.extraction.published.taps import AdaptiveCanceller
from sephil.sync.kernel import fast_kernel

BLOCK = 2000  # samples
STALE = 1e4  # fourth moments this far above the last block's are those of a burst that has ended


@dataclass(frozen=True)
class Hos:
    taps: int = 16
    step: float = 0.5
    memory_s: float = 2.0

    def build(self, references: int, rate_hz: float) -> AdaptiveCanceller:
        require_range("step", self.step, 1e-9, 1)
        require_range("memory_s", self.memory_s, 10 / rate_hz, 1e6, "s")
        return _Cumulants(references, self, rate_hz)


class _Cumulants(AdaptiveCanceller):
    def __init__(self, references: int, settings: Hos, rate_hz: float) -> None:
        super().__init__(references, settings.taps)
        size = len(self.weights)
        self._step = float(settings.step)
        self._memory = settings.memory_s * rate_hz
        self._moments = np.zeros((2, size, size + 1))  # second and fourth; the primary is last
        self._count = np.zeros(2)  # the samples remembered, and this block's sum of fourth powers

    def _filter(self, primary: Floats, line: Floats, adapt: Bools, onsets: Sequence[int]) -> Floats:
        return _match_cumulants(
            primary,
            line,
            adapt,
            self.references,
            self.weights,
            self._moments,
            self._count,
            self._step,
            self._memory,
        )


@fast_kernel
def _match_cumulants(
    primary: Floats,
    line: Floats,
    adapt: Bools,
    stride: int,
    weights: Floats,
    moments: Floats,
    count: Floats,
    step: float,
    memory: float,
) -> Floats:
    size = len(weights)
    out = np.empty(len(primary))
    z = np.empty(size + 1)
    cumulant = np.empty(size + 1)
    gradient = np.empty(size)
    for n in range(len(primary)):
        z[size] = out[n] = primary[n]
        for i in range(size):
            z[i] = line[n * stride + i]
            out[n] -= weights[i] * z[i]
        if not adapt[n]:
            continue
        count[0] += 1
        count[1] += z[0] ** 4
        if size and count[0] % BLOCK == 0:
            is_stale = moments[1, 0, 0] > STALE * count[1] / BLOCK
            count[0] = 1 if is_stale else count[0]
            count[1] = 0
        share = 1 / min(count[0], memory)
        trace = 0.0
        gradient[:] = 0
        for m in range(size):
            second = moments[0, m]
            fourth = moments[1, m]
            cube = z[m] ** 3
            for j in range(size + 1):
                second[j] += share * (z[m] * z[j] - second[j])
                fourth[j] += share * (cube * z[j] - fourth[j])
            variance = second[m]
            for j in range(size + 1):
                cumulant[j] = fourth[j] - 3 * variance * second[j]
            miss = -cumulant[size]
            for j in range(size):
                miss += cumulant[j] * weights[j]
                trace += cumulant[j] * cumulant[j]
            for j in range(size):
                gradient[j] += 2 * cumulant[j] * miss
        if trace > 1e-200 and count[0] > 4 * size:
            for j in range(size):
                weights[j] -= step / trace * gradient[j]
    return out
