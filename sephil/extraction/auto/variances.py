"""Learn from a mean sweep how much of it each wavelet and each family of tails may explain.

These are MacKay's updates, which climb the marginal likelihood. The pulse's area caps the tails,
so that without a pulse nothing is discounted.
"""

import numpy as np
from scipy.linalg.blas import dsyrk

from sephil.core.records import Floats
from sephil.extraction.auto import broad
from sephil.extraction.auto.mean import (
    Variances,
    WhitenedMean,
    covariance_of,
    inverse_root,
    norms_of,
)

LEAST_SIGNAL = 5.0  # the prior never falls below this many times the noise of the mean
LEAST_SHARE = 0.3  # nor a single wavelet below this share of its part in that
MOST_CLARITY = 1e9  # of a variance over the noise's; beyond it, rounding would rule
POOLING = 1.0  # how strongly each wavelet's variance is drawn to the common one
MOST_TAIL = 3.0  # times what the pulse's area would give, since electrodes add to it
SPARSITY = 1.5  # a family must explain more than chance would, or it fades
FIRST_SPARSITY = 0.6  # while many families still share the tail, each seems needless
REVIVED = 1.0  # the variance with which a faded family gets another chance
TAIL_STEPS, JOINT_STEPS = 7, 3  # from a cold start
SETTLING_STEPS = 2  # the last of those for the tails; until then, the choice is kept open
GENEROUS = 0.5  # the size of a usual wavelet in a response of ordinary size
FAMILY_COST = 0.5  # an amplifier has few filters, so a fit that needs many families is unlikely
CLEARLY_BETTER = 6.0  # the log of a likelihood ratio
USUAL_SHOWN = 12.0  # a usual probe's squared score, which chance passes about once in 100 times


class Learner:
    def __init__(self, mean: WhitenedMean) -> None:
        self._mean, self._most = mean, (MOST_TAIL * mean.area) ** 2
        shape = mean.model.wavelets.shape
        spread = dsyrk(1.0, mean.scaled_wavelets(shape).T)
        squares = 2 * np.square(spread).sum() - np.square(spread.diagonal()).sum()
        self._least = LEAST_SIGNAL * (shape @ mean.norms) / squares * shape

    def learn(self, start: Variances | None, afresh: bool) -> Variances:
        """From `start`, one step on; but `afresh`, the tails are chosen anew."""
        mean = self._mean
        if start and not (mean.area and (afresh or not len(start.families))):
            families = np.zeros(0)
            if mean.area:
                families = np.clip(start.families, REVIVED / mean.family_norms, self._most)
            moved = self._climb(self._bounded(start.wavelets), families, bool(mean.area), 1)
            return moved._replace(is_generous=start.is_generous)
        # The tails go first, or the wavelets would grow to fit them.
        cautious = self._climb_from_cold(self._least)
        if not (afresh and mean.area):
            return cautious
        # But a family may then have taken a real peak, which a fit that expects one reveals.
        ordinary = (GENEROUS * mean.model.response.ordinary_uv) ** 2 * mean.model.wavelets.shape
        generous = self._climb_from_cold(np.maximum((start or cautious).wavelets, ordinary))
        better = self._log_likelihood(generous) - self._log_likelihood(cautious)
        # Either choice stands until the other is clearly better, or a peak would come and go.
        needed = -CLEARLY_BETTER if start and start.is_generous else CLEARLY_BETTER
        return generous._replace(is_generous=True) if better > needed else cautious

    def seek_broad_wave(self, fitted: Variances) -> Variances | None:
        """Fit again with room for a broad wave; None if quick peaks are seen beside any such."""
        mean, probes = self._mean, self._mean.model.probes
        tails, _ = mean.scaled_tails(fitted.families)
        room, _ = self._weigh_broad(covariance_of(tails, self._without_tails(self._least)))
        waves = mean.scaled_broad(room + broad.searching(norms_of(mean.broad)))
        root = inverse_root(covariance_of(np.vstack([tails, waves]), mean.noise))
        squares, known = mean.scores(root, (mean.whiten @ probes.waves[:, : 2 * probes.usual]).T)
        if (squares / known).reshape(-1, 2).sum(axis=1).max() > USUAL_SHOWN:
            return None
        return self._climb_from_cold(self._least, seek_broad=True)

    def _bounded(self, wavelets: Floats) -> Floats:
        least, norms = self._least, self._mean.norms
        wavelets = np.clip(wavelets, LEAST_SHARE * least, MOST_CLARITY / norms.max())
        return wavelets * max(1.0, float(least @ norms) / float(wavelets @ norms))

    def _without_tails(self, wavelets: Floats) -> Floats:
        return covariance_of(self._mean.scaled_wavelets(wavelets), self._mean.noise)

    def _weigh_broad(self, covariance: Floats) -> tuple[Floats, float]:
        mean = self._mean
        return broad.weigh(*mean.scores(inverse_root(covariance), mean.broad), norms_of(mean.broad))

    def _climb_from_cold(self, wavelets: Floats, seek_broad: bool = False) -> Variances:
        families = np.minimum(self._mean.area**2, MOST_CLARITY / self._mean.family_norms)
        tail_steps = TAIL_STEPS if self._mean.area else 0
        return self._climb(self._bounded(wavelets), families, tail_steps, JOINT_STEPS, seek_broad)

    def _climb(
        self,
        wavelets: Floats,
        families: Floats,
        tail_steps: int,
        joint_steps: int,
        seek_broad: bool = False,
    ) -> Variances:
        mean, rest = self._mean, self._without_tails(wavelets)
        waves, chance = broad.searching(norms_of(mean.broad)) if seek_broad else np.zeros(0), 0.0
        for step in range(-tail_steps, joint_steps):
            rest = self._without_tails(wavelets) if step > 0 else rest
            tails, family = mean.scaled_tails(families)
            covariance, settling = covariance_of(tails, rest), step >= -SETTLING_STEPS
            if seek_broad and settling:
                waves, chance = self._weigh_broad(covariance)
            root = inverse_root(covariance_of(mean.scaled_broad(waves), covariance))
            if len(tails):
                explained, expected = (
                    np.bincount(family, each, len(families)) for each in mean.scores(root, tails)
                )
                sparsity = SPARSITY if settling or seek_broad else FIRST_SPARSITY
                families = np.minimum(families * explained / (expected + sparsity), self._most)
            if step >= 0:
                wavelets = self._bounded(self._moved(root, wavelets))
        return Variances(wavelets, families, waves, chance)

    def _moved(self, root: Floats, wavelets: Floats) -> Floats:
        prior = self._mean.model.wavelets
        squares, known = self._mean.scores(root, self._mean.wavelets)
        power, known = squares * wavelets**2 / prior.shape, known * wavelets
        pooled = prior.neighbours @ power + POOLING * power.sum() / known.sum()
        return prior.shape * pooled / (prior.neighbours @ known + POOLING)

    def _log_likelihood(self, variances: Variances) -> float:
        root = self._mean.root(variances)
        fit = np.log(root.diagonal()).sum() - np.square(root @ self._mean.values).sum() / 2
        cost = FAMILY_COST * np.log1p(variances.families * self._mean.family_norms).sum()
        return float(fit - cost)
