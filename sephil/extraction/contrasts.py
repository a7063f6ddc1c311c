"""How strongly some sweeps' sketches differ between parts, by Wilks's test of equal means.

Evidence is the negative logarithm of a bound on the p-value.
"""

import math
from itertools import combinations

import numpy as np

from sephil.core.records import Floats, Ints
from sephil.core.settings import VERDICT_SWEEPS
from sephil.extraction.auto.sketches import Sketches

LEAST_EVIDENCE = -math.log(1e-3)
CUTS_TRIED = 30  # about so many of all the places at which to cut are independent
LEAST_SHARE = 0.05  # of the sweeps, on each side of a cut; fewer may be one burst of noise
SWEEPS_PER_COSINE = 3  # with fewer, the scatter of the faster cosines is not known
LEAST_DIFFERENCE = 1 / 4  # of the response; parts that are nearer need no estimates of their own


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
        least = max(VERDICT_SWEEPS, round(LEAST_SHARE * count))
        places = np.arange(least, count - least + 1)
        before, total = np.cumsum(self._weights)[places - 1], self._weights.sum()
        found = []
        for view in self._views:
            sums = np.cumsum(view, axis=0)[places - 1]
            explained = np.square(sums).sum(axis=1) * total / (before * (total - before) + 1e-300)
            best = int(explained.argmax())
            found.append((self._evidence(explained[[best]], view.shape[1], 2), places.item(best)))
        evidence, cut = max(found)
        evidence -= math.log(CUTS_TRIED)
        is_before = np.arange(count) < cut
        if evidence < LEAST_EVIDENCE or not self._matters(np.array([is_before, ~is_before])):
            return [], 0.0
        earlier = Contrasts(self._sketches.part(slice(cut)), self._usual).cuts()[0]
        later = Contrasts(self._sketches.part(slice(cut, None)), self._usual).cuts()[0]
        return [*earlier, cut, *(cut + each for each in later)], evidence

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

    def _matters(self, members: Floats) -> bool:
        weights = members * self._weights
        means = weights @ self._primary / weights.sum(axis=1, keepdims=True)
        furthest = max(np.linalg.norm(one - other) for one, other in combinations(means, 2))
        return bool(furthest > LEAST_DIFFERENCE * np.linalg.norm(self._usual[0]))
