"""Learn from a mean sweep how much of it each wavelet and each family of tails may explain.

These are MacKay's updates, which climb the marginal likelihood. The pulse's area caps the tails,
so that without a pulse nothing is discounted. Whitened shapes are rows here.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dsyrk, dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from sephil.core.records import Floats
from sephil.extraction.auto.model import Model

LEAST_SIGNAL = 5.0  # the prior never falls below this many times the noise of the mean
LEAST_SHARE = 0.3  # nor a single wavelet below this share of its part in that
MOST_CLARITY = 1e9  # of a variance over the noise's; beyond it, rounding would rule
POOLING = 1.0  # how strongly each wavelet's variance is drawn to the common one
MOST_TAIL = 3.0  # times what the pulse's area would give, since electrodes add to it
SPARSITY = 1.5  # a family must explain more than chance would, or it fades
NEGLIGIBLE = 0.03  # a tail's shape with less variance than this, against the noise's, is left out
REVIVED = 1.0  # the variance with which a faded family gets another chance
UNSEEN = 2.0  # a family this small, against the noise, may be there without having been learnt
TAIL_STEPS, JOINT_STEPS = 7, 3  # from a cold start
GENEROUS = 0.5  # the size of a usual wavelet in a response of ordinary size
FAMILY_COST = 0.5  # an amplifier has few filters, so a fit that needs many families is unlikely
CLEARLY_BETTER = 6.0  # the log of a likelihood ratio
DISTINCT = 0.5  # a direction of the tail with less variance than this is lost in the noise


class Variances(NamedTuple):
    wavelets: Floats
    families: Floats  # empty without a pulse


def covariance_of(shapes: Floats, rest: Floats | None = None) -> Floats:
    """The lower triangle of shapes' shapes + `rest`, which by default is the identity."""
    rest = np.eye(shapes.shape[1], order="F") if rest is None else rest
    return dsyrk(1.0, shapes.T, 1.0, rest, lower=1) if len(shapes) else rest


def inverse_root(covariance: Floats) -> Floats:
    """The lower triangle R for which R'R is the inverse."""
    return dtrtri(dpotrf(covariance, lower=1)[0], lower=1, overwrite_c=1)[0]


def principal(shapes: Floats, whiten: Floats) -> Floats:
    """(knots, shapes), with nearly the same covariance in far fewer shapes."""
    whitened = whiten @ shapes
    variances, axes = np.linalg.eigh(whitened.T @ whitened)
    return shapes @ axes[:, variances > DISTINCT]


