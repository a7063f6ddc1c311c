"""The papers' measures of an estimate. The last two need no truth.

Examples
--------
>>> sephil.measures.mse([1, 2], [1, 0])
2.0
"""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from sephil.core.errors import InputError
from sephil.core.records import Floats

__all__ = [
    "correlation",
    "distortion_index",
    "mse",
    "snr_correlation",
    "snr_db",
    "snr_gain_db",
    "snr_ml",
]


def mse(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The mean squared error.

    Parameters
    ----------
    estimate, truth : array of float, (times,)

    Examples
    --------
    >>> sephil.measures.mse([1, 2], [1, 0])
    2.0
    """
    a, b = _pair(estimate, truth)
    return float(np.mean((a - b) ** 2))


def distortion_index(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The squared error as a share of the truth's energy (Parsa; Guo's relative MSE).

    Parameters
    ----------
    estimate, truth : array of float, (times,)

    Examples
    --------
    >>> sephil.measures.distortion_index([1, 0], [2, 0])
    0.25
    """
    return mse(estimate, truth) / float(np.mean(np.square(truth)))


def correlation(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The normalised inner product, with its sign and without removing the means (Guo).

    Parameters
    ----------
    estimate, truth : array of float, (times,)

    Examples
    --------
    >>> sephil.measures.correlation([2, 0], [-1, 0])
    -1.0
    """
    a, b = _pair(estimate, truth)
    return float(a @ b / np.sqrt((a @ a) * (b @ b)))


def snr_db(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The truth's power over the error's.

    Parameters
    ----------
    estimate, truth : array of float, (times,)

    Examples
    --------
    >>> sephil.measures.snr_db([10, 1], [10, 0])
    20.0
    """
    with np.errstate(divide="ignore"):
        return float(-10 * np.log10(distortion_index(estimate, truth)))


def snr_gain_db(before: ArrayLike, after: ArrayLike, truth: ArrayLike) -> float:
    """How much nearer to the truth `after` is than `before`.

    Parameters
    ----------
    before, after, truth : array of float, (times,)

    Examples
    --------
    >>> sephil.measures.snr_gain_db([10, 10], [10, 1], [10, 0])
    20.0
    """
    return snr_db(after, truth) - snr_db(before, truth)


def snr_ml(sweeps: ArrayLike) -> float:
    """One sweep's signal-to-noise power ratio, by maximum likelihood.

    Parameters
    ----------
    sweeps : array of float, (sweeps, samples)

    Examples
    --------
    >>> sephil.measures.snr_ml([[1, -1], [3, -3]])
    1.5
    """
    rows = _sweeps(sweeps)
    noise = rows.var(axis=0, ddof=1).mean()
    return float(np.mean(rows.mean(axis=0) ** 2) / noise - 1 / len(rows))


def snr_correlation(sweeps: ArrayLike) -> float:
    """The same ratio as r / (1 - r), with r the mean correlation of successive sweeps.

    Parameters
    ----------
    sweeps : array of float, (sweeps, samples)

    Examples
    --------
    >>> sephil.measures.snr_correlation([[1, -1, 0], [1, 0, -1]])
    1.0
    """
    rows = _sweeps(sweeps)
    r = np.mean([correlation(a, b) for a, b in itertools.pairwise(rows)])
    return float(r / (1 - r))


def _pair(estimate: ArrayLike, truth: ArrayLike) -> tuple[Floats, Floats]:
    a = np.asarray(estimate, float)
    b = np.asarray(truth, float)
    if a.shape != b.shape:
        raise InputError(f"The waveforms have shapes {a.shape} and {b.shape}; make them equal.")
    return a.ravel(), b.ravel()


def _sweeps(sweeps: ArrayLike) -> Floats:
    rows = np.asarray(sweeps, float)
    if rows.ndim != 2 or len(rows) < 2:
        raise InputError(f"sweeps has shape {rows.shape}; give (sweeps, samples), two or more.")
    return rows - rows.mean(axis=1, keepdims=True)
