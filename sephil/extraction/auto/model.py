"""All that `auto` assumes about a sweep before it has seen one. Waves are given at the knots."""

from functools import cached_property, lru_cache

import numpy as np

from sephil.core.records import Floats
from sephil.core.response import BEFORE_MS, Response
from sephil.core.settings import Settings
from sephil.extraction.auto.grid import LEAST_ROWS, Grid
from sephil.extraction.auto.mains import Lines, sinusoids
from sephil.extraction.auto.prior import Probes, Wavelets, onset_of, wavelets
from sephil.extraction.auto.tails import TailFamilies
from sephil.extraction.peaks import FAR_FIELD
from sephil.extraction.smoothing import BandPass, LowPass

LAGS = 13  # rows in a run of the autoregression: each is predicted from 10 ms, at the cortex
SLOW_HZ = 25.0  # rhythms below this outlast the memory of the autoregression
MOST_SLOW = 16
COSINES = 12  # to which a sweep is reduced, when it is asked whether all are of one kind
FAST_BAND = 0.3, 0.8  # of the working rate: waves that the wavelets miss, such as a 600 Hz burst


class Model:
    """`basis` is (knots, wavelets); `shown` takes knots to the user's time grid.

    `features` is (features, rows of an epoch). The scatter of these is measured, not modelled:
    first the `slow` waves, then the offset before the stimulus, then the phasors of mains there.
    """

    def __init__(
        self,
        response: Response,
        rate_hz: float,
        blank_ms: float,
        low_hz: float,
        high_hz: float | None,
    ) -> None:
        self.response = response
        self.low_pass = LowPass(rate_hz, high_hz)
        self.grid = grid = Grid(response, rate_hz, blank_ms, low_hz)
        self.fast_band = BandPass(rate_hz, *(share * response.work_rate_hz for share in FAST_BAND))
        self.lines = Lines(grid)
        self.mains = sinusoids(grid.knots_ms, self.lines.hz)
        self.wavelets = Wavelets(grid.rows_ms[0], grid.window_ms[-1], response, grid.rate_hz)
        waves = wavelets(grid.full_time_ms, *self.wavelets.table)
        self.basis = grid.at_knots(waves * onset_of(response, grid.full_time_ms)[:, None])
        self.probes = Probes(response, self.wavelets, self.basis, grid)
        self.usual_waves = grid.from_knots @ self.probes.waves[:, : 2 * self.probes.usual]
        self.usual_place = np.square(self.usual_waves).sum(axis=1) / np.sum(self.usual_waves**2)
        after_blank = grid.window_ms >= blank_ms
        self.shown = self.low_pass(grid.interpolation(grid.window_ms).T * after_blank).T
        power = np.square(self.shown @ self.basis) @ self.wavelets.shape
        self.expected = np.sqrt(power / power.max())  # how large a response usually is at each time
        self.slow = min(2 + int(2e-3 * SLOW_HZ * np.ptp(grid.rows_ms)), MOST_SLOW)
        self.features = self._features()

    @cached_property
    def tails(self) -> TailFamilies:
        return TailFamilies(self.grid, FAR_FIELD * self.response.usual_ms, self.response.is_at_once)

    @cached_property
    def cosines(self) -> Floats:
        """(cosines, rows of an epoch): orthonormal, on the range of the first peaks."""
        grid = self.grid
        response = self.response
        start_ms, stop_ms = response.first_peaks_ms
        rows = np.arange(len(grid.time_ms))[grid.rows]
        inside = rows[(grid.rows_ms >= start_ms) & (grid.rows_ms <= stop_ms)]
        rows = inside if len(inside) >= LEAST_ROWS else rows
        orders = np.arange(1, min(COSINES + 1, len(rows)))
        cosines = np.zeros((len(orders), len(grid.time_ms)))
        cosines[:, rows] = np.cos(
            np.outer(orders, np.pi * (np.arange(len(rows)) + 0.5) / len(rows))
        )
        return cosines * np.sqrt(2 / len(rows))

    def prepare_tails(self) -> None:
        """They take as long to build as ten fits, which a live run cannot spare at its first."""
        self.tails  # noqa: B018

    def _features(self) -> Floats:
        grid = self.grid
        before_ms = self.grid.time_ms[self.grid.before]
        features = np.zeros((self.slow + 1 + 2 * len(self.lines.hz), len(grid.time_ms)))
        angles = np.pi * np.linspace(0, 1, len(grid.rows_ms))
        features[: self.slow, grid.rows] = np.cos(np.outer(np.arange(self.slow), angles))
        is_near = before_ms >= -BEFORE_MS
        features[self.slow, grid.before] = is_near / is_near.sum()
        taper = np.hanning(len(before_ms) + 2)[1:-1]
        waves = sinusoids(before_ms, self.lines.hz).T
        waves -= np.average(waves, axis=1, weights=taper)[:, None]
        features[self.slow + 1 :, grid.before] = 2 * waves * taper / taper.sum()
        return features


# A model takes a tenth of a second to build and never changes, so analyses share it.
_shared_model = lru_cache(maxsize=32)(Model)


def model_of(settings: Settings, response: Response, rate_hz: float) -> Model:
    high_hz = settings.high_hz(response)
    return _shared_model(response, rate_hz, settings.blanked_ms, settings.low_hz, high_hz)
