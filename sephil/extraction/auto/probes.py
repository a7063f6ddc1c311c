"""The waves that are sought: short oscillations and one-sided waves, of any sign and phase."""

import itertools

import numpy as np

from sephil.core.records import Floats
from sephil.core.response import Response
from sephil.extraction.auto.grid import Grid
from sephil.extraction.auto.prior import ORIGIN_MS, WIDTH, Wavelets, log_time, wavelets
from sephil.extraction.curves import bell

USUAL_SHARE = 0.9
STEPS = (-1.2, 0, 1.2)  # around the usual response, in units of:
LATENCY_SPREAD, PACE_SPREAD = 0.08, 0.13


class Probes:
    """`waves` is (knots, probes * 2), a pair for each. The `usual` ones come first, then the rest
    of the prior's wavelets. `weights` share out the chance of a false response among them."""

    def __init__(self, response: Response, prior: Wavelets, basis: Floats, grid: Grid) -> None:
        later, faster = np.array(list(itertools.product(STEPS, STEPS))).T
        centres = log_time(response.middle * response.usual_ms) + LATENCY_SPREAD * later
        cycles = response.cycles * np.exp(PACE_SPREAD * faster)
        usual = np.array([centres, WIDTH / cycles, cycles])
        self.waves = np.hstack([grid.at_knots(wavelets(grid.full_time_ms, *usual)), basis])
        self.usual = len(centres)
        centres, _, cycles = np.hstack([usual, prior.table])
        self.times_ms = np.exp(centres) - ORIGIN_MS
        self.is_quick = np.abs(np.log2(cycles.clip(0.1) / response.cycles)) <= 0.5
        self.is_one_sided = cycles == 0
        # What lies before the window helps to fit the tail, but is not what the user asked about.
        inside = np.square(basis[grid.knots_ms >= grid.window_ms[0]]).sum(axis=0)
        inside = (inside / np.square(basis).sum(axis=0))[::2] > 0.5
        near, anywhere = bell(later) * bell(faster), np.sqrt(prior.shape[::2]) * (inside + 1e-9)
        shares = USUAL_SHARE * near / near.sum(), (1 - USUAL_SHARE) * anywhere / anywhere.sum()
        self.weights = np.concatenate(shares)
