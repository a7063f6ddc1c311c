"""The sums over sweeps from which the waveform follows."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats

PRIOR_SWEEPS = 8  # the weight of "the noise model is right" against the scatter observed
MOST_SHARES = 4


class Contribution(NamedTuple):
    """One sweep: `score` has the mean `weight * information @ wave`."""

    score: Floats
    information: Floats  # shared by the sweeps between two refits
    weight: float
    scatter: float  # observed over predicted variance


@dataclass
class Share:
    """The sweeps that have one information matrix, which is costly to add sweep by sweep."""

    information: Floats
    weight: float = 0.0
    sweeps: int = 0
    wave: Floats | None = None  # the last that was asked about, and the two answers:
    explained: Floats = field(init=False)
    trace: float = 0.0


class Evidence:
    """Over the last `sweeps` sweeps, or over all of them in constant memory."""

    def __init__(self, size: int, sweeps: int | None) -> None:
        self._size, self._sweeps = size, sweeps
        self._held: deque[Contribution] = deque()
        self.clear()

    def clear(self) -> None:
        self._score = np.zeros(self._size)
        self._shares: dict[int, Share] = {}
        self._weight = self._scatter = 0.0
        self.count = 0
        self._held.clear()

    def add(self, part: Contribution) -> None:
        self._include(part, 1)
        if self._sweeps is None:
            if len(self._shares) > MOST_SHARES:
                whole = self._information()
                self._shares = {id(whole): Share(whole, 1.0, self.count)}
            return
        self._held.append(part)
        if len(self._held) > self._sweeps:
            shares = len(self._shares)
            self._include(self._held.popleft(), -1)
            if len(self._shares) < shares:  # rounding left by far larger sweeps must not stay
                self._score = np.sum([each.score for each in self._held], axis=0)

    def keep_last(self, sweeps: int) -> None:
        if self._sweeps is not None:
            held = list(self._held)[-sweeps:]
            self.clear()
            for part in held:
                self.add(part)

    def calibrated(self) -> tuple[Floats, Floats]:
        """The score and the information, scaled so that the latter is the former's covariance."""
        return self._score / self._excess(), self._information() / self._excess()

    def surplus(self, wave: Floats) -> tuple[Floats, float]:
        """The calibrated score less what `wave` explains, and the trace of the information."""
        score, trace = self._score.copy(), 0.0
        for share in self._shares.values():
            if share.wave is not wave:
                share.wave, share.explained = wave, share.information @ wave
                share.trace = share.information.trace()
            score -= share.weight * share.explained
            trace += share.weight * share.trace
        return score / self._excess(), trace / self._excess()

    def _excess(self) -> float:
        scatter = self._scatter / self._weight
        return (self.count * scatter + PRIOR_SWEEPS) / (self.count + PRIOR_SWEEPS)

    def _information(self) -> Floats:
        return np.sum([each.weight * each.information for each in self._shares.values()], axis=0)

    def _include(self, part: Contribution, sign: int) -> None:
        key = id(part.information)
        share = self._shares.get(key) or self._shares.setdefault(key, Share(part.information))
        share.weight += sign * part.weight
        share.sweeps += sign
        if not share.sweeps:
            del self._shares[key]
        self._score += part.score if sign > 0 else -part.score
        self._weight += sign * part.weight
        self._scatter += sign * part.weight * part.scatter
        self.count += sign


class SweepMemory:
    """The evidence of the sliding estimate, and that which is gathered for a baseline."""

    def __init__(self, size: int, sweeps: int | None) -> None:
        self._size = size
        self.recent = Evidence(size, sweeps)
        self.for_baseline: Evidence | None = Evidence(size, None)

    def add(self, part: Contribution) -> None:
        self.recent.add(part)
        if self.for_baseline:
            self.for_baseline.add(part)

    def replace(self, parts: list[Contribution]) -> None:
        """Put the same sweeps in again, weighed anew."""
        self.recent.clear()
        for part in parts:
            self.recent.add(part)
        if self.for_baseline:
            gathered = self.for_baseline.count
            self.for_baseline.clear()
            for part in parts[len(parts) - gathered :]:
                self.for_baseline.add(part)

    def gather_baseline(self, gathering: bool) -> None:
        self.for_baseline = Evidence(self._size, None) if gathering else None
