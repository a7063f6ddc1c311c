"""The chance that the response holds one broad, one-sided wave.

Such a wave takes many wavelets, none of which stands out by itself, and the fit of the artifact's
tail would claim it. So each latency and width is also tried as a whole.
"""

import numpy as np
from scipy.linalg import solve

from sephil.core.curves import bell
from sephil.core.records import Floats
from sephil.extraction.auto.grid import Grid

WIDTHS = (0.13, 0.19, 0.27)  # standard deviations, as shares of the latency
STEP = 0.5  # between neighbours, in widths
EARLIEST = 1.0  # times the usual latency; an earlier broad wave is a tail to all appearances
CLARITY = 25.0  # the squared signal-to-noise ratio that is expected of it
ODDS = 1.0  # that there is one, before any data
NEGLIGIBLE = 0.02  # a wave with less variance than this, against the noise's, is left out
SEARCHING = 8.0  # expected waves while the tails are first fitted, so that those leave room for one
RIDGE = 1e-4


def broad_waves(grid: Grid, basis: Floats, usual_ms: float) -> Floats:
    """(waves, wavelets): each wave of unit height, as a sum of the wavelets in `basis`."""
    last_ms = grid.window_ms[-1]
    first_ms = min(max(EARLIEST * usual_ms, grid.window_ms[0]), last_ms / 2)
    waves = [
        bell((grid.full_time_ms / latency_ms - 1) / width)
        for width in WIDTHS
        for latency_ms in np.exp(np.arange(np.log(first_ms), np.log(last_ms), STEP * width))
    ]
    gram = basis.T @ basis
    gram.flat[:: len(gram) + 1] += RIDGE * gram.diagonal().max()
    return solve(gram, basis.T @ grid.as_recorded(np.transpose(waves)), assume_a="pos").T


def searching(plain: Floats) -> Floats:
    """The variances with which a fit begins. `plain` is each wave's information in the noise."""
    return SEARCHING * CLARITY / plain / len(plain)


def weigh(squares: Floats, known: Floats, plain: Floats) -> tuple[Floats, float]:
    """Each wave's variance, and the chance that one of them is there.

    `squares` and `known` are its squared score and its information with all else taken as noise.
    """
    unsure = 1 / (known + plain / CLARITY)
    log_odds = (unsure * squares + np.log(unsure * plain / CLARITY)) / 2 + np.log(ODDS / len(known))
    chances = np.exp(log_odds - np.logaddexp.reduce(np.append(log_odds, 0)))
    variances = chances * (unsure**2 * squares + unsure)
    return np.where(variances * plain > NEGLIGIBLE, variances, 0), float(chances.sum())
