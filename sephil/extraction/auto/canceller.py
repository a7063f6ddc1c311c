"""Which references predict the primary's noise, and the taps that whiten what is then left.

It is learnt from the differences between successive sweeps, which hold no response and no tail.
"""

from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from sephil.core.autoregression import in_response_band, lagged_products, taps_of, whitened_waves
from sephil.core.kernel import fast_kernel
from sephil.core.records import Bools, Floats, Ints
from sephil.extraction.auto.grid import LEAST_ROWS
from sephil.extraction.auto.model import LAGS
from sephil.extraction.auto.preparation import History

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
    rows: int  # the modelled ones that usually come before the next stimulus
    information: float  # what a sweep of this noise tells about a usual response in the primary


def learn_canceller(held: History, slots: Ints, leads: list[int], surprises: Floats) -> Canceller:
    """From these epochs, whose `surprises` rise in a burst. The last of `leads` is the primary."""
    *references, primary = leads
    model, quiet = held.model, held.quiet[slots]
    factors = _evened(held.power[slots][:, leads], surprises)
    noise = _gathered(held.noise, slots, np.array(leads), factors)
    mixing, field = np.zeros((held.power.shape[1], 2)), np.zeros(held.power.shape[1])
    mixing[primary, 1] = 1
    if references:
        mixing[references, 0], field[references] = _regression(noise, quiet)
    products, runs = (each.sum(0) for each in lagged_products(noise @ mixing[leads], quiet, LAGS))
    products /= max(runs, 1)
    least = ROUNDING * (held.samples[slots[-1]] @ mixing).var(axis=0) + 1e-200
    alone = taps_of(products[1::2, 1::2], runs, least[1:])
    taps = np.zeros((LAGS, 2, 2 * LAGS))
    taps[:, 1:, 1::2] = alone
    taps = taps_of(products, runs, least) if references else taps
    rows = max(min(len(model.grid.rows_ms), median_low(held.clear[slots[-5:]])), LEAST_ROWS)
    usual = model.usual_waves[:rows, None]
    # The response is read both with the references and without, so both noises count.
    information = np.linalg.norm(whitened_waves(taps, usual * [[0], [1]]))
    information *= np.linalg.norm(whitened_waves(alone, usual))
    return Canceller(mixing, field, taps, alone, int(rows), float(information))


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
    """The weights that predict the last lead from the others, and how each goes with their sum."""
    is_quiet = in_response_band(np.where(quiet, 0, np.nan)) == 0
    band = (in_response_band(noise) * is_quiet[:, :, None]).reshape(-1, noise.shape[2])
    products = band.T @ band
    among, with_primary = products[:-1, :-1], products[:-1, -1]
    ridge = len(among) / (is_quiet.sum() + 1) * 0.1 * among.diagonal() + 1e-300
    weights: Any = np.linalg.solve(among + np.diag(ridge), with_primary)
    return weights, among @ weights / (weights @ among @ weights + 1e-300)
