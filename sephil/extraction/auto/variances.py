"""Learn from one whitened series which wavelets and which families of tails it holds.

The variances are fitted to the marginal likelihood by MacKay's updates. Whitened shapes are rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dtrtri

from sephil.core.records import Bools, Floats
from sephil.extraction.auto.mean import times
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.prior import Wavelets
from sephil.extraction.auto.tails import TailFamilies

LEAST_SIGNAL = 10.0  # the prior never falls below this many times the noise of the mean
MOST_CLARITY = 1e10  # the largest variance against the noise's, for numerical stability
POOLING = 3.0  # how strongly each wavelet's variance is drawn to the common one
TAIL_STEPS = 7
STEPS = 5
WIDE = 3.0  # times the variance that the response has shown, while the tails are learnt
LEAST_WIDE = 0.1  # and at least this share of the least prior of a single sweep
MOST_TAIL = 3.0  # times what the pulse's area would give, since electrodes add to it
SPARSITY = 0.6, 2.5  # the penalty that prunes a tail family, in the early and the late steps
NEGLIGIBLE = 0.03  # a tail's shape with less variance than this, against the noise's, is left out
TAIL_CAUTION = 3.0  # inflates the tails' variances, which one mean sweep underestimates
EDGE_SHARES = 4.0 ** -np.arange(1, 9)  # of the largest variance: those that are tried for an edge
EDGE_EVIDENCE = 1.0  # the log of a Bayes factor
UNSEEN = 2.0  # times the noise: the variance that every usual family keeps


class Learnt(NamedTuple):
    wavelets: Floats  # the variance of each
    tail_shapes: Floats  # (knots, shapes), each one standard deviation in size


def learn(model: Model, whiten: Floats, values: Floats, pulse_area: float, sweeps: float) -> Learnt:
    """The artifact's variances are fitted first, with a wide prior on the response.

    Otherwise a family would grow to mimic the response, and keep it.
    """
    waves = _Waves(model.wavelets, times(whiten, model.basis).T)
    tails = _Tails(model.tails, whiten, pulse_area) if pulse_area else None
    if tails:
        least_factor = max(LEAST_WIDE * sweeps, 1)
        first_variances = waves.variances
        _learn_tails(waves, tails, values, least_factor)
        # An edge's family can absorb part of N20, so it is added only where the data favour it.
        if (is_needed := tails.needed_edges(waves.scaled(), values)).any():
            tails.restart(is_needed)
            waves.variances = first_variances
            _learn_tails(waves, tails, values, least_factor)
    for step in range(STEPS):
        shapes = waves.scaled()
        every = np.vstack([shapes, tails.scaled()]) if tails else shapes
        means, known = _infer(every, _whitening(dsyrk(1.0, every.T, lower=1)), values)
        count = len(shapes)
        if tails:
            tails.update(means[count:], known[count:], step)
        waves.update(means[:count], known[:count])
    return Learnt(waves.variances, tails.shapes() if tails else model.basis[:, :0])


def _learn_tails(waves: "_Waves", tails: "_Tails", values: Floats, least_factor: float) -> None:
    """Meanwhile the wavelets' variances change only by a common factor."""
    shapes = waves.scaled()
    of_waves = dsyrk(1.0, shapes.T, lower=1)
    most_factor = max(waves.most / waves.variances.max(), 1)
    factor = min(least_factor, most_factor)
    for step in range(-TAIL_STEPS, 0):
        of_tails = tails.scaled()
        covariance = factor * of_waves
        if len(of_tails):
            covariance += dsyrk(1.0, of_tails.T, lower=1)
        root = _whitening(covariance)
        means, known = _infer(of_tails, root, values)
        tails.update(means, known, step)
        explained = factor * np.square(shapes @ (root @ values @ root)).sum()
        expected = len(values) - np.square(root).sum() - known.sum()
        factor = min(max(WIDE * factor * explained / expected, least_factor), most_factor)
    waves.variances = factor * waves.variances


def _whitening(covariance: Floats) -> Floats:
    """Of white noise plus shapes with this covariance, which is overwritten."""
    covariance.flat[:: len(covariance) + 1] += 1
    return dtrtri(dpotrf(covariance, lower=1, overwrite_a=1)[0], lower=1, overwrite_c=1)[0]


def _infer(shapes: Floats, root: Floats, values: Floats) -> tuple[Floats, Floats]:
    """For shapes of unit variance: each one's mean, and the share of it that the data fix."""
    seen = times(root, shapes.T).T
    return seen @ (root @ values), _norms(seen)


