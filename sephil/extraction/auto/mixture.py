"""The response in the primary, when the reference may hold some of it and waves of its own.

The primary holds s and the reference λs + e, where s and e have the same prior but for its size.
λ and the two sizes are unknown, so the posterior is a mixture over a grid of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpstrf, dtrtri, dtrtrs

from sephil.core.records import Floats

SHARES = (0.1, 0.35, 0.6, 0.8, 1.0)  # λ
OWN_SIZES = (0.15, 0.7)  # of e, against s
P_PRIMARY_ONLY = 0.3  # the prior chance that the references hold no response
P_REFERENCE_ONLY = 0.1
OTHER_SIZES = 0.4, 2.5  # of the variance, against what was learnt
UNSEEN = 0.02  # a direction with less variance than this, against the noise's, is not estimated
UNLIKELY = 0.002  # a case with less than this share of the likeliest one's chance is left out


class Mixture(NamedTuple):
    estimator: Floats  # from the stacked mean to the stacked responses
    covariance: Floats  # of the primary's response at the knots
    p_reference_only: float  # the chance that only the references have a response


class _CaseFit(NamedTuple):
    log_chance: float
    case: int
    size: float
    factor: Floats  # Cholesky's, of the posterior's precision


def _cases(width: int) -> tuple[Floats, Floats]:
    """How two independent waves enter the series: (cases, series, waves); and their chances."""
    if width == 1:
        return np.ones((1, 1, 1)), np.ones(1)
    shared = [[[share, own], [1, 0]] for share in SHARES for own in OWN_SIZES]
    chances = np.full(len(shared), (1 - P_PRIMARY_ONLY - P_REFERENCE_ONLY) / len(shared))
    cases = np.array([[[0, 0], [1, 0]], *shared, [[0, 1], [0, 0]]], float)
    return cases, np.concatenate([[P_PRIMARY_ONLY], chances, [P_REFERENCE_ONLY]])


def mix(whiten: Floats, stacked: Floats, prior: Floats) -> Mixture:
    """`prior` is (knots, shapes)."""
    knots = len(prior)
    width = len(whiten) // len(prior)
    covariance = prior @ prior.T
    # Few directions of the prior show through the noise, and the rest only widen the band.
    root = whiten[-knots:, -knots:]
    seen = root @ covariance @ root.T
    clarity = seen.trace()
    least = min(UNSEEN, seen.diagonal().max() / 2)
    shapes = dtrtrs(root, square_root(seen, least), lower=1)[0]
    count = shapes.shape[1]
    whitened = np.hstack([part @ shapes for part in np.hsplit(whiten, width)])
    information = whitened.T @ whitened
    scores = whitened.T @ (whiten @ stacked)

    cases, chances = _cases(width)
    fits = _likely_fits(information, scores, clarity, cases, chances)
    chances = np.array([fit.log_chance for fit in fits])
    chances = np.exp(chances - chances.max())
    chances *= chances > UNLIKELY
    chances /= chances.sum()

    mean_covariance = np.zeros(information.shape)
    spread = np.zeros((count, count))
    mean_size = p_reference_only = 0.0
    for chance, (_, number, size, factor) in zip(chances, fits):
        if chance:
            root = dtrtri(factor, lower=1)[0]
            posterior = size * _mixed(root.T @ root, cases[number])
            mean = (posterior @ scores)[-count:]
            mean_covariance += chance * posterior
            spread += chance * np.outer(mean, mean)
            mean_size += chance * size * cases[number, -1, 0] ** 2
            p_reference_only += chance * (not cases[number, -1, 0])
    mean = (mean_covariance @ scores)[-count:]
    spread += mean_covariance[-count:, -count:] - np.outer(mean, mean)
    unseen = mean_size * (covariance - shapes @ shapes.T)
    sizes = mean_covariance @ (whitened.T @ whiten)
    estimator = np.vstack([shapes @ each for each in np.split(sizes, width)])
    return Mixture(estimator, shapes @ spread @ shapes.T + unseen, p_reference_only)


def _likely_fits(
    information: Floats, scores: Floats, clarity: float, cases: Floats, chances: Floats
) -> list[_CaseFit]:
    """Each case at the size that was learnt; and the likelier ones at the other sizes too."""
    informations = [_mixed(information, case.T) for case in cases]

    def fitted(number: int, relative_size: float) -> _CaseFit:
        own = informations[number]
        case = cases[number]
        size = relative_size * clarity / own.trace()
        precision = size * own
        precision.flat[:: len(own) + 1] += 1
        factor = dpotrf(precision.T, lower=1, overwrite_a=1)[0]
        score = (case.T @ scores.reshape(len(case), -1)).ravel()
        explained = size * np.square(dtrtrs(factor, score, lower=1)[0]).sum() / 2
        log_chance = np.log(chances[number]) + explained - np.log(factor.diagonal()).sum()
        return _CaseFit(log_chance, number, size, factor)

    fits = [fitted(number, 1) for number in range(len(cases))]
    least = max(fit.log_chance for fit in fits) + np.log(UNLIKELY / 10)
    likely = [fit.case for fit in fits if fit.log_chance > least]
    return fits + [fitted(number, size) for number in likely for size in OTHER_SIZES]


def square_root(covariance: Floats, least: float) -> Floats:
    """(values, directions), with so few directions that no value keeps a variance above `least`."""
    root, order, rank, _ = dpstrf(covariance, tol=least, lower=1)
    return np.tril(root[:, :rank])[np.argsort(order)]


def _mixed(blocks: Floats, mixing: Floats) -> Floats:
    """M B M', where each entry of `mixing` stands for that multiple of a block's identity."""
    width = len(mixing)
    half = (mixing @ blocks.reshape(width, -1)).reshape(blocks.shape)
    return (mixing @ half.T.reshape(width, -1)).reshape(blocks.shape)
