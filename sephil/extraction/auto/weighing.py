"""Weigh each sweep by its noise, which is measured against a neighbour and so holds no response."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sephil.core.kernel import fast_kernel
from sephil.core.records import Bools, Floats
from sephil.extraction.auto.autoregression import lagged_products, whitened
from sephil.extraction.auto.noise import Canceller
from sephil.extraction.auto.preparation import Epoch
from sephil.extraction.auto.sums import Sums

NEIGHBOURS = 4  # the nearest may itself be noisy, or lie before a change
FURTHER = 1.3  # how much better each must fit than a nearer one, to be chosen
SLOW_ROWS, SLOW_SHARE = 8, 0.7  # sums of so many values show the noise that is like a response
LEAST_POWER = 1e-3
BURST = 2.0  # times the power in the window


class Cancelled(NamedTuple):
    """An epoch as one canceller sees it."""

    epoch: Epoch
    series: Floats  # (rows, 2): the references' mixture, which may be zero, and the primary
    values: Floats  # whitened
    alone: Floats  # the primary, whitened without the references


class Weighed(NamedTuple):
    sweep: Cancelled
    power: float  # of the primary's whitened noise; 1 if it is as the canceller says
    broad_power: float  # the same at all frequencies alike, where a new response adds little
    sums: Sums


def cancelled(epoch: Epoch, canceller: Canceller) -> Cancelled:
    series = np.dot(epoch.samples, canceller.to_both)
    used = series[canceller.rows, -canceller.mixing.shape[1] :]
    values = alone = whitened(canceller.whitener, used.ravel())
    if canceller.references:
        alone = whitened(canceller.alone, used[:, -1].ravel())
    return Cancelled(epoch, series, values, alone)


def weigh(
    sweep: Cancelled, neighbours: Sequence[Cancelled], canceller: Canceller, primary: int
) -> Weighed:
    """`neighbours` are other sweeps, the nearest first. Without any, all of it counts as noise."""
    model, epoch, width = canceller.model, sweep.epoch, canceller.mixing.shape[1]
    noise, power, broad_power, power_alone = sweep.series, 1.0, 1.0, 1.0
    if neighbours:
        others = np.array([each.values for each in neighbours])
        best, power, broad_power = _most_alike(sweep.values, others, width)
        noise, power_alone = (noise - neighbours[best].series) * 0.5**0.5, power
        if width > 1:
            power_alone = _most_alike(sweep.alone, np.array([n.alone for n in neighbours]), 1)[1]
    # The response is read both with the references and without, so both noises count.
    weight = math.sqrt(
        canceller.information / max(power, LEAST_POWER)
        * canceller.information_alone / max(power_alone, LEAST_POWER)
    )  # fmt: skip
    quiet = _like_the_window(noise, epoch.quiet, canceller.rows.start)
    products, runs = lagged_products(_centred(noise, quiet, weight), quiet)
    series, plain, hum = weight * sweep.series, epoch.window[:, primary], epoch.hum
    features = np.dot(model.features, series)
    slow = features[: model.slow].ravel()
    sums = Sums(
        1, weight, weight**2, series, runs, runs * weight**2, products, weight * features,
        features**2, slow[:, None] * slow, plain, (plain - plain.sum() / len(plain)) ** 2,
        hum.samples[model.grid.rows, primary], hum.in_step,
        int(epoch.quiet[model.grid.before].all()), np.dot(hum.phasors.T, canceller.to_both) ** 2,
    )  # fmt: skip
    return Weighed(sweep, power, broad_power, sums)


@fast_kernel
def _most_alike(values: Floats, others: Floats, width: int) -> tuple[int, float, float]:
    """Which of the others it is, and both powers of the primary's difference from that one."""
    found, least, count = (0, 1.0, 1.0), 1e300, 2 * (len(values) // width)
    for other in range(len(others)):
        broad, slow = 0.0, 0.0
        for start in range(width - 1, len(values), SLOW_ROWS * width):
            total = 0.0
            for at in range(start, min(start + SLOW_ROWS * width, len(values)), width):
                step = values[at] - others[other, at]
                total, broad = total + step, broad + step**2 / count
            slow += total**2 / count
        power = broad + SLOW_SHARE * (slow - broad)
        if power * FURTHER**other < least:
            found, least = (other, power, broad), power * FURTHER**other
    return found


@fast_kernel
def _centred(noise: Floats, quiet: Bools, weight: float) -> Floats:
    """A wandering offset would pass for a random walk. Its scatter is measured in the features."""
    centred = np.empty(noise.shape)
    for series in range(noise.shape[1]):
        total, count = 0.0, 1e-300
        for row in range(len(noise)):
            total, count = total + quiet[row] * noise[row, series], count + quiet[row]
        for row in range(len(noise)):
            centred[row, series] = weight * (noise[row, series] - total / count)
    return centred


@fast_kernel
def _like_the_window(noise: Floats, quiet: Bools, start: int) -> Bools:
    """The quiet rows, but those before `start` only if no burst there has escaped the weight."""
    like = quiet.copy()
    for series in range(noise.shape[1]):
        roughness, rows = np.zeros(2), np.zeros(2)  # before, and within
        for row in range(1, len(noise)):
            if quiet[row]:
                roughness[int(row >= start)] += (noise[row, series] - noise[row - 1, series]) ** 2
                rows[int(row >= start)] += 1
        if roughness[0] * rows[1] > BURST * roughness[1] * rows[0]:
            like[:start] = False
    return like
