"""The sliding average of sweeps, plain or weighted, that ends every published method."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from sephil.core.errors import require_range
from sephil.core.records import Floats

GROUPS = 16  # interleaved sub-averages, whose scatter gives the error


@dataclass(frozen=True)
class Averaging:
    """A sweep beyond ±`reject_uv` is rejected; 0 keeps all. `weighted` divides by its variance."""

    reject_uv: float = 0.0
    weighted: bool = False

    def __post_init__(self) -> None:
        require_range("reject_uv", self.reject_uv, 0, 1e12, "µV")


class Average:
    def __init__(self, settings: Averaging, length: int, sweeps: int | None) -> None:
        self._settings, self._sweeps = settings, sweeps
        self._sums, self._weights = np.zeros((GROUPS, length)), np.zeros(GROUPS)
        self._held: deque[tuple[int, float, Floats]] = deque()
        self._added = self.count = 0

    def rejects(self, sweep: Floats) -> bool:
        return 0 < self._settings.reject_uv < np.abs(sweep - sweep.mean()).max()

    def add(self, sweep: Floats) -> None:
        weight = 1 / max(sweep.var(), 1e-100) if self._settings.weighted else 1.0
        entry = (self._added % GROUPS, weight, sweep.copy())
        self._added += 1
        self.count += 1
        self._sums[entry[0]] += weight * sweep
        self._weights[entry[0]] += weight
        if self._sweeps is not None:
            self._held.append(entry)
            self.keep_last(self._sweeps)

    def keep_last(self, sweeps: int) -> None:
        while len(self._held) > sweeps:
            group = self._held.popleft()[0]
            self.count -= 1
            # Summed anew, since subtracting a huge sweep would leave its rounding behind.
            members = [(weight, sweep) for at, weight, sweep in self._held if at == group]
            self._sums[group] = sum(weight * sweep for weight, sweep in members)
            self._weights[group] = sum(weight for weight, _ in members)

    @property
    def wave(self) -> Floats:
        return self._sums.sum(axis=0) / self._weights.sum()

    def mean(self) -> tuple[Floats, Floats]:
        """The average, and (draws, samples) of errors whose mean square is its variance."""
        used, total = self._weights > 0, self._weights.sum()
        mean, groups = self.wave, int(used.sum())
        deviations = self._sums[used] - self._weights[used, None] * mean
        return mean, deviations * groups / np.sqrt(max(groups - 1, 1)) / total
