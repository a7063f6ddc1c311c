"""The waveforms that can be expressed: wavelets of every latency, slower the later they come.

They span any smooth shape. The nerve only sets where the variances start; the data move them.
"""

import itertools

import numpy as np

from sephil.core.records import Floats
from sephil.core.response import Response
from sephil.extraction.auto.grid import Grid
from sephil.extraction.smoothing import bell

CYCLES = 2.0 ** np.arange(-1, 6)  # for each e-fold of latency
WIDTH = 0.55  # of the envelope, in cycles
BUMP_WIDTHS = (0.14, 0.28)  # of one-sided waves, in e-folds of latency
STEP = 1.8  # between neighbours, in widths
ORIGIN_MS = 3.0
EARLIER, LATER, PACE = 0.28, 0.42, 0.48  # how fast the prior falls off from the usual
FLOOR, LATER_PEAK = 0.02, 0.5  # shares of the usual variance: anywhere, and at a later named peak
SLOW = 0.015
BUMPS = 0.03
EARLY_SHARE = 0.02  # of a field potential's size, half way to its earliest latency
LATE_MS = 110.0  # from here on responses are slow, and larger than the early ones

USUAL_SHARE = 0.9
STEPS = (-1.2, 0, 1.2)  # around the usual response, in units of:
LATENCY_SPREAD = 0.08
PACE_SPREAD = 0.13


def log_time(time_ms: Floats | float) -> Floats:
    return np.log(np.maximum(time_ms, 0) + ORIGIN_MS)


def wavelets(time_ms: Floats, centres: Floats, widths: Floats, cycles: Floats) -> Floats:
    """(times, 2 * centres): a cosine and a sine under a bell, in log time.

    With no cycles they are the bell and its slope.
    """
    apart = log_time(time_ms)[:, None] - centres
    turns = 2 * np.pi * apart * cycles
    pairs = np.stack([np.cos(turns), np.where(cycles > 0, np.sin(turns), apart / widths)], axis=2)
    return (bell(apart / widths)[:, :, None] * pairs).reshape(len(time_ms), -1)


def onset_of(response: Response, time_ms: Floats) -> Floats:
    """A field potential sets in by degrees, so its first rows show mostly the artifact's tail."""
    if not response.is_at_once:
        return np.ones(len(time_ms))
    return np.interp(time_ms / response.first.start_ms, (0.5, 1), (EARLY_SHARE, 1))


class Wavelets:
    """`table` has the centre, width and cycles of each pair; `shape` each one's usual variance."""

    def __init__(self, start_ms: float, stop_ms: float, response: Response, rate_hz: float) -> None:
        shortest_ms = 3e3 / rate_hz  # a period of three rows
        first = float(log_time(start_ms))
        last = float(log_time(stop_ms))
        families = [*zip(WIDTH / CYCLES, CYCLES), *((width, 0) for width in BUMP_WIDTHS)]
        self.table = np.array(
            [
                (centre, width, cycles)
                for width, cycles in families
                for centre in np.linspace(first, last, 2 + int((last - first) / width / STEP))
                if np.exp(centre) > shortest_ms * cycles or cycles == CYCLES[0]
            ]
        ).T
        centres, widths, cycles = np.repeat(self.table, 2, axis=1)
        lateness = centres - log_time(response.middle * response.usual_ms)
        octaves = np.log2(WIDTH / widths / response.cycles)
        is_bump = cycles == 0
        when = bell(lateness / np.where(lateness < 0, EARLIER, LATER)) + FLOOR
        for peak in response.later:
            apart = (centres - log_time(peak.usual_ms)) / EARLIER
            when = np.maximum(when, LATER_PEAK * bell(apart))
        pace = bell(octaves / PACE) + FLOOR * np.minimum(1, 4 ** (1 - octaves))
        pace = np.where(is_bump, BUMPS if response.has_swing else 1, pace + SLOW * (octaves < 0))
        late = np.clip(2 * (centres - log_time(LATE_MS)), 0, 1) * (widths > 0.25) * (widths < 1)
        self.shape = when * pace / np.max(when * pace) + 4 * late
        apart = np.subtract.outer(centres, centres) / np.maximum.outer(widths, widths)
        self.neighbours = bell(apart / 1.4) * bell(np.subtract.outer(octaves, octaves) / 0.56)
        self.neighbours *= np.equal.outer(is_bump, is_bump)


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
        near = bell(later) * bell(faster)
        anywhere = np.sqrt(prior.shape[::2]) * (inside + 1e-9)
        shares = USUAL_SHARE * near / near.sum(), (1 - USUAL_SHARE) * anywhere / anywhere.sum()
        self.weights = np.concatenate(shares)
