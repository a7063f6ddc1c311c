"""All that `auto` assumes about a sweep before it has seen one. Waves are given at the knots."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.ndimage import maximum_filter1d

from sephil.core.nerves import Response
from sephil.core.records import Floats
from sephil.extraction.auto.broad import broad_waves
from sephil.extraction.auto.grid import Grid
from sephil.extraction.auto.presence import Probes
from sephil.extraction.auto.prior import Wavelets
from sephil.extraction.auto.tails import TailFamilies
from sephil.extraction.smoothing import LowPass
from sephil.sync.sweeps import window_samples

TELLING_WAVES = 48
EDGE_ROWS = (3, 5.5)


class Model:
    """`basis` is (knots, wavelets); `knots_shown` takes knots to the user's time grid."""

    def __init__(
        self,
        response: Response,
        rate_hz: float,
        blank_ms: float,
        low_hz: float,
        high_hz: float | None,
    ) -> None:
        first, stop = window_samples(response.window_ms, rate_hz)
        self.response, self.low_pass = response, LowPass(rate_hz, high_hz)
        self.grid = grid = Grid(rate_hz, response.work_rate_hz, first, stop, blank_ms, low_hz)
        self.wavelets = Wavelets(grid.rows_ms[0], grid.window_ms[-1], response, grid.rate_hz)
        self.basis = grid.at_knots(self.wavelets.at(grid.full_time_ms))
        # The few waves that make up nearly all of the prior.
        waves, sizes, _ = np.linalg.svd(self.basis * np.sqrt(self.wavelets.shape), False)
        self.telling_waves = (waves * sizes)[:, :TELLING_WAVES]
        self.broad = broad_waves(grid, self.basis, response.usual_ms)
        after_blank = grid.window_ms >= blank_ms
        waves = self.wavelets.at(grid.window_ms).T * after_blank
        self.knots_shown = self.low_pass(grid.interpolation(grid.window_ms).T).T
        smooth = self.knots_shown @ self.basis * after_blank[:, None]
        # The wavelets restore a sharp peak that the working rate has blunted. Near the first row
        # they are seen from one side only, and would ring.
        rows_in = (grid.window_ms - grid.rows_ms[0]) * grid.rate_hz / 1e3
        trusted = np.interp(rows_in, EDGE_ROWS, (0, 1))[:, None]
        self._restored = trusted * (self.low_pass(waves).T - smooth)
        self._shown = np.ascontiguousarray(smooth + self._restored, np.float32)
        self.probes = Probes(self.wavelets, self.basis, grid)

    def on_window(self, coefficients: Floats) -> Floats:
        """A sum of wavelets on the user's time grid. Single precision halves the time."""
        size = np.abs(coefficients).max() or 1.0
        return size * (self._shown @ (coefficients / size).astype(np.float32)).astype(float)

    def restored_size(self, coefficients: Floats) -> Floats:
        """How much of `on_window`, around each time, is finer than the working rate can show."""
        return maximum_filter1d(np.abs(self._restored @ coefficients), 4 * self.grid.factor + 1)

    @cached_property
    def tails(self) -> TailFamilies:
        return TailFamilies(self.grid)


# A model takes a tenth of a second to build and never changes, so pipelines share it.
model_for = lru_cache(maxsize=16)(Model)
