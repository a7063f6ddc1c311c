"""How waveforms and sweeps look once the noise is whitened and what it leaves is damped."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sephil.core.evidence import WhitenedSweep
from sephil.core.kernel import fast_kernel
from sephil.core.records import Floats
from sephil.extraction.auto import damping
from sephil.extraction.auto.autoregression import Whitener, correlate_sweep, whiten_sweep
from sephil.extraction.auto.mains import lines_in
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.preparation import Epoch
from sephil.extraction.auto.rhythms import rhythms, slow_waves
from sephil.extraction.auto.tail_follower import Tails

TAIL_VARIATION = 0.1  # of the tail's size from sweep to sweep
LINE_VARIATION = 0.5  # of the size of a locked mains line
DISCHARGE_DRIFT = 0.05  # of the pulse's area, by which an electrode's discharge may change unseen


class Whitening:
    """Fixed between refits of the noise model."""

    def __init__(
        self,
        model: Model,
        whitener: Whitener,
        stop: int,
        pattern: Floats,
        epoch: Epoch,
        noise: Floats,
    ) -> None:
        """It ends before row `stop`. `noise` is (rows, leads, sweeps) without the response."""
        self.model, self._whitener, self.columns = model, whitener, whitener.columns
        self.rows = slice(model.grid.rows.start, stop)
        self.time_ms = model.grid.time_ms[self.rows]
        self._leftovers = _leftovers(whitener, self.time_ms, self.rows, epoch)
        slow = whitener.waves(slow_waves(self.time_ms), pattern[self.columns])
        self._rhythms = rhythms(
            self._leftovers(slow), self._leftovers(whitener.data(noise[self.rows]))
        )
        self._taps_of_wave = whitener.taps @ pattern[self.columns]
        self._column_numbers = np.array(self.columns)
        self._dampings = tuple(map(np.concatenate, zip(self._leftovers, self._rhythms)))
        self.from_knots = model.grid.from_knots[: len(self.time_ms)]
        self._rows_are_knots = (
            len(self.time_ms) == len(model.grid.rows_ms) == len(model.grid.knots_ms)
        )
        self.knots = self.waves(self.from_knots, pattern)
        self.information = self.knots.T @ self.knots
        # The squared scores of these add up to a ratio of observed to predicted variance.
        waves = model.telling_waves
        self.scatter_waves = waves.T / np.sqrt(np.vdot(waves, self.information @ waves))

    def waves(self, waves: Floats, pattern: Floats) -> Floats:
        """`pattern` is the waves' size in every lead, as a share of the primary's."""
        return self._rhythms(self._leftovers(self._whitener.waves(waves, pattern[self.columns])))

    def data(self, epoch: Epoch, tails: Tails) -> Floats:
        given = epoch.samples, tails.samples, self._column_numbers, self.rows.start, self.rows.stop
        return _whitened(*given, self._whitener.taps, *self._dampings)

    def score(self, values: Floats) -> Floats:
        """`values @ self.knots`, at a tenth of the cost."""
        rows = _correlated(values, self._taps_of_wave, *self._dampings)
        return rows if self._rows_are_knots else rows @ self.from_knots


@fast_kernel
def _whitened(
    samples: Floats,
    tails: Floats,
    columns: NDArray[np.int_],
    start: int,
    stop: int,
    taps: Floats,
    directions: Floats,
    removed: Floats,
) -> Floats:
    leads = np.empty((len(columns), stop - start))
    for at, column in enumerate(columns):
        for row in range(start, stop):
            leads[at, row - start] = samples[row, column] - tails[row, column]
    values = whiten_sweep(taps, leads).ravel()
    damping.damp(values, directions, removed, False)
    return values


@fast_kernel
def _correlated(values: Floats, taps: Floats, directions: Floats, removed: Floats) -> Floats:
    values = values.copy()
    damping.damp(values, directions, removed, True)
    return correlate_sweep(taps, values.reshape(taps.shape[1], -1))


@dataclass(eq=False)
class DiscountedWhitening:
    """The `Whitening` that monitoring is given: it also knows what the artifact may look like."""

    whitening: Whitening
    tails: Tails
    primary_shapes: Floats  # (knots, shapes), of tails and locked mains, from the trace's posterior
    primary_tail: Floats | None
    _offset_for: Tails | None = None

    @property
    def time_ms(self) -> Floats:
        return self.whitening.time_ms

    def waves(self, waves: Floats, pattern: Floats) -> Floats:
        return self.whitening.waves(waves, pattern)

    def offer(self, values: Floats, weights: Floats, tails: Tails) -> WhitenedSweep:
        """With the posterior's tail taken out of the primary, as it is out of a baseline.

        The tail of the latest sweeps is less exact, and serves only soon after it has changed.
        """
        whitening, primary = self.whitening, self.whitening.columns[0]
        if self.primary_tail is None or not tails.area[primary]:
            return WhitenedSweep(values, weights, self)
        if self._offset_for is not tails:
            difference = whitening.from_knots @ (tails.knots[:, primary] - self.primary_tail)
            self._offset = whitening.waves(difference[:, None], np.eye(len(tails.area))[primary])
            self._offset_for = tails
        return WhitenedSweep(values + self._offset[:, 0], weights, self)

    @cached_property
    def artifact(self) -> Floats:
        whitening, tails = self.whitening, self.tails
        leads, parts = np.eye(len(tails.area)), [whitening.knots[:, :0]]
        for column in whitening.columns:
            shapes = [tails.shapes[column]]
            if column == whitening.columns[0]:
                shapes.append(self.primary_shapes)
            if column == whitening.columns[0] and (area := tails.area[column]):
                shapes.append(DISCHARGE_DRIFT * area * whitening.model.tails.discharges)
            if (joined := np.hstack(shapes)).size:
                parts.append(whitening.waves(whitening.from_knots @ joined, leads[column]))
        whitened = np.hstack(parts)
        return whitened[:, np.square(whitened).sum(axis=0) > damping.NEGLIGIBLE**2]


def _leftovers(whitener: Whitener, time_ms: Floats, rows: slice, epoch: Epoch) -> damping.Damping:
    """What the preparation leaves in a sweep: of the tails, the zero levels and locked mains."""
    leads, waves = np.eye(len(whitener.columns)), list[Floats]()
    for column, lead in zip(whitener.columns, leads):
        tail = TAIL_VARIATION * epoch.tails.samples[rows, column]
        level = np.full(len(tail), epoch.level_error[column])
        if tail.any() or level.any() or not waves:
            waves.append(whitener.waves(np.column_stack([tail, level]), lead))
    for hz, size_uv in lines_in(epoch.locked_lines, whitener.columns[0]).items():
        angles = 2 * np.pi * hz * time_ms[:, None] / 1e3 + (0, np.pi / 2)
        waves.append(whitener.waves(LINE_VARIATION * size_uv * np.cos(angles), leads[0]))
    return damping.damping_of(np.hstack(waves))
