"""What monitoring is given of `auto`: whitened sweeps, and a response to compare them with."""

from functools import cached_property

import numpy as np

from sephil.core.handover import RecentSize, Template, WhitenedSweep
from sephil.core.records import Estimate, Floats
from sephil.extraction.auto.mean import CHOSEN
from sephil.extraction.auto.noise import Canceller
from sephil.extraction.auto.posterior import Posterior
from sephil.extraction.auto.weighing import LEAST_POWER, Weighed

DISCHARGE_DRIFT = 0.05  # of the pulse's area, by which an electrode's discharge may change unseen


class Offering:
    """A canceller, with what is known of all that repeats in each sweep and is no response."""

    def __init__(self, canceller: Canceller, posterior: Posterior, pulse_areas: Floats) -> None:
        self._canceller, self._posterior, self._areas = canceller, posterior, pulse_areas
        self.time_ms = canceller.model.grid.time_ms[canceller.rows]
        self._repeated = self._of_knots(posterior.tails[..., None])[:, 0]

    def waves(self, waves: Floats, pattern: Floats) -> Floats:
        shares = pattern @ self._canceller.mixing
        return self._canceller.whitened(waves[:, None, :] * shares[:, None])

    def offer(self, weighed: Weighed) -> WhitenedSweep:
        sweep, canceller = weighed.sweep, self._canceller
        power = CHOSEN * (weighed.power + weighed.broad_power) / 2  # either alone is less sure
        weights = np.full(len(sweep.values), 1 / max(power, LEAST_POWER))
        clear = max(sweep.epoch.clear - canceller.rows.start, 1)
        weights[clear * canceller.mixing.shape[1] :] = 0
        offset = self._offset @ self._posterior.mean.offset(weighed.sums)[-self._offset.shape[1] :]
        return WhitenedSweep(sweep.values - self._repeated - offset, weights, self)

    @cached_property
    def _offset(self) -> Floats:
        width = min(self._canceller.mixing.shape[1], self._posterior.mean.width)
        return self._of_knots(np.eye(width)[:, None, :].repeat(self._posterior.mean.knots, axis=1))

    @cached_property
    def artifact(self) -> Floats:
        mean, shapes = self._posterior.mean, [self._posterior.tail_shapes]
        if area := self._areas[-1]:
            shapes.append(mean.in_series(-1, DISCHARGE_DRIFT * area * mean.model.tails.discharges))
        stacked = np.hstack([*shapes, mean.steady])
        whitened = self._of_knots(stacked.reshape(mean.width, mean.knots, -1))
        return whitened[:, np.square(whitened).sum(axis=0) > 1e-3]

    def _of_knots(self, shapes: Floats) -> Floats:
        """(series, knots, shapes) to (values, shapes)."""
        canceller = self._canceller
        width, grid = canceller.mixing.shape[1], canceller.model.grid
        rows = np.zeros((len(grid.rows_ms), width, shapes.shape[2]))
        for series in range(-min(width, len(shapes)), 0):
            rows[:, series] = grid.from_knots @ shapes[series]
        return canceller.whitened(rows)


def template(posterior: Posterior, estimate: Estimate, canceller: Canceller) -> Template:
    """Its shrinkage is not undone, since that stands for noise which new sweeps do not share."""
    grid, responses = posterior.model.grid, posterior.responses
    wave = posterior.wave(posterior.mean.stacked(posterior.sums))
    other = responses[0] * (len(responses) > 1)
    return Template(
        estimate,
        grid.rows_ms,
        grid.from_knots @ wave[:, None],
        canceller.mixing[:, -1:].T,
        posterior.size_of(wave, other)[1],
        posterior.has_large_tail,
        grid.from_knots @ other,
        canceller.field,
    )


def recent_size(posterior: Posterior, baseline: Template) -> RecentSize:
    assert baseline.other_wave is not None
    knots = posterior.model.grid.knots
    size = posterior.size_of(baseline.waves[knots, 0], baseline.other_wave[knots])
    return RecentSize(*size, posterior.sums.sweeps)