class _Waves:
    """A wavelet's variance follows its neighbours' too, since one mean says little about it."""

    def __init__(self, prior: Wavelets, whitened: Floats) -> None:
        self._prior = prior
        self._whitened = whitened
        self._norms = _norms(whitened)
        spread = dsyrk(1.0, (whitened * np.sqrt(prior.shape)[:, None]).T)
        squares = 2 * np.square(spread).sum() - np.square(spread.diagonal()).sum()
        self._least = LEAST_SIGNAL * (prior.shape @ self._norms) / squares * prior.shape
        self.most = MOST_CLARITY / self._norms.max()
        self.variances = self._least

    def scaled(self) -> Floats:
        return self._whitened * np.sqrt(self.variances)[:, None]

    def update(self, means: Floats, known: Floats) -> None:
        shape = self._prior.shape
        neighbours = self._prior.neighbours
        power = means**2 * self.variances / shape
        pooled = neighbours @ power + POOLING * power.sum() / known.sum()
        variances = shape * pooled / (neighbours @ known + POOLING)
        self.variances = np.minimum(variances, self.most) + 1e-300
        self.variances *= max(1.0, (self._least @ self._norms) / (self.variances @ self._norms))


class _Tails:
    """Each family has one variance, which the pulse's area bounds."""

    def __init__(self, families: TailFamilies, whiten: Floats, pulse_area: float) -> None:
        self._families = families
        self._family = families.family
        self._whitened = times(whiten, families.shapes).T
        self._norms = _norms(self._whitened)
        norms = np.bincount(self._family, self._norms) + 1e-300
        self._most = np.minimum((MOST_TAIL * pulse_area) ** 2, MOST_CLARITY / norms)
        self._unseen = np.minimum(UNSEEN / norms, pulse_area**2) * ~families.is_rare
        self._weights = np.zeros(len(self._family))  # of the shapes, in the tail that was fitted
        self.restart(np.zeros(len(families.edges), bool))

    def restart(self, edges: Bools) -> None:
        """With these edges, and all the other families."""
        self._variances = self._most / MOST_TAIL**2
        self._variances[self._families.is_edge] *= edges

    def needed_edges(self, wavelets: Floats, values: Floats) -> Bools:
        """Those whose family, at its best variance, would raise the marginal likelihood."""
        is_edge = self._families.is_edge
        if not is_edge.any():
            return is_edge[is_edge]
        root = _whitening(dsyrk(1.0, np.vstack([wavelets, self.scaled()]).T, lower=1))
        seen = times(root, self._whitened[is_edge[self._family]].T).T
        seen = seen.reshape(is_edge.sum(), -1, len(values))
        powers, axes = np.linalg.eigh(seen @ seen.swapaxes(1, 2))
        squares = np.einsum("es,esa->ea", seen @ (root @ values), axes) ** 2
        variances = np.outer(EDGE_SHARES, self._most[is_edge])[:, :, None]
        excess = variances * powers.clip(0)
        gains = (variances * squares / (1 + excess) - np.log1p(excess)).sum(axis=2) / 2
        return gains.max(axis=0) > EDGE_EVIDENCE

    def scaled(self) -> Floats:
        used, sizes = self._used(self._variances)
        return self._whitened[used] * sizes[:, None]

    def update(self, means: Floats, known: Floats, step: int) -> None:
        used, sizes = self._used(self._variances)
        self._weights[:] = 0
        self._weights[used] = sizes * means
        explained, expected = (
            np.bincount(self._family[used], each, len(self._most)) for each in (means**2, known)
        )
        sparsity = SPARSITY[step >= -2]
        self._variances = np.minimum(
            self._variances * explained / (expected + sparsity), self._most
        )

    def shapes(self) -> Floats:
        used, sizes = self._used(TAIL_CAUTION * self._variances + self._unseen)
        families = self._families
        misfit = families.misfit(families.shapes @ self._weights)
        return np.hstack([families.shapes[:, used] * sizes, misfit])

    def _used(self, variances: Floats) -> tuple[Bools, Floats]:
        used = variances[self._family] * self._norms > NEGLIGIBLE
        return used, np.sqrt(variances[self._family[used]])


def _norms(shapes: Floats) -> Floats:
    return np.einsum("ij,ij->i", shapes, shapes)
