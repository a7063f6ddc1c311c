"""Learn from a mean sweep how much of it each wavelet and each family of tails may explain.

These are MacKay's updates, which climb the marginal likelihood. The pulse's area caps the tails,
so that without a pulse nothing is discounted.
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
SPARSITY = 0.3  # a family must explain more than chance would, or it fades
NEGLIGIBLE = 0.01  # a tail's shape with less variance than this, against the noise's, is left out
UNSEEN = 2.0  # a family this small, against the noise, may be there without having been learnt
TAIL_STEPS, JOINT_STEPS = 7, 3
GENEROUS = 0.5  # the size of a usual wavelet in a response of ordinary size
FAMILY_COST = 0.5  # an amplifier has few filters, so a fit that needs many families is unlikely
CLEARLY_BETTER = 6.0  # the log of a likelihood ratio


class Variances(NamedTuple):
    wavelets: Floats
    families: Floats  # empty without a pulse


def inverse_root(columns: Floats) -> Floats:
    """The lower triangle R for which R'R is the inverse of I + columns columns'."""
    covariance = dsyrk(1.0, columns.T, trans=1, lower=1)
    covariance.flat[:: len(covariance) + 1] += 1
    return dtrtri(dpotrf(covariance, lower=1, overwrite_a=1)[0], lower=1, overwrite_c=1)[0]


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
        self.wavelets = self.whiten @ model.basis
        self._tails = self.whiten @ model.tails.shapes if area else self.whiten[:, :0]
        self._family = model.tails.family if area else np.zeros(0, int)
        self.lines = _sinusoids(model.grid.knots_ms, locked_lines)
        self._lines = self.whiten @ self.lines
        self._norms = np.square(self.wavelets).sum(axis=0)
        self._tail_norms = np.square(self._tails).sum(axis=0)

    def learn(self, start: Variances | None) -> Variances:
        """The tails go first, or the wavelets would grow to fit them. But a family of tails can
        then have taken a real peak, so a second fit begins with a response of ordinary size, and
        is kept if it explains the sweep clearly better.
        """
        least = self._bounded(self._least)
        if not self._area:
            wavelets = self._bounded(start.wavelets) if start else least
            return self._climb(Variances(wavelets, np.zeros(0)), 0, 1 if start else JOINT_STEPS)
        norms = np.bincount(self._family, self._tail_norms) + 1e-300
        families = np.minimum(self._area**2, MOST_CLARITY / norms)
        cautious = self._climb(Variances(least, families), TAIL_STEPS, JOINT_STEPS)
        ordinary = (GENEROUS * self._model.response.ordinary_uv) ** 2 * self._model.wavelets.shape
        wavelets = self._bounded(np.maximum((start or cautious).wavelets, ordinary))
        generous = self._climb(Variances(wavelets, families), TAIL_STEPS, JOINT_STEPS)
        better = self._log_likelihood(generous) - self._log_likelihood(cautious)
        return generous if better > CLEARLY_BETTER else cautious

    def tail_shapes(self, variances: Variances) -> Floats:
        """(knots, shapes), each one standard deviation in size."""
        if not self._area:
            return self.whiten[:, :0]
        used, sizes = self._used_tails(variances)
        return self._model.tails.shapes[:, used] * sizes

    def unseen_tails(self) -> Floats:
        """Whitened shapes of every family, at the size at which the fit could have missed it."""
        if not self._area:
            return self._tails
        norms = np.bincount(self._family, self._tail_norms) + 1e-300
        return self._tails * np.sqrt(np.minimum(UNSEEN / norms, self._area**2))[self._family]

    def tail_of_score(self, variances: Variances) -> Floats:
        """The matrix that gives the likeliest tail from a score."""
        shapes = self.tail_shapes(variances)
        tails = self.whiten @ shapes
        root = inverse_root(self._columns(variances))
        return shapes @ ((root @ tails).T @ root @ self.of_score)

    @cached_property
    def _least(self) -> Floats:
        shape = self._model.wavelets.shape
        spread = dsyrk(1.0, (self.wavelets * np.sqrt(shape)).T, trans=1)
        squares = 2 * np.square(spread).sum() - np.square(spread.diagonal()).sum()
        return LEAST_SIGNAL * (shape @ self._norms) / squares * shape

    def _bounded(self, wavelets: Floats) -> Floats:
        least, norms = self._least, self._norms
        wavelets = np.clip(wavelets, LEAST_SHARE * least, MOST_CLARITY / norms.max())
        return wavelets * max(1, (least @ norms) / (wavelets @ norms))

    def _climb(self, variances: Variances, tail_steps: int, joint_steps: int) -> Variances:
        for step in range(-tail_steps, joint_steps):
            moved, families = self._step(variances)
            variances = Variances(
                self._bounded(moved) if step >= 0 else variances.wavelets, families
            )
        return variances

    def _columns(self, variances: Variances) -> Floats:
        used, sizes = self._used_tails(variances)
        return np.hstack(
            [self.wavelets * np.sqrt(variances.wavelets), self._tails[:, used] * sizes, self._lines]
        )

    def _log_likelihood(self, variances: Variances) -> float:
        root = inverse_root(self._columns(variances))
        fit = np.log(root.diagonal()).sum() - np.square(root @ self.values).sum() / 2
        clarities = variances.families * np.bincount(self._family, self._tail_norms)
        return float(fit - FAMILY_COST * np.log1p(clarities).sum())

    @property
    def _most(self) -> float:
        return (MOST_TAIL * self._area) ** 2

    def _used_tails(self, variances: Variances) -> tuple[NDArray[np.intp], Floats]:
        each = variances.families[self._family]
        used = np.flatnonzero(each * self._tail_norms > NEGLIGIBLE)
        return used, np.sqrt(each[used])

    def _step(self, variances: Variances) -> Variances:
        prior, count = self._model.wavelets, len(variances.wavelets)
        used, columns = self._used_tails(variances)[0], self._columns(variances)
        root = inverse_root(columns)
        seen = dtrmm(1.0, root, columns.T, side=1, lower=1, trans_a=1)
        # In units of each column's prior: its posterior mean squared, and how well it is known.
        squares, known = (seen @ (root @ self.values)) ** 2, np.einsum("ij,ij->i", seen, seen)
        power = squares[:count] * variances.wavelets / prior.shape
        pooled = prior.neighbours @ power + POOLING * power.sum() / known[:count].sum()
        wavelets = prior.shape * pooled / (prior.neighbours @ known[:count] + POOLING)
        explained, expected = (
            np.bincount(
                self._family[used], each[count : count + len(used)], len(variances.families)
            )
            for each in (squares, known)
        )
        families = variances.families * explained / (expected + SPARSITY)
        return Variances(wavelets, np.minimum(families, self._most))


def _sinusoids(time_ms: Floats, lines: dict[float, float]) -> Floats:
    """Removing a locked line also removes the response's part at its frequency."""
    turns = 2 * np.pi * np.outer(time_ms, list(lines)) / 1e3
    return np.hstack([np.cos(turns), np.sin(turns)]) * (2 * list(lines.values()))
