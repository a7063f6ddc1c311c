"""Weigh each sweep by its noise, which is measured against a neighbour and so holds no response."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats
from sephil.extraction.auto.autoregression import lagged_products
from sephil.extraction.auto.noise import Canceller
from sephil.extraction.auto.preparation import Epoch
from sephil.extraction.auto.sums import Sums

NEIGHBOURS = 4  # the nearest may itself be noisy, or lie before a change
FURTHER = 1.3 ** np.arange(NEIGHBOURS)  # how much better each must fit to be chosen
LEAST_POWER = 1e-3
EXP=1
BL=((1,.3),(8,.7))
BURST = 2.0  # times the power in the window


class Cancelled(NamedTuple):
    """An epoch as one canceller sees it."""

    epoch: Epoch
    series: Floats  # (rows, 2): the references' mixture, which may be zero, and the primary
    values: Floats  # whitened


class Weighed(NamedTuple):
    sweep: Cancelled
    power: float  # of the primary's whitened noise; 1 if it is as the canceller says
    sums: Sums


def cancelled(epoch: Epoch, canceller: Canceller) -> Cancelled:
    series = np.zeros((len(epoch.samples), 2))
    used = series[:, -canceller.mixing.shape[1] :]
    np.matmul(epoch.samples, canceller.mixing, out=used)
    return Cancelled(epoch, series, canceller.whitened(used[canceller.rows]))


def weigh(
    sweep: Cancelled, neighbours: Sequence[Cancelled], canceller: Canceller, primary: int
) -> Weighed:
    """`neighbours` are other sweeps, the nearest first. Without any, all of it counts as noise."""
    model, epoch, width = canceller.model, sweep.epoch, canceller.mixing.shape[1]
    noise, power = sweep.series, 1.0
    if neighbours:
        steps = np.array([each.values for each in neighbours]) - sweep.values
        steps = steps[:, width - 1 :: width]
        powers = sum(w*np.square(np.add.reduceat(steps, np.arange(0, steps.shape[1], b), axis=1)).sum(1) for b,w in BL) / (2 * steps.shape[1])
        best = int(np.argmin(powers * FURTHER[: len(powers)]))
        noise, power = (noise - neighbours[best].series) * 0.5**0.5, float(powers[best])
    weight = canceller.information / max(power, LEAST_POWER)**EXP
    products, runs = lagged_products(weight * noise, _like_the_window(noise, epoch.quiet, canceller))
    series, plain = weight * sweep.series, epoch.window[:, primary]
    features = model.features @ series
    slow = features[: model.slow].ravel()
    sums = Sums(
        1, weight, weight**2, series, runs, runs * weight**2, products, weight * features,
        features**2, slow[:, None] * slow, plain, (plain - plain.sum() / len(plain)) ** 2,
        epoch.mains[model.grid.rows, primary],
    )  # fmt: skip
    return Weighed(sweep, power, sums)


def _like_the_window(noise: Floats, quiet: Bools, canceller: Canceller) -> Bools:
    """The quiet rows, but those before the window only if no burst there has escaped the weight."""
    roughness, start = np.square(noise[1:] - noise[:-1]) * quiet[1:, None], canceller.rows.start
    before, within = roughness[:start].sum(axis=0), roughness[start:].sum(axis=0)
    if (before * quiet[start:].sum() <= BURST * within * quiet[:start].sum()).all():
        return quiet
    return quiet & (np.arange(len(quiet)) >= start)