class WhitenedMean:
    """`whiten @ wave` has the same white noise as `values`, which is `of_score @ score`."""

    def __init__(
        self,
        model: Model,
        score: Floats,
        information: Floats,
        area: float,
        locked_lines: dict[float, float],
    ) -> None:
        self._model, self._area = model, area
        ridge = 1e-10 * information.diagonal().max() * np.eye(len(score))
        root = np.linalg.cholesky(information + ridge)
        self.whiten, self.of_score = root.T, dtrtri(root, lower=1)[0]
        self.values = self.of_score @ score
        self.wavelets = model.basis.T @ root
        self.lines = _sinusoids(model.grid.knots_ms, locked_lines)
        self._noise = covariance_of(self.lines.T @ root)
        self._tails = model.tails.shapes.T @ root if area else root[:0]
        self._family = model.tails.family if area else np.zeros(0, int)
        self._norms, self._tail_norms = _squares(self.wavelets), _squares(self._tails)
        self._family_norms = np.bincount(self._family, self._tail_norms) + 1e-300

    def learn(self, start: Variances | None, afresh: bool) -> Variances:
        """From `start`, one step on; but `afresh`, the tails are chosen anew."""
        if start and not (self._area and (afresh or not len(start.families))):
            families = np.zeros(0)
            if self._area:
                families = np.clip(start.families, REVIVED / self._family_norms, self._most)
            return self._climb(self._bounded(start.wavelets), families, bool(self._area), 1)
        if not self._area:
            return self._climb(self._bounded(self._least), np.zeros(0), 0, JOINT_STEPS)
        # The tails go first, or the wavelets would grow to fit them.
        families = np.minimum(self._area**2, MOST_CLARITY / self._family_norms)
        cautious = self._climb(self._bounded(self._least), families, TAIL_STEPS, JOINT_STEPS)
        if not afresh:
            return cautious
        # But a family may then have taken a real peak, which a fit that expects one reveals.
        ordinary = (GENEROUS * self._model.response.ordinary_uv) ** 2 * self._model.wavelets.shape
        wavelets = self._bounded(np.maximum((start or cautious).wavelets, ordinary))
        generous = self._climb(wavelets, families, TAIL_STEPS, JOINT_STEPS)
        better = self._log_likelihood(generous) - self._log_likelihood(cautious)
        return generous if better > CLEARLY_BETTER else cautious

    def tail_shapes(self, variances: Variances) -> Floats:
        """(knots, shapes), each one standard deviation in size."""
        if not self._area:
            return self.whiten[:, :0]
        used, sizes = self._used_tails(variances.families)
        return self._model.tails.shapes[:, used] * sizes

    def unseen_tails(self) -> Floats:
        """Whitened shapes of every family, at the size at which the fit could have missed it."""
        each = np.minimum(UNSEEN / self._family_norms, self._area**2)[self._family]
        used = each * self._tail_norms > NEGLIGIBLE / 10
        return self._tails[used] * np.sqrt(each[used])[:, None]

    def tail_of_score(self, variances: Variances) -> Floats:
        """The matrix that gives the likeliest tail from a score."""
        used, sizes = self._used_tails(variances.families)
        tails = self._tails[used] * sizes[:, None]
        root = inverse_root(covariance_of(tails, self._without_tails(variances.wavelets)))
        return self.tail_shapes(variances) @ (tails @ root.T @ root @ self.of_score)

    @property
    def _most(self) -> float:
        return (MOST_TAIL * self._area) ** 2

    @cached_property
    def _least(self) -> Floats:
        shape = self._model.wavelets.shape
        spread = dsyrk(1.0, (self.wavelets * np.sqrt(shape)[:, None]).T)
        squares = 2 * np.square(spread).sum() - np.square(spread.diagonal()).sum()
        return LEAST_SIGNAL * (shape @ self._norms) / squares * shape

    def _bounded(self, wavelets: Floats) -> Floats:
        least, norms = self._least, self._norms
        wavelets = np.clip(wavelets, LEAST_SHARE * least, MOST_CLARITY / norms.max())
        return wavelets * max(1.0, float(least @ norms) / float(wavelets @ norms))

    def _without_tails(self, wavelets: Floats) -> Floats:
        return covariance_of(self.wavelets * np.sqrt(wavelets)[:, None], self._noise)

    def _used_tails(self, families: Floats) -> tuple[NDArray[np.intp], Floats]:
        each = families[self._family]
        used = np.flatnonzero(each * self._tail_norms > NEGLIGIBLE)
        return used, np.sqrt(each[used])

    def _climb(
        self, wavelets: Floats, families: Floats, tail_steps: int, joint_steps: int
    ) -> Variances:
        rest = self._without_tails(wavelets)
        for step in range(-tail_steps, joint_steps):
            rest = self._without_tails(wavelets) if step > 0 else rest
            used, sizes = self._used_tails(families)
            tails = self._tails[used] * sizes[:, None]
            root = inverse_root(covariance_of(tails, rest))
            if len(used):
                explained, expected = (
                    np.bincount(self._family[used], each, len(families))
                    for each in self._posterior(root, tails)
                )
                families = np.minimum(families * explained / (expected + SPARSITY), self._most)
            if step >= 0:
                wavelets = self._bounded(self._moved(root, wavelets))
        return Variances(wavelets, families)

    def _moved(self, root: Floats, wavelets: Floats) -> Floats:
        prior = self._model.wavelets
        squares, known = self._posterior(root, self.wavelets)
        power, known = squares * wavelets**2 / prior.shape, known * wavelets
        pooled = prior.neighbours @ power + POOLING * power.sum() / known.sum()
        return prior.shape * pooled / (prior.neighbours @ known + POOLING)

    def _posterior(self, root: Floats, shapes: Floats) -> tuple[Floats, Floats]:
        """For shapes of unit variance: each one's mean squared, and how well it is known."""
        seen = dtrmm(1.0, root, shapes.T, lower=1).T
        return (seen @ (root @ self.values)) ** 2, _squares(seen)

    def _log_likelihood(self, variances: Variances) -> float:
        used, sizes = self._used_tails(variances.families)
        rest = self._without_tails(variances.wavelets)
        root = inverse_root(covariance_of(self._tails[used] * sizes[:, None], rest))
        fit = np.log(root.diagonal()).sum() - np.square(root @ self.values).sum() / 2
        return float(fit - FAMILY_COST * np.log1p(variances.families * self._family_norms).sum())


def _squares(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)


def _sinusoids(time_ms: Floats, lines: dict[float, float]) -> Floats:
    """Removing a locked line also removes the response's part at its frequency."""
    turns = 2 * np.pi * np.outer(time_ms, list(lines)) / 1e3
    return np.hstack([np.cos(turns), np.sin(turns)]) * (2 * list(lines.values()))
