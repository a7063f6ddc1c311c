"""Learn from one whitened series which wavelets and which families of tails it holds.

The variances climb the marginal likelihood by MacKay's updates. Whitened shapes are rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk, dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from sephil.core.records import Floats
from sephil.extraction.auto.model import Model

LEAST_SIGNAL = 5.0  # the prior never falls below this many times the noise of the mean
LEAST_SHARE = 0.3
MOST_CLARITY = 1e10  # of a variance over the noise's; beyond it, rounding would rule
POOLING = 1.0  # how strongly each wavelet's variance is drawn to the common one
MOST_TAIL = 3.0  # times what the pulse's area would give, since electrodes add to it
SPARSITY = 1.5  # a family must explain more than chance would, or it fades
FIRST_SPARSITY = 0.6
NEGLIGIBLE = 0.03  # a tail's shape with less variance than this, against the noise's, is left out
TAIL_CAUTION = 3.0  # a variance learnt from one mean sweep is too often too small
UNSEEN = 2.0
TAIL_STEPS, STEPS = 7, 4
START = 0.4


class Learnt(NamedTuple):
    wavelets: Floats  # the variance of each
    shown: float  # the share of that which the data ask for, above the least
    tail_shapes: Floats  # (knots, shapes), each one standard deviation in size


def learn(model: Model, whiten: Floats, values: Floats, pulse_area: float, sweeps: float) -> Learnt:
    prior, waves = model.wavelets, model.basis.T @ whiten.T
    norms = _norms(waves)
    spread = dsyrk(1.0, (waves * np.sqrt(prior.shape)[:, None]).T)
    squares = 2 * np.square(spread).sum() - np.square(spread.diagonal()).sum()
    least = LEAST_SIGNAL * (prior.shape @ norms) / squares * prior.shape
    variances = least * (max(START * sweeps, 1) if pulse_area else 1)
    shapes, family = model.basis[:, :0], np.zeros(0, int)
    if pulse_area:
        shapes, family = model.tails.shapes, model.tails.family
    tails = shapes.T @ whiten.T
    tail_norms = _norms(tails)
    family_norms = np.bincount(family, tail_norms) + 1e-300
    most = np.minimum((MOST_TAIL * pulse_area) ** 2, MOST_CLARITY / family_norms)
    families = most / MOST_TAIL**2
    for step in range(-TAIL_STEPS if pulse_area else 0, STEPS):
        used = np.flatnonzero(families[family] * tail_norms > NEGLIGIBLE)
        sizes = np.sqrt(families[family[used]])
        scaled = np.vstack([waves * np.sqrt(variances)[:, None], tails[used] * sizes[:, None]])
        covariance = dsyrk(1.0, scaled.T, 1.0, np.eye(len(values)), lower=1)
        root = dtrtri(dpotrf(covariance, lower=1)[0], lower=1)[0]
        seen = dtrmm(1.0, root, scaled.T, lower=1).T
        means, known = seen @ (root @ values), _norms(seen)
        own, of_tails = slice(len(waves)), slice(len(waves), None)
        explained, expected = (
            np.bincount(family[used], each[of_tails], len(families)) for each in (means**2, known)
        )
        sparsity = SPARSITY if step >= -2 else FIRST_SPARSITY
        families = np.minimum(families * explained / (expected + sparsity), most)
        if step >= 0:
            power = means[own] ** 2 * variances / prior.shape
            pooled = prior.neighbours @ power + POOLING * power.sum() / known[own].sum()
            variances = prior.shape * pooled / (prior.neighbours @ known[own] + POOLING)
            variances = np.clip(variances, LEAST_SHARE * least, MOST_CLARITY / norms.max())
            variances *= max(1.0, (least @ norms) / (variances @ norms))
    if not pulse_area:
        return Learnt(variances, 1 - (least @ norms) / (variances @ norms), shapes)
    tail = shapes[:, used] @ (sizes * means[of_tails])
    each = (TAIL_CAUTION * families + np.minimum(UNSEEN / family_norms, pulse_area**2))[family]
    used = np.flatnonzero(each * tail_norms > NEGLIGIBLE)
    fitted = np.hstack([shapes[:, used] * np.sqrt(each[used]), model.tails.misfit(tail)])
    return Learnt(variances, 1 - (least @ norms) / (variances @ norms), fitted)


def _norms(shapes: Floats) -> Floats:
    return np.einsum("ij,ij->i", shapes, shapes)
