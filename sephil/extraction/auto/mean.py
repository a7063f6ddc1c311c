"""The mean sweep with its noise made white, and what may explain it. Whitened shapes are rows."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dsyrk, dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from sephil.core.records import Floats
from sephil.extraction.auto.model import Model

NEGLIGIBLE = 0.03  # a tail's shape with less variance than this, against the noise's, is left out
UNSEEN = 2.0  # a family this small, against the noise, may be there without having been learnt
DISTINCT = 0.5  # a direction of the tail with less variance than this is lost in the noise


class Variances(NamedTuple):
    wavelets: Floats
    families: Floats  # empty without a pulse
    broad: Floats = np.zeros(0)  # empty unless a broad wave was sought
    broad_chance: float = 0.0
    is_generous: bool = False  # whether they come from the fit that expected a response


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


def norms_of(shapes: Floats) -> Floats:
    """Each one's sum of squares."""
    return np.einsum("ij,ij->i", shapes, shapes)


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
        self.model, self.area = model, area
        self.trace = float(information.trace())
        ridge = 1e-10 * information.diagonal().max() * np.eye(len(score))
        root = np.linalg.cholesky(information + ridge)
        self.whiten, self.of_score = root.T, dtrtri(root, lower=1)[0]
        self.values = self.of_score @ score
        self.wavelets = model.basis.T @ root
        self.lines = _sinusoids(model.grid.knots_ms, locked_lines)
        self.noise = covariance_of(self.lines.T @ root)
        self._tails = model.tails.shapes.T @ root if area else root[:0]
        self._family = model.tails.family if area else np.zeros(0, int)
        self.norms, self._tail_norms = norms_of(self.wavelets), norms_of(self._tails)
        self.family_norms = np.bincount(self._family, self._tail_norms) + 1e-300

    @cached_property
    def broad(self) -> Floats:
        return self.model.broad @ self.wavelets

    def scaled_wavelets(self, variances: Floats) -> Floats:
        """Each one standard deviation in size, as are the next two."""
        return self.wavelets * np.sqrt(variances)[:, None]

    def scaled_broad(self, variances: Floats) -> Floats:
        used = variances.nonzero()[0]
        return (
            self.broad[used] * np.sqrt(variances[used])[:, None] if len(used) else self._tails[:0]
        )

    def scaled_tails(self, families: Floats) -> tuple[Floats, NDArray[np.int_]]:
        """Those that matter, and the family of each."""
        used, sizes = self._used_tails(families)
        return self._tails[used] * sizes[:, None], self._family[used]

    def response_shapes(self, variances: Variances) -> Floats:
        return np.vstack(
            [self.scaled_wavelets(variances.wavelets), self.scaled_broad(variances.broad)]
        )

    def root(self, variances: Variances) -> Floats:
        """The `inverse_root` of the covariance that these variances give the values."""
        tails, _ = self.scaled_tails(variances.families)
        shapes = np.vstack([tails, self.response_shapes(variances)])
        return inverse_root(covariance_of(shapes, self.noise))

    def scores(self, root: Floats, shapes: Floats) -> tuple[Floats, Floats]:
        """For shapes of unit variance: each one's mean squared, and how well it is known."""
        seen = dtrmm(1.0, root, shapes.T, lower=1).T
        return (seen @ (root @ self.values)) ** 2, norms_of(seen)

    def tail_shapes(self, variances: Variances) -> Floats:
        """(knots, shapes), each one standard deviation in size."""
        if not self.area:
            return self.whiten[:, :0]
        used, sizes = self._used_tails(variances.families)
        return self.model.tails.shapes[:, used] * sizes

    def unseen_tails(self) -> Floats:
        """Whitened shapes of every family, at the size at which the fit could have missed it."""
        each = np.minimum(UNSEEN / self.family_norms, self.area**2)[self._family]
        used = each * self._tail_norms > NEGLIGIBLE / 10
        return self._tails[used] * np.sqrt(each[used])[:, None]

    def likeliest_tail(self, variances: Variances, values: Floats) -> Floats:
        """At the knots, for these whitened values or for each column of them."""
        (tails, _), root = self.scaled_tails(variances.families), self.root(variances)
        return self.tail_shapes(variances) @ (tails @ root.T @ root @ values)

    def _used_tails(self, families: Floats) -> tuple[NDArray[np.intp], Floats]:
        each = families[self._family]
        used = np.flatnonzero(each * self._tail_norms > NEGLIGIBLE)
        return used, np.sqrt(each[used])


def _sinusoids(time_ms: Floats, lines: dict[float, float]) -> Floats:
    """Removing a locked line also removes the response's part at its frequency."""
    turns = 2 * np.pi * np.outer(time_ms, list(lines)) / 1e3
    return np.hstack([np.cos(turns), np.sin(turns)]) * (2 * list(lines.values()))
