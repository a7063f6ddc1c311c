"""Which references predict the primary's noise, and the taps that whiten what is then left.

It is learnt from the differences between successive sweeps, which hold no response and no tail.
"""

from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats, Ints
from sephil.extraction.auto.grid import LEAST_ROWS
from sephil.extraction.auto.model import LAGS
from sephil.extraction.auto.preparation import History
from sephil.extraction.auto.variation import varying_rows
from sephil.extraction.autoregression import (
    in_response_band,
    lagged_products,
    taps_of,
    whitened_sweeps,
    whitened_waves,
)
from sephil.sync.kernel import fast_kernel

FEW_QUIET = 0.15  # of the sweeps; so few may be quiet because their lead was bridged
PASSES = 3  # in each, the noise is learnt without more of the rows in which the response varies
WILD = 100.0  # a reference this much noisier than it was, alone, has come loose
ROUNDING = 1e-10  # of a sweep's power; no noise is taken to be smaller


class Canceller(NamedTuple):
    """Reduces the leads to two series, and whitens them.

    The first series is the mixture of the references that best predicts the primary's noise, and
    is zero if there are none. The second is the primary.
    """

    mixing: Floats  # (leads, 2)
    field: Floats  # (leads,), of a wave that has size 1 in the first series
    taps: Floats
    taps_alone: Floats  # of the primary without the references
    variation: Floats  # of the whitened response in each modelled row, where it stands out
    least_power: float  # of the whitened noise, in all but the few quietest sweeps
    rows: int  # the modelled ones that usually come before the next stimulus
    information: float  # what a sweep of this noise tells about a usual response in the primary

    @property
    def references(self) -> int:
        return int(np.count_nonzero(self.mixing[:, 0]))


def learn_canceller(held: History, slots: Ints, leads: list[int], surprises: Floats) -> Canceller:
    """From these epochs, whose `surprises` rise in a burst. The last of `leads` is the primary."""
    model = held.model
    quiet = held.quiet[slots]
    factors = _evened(held.power[slots][:, leads], surprises)
    noise = _gathered(held.noise, slots, np.array(leads), factors)
    least = ROUNDING * held.samples[slots[-1]][:, leads[-1]].var() + 1e-200
    mixing = np.zeros((held.power.shape[1], 2))
    field = np.zeros(held.power.shape[1])
    is_steady = np.ones(noise.shape[1], bool)
    for _ in range(PASSES):
        mixing[leads], field[leads] = _regression(noise, quiet & is_steady)
        series = noise @ mixing[leads]
        taps, alone = _taps(series, quiet & is_steady, least)
        whitened = _whitened(series / factors[:, None, None], taps, alone)
        variation = np.max([varying_rows(each, quiet) for each in whitened], axis=0)
        steadier = is_steady & (variation == 0)
        # A further pass is worth its time if it has many fewer rows, and can be made if enough.
        before, after = (_runs(quiet[-1] & each) for each in (is_steady, steadier))
        if not LAGS <= after < before - LAGS:
            break
        is_steady = steadier
    rows = max(min(len(model.grid.rows_ms), median_low(held.clear[slots[-5:]])), LEAST_ROWS)
    usual = model.usual_waves[:rows, None]
    # The response is read both with the references and without, so both noises count.
    information = np.linalg.norm(whitened_waves(taps, usual * [[0], [1]]))
    information *= np.linalg.norm(whitened_waves(alone, usual))
    powers = np.square(whitened).mean(axis=2, where=quiet | ~quiet.any(axis=1, keepdims=True))
    least_power = np.sort(np.sqrt(powers[0] * powers[-1]))[int(FEW_QUIET * len(slots))]
    return Canceller(
        mixing,
        field,
        taps,
        alone,
        variation[model.grid.rows],
        float(least_power),
        int(rows),
        float(information),
    )


def _taps(series: Floats, quiet: Bools, least: float) -> tuple[Floats, Floats]:
    """Those of both series, and those of the primary alone."""
    products, runs = (
        lagged_product.sum(0) for lagged_product in lagged_products(series, quiet, LAGS)
    )
    products /= max(runs, 1)
    alone = taps_of(products[1::2, 1::2], runs, np.full(1, least))
    if series[:, :, 0].any():
        return taps_of(products, runs, np.full(2, least)), alone
    taps = np.zeros((LAGS, 2, 2 * LAGS))
    taps[:, 1:, 1::2] = alone
    return taps, alone


def _whitened(series: Floats, taps: Floats, alone: Floats) -> list[Floats]:
    """The primary's noise by itself, and without what the references predict."""
    first = np.zeros(len(series), int)
    whitened = [whitened_sweeps(alone[None], first, series[:, :, 1].copy())]
    if taps[:, 0].any():
        whitened += [whitened_sweeps(taps[None], first, series.reshape(len(first), -1))[:, 1::2]]
    return whitened


def _runs(rows: Bools) -> int:
    return int(np.sum(np.convolve(rows, np.ones(LAGS), "valid") == LAGS))


def are_sound(power: Floats, usable: Bools, usual: Floats, primary: Ints | int) -> Bools:
    """Which leads can serve as references. All are (cases, leads), with a primary for each case."""
    rise = power / np.where(usual > 0, usual, np.inf)
    return usable & (rise < WILD * np.maximum(rise[np.arange(len(rise)), primary], 1)[:, None])


@fast_kernel
def _gathered(noise: Floats, slots: Ints, leads: Ints, factors: Floats) -> Floats:
    out = np.empty((len(slots), noise.shape[1], len(leads)))
    for epoch, row, lead in np.ndindex(*out.shape):
        out[epoch, row, lead] = factors[epoch] * noise[slots[epoch], row, leads[lead]]
    return out


def _evened(powers: Floats, surprises: Floats) -> Floats:
    """For epochs of (epochs, leads), factors with which no burst can take over the model."""
    usual = np.median(powers, axis=0)
    rises = np.divide(powers, usual, out=np.ones(powers.shape), where=usual > 0)
    rises = np.maximum(rises.mean(axis=1), surprises / (np.median(surprises) + 1e-300))
    return np.maximum(rises / 2, 1) ** -0.5


def _regression(noise: Floats, quiet: Bools) -> tuple[Floats, Floats]:
    """The mixing, whose first series predicts the last lead from the others; and its field."""
    mixing = np.zeros((noise.shape[2], 2))
    field = np.zeros(noise.shape[2])
    mixing[-1, 1] = 1
    if len(field) == 1:
        return mixing, field
    is_quiet = in_response_band(np.where(quiet, 0, np.nan)) == 0
    band = (in_response_band(noise) * is_quiet[:, :, None]).reshape(-1, noise.shape[2])
    products = band.T @ band
    among = products[:-1, :-1]
    with_primary = products[:-1, -1]
    ridge = len(among) / (is_quiet.sum() + 1) * 0.1 * among.diagonal() + 1e-300
    weights: Any = np.linalg.solve(among + np.diag(ridge), with_primary)
    mixing[:-1, 0] = weights
    field[:-1] = among @ weights / (weights @ among @ weights + 1e-300)
    return mixing, field
