"""How strongly some sweeps' sketches differ between parts, by Wilks's test of equal means.

Evidence is the negative logarithm of a bound on the p-value.
"""

import math
from itertools import combinations, pairwise

import numpy as np

from sephil.core.records import Floats, Ints
from sephil.core.settings import VERDICT_SWEEPS
from sephil.extraction.auto.sketches import Sketches

LEAST_EVIDENCE = -math.log(1e-3)
CUTS_TRIED = 30  # about so many of all the places at which to cut are independent
MOST_PLACES, STRETCHES_TRIED = 64, 300  # the same for the two ends of a stretch
# On each side of a cut. Fewer may be one burst of noise, or the moment at which a lead came off.
LEAST_SHARE, LEAST_SWEEPS = 0.05, 10
SWEEPS_PER_COSINE = 3  # with fewer, the scatter of the faster cosines is not known
LEAST_DIFFERENCE = 1 / 4  # of the response; parts that are nearer need no estimates of their own
LEAST_SHIFT = (
    0.08  # of the whole mean; a passing change that moves it less leaves it true of the rest
)


class Contrasts:
    """`usual` is (2, cosines): the response of all these sweeps, and its slope."""

    def __init__(self, sketches: Sketches, usual: Floats) -> None:
        self._sketches, self._usual = sketches, usual
        self._weights, self._primary = sketches.weights, sketches.waves[:, 1]
        count = max(len(self._weights) // SWEEPS_PER_COSINE, 1)
        series = [self._primary]
        if sketches.waves[:, 0].any():
            series.append(self._primary - sketches.waves[:, 0])
        # A change of size or of latency shows sooner when nothing else is sought.
        self._views = [view for each in series for view in self._whitened(each[:, :count])]

    def of_parts(self, parts: Ints) -> float:
        """`parts` numbers each sweep's from 0. It is 0 unless they differ enough to matter."""
        members = np.equal.outer(np.unique(parts), parts)
        if len(members) < 2:
            return 0.0
        totals, evidence = members @ self._weights, 0.0
        for view in self._views:
            sums = members @ view / np.sqrt(totals)[:, None]
            explained = np.linalg.svd(sums, compute_uv=False) ** 2
            evidence = max(evidence, self._evidence(explained, view.shape[1], len(members)))
        return evidence if evidence > LEAST_EVIDENCE and self._matters(members) else 0.0

    def cuts(self) -> tuple[list[int], float]:
        """The sweeps at which a new kind begins, in their order; and the clearest's evidence."""
        count = len(self._weights)
        if count < 2 * VERDICT_SWEEPS:
            return [], 0.0
        least = max(VERDICT_SWEEPS, min(LEAST_SWEEPS, count // 4), round(LEAST_SHARE * count))
        places = np.arange(least, count - least + 1)
        found = [self._clearest(np.zeros_like(places), places, CUTS_TRIED)]
        # A passing change leaves the two sides of any one cut much alike.
        coarse = places[:: 1 + len(places) // MOST_PLACES]
        starts, stops = coarse[np.argwhere(coarse - coarse[:, None] >= least).T]
        if len(starts):
            stretch = self._clearest(starts, stops, STRETCHES_TRIED)
            found += [stretch] * self._shifts_the_mean(*stretch[1:])
        evidence, start, stop = max(found)
        is_inside = (np.arange(count) >= start) & (np.arange(count) < stop)
        if evidence < LEAST_EVIDENCE or not self._matters(np.array([is_inside, ~is_inside])):
            return [], 0.0
        cuts = []
        for first, last in pairwise(sorted({0, start, stop, count})):
            within = Contrasts(self._sketches.part(slice(first, last)), self._usual).cuts()[0]
            cuts += [first, *(first + each for each in within)]
        return cuts[1:], evidence

    def _clearest(self, starts: Ints, stops: Ints, tried: int) -> tuple[float, int, int]:
        """The evidence, start and stop of the stretch that differs most from the other sweeps."""
        until, found = np.append(0, np.cumsum(self._weights)), []
        inside = until[stops] - until[starts]
        for view in self._views:
            summed = np.cumsum(np.vstack([np.zeros(view.shape[1]), view]), axis=0)
            squares = np.square(summed[stops] - summed[starts]).sum(axis=1)
            explained = squares * until[-1] / (inside * (until[-1] - inside) + 1e-300)
            best = int(explained.argmax())
            evidence = self._evidence(explained[[best]], view.shape[1], 2) - math.log(tried)
            found.append((evidence, starts.item(best), stops.item(best)))
        return max(found)

    def _whitened(self, waves: Floats) -> tuple[Floats, Floats]:
        """Each sweep's part in the whitened sum: of all cosines, and along the usual response."""
        roots = np.sqrt(self._weights)[:, None]
        centred = roots * (waves - self._weights @ waves / self._weights.sum())
        variances, axes = np.linalg.eigh(centred.T @ centred)
        whiten = axes / np.sqrt(np.maximum(variances, 1e-12 * variances[-1]) + 1e-300)
        whole = roots * (centred @ whiten)
        along = np.linalg.qr((self._usual[:, : waves.shape[1]] @ whiten).T)[0]
        return whole, whole @ along

    def _evidence(self, explained: Floats, cosines: int, parts: int) -> float:
        """Bartlett's chi-square from the shares of scatter that lie between the parts; and then
        Chernoff's bound on its tail."""
        sweeps = len(self._weights) - 1 - (cosines + parts) / 2
        square = -sweeps * np.log(np.maximum(1 - explained, 1e-12)).sum()
        freedom = cosines * (parts - 1)
        if square <= freedom:
            return 0.0
        return float(square - freedom - freedom * math.log(square / freedom)) / 2

    def _shifts_the_mean(self, start: int, stop: int) -> bool:
        outside = self._weights.copy()
        outside[start:stop] = 0
        shift = (self._weights / self._weights.sum() - outside / outside.sum()) @ self._primary
        return bool(np.linalg.norm(shift) > LEAST_SHIFT * np.linalg.norm(self._usual[0]))

    def _matters(self, members: Floats) -> bool:
        weights = members * self._weights
        means = weights @ self._primary / weights.sum(axis=1, keepdims=True)
        furthest = max(np.linalg.norm(one - other) for one, other in combinations(means, 2))
        return bool(furthest > LEAST_DIFFERENCE * np.linalg.norm(self._usual[0]))
